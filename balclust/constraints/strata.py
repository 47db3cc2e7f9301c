"""Stratification: each cluster holds each value of a column in the input's share.

Of a cluster's m rows that have a value, from floor((1 - t) p m) to ceil((1 + t) p m) have one whose
share is p, for a tolerance t. For one column and any sizes, such counts exist (Baranyai's lemma).
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.base import Choices, Constraint, Exchanges
from balclust.constraints.linear import Linear
from balclust.constraints.tally import Tally
from balclust.solvers.program import Program

# A product of a share and a count that is this near a whole number, relatively, is that number.
ROUNDING = 1e-14
# A count may be off its share by just under a row. Prices aim for this much less.
MARGIN = 0.7


@dataclass(frozen=True, eq=False)
class Strata(Constraint):
    """`shares` are the least and the largest of each value, (2, v), in whole `parts` of one."""

    name: str
    tally: Tally
    shares: Array
    parts: float

    @classmethod
    def of(cls, name: str, tally: Tally, tolerance: Fraction) -> "Strata":
        totals = np.bincount(tally.values, minlength=tally.count)
        whole, give = tolerance.denominator, tolerance.numerator
        shares = np.outer([float(max(whole - give, 0)), float(whole + give)], totals)
        return cls(name, tally, shares, float(whole) * max(len(tally.rows), 1))

    def range(self, sizes: Array, values: Array | slice) -> tuple[Array, Array]:
        """The fewest and the most rows of these values, in clusters of these sizes."""
        least, most = (side[values] * sizes / self.parts for side in self.shares)
        return np.floor(least * (1 + ROUNDING)), np.ceil(most * (1 - ROUNDING))

    def _off(self, loads: Array, sizes: Array, values: Array | slice) -> Array:
        """By how many rows the loads of these values miss their share of these sizes."""
        least, most = self.range(sizes, values)
        return np.asarray(np.maximum(least - loads, 0) + np.maximum(loads - most, 0))

    def _violations(self, loads: Array, sizes: Array) -> Array:
        return np.asarray(self._off(loads, sizes[:, None], slice(None)).sum(axis=1))

    def violations(self, labels: Array, k: int) -> Array:
        loads = self.tally.loads(labels, k)
        return self._violations(loads, loads.sum(axis=1))

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        return replace(self, tally=self.tally.subset(rows))

    def merged(self, owners: Array, count: int) -> Self:
        return replace(self, tally=self.tally.merged(owners, count))

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        """A new size moves the bounds of every value, and then the traded values are corrected."""
        loads, count = self.tally.loads(labels, k), exchanges.rows.shape[1]
        sizes, (which, values, given) = loads.sum(axis=1), self.tally.traded(exchanges.rows)
        before, changes = self._violations(loads, sizes), np.zeros((2, count))
        for change, clusters, sign in zip(changes, exchanges.clusters % k, (-1, 1), strict=True):
            after = sizes[clusters] + sign * np.bincount(which, given, count).astype(np.int64)
            resized = np.flatnonzero(after != sizes[clusters])
            cases, places = np.unique(after[resized] * k + clusters[resized], return_inverse=True)
            rises = self._violations(loads[cases % k], cases // k) - before[cases % k]
            change[resized] = rises[places]
            held = loads[clusters[which], values]
            new, old = (
                self._off(each, after[which], values) for each in (held + sign * given, held)
            )
            change += np.bincount(which, new - old, count)
        return changes

    def linear(self, k: int) -> Linear:
        if np.array_equal(*self.shares):
            ones = np.ones((k, 1, self.tally.count))
            return Linear(self.tally, -ones, ones, self.shares[:1] / self.parts, MARGIN)
        sides = np.broadcast_to([[[-1], [-np.inf]], [[np.inf], [1]]], (k, 2, 2, self.tally.count))
        return Linear(self.tally, sides[:, 0], sides[:, 1], self.shares / self.parts, MARGIN)

    def add_to(self, program: Program, choices: Choices) -> None:
        """A count is less than one row beyond its share."""
        entries, arcs = self.tally.entries_of(choices.rows)
        values, amounts = self.tally.values[entries], self.tally.amounts[entries]
        # A value that none of these rows has matters only if a cluster of them would need one.
        needed = self.shares[0] * self.tally.amounts.sum() >= self.parts
        needed[values] = True
        for value in np.flatnonzero(needed).tolist() if len(arcs) else ():
            for share, sign in zip(self.shares[:, value], (-1, 1), strict=True):
                factors = sign * amounts * (self.parts * (values == value) - share)
                terms = choices.clusters[arcs], choices.variables[arcs], factors
                program.require_each(*terms, upper=self.parts - 1)
