"""The pass, a map and reduce over blocks of rows: the only way to touch all n points."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.blocks.pool import Pool
from balclust.blocks.rows import Rows, rows_of, stacked
from balclust.geometry import Frame

Summary = TypeVar("Summary")

# Numbers in a block's points and costs together: few enough to stay in cache, and enough that
# the interpreter's share of a pass is small.
BLOCK_CELLS = 700_000
LEAST_BLOCK_ROWS = 64
# Bytes that work on a sample takes: per number, for its copies, and per row, for its lists.
SAMPLE_BYTES, SAMPLE_ROW_BYTES = 28, 800
# The most rows, and numbers, in the reserve that samples are drawn from.
RESERVE_ROWS, RESERVE_CELLS = 2**18, 2**25
# Labels for this many rows are a small summary, wherever the points are.
FEW_ROWS = 100_000


@dataclass(frozen=True, eq=False)
class Pass:
    """A task to run on every block, and how to combine a list of its summaries into one."""

    task: Callable[[Rows], Any]
    combine: Callable[[list[Any]], Any]
    width: int
    frame: Frame | None
    rough: bool = False
    least_rows: int = LEAST_BLOCK_ROWS

    def over(self, piece: Rows, pool: Pool) -> Any:
        """Run on a piece of any length, cut into blocks that never depend on the thread count."""
        most = max(BLOCK_CELLS // (piece.points.shape[1] + self.width), self.least_rows)
        rows = -(-len(piece) // -(-len(piece) // most))

        def one(first: int) -> Any:
            block = piece.subset(slice(first, first + rows), piece.start + first)
            pool.progress.rows += len(block)
            return self.task(block.framed(self.frame, self.rough))

        return self.combine(pool.map(one, range(0, len(piece), rows)))


class Points(ABC):
    """n points of d numbers, wherever they are kept. Blocks come out in the frame's coordinates."""

    n: int
    d: int
    pool: Pool
    frame: Frame | None = None
    #: Bytes that algorithms may spend on samples and lists; None where all is in memory.
    allowance: int | None = None
    #: The names of the per-row columns that blocks come with.
    columns: Collection[str] = ()
    #: How often points that are not in memory have been gone through.
    reads = 0
    _reserve_rows: Array | None = None

    @abstractmethod
    def execute(self, job: Pass) -> Any:
        """Run the pass on every piece and combine the summaries in row order."""

    def run(
        self,
        task: Callable[[Rows], Summary],
        combine: Callable[[list[Summary]], Summary],
        width: int = 0,
        rough: bool = False,
    ) -> Summary:
        """One pass. `width` is how many numbers the task holds per point, usually k.

        A `rough` task takes float32 points where that loses nothing; others get float64.
        """
        summary: Summary = self.execute(Pass(task, combine, width, self.frame, rough))
        return summary

    def raw(self, rows: Array) -> Rows:
        """The ascending `rows` in input units."""
        block: Rows = self.execute(Pass(partial(rows_of, rows), stacked, 0, None))
        return block

    def take(self, rows: Array, rough: bool = False) -> Rows:
        """The ascending `rows` in working coordinates."""
        return self.raw(rows).framed(self.frame, rough)

    def holding(self, rows: Array) -> "InMemory":
        """Points in memory that include the ascending `rows`: those alone, or else all."""
        held = InMemory(replace(self.raw(rows), start=0), self.pool)
        held.frame = self.frame
        return held

    def standing_for(self, large: Array, some: Array, rough: bool = False) -> tuple[Rows, Array]:
        """The `large` rows, and `some` that stand for all others in size and in weight; and the
        numbers of both, ascending.
        """
        rows = np.union1d(large, some)
        sample = self.take(rows, rough)
        scales = np.where(np.isin(rows, large), 1, (self.n - len(large)) / len(some))
        # Rounding the running sum keeps small whole sizes from all being rounded one way.
        sizes = np.diff(np.rint(np.cumsum(sample.demands * scales)), prepend=0).astype(np.int64)
        columns = {**sample.columns, "size": sizes, "weight": sample.factors * scales}
        return Rows(sample.points, 0, columns), rows

    def at(self, rows: Array, raw: bool = False) -> Array:
        """Rows in any order, in working coordinates or else `raw`."""
        distinct, index = np.unique(rows, return_inverse=True)
        found: Array = (self.raw if raw else self.take)(distinct).points[index]
        return found

    def whole(self) -> Rows:
        return self.take(np.arange(self.n))

    def reserve_rows(self) -> Array:
        """The fixed rows that small samples are drawn from, so that one read can serve them all."""
        if self._reserve_rows is None:
            count = max(min(RESERVE_ROWS, RESERVE_CELLS // self.d), 1)
            self._reserve_rows = sample_rows(self.n, count, np.random.default_rng(0))
        return self._reserve_rows

    def sample(self, count: int, rng: np.random.Generator, rough: bool = False) -> Rows:
        """`count` rows from all over the input, or all if there are no more."""
        reserve = self.reserve_rows()
        if count <= len(reserve):
            return self.take(reserve[sample_rows(len(reserve), count, rng)], rough)
        return self.take(sample_rows(self.n, count, rng), rough)

    @property
    def passes(self) -> int:
        return self.reads

    @property
    def demands(self) -> Array:
        """The capacity that each row takes."""
        return np.broadcast_to(np.int64(1), self.n)

    @property
    def has_sizes(self) -> bool:
        return "size" in self.columns

    @property
    def plain(self) -> bool:
        """Whether all rows count alike, for bounds and for cost."""
        return not {"size", "weight"} & set(self.columns)

    @property
    def keeps_labels(self) -> bool:
        """Whether there is room here for a label and a distance for every point."""
        return self.allowance is None or self.n <= min(self.most_rows(), FEW_ROWS)

    def most_rows(self) -> int:
        """The largest sample that the allowance has room for."""
        if self.allowance is None:
            return self.n
        return min(self.n, self.allowance // (SAMPLE_BYTES * self.d + SAMPLE_ROW_BYTES))


def added(summaries: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Combine tuples of arrays by adding them."""
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*summaries, strict=True))


def joined(summaries: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Combine tuples of arrays by joining them along their last axis."""
    if len(summaries) == 1:
        return summaries[0]
    return tuple(np.concatenate(parts, axis=-1) for parts in zip(*summaries, strict=True))


def largest(summaries: list[float]) -> float:
    return max(summaries)


class InMemory(Points):
    """Points held in one array, which is never copied or changed."""

    def __init__(self, block: Rows, pool: Pool) -> None:
        self.block = block
        self.pool = pool
        self.n, self.d = block.points.shape
        self.columns = block.columns.keys()

    def execute(self, job: Pass) -> Any:
        return job.over(self.block, self.pool)

    def raw(self, rows: Array) -> Rows:
        return self.block if len(rows) == self.n else self.block.subset(rows)

    @property
    def demands(self) -> Array:
        return self.block.demands

    def holding(self, rows: Array) -> "InMemory":
        return self

    def with_column(self, role: str, values: Array | None) -> "InMemory":
        """The same points with other values in a per-row column, or without it."""
        columns = {**self.block.columns, role: values}
        kept = {name: each for name, each in columns.items() if each is not None}
        points = InMemory(replace(self.block, columns=kept), self.pool)
        points.frame = self.frame
        return points

    def gathered(self, rows: Array, dtype: type, origin: Array | float = 0.0) -> Rows:
        """A copy of any `rows`, in working coordinates less an `origin`.

        It is made a strip at a time on all threads, with no whole copy in another precision.
        """
        points: Array = np.empty((len(rows), self.d), dtype)
        step, rough = BLOCK_CELLS // self.d + 1, dtype is np.float32

        def fill(first: int) -> None:
            strip = self.block.subset(rows[first : first + step]).framed(self.frame, rough).points
            np.subtract(strip, np.asarray(origin, strip.dtype), out=points[first : first + step])

        self.pool.map(fill, range(0, len(rows), step))
        return Rows(points, 0, {name: values[rows] for name, values in self.block.columns.items()})

    def whole(self) -> Rows:
        return self.block.framed(self.frame)
