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
from balclust.assignment.transport.candidates import ArcLists
from balclust.model import Bounds, Run

# Steps are taken on about this many of each cluster's cheapest moves, chosen anew so often.
WORKING_MOVES, WORKING_STEPS = 14, 20


def cancel_cycles(
    listed: ArcLists, bounds: Bounds, prices: Array, tolerance: float, steps: float, run: Run | None
) -> tuple[ArcLists, Array]:
    """Improve the labels in the lists' first slots, for points of demand 1. Also gives prices.

    Ends after `steps`, or when no move gains more than `tolerance` at the prices.
    """
    assert listed.clusters is not None
    listed = replace(listed, clusters=listed.clusters.copy(), costs=listed.costs.copy())
    policy = _Policy(listed, bounds, prices)
    while steps > 0 and not (run and run.out_of_time()):
        moves, taken = policy.cheapest_moves(), 0
        while taken < min(steps, WORKING_STEPS) and policy.improve(moves, tolerance):
            taken += 1
        steps = steps - taken if taken else 0
    return listed, policy.prices - middle(policy.prices)


class _Policy:
    """Cluster j would make the move in the lists' cell `cells[j]`, to `heads[j]`, for `gains[j]`.

    A root is its own head. `margin` is the price of the clusters that are not at a bound.
    """

    def __init__(self, listed: ArcLists, bounds: Bounds, prices: Array) -> None:
        assert listed.clusters is not None
        self.clusters, self.costs, self.bounds = listed.clusters, listed.costs, bounds
        self.prices, self.margin = prices.astype(float), bounds.cheapest_sizes(prices)[1]
        self.sizes, self.each = listed.sizes(listed.clusters[0]), np.arange(bounds.k)
        self.heads, self.gains, self.cells = self.each.copy(), np.zeros(bounds.k), self.each * 0
        self.moved = np.zeros(len(listed.rows), bool)

    def cheapest_moves(self) -> tuple[Array, ...]:
        """All moves that gain, and a few that lose least: cells, points, tails, heads and gains."""
        labels, k = self.clusters[0], len(self.each)
        reduced = self.costs - self.prices.take(self.clusters)
        reduced = reduced[1:] - reduced[0]
        margins = reduced.min(axis=0)
        margins = np.where(margins < np.inf, np.maximum(margins, 0), 0)
        # If the points' margins were spread evenly from 0 up, this would admit the wanted number.
        counts = np.maximum(self.sizes, 1)
        wanted = np.minimum(WORKING_MOVES, counts / 2)
        limits = 2 * wanted * np.bincount(labels, margins, k) / counts**2
        cells = np.flatnonzero(reduced <= limits.take(labels)) + len(labels)
        points, self.moved[:] = cells % len(labels), False
        gains = self.costs[0].take(points) - self.costs.take(cells)
        return cells, points, labels.take(points), self.clusters.take(cells), gains

    def improve(self, moves: tuple[Array, ...], tolerance: float) -> bool:
        """One step. False if none of the moves gains, and the prices suit the bounds."""
        # Rounding in long sums of gains must not pass for a saving.
        tolerance += 1e-14 * float(np.abs(self.prices).max())
        regrets = self._follow_regrets(moves, tolerance)
        behind = self.margin - self.prices
        roomy = np.flatnonzero((self.sizes < self.bounds.upper) & (behind > regrets + tolerance))
        self._release(roomy)
        self.prices[roomy] = self.margin
        self._move(self._on_cycles())
        roots, gains = self._evaluate()
        spare = self.sizes > self.bounds.lower
        if len(paths := self._on_paths(spare, roots, gains, tolerance)):
            self._move(paths)
            roots, gains = self._evaluate()
        self.prices = self.prices.take(roots) + gains
        highest = self.prices.max(where=spare, initial=-np.inf)
        if raised := not len(paths) and highest > self.margin + tolerance:
            self.margin = highest
        return bool(regrets.any() or len(roomy) or len(paths) or raised)

    def _follow_regrets(self, moves: tuple[Array, ...], tolerance: float) -> Array:
        """Each cluster takes up the move that gains most at the prices. Returns by how much."""
        cells, points, tails, heads, gains = moves
        regrets = gains + self.prices.take(heads) - self.prices.take(tails)
        chosen, worst = np.flatnonzero(regrets > tolerance), np.zeros(len(self.each))
        chosen = chosen[~self.moved[points[chosen]]]
        np.maximum.at(worst, tails[chosen], regrets[chosen])
        chosen = chosen[regrets[chosen] == worst[tails[chosen]]]
        # Where a cluster has equally good moves, its cell, head and gain must be of the same one.
        winners = np.empty(len(worst), np.intp)
        winners[tails[chosen]] = chosen
        own = tails[chosen]
        chosen = winners[own]
        self.cells[own], self.heads[own] = cells[chosen], heads[chosen]
        self.gains[own] = gains[chosen]
        return worst

    def _on_cycles(self) -> Array:
        """The clusters on cycles of the policy: all but roots that any number of moves reaches."""
        ahead, reached = self.heads.copy(), np.flatnonzero(self.heads != self.each)
        while True:
            marked, heads = np.zeros(len(ahead), bool), ahead.take(reached)
            marked[heads] = True
            ahead[reached] = ahead.take(heads)
            before, reached = len(reached), reached[marked.take(reached)]
            if len(reached) == before:
                return reached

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

    def _move(self, tails: Array) -> None:
        cells = self.cells[tails]
        points = cells % len(self.moved)
        for table in (self.clusters.reshape(-1), self.costs.reshape(-1)):
            table[points], table[cells] = table[cells], table[points]
        self.moved[points] = True
        self.sizes[tails] -= 1
        self.sizes[self.heads[tails]] += 1
        self._release(tails)

    def _release(self, tails: Array) -> None:
        self.heads[tails], self.gains[tails] = tails, 0
