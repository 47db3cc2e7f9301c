"""A graph in several components: how many clusters each can have, and which ones it gets."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, members
from balclust.errors import InfeasibleError
from balclust.model import Bounds, Problem, Run, Task
from balclust.model.run import GRACE_SECONDS
from balclust.solvers.linear import Model

# The work of the integer program that gives each cluster a component.
WORK = 3.0
# Where k is derived, these shares more and fewer clusters are tried, and so many k in all.
SHARES, MOST_COUNTS = (0.02, 0.06, 0.15, 0.4), 5


@dataclass(frozen=True, eq=False)
class Components:
    """Point i is in component `codes[i]`. Each has `counts` points, whose demand is `totals`."""

    codes: Array
    counts: Array
    totals: Array

    @classmethod
    def of(cls, codes: Array, demands: Array) -> "Components":
        return cls(codes, np.bincount(codes), np.bincount(codes, demands).astype(np.int64))

    def ranges(self, task: Task, lower: int, upper: int, run: Run) -> tuple[Array, Array]:
        """The least and the most clusters of each. Raises InfeasibleError if one can have none."""
        least = np.maximum(-(-self.totals // max(upper, 1)), 1)
        most = np.minimum(self.totals // lower, self.counts) if lower else self.counts
        if len(unfit := np.flatnonzero(least > most)) and len(self.counts) > 1:
            worst = int(unfit[self.totals[unfit].argmin()])
            low, high, size = (
                f"{task.units.amount(each):,.12g}" for each in (lower, upper, self.totals[worst])
            )
            fault = f"too small for a cluster of at least {low}"
            if self.totals[worst] >= lower:
                fault = f"which no number of clusters of {low} to {high} makes up"
            more = f" In all, {len(unfit):,} components do not fit the bounds." * (len(unfit) > 1)
            raise InfeasibleError(
                f"Proved impossible: {self.described(worst, run)} has a size of {size}, {fault}."
                f"{more} Add an edge that joins it to the rest, or loosen the bounds."
            )
        return least, most

    def described(self, component: int, run: Run) -> str:
        rows = np.flatnonzero(self.codes == component)
        what = "an island with no edge" if len(rows) == 1 else f"a component of {len(rows):,} rows"
        return f"{what}, {run.name_rows(rows)},"

    def hosts(self, task: Task, bounds: Bounds, labels: Array, pinned: Array, run: Run) -> Array:
        """A component for each cluster, which keeps as many points as it can in their clusters.

        The first clusters stay with their `pinned` points.
        """
        k, count = bounds.k, len(self.counts)
        least, most = self.ranges(task, int(bounds.lower.min()), int(bounds.upper.max()), run)
        if not least.sum() <= k <= (most.sum() if bounds.lower.min() else k):
            named = self.described(int(self.totals.argmin()), run).rstrip(",")
            raise InfeasibleError(
                f"Proved impossible: the graph has {count:,} components, which take "
                f"{least.sum():,} to {most.sum():,} clusters, and k={k:,}. The smallest is {named}."
            )
        pairs, shared = np.unique(labels * count + self.codes, return_counts=True)
        hosts = np.zeros(k, np.intp)
        ascending = pairs[np.argsort(shared, kind="stable")]
        hosts[ascending // count], hosts[: len(pinned)] = ascending % count, self.codes[pinned]
        if self._suit(bounds, hosts):
            return hosts
        offered = np.zeros(k * count)
        offered[pairs] = shared
        return self._solve_exactly(bounds, offered.reshape(k, count), hosts[: len(pinned)], run)

    def _suit(self, bounds: Bounds, hosts: Array) -> bool:
        clusters, lower, upper = (
            np.bincount(hosts, each, len(self.counts))
            for each in (None, bounds.lower, bounds.upper)
        )
        needed = np.bincount(hosts, bounds.lower > 0, len(self.counts))
        fits = (lower <= self.totals) & (self.totals <= upper)
        return bool((fits & (clusters > 0) & (needed <= self.counts)).all())

    def _solve_exactly(self, bounds: Bounds, shared: Array, pinned: Array, run: Run) -> Array:
        fits = bounds.lower[:, None] <= self.totals
        fits[: len(pinned)] &= pinned[:, None] == np.arange(len(self.totals))
        clusters, hosts = np.nonzero(fits)
        model, ones = Model(-shared[fits], np.ones(len(hosts)), integral=True), np.ones(len(hosts))
        for own in members(clusters, bounds.k):
            model.require(own, ones[own], 1, 1)
        for host, own in enumerate(members(hosts, len(self.totals))):
            model.require(own, ones[own], 1, self.counts[host])
            model.require(own, bounds.lower[clusters[own]], upper=self.totals[host])
            model.require(own, bounds.upper[clusters[own]], lower=self.totals[host])
        answer = model.solve(WORK, max(run.seconds_left(), GRACE_SECONDS))
        if answer.values is None:
            start = "Proved impossible: there is no way" if answer.settled else "No way was found"
            named = self.described(int(self.totals.argmin()), run).rstrip(",")
            raise InfeasibleError(
                f"{start} to share k={bounds.k:,} clusters among the graph's {len(self.totals):,} "
                f"components. The smallest is {named}.",
                answer.settled,
            )
        chosen: Array = hosts[answer.values > 0]
        return chosen


def counts_to_connect(task: Task, problem: Problem, run: Run) -> list[int]:
    """A few k to try in turn, from that of a fit which ignored the graph."""
    assert task.adjacency is not None
    limits, bounds = task.options.limits, problem.bounds
    components = Components.of(task.adjacency.components(), problem.points.whole().demands)
    least, most = len(components.counts), problem.n
    if limits.has_bounds and not task.has_site_bounds:
        ranges = components.ranges(task, int(bounds.lower.min()), int(bounds.upper.max()), run)
        least, most = (int(each.sum()) for each in ranges)
    first = min(max(problem.k, least), most)
    strides = [max(int(share * first), rank) for rank, share in enumerate(SHARES, 1)]
    steps = [0, *(sign * stride for stride in strides for sign in (1, -1))]
    counts = dict.fromkeys(first + step for step in steps if least <= first + step <= most)
    # Fewer clusters cannot help to keep a radius or an upper bound.
    useful = [k for k in counts if task.allows_count(k) and (k >= first or limits.min_size)]
    return useful[:MOST_COUNTS] or [problem.k]
