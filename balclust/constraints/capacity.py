"""A resource: each row has a demand, and each cluster's load stays within its bounds.

Counting rows is the case in which every demand is 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.base import Choices, Constraint, Exchanges, Infeasible, Wording
from balclust.constraints.bounds import Bounds
from balclust.constraints.linear import Linear
from balclust.constraints.tally import NOBODY, Tally
from balclust.solvers.program import Program

# Prices aim this share of a typical row inside the bounds, but take only this share of the slack.
MARGIN_ROWS, MARGIN_SHARE = 0.4, 0.25


@dataclass(frozen=True, eq=False)
class Capacity(Constraint):
    """`demands`, (n,), are in whole units, as the bounds are."""

    bounds: Bounds
    demands: Array
    name: str = "the bounds"
    #: The column or other sum that it bounds, unless it is the problem's own.
    column: str | None = None
    #: The demand that counts as one row in a violation. By default it is the mean.
    typical: float = 0.0

    def loads(self, labels: Array) -> Array:
        return np.bincount(labels + 1, self.demands, self.bounds.k + 1)[1:].astype(np.int64)

    def violations(self, labels: Array, k: int) -> Array:
        return np.asarray(np.abs(self.bounds.excess(self.loads(labels))) / self._mean)

    def restricted_to(self, rows: Array, clusters: Array | None, windows: Array) -> Self:
        demands = self.demands[rows]
        clusters = np.arange(self.bounds.k) if clusters is None else clusters
        return replace(self, bounds=self.bounds.of(clusters, int(demands.sum())), demands=demands)

    def merged(self, owners: Array, count: int) -> Self:
        demands = np.bincount(owners, self.demands, count).astype(np.int64)
        return replace(self, demands=demands, typical=self._mean)

    def linear(self, k: int) -> Linear:
        bounds, rows = self.bounds, np.flatnonzero(self.demands)
        tally = Tally(rows, np.zeros(len(rows), np.int8), self.demands[rows], len(self.demands), 1)
        lower = np.where(bounds.lower > 0, bounds.lower, -np.inf)
        upper = np.where(bounds.upper < bounds.total, bounds.upper, np.inf)
        slack = min(upper.sum() - bounds.total, bounds.total - lower.sum()) / k
        margin = max(min(MARGIN_ROWS * self._mean, MARGIN_SHARE * slack), 0) * (self._mean > 1)
        return Linear(tally, lower[:, None, None], upper[:, None, None], np.zeros((1, 1)), margin)

    def culprits(self, labels: Array, k: int) -> Array:
        rows = super().culprits(labels, k)
        return np.asarray(rows[self.demands[rows] > 0])

    def price(self, labels: Array, k: int, exchanges: Exchanges) -> Array:
        loads, shifts = self.loads(labels), self.shifts(exchanges)
        added = self.bounds.added_violation(exchanges.clusters, loads, np.stack([-shifts, shifts]))
        return np.asarray(added / self._mean)

    def shifts(self, exchanges: Exchanges) -> Array:
        """The demand that each exchange takes from its first cluster to its second."""
        given = np.where(exchanges.rows == NOBODY, 0, self.demands[exchanges.rows])
        return np.asarray(given[0] - given[1])

    def add_to(self, program: Program, choices: Choices) -> None:
        sums = np.append(choices.clusters, np.arange(self.bounds.k))
        variables = np.append(choices.variables, choices.opened)
        demands = self.demands[choices.rows]
        program.require_each(sums, variables, np.append(demands, -self.bounds.upper), upper=0)
        if self.bounds.lower.any():
            program.require_each(sums, variables, np.append(demands, -self.bounds.lower), lower=0)

    def profiles(self, k: int) -> Array:
        return np.column_stack([self.bounds.lower, self.bounds.upper])

    def refute(
        self, sizes: Array, lower: Array, upper: Array, may_leave: bool, words: Wording
    ) -> Infeasible | None:
        """From single rows, and from the totals."""
        k, total, size = len(lower), self.bounds.total, words.size
        # An upper bound of the total is none, and a least size above that is named below.
        if len(crossed := np.flatnonzero((lower > upper) & (upper < total))):
            least, most = size(lower[crossed[0]]), size(upper[crossed[0]])
            return Infeasible(f"the least size, {least}, is above {most}.", proven=True, any_k=True)
        if not may_leave and (largest := sizes.max()) > max(widest := upper.max(), 1):
            reason = f"one row has size {size(largest)}, above the largest bound, {size(widest)}."
            return Infeasible(reason, proven=True, any_k=True)

        def clusters(side: Array, limit: str) -> str:
            which = f"of {limit} {size(side[0])}" if np.ptp(side) == 0 else "with these bounds"
            return f"k={k} clusters {which}"

        if not may_leave and (room := sum(upper.tolist())) < total:
            held = f"hold {size(room)}, which is {size(total - room)} short of {words.total}"
            return Infeasible(f"{clusters(upper, 'at most')} {held}.", proven=True)
        if (need := sum(lower.tolist())) > total:
            needed = f"need {size(need)}, which is {size(need - total)} more than {words.total}"
            return Infeasible(f"{clusters(lower, 'at least')} {needed}.", proven=True)
        return None

    @cached_property
    def _mean(self) -> float:
        count = int(np.count_nonzero(self.demands))
        return self.typical or max(self.bounds.total / max(count, 1), 1)
