"""Each cluster is connected by edges among its own rows.

The integer program gets it as separator cuts, after Validi, Buchanan and Lykhovyd, "Imposing
contiguity constraints in political districting models".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from balclust._util.arrays import Array, members, smallest_per_group
from balclust.constraints.base import Choices, Constraint, Exchanges, Infeasible, Wording
from balclust.constraints.tally import NOBODY
from balclust.geometry.adjacency import Adjacency
from balclust.solvers.program import Program


def main_pieces(graph: Adjacency, labels: Array, masses: Array | None = None) -> Array:
    """The labels, with -1 outside each cluster's connected piece of the most rows, or most mass."""
    pieces = graph.components(labels)
    mains = pieces[smallest_per_group(labels + 1, -np.bincount(pieces, masses)[pieces], 1)]
    return np.where(np.isin(pieces, mains), labels, -1)


@dataclass(frozen=True, eq=False)
class Connectivity(Constraint):
    graph: Adjacency
    name = "connectivity"

    @cached_property
    def components(self) -> Array:
        """Each row's component of the whole graph."""
        return self.graph.components()

    def violations(self, labels: Array, k: int) -> Array:
        """The rows that lie outside the largest piece of their cluster."""
        return np.bincount(labels[main_pieces(self.graph, labels) != labels], minlength=k)

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        return type(self)(self.graph.among(rows, windows))

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        """It sees whether a row that moves touches its new cluster, but not what it cuts off."""
        strays, graph = main_pieces(self.graph, labels) != labels, self.graph
        touching = (graph.tails * k + labels[graph.heads])[~strays[graph.heads]]
        rows, heads = exchanges.rows, exchanges.clusters[::-1]
        loose, real = ~np.isin(rows * k + heads, touching), rows != NOBODY
        return np.asarray(1 * (loose & real)[::-1] - (strays[rows] & real))

    def merged(self, owners: Array, count: int) -> Self | None:
        """A unit of several rows need not be connected in itself."""
        if np.bincount(owners).max() > 1:
            return None
        ends = np.stack([owners[self.graph.tails], owners[self.graph.heads]])
        return type(self)(Adjacency.of(ends, count))

    def culprits(self, labels: Array, k: int) -> Array:
        return np.flatnonzero(main_pieces(self.graph, labels) != labels)

    def add_to(self, program: Program, choices: Choices) -> None:
        """Every row but the medoid has a neighbour in its cluster."""
        if (choices.medoids != NOBODY).any():
            for row in range(self.graph.n):
                self._separate(program, choices, np.array([row]), None)

    def add_cuts(self, program: Program, choices: Choices, labels: Array) -> bool:
        pieces = members(self.graph.components(labels), 0)
        pieces = [piece for piece in pieces if labels[piece[0]] >= 0]
        firsts = np.array([piece[0] for piece in pieces])
        for piece in pieces:
            others = firsts[(labels[firsts] == labels[piece[0]]) & (firsts != piece[0])]
            if len(others):
                self._separate(program, choices, piece, int(others[0]))
        return len(pieces) > len(np.unique(labels[labels >= 0]))

    def _separate(
        self, program: Program, choices: Choices, piece: Array, outside: int | None
    ) -> None:
        """A cluster that has the piece's first row, and a row outside it, has one on its border.

        The row outside is the cluster's medoid, or else the one that is given.
        """
        border = np.setdiff1d(self.graph.heads[self.graph.out_of(piece)], piece)
        by_medoid = (choices.medoids != NOBODY) & ~np.isin(choices.medoids, piece)
        cut = np.zeros(len(by_medoid), bool)
        cut[choices.clusters[choices.rows == piece[0]]] = True
        cut &= by_medoid | (outside is not None)
        factors = (choices.rows == piece[0]) - np.isin(choices.rows, border).astype(int)
        factors += (choices.rows == outside) & ~by_medoid[choices.clusters]
        terms = np.flatnonzero(cut[choices.clusters] & (factors != 0))
        if len(terms):
            sums = (np.cumsum(cut) - 1)[choices.clusters[terms]]
            most = 1 - by_medoid[cut]
            program.require_each(sums, choices.variables[terms], factors[terms], upper=most)

    def counts(self, sizes: Array, lower: int, upper: int) -> tuple[int, int]:
        least, most = self._counts_by_component(sizes, lower, upper)
        return int(least.sum()), int(most.sum())

    def _counts_by_component(self, sizes: Array, lower: int, upper: int) -> tuple[Array, Array]:
        rows, totals = self.totals(None), self.totals(sizes)
        least = np.maximum(-(-totals // max(upper, 1)), 1)
        return least, np.minimum(totals // lower, rows) if lower else rows

    def totals(self, sizes: Array | None) -> Array:
        """Each component's size, or its number of rows."""
        return np.bincount(self.components, sizes).astype(np.int64)

    def refute(
        self, sizes: Array, lower: Array, upper: Array, may_leave: bool, words: Wording
    ) -> Infeasible | None:
        """Each component has to be made up of whole clusters."""
        totals, low, high, k = self.totals(sizes), int(lower.min()), int(upper.max()), len(lower)
        if len(totals) == 1 or may_leave:
            return None
        least, most = self._counts_by_component(sizes, low, high)
        if len(unfit := np.flatnonzero(least > most)):
            worst = int(unfit[totals[unfit].argmin()])
            fault = f"too small for a cluster of at least {words.size(low)}"
            if totals[worst] >= low:
                sizes_allowed = f"{words.size(low)} to {words.size(high)}"
                fault = f"which no number of clusters of {sizes_allowed} makes up"
            more = f" In all, {len(unfit):,} components do not fit the bounds." * (len(unfit) > 1)
            return Infeasible(
                f"{self._described(worst, words)}, has a size of {words.size(totals[worst])}, "
                f"{fault}.{more} Add an edge that joins it to the rest, or loosen the bounds.",
                proven=True,
                any_k=True,
            )
        if k < least.sum() or (low and k > most.sum()):
            return Infeasible(
                f"the graph has {len(totals):,} components, which take {least.sum():,} to "
                f"{most.sum():,} clusters, and k={k:,}. The smallest is "
                f"{self._described(int(totals.argmin()), words)}.",
                proven=True,
            )
        return None

    def _described(self, component: int, words: Wording) -> str:
        rows = np.flatnonzero(self.components == component)
        what = "an island with no edge" if len(rows) == 1 else f"a component of {len(rows):,} rows"
        return f"{what}, {words.rows(rows)}"
