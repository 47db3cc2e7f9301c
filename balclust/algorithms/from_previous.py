"""A search that starts from earlier labels, and leaves each cluster its number."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.algorithms.under_rules import Start, search_from
from balclust.model import Centers, Incumbent, Problem, Run
from balclust.search.best_sites import best_sites
from balclust.search.constrained_lloyd import has_free_centers, stepped
from balclust.search.params import Plan
from balclust.search.recentering import centers_for, medoids_at
from balclust.search.seeding import draw, greedy_trials

# Before a pass over all rows, rough centers come from so many, and so many for each cluster.
SEEN_ROWS, SEEN_PER_CLUSTER = 5000, 10


def fit_from_previous(problem: Problem, plan: Plan, run: Run) -> Incumbent:
    assert problem.previous is not None
    k, chosen = problem.k, np.arange(problem.k)
    labels = np.where(problem.previous < k, problem.previous, -1)
    if (sites := problem.sites) and problem.fixed == k:
        centers = sites.centers.subset(chosen)
    elif sites and sites.complete:
        chosen = best_sites(problem.in_memory(), sites, labels)
        centers = sites.centers.subset(chosen)
    else:
        centers = _first_centers(problem, labels, run)
    return search_from(problem, Start(centers, chosen), plan, run)


def _first_centers(problem: Problem, labels: Array, run: Run) -> Centers:
    """The middle of each earlier cluster. A new one starts at a row that k-means++ draws."""
    k, free, rows = problem.k, has_free_centers(problem), np.arange(problem.n)
    if free or problem.points.most_rows() < problem.n:
        rows = sample_rows(problem.n, max(SEEN_ROWS, SEEN_PER_CLUSTER * k), run.rng)
        rows = np.union1d(rows, np.unique(labels, return_index=True)[1])
    seen = problem.on(problem.points.take(rows))
    known = np.flatnonzero(labels[rows] >= 0)
    clusters, own = np.unique(labels[rows[known]], return_inverse=True)
    at, missing = seen.block.points[np.zeros(k, np.intp)], np.ones(k, bool)
    if len(known):
        at[clusters] = centers_for(seen.restricted_to(clusters, known), own, run).at
    if problem.sites:
        at[: problem.fixed] = problem.sites.centers.at
    missing[clusters] = missing[: problem.fixed] = False
    if free and len(rows) < problem.n:
        at[problem.fixed :] = stepped(problem, at, labels)[problem.fixed :]
    at = _with_new_centers(seen, at, missing, run.rng)
    if not problem.medoids:
        return Centers(at)
    fixed = (
        medoids_at(problem, np.zeros(1, np.intp))
        if problem.sites is None
        else problem.sites.centers
    )
    assert fixed.rows is not None
    return replace(
        fixed, at=at, rows=np.append(fixed.rows[: problem.fixed], np.full(k - problem.fixed, -1))
    )


def _with_new_centers(seen: Problem, at: Array, missing: Array, rng: np.random.Generator) -> Array:
    points, weights, geometry = seen.block.points, seen.block.factors, seen.geometry
    if missing.all():
        missing[0] = False
    if missing.any():
        nearest = geometry.distances(points, at[~missing], 2).min(axis=0)
        for cluster in np.flatnonzero(missing).tolist():
            tried = draw(weights * nearest, 2 * greedy_trials(seen.k), rng)
            table = np.minimum(geometry.distances(points, points[tried], 2), nearest)
            best = int((table @ weights).argmin())
            at[cluster], nearest = points[tried[best]], table[best]
    return at
