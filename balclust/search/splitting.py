"""A quick cover: split clusters in two until each keeps the radius and the upper bound."""

import numpy as np

from balclust._util.arrays import Array, group_max, smallest_per_group
from balclust.model import Bounds, Centers, Problem, Run
from balclust.search.bisection import bisect
from balclust.search.enclosing import enclose
from balclust.search.recentering import rough_centers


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
