"""Each point's few cheapest clusters at given prices: a nearest-neighbour search among centers.

In few dimensions, the points are split recursively, and each part drops the centers that the
triangle inequality rules out (Kanungo and others, "An efficient k-means clustering algorithm").
In many, float32 screens all centers, and a bound on its error says where that is not enough.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, members
from balclust.blocks import Rows
from balclust.geometry import Continuous
from balclust.geometry.base import FEW_COORDINATES, MARGIN
from balclust.model.costs import Costs, unit_scales

# Costs in one table. Splitting the points further costs more than it saves below the second.
TABLE_CELLS, LEAF_CELLS = 2_000_000, 64_000

# Rows are searched together if their weights for a unit of demand are within so many doublings.
OCTAVES = 2
#: From some rows, their bounding box, (2, d), and candidates, to those that the rows may want.
Filter = Callable[[Array, Array, Array], Array]


def cheapest(costs: Costs, block: Rows, prices: Array, length: int) -> tuple[Array, Array, Array]:
    """Each point's `length` best clusters by cost less price, (length, m), best first.

    Also, for each point, a lower bound on cost less price in all other clusters, and its nearest
    center. For float64 points all three are exact, but for the order within a list.
    """
    found = _Found(length, len(block), block.points.dtype == np.float64)
    unpinned = costs.unpinned()
    for rows, near in _parts(costs, block, prices, length):
        step = max(TABLE_CELLS // len(near), 64)
        for some in np.split(rows, range(step, len(rows), step)):
            found.examine(unpinned, block.subset(some), some, near, prices)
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

    def examine(self, costs: Costs, part: Rows, rows: Array, near: Array, prices: Array) -> None:
        """Fill in the `rows` from a table of their costs in the clusters `near`."""
        centers, error = costs.centers.at if len(near) == costs.k else costs.centers.at[near], None
        if self.exact and part.points.shape[1] > FEW_COORDINATES and len(self.clusters) > 1:
            error = costs.float32_error(part, prices)
        if error is not None:
            narrow = Rows(part.points.astype(np.float32))
            margins = self._fill(costs, narrow, rows, centers, near, prices)
            self.beyond[rows] -= error
            unsure = np.flatnonzero(margins <= 2 * error)
            part, rows = part.subset(unsure), rows[unsure]
        if len(rows):
            self._fill(costs, part, rows, centers, near, prices)

    def _fill(
        self, costs: Costs, part: Rows, rows: Array, centers: Array, near: Array, prices: Array
    ) -> Array:
        """Returns by how much each point's best and nearest lead those that are not listed."""
        points = part.points
        if len(near) < costs.k:
            # From an origin nearby, no digits are lost in the products.
            points, centers = points - points[0], centers - points[0]
        table = np.ascontiguousarray(costs.geometry.distances(points, centers, costs.power).T)
        starts, length = np.arange(len(rows)) * len(near), len(self.clusters)
        # For a few, repeated SIMD argmins along the clusters beat argpartition several times over.
        lead = np.full(len(rows), np.inf)
        if self.exact:
            nearest = table.argmin(axis=1) + starts
            least_cost = table.take(nearest)
            table.put(nearest, np.inf)
            lead = table.take(table.argmin(axis=1) + starts) - least_cost
            table.put(nearest, least_cost)
            self.nearest[rows] = near[nearest - starts]
        costs.of_table(part, table.T)
        offered = prices[near].astype(table.dtype)
        table -= offered if part.demands.all() else offered * (part.demands > 0)[:, None]
        values = np.empty((length, len(rows)))
        for slot in range(length):
            best = table.argmin(axis=1)
            self.clusters[slot, rows], values[slot] = near[best], table.take(best + starts)
            table.put(best + starts, np.inf)
        self.beyond[rows] = values[-1]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.minimum(values[-1] - values[0], lead))


def _prunes(costs: Costs, d: int) -> bool:
    spatial = isinstance(costs.geometry, Continuous) and d <= FEW_COORDINATES
    return spatial and costs.k > FEW_CLUSTERS


def filtered_parts(
    columns: Array, rows: Array, near: Array, keep: Filter, needed: int
) -> Iterator[tuple[Array, Array]]:
    """Split `rows` into compact parts, each with the candidates that its points may want.

    `columns` are the points, (d, m). Each part is halved along the longest side of its box, and
    `keep` thins out the candidates `near`, until little more than the `needed` number is left.
    """
    waiting = [(rows, near)]
    while waiting:
        rows, near = waiting.pop()
        values = columns.take(rows, axis=1)
        low, high = values.min(axis=1), values.max(axis=1)
        near, axis = keep(rows, np.stack([low, high]), near), int((high - low).argmax())
        left = values[axis] <= (low[axis] + high[axis]) / 2
        if len(rows) * (len(near) - needed) > LEAF_CELLS and not left.all():
            waiting += [(rows[left], near), (rows[~left], near)]
        else:
            yield rows, near


def _parts(costs: Costs, block: Rows, prices: Array, length: int) -> Iterable[tuple[Array, Array]]:
    """Sets of rows, each with the clusters that its points may want."""
    rows, clusters = np.arange(len(block)), np.arange(costs.k)
    if not _prunes(costs, block.points.shape[1]) or len(block) * costs.k <= LEAF_CELLS:
        return [(rows, clusters)]
    # Without prices, a row's scale does not change which clusters are its best.
    scales = unit_scales(block) if block.columns and prices.any() else None
    keep = partial(_contenders, costs, prices, length, scales)
    columns, classes = np.ascontiguousarray(block.points.T), [rows]
    if scales is not None:
        # A box rules out little for rows of very different scales, so like ones go together.
        octaves = np.frexp(np.clip(scales, 1e-30, None))[1] // OCTAVES
        classes = members(octaves - octaves.min(), 0)
    parts = (
        filtered_parts(columns, own, clusters, keep, 2 * length) for own in classes if len(own)
    )
    return chain.from_iterable(parts)


def _contenders(
    costs: Costs,
    prices: Array,
    length: int,
    scales: Array | None,
    rows: Array,
    box: Array,
    near: Array,
) -> Array:
    """Those of `near` that can be nearest to a point in the box, (2, d), or on its list."""
    geometry = costs.geometry
    assert isinstance(geometry, Continuous) and geometry.metric_power
    middle, root = geometry.onto(box.mean(axis=0, dtype=float)[None]), 1 / geometry.metric_power
    corner = np.where(np.abs(box[0] - middle) > np.abs(box[1] - middle), box[0], box[1])
    places = np.vstack([corner, costs.centers.at.take(near, axis=0)])
    distances = geometry.paired(places, middle, np.zeros(len(places), np.intp)) ** root
    reach, apart = distances[0], distances[1:]
    reach += MARGIN * (reach + apart.max())
    extremes = np.stack([np.maximum(apart - reach, 0), apart + reach])
    lowest, highest = costs.curve(extremes ** (costs.power / root))
    if scales is not None:
        lowest = np.multiply(lowest, scales[rows].min(), out=lowest, where=lowest < np.inf)
        highest = np.multiply(highest, scales[rows].max(), out=highest, where=highest < np.inf)
    offered = prices.take(near)
    ceiling = np.partition(highest - offered, length - 1)[length - 1]
    wanted = (lowest - offered <= ceiling) & (lowest < np.inf)
    # The nearest centers come along, and so there are enough to fill a list.
    wanted |= extremes[0] <= np.partition(extremes[1], length - 1)[length - 1]
    return np.asarray(near[wanted])
