"""A search for better bridges: the few dear clusters that span empty space between crowds.

A crowd seldom fills a whole number of clusters, and its remainder shares one with another crowd's.
With many clusters those can hold most of the cost, and Lloyd's iteration never changes which
crowds they join. So we cluster a few dear neighbours anew, and leave the cheap ones between alone.
"""

from dataclasses import replace

import numpy as np

from balclust.arrays import Array
from balclust.centers.effort import Plan
from balclust.centers.lloyd import CLOSELY_SETTLED, Fit, Stop, exactly_assigned, lloyd, narrowed
from balclust.centers.search import clustered_anew
from balclust.centers.seeding import draw
from balclust.partition.pricing import Quote
from balclust.problem import Problem
from balclust.run import Run

# How many clusters are clustered anew together, at least and at most.
LEAST_TOGETHER, MOST_TOGETHER = 3, 20
# The search pays where the dearest tenth of the clusters holds this share of the cost.
CONCENTRATED = 0.3
# It needs this many points in each cluster to see the remainders.
LEAST_MEMBERS = 60
# The work of a round for each cluster, with its least and most; and rounds for a unit of a plan's.
ROUND_WORK, LEAST_ROUND, MOST_ROUND, ROUNDS = 0.002, 0.2, 2.0, 2
# A new clustering of the neighbours must save this share of their cost.
LEAST_SAVING = 0.005
NEIGHBOURS_STOP = Stop(5e-3, 15, patience=1)
ROUND_STOP = Stop(3e-3, 5, patience=1, settled=CLOSELY_SETTLED)


def rebridged(problem: Problem, fit: Fit, plan: Plan, run: Run) -> Fit:
    """Rounds of changes to a labelled fit, with Lloyd's iteration to spread their effect."""
    k, rounds, idle = problem.k, int(ROUNDS * plan.work), 0
    if not rounds or k <= MOST_TOGETHER or problem.bounds.free:
        return fit
    problem = narrowed(problem, fit)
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


def _cluster_costs(problem: Problem, fit: Fit) -> Array:
    block, labels = problem.block, fit.quote.labels
    costs = problem.geometry.paired(block.points, fit.centers, labels) ** problem.power
    return np.bincount(labels, costs if block.weights is None else costs * block.weights, problem.k)


def _round(problem: Problem, fit: Fit, work: float, run: Run) -> Fit | None:
    """The fit with every saving found in that much work, or None if there was none."""
    labels, centers = fit.quote.labels.copy(), fit.centers.copy()
    costs, until, changed = _cluster_costs(problem, fit), run.work + work, False
    while run.work < until and not run.out_of_time():
        run.work += 1e-4 + 5e-9 * problem.n
        clusters = _dear_neighbours(problem, centers, costs, run.rng)
        rival = (1 - LEAST_SAVING) * costs[clusters].sum()
        stop = replace(NEIGHBOURS_STOP, rival=rival)
        if not (anew := clustered_anew(problem, labels, clusters, stop, run)):
            continue
        rows, part, found = anew
        if found.cost >= rival:
            continue
        # A broken bound must not pass for a saving.
        exact = exactly_assigned(part, found, run)
        if exact.total < rival:
            labels[rows], centers[clusters] = clusters[exact.labels], found.centers
            costs[clusters], changed = exact.sums, True
    return Fit(centers, Quote(fit.quote.prices, labels[None])) if changed else None


def _dear_neighbours(
    problem: Problem, centers: Array, costs: Array, rng: np.random.Generator
) -> Array:
    """A dear cluster, and those that are near it for their cost, with some luck."""
    dearness = np.maximum(costs / (costs.max() or 1), 1e-30)
    first = draw(dearness**1.5, 1, rng)
    apart = problem.geometry.distances(centers[first], centers)[:, 0]
    luck = rng.lognormal(sigma=0.5, size=problem.k)
    count = round(np.exp(rng.uniform(np.log(LEAST_TOGETHER), np.log(MOST_TOGETHER))))
    return np.argsort(apart * luck / dearness ** (1.5 / problem.power))[:count]
