"""The Lagrangian relaxation of medoid clustering: a lower bound, and good sets to start from.

Give each point a dual u. A candidate then gains what the duals exceed the costs in its best
cluster, and no clustering costs less than sum(u) minus the k largest gains.
"""

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Run
from balclust.model.budget import work_of
from balclust.search.swaps import CostTable, MedoidSet

# Polyak's step factor: where it starts, and where the ascent ends. It halves after IDLE steps.
FIRST_STEP, LAST_STEP, IDLE = 1.5, 5e-3, 12
# The direction keeps this share of the last one, which damps zigzags.
MOMENTUM = 0.6
MOST_STARTS = 20


def relax(table: CostTable, known: MedoidSet, work: float, run: Run) -> tuple[float, list[Array]]:
    """Subgradient ascent: a bound if all points are candidates, and medoid sets, best first."""
    k, demands, begun = len(known.medoids), table.demands, run.work
    duals = table.costs[known.medoids[known.labels], np.arange(len(demands))].copy()
    prices, direction = np.zeros(len(table.own)), np.zeros(len(demands))
    lower_bound, step, idle, starts = 0.0, FIRST_STEP, 0, []
    while step > LAST_STEP and run.work - begun < work and not run.out_of_time():
        run.work += work_of(1, table.costs.size / (2 if table.free else 1))
        losses, chosen, served = _subproblem(table, duals, prices, k)
        # Less what rounding may have added, where a few duals are far larger than the rest.
        sizes = k * np.abs(duals).sum() + np.abs(prices[chosen]).sum() * table.bounds.total
        bound = float(duals.sum() + losses[chosen].sum() - 1e-14 * sizes)
        idle += 1
        if bound > lower_bound:
            lower_bound, idle = bound, 0
            starts.append(np.sort(chosen))
        if idle == IDLE:
            step, idle = step / 2, 0
        direction = 1 - served + MOMENTUM * direction
        if lower_bound >= known.cost * (1 - 1e-9) or not direction.any():
            break
        duals += step * (known.cost - bound) / (direction @ direction) * direction
    distinct = {tuple(start.tolist()): start for start in reversed(starts)}
    return lower_bound * (1 - 1e-10), list(distinct.values())[:MOST_STARTS]


def best_k(gains: Array, fixed: int, k: int) -> Array:
    """The fixed sites, and then those that gain most."""
    others = fixed + np.argsort(-gains[fixed:], kind="stable")[: k - fixed]
    return np.append(np.arange(fixed), others)


def _subproblem(
    table: CostTable, duals: Array, prices: Array, k: int
) -> tuple[Array, Array, Array]:
    """A lower bound on each candidate's loss, the k best, and how often those serve each point.

    Any price per unit of demand gives a valid bound, so only the leading candidates' are updated.
    """
    demands, fixed = table.demands, table.fixed
    bounds = table.site_bounds or table.bounds.loosest(fixed, len(prices))

    def lower_bounds(rows: Array | slice) -> tuple[Array, Array]:
        net = table.costs[rows] - duals
        if not table.free:
            net -= prices[rows, None] * demands
        np.minimum(net, 0, out=net)
        held = np.where(prices[rows] > 0, bounds.lower[rows], bounds.upper[rows])
        return net.sum(axis=1) + prices[rows] * held, net

    losses, net = lower_bounds(slice(None))
    if table.free:
        return losses, (chosen := best_k(-losses, fixed, k)), (net[chosen] < 0).sum(axis=0)
    leading = best_k(-losses, fixed, 2 * k + 8)
    rates = (table.costs[leading] - duals) / np.maximum(demands, 1e-9)
    order = np.argsort(rates, axis=1)
    filled = np.cumsum(demands[order], axis=1)
    wanted = np.clip((rates < 0) @ demands, bounds.lower[leading], bounds.upper[leading])
    last = np.minimum((filled < wanted[:, None]).sum(axis=1), len(demands) - 1)
    marginal = rates[np.arange(len(leading)), order[np.arange(len(leading)), last]]
    prices[leading] = np.where(wanted == (rates < 0) @ demands, 0, marginal)
    losses[leading] = lower_bounds(leading)[0]
    chosen = best_k(-losses, fixed, k)
    net = table.costs[chosen] - duals - prices[chosen, None] * demands
    tied = np.abs(net) <= 1e-12 * duals.max()
    return losses, chosen, (net < 0).sum(axis=0) + 0.5 * tied.sum(axis=0)
