"""Distances that are given for some pairs of a point and a site. All other pairs are barred."""

import math
from collections.abc import Sequence

import numpy as np

from balclust._util.arrays import Array, spans
from balclust.errors import DataError, shown
from balclust.geometry.checks import LARGEST_VALUE, refuse
from balclust.geometry.lookup import Lookup, positions


class Pairs(Lookup):
    """Pair i joins point `keys[i] // sites` to site `keys[i] % sites`. The keys ascend."""

    metric_power, symmetric = None, False
    sites: int

    def __init__(self, keys: Array, costs: Array, n: int, sites: int, longest: float) -> None:
        self.keys, self.costs, self.n, self.sites = keys, costs, n, sites
        self.starts = np.searchsorted(keys, np.arange(n + 1) * sites)
        self.heads = (keys % sites).astype(np.int32)
        self.longest = longest

    def toward(self, centers: Array) -> "Pairs":
        wanted = np.zeros(self.sites, bool)
        wanted[positions(centers)] = True
        kept = np.flatnonzero(wanted.take(self.heads))
        return (
            Pairs(self.keys[kept], self.costs[kept], self.n, self.sites, self.longest)
            if len(kept)
            else self
        )

    def between(self, rows: Array, columns: Array) -> Array:
        distinct, places = np.unique(columns, return_inverse=True)
        slots = np.full(self.sites, -1, np.int32)
        slots[distinct] = np.arange(len(distinct))
        degrees = self.starts[rows + 1] - self.starts[rows]
        if degrees.sum() > 8 * len(rows) * len(columns):
            return self.pairwise(rows[:, None], columns).T
        pairs = spans(self.starts[rows], degrees)
        wanted = np.flatnonzero((found := slots.take(self.heads.take(pairs))) >= 0)
        table = np.full((len(rows), len(distinct)), self.barred)
        owners = np.repeat(np.arange(len(rows)), degrees).take(wanted)
        table[owners, found.take(wanted)] = self.costs.take(pairs.take(wanted))
        return (table if np.array_equal(distinct, columns) else table.take(places, axis=1)).T

    def pairwise(self, rows: Array, columns: Array) -> Array:
        keys = rows * self.sites + columns
        at = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[at] == keys, self.costs[at], self.barred)


def pairs_geometry(
    ends: Array, costs: Array, points: Sequence[object], sites: Sequence[object]
) -> Pairs:
    """`ends`, (2, e), are positions among the names of the `points` and of the `sites`."""
    fault = "has cost {0:g}; a cost must be a number, and not negative. Correct it, or remove it."
    valid = (costs >= 0) & ((costs <= LARGEST_VALUE) | (costs == np.inf))
    refuse(~valid, costs[:, None], 0, fault)
    keys = ends[0].astype(np.int64) * len(sites) + ends[1]
    order = np.argsort(keys, kind="stable")
    keys, costs = keys[order], costs[order].astype(float)
    again = np.append(False, keys[1:] == keys[:-1])
    if (clashes := np.flatnonzero(again & (costs != np.roll(costs, 1)))).size:
        at = int(clashes[0])
        point, site = divmod(int(keys[at]), len(sites))
        raise DataError(
            f"The pair of point {shown(points[point])} and site {shown(sites[site])} is given "
            f"twice, with the costs {costs[at - 1]:g} and {costs[at]:g}. Keep one."
        )
    if not (kept := ~again & (costs < np.inf)).any():
        raise DataError("Every pair has an infinite cost, so none may be used.")
    longest = float(costs[kept].max()) if kept.sum() < len(points) * len(sites) else math.inf
    return Pairs(keys[kept], costs[kept], len(points), len(sites), longest)
