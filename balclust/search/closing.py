"""Fewer clusters under a radius and an upper bound: empty small ones along augmenting paths."""

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Budget, Centers, Costs, Problem, Run
from balclust.model.budget import work_of
from balclust.model.cheapest import cheapest
from balclust.search.splitting import split_until_within
from balclust.solvers.flow import Arcs, largest_flow

# Clusters that a row may move to; and rounds in a row that close nothing, before giving up.
RIVALS, PATIENCE = 8, 40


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
