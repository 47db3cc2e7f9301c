"""Windows: groups of neighbouring clusters, small enough to be solved anew on their own."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.constraints import NOBODY
from balclust.geometry import Geometry
from balclust.geometry.base import MARGIN
from balclust.model import Problem
from balclust.search.partitioning.columns import Columns
from balclust.search.recentering import rough_centers

# The cost of a pair that may not be used. Its negative is the dual of a row that has been fixed.
FAR = np.float32(1e12)
# Steps toward a free center, which are enough to tell good columns from bad ones.
CENTER_STEPS = 6
# Cells of one table of members by members.
TABLE_CELLS = 2_000_000


def limits_of(problem: Problem) -> tuple[int, int]:
    """The one pair of bounds. No column is empty, so a least size of one row is none."""
    lower, upper = int(problem.bounds.lower[0]), int(problem.bounds.upper[0])
    return lower * (lower > problem.block.demands.min()), upper


def cut_windows(
    geometry: Geometry, centers: Array, counts: Array, rows: int, rng: np.random.Generator
) -> Array:
    """Each cluster's window, of about so many `rows`, for clusters that have `counts` of them.

    The clusters are cut in two again and again, by which of two distant centers they are nearer.
    """
    windows, waiting, found = np.empty(len(centers), np.intp), [np.arange(len(centers))], 0
    while waiting:
        group = waiting.pop()
        parts = min(int(counts[group].sum() / rows + rng.random()), len(group) // 3)
        if parts < 2:
            windows[group], found = found, found + 1
            continue
        own = centers[group]
        ends = own[rng.integers(len(group), size=(2, 2))]
        apart = geometry.distances(ends[:, 0], ends[:, 1]).diagonal()
        first, second = geometry.distances(own, ends[apart.argmax()], 2)
        order = group[np.argsort(first - second, kind="stable")]
        filled = np.cumsum(counts[order])
        share = rng.integers(-(-parts // 4), parts - -(-parts // 4) + 1) / parts
        cut = int(np.clip(np.searchsorted(filled, share * filled[-1]), 2, len(group) - 2))
        waiting += [order[:cut], order[cut:]]
    return windows


@dataclass(frozen=True, eq=False)
class Window:
    """Some ascending `rows` of an in-memory problem, and what each costs with each as its medoid.

    `table` is (anchors, rows), in float32 and in multiples of `unit`.
    """

    problem: Problem
    rows: Array
    table: Array
    unit: float

    @classmethod
    def of(cls, problem: Problem, rows: Array) -> "Window":
        block, m = problem.block.subset(rows), len(rows)
        table, step = np.empty((m, m), np.float32), max(TABLE_CELLS // m, 1)
        unit = 0.0
        for first in range(0, m, step):
            anchors = block.points[first : first + step]
            costs = problem.geometry.distances(block.points, anchors, problem.power)
            barred = costs > (problem.max_radius * (1 - MARGIN)) ** problem.power
            costs *= block.factors
            unit = unit or float(costs.mean()) or 1.0
            table[first : first + step] = np.where(barred, FAR, np.minimum(costs / unit, FAR / 1e4))
        return cls(problem, rows, table, unit)

    def costs(self, columns: Columns) -> tuple[Array, Array]:
        """What each column costs around its best center, in units, and its best member."""
        members, step = columns.members, max(TABLE_CELLS // columns.members.shape[1] ** 2, 1)
        parts = [self._medoids(members[at : at + step]) for at in range(0, len(members), step)]
        costs, medoids = (np.concatenate(side) for side in zip(*parts, strict=True))
        problem = self.problem
        if problem.medoids:
            return costs, medoids
        which, rows = columns.entries()
        clustered, space = problem.block.subset(self.rows[rows]).clustered(which), problem.space
        steps = 1 if problem.objective.resembles_variance(space) else CENTER_STEPS
        plain = problem.objective.is_variance(space) and clustered.weights is None
        centers = rough_centers(problem, clustered, len(columns), 0 if plain else steps)
        each = clustered.weighted(space.paired(clustered.points, centers, which) ** problem.power)
        return np.minimum(np.bincount(which, each) / self.unit, costs), medoids

    def _medoids(self, members: Array) -> tuple[Array, Array]:
        """Only real pairs are looked up, as one large cluster makes every column that wide."""
        which, slots = np.nonzero(members != NOBODY)
        anchors, others = members[which, slots], members[which]
        pairs = self.table[anchors[:, None], others]
        totals = pairs.sum(axis=1, dtype=float, where=others != NOBODY)
        best = smallest_per_group(which, totals, 1)
        return totals[best], anchors[best]
