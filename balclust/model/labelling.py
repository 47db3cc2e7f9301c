"""Labels for all n points as a small rule, which any block of rows can apply by itself."""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, least, pick
from balclust.blocks import Rows
from balclust.model.cheapest import cheapest
from balclust.model.costs import Costs

# Up to this many coordinates, written distances are computed anew from differences, which makes
# them exact to the last digit. With more, the matrix product's ten digits or better will do.
FEW_DIFFERENCES = 32


@dataclass(frozen=True, eq=False)
class Labelling:
    """Each point takes its cheapest cluster at these prices, but `rows` take `labels`.

    The exceptions are the points that are tied, or nearly. Any block can work out its own labels,
    so nothing per point has to be kept between passes.
    """

    costs: Costs
    prices: Array
    rows: Array
    labels: Array
    #: If every row is named, each one's nearest center may be known too, which spares the search.
    nearest: Array | None = None
    #: With that, for each row, a lower bound on its cost less price in all but its own cluster.
    rivals: Array | None = None

    @classmethod
    def explicit(cls, costs: Costs, labels: Array, prices: Array | None = None) -> "Labelling":
        prices = np.zeros(costs.k) if prices is None else prices
        return cls(costs, prices, np.arange(len(labels)), labels)

    def naming(self, rows: Array, labels: Array) -> "Labelling":
        """The same, but with these labels for these rows."""
        named, first = np.unique(np.append(rows, self.rows), return_index=True)
        return replace(self, rows=named, labels=np.append(labels, self.labels)[first])

    def apply(self, block: Rows) -> tuple[Array, Array]:
        """A block's labels, and each point's distance to its center."""
        return self.examine(block)[:2]

    def examine(self, block: Rows) -> tuple[Array, Array, Array, Array]:
        """Per point: label, distance, reduced cost, and the nearest center's plain cost.

        Where `nearest` is known, reduced costs are upper bounds from `rivals`, or else left at 0.
        """
        costs, span, geometry = self.costs, block.span(self.rows), self.costs.geometry
        if self.nearest is None and costs.k <= FEW_CLUSTERS:
            return self._examine_table(block)
        if self.nearest is None:
            clusters, _, nearest = cheapest(costs, block, self.prices, 2)
            adjusted = costs.listed(block, clusters) - _offers(self.prices[clusters], block)
            slots, best = least(adjusted)
            labels = np.where(_indifferent(block), nearest, pick(clusters, slots))
            labels[self.rows[span] - block.start] = self.labels[span]
            own = costs.listed(block, labels[None]) - _offers(self.prices[labels], block)
            reduced = own[0] - best
        else:
            labels, nearest, reduced = self.labels[span], self.nearest[span], np.zeros(len(block))
        distances = geometry.paired(block.points, costs.centers.at, labels)
        closest, others = distances.copy(), np.flatnonzero(nearest != labels)
        closest[others] = geometry.paired(block.points[others], costs.centers.at, nearest[others])
        if self.rivals is not None:
            own = costs.of_table(block, distances[None] ** costs.power, labels[None])[0]
            reduced = np.maximum(own - _offers(self.prices[labels], block) - self.rivals[span], 0)
        return labels, distances, reduced, closest**costs.power

    def _examine_table(self, block: Rows) -> tuple[Array, Array, Array, Array]:
        costs, span = self.costs, block.span(self.rows)
        table = costs.geometry.distances(block.points, costs.centers.at, costs.power)
        adjusted = costs.of_table(block, table.copy("K"))
        adjusted -= _offers(self.prices[:, None], block)
        labels, best = least(adjusted)
        if len(free := np.flatnonzero(_indifferent(block))):
            labels[free] = table[:, free].argmin(axis=0)
        labels[self.rows[span] - block.start] = self.labels[span]
        if block.points.shape[1] > FEW_DIFFERENCES:
            distances = pick(table, labels) ** (1 / costs.power)
        else:
            distances = costs.geometry.paired(block.points, costs.centers.at, labels)
        return labels, distances, pick(adjusted, labels) - best, table.min(axis=0)


def _indifferent(block: Rows) -> Array:
    """Rows with no size and no weight. They take the nearest center, whatever its number."""
    if block.sizes is None or block.weights is None:
        return np.zeros(1, bool)
    return np.asarray((block.sizes == 0) & (block.weights == 0))


def _offers(prices: Array, block: Rows) -> Array:
    """The prices as a block's rows see them: a row that has size 0 pays none."""
    if block.sizes is None or block.sizes.all():
        return prices
    return np.asarray(prices * (block.sizes > 0))
