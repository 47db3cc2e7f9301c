"""Crowds: groups of centers that are nearly the same, as near-duplicate points bring about.

All points of a crowd would list the same few of its clusters, and the least change of prices would
send them all to others. So a crowd counts as one cluster, with the sum of its bounds and one price.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, least
from balclust.assignment.transport.candidates import LIST_LENGTH, ArcLists
from balclust.assignment.transport.derived_bounds import merged_bounds, merged_prices
from balclust.assignment.transport.shifts import shifted
from balclust.blocks import Rows
from balclust.geometry import GEOMETRIES, Continuous
from balclust.model import Bounds, Centers, Costs, Problem
from balclust.model.screening import TABLE_CELLS, screen

# Two centers are nearly the same if their squared distance is below both of these shares: of a
# typical point's squared distance to its nearest center, and of the further way to its second.
OF_NEAREST, OF_SECOND = 0.08, 0.5
# Those are judged from so many points. Up to so many centers are tried as a crowd's middle.
SEEN_ROWS, TRIED = 200, 1100


@dataclass(frozen=True, eq=False)
class Crowds:
    """The clusters of each crowd, and the merged problem, in which a crowd is one cluster.

    Cluster j is part of merged cluster `kinds[j]`, for which cluster `examples[kinds[j]]` stands.
    """

    members: tuple[Array, ...]
    kinds: Array
    examples: Array

    @classmethod
    def of(cls, problem: Problem, costs: Costs) -> "Crowds":
        found = _near_duplicates(problem, costs.centers.at) if costs.forbids_nothing else ()
        leaders = np.arange(costs.k)
        for crowd in found:
            leaders[crowd] = crowd[0]
        examples, kinds = np.unique(leaders, return_inverse=True)
        return cls(found, kinds, examples)

    def bounds(self, bounds: Bounds) -> Bounds:
        return merged_bounds(bounds, self.kinds)

    def prices(self, prices: Array) -> Array:
        return merged_prices(prices, self.kinds)

    def costs(self, costs: Costs) -> Costs:
        return costs.among(self.examples) if self.members else costs

    def lists(self, listed: ArcLists) -> ArcLists:
        """Short lists of all points. One may then have two arcs to the same merged cluster."""
        if not self.members or listed.clusters is None:
            return listed
        clusters, nobody = self.kinds.take(listed.clusters), np.zeros(len(self.examples), np.int64)
        return replace(listed, clusters=clusters, unlisted=nobody)

    @property
    def groups(self) -> Array:
        """For each merged cluster, 0, or a number of its own if it is a crowd."""
        crowded = np.bincount(self.kinds) > 1
        return np.cumsum(crowded) * crowded

    def fitted(self, merged: ArcLists, bounds: Bounds, prices: Array) -> Array:
        """The merged prices, with each crowd's set so that it keeps its bounds if no other changes.

        None rises above all others. By then it has its own points, and the lists show few more.
        """
        return shifted(merged, bounds, prices, self.groups).clip(max=prices.max())

    def labels(self, listed: ArcLists, merged: Array) -> Array:
        """For each point's merged cluster, the cheapest of its parts that the point lists."""
        if not self.members or listed.clusters is None:
            return merged
        within = np.where(self.kinds.take(listed.clusters) == merged, listed.costs, np.inf)
        slots, lowest = least(within)
        return np.where(lowest < np.inf, listed.labels(slots), self.examples[merged])


def _near_duplicates(problem: Problem, centers: Array) -> tuple[Array, ...]:
    """Groups that each lie within a small ball; none, unless one is longer than a list."""
    if not isinstance(problem.geometry, Continuous):
        return ()
    k, squared = len(centers), Costs(GEOMETRIES["euclidean"], Centers(centers), 2)
    seen = Rows(problem.points.sample(SEEN_ROWS, np.random.default_rng(0), rough=True).points)
    nearest, second = screen(squared, seen, np.zeros(k), 2, proving=False).costs.mean(axis=1)
    limit = min(OF_NEAREST * nearest, OF_SECOND * (second - nearest))

    def around(tried: Array) -> list[Array]:
        table, error = squared.screening_table(Rows(centers[tried]), narrow=True, proving=False)
        # Where float32 is too coarse to tell, there is no crowd.
        near = table <= (limit - error)[:, None]
        full = np.flatnonzero(np.count_nonzero(near, axis=1) > 1)
        return [np.flatnonzero(near[at]) for at in full]

    tried = np.arange(0, k, k // TRIED + 1)
    strips = np.array_split(tried, k * len(tried) // TABLE_CELLS + 1)
    balls = [ball for strip in problem.points.pool.map(around, strips) for ball in strip]
    taken, crowds = np.zeros(k, bool), []
    for ball in sorted(balls, key=len, reverse=True):
        if len(crowd := ball[~taken[ball]]) > max(1, len(ball) / 2) and len(ball) < k:
            taken[crowd] = True
            crowds.append(crowd)
    return tuple(crowds) if max(map(len, crowds), default=0) > LIST_LENGTH else ()
