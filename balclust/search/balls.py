"""The fewest balls of a given radius that cover all points, with no regard to size bounds.

It is a set cover, which is solved window by window. The sets are the balls around rows, and for
free centers also the smallest balls around two or three near rows.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, members, sample_rows, smallest_per_group
from balclust.blocks import Rows
from balclust.geometry import Continuous
from balclust.geometry.base import MARGIN
from balclust.model import Bounds, Centers, Costs, Problem, Run
from balclust.model.cheapest import cheapest
from balclust.search.cover import fewest_sets
from balclust.search.partitioning.windows import TABLE_CELLS, cut_windows
from balclust.search.splitting import split_until_within

# Up to this many rows are one window. More are cut into windows of so many rows, or clusters.
WHOLE_ROWS, WINDOW_ROWS, LEAST_CLUSTERS = 4000, 1000, 30
MOST_CELLS = 12_000_000
# Places that are tried for each center of a window, at most, where windows are many.
PER_CLUSTER = 20
# Free centers that are drawn for each row of a window, and that are kept.
DRAWN, KEPT = 6, 2


def first_cover(problem: Problem, run: Run) -> Centers:
    """Rows whose balls cover an in-memory problem, quickly. There may be twice the least number."""
    points, geometry = problem.block.points, problem.geometry
    if isinstance(geometry, Continuous):
        free = Bounds(np.zeros(1, np.int64), np.full(1, problem.bounds.total), problem.bounds.total)
        unbounded = replace(problem, bounds=free, medoids=True)
        found = split_until_within(unbounded, np.zeros(problem.n, np.intp), run)[0]
        assert found.rows is not None
        rows = found.rows[np.unique(found.at, axis=0, return_index=True)[1]]
        return Centers(points[rows], rows)
    chosen, apart = [], np.full(problem.n, np.inf)
    while apart.max() > problem.max_radius:
        chosen.append(int(apart.argmax()))
        apart = np.minimum(apart, geometry.distances(points, points[chosen[-1:]])[0])
        apart[chosen[-1]] = 0
    return Centers(points[chosen], np.array(chosen))


def nearest_labels(problem: Problem, centers: Centers) -> Array:
    costs = Costs(problem.geometry, centers, 1)
    return np.asarray(cheapest(costs, problem.block, np.zeros(costs.k), 1)[0][0])


def fewer_balls(problem: Problem, centers: Centers, least: int, work: float, run: Run) -> Centers:
    """A cover of an in-memory problem by no more balls than `centers`. `least` is a lower bound."""
    sweeps = 1 if problem.n <= WHOLE_ROWS else 2
    for _ in range(sweeps):
        if len(centers.at) <= least or run.out_of_time():
            break
        centers = _sweep(problem, centers, least, work / sweeps, run)
    return centers


def _sweep(problem: Problem, centers: Centers, least: int, work: float, run: Run) -> Centers:
    labels, k = nearest_labels(problem, centers), len(centers.at)
    at, rows = centers.at.copy(), np.full(k, -1) if centers.rows is None else centers.rows.copy()
    size = max(WINDOW_ROWS, LEAST_CLUSTERS * problem.n // k, problem.n * (problem.n <= WHOLE_ROWS))
    windows = cut_windows(problem.geometry, at, np.bincount(labels, minlength=k), size, run.rng)
    open_ = np.ones(k, bool)
    for clusters in members(windows, 0):
        if run.out_of_time():
            break
        own = np.flatnonzero(np.isin(labels, clusters))
        open_[clusters], before = False, np.searchsorted(clusters, labels[own])
        # A row that a ball of another window covers need not be covered here.
        needed, others = np.ones(len(own), bool), np.flatnonzero(open_)
        block = problem.block.subset(own)
        if len(others) and len(own):
            labels[own] = others[nearest_labels(problem.on(block), Centers(at[others]))]
            needed = problem.geometry.paired(block.points, at, labels[own]) > _limit(problem)
        if not needed.any():
            continue
        most = MOST_CELLS // int(needed.sum())
        most = 1 + (min(most, PER_CLUSTER * len(clusters)) if len(others) else most)
        places, sources = _candidates(problem, block, most, run.rng)
        fresh = ~np.isin(own[sources], rows) | (not problem.medoids)
        places = np.vstack([at[clusters], places[fresh]])
        sources = np.append(rows[clusters], own[sources[fresh]])
        covers = covered(problem, block.points[needed], places, _limit(problem))
        covers[before[needed], np.arange(needed.sum())] = True
        floor = least if len(clusters) == k else 1
        chosen = fewest_sets(covers, np.arange(len(clusters)), floor, work * len(clusters) / k, run)
        slots = clusters[: len(chosen)]
        at[slots], rows[slots], open_[slots] = places[chosen], sources[chosen], True
        labels[own[needed]] = slots[covers[chosen].argmax(axis=0)]
    return Centers(at[open_], rows[open_] if problem.medoids else None)


def _limit(problem: Problem) -> float:
    """The radius, less what rounding may add when a distance is computed another way."""
    return problem.max_radius * (1 - MARGIN / 100)


def covered(problem: Problem, points: Array, centers: Array, radius: float) -> Array:
    """Which points lie within the radius of each center. (centers, points), a strip at a time."""
    strips = np.array_split(centers, len(centers) * len(points) // TABLE_CELLS + 1)
    tables = (problem.geometry.distances(points, some) for some in strips if len(some))
    return np.vstack([np.ascontiguousarray(table <= radius) for table in tables])


def _candidates(
    problem: Problem, block: Rows, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """At most about so many places for centers, and the row that each is on or was drawn for."""
    geometry = problem.geometry
    count = min(most, geometry.most_columns * 2) // (1 if problem.medoids else KEPT) + 1
    rows = sample_rows(len(block), count, rng)
    points = block.points[rows]
    if problem.medoids:
        return points, rows
    reach = _limit(problem) * 2 ** (geometry.metric_power or 1)
    close = covered(problem, points, points, reach) | np.eye(len(rows), dtype=bool)
    which, near = np.nonzero(close)
    counts, anchors = np.bincount(which), np.repeat(np.arange(len(rows)), DRAWN)
    firsts = (np.cumsum(counts) - counts)[anchors]
    drawn = firsts + rng.integers(counts[anchors], size=(2, len(anchors)))
    places = problem.space.enclosing_centers(points[np.vstack([anchors, near[drawn]]).T], False)
    covers = covered(problem, points, places, _limit(problem))
    scores = covers.sum(axis=1) * covers[np.arange(len(anchors)), anchors]
    best = smallest_per_group(anchors, -scores + rng.random(len(scores)), KEPT)
    return places[best], rows[anchors[best]]
