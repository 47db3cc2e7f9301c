"""What it costs to put each point of a block in each cluster."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Rows
from balclust.geometry import Geometry
from balclust.geometry.base import FEW_COORDINATES
from balclust.geometry.euclidean import ChordProduct
from balclust.model.places import Centers
from balclust.model.problem import Problem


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

    @property
    def forbids_nothing(self) -> bool:
        return self.radius == math.inf and self.centers.rows is None

    def unpinned(self) -> "Costs":
        """The costs for a sample, whose row numbers are not the medoids'."""
        return (
            self if self.centers.rows is None else replace(self, centers=Centers(self.centers.at))
        )

    def among(self, clusters: Array) -> "Costs":
        """The costs in some of the clusters alone, with no radius and no medoid held in place."""
        return Costs(self.geometry, Centers(self.centers.at[clusters]), self.power)

    def distances(self, block: Rows) -> Array:
        """The costs without the rows' sizes and weights. (k, m)."""
        return self(Rows(block.points, block.start))

    def __call__(self, block: Rows) -> Array:
        """(k, m)."""
        table = self.geometry.distances(block.points, self.centers.at, self.power)
        return self.of_table(block, table)

    def listed(self, block: Rows, clusters: Array) -> Array:
        """The costs of some clusters for each point. (c, m) like `clusters`."""
        narrow = block.points.dtype == np.float32
        if narrow and block.points.shape[1] > FEW_COORDINATES and self.product:
            table = np.abs(self.product.listed(block.points, clusters))
        else:
            centers = self._narrow_centers if narrow else self.centers.at
            table = self.geometry.listed(block.points, centers, clusters, self.power)
        return self.of_table(block, table, clusters)

    @cached_property
    def _narrow_centers(self) -> Array:
        return self.centers.at.astype(np.float32)

    @cached_property
    def product(self) -> ChordProduct | None:
        """The way to costs in float32 with a known error, if there is one."""
        factor = self.geometry.chord_factor(self.power)
        if factor is None or type(self) is not Costs or self.radius < math.inf:
            return None
        return ChordProduct.of(self.centers.at, factor)

    def screening_table(self, block: Rows, narrow: bool, proving: bool) -> tuple[Array, Array]:
        """Distances to the power, (m, k), and how far each point's can be off.

        With `narrow` they come from `product` if they can. Otherwise they have the points' own
        precision, which for `proving` is made float64, and count as exact.
        """
        if narrow and self.product and (found := self.product(block.points)):
            return found
        points = block.points.astype(float, copy=False) if proving else block.points
        table = self.geometry.distances(points, self.centers.at, self.power)
        return np.ascontiguousarray(table.T), np.zeros(len(block))

    def error_with_prices(self, block: Rows, error: Array, prices: Array) -> Array:
        """From the error of a `screening_table` to that of cost less price."""
        rounding = 2**-21 * float(np.abs(prices).max())
        return np.where(error > 0, error * unit_scales(block) + rounding, 0)

    def curve(self, table: Array) -> Array:
        """The cost of a distance to the power, in place. It never falls as the distance grows."""
        if self.radius < math.inf:
            np.copyto(table, np.inf, where=table > self.radius**self.power)
        return table

    def of_table(self, block: Rows, table: Array, clusters: Array | None = None) -> Array:
        """Turn distances to the power into costs, in place: to all clusters, or to `clusters`."""
        table = self.curve(table)
        if block.columns:
            scales = unit_scales(block).astype(table.dtype)
            np.multiply(table, scales, out=table, where=self.radius == math.inf or table < np.inf)
        own, rows = self.medoids_in(block)
        if len(own):
            listed = np.arange(self.k)[:, None] if clusters is None else clusters[:, rows]
            table[:, rows] = np.where(listed == own, table[:, rows], np.inf)
        return table

    def medoids_in(self, block: Rows) -> tuple[Array, Array]:
        """The clusters whose medoids are in the block, and where in it those are."""
        rows = np.empty(0, np.intp) if self.centers.rows is None else self.centers.rows
        rows = rows - block.start
        own = np.flatnonzero((rows >= 0) & (rows < len(block)))
        return own, rows[own]


def unit_scales(block: Rows) -> Array:
    """Each row's weight per unit of demand. A row of size 0 counts as one, and pays no price."""
    return np.asarray(block.factors / np.maximum(block.demands, 1))
