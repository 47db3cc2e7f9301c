"""Cannot-link constraints: for all rows that share a value, and for single pairs of rows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.base import Choices, Constraint, Exchanges
from balclust.constraints.linear import Linear
from balclust.constraints.tally import NOBODY, Tally, looked_up
from balclust.geometry.adjacency import Adjacency
from balclust.solvers.program import Program

# A price for each cluster and value pays only if a typical value needs this share of the clusters.
LEAST_PRICED = 0.05


@dataclass(frozen=True, eq=False)
class Apart(Constraint):
    """No cluster holds a value twice."""

    name: str
    tally: Tally

    def violations(self, labels: Array, k: int) -> Array:
        held = self.tally.merged(labels, k)
        return np.bincount(held.rows, held.amounts - 1, k)

    def _held(self, labels: Array, k: int, clusters: Array, values: Array) -> Array:
        held = self.tally.merged(labels, k)
        keys = held.rows * held.count + held.values
        return looked_up(keys, held.amounts, clusters * held.count + values)

    def culprits(self, labels: Array, k: int) -> Array:
        rows = self.tally.rows
        return np.unique(rows[self._held(labels, k, labels[rows], self.tally.values) > 1])

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        return replace(self, tally=self.tally.subset(rows))

    def merged(self, owners: Array, count: int) -> Self:
        return replace(self, tally=self.tally.merged(owners, count))

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        which, values, given = self.tally.traded(exchanges.rows)
        held = self._held(labels, k, exchanges.clusters[:, which], values)
        rises = np.maximum(held + np.stack([-given, given]), 1) - np.maximum(held, 1)
        return np.stack([np.bincount(which, each, exchanges.rows.shape[1]) for each in rises])

    def linear(self, k: int) -> Linear | None:
        if len(self.tally.rows) < LEAST_PRICED * k * self.tally.count:
            return None
        once = np.ones((k, 1, self.tally.count))
        return Linear(self.tally, -np.inf * once, once, 0 * once[0])

    def add_to(self, program: Program, choices: Choices) -> None:
        entries, arcs = self.tally.entries_of(choices.rows)
        cells = choices.clusters[arcs] * self.tally.count + self.tally.values[entries]
        sums = np.unique(cells, return_inverse=True)[1]
        program.require_each(sums, choices.variables[arcs], self.tally.amounts[entries], upper=1)

    def counts(self, sizes: Array, lower: int, upper: int) -> tuple[int, int]:
        return int(np.bincount(self.tally.values, minlength=1).max()), len(sizes)


@dataclass(frozen=True, eq=False)
class CannotLink(Constraint):
    """No edge of the graph lies within a cluster."""

    name: str
    graph: Adjacency

    def _clashing(self, labels: Array) -> Array:
        """The tail of each edge within a cluster. An edge is there in both directions."""
        own = labels[self.graph.tails]
        return np.asarray(self.graph.tails[(own == labels[self.graph.heads]) & (own >= 0)])

    def violations(self, labels: Array, k: int) -> Array:
        return np.bincount(labels[self._clashing(labels)], minlength=k) / 2

    def culprits(self, labels: Array, k: int) -> Array:
        return np.unique(self._clashing(labels))

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        return replace(self, graph=self.graph.among(rows, windows))

    def merged(self, owners: Array, count: int) -> Self:
        ends = np.stack([owners[self.graph.tails], owners[self.graph.heads]])
        return replace(self, graph=Adjacency.of(ends, count))

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        graph, changes = self.graph, np.zeros(exchanges.rows.shape)
        linked = np.append(np.diff(graph.starts) > 0, False)[exchanges.rows]
        some = np.flatnonzero(linked.any(axis=0))
        rows, clusters = exchanges.rows[:, some], exchanges.clusters[:, some]
        rivals = np.unique(graph.tails * (k + 1) + labels[graph.heads] + 1, return_counts=True)
        leaving, joining = (
            looked_up(*rivals, r * (k + 1) + clusters + 1) for r in (rows, rows[::-1])
        )
        edges = graph.tails * graph.n + graph.heads, np.ones(len(graph.tails))
        # Two rivals that trade places do not meet.
        passing = looked_up(*edges, rows[0] * graph.n + rows[1]) * (rows[1] != NOBODY)
        changes[:, some] = joining * linked[::-1, some] - leaving * linked[:, some] - passing
        return changes

    def add_to(self, program: Program, choices: Choices) -> None:
        graph, k = self.graph, len(choices.opened)
        arcs = np.repeat(np.arange(len(choices.rows)), np.diff(graph.starts)[choices.rows])
        rivals, keys = graph.heads[graph.out_of(choices.rows)], choices.rows * k + choices.clusters
        order = np.argsort(keys)
        others = looked_up(keys[order], order + 1, rivals * k + choices.clusters[arcs]) - 1
        pairs = np.stack([arcs, others])[:, others > arcs]
        sums = np.tile(np.arange(pairs.shape[1]), 2)
        program.require_each(sums, choices.variables[pairs.ravel()], upper=1)
