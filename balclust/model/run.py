"""What one run carries along: its random numbers, its clock, and what it has to tell."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from balclust.options import Method


class Run:
    """Passed down through a run. `progress` is told the name of each phase as it starts."""

    def __init__(
        self, method: Method, progress: Callable[[str | None], None] | None = None
    ) -> None:
        self.method = method
        self.rng = np.random.default_rng(method.seed)
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []
        self.cut_short = False
        #: Search effort so far, in about seconds of one core. It is counted, not clocked, so that
        #: a search ends at the same place on every machine. Each step adds its own time, as
        #: fitted to measurements: a fixed part, and a part for each number that it touches.
        self.work = 0.0
        self._progress = progress
        limit = math.inf if method.time_limit is None else method.time_limit
        self._deadline = time.monotonic() + limit

    @contextmanager
    def phase(self, name: str, quiet: bool = False) -> Iterator[None]:
        """Time a phase. A `quiet` one may write to the terminal, so progress is told None."""
        if self._progress:
            self._progress(None if quiet else name)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def out_of_time(self) -> bool:
        """Whether to skip optional work. Ask only when there is some: a yes is reported."""
        self.cut_short = self.cut_short or time.monotonic() >= self._deadline
        return self.cut_short

    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
