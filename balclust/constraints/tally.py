"""How much of each of some values the rows hold: a sparse table of rows by values.

A row of the input holds one value at most. A row that stands for several may hold many.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from balclust._util.arrays import Array, run_starts, spans

NOBODY = -1
# Up to this many cells for each entry, a dense table adds entries up faster than sorting does.
DENSE_CELLS = 2


@dataclass(frozen=True, eq=False)
class Tally:
    """Of `n` rows, `rows[i]` holds `amounts[i]` of `values[i]`. Rows ascend."""

    rows: Array
    values: Array
    amounts: Array
    n: int
    #: The number of values.
    count: int

    @classmethod
    def of(cls, codes: Array, count: int) -> "Tally":
        """Row i holds one of the value `codes[i]`, or nothing if that is negative."""
        rows = np.flatnonzero(codes >= 0)
        return cls(rows, codes[rows], np.broadcast_to(np.int64(1), len(rows)), len(codes), count)

    @cached_property
    def _starts(self) -> Array:
        return np.append(0, np.cumsum(np.bincount(self.rows, minlength=self.n)))

    def entries_of(self, rows: Array) -> tuple[Array, Array]:
        """All entries of some rows, which may be NOBODY; and for each, the place of its row."""
        starts = self._starts[rows]
        lengths = np.where(rows == NOBODY, 0, self._starts[rows + 1] - starts)
        return spans(starts, lengths), np.repeat(np.arange(len(rows)), lengths)

    def subset(self, rows: Array) -> "Tally":
        entries, places = self.entries_of(rows)
        return Tally(places, self.values[entries], self.amounts[entries], len(rows), self.count)

    def merged(self, owners: Array, n: int) -> "Tally":
        """With row i as a part of the new row `owners[i]`, or of none if that is negative."""
        keys, amounts = owners[self.rows] * self.count + self.values, self.amounts
        if keys.min(initial=0) < 0:
            keys, amounts = keys[keys >= 0], amounts[keys >= 0]
        keys, amounts = summed(keys, amounts, n * self.count)
        return Tally(keys // self.count, keys % self.count, amounts, n, self.count)

    def loads(self, labels: Array, k: int) -> Array:
        """What each cluster holds of each value, (k, count)."""
        cells = (labels[self.rows] + 1) * self.count + self.values
        loads = np.bincount(cells, self.amounts, (k + 1) * self.count)[self.count :]
        return loads.astype(np.int64).reshape(k, self.count)

    def traded(self, rows: Array) -> tuple[Array, Array, Array]:
        """If `rows[0, i]` is given for `rows[1, i]`: each i, a value, and the net amount given."""
        (given, ones), (taken, others) = map(self.entries_of, rows)
        keys = np.append(ones, others) * self.count + self.values[np.append(given, taken)]
        amounts = np.append(self.amounts[given], -self.amounts[taken])
        keys, amounts = summed(keys, amounts, rows.shape[1] * self.count)
        return keys // self.count, keys % self.count, amounts


def summed(keys: Array, amounts: Array, count: int) -> tuple[Array, Array]:
    """The ascending keys, below `count`, whose amounts do not add up to 0; and those sums."""
    if count <= DENSE_CELLS * len(keys):
        sums = np.bincount(keys, amounts, count)
        return (distinct := np.flatnonzero(sums)), sums[distinct].astype(np.int64)
    order = np.argsort(keys, kind="stable")
    starts = run_starts(keys[order])
    sums = np.add.reduceat(amounts[order], starts) if len(keys) else amounts
    return keys[order[starts[sums != 0]]], sums[sums != 0]


def looked_up(keys: Array, amounts: Array, wanted: Array) -> Array:
    """The amount of each wanted key among some ascending ones, or 0."""
    places = np.searchsorted(keys, wanted)
    return np.where(np.append(keys, -1)[places] == wanted, np.append(amounts, 0)[places], 0)
