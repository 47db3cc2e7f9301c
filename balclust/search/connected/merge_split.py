"""Connected clusters within one pair of bounds, by merging neighbours and cutting spanning trees.

Merging always ends above a lower bound, and cutting below an upper one. So with a bound on one side
this gives an answer at once, if for another number of clusters, which more of either then corrects.
"""

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, smallest_per_group
from balclust.geometry.adjacency import Adjacency
from balclust.model import Problem
from balclust.search.connected.forest import Forest

# Random spanning trees in a row that may offer no cut, before the cutting ends.
PATIENCE = 8
# Rounds of merges and cuts in all. Each about halves what is left, except around a hub.
MOST_ROUNDS = 300


def merged_and_split(
    problem: Problem, graph: Adjacency, labels: Array, rng: np.random.Generator
) -> Array:
    """From the pieces of any clusters to connected ones within the bounds, as near to k as can be.

    With bounds on both sides, some may still break them.
    """
    lower, upper, k = int(problem.bounds.lower[0]), int(problem.bounds.upper[0]), problem.k
    clusters = _Clusters(graph, problem.demands, graph.components(labels), rng)
    while clusters.merge(clusters.sizes < lower, np.inf, graph.n):
        pass
    clusters.split_all(upper, lower, graph.n)
    clusters.split_all(-1, lower, k)
    while clusters.merge(clusters.sizes >= 0, upper, len(clusters.sizes) - k):
        pass
    return clusters.labels


class _Clusters:
    def __init__(self, graph: Adjacency, demands: Array, labels: Array, rng: np.random.Generator):
        self.graph, self.demands, self.rng = graph, demands, rng
        self.rounds = 0
        self._renumber(labels)

    def _renumber(self, labels: Array) -> None:
        self.labels = np.unique(labels, return_inverse=True)[1]
        self.sizes, self.rounds = np.bincount(self.labels, self.demands), self.rounds + 1

    def merge(self, wanting: Array, upper: float, most: int) -> bool:
        """Up to `most` of the `wanting` clusters each join a neighbour, smallest pairs first."""
        ends = np.stack([self.labels[self.graph.tails], self.labels[self.graph.heads]])
        sums = self.sizes[ends].sum(axis=0)
        open_ = np.flatnonzero(wanting[ends[0]] & (ends[0] != ends[1]) & (sums <= upper))
        ends = ends[:, open_[np.argsort(sums[open_], kind="stable")]]
        gone, into = ends[:, np.sort(disjoint_pairs(ends, len(self.sizes)))[: max(most, 0)]]
        numbers = np.arange(len(self.sizes))
        numbers[gone] = into
        self._renumber(numbers[self.labels])
        return bool(len(gone)) and self.rounds < MOST_ROUNDS

    def split_all(self, above: int, lower: int, k: int) -> None:
        """Cut clusters in two while they are larger than `above`, up to k clusters in all."""
        idle = 0
        while idle < PATIENCE and len(self.sizes) < k and self.sizes.max() > above:
            cut = self._split(above, lower, k - len(self.sizes))
            idle = 0 if cut and self.rounds < MOST_ROUNDS else idle + 1

    def _split(self, above: int, lower: int, most: int) -> bool:
        """Each cluster is cut at the most even edge of a random tree, if both parts are enough."""
        labels, count, rng = self.labels, len(self.sizes), self.rng
        roots = smallest_per_group(labels, rng.random(len(labels)), 1)
        forest = Forest.of(self.graph, labels, roots, rng.random(len(labels)))
        below, whole = forest.subtree_sums(self.demands), self.sizes[labels]
        smaller = np.minimum(below, whole - below)
        cuts = np.flatnonzero((forest.parents >= 0) & (smaller >= lower) & (whole > above))
        cuts = cuts[smallest_per_group(labels[cuts], -smaller[cuts], 1)]
        cuts = cuts[np.argsort(-smaller[cuts], kind="stable")[:most]]
        marks = np.full(len(labels), -1)
        marks[roots], marks[cuts] = np.arange(count), count + np.arange(len(cuts))
        self._renumber(forest.inherited(marks))
        return bool(len(cuts))
