"""Moves and swaps for k-means that count how the means shift (after Hartigan and Wong).

Lloyd's iteration holds the centers still while points move. In small clusters a point drags its
center along, so swaps that it turns down can still lower the cost. That matters most in many
dimensions, where the next center is hardly farther than a point's own.
"""

import math

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, squared_norms
from balclust.assignment.generalized.exchanges import exchanged, promising
from balclust.assignment.transport.candidates import Scan, list_candidates, list_length
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.moves import Moves
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import NOBODY
from balclust.model import Centers, Costs, Problem, Run
from balclust.search.lloyd import Iterate, from_labels, step_work

# Moves of each pair of clusters that may take part in a swap.
DEPTH = 4
MOST_ROUNDS = 40


def hartigan_descent(problem: Problem, fit: Iterate, run: Run) -> Iterate:
    """From the best labels for an iterate's centers on, move and swap until nothing saves."""
    k, costs = problem.k, Costs(problem.geometry, Centers(fit.centers), 2)
    exact = solve_transport(problem, costs, fit.warm, run)
    labels, prices = exact.labels.copy(), exact.labelling.prices
    run.work += 3 * step_work(problem)
    for left in reversed(range(MOST_ROUNDS + 1)):
        centers = from_labels(problem, labels).centers
        costs = Costs(problem.geometry, Centers(centers), 2)
        scan = Scan(prices, list_length(k), kept=labels[None])
        listed = list_candidates(problem.points, costs, scan)
        moves = Moves.at(listed, np.zeros(k), labels, math.inf)
        cost = float(moves.current_costs.sum(dtype=float))
        run.work += step_work(problem)
        if not left or run.out_of_time() or not _exchange(problem, moves, labels, cost):
            break
    return Iterate(centers, WarmStart(prices, labels[None], cost))


def _exchange(problem: Problem, moves: Moves, labels: Array, cost: float) -> int:
    bounds, points = problem.bounds, problem.block.points
    sizes = np.bincount(labels, minlength=problem.k)
    leaving = moves.current_costs[moves.points]
    joining = leaving + moves.reduced
    have, get = sizes[moves.tails], sizes[moves.heads]
    alone = joining * get / (get + 1) - leaving * have / np.maximum(have - 1, 1)
    exchanges, (out, back) = promising(moves, alone, problem.k, DEPTH)
    single = back == NOBODY
    allowed = (have > np.maximum(bounds.lower[moves.tails], 1)) & (get < bounds.upper[moves.heads])
    scores = np.where(allowed[out], alone[out], 0)
    out, back = out[~single], back[~single]
    apart = squared_norms(points[moves.points[out]] - points[moves.points[back]])
    pull = apart * (1 / have[out] + 1 / get[out])
    scores[~single] = moves.reduced[out] + moves.reduced[back] - pull
    rounding = 100 * np.finfo(points.dtype).eps * cost / len(labels)
    good = np.flatnonzero(scores < -rounding)
    good = good[np.argsort(scores[good], kind="stable")]
    made = good[disjoint_pairs(exchanges.clusters[:, good], problem.k)]
    labels[:] = exchanged(labels, exchanges, made)
    return len(made)
