"""Covers under a radius and an upper bound: split clusters until each keeps both, and then empty
small ones along augmenting paths.
"""

import numpy as np

from balclust._util.arrays import Array, group_max, smallest_per_group
from balclust.model import Bounds, Budget, Centers, Costs, Problem, Run
from balclust.model.budget import work_of
from balclust.model.cheapest import cheapest
from balclust.search.bisection import bisect
from balclust.search.enclosing import enclose
from balclust.search.recentering import rough_centers
from balclust.solvers.flow import Arcs, largest_flow

# Clusters that a row may move to; and rounds in a row that close nothing, before giving up.
RIVALS, PATIENCE = 8, 40


def split_until_within(
    problem: Problem, labels: Array, run: Run, known: Centers | None = None
) -> tuple[Centers, Array]:
    """Centers and finer labels for an in-memory problem with one upper bound, which every row fits.

    The `known` centers of the labels' clusters are kept where they will do.
    """
    block, upper = problem.block, int(problem.bounds.upper[0])
    parents = labels
    while True:
        present, labels = np.unique(labels, return_inverse=True)
        centers, radii = smallest_balls(problem, labels, k := len(present))
        if known is not None:
            former = np.empty(k, np.intp)
            former[labels] = parents
            centers, radii = _or_known(problem, labels, (centers, radii), known, former)
        counts, sizes = np.bincount(labels), np.bincount(labels, block.demands).astype(np.int64)
        parts = 1 + ((radii > problem.max_radius * (1 - 1e-11)) | (sizes > upper)) * (counts > 1)
        if parts.max() == 1:
            return centers, labels
        # Parts of a cluster that is too large stay multiples of the bound, so that few are needed.
        most = np.where(sizes > upper, -(-sizes // (2 * upper)) * upper, sizes)
        most = np.repeat(most, parts)
        bounds = Bounds(0 * most, most, problem.bounds.total)
        groups = (np.cumsum(parts) - parts)[labels]
        labels = bisect(block, bounds, problem.points.pool, run.rng, groups)


def smallest_balls(problem: Problem, labels: Array, k: int) -> tuple[Centers, Array]:
    """About the smallest ball around each of k clusters, none of them empty, and its radius."""
    block, geometry = problem.block, problem.space
    clustered = block.clustered(labels)
    centers, radii = enclose(geometry, clustered, rough_centers(problem, clustered, k, 0), False)
    rows = smallest_per_group(labels, geometry.paired(block.points, centers, labels), 1)
    # A center on a point is exact, which a radius of 0 needs.
    on_point = problem.medoids | (radii < 1e-12)
    centers[on_point] = block.points[rows[on_point]]
    radii = group_max(labels, geometry.paired(block.points, centers, labels), k)
    return Centers(centers, rows if problem.medoids else None), radii


def _or_known(
    problem: Problem, labels: Array, balls: tuple[Centers, Array], known: Centers, former: Array
) -> tuple[Centers, Array]:
    """Each ball, or the one around the known center `former` if that is smaller and may be used."""
    (centers, radii), k = balls, len(former)
    at = known.at[former]
    theirs = group_max(labels, problem.geometry.paired(problem.block.points, at, labels), k)
    better, rows = theirs < radii, centers.rows
    if rows is not None and known.rows is not None:
        better &= labels[known.rows[former]] == np.arange(k)
        rows = np.where(better, known.rows[former], rows)
    return Centers(np.where(better[:, None], at, centers.at), rows), np.where(better, theirs, radii)


def close_clusters(
    problem: Problem, centers: Centers, labels: Array, least: int, work: float, run: Run
) -> tuple[Centers, Array]:
    """For an in-memory problem without sizes, whose labels keep the radius and the upper bound.

    Rows that leave a cluster change the smallest balls, so even a round that closes none helps.
    """
    budget = Budget(run, work, patience=PATIENCE)
    while (k := len(centers.at)) > least and not budget.spent:
        costs = Costs(problem.geometry, Centers(centers.at), 1, problem.max_radius * (1 - 2e-11))
        rivals = cheapest(costs, problem.block, np.zeros(k), min(RIVALS, k))[0]
        allowed = (costs.listed(problem.block, rivals) < np.inf) & (rivals != labels)
        labels = _drained(problem, labels, rivals, allowed, centers.rows, run)
        centers, labels = split_until_within(problem, labels, run, centers)
        budget.record(len(centers.at) < k)
        run.work += work_of(60, arcs=3 * problem.n)
    return centers, labels


def _drained(
    problem: Problem, labels: Array, rivals: Array, allowed: Array, medoids: Array | None, run: Run
) -> Array:
    """A maximum flow out of some clusters, small ones above all, into the room of the others."""
    sizes, upper = np.bincount(labels), int(problem.bounds.upper[0])
    k, (slots, rows) = len(sizes), np.nonzero(allowed)
    heads, stuck = rivals[slots, rows], np.bincount(labels, ~allowed.any(axis=0), k)
    keys = (sizes + upper * np.sqrt(stuck)) * run.rng.lognormal(sigma=0.7, size=k)
    # A cluster is drained if its key is below all of its neighbours'.
    closing = np.bincount(labels[rows], keys[heads] < keys[labels[rows]], k) == 0
    useful = ~closing[heads]
    if medoids is not None:
        useful &= (medoids[labels[rows]] != rows) | (closing & (stuck == 0))[labels[rows]]
    rows, heads = rows[useful], heads[useful]
    moving, source, sink = np.unique(rows), k + problem.n, k + problem.n + 1
    arcs = Arcs.join(
        Arcs.of(k + rows, heads, 1),
        Arcs.of(labels[moving], k + moving, 1),
        Arcs.of(source, np.arange(k), sizes * closing),
        Arcs.of(np.arange(k), sink, (upper - sizes) * ~closing),
    )
    used = largest_flow(arcs, source, sink)[1][: len(rows)] > 0
    moved = labels.copy()
    moved[rows[used]] = heads[used]
    return moved
