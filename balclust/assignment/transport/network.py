"""The minimum-cost flow among clusters that brings sizes within bounds, and its dual prices."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Bounds
from balclust.solvers.flow import Arcs, cheapest_flow, potentials

# The nodes after the k clusters: a sink for demand beyond the lower bounds, and the hub.
FIXED_NODES = 2


@dataclass(frozen=True, eq=False)
class Rebalanced:
    """Flows on the given arcs, the sizes they lead to, and new prices.

    The `stranded` demand found no way along the arcs within reach.
    """

    flows: Array
    sizes: Array
    prices: Array
    stranded: int


def rebalance(
    arcs: Arcs,
    sizes: Array,
    bounds: Bounds,
    prices: Array,
    reach: float,
    limit: int,
    box: Array | None = None,
) -> Rebalanced:
    """Move demand along `arcs`, whose costs are reduced at `prices` in units of reach / limit.

    Demand may also go anywhere through a hub, at the cost `reach`. That keeps the flow feasible,
    and keeps price changes within `reach` of each other. With a `box`, the way to the hub and back
    costs each cluster its share of the reach, and its price changes by no more.
    """
    k, clusters, unit = bounds.k, np.arange(bounds.k), reach / limit
    # Sizes with a made-up error can be negative, and then more than the total has to move.
    sink, hub, plenty = k, k + 1, max(bounds.total, int(np.abs(sizes).sum())) + 1
    # A cluster priced beyond reach of the margin stays at its bound however far beyond it is.
    margins = np.clip((prices - bounds.cheapest_sizes(prices)[1]) / unit, -2 * limit, 2 * limit)
    network = Arcs.join(
        arcs,
        Arcs.of(clusters, hub, plenty, limit if box is None else np.floor(limit * box)),
        Arcs.of(hub, clusters, plenty, 0 if box is None else np.floor(limit * box)),
        Arcs.of(clusters, sink, bounds.upper - bounds.lower, np.rint(margins)),
    )
    supplies = np.zeros(max(int(arcs.tails.max(initial=0)), hub) + 1, np.int64)
    supplies[:k] = sizes - bounds.lower
    supplies[sink] = -supplies.sum()
    flows = cheapest_flow(network, supplies)
    assert flows is not None
    duals = potentials(network, flows, len(supplies))
    moved = prices + (duals[:k] - (0 if box is None else duals[hub])) * unit
    stranded = int(flows[len(arcs) : len(arcs) + k].sum())
    return Rebalanced(flows[: len(arcs)], bounds.lower + flows[-k:], moved, stranded)
