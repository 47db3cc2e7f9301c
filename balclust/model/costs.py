"""What it costs to put each point of a block in each cluster."""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.blocks import Rows
from balclust.geometry import Continuous, Geometry
from balclust.geometry.base import FEW_COORDINATES
from balclust.model.problem import Centers, Problem


@dataclass(frozen=True, eq=False)
class Costs:
    """Distance to a power, per unit of demand; infinite where a point may not go.

    A point may not go beyond `radius`, and a medoid may not leave its own cluster.
    """

    geometry: Geometry
    centers: Centers
    power: int
    radius: float = math.inf

    @classmethod
    def of(cls, problem: Problem, centers: Centers) -> "Costs":
        return cls(problem.geometry, centers, problem.power, problem.max_radius)

    @property
    def k(self) -> int:
        return len(self.centers.at)

    def unpinned(self) -> "Costs":
        """The costs for a sample, whose row numbers are not the medoids'."""
        return replace(self, centers=Centers(self.centers.at))

    def __call__(self, block: Rows) -> Array:
        """(k, m)."""
        table = self.geometry.distances(block.points, self.centers.at, self.power)
        return self.of_table(block, table)

    def distances(self, block: Rows) -> Array:
        """The costs without the rows' sizes and weights. (k, m)."""
        return self(Rows(block.points, block.start))

    def contenders(self, block: Rows, prices: Array, count: int) -> Array:
        """A mask of clusters that holds the `count` cheapest of every point in the block.

        Where the block is compact, the triangle inequality rules out most of many clusters.
        """
        plain = block.sizes is None and block.weights is None and self.centers.rows is None
        plain = plain and self.radius == math.inf and type(self) is Costs
        pays = self.k > FEW_CLUSTERS and block.points.shape[1] <= FEW_COORDINATES
        if not (plain and pays and isinstance(self.geometry, Continuous)):
            return np.ones(self.k, bool)
        metric_power = self.geometry.metric_power or 1
        middle = self.geometry.onto(block.points[::16].mean(axis=0, dtype=float)[None])
        reach = self.geometry.distances(block.points, middle).max() ** (1 / metric_power)
        apart = self.geometry.distances(self.centers.at, middle)[0] ** (1 / metric_power)
        lowest = np.maximum(apart - reach, 0) ** (metric_power * self.power) - prices
        highest = (apart + reach) ** (metric_power * self.power) - prices
        near: Array = lowest <= np.partition(highest, count - 1)[count - 1]
        return near

    def of_table(self, block: Rows, table: Array) -> Array:
        """Turn a block's distances to the power into its costs, in place."""
        beyond = table > self.radius**self.power if self.radius < math.inf else None
        if block.weights is not None:
            table *= block.weights.astype(table.dtype, copy=False)
        if block.sizes is not None:
            # A row of size 0 counts as one unit here, and pays no price.
            table /= np.maximum(block.sizes, 1).astype(table.dtype)
        if beyond is not None:
            np.copyto(table, np.inf, where=beyond)
        if self.centers.rows is not None:
            rows = self.centers.rows - block.start
            own = np.flatnonzero((rows >= 0) & (rows < len(block)))
            staying = table[own, rows[own]]
            table[:, rows[own]] = np.inf
            table[own, rows[own]] = staying
        return table
