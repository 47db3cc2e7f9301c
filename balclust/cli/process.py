"""What a command shares with the signal handler, and the settings of its process."""

import os
import signal
import socket
import time
from dataclasses import dataclass, field
from types import FrameType

from balclust.io.scratch import Scratch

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
    started: float = field(default_factory=time.monotonic)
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
