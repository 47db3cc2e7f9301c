"""The one thread pool of a run."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from typing import TypeVar

import numpy as np

from balclust._util.machine import usable_cpus
from balclust._util.progress import Progress

Item = TypeVar("Item")
Out = TypeVar("Out")

RECYCLED_BYTES = 30 * 2**20


class Pool:
    """Maps a function over items in order. Without an executor it uses the calling thread."""

    def __init__(self, threads: int = 1, executor: ThreadPoolExecutor | None = None) -> None:
        self.threads = threads
        self.progress = Progress()
        self._executor = executor

    @classmethod
    @contextmanager
    def open(cls, threads: int | None) -> Iterator["Pool"]:
        """A pool. The caller must hold BLAS to one thread while it is open.

        BLAS threads would compete with ours, and would make sums depend on the thread count.
        """
        threads = threads or usable_cpus()
        # Once glibc has freed a mapping this large, it recycles smaller arrays instead of mapping
        # and faulting in each anew. Elsewhere this does nothing.
        np.empty(RECYCLED_BYTES, np.uint8)
        with ThreadPoolExecutor(threads) as executor:
            yield cls(threads, executor)

    def ahead(self, items: Iterator[Item]) -> Iterator[Item]:
        """The items, each made on another thread while the one before is in use."""
        if self._executor is None or self.threads < 2:
            yield from items
            return
        coming = self._executor.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = self._executor.submit(next, items, None)
            yield item

    def map(self, function: Callable[[Item], Out], items: Sequence[Item]) -> list[Out]:
        if self._executor is None or min(self.threads, len(items)) < 2:
            return [self._counted(function(item)) for item in items]
        results: dict[int, Out] = {}
        failures: dict[int, Exception] = {}
        tickets = count()
        stopped = False

        def drain() -> None:
            # One task per thread, drawing tickets: a future per item costs as much as a block.
            while not stopped and (at := next(tickets)) < len(items):
                try:
                    results[at] = self._counted(function(items[at]))
                except Exception as error:
                    failures[at] = error
                if failures:
                    return

        helpers = [self._executor.submit(drain) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            drain()
            for helper in helpers:
                # One that has not started has nothing left to do, and may be queued behind us.
                if not helper.cancel():
                    helper.result()
        finally:
            stopped = True
        if failures:
            # The first in order, so that the same bad input always gives the same message.
            raise failures[min(failures)]
        return [results[at] for at in range(len(items))]

    def _counted(self, result: Out) -> Out:
        self.progress.steps += 1
        return result
