"""A block of points, and the pass: the only way an algorithm touches all n of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from balclust.arrays import Array, sample_rows
from balclust.blocks.pool import Pool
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
class Block:
    """Consecutive points, (m, d), from row `start`, with their seats and cost factors, if any."""

    points: Array
    start: int = 0
    sizes: Array | None = None
    weights: Array | None = None

    def __len__(self) -> int:
        return len(self.points)

    def subset(self, rows: Array | slice, start: int = 0) -> "Block":
        sizes = None if self.sizes is None else self.sizes[rows]
        weights = None if self.weights is None else self.weights[rows]
        return Block(self.points[rows], start, sizes, weights)

    def span(self, rows: Array) -> slice:
        """The part of the ascending `rows` that lies in this block."""
        first, last = np.searchsorted(rows, (self.start, self.start + len(self)))
        return slice(int(first), int(last))

    def framed(self, frame: Frame | None, rough: bool = False) -> "Block":
        return self if frame is None else replace(self, points=frame.embed(self.points, rough))


@dataclass(frozen=True, eq=False)
class Pass:
    """A task to run on every block, and how to combine a list of its summaries into one."""

    task: Callable[[Block], Any]
    combine: Callable[[list[Any]], Any]
    width: int
    frame: Frame | None
    rough: bool = False

    def over(self, piece: Block, pool: Pool) -> Any:
        """Run on a piece of any length, cut into blocks that never depend on the thread count."""
        most = max(BLOCK_CELLS // (piece.points.shape[1] + self.width), LEAST_BLOCK_ROWS)
        rows = -(-len(piece) // -(-len(piece) // most))

        def one(first: int) -> Any:
            block = piece.subset(slice(first, first + rows), piece.start + first)
            return self.task(block.framed(self.frame, self.rough))

        return self.combine(pool.map(one, range(0, len(piece), rows)))


class Points(ABC):
    """n points of d numbers, wherever they are kept. Blocks come out in the frame's coordinates."""

    n: int
    d: int
    pool: Pool
    frame: Frame | None = None
    #: Bytes that algorithms may spend on samples and bands; None where all is in memory.
    allowance: int | None = None
    has_sizes = False
    has_weights = False
    #: How often points that are not in memory have been gone through.
    reads = 0
    _reserve_rows: Array | None = None

    @abstractmethod
    def execute(self, job: Pass) -> Any:
        """Run the pass on every piece and combine the summaries in row order."""

    def run(
        self,
        task: Callable[[Block], Summary],
        combine: Callable[[list[Summary]], Summary],
        width: int = 0,
        rough: bool = False,
    ) -> Summary:
        """One pass. `width` is how many numbers the task holds per point, usually k.

        A `rough` task takes float32 points where that loses nothing; others get float64.
        """
        summary: Summary = self.execute(Pass(task, combine, width, self.frame, rough))
        return summary

    def raw(self, rows: Array) -> Block:
        """The ascending `rows` in input units."""
        block: Block = self.execute(Pass(partial(rows_of, rows), stacked, 0, None))
        return block

    def take(self, rows: Array, rough: bool = False) -> Block:
        """The ascending `rows` in working coordinates."""
        return self.raw(rows).framed(self.frame, rough)

    def at(self, rows: Array, raw: bool = False) -> Array:
        """Rows in any order, in working coordinates or else `raw`."""
        distinct, index = np.unique(rows, return_inverse=True)
        found: Array = (self.raw if raw else self.take)(distinct).points[index]
        return found

    def whole(self) -> Block:
        return self.take(np.arange(self.n))

    def reserve_rows(self) -> Array:
        """The fixed rows that small samples are drawn from, so that one read can serve them all."""
        if self._reserve_rows is None:
            count = max(min(RESERVE_ROWS, RESERVE_CELLS // self.d), 1)
            self._reserve_rows = sample_rows(self.n, count, np.random.default_rng(0))
        return self._reserve_rows

    def sample(self, count: int, rng: np.random.Generator, rough: bool = False) -> Block:
        """`count` rows from all over the input, or all if there are no more."""
        reserve = self.reserve_rows()
        if count <= len(reserve):
            return self.take(reserve[sample_rows(len(reserve), count, rng)], rough)
        return self.take(sample_rows(self.n, count, rng), rough)

    @property
    def plain(self) -> bool:
        """Whether every point takes one seat and has weight 1."""
        return not (self.has_sizes or self.has_weights)

    @property
    def keeps_labels(self) -> bool:
        """Whether there is room here for a label and a distance for every point."""
        return self.allowance is None or self.n <= min(self.most_rows(), FEW_ROWS)

    def most_rows(self) -> int:
        """The largest sample that the allowance has room for."""
        if self.allowance is None:
            return self.n
        return min(self.n, self.allowance // (SAMPLE_BYTES * self.d + SAMPLE_ROW_BYTES))


def rows_of(rows: Array, block: Block) -> Block:
    """Those of the ascending `rows` that lie in the block."""
    return block.subset(rows[block.span(rows)] - block.start, block.start)


def stacked(blocks: Sequence[Block]) -> Block:
    """Blocks one after another."""
    sizes = [block.sizes for block in blocks if block.sizes is not None]
    weights = [block.weights for block in blocks if block.weights is not None]
    return Block(
        np.concatenate([block.points for block in blocks]),
        blocks[0].start,
        np.concatenate(sizes) if sizes else None,
        np.concatenate(weights) if weights else None,
    )


def largest(summaries: list[float]) -> float:
    return max(summaries)


def smallest(summaries: list[float]) -> float:
    return min(summaries)


def added(summaries: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Combine tuples of arrays by adding them."""
    return tuple(sum(parts[1:], parts[0]) for parts in zip(*summaries, strict=True))


def joined(summaries: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Combine tuples of arrays by joining them along their last axis."""
    if len(summaries) == 1:
        return summaries[0]
    return tuple(np.concatenate(parts, axis=-1) for parts in zip(*summaries, strict=True))
