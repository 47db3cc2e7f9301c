"""Points that stay on disk and are read again for every pass."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, Protocol

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks.base import Pass, Points
from balclust.blocks.pool import Pool
from balclust.blocks.rows import Rows, rows_of, stacked

# Summaries are combined this many at a time, so that they never pile up.
FOLD = 16


class Shard(Protocol):
    """A run of `count` points that can be read on its own, in any process."""

    @property
    def count(self) -> int: ...

    def blocks(self) -> Iterator[Rows]: ...


class Sharded(Points):
    """Points in shards, and a way to run any function on each shard."""

    def __init__(self, shards: Sequence[Shard], d: int, allowance: int, pool: Pool) -> None:
        self.shards, self.d, self.allowance, self.pool = shards, d, allowance, pool
        self.n = sum(shard.count for shard in shards)


def fold(job: Pass, summaries: Iterator[Any]) -> Any:
    held: list[Any] = []
    for summary in summaries:
        held.append(summary)
        if len(held) == FOLD:
            held = [job.combine(held)]
    return job.combine(held)


class Streamed(Sharded):
    """Reading costs far more than computing here, so the first pass also keeps the reserve."""

    _reserve: Rows | None = None

    def execute(self, job: Pass) -> Any:
        assert self.allowance is not None
        rows = self.reserve_rows()
        keeping = self._reserve is None and 4 * len(rows) * self.d <= self.allowance // 3
        if self._reserve is not None and len(rows) == self.n:
            return job.over(self._reserve, self.pool)
        kept: list[Rows] = []

        def summaries(shard: Shard) -> Iterator[Any]:
            for block in shard.blocks():
                if keeping:
                    kept.append(rows_of(rows, block))
                yield job.over(block, self.pool)

        self.reads += 1
        # A few shards at a time, so that only their summaries are held.
        groups = (self.shards[at : at + FOLD] for at in range(0, len(self.shards), FOLD))
        parts = (self.pool.map(lambda s: fold(job, summaries(s)), group) for group in groups)
        whole = fold(job, chain.from_iterable(parts))
        if keeping:
            self._reserve = stacked(sorted(kept, key=lambda block: block.start))
        return whole

    def raw(self, rows: Array) -> Rows:
        reserved = self.reserve_rows()
        places = np.minimum(np.searchsorted(reserved, rows), len(reserved) - 1)
        if self._reserve is not None and np.array_equal(reserved[places], rows):
            return self._reserve.subset(places)
        return super().raw(rows)
