"""The best sites for given labels: one for each cluster, and none twice."""

import numpy as np

from balclust._util.arrays import Array, members
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.rescaling import solve_complete
from balclust.blocks import Rows, joined
from balclust.constraints import Capacity
from balclust.model import Bounds, Problem, Sites


def best_sites(problem: Problem, sites: Sites, labels: Array) -> Array:
    """For an in-memory problem, in O(n m). A site that breaks a limit is only a last resort."""
    k, fixed, block = problem.k, sites.fixed, problem.block
    length, lists = min(k, len(sites)) - fixed, []
    for cluster, rows in enumerate(members(labels + 1, k + 1)[1 + fixed :], fixed):
        costs, violations = _costs(problem, sites, block.subset(rows))
        for rule in problem.rules:
            if isinstance(rule, Capacity) and rule.column and rule.column in sites.by_name:
                violations += sites.by_name[rule.column].excess(rule.demands[rows].sum()) != 0
        if sites.centers.rows is not None:
            violations += len(rows) * (labels[sites.centers.rows] != cluster)
        best = fixed + np.lexsort((costs[fixed:], violations[fixed:]))[:length]
        lists.append((best, costs[best], violations[best]))
    if not lists:
        return np.arange(k)
    heads, costs, violations = (np.stack(part, axis=1) for part in zip(*lists, strict=True))
    chosen = heads[0]
    if len(np.unique(chosen)) < len(chosen):
        used, places = np.unique(heads, return_inverse=True)
        costs = costs / (costs.max() or 1)
        costs = costs**16 if problem.objective.bottleneck else costs
        each, nobody = np.arange(length), np.zeros(len(used), np.int64)
        costs += length * (violations > 0)
        listed = ArcLists(each, places.reshape(heads.shape), costs, np.ones_like(each), nobody)
        once = Bounds(nobody, nobody + 1, length)
        chosen = used[solve_complete(listed, once, 0.0 * nobody, None).labels]
    return np.append(np.arange(fixed), chosen)


def _costs(problem: Problem, sites: Sites, block: Rows) -> tuple[Array, Array]:
    """For each site, what it costs to serve these rows, and how many limits that breaks."""
    costs, violations = np.zeros(len(sites)), np.zeros(len(sites), np.int64)

    def of_part(part: Rows) -> tuple[Array, ...]:
        table = problem.geometry.distances(part.points, sites.centers.at)
        own = problem.objective.of_table(table, part.factors)
        return own[:, None], (table > problem.max_radius).sum(axis=1, keepdims=True)

    if len(block):
        parts, barred = problem.on(block).points.run(of_part, joined, len(sites))
        costs = problem.objective.of_clusters(parts.sum(axis=1), parts.max(axis=1))
        violations = barred.sum(axis=1)
    if sites.bounds:
        violations = 2 * violations + (sites.bounds.excess(block.demands.sum()) != 0)
    return costs, violations
