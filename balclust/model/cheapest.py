"""Each point's few cheapest clusters at given prices: a nearest-neighbour search among centers.

In few dimensions, `pruning` rules out most centers first. In many, float32 screens all centers,
and a bound on its error says where that is not enough.
"""

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.blocks import Rows
from balclust.geometry import Continuous
from balclust.geometry.base import FEW_COORDINATES
from balclust.model.costs import Costs
from balclust.model.pruning import Shortlists, shortlists

# Costs in one table. Pruning costs more than it saves below the second.
TABLE_CELLS, LEAST_PRUNED = 2_000_000, 400_000


def cheapest(costs: Costs, block: Rows, prices: Array, length: int) -> tuple[Array, Array, Array]:
    """Each point's `length` best clusters by cost less price, (length, m), best first.

    Also, for each point, a lower bound on cost less price in all other clusters, and its nearest
    center. For float64 points all three are exact, but for the order within a list.
    """
    found = _Found(length, len(block), block.points.dtype == np.float64)
    unpinned = costs.unpinned()
    if _prunes(costs, block.points.shape[1]) and len(block) * costs.k > LEAST_PRUNED:
        for rows, lists in shortlists(unpinned, block, prices, length):
            found.among(unpinned, block.subset(rows), rows, lists, prices)
    else:
        step = max(TABLE_CELLS // costs.k, 64)
        for first in range(0, len(block), step):
            rows = np.arange(first, min(first + step, len(block)))
            found.examine(unpinned, block.subset(slice(first, first + step)), rows, prices)
    own, rows = costs.medoids_in(block)
    found.clusters[:, rows], found.beyond[rows] = own, np.inf
    return found.clusters, found.beyond, found.nearest


def scan_width(costs: Costs, d: int) -> int:
    """The `width` for a pass that calls `cheapest`. Pruning gains from long blocks."""
    if not isinstance(costs.geometry, Continuous):
        return costs.k
    return 0 if _prunes(costs, d) else min(costs.k, 64)


class _Found:
    def __init__(self, length: int, m: int, exact: bool) -> None:
        self.clusters, self.nearest = np.empty((length, m), np.intp), np.empty(m, np.intp)
        self.beyond, self.exact = np.empty(m), exact

    def among(
        self, costs: Costs, part: Rows, rows: Array, lists: Shortlists, prices: Array
    ) -> None:
        """Fill in the `rows` from their costs in the clusters on their lists."""
        table, owners = lists.distances(costs, part.points, costs.power), lists.owners
        if self.exact:
            self.nearest[rows] = lists.near[owners, table.argmin(axis=1)]
        costs.of_table(part, table.T)
        # A row of size 0 pays no price.
        offered = np.where(lists.real, [prices.take(lists.near), 0 * lists.near], -np.inf)
        table -= np.vstack([*offered], dtype=table.dtype).take(
            owners + len(lists.near) * (part.demands == 0), axis=0
        )
        slots, values = _least_few(table, len(self.clusters))
        self.clusters[:, rows], self.beyond[rows] = lists.near[owners, slots], values[-1]

    def examine(self, costs: Costs, part: Rows, rows: Array, prices: Array) -> None:
        """Fill in the `rows` from a table of their costs in all clusters."""
        error = None
        if self.exact and part.points.shape[1] > FEW_COORDINATES and len(self.clusters) > 1:
            error = costs.float32_error(part, prices)
        if error is not None:
            margins = self._fill(costs, Rows(part.points.astype(np.float32)), rows, prices)
            self.beyond[rows] -= error
            unsure = np.flatnonzero(margins <= 2 * error)
            part, rows = part.subset(unsure), rows[unsure]
        if len(rows):
            self._fill(costs, part, rows, prices)

    def _fill(self, costs: Costs, part: Rows, rows: Array, prices: Array) -> Array:
        """Returns by how much each point's best and nearest lead those that are not listed."""
        table = costs.geometry.distances(part.points, costs.centers.at, costs.power)
        table, lead = np.ascontiguousarray(table.T), np.full(len(rows), np.inf)
        if self.exact:
            starts = np.arange(len(rows)) * costs.k
            nearest = table.argmin(axis=1) + starts
            least_cost = table.take(nearest)
            table.put(nearest, np.inf)
            lead = table.take(table.argmin(axis=1) + starts) - least_cost
            table.put(nearest, least_cost)
            self.nearest[rows] = nearest - starts
        costs.of_table(part, table.T)
        offered = prices.astype(table.dtype)
        table -= offered if part.demands.all() else offered * (part.demands > 0)[:, None]
        self.clusters[:, rows], values = _least_few(table, len(self.clusters))
        self.beyond[rows] = values[-1]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.minimum(values[-1] - values[0], lead))


def _least_few(table: Array, count: int) -> tuple[Array, Array]:
    """Where each row's least values are, and those. (m, c) -> (count, m). The table is spoilt."""
    # For a few, repeated SIMD argmins along the clusters beat argpartition several times over.
    starts = np.arange(len(table)) * table.shape[1]
    slots, values = np.empty((count, len(table)), np.intp), np.empty((count, len(table)))
    for slot in range(count):
        cells = table.argmin(axis=1, out=slots[slot]) + starts
        values[slot] = table.take(cells)
        table.put(cells, np.inf)
    return slots, values


def _prunes(costs: Costs, d: int) -> bool:
    spatial = isinstance(costs.geometry, Continuous) and d <= FEW_COORDINATES
    return spatial and costs.k > FEW_CLUSTERS
