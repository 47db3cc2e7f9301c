"""Sweeps over windows of neighbouring clusters, as in Taillard's POPMUSIC."""

import numpy as np

from balclust._util.arrays import Array, members, sample_rows
from balclust.model import Budget, Incumbent, Problem, Run
from balclust.search.driver import clusters_around
from balclust.search.siting.tables import SiteWindow

# A window has this many clusters, at least and at most, and offers up to this many closed sites.
LEAST_TOGETHER, MOST_TOGETHER, OFFERED = 5, 10, 250
# Rows of a window that show which sites are near it.
WINDOW_PROBES = 150
# A window takes up to this many of the rows that no open site reaches.
MOST_STRAYS = 100
# A window's search gets this much work at most.
WINDOW_WORK = 0.02


def sweep(last: Incumbent, work: float, any_cost: bool, run: Run) -> Array:
    """Other sites, from a search in each of some disjoint windows. The costliest come first."""
    problem, k, rng, budget = last.problem, last.problem.k, run.rng, Budget(run, work)
    chosen, solution, sites = last.chosen.copy(), last.solution, problem.listed_sites
    owners, strays = _owners(problem, last)
    rows, waiting = members(owners + 1, k + 1)[1:], np.ones(k, bool)
    violated = solution.sizes < problem.bounds.lower
    violated[owners[(solution.labels < 0) & (owners >= 0)]] = True
    for seed in np.lexsort((-solution.sums * rng.random(k), ~violated)).tolist():
        if budget.spent:
            break
        if not waiting[seed] or (any_cost and not violated[seed] and not len(strays)):
            continue
        near = clusters_around(last, seed, rows[seed], rng)
        clusters = np.sort(near[waiting[near]][: rng.integers(LEAST_TOGETHER, MOST_TOGETHER + 1)])
        waiting[clusters] = False
        extra = np.sort(rng.permutation(strays)[:MOST_STRAYS])
        own = np.sort(np.concatenate([extra, *(rows[cluster] for cluster in clusters)]))
        if clusters[-1] < sites.fixed or not len(own):
            continue
        offer = _offer(problem, chosen, own, extra, run)
        window = SiteWindow(last, chosen, clusters, own, offer, run)
        chosen = window.search(min(WINDOW_WORK, work * len(clusters) / k), any_cost)[0][0][1]
        if len(strays):
            opened = sites.centers.at[chosen[clusters]]
            table = problem.geometry.distances(problem.block.points[strays], opened)
            strays = strays[table.min(axis=0) > problem.max_radius]
    return chosen


def _owners(problem: Problem, last: Incumbent) -> tuple[Array, Array]:
    """The labels, with rows that are left out at their nearest center; and those near none."""
    labels = last.solution.labels.copy()
    left = np.flatnonzero(labels < 0)
    for rows in np.array_split(left, len(left) * problem.k // 10**6 + 1) if len(left) else ():
        table = problem.geometry.distances(problem.block.points[rows], last.solution.centers.at)
        labels[rows] = np.where(table.min(axis=0) <= problem.max_radius, table.argmin(axis=0), -1)
    return labels, np.flatnonzero(labels < 0)


def _offer(problem: Problem, chosen: Array, rows: Array, strays: Array, run: Run) -> Array:
    """The closed sites that come earliest in some row's order of distance."""
    sites = problem.listed_sites
    closed = np.setdiff1d(np.arange(len(sites)), chosen)
    if sites.centers.rows is not None:
        closed = closed[np.isin(sites.centers.rows[closed], rows)]
    if not len(closed):
        return closed
    probes = np.append(rows[sample_rows(len(rows), WINDOW_PROBES, run.rng)], strays)
    table = problem.geometry.distances(problem.block.points[probes], sites.centers.at[closed]).T
    depth = min(max(2 * len(sites) // problem.k, 8), len(closed))
    nearest = np.argpartition(table, depth - 1, axis=1)[:, :depth]
    distances = np.take_along_axis(table, nearest, axis=1)
    order = np.argsort(distances, axis=1, kind="stable")
    allowed = np.take_along_axis(distances, order, axis=1) <= problem.max_radius
    listed = np.take_along_axis(nearest, order, axis=1).T[allowed.T]
    return np.asarray(closed[listed[np.sort(np.unique(listed, return_index=True)[1])[:OFFERED]]])
