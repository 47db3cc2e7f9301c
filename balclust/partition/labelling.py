"""Labels for all n points as a small rule, and the pass that measures what they achieve."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from balclust.arrays import Array, group_max, least, pick
from balclust.blocks import Block, Points, added, joined
from balclust.bounds import Bounds
from balclust.partition.costs import Costs
from balclust.problem import Centers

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

    @classmethod
    def explicit(cls, costs: Costs, labels: Array, prices: Array | None = None) -> "Labelling":
        prices = np.zeros(costs.k) if prices is None else prices
        return cls(costs, prices, np.arange(len(labels)), labels)

    def overrule(self, block: Block, homes: Array) -> Array:
        """Put the exceptions into a block's cheapest clusters, in place."""
        span = block.span(self.rows)
        homes[self.rows[span] - block.start] = self.labels[span]
        return homes

    def apply(self, block: Block) -> tuple[Array, Array]:
        """A block's labels, and each point's distance to its center."""
        return self.examine(block)[:2]

    def examine(self, block: Block) -> tuple[Array, Array, Array, Array]:
        """Per point: label, distance, regret per seat, and the unweighted cost of the nearest."""
        costs = self.costs
        table = costs.geometry.distances(block.points, costs.centers.at, costs.power)
        adjusted = costs.of_table(block, table.copy("K"))
        adjusted -= _offers(self.prices, block)
        homes, best = least(adjusted)
        labels = self.overrule(block, homes)
        if block.points.shape[1] > FEW_DIFFERENCES:
            distances = pick(table, labels) ** (1 / costs.power)
        else:
            distances = costs.geometry.paired(block.points, costs.centers.at, labels)
        return labels, distances, pick(adjusted, labels) - best, table.min(axis=0)


@dataclass(frozen=True, eq=False)
class Partition:
    """A labelling and its measurements. Arrays are per cluster, but for the last two.

    `regret` is what the points pay above their cheapest choices at the prices. `nearest` is the
    sum and the largest of the costs without bounds.
    `labels` and `distances` are empty unless the points are in memory.
    """

    labelling: Labelling
    counts: Array
    sizes: Array
    sums: Array
    regret: float
    radii: Array
    nearest: tuple[float, float]
    labels: Array
    distances: Array
    regions: int = 0

    @property
    def total(self) -> float:
        return float(self.sums.sum())

    def reordered(self, order: Array) -> "Partition":
        """The same clusters, with old cluster `order[j]` as number j."""
        rule, numbers = self.labelling, np.argsort(order)
        centers = rule.costs.centers
        centers = Centers(centers.at[order], None if centers.rows is None else centers.rows[order])
        rule = Labelling(
            replace(rule.costs, centers=centers),
            rule.prices[order],
            rule.rows,
            numbers[rule.labels],
        )
        each = {name: getattr(self, name)[order] for name in ("counts", "sizes", "sums", "radii")}
        return replace(self, labelling=rule, labels=numbers[self.labels], **each)

    def duality_gap(self, bounds: Bounds) -> float:
        """At most this much separates the summed cost from the best for these centers."""
        return max(self.regret + bounds.slack_value(self.labelling.prices, self.sizes), 0.0)


def measure(points: Points, labelling: Labelling, regions: int = 0) -> Partition:
    """One pass, in float64."""
    k = labelling.costs.k
    task = partial(_measure_block, labelling, points.keeps_labels)
    counts, sizes, sums, totals, radii, labels, distances = points.run(task, _combine, k)
    nearest = float(totals[1]), float(radii[-1]) ** (1 / labelling.costs.power)
    regret, sizes = float(totals[0]), sizes.astype(np.int64)
    return Partition(
        labelling, counts, sizes, sums, regret, radii[:k], nearest, labels, distances, regions
    )


def _offers(prices: Array, block: Block) -> Array:
    """The prices as a block's rows see them: a row that takes no seat pays for none."""
    if block.sizes is None or block.sizes.all():
        return prices[:, None]
    return prices[:, None] * (block.sizes > 0)


def _combine(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    radii = np.max([part[4] for part in parts], axis=0)
    return *added([part[:4] for part in parts]), radii, *joined([part[5:] for part in parts])


def _measure_block(labelling: Labelling, keep: bool, block: Block) -> tuple[Array, ...]:
    costs, k = labelling.costs, labelling.costs.k
    labels, distances, regrets, nearest = labelling.examine(block)
    weights = 1.0 if block.weights is None else block.weights
    sizes = counts = np.bincount(labels, minlength=k)
    if block.sizes is not None:
        sizes = np.bincount(labels, block.sizes, k)
        regrets *= np.maximum(block.sizes, 1)
    kept = slice(None if keep else 0)
    return (
        counts,
        sizes,
        np.bincount(labels, distances**costs.power * weights, k),
        np.array([regrets.sum(), (nearest * weights).sum()]),
        np.append(group_max(labels, distances, k), nearest.max()),
        labels[kept].copy(),
        distances[kept].copy(),
    )
