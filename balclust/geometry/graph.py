"""Shortest-path distances in an undirected graph, by Dijkstra's algorithm from each center."""

from collections import OrderedDict
from threading import Lock

import numpy as np

from balclust._util.arrays import Array, members
from balclust.errors import DataError, require_extra
from balclust.geometry.adjacency import Adjacency
from balclust.geometry.base import Geometry
from balclust.geometry.checks import LARGEST_VALUE, RowError
from balclust.geometry.lookup import Lookup, positions

# Bytes of shortest paths kept for reuse. A graph whose pairs all fit here is small.
PATH_BYTES = 256 * 2**20
# Arcs that a search may relax in all, about ten seconds' worth, to try candidate centers.
SEARCH_ARCS = 60_000_000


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
        self.column_work = 10 * (len(pairs) + 4 * n) / SEARCH_ARCS
        self._adjacency = Adjacency.of(ends, n)
        self._paths: OrderedDict[int, Array] = OrderedDict()
        self._lock = Lock()

    def adjacency(self) -> Adjacency:
        return self._adjacency

    def around(self, hub: Array, points: Array, centers: Array) -> Array:
        """A shortest path between two vertices within r of the hub stays within 2 r of it."""
        from scipy.sparse.csgraph import dijkstra

        if 8 * self.n**2 <= PATH_BYTES:
            return self.distances(points, centers)
        rows, columns = positions(points), positions(centers)
        (paths,) = self._paths_from(positions(hub[None]))
        near = np.flatnonzero(paths <= 2 * max(paths[rows].max(), paths[columns].max()))
        table: Array = dijkstra(self.arcs[near][:, near], indices=np.searchsorted(near, columns))
        return table[:, np.searchsorted(near, rows)]

    def listed(self, points: Array, centers: Array, clusters: Array, power: int) -> Array:
        return np.take_along_axis(self.distances(points, centers, power), clusters, axis=0)

    def between(self, rows: Array, columns: Array) -> Array:
        return np.stack([paths.take(rows) for paths in self._paths_from(columns)])

    def pairwise(self, rows: Array, columns: Array) -> Array:
        (distinct, places), found = np.unique(columns, return_inverse=True), np.empty(len(rows))
        for paths, own in zip(self._paths_from(distinct), members(places, 0), strict=False):
            found[own] = paths.take(rows[own])
        return found

    def _paths_from(self, columns: Array) -> list[Array]:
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
            found = [self._paths[column] for column in wanted]
            while len(self._paths) > max(PATH_BYTES // (8 * self.n), len(wanted)):
                self._paths.popitem(last=False)
        return found


def graph_geometry(ends: Array, lengths: Array, names: list[str]) -> Graph:
    """`ends`, (2, e), are positions among the vertices' `names`."""
    require_extra("scipy", "graph", "--metric graph")
    if (bad := np.flatnonzero(~((lengths >= 0) & (lengths <= LARGEST_VALUE)))).size:
        fault = f"has weight {lengths[bad[0]]:g}; an edge's weight must be finite and not negative."
        raise RowError(int(bad[0]), fault)
    graph = Graph(ends, lengths, len(names))
    components = graph.adjacency().components()
    if components.any():
        raise DataError(
            f"The graph is disconnected, in {components.max() + 1} components: no path joins "
            f"{names[0]!r} and {names[int(components.argmax())]!r}. Add edges, or run each "
            "part alone."
        )
    return graph
