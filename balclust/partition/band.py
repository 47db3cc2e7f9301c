"""The best partition of a shortlist, by small flows over a band of regions.

For each pair of neighbouring clusters, the moves with the smallest gaps form the band. They enter
the flow point by point, identical points merged into regions. All other moves enter as rings, at
the least gap in the ring. That only flatters them, so a flow that uses no ring is optimal, and one
that does still yields better prices for the next round.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust.arrays import Array, distinct_rows, middle, ranks_in_runs
from balclust.bounds import Bounds
from balclust.partition.flow import Arcs, cost_limit
from balclust.partition.gaps import Gaps, Rings
from balclust.partition.network import FIXED_NODES, rebalance
from balclust.partition.regions import Dealer, Moves
from balclust.partition.shortlist import Shortlist

# The band of a first round: moves for each pair of clusters, and pairs for each cluster.
DEPTH, PAIRS = 5, 8
# A band of this many moves costs less than another round would.
CHEAP_BAND = 500
# The flow's cost unit must be below this share of a typical cost, or we look again more closely.
RESOLUTION = 1e-7
MOST_REFINEMENTS = 3
# Bands with more points than this are worth searching for identical ones.
MERGE_ABOVE = 2000


@dataclass(frozen=True, eq=False)
class Settlement:
    """Labels of the listed points, and prices. Without `feasible` only the prices are of use.

    A point with several seats may be split; its label is then where its middle seat goes.
    """

    labels: Array
    prices: Array
    feasible: bool
    dealer: Dealer

    @property
    def regions(self) -> int:
        return len(self.dealer.moves.homes)


def settle(
    listed: Shortlist, bounds: Bounds, prices: Array, labels: Array | None, stretch: float = 1.0
) -> Settlement:
    """The cheapest labels within the lists, starting from `labels` if there are some.

    Prices may move `stretch` times as far as usual before the lists count as too short.
    """
    depth, refinements, closer = 1.0, 0, math.inf
    while True:
        prices = prices - middle(prices)
        gaps = Gaps.at(listed, prices, labels if closer == math.inf else None, closer)
        if closer == math.inf:
            gaps = replace(gaps, reach=gaps.reach * stretch)
        found, final, unit = _round(listed, bounds, prices, gaps, depth)
        prices, labels = found.prices, found.labels
        if not found.feasible:
            if closer == math.inf:
                return found
            closer *= 16
        elif not final:
            depth *= 1.5
        elif refinements < MOST_REFINEMENTS and unit > RESOLUTION * _typical(gaps.home_costs):
            closer, refinements = unit * 16 * bounds.k, refinements + 1
        else:
            return found


def _typical(costs: Array) -> float:
    positive = costs[costs > 0]
    return float(middle(positive[:: len(positive) // 1000 + 1])) if len(positive) else math.inf


def _round(
    listed: Shortlist, bounds: Bounds, prices: Array, gaps: Gaps, depth: float
) -> tuple[Settlement, bool, float]:
    """One flow: its outcome, whether it used no ring, and its cost unit."""
    k, band, rings = bounds.k, np.arange(len(gaps.points)), None
    if len(band) > CHEAP_BAND * depth:
        rings = Rings.of(gaps, listed.seats, k)
        outside = ~_in_band(rings, k, depth)
        band = np.flatnonzero(~outside.take(rings.of_move))
    forks = int((np.bincount(gaps.points[band]) > 1).sum())
    limit = cost_limit(k + FIXED_NODES + forks) // 2
    unit = gaps.reach / limit
    moves, points, regions = _regions(gaps, band, listed.seats, unit, k)
    groups = moves.arcs(k + FIXED_NODES)
    ringed = sum(map(len, groups))
    if rings:
        # Rounded up, so that the band wins a tie.
        costs = np.floor(rings.floors[outside] / unit) + 1
        ring_arcs = Arcs.of(rings.tails[outside], rings.heads[outside], rings.seats[outside], costs)
        groups += (ring_arcs,)
    sizes = listed.sizes(gaps.homes)
    flow = rebalance(Arcs.join(*groups), sizes, bounds, prices, gaps.reach, limit)
    labels = gaps.homes.copy()
    dealer = Dealer(moves, flow.flows[: len(groups[0])], points, regions)
    labels[points] = dealer.deal(regions, listed.seats[points])
    final = not flow.flows[ringed:].any()
    if rings and not final:
        flows = np.zeros(len(outside), np.int64)
        flows[outside] = flow.flows[ringed:]
        rings.follow(gaps, flows, flow.prices - prices, labels)
    return Settlement(labels, flow.prices, not flow.stranded, dealer), final, unit


def _in_band(rings: Rings, k: int, depth: float) -> Array:
    """The first rings of the nearest pairs, and all rings with a move that gains."""
    nearness = rings.nearness[rings.before == 0]
    count = min(int(PAIRS * depth * k), len(nearness))
    near = rings.nearness <= np.partition(nearness, count - 1)[count - 1]
    first = rings.before < depth * max(DEPTH, CHEAP_BAND / count)
    inside: Array = (near & first) | (rings.floors <= 0)
    return inside


def _regions(
    gaps: Gaps, band: Array, seats: Array, unit: float, k: int
) -> tuple[Moves, Array, Array]:
    """The band's points, merged where alike: their moves, the points, and each one's region."""
    band = band[np.argsort(gaps.points[band], kind="stable")]
    heads, costs = gaps.heads[band], np.rint(gaps.gaps[band] / unit).astype(np.int64)
    ranks = ranks_in_runs(gaps.points[band])
    points, owners = gaps.points[band[ranks == 0]], np.cumsum(ranks == 0) - 1
    homes, seats = gaps.homes[points], seats[points]
    if len(points) <= MERGE_ABOVE:
        return Moves(owners, heads, costs, homes, seats), points, np.arange(len(points))
    signatures = np.full((len(points), int(ranks.max()) + 2), -1)
    signatures[owners, ranks], signatures[:, -1] = costs * k + heads, homes
    examples, regions = distinct_rows(signatures)
    shown = examples[regions[owners]] == owners
    sizes = np.bincount(regions, seats).astype(np.int64)
    moves = Moves(regions[owners[shown]], heads[shown], costs[shown], homes[examples], sizes)
    return moves, points, regions
