"""The transportation problem on candidate arcs, by cancelling negative cycles many at a time.

This is Howard's policy iteration. Each cluster follows the move that its least content point would
make, and raises its price until that point is content. Pointer jumping carries the raise along a
chain of any length at once. Moves that close a cycle save cost, and are made.

The labels keep their bounds at every step, so it can stop at any time. On tens of thousands of
clusters in a plane, it is ten times as fast as a minimum-cost flow from nothing.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, middle, smallest_per_group
from balclust.assignment.transport.candidates import Candidates
from balclust.model import Bounds, Run

# Steps are taken on about this many of each cluster's least content points, chosen anew so often.
WORKING_POINTS, WORKING_STEPS = 12, 25


def cancel_cycles(
    listed: Candidates,
    bounds: Bounds,
    prices: Array,
    tolerance: float,
    steps: float,
    run: Run | None,
) -> tuple[Candidates, Array]:
    """Improve the labels in the lists' first slots, for points of demand 1. Also gives prices.

    Ends after `steps`, or when no move gains more than `tolerance` at the prices.
    """
    assert listed.clusters is not None
    clusters, costs = listed.clusters.copy(), listed.costs.copy()
    policy = _Policy(bounds, prices, listed.sizes(clusters[0]), tolerance)
    rows = np.arange(1)
    while steps > 0 and not (run and run.out_of_time()):
        adjusted = costs - policy.prices.take(clusters)
        working = _least_content(adjusted[1:].min(axis=0) - adjusted[0], clusters[0], bounds.k)
        # The policy's own points stay, so that a long cycle has time to close.
        followed = rows[policy.points]
        working[followed] = True
        rows, policy.points = np.flatnonzero(working), (np.cumsum(working) - 1)[followed]
        some, taken = (clusters.take(rows, axis=1), costs.take(rows, axis=1)), 0
        while taken < min(steps, WORKING_STEPS) and policy.improve(*some):
            taken += 1
        clusters[:, rows], costs[:, rows] = some
        steps = steps - taken if taken else 0
    return replace(listed, clusters=clusters, costs=costs), policy.prices - middle(policy.prices)


def _least_content(margins: Array, labels: Array, k: int) -> Array:
    """A mask of the points that gain by a move, and a few of each cluster that lose least."""
    finite = np.where(margins < np.inf, np.maximum(margins, 0), 0)
    counts = np.maximum(np.bincount(labels, minlength=k), 1)
    # If margins were spread evenly from 0 up, this would admit the wanted number.
    limits = 2 * np.minimum(WORKING_POINTS, counts / 3) * np.bincount(labels, finite, k) / counts**2
    return np.asarray(margins <= limits.take(labels))


class _Policy:
    """Cluster j would send point `points[j]` to `heads[j]`, its slot `slots[j]`, saving `gains[j]`.

    A root is its own head. `margin` is the price of the clusters that are not at a bound.
    """

    def __init__(self, bounds: Bounds, prices: Array, sizes: Array, tolerance: float) -> None:
        self.bounds, self.prices, self.sizes = bounds, prices.astype(float), sizes
        self.tolerance, self.margin = tolerance, bounds.cheapest_sizes(prices)[1]
        self.each = np.arange(bounds.k)
        self.heads, self.gains = self.each.copy(), np.zeros(bounds.k)
        self.points, self.slots = np.zeros((2, bounds.k), np.intp)

    def release(self, tails: Array) -> None:
        self.heads[tails], self.gains[tails] = tails, 0

    def improve(self, clusters: Array, costs: Array) -> bool:
        """One step, which changes the lists in place. False if all is optimal."""
        # Rounding in long sums of gains must not pass for a saving.
        tolerance = self.tolerance + 1e-14 * float(np.abs(self.prices).max())
        regrets = self._follow_regrets(clusters, costs, tolerance)
        behind = self.margin - self.prices
        roomy = np.flatnonzero((self.sizes < self.bounds.upper) & (behind > regrets + tolerance))
        self.release(roomy)
        self.prices[roomy] = self.margin
        self._move(clusters, costs, self._on_cycles())
        roots, gains = self._evaluate()
        spare = self.sizes > self.bounds.lower
        if len(paths := self._on_paths(spare, roots, gains, tolerance)):
            self._move(clusters, costs, paths)
            roots, gains = self._evaluate()
        self.prices = self.prices.take(roots) + gains
        highest = self.prices.max(where=spare, initial=-np.inf)
        if raised := not len(paths) and highest > self.margin + tolerance:
            self.margin = highest
        return bool(regrets.any() or len(roomy) or len(paths) or raised)

    def _follow_regrets(self, clusters: Array, costs: Array, tolerance: float) -> Array:
        """Each cluster takes up its least content point's move. Returns by how much that gains."""
        adjusted = costs - self.prices.take(clusters)
        regrets, worst = adjusted[0] - adjusted[1:].min(axis=0), np.zeros(len(self.each))
        points = np.flatnonzero(regrets > tolerance)
        np.maximum.at(worst, clusters[0, points], regrets[points])
        points = points[regrets[points] == worst[clusters[0, points]]]
        tails = np.flatnonzero(worst)
        self.points[clusters[0, points]] = points
        points = self.points[tails]
        slots = self.slots[tails] = adjusted[1:, points].argmin(axis=0) + 1
        self.heads[tails] = clusters[slots, points]
        self.gains[tails] = costs[0, points] - costs[slots, points]
        return worst

    def _on_cycles(self) -> Array:
        """The clusters that can be reached by any number of moves, but for roots."""
        ahead, reached = self.heads, np.ones(len(self.each), bool)
        while True:
            before, reached = np.count_nonzero(reached), np.zeros(len(self.each), bool)
            reached[ahead] = True
            if np.count_nonzero(reached) == before:
                return np.flatnonzero(reached & (self.heads != self.each))
            ahead = ahead.take(ahead)

    def _evaluate(self) -> tuple[Array, Array]:
        """Each cluster's root, and what the moves on the way there gain together."""
        roots, gains = self.heads, self.gains
        while not np.array_equal(further := roots.take(roots), roots):
            roots, gains = further, gains + gains.take(roots)
        return roots, gains

    def _on_paths(self, spare: Array, roots: Array, gains: Array, tolerance: float) -> Array:
        """For each root with room, the best way to it from a cluster with a point to spare."""
        roomy = (self.sizes < self.bounds.upper).take(roots)
        tails = np.flatnonzero(spare & roomy & (gains > tolerance))
        paths = [tails := tails[smallest_per_group(roots[tails], -gains[tails], 1)]]
        while len(tails):
            tails = self.heads[tails]
            paths.append(tails := tails[self.heads[tails] != tails])
        return np.concatenate(paths)

    def _move(self, clusters: Array, costs: Array, tails: Array) -> None:
        points, slots = self.points[tails], self.slots[tails]
        for table in (clusters, costs):
            table[0, points], table[slots, points] = table[slots, points], table[0, points]
        self.sizes[tails] -= 1
        self.sizes[self.heads[tails]] += 1
        self.release(tails)
