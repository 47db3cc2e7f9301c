"""A limit on the rows that leave their earlier cluster. It is one limit for all clusters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.base import Choices, Constraint, Exchanges
from balclust.constraints.linear import Linear
from balclust.constraints.tally import Tally
from balclust.solvers.program import Program

# Prices aim this share below the limit.
MARGIN = 0.002


@dataclass(frozen=True, eq=False)
class MoveLimit(Constraint):
    """The values of `earlier` are clusters' numbers, or k for one that is gone.

    In a window too, cluster j has the number `numbers[j]`.
    """

    name: str
    earlier: Tally
    numbers: Array
    most: int
    #: Whether a search should make as few moves as it can, however many are allowed.
    at_any_cost: bool = False
    separable = False

    @classmethod
    def of(cls, name: str, previous: Array, k: int, most: int) -> "MoveLimit":
        return cls(name, Tally.of(previous, k + 1), np.arange(k), most)

    def _is_home(self, clusters: Array, values: Array) -> Array:
        return np.asarray(np.append(self.numbers, -1)[clusters] == values)

    def _leaving(self, labels: Array) -> Array:
        return ~self._is_home(labels[self.earlier.rows], self.earlier.values)

    def moved(self, labels: Array) -> int:
        """A row that is left out has moved too."""
        return int(self.earlier.amounts[self._leaving(labels)].sum())

    def fewest(self, demands: Array, lower: Array, upper: Array) -> int:
        """A lower bound on the moves that these bounds need. For rows of size 1 it is reached."""
        earlier, k = self.earlier, len(lower)
        order = np.lexsort((-demands[earlier.rows], earlier.values))
        sizes, clusters = demands[earlier.rows[order]], earlier.values[order]
        loads = np.bincount(clusters, sizes, k + 1).astype(np.int64)
        # A cluster that is too full sheds its largest rows.
        shed = np.cumsum(sizes) - sizes - (np.cumsum(loads) - loads)[clusters]
        over = np.count_nonzero(shed < np.append(loads[:k] - upper, 0)[clusters])
        # Clusters that are too empty take all rows that have no cluster, and then the largest.
        lacking = np.maximum(lower - loads[:k], 0).sum() - (demands.sum() - loads[:k].sum())
        descending = -np.sort(-sizes[clusters < k])
        under = np.count_nonzero(np.cumsum(descending) - descending < lacking)
        return int(np.count_nonzero(clusters == k) + max(over, under))

    def violations(self, labels: Array, k: int) -> Array:
        return np.full(k, max(self.moved(labels) - self.most, 0) / k)

    def culprits(self, labels: Array, k: int) -> Array:
        return np.unique(self.earlier.rows[self._leaving(labels)])

    def given(self, labels: Array, rows: Array) -> Self:
        outside = self._leaving(labels) & ~np.isin(self.earlier.rows, rows)
        return replace(self, most=self.most - int(self.earlier.amounts[outside].sum()))

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        numbers = self.numbers if clusters is None else self.numbers[clusters]
        return replace(self, earlier=self.earlier.subset(rows), numbers=numbers)

    def merged(self, owners: Array, count: int) -> Self:
        return replace(self, earlier=self.earlier.merged(owners, count))

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        which, values, given = self.earlier.traded(exchanges.rows)
        left, joined = self._is_home(exchanges.clusters[:, which], values)
        more = np.bincount(which, given * (1 * left - joined), exchanges.rows.shape[1])
        over = self.moved(labels) - self.most
        real = exchanges.clusters >= 0
        return np.asarray((np.maximum(over + more, 0) - max(over, 0)) * real / real.sum(axis=0))

    def linear(self, k: int) -> Linear:
        staying = np.array([float(self.earlier.amounts.sum() - self.most)])
        return Staying(self.earlier, staying, np.array([np.inf]), staying[:0], MARGIN * self.most)

    def add_to(self, program: Program, choices: Choices) -> None:
        entries, arcs = self.earlier.entries_of(choices.rows)
        staying = self._is_home(choices.clusters[arcs], self.earlier.values[entries])
        least = int(self.earlier.amounts.sum()) - self.most
        program.require(choices.variables[arcs], self.earlier.amounts[entries] * staying, least)

    def profiles(self, k: int) -> Array:
        return self.numbers[:, None]


class Staying(Linear):
    """Two cells, for rows that move and for those that stay. The one sum is the second's load."""

    @property
    def width(self) -> int:
        return 2

    def cells(self, clusters: Array, values: Array) -> Array:
        return np.asarray((clusters == values) & (values < self.tally.count - 1), np.intp)

    def sums(self, loads: Array) -> Array:
        return loads[1:]

    def variances(self, of_loads: Array) -> Array:
        return of_loads[1:]

    def worth(self, prices: Array) -> Array:
        return np.append(0, prices)

    def discount(self, table: Array, worth: Array, values: Array, amounts: Array) -> None:
        rows = np.flatnonzero(values < self.tally.count - 1)
        table[rows, values[rows]] -= worth[1] * amounts[rows]
