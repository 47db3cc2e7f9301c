"""Approximate duals and labels for the transportation problem, from flows over rings alone.

Such a flow has k nodes however many points there are. Like a Newton step, it carries a price
change across any number of neighbours at once, and it minds neither ties nor empty space.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, middle
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.moves import Moves, Rings
from balclust.assignment.transport.network import FIXED_NODES, Rebalanced, rebalance
from balclust.model import Bounds
from balclust.model.budget import work_of
from balclust.solvers.flow import Arcs, cost_limit

# Rings are coarse, so their costs need few bits, and the solver's time grows with the bits.
COST_LIMIT = 2**32
MOST_ROUNDS = 8
# Rounding to whole rows leaves a misfit, and the next flow moves about this many times as much.
ROUNDED = 1.5
# Among more moves than this, a round first tries the nearest: this many for each point.
MANY_MOVES, NEAR_MOVES = 20_000, 1.0


@dataclass(frozen=True, eq=False)
class Estimate:
    """Labels of the listed points, whose sizes are near the bounds, and about what the best cost.

    `moved` is the share of all demand that the last flow moved, and `stranded` the share that
    found no way along the lists.
    """

    labels: Array
    prices: Array
    cost: float
    moved: float
    stranded: float
    #: The share of all demand by which whole rows miss the sizes that the flow reached.
    misfit: float
    work: float


def estimate(
    listed: ArcLists, bounds: Bounds, prices: Array, labels: Array | None, enough: float
) -> Estimate:
    """Rounds of one flow each, from `labels`, until one moves at most the share `enough`.

    Rings count a point once for each of its moves, so a round that moves many is inexact.
    """
    found = _round(listed, bounds, prices, labels)
    for _ in range(MOST_ROUNDS):
        if found.moved <= enough + ROUNDED * found.misfit or found.stranded:
            break
        before, found = found, _round(listed, bounds, found.prices, found.labels)
        found = replace(found, work=found.work + before.work)
        if found.moved > 0.9 * before.moved:
            break
    return found


def ring_flow(
    moves: Moves, rings: Rings, sizes: Array, bounds: Bounds, prices: Array
) -> Rebalanced:
    """The flow that brings `sizes` within bounds, with each ring at its mean reduced cost."""
    limit = min(COST_LIMIT, cost_limit(bounds.k + FIXED_NODES) // 2)
    # One unit more for each move, so that ties do not send points on needless tours.
    costs = np.rint(rings.means * (limit / moves.reach)) + 1
    arcs = Arcs.of(rings.tails, rings.heads, rings.demands, costs)
    return rebalance(arcs, sizes, bounds, prices, moves.reach, limit)


def _round(listed: ArcLists, bounds: Bounds, prices: Array, current: Array | None) -> Estimate:
    """A flow over the nearest moves if those are enough, which they are once prices are close."""
    if listed.clusters is None and listed.costs.size > MANY_MOVES:
        near = Moves.at(listed, prices, current, _near_reach(listed, prices))
        if -near.reduced.min(initial=0) < near.reach:
            found = _flowed(listed, bounds, prices, near)
            if not found.stranded:
                return found
    return _flowed(listed, bounds, prices, Moves.at(listed, prices, current, math.inf))


def _near_reach(listed: ArcLists, prices: Array) -> float:
    """The reduced cost below which a point has `NEAR_MOVES` moves, judged from a few hundred."""
    table = listed.costs[:, :: len(listed.rows) // 300 + 1] - prices[:, None]
    reduced, count = (table - table.min(axis=0)).ravel(), int((1 + NEAR_MOVES) * table.shape[1])
    return float(np.partition(reduced, count)[count]) if count < len(reduced) else math.inf


def _flowed(listed: ArcLists, bounds: Bounds, prices: Array, moves: Moves) -> Estimate:
    rings = Rings.of(moves, listed.demands, bounds.k)
    sizes = listed.sizes(moves.current)
    flow = ring_flow(moves, rings, sizes, bounds, prices)
    labels = moves.current.copy()
    rings.follow(moves, flow.flows, flow.prices - prices, labels)
    if len(idle := np.flatnonzero(listed.demands == 0)):
        # No flow moves a row of size 0. It pays no price, and takes its nearest center.
        labels[idle] = listed.cheapest(0 * prices)[idle]
    # What the labels cost, and what their remaining misfit would cost at the prices.
    cost = float(listed.own_costs(labels).astype(float) @ np.maximum(listed.demands, 1))
    lacking = flow.sizes - listed.sizes(labels)
    cost += float(flow.prices @ lacking) + flow.stranded * moves.reach
    # A sample may hold only rows of size 0.
    total = max(bounds.total, 1)
    misfit = float(np.abs(lacking).sum()) / total * (listed.demands.max(initial=0) > 1)
    moved, stranded = int(flow.flows.sum()) / total, flow.stranded / total
    work = work_of(5, 12 * len(moves.reduced) + 3 * listed.costs.size, arcs=len(rings.demands))
    return Estimate(labels, flow.prices - middle(flow.prices), cost, moved, stranded, misfit, work)
