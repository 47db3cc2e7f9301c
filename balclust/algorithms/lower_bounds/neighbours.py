"""The neighbour bound: a row shares its cluster with at least so many others, at best its nearest.

docs/paper.md has the proof. The neighbours are exact. In few dimensions, balls around small parts
of the rows rule out most of the others.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import takewhile

import numpy as np

from balclust._util.arrays import Array, squared_norms
from balclust.algorithms.lower_bounds.masses import cluster_weights
from balclust.assignment.transport.warm_start import is_spatial
from balclust.blocks import Rows
from balclust.geometry import GEOMETRIES, Geometry
from balclust.geometry.base import MARGIN
from balclust.geometry.euclidean import Euclidean
from balclust.model import Problem, Run
from balclust.model.budget import work_of

# The distances in one table, and the least rows in it.
TABLE_CELLS, LEAST_ROWS = 600_000, 100
# In few dimensions, more rows than this are cut into tiles, which the threads split into parts.
FEW_ROWS, TILES_PER_SIDE = 2560, 4
# A part has about this many rows. Each is compared with so many times its neighbours and its part.
PART_ROWS, COMPARED = 128, 5
# Splitting a part costs more than it saves below this many distances.
LEAF_CELLS = 200_000


def neighbour_work(problem: Problem) -> float:
    """About the work of the bound, before any row is looked at. Infinite if there is none."""
    geometry, n, d = problem.geometry, problem.n, problem.points.d
    metric = geometry.metric_power is not None and problem.points.most_rows() == n
    if not metric or problem.objective.bottleneck or problem.bounds.least_size() <= 1:
        return math.inf
    near = n * problem.bounds.least_size() / problem.bounds.total + PART_ROWS
    cells = n * (min(COMPARED * near * max(d - 2, 1), n) if is_spatial(problem) else n)
    each = 1 + d / 50 if geometry.chordal else 1 + d / 3
    weighing = 1 if problem.points.plain else 4
    return work_of(n / 20, cells * each * weighing) + n * geometry.column_work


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
    task, every = partial(_group_sum, held, block, ranking, mass, count), np.arange(len(block))
    if spatial := is_spatial(problem) and len(block) > FEW_ROWS:
        columns = block.points.T.copy()
        keep = partial(_possible_neighbours, ranking, columns, count)
        strips = [tile for slab in _cut(every, columns[0]) for tile in _cut(slab, columns[-1])]
    else:
        strips = _strips(every, len(block), TABLE_CELLS)

    def total(rows: Array) -> float:
        parts = (
            _filtered_parts(columns, rows, every, keep, 2 * count) if spatial else [(rows, every)]
        )
        return sum(task(*part) for part in takewhile(lambda _: run.seconds_left() > 0, parts))

    sums = problem.points.pool.map(total, strips)
    growth = problem.power * (geometry.metric_power or 1)
    if problem.objective.resembles_variance(geometry):
        share = 0.5 / (geometry.metric_power or 1)
    else:
        # Where rows count alike, a row need not be counted among its own neighbours.
        share = 0.5**growth * (mass / (mass - 1) if problem.points.plain and mass > 1 else 1)
    return math.fsum(sums) * share * (1 - 10 * MARGIN)


def _filtered_parts(
    columns: Array,
    rows: Array,
    near: Array,
    keep: Callable[[Array, Array, Array], Array],
    needed: int,
) -> Iterator[tuple[Array, Array]]:
    """Split `rows` into compact parts, each with the candidates that its points may want.

    `columns` are the points, (d, m). Each part is halved along the longest side of its box, and
    `keep` thins out the candidates `near`, until little more than the `needed` number is left.
    """
    waiting = [(rows, near)]
    while waiting:
        rows, near = waiting.pop()
        values = columns.take(rows, axis=1)
        low, high = values.min(axis=1), values.max(axis=1)
        near, axis = keep(rows, np.stack([low, high]), near), int((high - low).argmax())
        left = values[axis] <= (low[axis] + high[axis]) / 2
        if len(rows) * (len(near) - needed) > LEAF_CELLS and not left.all():
            waiting += [(rows[left], near), (rows[~left], near)]
        else:
            yield rows, near


def _strips(rows: Array, others: int, cells: int) -> list[Array]:
    """Tables of about so many cells, but of enough rows to pay for a copy of the others."""
    return np.array_split(rows, min(len(rows) * others // cells, len(rows) // LEAST_ROWS) + 1)


def _cut(rows: Array, values: Array) -> list[Array]:
    return np.array_split(rows[np.argsort(values[rows], kind="stable")], TILES_PER_SIDE)


def _table(geometry: Geometry, rows: Array, others: Array) -> Array:
    """(rows, others): distances, or for straight lines their squares, never above the true ones."""
    if not geometry.euclidean:
        return np.ascontiguousarray(geometry.distances(others, rows))
    # The norms give way by more than the product can lose to rounding.
    share = 1 - 4 * (rows.shape[1] + 4) * np.finfo(float).eps
    left = np.column_stack([rows, share * squared_norms(rows), np.ones(len(rows))])
    right = np.column_stack([-2 * others, np.ones(len(others)), share * squared_norms(others)])
    return np.asarray(left @ right.T)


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
            ranks = np.take_along_axis(table, order, 1).argsort(axis=1)
            order = np.take_along_axis(order, ranks, 1)
            table, weights = np.take_along_axis(table, order, 1), near.factors[order]
            shares = np.clip(mass - (np.cumsum(weights, axis=1) - weights), 0, weights)
        table = np.maximum(table, 0)
        if not isinstance(geometry, Euclidean):
            table = table**problem.power
        elif not problem.objective.resembles_variance(geometry):
            table = geometry.from_chords(table, problem.power)
        total += float((table * shares).sum(axis=1) @ block.factors[some]) / mass
    return total


def _possible_neighbours(
    geometry: Geometry, columns: Array, count: int, rows: Array, box: Array, others: Array
) -> Array:
    """Those of the `others` that can be among the `count` nearest to one of the rows.

    If so many lie within some distance of the middle of the rows' box, then each row has as many
    within one radius more, and those are at most two radii more from the middle.
    """
    middle = box.mean(axis=0)[:, None]
    radius = _lengths(geometry, columns.take(rows, axis=1) - middle).max()
    distances = _lengths(geometry, columns.take(others, axis=1) - middle)
    nearest = np.argpartition(distances, count - 1)[:count]
    reach = (distances[nearest[-1]] + 2 * radius) * (1 + MARGIN)
    # Identical rows may be many, and any `count` of them will do.
    return np.asarray(others[distances <= reach if radius else nearest])


def _lengths(geometry: Geometry, offsets: Array) -> Array:
    """Of vectors in columns, (d, m), where numpy is quickest with few coordinates."""
    if geometry.euclidean:
        return np.asarray(np.sqrt(np.einsum("dm,dm->m", offsets, offsets)))
    origin, labels = np.zeros((1, len(offsets))), np.zeros(offsets.shape[1], np.intp)
    return geometry.paired(offsets.T, origin, labels)
