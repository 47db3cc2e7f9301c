"""The best split of a dozen rows or fewer, by dynamic programming over subsets.

A subset is a number whose bit i says whether it has row i. Costs are only added and compared, so
no scale hides another.
"""

import numpy as np

from balclust._util.arrays import Array, run_starts
from balclust.model import Bounds

# Each cluster takes up to 3^n steps; and all clusters together may take this many.
MOST_ROWS, MOST_STEPS = 12, 20_000_000


def is_tiny(n: int, k: int) -> bool:
    return bool(n <= MOST_ROWS and k * 3**n <= MOST_STEPS)


class Subsets:
    """The subsets of some rows that suit the bounds of at least one cluster.

    `members` is (s, n), `fits` (k, s). Costs for them are (s,), or (k, s) if clusters differ.
    """

    def __init__(self, demands: Array, bounds: Bounds) -> None:
        n = len(demands)
        members = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
        sizes = members @ demands
        fits = (bounds.lower[:, None] <= sizes) & (sizes <= bounds.upper[:, None])
        # The empty subset stays in the list, so that every set of rows has a way to be split.
        usable = fits.any(axis=0) | (np.arange(2**n) == 0)
        self.members, self.fits = members[usable].astype(bool), fits[:, usable]
        parts = wholes = np.zeros(1, np.int16)
        for bit in (1 << np.arange(n, dtype=np.int16)).tolist():
            parts = np.concatenate([parts, parts, parts + bit])
            wholes = np.concatenate([wholes, wholes + bit, wholes + bit])
        kept = np.flatnonzero(usable[parts])
        kept = kept[np.argsort(wholes[kept], kind="stable")]
        self._parts, self._rests = (
            (np.cumsum(usable) - 1)[parts[kept]],
            (wholes - parts)[kept].astype(np.intp),
        )
        self._starts = np.append(run_starts(wholes[kept]), len(kept))

    def best(self, costs: Array, largest: bool) -> tuple[float, Array]:
        """The least sum, or least `largest`, of the clusters' costs, and each cluster's subset."""
        join, costs = np.maximum if largest else np.add, np.where(self.fits, costs, np.inf)
        tables = [np.append(0.0, np.full(len(self._starts) - 2, np.inf))]
        for own in costs:
            totals = join(own.take(self._parts), tables[-1].take(self._rests))
            tables.append(np.minimum.reduceat(totals, self._starts[:-1]))
        chosen, rest = np.empty(len(costs), np.intp), len(tables[0]) - 1
        for cluster in reversed(range(len(costs))):
            ways = slice(self._starts[rest], self._starts[rest + 1])
            way = join(
                costs[cluster, self._parts[ways]], tables[cluster][self._rests[ways]]
            ).argmin()
            chosen[cluster], rest = self._parts[ways][way], self._rests[ways][way]
        return float(tables[-1][-1]), chosen

    def labels(self, chosen: Array) -> Array:
        labels: Array = self.members[chosen].argmax(axis=0)
        return labels

    def sums(self, table: Array) -> Array:
        """Each subset's sum of costs that may be infinite. (c, n) -> (c, s)."""
        barred = np.isinf(table)
        return np.where(
            barred @ self.members.T, np.inf, np.where(barred, 0, table) @ self.members.T
        )
