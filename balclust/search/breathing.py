"""Moving the least useful centers to where they save most (after Fritzke, "Breathing k-means").

With slack in the bounds, a crowd may have more centers or fewer. Lloyd's iteration cannot carry one
from crowd to crowd.
"""

import math
from dataclasses import replace

import numpy as np

from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.model import Budget, Centers, Costs, Problem, Run
from balclust.search.lloyd import CLOSE_BALANCE, Iterate, Stop, lloyd, step_work
from balclust.search.neighbourhoods import recluster_neighbourhoods
from balclust.search.seeding import draw

# Rows that are tried as new centers, and the spread of the noise that varies a repeated try.
PLACES, NOISE = 32, 0.3
# The bounds have to be this share of a cluster apart, and the clusters at most so many.
LEAST_ROOM, MOST_CLUSTERS = 0.08, 128
# At first one in so many centers moves. Every so-many-th turn is so many tries at neighbourhoods.
FIRST_MOVED, TURNS, TRIES = 14, 3, 48
# A try takes about the work of this many of Lloyd's steps; so many in a row may fail.
DESCENT_STEPS, PATIENCE = 4, 16
DESCENT = Stop(5e-4, 12, balance=CLOSE_BALANCE)


def has_slack(problem: Problem) -> bool:
    """Whether it pays to move centers: the bounds leave room, and a descent is cheap."""
    bounds = problem.bounds
    roomy = (bounds.upper - bounds.lower).sum() > max(LEAST_ROOM * bounds.total, problem.k)
    return bool(roomy and problem.k <= MOST_CLUSTERS and not problem.points.has_sizes)


def breathe(problem: Problem, found: Iterate, work: float, run: Run) -> Iterate:
    """By turns, move some centers and cluster neighbourhoods anew. Each try ends in a descent."""
    descents, count = int(work / (DESCENT_STEPS * step_work(problem))), problem.k // FIRST_MOVED
    budget = Budget(run, steps=descents, patience=PATIENCE * max(work / 2, 1))
    recuts = problem.objective.resembles_variance(problem.geometry) or is_spatial(problem)
    for turn in budget:
        if not turn:
            start, rival = found, math.inf
        elif recuts and turn % TURNS == 0:
            start, rival = recluster_neighbourhoods(problem, found, TRIES, run), found.cost
        else:
            start, rival = _with_centers_moved(problem, found, count, run), found.cost
        tried = lloyd(problem, start, replace(DESCENT, rival=rival), run)
        budget.record(tried.cost < rival * (1 - DESCENT.gain / 4))
        found, count = (tried, count) if tried.cost < rival else (found, max(2 * count // 3, 1))
    return found


def _with_centers_moved(problem: Problem, found: Iterate, count: int, run: Run) -> Iterate:
    """A start with `count` centers moved. Savings and losses are reckoned at the prices."""
    block, k, rng, labels = problem.block, problem.k, run.rng, found.warm.labels
    prices = found.warm.prices - problem.bounds.cheapest_sizes(found.warm.prices)[1]
    costs = Costs(problem.geometry, Centers(found.centers), problem.power)
    listed = list_candidates(problem.points, costs, Scan(prices, 2, kept=labels[None]))
    listed = listed.best(labels, prices, 1)
    own, second = listed.adjusted(prices)
    rivals, centers = listed.labels(np.ones(problem.n, np.intp)), found.centers.copy()
    sums = np.bincount(labels, second - own - prices[labels], k)
    losses = np.maximum(sums, 0) * rng.lognormal(sigma=NOISE, size=k)
    rows = draw(np.maximum(own, 0) + 1e-300, PLACES + 4 * count, rng)
    table = Costs(problem.geometry, Centers(block.points[rows]), problem.power)(block)
    least, most = int(problem.bounds.lower.mean()), int(problem.bounds.upper.mean())
    for _ in range(count):
        ranked = np.sort(table - own, axis=1)
        savings = -ranked[:, :least].sum(axis=1) - np.minimum(ranked[:, least:most], 0).sum(axis=1)
        place, moved = int(savings.argmax()), int(losses.argmin())
        centers[moved], prices[moved] = block.points[rows[place]], 0
        own = np.minimum(own, table[place])
        # Its neighbours have to take its rows, so they stay.
        losses[moved] = losses[rivals[labels == moved]] = np.inf
    return Iterate(centers, WarmStart(prices, found.warm.kept))
