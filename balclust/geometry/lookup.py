"""Spaces whose distances are looked up: a matrix, or shortest paths in a graph.

A point is one number, its position, and centers are always points.
"""

from abc import abstractmethod
from collections import OrderedDict
from threading import Lock

import numpy as np

from balclust.arrays import FEW_CLUSTERS, Array
from balclust.geometry.base import Geometry

# Bytes of shortest paths kept for reuse. A graph whose pairs all fit here is small.
PATH_BYTES = 256 * 2**20
# Arcs that a search may relax in all, about ten seconds' worth, to try candidate centers.
SEARCH_ARCS = 60_000_000


class Lookup(Geometry):
    n: int

    @abstractmethod
    def between(self, rows: Array, columns: Array) -> Array:
        """Distances from each row to each column, as a new (columns, rows) array."""

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        table = self.between(_positions(points), _positions(centers))
        table = table.astype(np.float64, order="C" if len(table) <= FEW_CLUSTERS else "F")
        return table if power == 1 else np.square(table, out=table)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        distances: Array = self.distances(points, centers)[labels, np.arange(len(labels))]
        return distances


class Matrix(Lookup):
    """A square matrix, read from row (point) to column (center). It may be memory-mapped.

    It is `symmetric` up to rounding, and `mirrored` if exactly so.
    """

    def __init__(
        self, table: Array, symmetric: bool, mirrored: bool, metric: bool, assumed: bool
    ) -> None:
        self.table, self.n = table, len(table)
        self.symmetric, self.mirrored = symmetric, mirrored
        self.stretch, self.assumed = 1 if metric else None, assumed

    def between(self, rows: Array, columns: Array) -> Array:
        if self.mirrored and len(columns) < len(rows):
            # A center's row is contiguous on disk; its column touches a page for every point.
            return np.asarray(self.table[np.ix_(columns, rows)])
        return np.asarray(self.table[np.ix_(rows, columns)]).T


class Graph(Lookup):
    """Shortest paths in an undirected graph, computed from each center when first asked for."""

    def __init__(self, ends: Array, lengths: Array, n: int) -> None:
        """`ends` is (2, e). Of parallel edges the shortest counts."""
        from scipy.sparse import csr_array

        tails, heads = np.hstack([ends, ends[::-1]])
        order = np.lexsort((np.tile(lengths, 2), heads, tails))
        pairs, first = np.unique((tails * n + heads)[order], return_index=True)
        # Built from its parts, which keeps edges of length 0 as edges.
        starts = np.searchsorted(pairs, np.arange(n + 1) * n).astype(np.int32)
        parts = np.tile(lengths, 2)[order[first]], (pairs % n).astype(np.int32), starts
        self.arcs, self.n = csr_array(parts, shape=(n, n)), n
        self.most_columns = min(Geometry.most_columns, SEARCH_ARCS // (len(pairs) + 4 * n))
        self._paths: OrderedDict[int, Array] = OrderedDict()
        self._lock = Lock()

    def components(self) -> Array:
        """Each vertex's connected component."""
        from scipy.sparse.csgraph import connected_components

        labels: Array = connected_components(self.arcs, directed=False)[1]
        return labels

    def between(self, rows: Array, columns: Array) -> Array:
        from scipy.sparse.csgraph import dijkstra

        wanted = columns.tolist()
        with self._lock:
            missing = sorted(set(wanted) - self._paths.keys())
            batch = max(PATH_BYTES // (64 * self.n), 1)
            for first in range(0, len(missing), batch):
                sources = missing[first : first + batch]
                paths = dijkstra(self.arcs, indices=sources)
                self._paths.update(zip(sources, map(np.copy, paths), strict=True))
            for column in wanted:
                self._paths.move_to_end(column)
            table = np.stack([self._paths[column].take(rows) for column in wanted])
            while len(self._paths) > max(PATH_BYTES // (8 * self.n), len(wanted)):
                self._paths.popitem(last=False)
        return table


class Given(Geometry):
    """Each point is the list of its distances to the centers, and a center is a place in it."""

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        table: Array = points.T[_positions(centers)]
        return table if power == 1 else np.square(table, out=table)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        distances: Array = points[np.arange(len(labels)), _positions(centers)[labels]]
        return distances


def as_points(positions: Array) -> Array:
    """Positions in the form that the spaces here take points in, (m, 1)."""
    return positions.astype(np.float64)[:, None]


def _positions(points: Array) -> Array:
    return points[:, 0].astype(np.intp)
