"""Many small groups of rows as a few rectangular arrays, so that numpy works on all at once."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, stable_order

# Numbers in a batch: few enough to stay in cache. Below the second, padding costs less than a call.
MOST_CELLS, FEW_CELLS = 400_000, 20_000
# The groups of a batch have at least this share of the rows of its largest.
LEAST_FILL = 0.75


@dataclass(frozen=True, eq=False)
class Padded:
    """g groups and their `rows`, (g, m). Where `real` is false, a group repeats its last row."""

    groups: Array
    rows: Array
    real: Array


def batches(labels: Array, k: int, width: int) -> list[Padded]:
    """The groups 0 to k - 1 that have rows, for work on `width` numbers a row."""
    order, counts = stable_order(labels), np.bincount(labels, minlength=k)[:k]
    starts, by_size = np.cumsum(counts) - counts, np.argsort(-counts, kind="stable")
    ascending, found, first, end = -counts[by_size], [], 0, int(np.count_nonzero(counts))
    while first < end:
        places = np.arange(-ascending[first])
        cells = len(places) * width
        alike = int(np.searchsorted(ascending, LEAST_FILL * ascending[first], "right"))
        last = min(max(alike, first + FEW_CELLS // cells), first + MOST_CELLS // cells + 1, end)
        groups, first = by_size[first:last], last
        sizes = counts[groups, None]
        rows = order[starts[groups, None] + np.minimum(places, sizes - 1)]
        found.append(Padded(groups, rows, places < sizes))
    return found
