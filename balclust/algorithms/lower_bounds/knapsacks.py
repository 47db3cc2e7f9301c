"""The Lagrangian bound for medoids under one pair of bounds, with whole rows.

Give each row any value. A medoid gains what the rows of its best cluster are worth above their
costs, and no clustering costs less than the sum of the values less the k largest gains.
"""

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs
from balclust.geometry.base import MARGIN
from balclust.model import Problem

# Capacity is cut into this many steps. Sizes are rounded down to them, which only adds to a gain.
STEPS = 320
TABLE_CELLS = 1_000_000


def knapsack_bound(
    problem: Problem, limits: tuple[int, int], values: Array, prices: Array
) -> float:
    """For a sum in memory, in O(n^2) costs. A medoid's least size enters by its price, if below 0.

    Half of it holds for free centers where `_medoids_cost_at_most_double`.
    """
    block, geometry, n = problem.block, problem.geometry, problem.n
    if problem.bounds.narrowed or not (problem.medoids or _medoids_cost_at_most_double(problem)):
        return 0.0
    prices, demands, gains = np.minimum(prices, 0).astype(float), block.demands, []
    for anchors in np.array_split(np.arange(n), -(-n * n // TABLE_CELLS)):
        table = geometry.distances(block.points, block.points[anchors], problem.power)
        table *= 1 - MARGIN
        costs = np.where(table > problem.max_radius**problem.power, np.inf, table * block.factors)
        profits = values - costs - prices[anchors, None] * demands
        own = profits[np.arange(len(anchors)), anchors].copy()
        profits[np.arange(len(anchors)), anchors] = 0
        packed = _knapsacks(profits, demands, limits[1] - demands[anchors])
        gains.append(own + packed + prices[anchors] * limits[0])
    rounding = 1e-12 * problem.k * (np.abs(values).sum() - prices.min() * problem.bounds.total)
    bound = float(values.sum() - np.sort(np.concatenate(gains))[-problem.k :].sum() - rounding)
    return max(bound, 0.0) / (1 if problem.medoids else 2)


def _medoids_cost_at_most_double(problem: Problem) -> bool:
    """Whether every cluster has a member that serves it at up to twice a free center's cost.

    Drawn by weight, a member costs on average twice the variance, and by the triangle inequality
    at most twice a sum of distances. But it may lie beyond a radius that the free center kept.
    """
    geometry = problem.geometry
    doubles = problem.objective.is_variance(geometry) or problem.power == geometry.metric_power == 1
    return doubles and problem.max_radius == np.inf


def _knapsacks(profits: Array, demands: Array, rooms: Array) -> Array:
    """The smaller of two upper bounds: Dantzig's, which splits an item, and a dynamic program's."""
    which, items = np.nonzero((profits > 0) & (demands <= rooms[:, None]))
    ranks, each = ranks_in_runs(which), np.arange(len(rooms))
    gains, weights = np.zeros((2, len(rooms), ranks.max(initial=0) + 1))
    gains[which, ranks], weights[which, ranks] = profits[which, items], demands[items]
    order = np.argsort(-gains / np.maximum(weights, 1e-30), axis=1)
    gains, weights = (np.take_along_axis(side, order, axis=1) for side in (gains, weights))
    left = rooms[:, None] - (np.cumsum(weights, axis=1) - weights)
    shares = np.where(weights > 0, np.clip(left / np.maximum(weights, 1), 0, 1), 1)
    split = (gains * shares).sum(axis=1)
    if gains.shape[1] > STEPS // 4:
        return np.asarray(split)
    step = max(float(rooms.max()) / STEPS, 1.0)
    cells = np.floor(weights / step * (1 - (step > 1) * MARGIN)).astype(np.intp)
    best, loads = np.zeros((len(rooms), STEPS + 2)), np.arange(STEPS + 2)
    for gain, cell in zip(gains.T[:, :, None], cells.T[:, :, None], strict=True):
        taken = np.take_along_axis(best, np.maximum(loads - cell, 0), axis=1) + gain
        np.maximum(best, taken, out=best, where=loads >= cell)
    return np.asarray(np.minimum(split, best[each, (rooms / step * (1 + MARGIN)).astype(np.intp)]))
