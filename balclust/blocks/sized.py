"""Points beyond memory that have a size column. The sizes alone are held, in whole units."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks.base import InMemory, Pass, Points
from balclust.blocks.rows import Rows

# Bytes for each row: those that stay taken, and the most while sizes are sorted and packed.
SIZE_BYTES, SIZING_BYTES = 16, 64


@dataclass(frozen=True)
class Sizing:
    """From sizes as they are read to demands: in whole units, and cut down to a `cap`.

    Those that are then above `placed_above` have their cluster already, and count for nothing.
    """

    per_unit: float
    cap: float = math.inf
    placed_above: float = math.inf

    def __call__(self, block: Rows) -> Rows:
        if block.sizes is None:
            return block
        demands = self.of_units(np.rint(block.sizes * self.per_unit).astype(np.int64))
        return replace(block, columns={**block.columns, "size": demands})

    def of_units(self, units: Array) -> Array:
        units = np.minimum(units, int(self.cap)) if self.cap < units.max(initial=0) else units
        placed = units > self.placed_above
        return np.where(placed, 0, units) if placed.any() else units


class Sized(Points):
    """The `source`'s points, whose blocks come with demands. `units` are the sizes of all rows."""

    def __init__(self, source: Points, units: Array, sizing: Sizing) -> None:
        assert source.allowance is not None
        self.source, self.units, self.sizing = source, units, sizing
        self.n, self.d, self.pool = source.n, source.d, source.pool
        self.frame, self.columns = source.frame, source.columns
        self.allowance = source.allowance - SIZE_BYTES * source.n
        self._demands = sizing.of_units(units)

    def resized(self, **changes: float) -> "Sized":
        return Sized(self.source, self.units, replace(self.sizing, **changes))

    @property
    def demands(self) -> Array:
        return self._demands

    @property
    def passes(self) -> int:
        return self.source.passes

    def execute(self, job: Pass) -> Any:
        return self.source.execute(replace(job, task=partial(_sized, self.sizing, job.task)))

    def raw(self, rows: Array) -> Rows:
        return self.sizing(self.source.raw(rows))


def without_large_rows(points: Points, size: float) -> Points:
    """The same points, wherever they are, with a demand of 0 for those above this size."""
    if isinstance(points, Sized):
        return points.resized(placed_above=size)
    assert isinstance(points, InMemory)
    return points.with_column("size", Sizing(1, placed_above=size).of_units(points.demands))


def _sized(sizing: Sizing, task: Callable[[Rows], Any], block: Rows) -> Any:
    return task(sizing(block))
