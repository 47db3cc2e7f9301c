"""Must-link constraints: the rows of a group share a cluster, or are all left out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from balclust._util.arrays import Array, run_starts
from balclust.constraints.base import Choices, Constraint, Exchanges
from balclust.constraints.tally import NOBODY, looked_up
from balclust.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Together(Constraint):
    """Row i is in the group `groups[i]`, or in none if that is -1.

    `sizes` counts each group's rows, also those that lie outside a window.
    """

    name: str
    groups: Array
    sizes: Array

    @classmethod
    def of(cls, name: str, groups: Array) -> "Together":
        return cls(name, groups, np.bincount(groups[groups >= 0], minlength=1))

    def _parts(self, labels: Array, k: int) -> tuple[Array, Array]:
        """Each pair of a group and a cluster that has some of it, as one key; and how many."""
        inside = (self.groups >= 0) & (labels >= 0)
        return np.unique(self.groups[inside] * k + labels[inside], return_counts=True)

    def _off(self, groups: Array, counts: Array) -> Array:
        return np.asarray(np.minimum(counts, self.sizes[groups] - counts))

    def violations(self, labels: Array, k: int) -> Array:
        keys, counts = self._parts(labels, k)
        return np.bincount(keys % k, self._off(keys // k, counts), k)

    def culprits(self, labels: Array, k: int) -> Array:
        keys, counts = self._parts(labels, k)
        return np.flatnonzero(np.isin(self.groups, (keys // k)[self._off(keys // k, counts) > 0]))

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        return replace(self, groups=self.groups[rows])

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        groups = np.where(exchanges.rows == NOBODY, -1, self.groups[exchanges.rows])
        parts, changes = self._parts(labels, k), np.zeros(groups.shape)
        for moving, sign in ((groups, -1), (groups[::-1], 1)):
            counts = looked_up(*parts, moving * k + exchanges.clusters)
            rises = self._off(moving, counts + sign) - self._off(moving, counts)
            changes += rises * ((moving >= 0) & (groups[0] != groups[1]))
        return changes

    def add_to(self, program: Program, choices: Choices) -> None:
        """A group's arcs to one cluster are taken alike, or not at all if a row lacks its own."""
        arcs = np.flatnonzero(self.groups[choices.rows] >= 0)
        keys = self.groups[choices.rows[arcs]] * len(choices.opened) + choices.clusters[arcs]
        arcs, keys = arcs[np.argsort(keys, kind="stable")], np.sort(keys)
        starts = run_starts(keys)
        lengths = np.diff(starts, append=len(keys))
        whole = np.repeat(lengths, lengths) == self.sizes[self.groups[choices.rows[arcs]]]
        variables = choices.variables[np.append(arcs, np.repeat(arcs[starts], lengths))]
        factors = np.append(np.ones(len(arcs)), -1.0 * whole)
        program.require_each(np.tile(np.arange(len(arcs)), 2), variables, factors, 0, 0)
