"""The best split of a dozen rows or fewer, by dynamic programming over subsets.

A subset is a number whose bit i says whether it has row i. Costs are only added and compared, so
no scale hides another.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from balclust._util.arrays import Array, run_starts
from balclust.constraints import Constraint

# Each cluster takes up to 3^n steps; and all clusters together may take this many.
MOST_ROWS, MOST_STEPS = 12, 20_000_000


def is_tiny(n: int, k: int) -> bool:
    return bool(n <= MOST_ROWS and k * 3**n <= MOST_STEPS)


@cache
def _splits(n: int) -> tuple[Array, Array]:
    """Every subset of n rows, in order, with each of its own subsets: the wholes and the parts."""
    parts = wholes = np.zeros(1, np.int16)
    for bit in (1 << np.arange(n, dtype=np.int16)).tolist():
        parts = np.concatenate([parts, parts, parts + bit])
        wholes = np.concatenate([wholes, wholes + bit, wholes + bit])
    order = np.argsort(wholes, kind="stable")
    return wholes[order], parts[order]


class Subsets:
    """The subsets of n rows that keep the constraints of at least one of k clusters.

    `members` is (s, n), `fits` (k, s). Costs for them are (s,), or (k, s) if clusters differ.
    """

    def __init__(self, constraints: Sequence[Constraint], n: int, k: int) -> None:
        self.every = (np.arange(2**n)[:, None] >> np.arange(n)) & 1 == 1
        fits, (owners, rows) = np.ones((k, 2**n), bool), np.nonzero(self.every)
        for constraint in constraints:
            profiles = constraint.profiles(k)
            for cluster in np.unique(profiles, axis=0, return_index=True)[1].tolist():
                # Each subset is a window with this one cluster.
                side_by_side = constraint.restricted_to(rows, np.full(2**n, cluster), owners)
                alike = (profiles == profiles[cluster]).all(axis=1)
                fits[alike] &= side_by_side.violations(owners, 2**n) == 0
        # The empty subset stays in the list, so that every set of rows has a way to be split.
        usable = fits.any(axis=0) | (np.arange(2**n) == 0)
        self.members, self.fits = self.every[usable], fits[:, usable]
        wholes, parts = _splits(n)
        kept = np.flatnonzero(usable.take(parts))
        wholes, parts = wholes.take(kept), parts.take(kept)
        self._parts, self._rests = (np.cumsum(usable) - 1)[parts], (wholes - parts).astype(np.intp)
        self._starts = np.append(run_starts(wholes), len(kept))

    def best(self, costs: Array, largest: bool, losses: Array | None = None) -> tuple[float, Array]:
        """The least sum, or least `largest`, of the clusters' costs, and each cluster's subset.

        With `losses`, (n,), rows may be left out. The sum of theirs then counts before the cost.
        """
        join, costs = np.maximum if largest else np.add, np.where(self.fits, costs, np.inf)
        tables = [np.append(0.0, np.full(len(self._starts) - 2, np.inf))]
        for own in costs:
            totals = join(own.take(self._parts), tables[-1].take(self._rests))
            tables.append(np.minimum.reduceat(totals, self._starts[:-1]))
        chosen, rest = np.empty(len(costs), np.intp), len(tables[0]) - 1
        if losses is not None:
            rest = np.lexsort((tables[-1], ~self.every @ losses, np.isinf(tables[-1])))[0]
        cost = float(tables[-1][rest])
        for cluster in reversed(range(len(costs))):
            ways = slice(self._starts[rest], self._starts[rest + 1])
            totals = join(costs[cluster, self._parts[ways]], tables[cluster][self._rests[ways]])
            way = ways.start + totals.argmin()
            chosen[cluster], rest = self._parts[way], self._rests[way]
        return cost, chosen

    def labels(self, chosen: Array) -> Array:
        held = self.members[chosen]
        return np.where(held.any(axis=0), held.argmax(axis=0), -1)

    def totals(self, table: Array, largest: bool = False) -> Array:
        """Each subset's sum of costs, or `largest`. They may be infinite. (c, n) -> (c, s)."""
        if largest:
            return np.stack([np.where(self.members, own, 0).max(axis=1) for own in table])
        barred = np.isinf(table)
        sums = np.where(barred, 0, table) @ self.members.T
        return np.where(barred.astype(float) @ self.members.T, np.inf, sums)
