"""Spanning forests of connected clusters, and growing clusters until they hold every point."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.geometry.adjacency import Adjacency
from balclust.model import Problem


@dataclass(frozen=True, eq=False)
class Forest:
    """A tree for each cluster. `levels` are the points by their depth, without the roots."""

    parents: Array
    levels: list[Array]

    @classmethod
    def of(cls, graph: Adjacency, labels: Array, roots: Array, favour: Array) -> "Forest":
        """By breadth-first search. A point takes the possible parent that is most in `favour`."""
        parents, waiting, levels = np.full(graph.n, -1), labels.copy(), list[Array]()
        frontier, waiting[roots] = roots, -1
        while len(frontier):
            edges = graph.out_of(frontier[np.argsort(favour.take(frontier))])
            tails, heads = graph.tails.take(edges), graph.heads.take(edges)
            fresh = np.flatnonzero(waiting.take(heads) == labels.take(tails))
            tails, heads = tails.take(fresh), heads.take(fresh)
            # The last of several writes to one place stays.
            parents[heads], waiting[heads] = tails, -1
            levels.append(frontier := heads[parents.take(heads) == tails])
        return cls(parents, levels)

    def subtree_sums(self, values: Array) -> Array:
        """For each point, the sum of its value and those of all points below it."""
        sums = values.copy()
        for level in reversed(self.levels):
            np.add.at(sums, self.parents.take(level), sums.take(level))
        return sums

    def inherited(self, marks: Array) -> Array:
        """Each point's mark, or if that is -1, the mark of its nearest ancestor that has one."""
        marks = marks.copy()
        for level in self.levels:
            bare = level[marks.take(level) < 0]
            marks[bare] = marks.take(self.parents.take(bare))
        return marks


def grown(problem: Problem, graph: Adjacency, labels: Array, centers: Array) -> Array:
    """Layer by layer, each point of -1 joins the nearest of the clusters that it touches."""
    labels, frontier = labels.copy(), np.flatnonzero(labels >= 0)
    while len(edges := (out := graph.out_of(frontier))[labels[graph.heads[out]] < 0]):
        points, clusters = graph.heads[edges], labels[graph.tails[edges]]
        distances = problem.geometry.paired(problem.block.points[points], centers, clusters)
        best = smallest_per_group(points, distances, 1)
        labels[frontier := points[best]] = clusters[best]
    return labels
