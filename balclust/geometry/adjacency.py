"""Which points touch: an undirected graph, and the connected pieces of clusters in it."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, run_starts, spans


@dataclass(frozen=True, eq=False)
class Adjacency:
    """Each edge once in either direction, by tail. Those out of point i begin at `starts[i]`."""

    tails: Array
    heads: Array
    starts: Array

    @classmethod
    def of(cls, ends: Array, n: int) -> "Adjacency":
        """From edges, (2, e), which may repeat or be loops."""
        tails, heads = np.hstack([ends, ends[::-1]]).astype(np.int64)
        keys = np.sort((tails * n + heads)[tails != heads])
        tails, heads = np.divmod(keys[run_starts(keys)], n)
        return cls(tails, heads, np.searchsorted(tails, np.arange(n + 1)))

    @property
    def n(self) -> int:
        return len(self.starts) - 1

    def out_of(self, points: Array) -> Array:
        """The edges that leave these points."""
        return spans(self.starts[points], self.starts[points + 1] - self.starts[points])

    def among(self, points: Array, windows: Array | None = None) -> "Adjacency":
        """The graph on some points, numbered anew, with the edges that lie within one window.

        Point `points[i]` is in `windows[i]`. Both ascend, the points within each window.
        """
        windows = 0 * points if windows is None else windows
        tails = np.repeat(np.arange(len(points)), np.diff(self.starts)[points])
        keys = windows * self.n + points
        wanted = windows[tails] * self.n + self.heads[self.out_of(points)]
        heads = np.searchsorted(keys, wanted)
        inner = keys.take(heads, mode="clip") == wanted
        tails, heads = tails[inner], heads[inner]
        return Adjacency(tails, heads, np.searchsorted(tails, np.arange(len(points) + 1)))

    def repeated(self, count: int) -> "Adjacency":
        """Copies side by side, with no edge between them."""
        shifts = self.n * np.arange(count)[:, None]
        tails, heads = (self.tails + shifts).ravel(), (self.heads + shifts).ravel()
        return Adjacency(tails, heads, np.searchsorted(tails, np.arange(count * self.n + 1)))

    def components(self, labels: Array | None = None) -> Array:
        """Each point's connected component, in the whole graph or within its cluster.

        Trees are hooked onto lower roots and flattened by turns, as by Shiloach and Vishkin.
        """
        inner = self.tails < self.heads
        if labels is not None:
            inner &= labels[self.tails] == labels[self.heads]
        low, high, roots = self.tails[inner], self.heads[inner], np.arange(self.n)
        while len(low):
            np.minimum.at(roots, high, low)
            while not np.array_equal(further := roots[roots], roots):
                roots = further
            apart = roots[low] != roots[high]
            ends = roots[low[apart]], roots[high[apart]]
            low, high = np.minimum(*ends), np.maximum(*ends)
        numbers: Array = (np.cumsum(roots == np.arange(self.n)) - 1)[roots]
        return numbers

    def pieces(self, labels: Array, k: int) -> Array:
        """How many connected pieces each cluster has. Labels of -1 are in none."""
        owners = labels[np.unique(self.components(labels), return_index=True)[1]]
        return np.bincount(owners[owners >= 0], minlength=k)
