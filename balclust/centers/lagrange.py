"""The Lagrangian relaxation of medoid clustering: a lower bound, and good sets to start from.

Give each point a value u. A candidate then gains what its best cluster's points are worth above
their costs, and no clustering costs less than sum(u) minus the k largest gains.
"""

from dataclasses import dataclass

import numpy as np

from balclust.arrays import Array
from balclust.centers.swaps import Choice, Table
from balclust.run import Run

# Polyak's step factor: where it starts, and where the ascent ends. It halves after IDLE steps.
FIRST_STEP, LAST_STEP, IDLE = 1.5, 5e-3, 12
# The direction keeps this share of the last one, which damps zigzags.
MOMENTUM = 0.6
MOST_STARTS = 20


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`floor` holds if the table has every point as a candidate. `starts` are best first."""

    floor: float
    starts: list[Array]


def relax(table: Table, known: Choice, work: float, run: Run) -> Relaxation:
    """Subgradient ascent, aimed at the cost of a known choice."""
    k, seats, begun = len(known.medoids), table.seats, run.work
    values = table.costs[known.medoids[known.labels], np.arange(len(seats))].copy()
    prices, direction = np.zeros(len(table.own)), np.zeros(len(seats))
    floor, step, idle, starts = 0.0, FIRST_STEP, 0, []
    while step > LAST_STEP and run.work - begun < work and not run.out_of_time():
        run.work += 1e-4 + 2e-9 * table.costs.size * (1 if table.bounds.free else 2)
        losses, chosen, served = _subproblem(table, values, prices, k)
        bound = float(values.sum() + losses[chosen].sum())
        idle += 1
        if bound > floor:
            floor, idle = bound, 0
            starts.append(np.sort(chosen))
        if idle == IDLE:
            step, idle = step / 2, 0
        direction = 1 - served + MOMENTUM * direction
        if floor >= known.cost * (1 - 1e-9) or not direction.any():
            break
        values += step * (known.cost - bound) / (direction @ direction) * direction
    distinct = {tuple(start.tolist()): start for start in reversed(starts)}
    return Relaxation(floor * (1 - 1e-10), list(distinct.values())[:MOST_STARTS])


def _subproblem(table: Table, values: Array, prices: Array, k: int) -> tuple[Array, Array, Array]:
    """A floor on each candidate's loss, the k best, and how often those serve each point.

    Any price per seat gives a valid floor, so only the leading candidates' are brought up to date.
    """
    seats, bounds = table.seats, table.bounds
    lower, upper = int(bounds.lower.min()), int(bounds.upper.max())

    def floors(rows: Array | slice) -> tuple[Array, Array]:
        net = table.costs[rows] - values
        if not bounds.free:
            net -= prices[rows, None] * seats
        np.minimum(net, 0, out=net)
        return net.sum(axis=1) + prices[rows] * np.where(prices[rows] > 0, lower, upper), net

    losses, net = floors(slice(None))
    if bounds.free:
        chosen = np.argpartition(losses, k - 1)[:k]
        return losses, chosen, (net[chosen] < 0).sum(axis=0)
    leading = np.argsort(losses)[: 2 * k + 8]
    rates = (table.costs[leading] - values) / np.maximum(seats, 1e-9)
    order = np.argsort(rates, axis=1)
    filled = np.cumsum(seats[order], axis=1)
    wanted = np.clip((rates < 0) @ seats, lower, upper)
    last = np.minimum((filled < wanted[:, None]).sum(axis=1), len(seats) - 1)
    marginal = rates[np.arange(len(leading)), order[np.arange(len(leading)), last]]
    prices[leading] = np.where(wanted == (rates < 0) @ seats, 0, marginal)
    losses[leading] = floors(leading)[0]
    chosen = np.argpartition(losses, k - 1)[:k]
    net = table.costs[chosen] - values - prices[chosen, None] * seats
    tied = np.abs(net) <= 1e-12 * values.max()
    return losses, chosen, (net < 0).sum(axis=0) + 0.5 * tied.sum(axis=0)
