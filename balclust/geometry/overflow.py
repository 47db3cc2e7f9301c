"""A space with one more place, the overflow, which takes the rows that are left out."""

import numpy as np

from balclust._util.arrays import Array
from balclust.geometry.base import Geometry


class WithOverflow(Geometry):
    """A center of NaN is at distance 0 from every point. `anywhere` is some real center."""

    metric_power = None

    def __init__(self, inner: Geometry, anywhere: Array) -> None:
        self.inner, self.anywhere = inner, anywhere
        self.longest, self.resolution = inner.longest, inner.resolution

    def _real(self, centers: Array) -> tuple[Array, Array]:
        overflow = np.isnan(centers[:, 0])
        return np.where(overflow[:, None], self.anywhere.astype(centers.dtype), centers), overflow

    def toward(self, centers: Array) -> Geometry:
        return WithOverflow(self.inner.toward(self._real(centers)[0]), self.anywhere)

    def has_chains(self, d: int) -> bool:
        return self.inner.has_chains(d)

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        real, overflow = self._real(centers)
        table = self.inner.distances(points, real, power)
        table[overflow] = 0
        return table

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        real, overflow = self._real(centers)
        return np.where(overflow[labels], 0, self.inner.paired(points, real, labels))

    def listed(self, points: Array, centers: Array, clusters: Array, power: int) -> Array:
        real, overflow = self._real(centers)
        return np.where(overflow[clusters], 0, self.inner.listed(points, real, clusters, power))
