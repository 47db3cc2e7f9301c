"""First centers: k-means++ and Gonzalez's farthest-first traversal."""

import math
from functools import partial
from operator import itemgetter

import numpy as np

from balclust._util.arrays import Array, least
from balclust.blocks import Points, Rows
from balclust.geometry import Geometry
from balclust.model import Problem


def draw(odds: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` rows with replacement, in proportion to `odds`; evenly if all are 0."""
    totals = np.cumsum(odds, dtype=float)
    if not totals[-1] > 0:
        return rng.integers(len(odds), size=count)
    drawn: Array = np.searchsorted(totals, rng.random(count) * totals[-1], "right")
    return drawn.clip(max=len(odds) - 1)


def sampled_rows(problem: Problem, count: int, rng: np.random.Generator, trials: int = 1) -> Array:
    """k-means++ (Arthur and Vassilvitskii): each row drawn by its cost to the rows so far.

    With several `trials`, the draw that saves most is kept.
    """
    block = problem.block
    weights = block.factors
    rows, nearest = [], np.full(len(block), np.inf)
    for step in range(count):
        tried = draw(weights * nearest, trials, rng) if step else draw(weights, 1, rng)
        table = problem.geometry.distances(block.points, block.points[tried], problem.power)
        best = int((np.minimum(table, nearest, out=table) @ weights).argmin())
        rows.append(tried[best])
        nearest = table[best]
    return np.array(rows)


def greedy_trials(k: int) -> int:
    return 2 + int(math.log(k))


def farthest_rows(
    points: Points, geometry: Geometry, count: int, first: int
) -> tuple[Array, Array]:
    """Gonzalez's traversal: `count` rows, and each one's distance to those before it."""
    rows, apart = [first], [math.inf]
    chosen = points.at(np.array(rows))
    # In memory each pass needs only the newest center; elsewhere nothing is kept per point.
    nearest = np.full(points.n, np.inf) if points.allowance is None else None
    for _ in range(count - 1):
        task = partial(_farthest, geometry, chosen if nearest is None else chosen[-1:], nearest)
        width = len(rows) if nearest is None else 1
        distance, row, point = points.run(task, partial(max, key=itemgetter(0)), width)
        rows.append(row)
        apart.append(distance)
        chosen = np.vstack([chosen, point])
    return np.array(rows), np.array(apart)


def _farthest(
    geometry: Geometry, centers: Array, nearest: Array | None, block: Rows
) -> tuple[float, int, Array]:
    if len(centers) == 1:
        # From differences, so that equal distances tie exactly and the first row wins.
        distances = geometry.paired(block.points, centers, np.zeros(len(block), np.intp))
    else:
        distances = geometry.distances(block.points, centers).min(axis=0)
    if nearest is not None:
        own = nearest[block.start : block.start + len(block)]
        distances = np.minimum(own, distances, out=own)
    row = int(distances.argmax())
    return float(distances[row]), block.start + row, block.points[row].copy()


def match_bounds(problem: Problem, centers: Array, fixed: int = 0) -> Array:
    """An order of the centers that gives those with most points near them the largest bounds.

    The first `fixed` keep their places.
    """
    block, bounds = problem.block, problem.bounds
    if bounds.uniform:
        return np.arange(bounds.k)
    owners, _ = least(problem.geometry.distances(block.points, centers))
    order, sizes = np.arange(bounds.k), np.bincount(owners, block.sizes, bounds.k)[fixed:]
    places = np.argsort((bounds.lower + bounds.upper)[fixed:], kind="stable")
    order[fixed + places] = fixed + np.argsort(sizes, kind="stable")
    return order
