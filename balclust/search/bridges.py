"""A search for better bridges: the few costly clusters that span empty space between crowds.

A crowd seldom fills a whole number of clusters, and its remainder shares one with another crowd's.
With many clusters those can hold most of the cost, and Lloyd's iteration never changes which
crowds they join. So we cluster a few costly neighbours anew, and leave the cheap ones alone.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.pricing import WarmStart
from balclust.model import Problem, Run
from balclust.search.iterated import recluster
from balclust.search.lloyd import Iterate, Stop, assign_exactly, in_least_precision, lloyd
from balclust.search.params import CLOSE_BALANCE, Plan
from balclust.search.seeding import draw

# How many clusters are clustered anew together, at least and at most.
LEAST_TOGETHER, MOST_TOGETHER = 3, 20
# The search pays where the costliest tenth of the clusters holds this share of the cost.
CONCENTRATED = 0.3
# It needs this many points in each cluster to see the remainders.
LEAST_MEMBERS = 60
# The work of a round for each cluster, with its least and most; and rounds for a unit of a plan's.
ROUND_WORK, LEAST_ROUND, MOST_ROUND, ROUNDS = 0.002, 0.2, 2.0, 2
# A new clustering of the neighbours must save this share of their cost.
LEAST_SAVING = 0.005
NEIGHBOURS_STOP = Stop(5e-3, 15, patience=1)
ROUND_STOP = Stop(3e-3, 5, patience=1, balance=CLOSE_BALANCE)


def improve_bridges(problem: Problem, fit: Iterate, plan: Plan, run: Run) -> Iterate:
    """Rounds of changes to labelled centers, with Lloyd's iteration to spread their effect."""
    k, rounds, idle = problem.k, int(ROUNDS * plan.work), 0
    if not rounds or k <= MOST_TOGETHER or problem.bounds.free:
        return fit
    problem = in_least_precision(problem, fit)
    costs = np.sort(_cluster_costs(problem, fit))
    if not costs[-(k // 10) :].sum() > CONCENTRATED * costs.sum():
        return fit
    work = float(np.clip(ROUND_WORK * k, LEAST_ROUND, MOST_ROUND))
    for _ in range(rounds):
        if idle >= max(rounds // 4, 2) or run.out_of_time():
            break
        changed, idle = _round(problem, fit, work, run), idle + 1
        if changed and (changed := lloyd(problem, changed, ROUND_STOP, run)).cost < fit.cost:
            fit, idle = changed, 0
    return fit


def _cluster_costs(problem: Problem, fit: Iterate) -> Array:
    block, labels = problem.block, fit.warm.labels
    costs = problem.geometry.paired(block.points, fit.centers, labels) ** problem.power
    return np.bincount(labels, costs if block.weights is None else costs * block.weights, problem.k)


def _round(problem: Problem, fit: Iterate, work: float, run: Run) -> Iterate | None:
    """The iterate with every saving found in that much work, or None if there was none."""
    labels, centers = fit.warm.labels.copy(), fit.centers.copy()
    costs, until, changed = _cluster_costs(problem, fit), run.work + work, False
    while run.work < until and not run.out_of_time():
        run.work += 1e-4 + 5e-9 * problem.n
        clusters = _costly_neighbours(problem, centers, costs, run.rng)
        rival = (1 - LEAST_SAVING) * costs[clusters].sum()
        stop = replace(NEIGHBOURS_STOP, rival=rival)
        if not (anew := recluster(problem, labels, clusters, stop, run)):
            continue
        rows, part, found = anew
        if found.cost >= rival:
            continue
        # A broken bound must not pass for a saving.
        exact = assign_exactly(part, found, run)
        if exact.total < rival:
            labels[rows], centers[clusters] = clusters[exact.labels], found.centers
            costs[clusters], changed = exact.sums, True
    return Iterate(centers, WarmStart(fit.warm.prices, labels[None])) if changed else None


def _costly_neighbours(
    problem: Problem, centers: Array, costs: Array, rng: np.random.Generator
) -> Array:
    """A costly cluster, and those that are near it for their cost, with some luck."""
    relative = np.maximum(costs / (costs.max() or 1), 1e-30)
    first = draw(relative**1.5, 1, rng)
    apart = problem.geometry.distances(centers[first], centers)[:, 0]
    luck = rng.lognormal(sigma=0.5, size=problem.k)
    count = round(np.exp(rng.uniform(np.log(LEAST_TOGETHER), np.log(MOST_TOGETHER))))
    return np.argsort(apart * luck / relative ** (1.5 / problem.power))[:count]
