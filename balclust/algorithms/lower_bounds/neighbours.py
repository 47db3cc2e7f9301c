"""The neighbour bound: a row shares its cluster with at least so many others, at best its nearest.

docs/paper.md has the proof. The neighbours are exact. In few dimensions, balls around small groups
of rows rule out most of the others.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from balclust._util.arrays import Array, group_max, members, squared_norms
from balclust.algorithms.lower_bounds.masses import cluster_weights
from balclust.assignment.transport.warm_start import is_spatial
from balclust.blocks import Rows
from balclust.geometry import GEOMETRIES, Geometry
from balclust.geometry.base import MARGIN, weighted_sums
from balclust.geometry.euclidean import Euclidean
from balclust.model import Bounds, Problem, Run
from balclust.model.budget import work_of
from balclust.search.bisection import bisect

# Rows in a group; and in one table, the distances and the least rows.
GROUP_ROWS, TABLE_CELLS, LEAST_ROWS = 128, 600_000, 100
# In few dimensions a row is compared with about this many times its neighbours and its group.
# A group with more than so many further distances is cut in two.
COMPARED, FEW_CELLS = 5, 60_000


def neighbour_work(problem: Problem) -> float:
    """About the work of the bound, before any row is looked at. Infinite if there is none."""
    geometry, n, d = problem.geometry, problem.n, problem.points.d
    metric = geometry.metric_power is not None and problem.points.most_rows() == n
    if not metric or problem.objective.bottleneck or problem.bounds.least_size() <= 1:
        return math.inf
    near = n * problem.bounds.least_size() / problem.bounds.total + GROUP_ROWS
    cells = n * (min(COMPARED * near * max(d - 2, 1), n) if is_spatial(problem) else n)
    each = 1 + d / 50 if geometry.chordal else 1 + d / 3
    return (
        work_of(n / 20, cells * each * (1 if problem.points.plain else 4))
        + n * geometry.column_work
    )


def neighbour_bound(problem: Problem, run: Run) -> float:
    """If time runs out, the rows that were not reached count as 0, and the bound still holds."""
    held = problem.in_memory()
    mass = cluster_weights(held)[0]
    block = held.block.subset(np.flatnonzero(held.block.factors > 0))
    if mass <= 0 or len(block) < 2:
        return 0.0
    # No row needs more neighbours than it takes of the lightest to make up the mass.
    count = min(int(np.searchsorted(np.cumsum(np.sort(block.factors)), mass)) + 1, len(block))
    geometry = problem.geometry
    # Chords rank neighbours as the distances along a sphere do, and are quicker.
    ranking = GEOMETRIES["euclidean"] if geometry.chordal else geometry
    task, pool = partial(_group_sum, held, block, ranking, mass, count), problem.points.pool
    if is_spatial(problem) and len(block) > 20 * GROUP_ROWS:
        groups = _Groups(block, ranking, held)
        strips, parts = groups.rows, partial(groups.around, count)
    else:
        every = np.arange(len(block))
        strips = _strips(every, len(block), TABLE_CELLS)
        parts = partial(_among, every)

    def total(rows: Array) -> float:
        return sum(task(*part) for part in parts(rows)) if run.seconds_left() > 0 else 0.0

    sums = pool.map(total, strips)
    growth = problem.power * (geometry.metric_power or 1)
    if problem.objective.resembles_variance(geometry):
        share = 0.5 / (geometry.metric_power or 1)
    else:
        # Where rows count alike, a row need not be counted among its own neighbours.
        share = 0.5**growth * (mass / (mass - 1) if problem.points.plain and mass > 1 else 1)
    return math.fsum(sums) * share * (1 - 10 * MARGIN)


def _strips(rows: Array, others: int, cells: int) -> list[Array]:
    """Tables of about so many cells, but of enough rows to pay for a copy of the others."""
    return np.array_split(rows, min(len(rows) * others // cells, len(rows) // LEAST_ROWS) + 1)


def _among(others: Array, rows: Array) -> Iterator[tuple[Array, Array]]:
    yield rows, others


def _table(geometry: Geometry, rows: Array, others: Array) -> Array:
    """(rows, others): distances, or for straight lines their squares, never above the true ones."""
    if not geometry.euclidean:
        return np.ascontiguousarray(geometry.distances(others, rows))
    # The norms give way by more than the product can lose to rounding.
    share = 1 - 4 * (rows.shape[1] + 4) * np.finfo(float).eps
    left = np.column_stack([rows, share * squared_norms(rows), np.ones(len(rows))])
    table: Array = (
        left @ np.column_stack([-2 * others, np.ones(len(others)), share * squared_norms(others)]).T
    )
    return table


def _group_sum(
    problem: Problem,
    block: Rows,
    ranking: Geometry,
    mass: float,
    count: int,
    rows: Array,
    others: Array,
) -> float:
    """Over `rows`: weight times the mean cost to the nearest `mass` of weight, itself included."""
    geometry, total = problem.geometry, 0.0
    near = block if len(others) == len(block) else block.subset(others)
    for some in _strips(rows, len(others), 2 * TABLE_CELLS):
        points, centers = near.points, block.points[some]
        if len(others) < len(block):
            # From an origin nearby, no digits are lost in the products.
            points, centers = points - centers[0], centers - centers[0]
        table = _table(ranking, centers, points)
        if block.weights is None:
            # Only the last of them may count in part.
            table.partition(count - 1, axis=1)
            table, shares = table[:, :count], np.clip(mass - np.arange(count), 0, 1)
        else:
            order = np.argpartition(table, count - 1, axis=1)[:, :count]
            order = np.take_along_axis(
                order, np.take_along_axis(table, order, 1).argsort(axis=1), 1
            )
            table, weights = np.take_along_axis(table, order, 1), near.factors[order]
            shares = np.clip(mass - (np.cumsum(weights, axis=1) - weights), 0, weights)
        table = np.maximum(table, 0)
        if not isinstance(geometry, Euclidean):
            table = table**problem.power
        elif not problem.objective.resembles_variance(geometry):
            table = geometry.from_chords(table, problem.power)
        total += float((table * shares).sum(axis=1) @ block.factors[some]) / mass
    return total


class _Groups:
    """Small groups of near rows, each within a ball."""

    def __init__(self, block: Rows, geometry: Geometry, problem: Problem) -> None:
        self.points, self.geometry, n = block.points, geometry, len(block)
        k = n // GROUP_ROWS
        bounds = Bounds(np.full(k, GROUP_ROWS // 4), np.full(k, 2 * GROUP_ROWS), n)
        labels = bisect(Rows(self.points), bounds, problem.points.pool, np.random.default_rng(0))
        sums, counts = weighted_sums(self.points, labels, None, k)
        self.columns, self.middles = self.points.T.copy(), (sums / counts).T.copy()
        self.rows = members(labels, k)
        self.radii = group_max(labels, geometry.paired(self.points, sums / counts, labels), k)

    def around(self, count: int, rows: Array) -> Iterator[tuple[Array, Array]]:
        """Parts of a group, each with some rows that hold the `count` nearest of all its own."""
        center = self.points[rows].mean(axis=0)
        apart = self._apart(self.middles, center)
        few = min(4 * count // GROUP_ROWS + 1, len(apart) - 1)
        first = np.argpartition(apart, few)[: few + 1]
        some = np.concatenate([self.rows[at] for at in first.tolist()])
        near = np.flatnonzero(apart - self.radii <= self._reach(rows, some, count)[1])
        waiting = [(rows, np.concatenate([self.rows[at] for at in near.tolist()]))]
        while waiting:
            rows, others = waiting.pop()
            distances, reach = self._reach(rows, others, count)
            others = others[distances <= reach]
            if len(rows) * (len(others) - COMPARED * count) < FEW_CELLS or len(rows) == 1:
                yield rows, others
            else:
                own = self.points[rows]
                along = own[:, np.ptp(own, axis=0).argmax()]
                # At the middle of the range, which soon cuts off the strays that make a group wide.
                cut = np.clip(
                    np.count_nonzero(along < (along.min() + along.max()) / 2), 1, len(rows) - 1
                )
                if np.ptp(along) == 0:
                    yield (
                        rows,
                        others[np.argpartition(distances[distances <= reach], count - 1)[:count]],
                    )
                else:
                    waiting += [(part, others) for part in np.split(rows[np.argsort(along)], [cut])]

    def _reach(self, rows: Array, others: Array, count: int) -> tuple[Array, float]:
        """How far the `others` are from the middle of the rows, and how far a neighbour can be.

        If so many lie within some distance of the middle, a row has as many within a radius more.
        """
        center = self.points[rows].mean(axis=0)
        distances, radius = (
            self._apart(self.columns.take(others, axis=1), center),
            self._apart(self.points[rows].T, center).max(),
        )
        enough = np.partition(distances, count - 1)[count - 1] if len(others) >= count else np.inf
        return distances, float(enough + 2 * radius) * (1 + MARGIN)

    def _apart(self, points: Array, center: Array) -> Array:
        """For points in columns, (d, m), where numpy is quickest with few coordinates."""
        offsets = points - center[:, None]
        if self.geometry.euclidean:
            return np.asarray(np.sqrt(np.einsum("dm,dm->m", offsets, offsets)))
        return self.geometry.paired(offsets.T, 0 * center[None], np.zeros(points.shape[1], np.intp))
