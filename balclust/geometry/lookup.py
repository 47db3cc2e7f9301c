"""Spaces whose distances are looked up: a matrix, a table of pairs, or shortest paths in a graph.

A point is one number, its position. So is a center, among the points or among the space's sites.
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

    def pairwise(self, rows: Array, columns: Array) -> Array:
        """The distance from each row to the column beside it."""
        distinct, places = np.unique(columns, return_inverse=True)
        distances: Array = self.between(rows, distinct)[places, np.arange(len(rows))]
        return distances

    @property
    def barred(self) -> float:
        """The distance of a pair that may not be used."""
        return 2 * self.longest or 1.0

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        table = self.between(positions(points), positions(centers))
        table = table.astype(np.float64, order="C" if len(table) <= FEW_CLUSTERS else "F")
        return table if power == 1 else np.square(table, out=table)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        return self.pairwise(positions(points), positions(centers)[labels]).astype(np.float64)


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
