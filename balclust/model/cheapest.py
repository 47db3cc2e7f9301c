"""Each point's few cheapest clusters at given prices: a nearest-neighbour search among centers.

In few dimensions, `pruning` rules out most centers first. In many, `screening` looks at all in
float32, and a bound on its error says where that is not enough.
"""

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.blocks import Rows
from balclust.geometry import Continuous
from balclust.geometry.base import FEW_COORDINATES
from balclust.model.costs import Costs
from balclust.model.pruning import shortlists
from balclust.model.screening import least_few, screen

# Below this many costs, pruning takes longer than it saves.
LEAST_PRUNED = 400_000


def cheapest(costs: Costs, block: Rows, prices: Array, length: int) -> tuple[Array, Array, Array]:
    """Each point's `length` best clusters by cost less price, (length, m), best first.

    Also, for each point, a lower bound on cost less price in all other clusters, and its nearest
    center. For float64 points all three are exact, but for the order within a list.
    """
    pruned = _prunes(costs, block.points.shape[1]) and len(block) * costs.k > LEAST_PRUNED
    search = _among_shortlists if pruned else _among_all
    clusters, beyond, nearest = search(costs.unpinned(), block, prices, length)
    own, rows = costs.medoids_in(block)
    clusters[:, rows], beyond[rows] = own, np.inf
    return clusters, beyond, nearest


def scan_width(costs: Costs, d: int) -> int:
    """The `width` for a pass that calls `cheapest`. Pruning gains from long blocks."""
    if not isinstance(costs.geometry, Continuous):
        return costs.k
    return 0 if _prunes(costs, d) else min(costs.k, 64)


def _among_shortlists(
    costs: Costs, block: Rows, prices: Array, length: int
) -> tuple[Array, Array, Array]:
    clusters, nearest = np.empty((length, len(block)), np.intp), np.empty(len(block), np.intp)
    beyond = np.empty(len(block))
    for rows, lists in shortlists(costs, block, prices, length):
        part = block.subset(rows)
        table, owners = lists.distances(costs, part.points, costs.power), lists.owners
        if block.points.dtype == np.float64:
            nearest[rows] = lists.near[owners, table.argmin(axis=1)]
        costs.of_table(part, table.T)
        # A row of size 0 pays no price.
        offered = np.where(lists.real, [prices.take(lists.near), 0 * lists.near], -np.inf)
        table -= np.vstack([*offered], dtype=table.dtype).take(
            owners + len(lists.near) * (part.demands == 0), axis=0
        )
        slots, values = least_few(table, length)
        clusters[:, rows], beyond[rows] = lists.near[owners, slots], values[-1]
    return clusters, beyond, nearest


def _among_all(costs: Costs, block: Rows, prices: Array, length: int) -> tuple[Array, Array, Array]:
    exact = block.points.dtype == np.float64
    narrow = block.points.shape[1] > FEW_COORDINATES and (length > 1 or not exact)
    found = screen(costs, block, prices, length, proving=exact, narrow=narrow)
    clusters, beyond = found.clusters, found.beyond
    if found.error.any():
        best = found.costs[0] - prices.take(clusters[0]) * (block.demands > 0)
        if len(unsure := np.flatnonzero(beyond <= best + found.error)):
            again = screen(costs, block.subset(unsure), prices, length, proving=False, narrow=False)
            clusters[:, unsure], beyond[unsure] = again.clusters, again.beyond
    return clusters, beyond, found.nearest


def _prunes(costs: Costs, d: int) -> bool:
    spatial = isinstance(costs.geometry, Continuous) and d <= FEW_COORDINATES
    return spatial and costs.k > FEW_CLUSTERS
