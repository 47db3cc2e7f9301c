"""The questions that a constraint answers, after the constraint handlers of SCIP.

The general method, the subset program, the last check and `score` know constraints only through
these. Labels run from 0 to k - 1, and are -1 for a row that is in no cluster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.linear import Linear
from balclust.constraints.tally import NOBODY
from balclust.solvers.program import Program


@dataclass(frozen=True)
class Infeasible:
    """Why there is no result. Unless that is `proven`, a search merely found none.

    A proof is for one number of clusters, unless it holds for `any_k`.
    """

    reason: str
    proven: bool = False
    any_k: bool = False


@dataclass(frozen=True, eq=False)
class Wording:
    """The user's terms, for a message: a demand in its unit, some rows' names, and all demand."""

    size: Callable[[float], str]
    rows: Callable[[Array], str]
    total: str


@dataclass(frozen=True, eq=False)
class Exchanges:
    """A batch of shifts and swaps, each to be judged on its own. Both arrays are (2, e).

    In exchange i, `rows[0, i]` goes from `clusters[0, i]` to `clusters[1, i]`, and `rows[1, i]`
    goes the other way, unless it is NOBODY.
    """

    rows: Array
    clusters: Array

    @classmethod
    def shifts(cls, rows: Array, tails: Array, heads: Array) -> "Exchanges":
        return cls(np.stack([rows, np.full(len(rows), NOBODY)]), np.stack([tails, heads]))


@dataclass(frozen=True, eq=False)
class Choices:
    """The variables of an integer program that assigns rows to clusters.

    `variables[i]` is 1 if `rows[i]` joins `clusters[i]`. Other pairs are not on offer.
    `opened[j]` is 1 if cluster j is used, and that cluster then holds the row `medoids[j]`, unless
    that is NOBODY.
    """

    rows: Array
    clusters: Array
    variables: Array
    opened: Array
    medoids: Array


class Constraint(ABC):
    """A rule on the labels."""

    #: What a message calls it, as in "No 5 clusters under --apart family were found".
    name: str
    #: Whether each cluster keeps or breaks it on its own.
    separable: ClassVar[bool] = True

    @abstractmethod
    def violations(self, labels: Array, k: int) -> Array:
        """For each cluster, about how many rows would have to move. Exactly 0 if it is kept."""

    @abstractmethod
    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        """The constraint on these rows and clusters, numbered anew. None keeps all clusters.

        Several windows may stand side by side: `rows[i]` is in `windows[i]`, and has nothing to do
        with the rows of another. Both ascend, the rows within each window.
        """

    @abstractmethod
    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        """By how much each exchange would raise the violations of its two clusters, (2, e).

        An estimate will do. That of a cluster of -1 is not used.
        """

    @abstractmethod
    def add_to(self, program: Program, choices: Choices) -> None:
        """Add the constraint to an integer program, or as much of it as is cheap to write down."""

    def add_cuts(self, program: Program, choices: Choices, labels: Array) -> bool:
        """Add what `add_to` left out and these labels break. Returns whether there was any."""
        return False

    def given(self, labels: Array, rows: Array) -> Self:
        """The constraint to restrict to these rows, if all others are to keep their labels."""
        return self

    def merged(self, owners: Array, count: int) -> "Constraint | None":
        """The constraint on `count` units that move as one, with row i in unit `owners[i]`.

        None if it cannot be stated on units. The search on those then does without it.
        """
        return None

    def linear(self, k: int) -> Linear | None:
        """The constraint, or a relaxation of it, in the form that gets prices."""
        return None

    def culprits(self, labels: Array, k: int) -> Array:
        """The ascending rows that break it, as far as some can be singled out."""
        return np.flatnonzero(np.append(self.violations(labels, k), 0)[labels])

    def profiles(self, k: int) -> Array:
        """(k, w). Clusters with equal profiles may change places."""
        return np.zeros((k, 0))

    def counts(self, sizes: Array, lower: int, upper: int) -> tuple[int, int]:
        """The least and the most clusters that can hold every row, all with these size bounds."""
        return 1, len(sizes)

    def refute(
        self, sizes: Array, lower: Array, upper: Array, may_leave: bool, words: Wording
    ) -> Infeasible | None:
        """A quick proof that no clusters within these size bounds keep it.

        They have to hold every row, unless they `may_leave` some out.
        """
        return None
