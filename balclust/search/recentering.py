"""The best centers for given labels: free ones, or the members that serve their clusters best."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, group_max, members, smallest_per_group
from balclust.errors import DataError
from balclust.geometry import Clustered, Continuous
from balclust.geometry.base import MARGIN, weighted_sums
from balclust.model import Centers, Problem, Run
from balclust.search.enclosing import enclose
from balclust.search.lloyd import from_labels
from balclust.search.params import SMALL_PROBLEM

# A large cluster tries only the members around its medoid, so that is done a few times.
MEDOID_ROUNDS = 4
# Steps toward a rough center, from the mean of its rows.
ROUGH_STEPS = 8
# Steps along the edge of the region that a radius limit leaves a center.
SLIDING_STEPS = 40
# Candidates times members for one cluster, and the fewest candidates tried in any case.
MOST_CELLS, LEAST_CANDIDATES = 250_000, 8
# A space that cannot afford this many centers' distances, a large graph, must ration candidates.
CHEAP_COLUMNS = 1000


def centers_for(problem: Problem, labels: Array, run: Run) -> Centers:
    """For an in-memory problem."""
    block, counts = problem.block, np.bincount(labels, minlength=problem.k)
    if problem.medoids and not counts.all():
        raise DataError(f"Cluster {counts.argmin()} has no rows, so it has no medoid.")
    unlimited = replace(problem, max_radius=math.inf)
    if isinstance(problem.geometry, Continuous):
        start = from_labels(problem, labels).centers
        centers = Centers(_free_centers(unlimited, block.clustered(labels), start, False, False))
    else:
        centers = Centers(block.points[np.unique(labels, return_index=True)[1]])
    for _ in range(MEDOID_ROUNDS * problem.medoids):
        centers = best_members(unlimited, labels, centers, run)
    return centers


def recentered(
    problem: Problem, labels: Array, centers: Centers, fixed: int, run: Run, rough: bool = False
) -> Centers:
    """For an in-memory problem: better centers that keep the radius limit. The first `fixed` stay.

    Rows whose label is -1 have no say. `rough` centers are only a step toward the best.
    """
    rows = np.flatnonzero(labels >= fixed)
    # While a rule is being repaired, a medoid may be outside its cluster, which may be empty.
    astray = (
        centers.rows is not None and (labels[centers.rows] != np.arange(problem.k))[fixed:].any()
    )
    if astray or not len(rows):
        return centers
    part, old, own = problem, centers.subset(np.arange(fixed, problem.k)), labels[rows] - fixed
    if len(rows) < problem.n:
        part = problem.restricted_to(np.arange(fixed, problem.k), rows)
    if centers.rows is not None:
        old = Centers(old.at, np.searchsorted(rows, centers.rows[fixed:]))
        moved = best_members(part, own, old, run)
        return medoids_at(problem, np.append(centers.rows[:fixed], rows[moved.rows]))
    # Sliding is slow, and gains little where clusters have many rows.
    sliding = problem.n <= SMALL_PROBLEM and not rough
    at = _free_centers(problem, part.block.clustered(own), old.at, rough, sliding)
    return Centers(np.vstack([centers.at[:fixed], at]))


def centers_of_subsets(problem: Problem, members: Array, start: Array | None) -> Array:
    """A free center for each of some subsets of a few rows, (s, n).

    With no `start` the centers are rough, and otherwise the best that can be found from there.
    """
    which, rows = np.nonzero(members)
    block, space, rough = problem.block, problem.space, start is None
    clustered = block.subset(rows).clustered(which)
    if problem.objective.bottleneck or not len(rows):
        return space.enclosing_centers(padded(problem, members), not rough)
    if start is None:
        steps = 1 if problem.objective.is_variance(space) else ROUGH_STEPS
        target = rough_centers(problem, clustered, len(members), steps)
    else:
        target = space.best_centers(clustered, start, problem.power)
    if len(beyond := np.flatnonzero(_radii(problem, clustered, target) > problem.max_radius)):
        which, rows = np.nonzero(members[beyond])
        balls = space.enclosing_centers(padded(problem, members[beyond]), not rough)
        target[beyond] = _slid(problem, block.subset(rows).clustered(which), balls, target[beyond])
    return target


def padded(problem: Problem, members: Array) -> Array:
    """The points of each subset, (s, n, d), filled up with copies of its first."""
    rows = np.where(members, np.arange(problem.n), members.argmax(axis=1)[:, None])
    return np.asarray(problem.block.points[rows])


def rough_centers(problem: Problem, clustered: Clustered, k: int, steps: int) -> Array:
    """The mean of each cluster, moved so many steps toward its best center."""
    sums, counts = weighted_sums(clustered.points, clustered.labels, None, k)
    means = np.where(counts > 0, sums / np.maximum(counts, 1), clustered.points[0])
    centers = problem.space.onto(means)
    for _ in range(steps):
        centers = problem.space.step(clustered, centers, problem.power)
    return centers


def _free_centers(
    problem: Problem, clustered: Clustered, old: Array, rough: bool, sliding: bool
) -> Array:
    """A center that cannot keep the radius limit goes to the middle of its smallest ball."""
    space = problem.space
    if problem.objective.bottleneck:
        return enclose(space, clustered, old, not rough)[0]
    target = (space.step if rough else space.best_centers)(clustered, old, problem.power)
    if problem.max_radius == math.inf:
        return target
    if sliding and (_radii(problem, clustered, target) > problem.max_radius).any():
        return _slid(problem, clustered, enclose(space, clustered, old, True)[0], target)
    if (beyond := _radii(problem, clustered, old) > problem.max_radius).any():
        old = np.where(beyond[:, None], enclose(space, clustered, old, False)[0], old)
    return _toward(problem, clustered, old, target, 8)


def _radii(problem: Problem, clustered: Clustered, centers: Array) -> Array:
    distances = problem.geometry.paired(clustered.points, centers, clustered.labels)
    return group_max(clustered.labels, distances, len(centers))


def _toward(
    problem: Problem, clustered: Clustered, inner: Array, target: Array, halvings: int
) -> Array:
    """Each center as far toward its target as keeps its members within the radius, by bisection."""
    best, shares = inner.copy(), np.ones((len(inner), 1))
    for halving in range(1, halvings + 1):
        trial = problem.space.onto(inner + np.minimum(shares, 1) * (target - inner))
        fits = _radii(problem, clustered, trial) <= problem.max_radius * (1 - MARGIN)
        best[fits] = trial[fits]
        shares += np.where(fits, 1, -1)[:, None] * 0.5**halving
    return best


def _slid(problem: Problem, clustered: Clustered, inner: Array, target: Array) -> Array:
    """The best centers within the radius of their rows, given some `inner` ones that keep it.

    It is dual ascent: each row that is beyond the radius gains weight until it no longer is.
    """
    space, labels, k, power = problem.space, clustered.labels, len(inner), problem.power
    weights = np.ones(len(labels)) if clustered.weights is None else clustered.weights
    least = 1e-9 * (weights.max() or 1)
    pulls, trial, limit = weights + least, target, problem.max_radius or 1e-300
    for _ in range(SLIDING_STEPS):
        beyond = np.minimum(space.paired(clustered.points, trial, labels) / limit - 1, 1)
        pulls = np.maximum(pulls + np.bincount(labels, pulls)[labels] * beyond, weights + least)
        trial = space.step(replace(clustered, weights=pulls), trial, power)
    found = [_toward(problem, clustered, inner, each, 16) for each in (target, trial)]
    first, second = (space.paired(clustered.points, each, labels) ** power for each in found)
    return np.where(np.bincount(labels, weights * (first - second), k)[:, None] <= 0, *found)


def is_rationed(problem: Problem) -> bool:
    return problem.geometry.most_columns < min(problem.n, CHEAP_COLUMNS)


def medoids_at(problem: Problem, rows: Array) -> Centers:
    return Centers(problem.points.at(rows), rows)


def best_members(problem: Problem, labels: Array, centers: Centers, run: Run) -> Centers:
    """For rows in memory. Small clusters try every member, large ones those near their middle.

    A cluster's present medoid stays unless another is better and keeps the radius limit.
    """
    block, geometry, k = problem.block, problem.geometry, problem.k
    middles = centers.at
    if isinstance(geometry, Continuous):
        clustered = block.clustered(labels)
        if problem.objective.bottleneck:
            middles = enclose(geometry, clustered, centers.at, False)[0]
        else:
            middles = geometry.step(clustered, middles, problem.power)
    nearness = geometry.paired(block.points, middles, labels)
    affordable = problem.n
    if is_rationed(problem):
        # The paths of one candidate in every cluster cross the graph about four times.
        affordable = geometry.most_columns // (2 * min(k, 4))
    chosen, weights = np.empty(k, np.intp), block.factors
    nearest = smallest_per_group(labels, nearness, 1)
    chosen[labels[nearest]] = nearest
    chosen = chosen if centers.rows is None else centers.rows.copy()
    for cluster, rows in enumerate(members(labels, k)):
        if k > FEW_CLUSTERS and run.out_of_time():
            break
        count = min(max(MOST_CELLS // len(rows), LEAST_CANDIDATES), max(affordable, 1), len(rows))
        # Without coordinates the middle is unknown, so look around the medoid at random.
        wide = count if isinstance(geometry, Continuous) else max(count, len(rows) // 12)
        near = rows[np.argpartition(nearness[rows], wide - 1)[:wide]]
        tried = np.sort(near if wide == count else run.rng.choice(near, count, replace=False))
        if centers.rows is not None:
            tried = np.append(centers.rows[cluster], tried)
        table = geometry.around(middles[cluster], block.points[rows], block.points[tried])
        radii, scores = table.max(axis=1), problem.objective.of_table(table, weights[rows])
        chosen[cluster] = tried[np.lexsort((scores, radii > problem.max_radius))[0]]
    return medoids_at(problem, chosen)
