"""Some rows of the input with all their columns, as one value that is subset whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.geometry import Clustered, Frame


@dataclass(frozen=True, eq=False)
class Rows:
    """Points, (m, d), that are numbered from `start`, and an (m,) array for each per-row column.

    The keys of `columns` are those of `options.ROW_COLUMNS` that the user gave.
    """

    points: Array
    start: int = 0
    columns: Mapping[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def sizes(self) -> Array | None:
        """The size column in whole units of capacity (see `model.units`)."""
        return self.columns.get("size")

    @property
    def weights(self) -> Array | None:
        """The factor on each row's cost."""
        return self.columns.get("weight")

    @property
    def demands(self) -> Array:
        """The capacity that each row takes: its size, or else 1."""
        return np.ones(len(self), np.int64) if self.sizes is None else self.sizes

    @property
    def factors(self) -> Array:
        """Each row's weight, or else 1."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def subset(self, rows: Array | slice, start: int = 0) -> "Rows":
        columns = {name: values[rows] for name, values in self.columns.items()}
        points = self.points[rows] if isinstance(rows, slice) else self.points.take(rows, axis=0)
        return Rows(points, start, columns)

    def clustered(self, labels: Array) -> Clustered:
        return Clustered(self.points, labels, self.weights)

    def span(self, rows: Array) -> slice:
        """The part of the ascending row numbers that lies among these rows."""
        first, last = np.searchsorted(rows, (self.start, self.start + len(self)))
        return slice(int(first), int(last))

    def framed(self, frame: Frame | None, rough: bool = False) -> "Rows":
        return self if frame is None else replace(self, points=frame.embed(self.points, rough))


def rows_of(rows: Array, block: Rows) -> Rows:
    """Those of the ascending `rows` that lie in the block."""
    return block.subset(rows[block.span(rows)] - block.start, block.start)


def stacked(blocks: Sequence[Rows]) -> Rows:
    """Blocks one after another."""
    first = blocks[0]
    columns = {name: np.concatenate([b.columns[name] for b in blocks]) for name in first.columns}
    return Rows(np.concatenate([block.points for block in blocks]), first.start, columns)
