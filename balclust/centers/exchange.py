"""Moves and swaps for k-means that count how the means shift (after Hartigan and Wong).

Lloyd's iteration holds the centers still while points move. In small clusters a point drags its
center along, so trades that it turns down can still lower the cost.
"""

import math

import numpy as np

from balclust.arrays import Array, squared_norms
from balclust.centers.lloyd import Fit, from_labels, step_work
from balclust.geometry.euclidean import Euclidean
from balclust.partition.costs import Costs
from balclust.partition.gaps import Gaps
from balclust.partition.pricing import Quote
from balclust.partition.shortlist import Scan, list_length, shortlist
from balclust.partition.trades import NOBODY, Trades
from balclust.problem import Centers, Problem
from balclust.run import Run

# Moves of each pair of clusters that may take part in a swap.
DEPTH = 4
MOST_ROUNDS = 40


def applies(problem: Problem) -> bool:
    return (
        problem.points.plain
        and problem.objective == "means"
        and type(problem.geometry) is Euclidean
    )


def exchanged(problem: Problem, labels: Array, prices: Array, run: Run) -> Fit:
    """Trade until nothing saves. `labels` must keep the bounds, and the result's do."""
    labels, k = labels.copy(), problem.k
    for round_ in range(MOST_ROUNDS + 1):
        centers = from_labels(problem, labels).centers
        costs = Costs(problem.geometry, Centers(centers), 2)
        listed = shortlist(problem.points, costs, Scan(prices, list_length(k), kept=labels[None]))
        moves = Gaps.at(listed, np.zeros(k), labels, math.inf)
        cost = float(moves.home_costs.sum(dtype=float))
        run.work += step_work(problem)
        if round_ == MOST_ROUNDS or run.out_of_time() or not _trade(problem, moves, labels, cost):
            break
    return Fit(centers, Quote(prices, labels[None], cost))


def _trade(problem: Problem, moves: Gaps, labels: Array, cost: float) -> int:
    bounds, points = problem.bounds, problem.block.points
    sizes = np.bincount(labels, minlength=problem.k)
    leaving = moves.home_costs[moves.points]
    joining = leaving + moves.gaps
    have, get = sizes[moves.tails], sizes[moves.heads]
    alone = joining * get / (get + 1) - leaving * have / np.maximum(have - 1, 1)
    trades = Trades.among(moves, alone, problem.k, DEPTH)
    out, back, single = trades.out, trades.back, trades.back == NOBODY
    allowed = (have > np.maximum(bounds.lower[moves.tails], 1)) & (get < bounds.upper[moves.heads])
    scores = np.where(allowed[out], alone[out], 0)
    out, back = out[~single], back[~single]
    apart = squared_norms(points[moves.points[out]] - points[moves.points[back]])
    scores[~single] = moves.gaps[out] + moves.gaps[back] - apart * (1 / have[out] + 1 / get[out])
    rounding = 100 * np.finfo(points.dtype).eps * cost / len(labels)
    return trades.make(moves, scores + rounding, labels)
