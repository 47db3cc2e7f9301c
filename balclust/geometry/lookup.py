"""Spaces whose distances are looked up: a matrix, or shortest paths in a graph.

A point is one number, its position, and centers are always points.
"""

from abc import abstractmethod

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.geometry.base import Geometry


class Lookup(Geometry):
    n: int

    @abstractmethod
    def between(self, rows: Array, columns: Array) -> Array:
        """Distances from each row to each column, as a new (columns, rows) array."""

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        table = self.between(positions(points), positions(centers))
        table = table.astype(np.float64, order="C" if len(table) <= FEW_CLUSTERS else "F")
        return table if power == 1 else np.square(table, out=table)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        distances: Array = self.distances(points, centers)[labels, np.arange(len(labels))]
        return distances

    def listed(self, points: Array, centers: Array, clusters: Array, power: int) -> Array:
        return np.take_along_axis(self.distances(points, centers, power), clusters, axis=0)


class Given(Geometry):
    """Each point is the list of its distances to the centers, and a center is a place in it."""

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        table: Array = points.T[positions(centers)]
        return table if power == 1 else np.square(table, out=table)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        distances: Array = points[np.arange(len(labels)), positions(centers)[labels]]
        return distances


def as_points(numbers: Array) -> Array:
    """Positions in the form that the spaces here take points in, (m, 1)."""
    return numbers.astype(np.float64)[:, None]


def positions(points: Array) -> Array:
    return points[:, 0].astype(np.intp)
