"""Rows that have to be in a given cluster."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.base import Choices, Constraint, Exchanges
from balclust.constraints.tally import NOBODY
from balclust.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Pins(Constraint):
    """Row i belongs in the cluster whose number is `homes[i]`, unless that is -1.

    In a window too, cluster j has the number `numbers[j]`, and `wanted[j]` rows belong in it.
    """

    name: str
    homes: Array
    numbers: Array
    wanted: Array

    @classmethod
    def of(cls, name: str, homes: Array, k: int) -> "Pins":
        return cls(name, homes, np.arange(k), np.bincount(homes[homes >= 0], minlength=k)[:k])

    def violations(self, labels: Array, k: int) -> Array:
        """The rows that a cluster has wrongly, and those that it lacks."""
        rows = np.flatnonzero((self.homes >= 0) & (labels >= 0))
        signs = np.where(self.numbers[labels[rows]] == self.homes[rows], -1, 1)
        return np.asarray(self.wanted + np.bincount(labels[rows], signs, k))

    def culprits(self, labels: Array, k: int) -> Array:
        return np.flatnonzero(
            (self.homes >= 0) & (np.append(self.numbers, -1)[labels] != self.homes)
        )

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        own = slice(None) if clusters is None else clusters
        return replace(
            self, homes=self.homes[rows], numbers=self.numbers[own], wanted=self.wanted[own]
        )

    def merged(self, owners: Array, count: int) -> Self:
        homes = np.full(count, -1)
        homes[owners[self.homes >= 0]] = self.homes[self.homes >= 0]
        return replace(self, homes=homes, wanted=Pins.of("", homes, len(self.numbers)).wanted)

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        homes = np.where(exchanges.rows == NOBODY, -1, self.homes[exchanges.rows])
        numbers = self.numbers[exchanges.clusters]
        leaving, joining = (np.where(h == numbers, -1, 1) * (h >= 0) for h in (homes, homes[::-1]))
        return np.asarray(joining - leaving)

    def add_to(self, program: Program, choices: Choices) -> None:
        if len(pinned := np.flatnonzero(self.homes >= 0)):
            arcs = np.flatnonzero(self.homes[choices.rows] == self.numbers[choices.clusters])
            sums = np.searchsorted(pinned, choices.rows[arcs])
            program.require_each(sums, choices.variables[arcs], lower=np.ones(len(pinned)))

    def profiles(self, k: int) -> Array:
        return np.where(self.wanted > 0, self.numbers, -1)[:, None]

    def counts(self, sizes: Array, lower: int, upper: int) -> tuple[int, int]:
        return int(self.homes.max(initial=0)) + 1, len(sizes)
