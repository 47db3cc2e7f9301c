"""The program's entry point: signals, exit codes, and errors in a line or two."""

import contextlib
import os
import signal
import socket
import sys
import threading
import traceback
from typing import NoReturn

from balclust.cli.process import STOPPING, Process
from balclust.errors import BalclustError, printable, redacted


def main() -> NoReturn:
    process = Process()
    for number in STOPPING:
        # A hangup that nohup has turned off stays off.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, process.interrupt)
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())
    threading.Thread(target=process.watch, args=(heard,), daemon=True).start()
    try:
        code = run_command(process)
    finally:
        process.scratch.clear()
    if "distributed" in sys.modules:
        sys.exit(code)
    # Only Dask has anything left to do at exit. Tearing down the rest is a tenth of a small run.
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)


def run_command(process: Process, words: list[str] | None = None) -> int:
    """The exit code of the command in these words, or in the program's arguments."""
    import click

    from balclust.cli.commands import balclust

    try:
        return int(balclust.main(words, "balclust", obj=process, standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "balclust"
        return _fail(process, f"{error.format_message()} See `{command} --help`.", 2)
    except BalclustError as error:
        return _fail(process, str(error), error.exit_code)
    except MemoryError:
        return _fail(process, "Out of memory. Try --memory-limit, or a smaller k.", 1)
    except OSError as error:
        return _fail(process, f"{error.filename or 'I/O'}: {error.strerror or error}.", 1)
    except Exception as error:
        cause = error.__cause__ if isinstance(error, click.Abort) else error
        return _fail(process, f"{cause!r}. This is a fault in balclust; -v shows where.", 1)


def _fail(process: Process, message: str, code: int) -> int:
    with contextlib.suppress(OSError, AttributeError):
        if process.verbose:
            sys.stderr.write(printable(redacted(traceback.format_exc()), keep="\n"))
        sys.stderr.write(f"Error: {printable(redacted(message))}\n")
    return code
