"""How the process starts and ends: signals, exit codes, and errors in a line or two."""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
import traceback
from dataclasses import dataclass, field
from types import FrameType
from typing import NoReturn

from balclust.errors import BalclustError, printable
from balclust.scratch import Scratch

CLOSED_PIPE = 141
STOPPING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]
# How long the main thread has to handle a signal itself.
GRACE_SECONDS = 0.2
BLAS_THREADS = (
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"


@dataclass
class Process:
    """What the commands and the signal handler share."""

    scratch: Scratch = field(default_factory=Scratch)
    verbose: bool = False
    animating: bool = False

    def interrupt(self, number: int, _: FrameType | None) -> None:
        """Leave at once. Unwinding would wait for threads, workers and blocked reads."""
        if self.scratch.publishing:
            # All work is done and the renames take a moment, so the run ends as a whole one.
            return
        self.scratch.clear()
        if self.animating:
            os.write(2, SHOW_CURSOR)
        os._exit(128 + number)

    def watch(self, signals: socket.socket) -> None:
        """Python runs a handler only once the main thread is back from a solver or a read."""
        while (number := signals.recv(1)[0]) not in STOPPING:
            pass
        time.sleep(GRACE_SECONDS)
        self.interrupt(number, None)


def prepare_libraries() -> None:
    """Settings that numpy and pyarrow read once, when they are imported."""
    # Arrow's default allocator keeps freed memory to itself, which a memory limit cannot afford.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # The run has its own threads (see `Pool.open`), so BLAS need not even start any.
    os.environ.update(dict.fromkeys(BLAS_THREADS, "1"))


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
        code = _run(process)
    finally:
        process.scratch.clear()
    if "distributed" in sys.modules:
        sys.exit(code)
    # Only Dask has anything left to do at exit. Tearing down the rest is a tenth of a small run.
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(code)


def _run(process: Process) -> int:
    import click

    from balclust.cli.commands import balclust

    try:
        return int(balclust.main(prog_name="balclust", obj=process, standalone_mode=False) or 0)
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
            sys.stderr.write(printable(traceback.format_exc(), keep="\n"))
        sys.stderr.write(f"Error: {printable(message)}\n")
    return code
