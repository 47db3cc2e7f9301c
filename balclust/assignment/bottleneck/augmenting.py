"""The bottleneck assignment problem with many clusters, by augmenting paths on a few arcs.

Balls of one radius may each hold thousands of centers, so we do not list all that they cover. A
maximum flow mends labels along the arcs known so far. If it fails, its minimum cut names a set of
clusters, and one search for the shortest arcs across that cut either finds more arcs, or proves
that the radius is too small and how far it must grow.
"""

import math
from itertools import count

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.blocks import InMemory, Rows
from balclust.model import Centers, Costs, Problem, Run
from balclust.solvers.flow import Arcs, largest_flow

# Arcs that each point starts with, and that it gains across a cut.
FIRST_ARCS, MORE_ARCS = 3, 2
# Points that gain arcs across a cut: for each that must cross, and at least.
SPARE_FACTOR, LEAST_CROSSING = 4, 2000


class Augmenter:
    """For an in-memory problem with demands of 1. `labels` need not keep the bounds at first."""

    def __init__(self, problem: Problem, centers: Centers, labels: Array) -> None:
        self.problem, self.costs = problem, Costs(problem.geometry, centers, 1)
        self.plain = InMemory(Rows(problem.block.points), problem.points.pool)
        self.labels = labels.copy()
        self.pinned = np.zeros(problem.n, bool)
        clusters, medoids = self.costs.medoids_in(problem.block)
        self.labels[medoids], self.pinned[medoids] = clusters, True
        scan = Scan(np.zeros(problem.k), FIRST_ARCS, kept=self.labels[None])
        listed = list_candidates(self.plain, self.costs, scan)
        assert listed.clusters is not None
        #: Each point's distance to its own center; and the known arcs, from points to clusters.
        self.own, known = listed.costs[0].copy(), listed.costs < np.inf
        self.points = np.nonzero(known)[1]
        self.heads, self.lengths = listed.clusters[known], listed.costs[known]
        #: No labels within the bounds have a smaller radius.
        self.bound = float(listed.costs.min(axis=0).max())

    @property
    def radius(self) -> float:
        """That of the labels; infinite while they break the bounds."""
        holds = self.problem.bounds.hold(np.bincount(self.labels, minlength=self.problem.k))
        return float(self.own.max()) if holds else math.inf

    def minimize(self, gap: float, run: Run) -> None:
        """Bisect between the bound and the labels' radius, which must be finite."""
        for step in count():
            if self.bound >= self.radius * (1 - max(gap, 1e-13)) or run.out_of_time():
                break
            # A cut often raises the bound to the very best radius, so that is tried by turns.
            self.reach((self.bound + self.radius) / 2 if step % 2 == 0 else self.bound, run)

    def reach(self, radius: float, run: Run | None = None) -> bool:
        """Make the labels keep the bounds within this radius, or raise the bound beyond it."""
        bounds, labels, own = self.problem.bounds, self.labels.copy(), self.own.copy()
        for limits, crowded in ((bounds.upper, True), (bounds.lower, False)):
            while (
                radius >= self.bound
                and (reached := self._augment(labels, own, radius, limits, crowded)) is not None
            ):
                if run and run.out_of_time():
                    return False
                self._cross(~reached, radius, crowded)
        if radius >= self.bound:
            self.labels, self.own = labels, own
        return radius >= self.bound

    def _augment(
        self, labels: Array, own: Array, radius: float, limits: Array, crowded: bool
    ) -> Array | None:
        """Move points in place: out of clusters above their limits, or else into those below.

        Points beyond the radius have no cluster. If that fails, returns the source side of the cut.
        """
        k, n, placed = self.problem.k, self.problem.n, own <= radius
        over = np.bincount(labels[placed], minlength=k) - limits
        needed = np.maximum(over if crowded else -over, 0).sum() + np.count_nonzero(~placed)
        if not needed:
            return None
        usable = np.flatnonzero((self.lengths <= radius) & (self.heads != labels[self.points]))
        movers = np.flatnonzero(np.bincount(self.points[usable], minlength=n))
        clusters, source, sink = np.arange(k), k + n, k + n + 1
        arcs = Arcs.join(
            Arcs.of(k + self.points[usable], self.heads[usable], 1),
            Arcs.of(np.where(placed, labels, source)[movers], k + movers, 1),
            Arcs.of(source, clusters, np.maximum(over, 0)),
            Arcs.of(clusters, sink, np.maximum(-over, 0)),
        )
        value, flows, reached = largest_flow(arcs, source, sink)
        taken = usable[flows[: len(usable)] > 0]
        labels[self.points[taken]], own[self.points[taken]] = self.heads[taken], self.lengths[taken]
        return None if value == needed else np.isin(clusters, reached)

    def _cross(self, outlets: Array, radius: float, crowded: bool) -> None:
        """Add the shortest arcs into the `outlets`, which more points must reach."""
        bounds, n = self.problem.bounds, self.problem.n
        touching = np.zeros(n, bool)
        touching[self.points[outlets[self.heads] & (self.lengths <= radius)]] = True
        wanted = n - bounds.upper[~outlets].sum() if crowded else bounds.lower[outlets].sum()
        short, numbers = int(wanted) - np.count_nonzero(touching), np.flatnonzero(outlets)
        rows = np.flatnonzero(~touching & ~self.pinned)
        if short > len(rows) or not len(numbers):
            self.bound = math.inf
            return
        costs = self.costs.among(numbers)
        some = InMemory(self.plain.take(rows), self.plain.pool)
        listed = list_candidates(some, costs, Scan(np.zeros(len(numbers)), MORE_ARCS))
        heads, lengths = listed.clusters, listed.costs
        if heads is None:
            # From differences, as all other lists have them. A table's last digits may be lower.
            heads = np.arange(len(numbers))[:, None].repeat(len(rows), axis=1)
            lengths = costs.listed(some.block, heads)
        nearest = lengths.min(axis=0)
        order = np.argsort(nearest)
        if nearest[order[short - 1]] > radius:
            self.bound = max(self.bound, float(nearest[order[short - 1]]))
        order = order[: max(SPARE_FACTOR * short, LEAST_CROSSING)]
        self.points = np.append(self.points, np.tile(rows[order], len(heads)))
        self.heads = np.append(self.heads, numbers[heads[:, order]])
        self.lengths = np.append(self.lengths, lengths[:, order])
