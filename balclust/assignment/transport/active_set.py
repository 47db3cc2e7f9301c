"""The transportation problem on candidate arcs, by small flows over an active set of moves.

For each pair of neighbouring clusters, the moves of least reduced cost are active. They enter the
flow point by point, with identical points merged into regions. All other moves enter as rings, at
the least reduced cost in the ring. That is a relaxation, so a flow that uses no ring is optimal,
and one that does still yields better prices for the next round.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, distinct_rows, middle, ranks_in_runs
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.moves import Moves, Rings
from balclust.assignment.transport.network import FIXED_NODES, rebalance
from balclust.assignment.transport.regions import Dealer, RegionArcs
from balclust.model import Bounds
from balclust.solvers.flow import Arcs, cost_limit

# Moves of each pair of clusters that are active in a first round.
DEPTH = 5
# An active set of this many moves costs less than another round would.
CHEAP_SET = 500
# The flow's cost unit must be below this share of a typical cost, or we look again more closely.
RESOLUTION = 1e-7
MOST_REFINEMENTS = 3
# Active sets with more points than this are worth searching for identical ones.
MERGE_ABOVE = 2000


@dataclass(frozen=True, eq=False)
class ListedLabels:
    """Labels of the listed points, and prices. Without `feasible` only the prices are of use.

    A point whose demand is above 1 may be split; its label is then where its middle unit goes.
    """

    labels: Array
    prices: Array
    feasible: bool
    dealer: Dealer | None = None
    #: After box steps, how far each price may change in the next one.
    box: Array | None = None

    @property
    def regions(self) -> int:
        return len(self.dealer.moves.current) if self.dealer else 0


def solve_listed(
    listed: ArcLists, bounds: Bounds, prices: Array, labels: Array | None, reach_factor: float = 1.0
) -> ListedLabels:
    """The cheapest labels within the lists, starting from `labels` if there are some.

    Prices may move `reach_factor` times as far as usual before the lists count as too short.
    """
    # `closer` is the shorter reach of a refinement, which makes the flow's cost unit finer.
    depth, refinements, closer = 1.0, 0, math.inf
    while True:
        prices = prices - middle(prices)
        moves = Moves.at(listed, prices, labels if closer == math.inf else None, closer)
        if closer == math.inf:
            moves = replace(moves, reach=moves.reach * reach_factor)
        found, final, unit = solve_moves(listed, bounds, prices, moves, depth)
        prices, labels = found.prices, found.labels
        if not found.feasible:
            if closer == math.inf:
                return found
            closer *= 16
        elif not final:
            depth *= 1.5
        elif refinements < MOST_REFINEMENTS and unit > RESOLUTION * _typical(moves.current_costs):
            closer, refinements = unit * 16 * bounds.k, refinements + 1
        else:
            return found


def _typical(costs: Array) -> float:
    positive = costs[costs > 0]
    return float(middle(positive[:: len(positive) // 1000 + 1])) if len(positive) else math.inf


def solve_moves(
    listed: ArcLists, bounds: Bounds, prices: Array, moves: Moves, depth: float
) -> tuple[ListedLabels, bool, float]:
    """One flow: its outcome, whether it used no ring, and its cost unit."""
    k, active, rings = bounds.k, np.arange(len(moves.points)), None
    if len(active) > CHEAP_SET * depth:
        rings = Rings.of(moves, listed.demands, k)
        # The first rings of each pair are active, and so is every ring with a move that gains.
        wanted = depth * max(DEPTH, CHEAP_SET / np.count_nonzero(rings.before == 0))
        outside = (rings.before >= wanted) & (rings.least_costs > 0)
        active = np.flatnonzero(~outside.take(rings.of_move))
    forks = int((np.bincount(moves.points[active]) > 1).sum())
    limit = cost_limit(k + FIXED_NODES + forks) // 2
    unit = moves.reach / limit
    arcs, points, regions = _regions(moves, active, listed.demands, unit, k)
    groups = arcs.arcs(k + FIXED_NODES)
    ringed = sum(map(len, groups))
    if rings:
        # Rounded up, so that an active move wins a tie.
        costs = np.floor(rings.least_costs[outside] / unit) + 1
        ends = rings.tails[outside], rings.heads[outside]
        groups += (Arcs.of(*ends, rings.demands[outside], costs),)
    sizes = listed.sizes(moves.current)
    flow = rebalance(Arcs.join(*groups), sizes, bounds, prices, moves.reach, limit, moves.box)
    labels = moves.current.copy()
    dealer = Dealer(arcs, flow.flows[: len(groups[0])], points, regions)
    labels[points] = dealer.deal(regions, listed.demands[points])
    final = not flow.flows[ringed:].any()
    if rings and not final:
        flows = np.zeros(len(outside), np.int64)
        flows[outside] = flow.flows[ringed:]
        rings.follow(moves, flows, flow.prices - prices, labels)
    return ListedLabels(labels, flow.prices, not flow.stranded, dealer), final, unit


def _regions(
    moves: Moves, active: Array, demands: Array, unit: float, k: int
) -> tuple[RegionArcs, Array, Array]:
    """The active points, merged where alike: their moves, the points, and each one's region."""
    active = active[np.argsort(moves.points[active], kind="stable")]
    heads, costs = (
        moves.heads[active],
        np.rint(moves.reduced[active].astype(float) / unit).astype(np.int64),
    )
    ranks = ranks_in_runs(moves.points[active])
    points, owners = moves.points[active[ranks == 0]], np.cumsum(ranks == 0) - 1
    current, demands = moves.current[points], demands[points]
    if len(points) <= MERGE_ABOVE:
        return RegionArcs(owners, heads, costs, current, demands), points, np.arange(len(points))
    signatures = np.full((len(points), int(ranks.max()) + 2), -1)
    signatures[owners, ranks], signatures[:, -1] = costs * k + heads, current
    examples, regions = distinct_rows(signatures)
    shown = examples[regions[owners]] == owners
    sizes = np.bincount(regions, demands).astype(np.int64)
    arcs = RegionArcs(regions[owners[shown]], heads[shown], costs[shown], current[examples], sizes)
    return arcs, points, regions
