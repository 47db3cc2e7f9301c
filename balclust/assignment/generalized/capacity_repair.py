"""Bringing sums of whole rows within their bounds, by exchanges between two clusters at a time.

Each broken cluster tries a few partners, at first its neighbours and then ever farther ones. When
no exchange helps, those that only pass the violation on are made too, to get around dead ends.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, stable_order
from balclust.blocks import Rows
from balclust.model import Bounds, Costs

# Rows that each side of a pair offers; pairs for each broken cluster, and in a round.
OFFERED, PARTNERS, LEAST_PAIRS, MOST_PAIRS = 12, 4, 48, 6000
# Rounds without a gain before giving up. After each such round partners lie one step farther
# away, and beyond this many steps half of them lie anywhere.
PATIENCE, MOST_STEPS = 150, 6
# Where many clusters are broken, it gives up sooner: after trying this many pairs in vain.
MOST_IDLE_PAIRS = 50_000


@dataclass(frozen=True, eq=False)
class Layout:
    """Where rows and centers are. `rivals`, (c, n), are near clusters of each row, or None."""

    block: Rows
    costs: Costs
    rivals: Array | None

    def extra(self, rows: Array, tails: Array, heads: Array) -> Array:
        """What it adds to move `rows`, (p, r), from and to their pair's cluster. inf if barred."""
        block = self.block.subset(rows.ravel())
        ends = np.repeat(np.stack([tails, heads]), rows.shape[1], axis=1)
        before, after = self.costs.unpinned().listed(block, ends) * np.maximum(block.demands, 1)
        if (pinned := self.costs.centers.rows) is not None:
            after[pinned[ends[0]] == rows.ravel()] = np.inf
        return np.asarray((after - np.where(before < np.inf, before, 0)).reshape(rows.shape))


def repair_capacities(
    demands: Array,
    bounds: Bounds,
    labels: Array,
    layout: Layout | None,
    patience: int = PATIENCE,
    stop: Callable[[], bool] = lambda: False,
) -> Array:
    """Labels that are no further from the bounds. Without a `layout`, distance does not count.

    Once `stop` says so, they hurry, and end when rounds gain nothing.
    """
    labels, rng, idle = labels.copy(), np.random.default_rng(0), 0
    while idle <= min(patience, len(labels)) and not (idle > MOST_STEPS and stop()):
        sizes = np.bincount(labels, demands, bounds.k).astype(np.int64)
        if not len(broken := np.flatnonzero(off := np.abs(bounds.excess(sizes)))):
            break
        members = _Members(demands, labels, bounds.k, rng)
        count = np.clip(PARTNERS * len(broken), LEAST_PAIRS, MOST_PAIRS)
        ones = np.resize(rng.permutation(broken), count)
        ends = np.stack([ones, _partners(ones, members, layout, idle)])
        if stop():
            # There is no time to pass a surplus along, so it goes straight to where there is room.
            spare = sizes - bounds.middles()
            for sign in (1, -1):
                own = np.flatnonzero(sign * spare[ones] > 0)
                wants = np.maximum(-sign * spare, 0) ** 2.0 + 1e-9
                ends[1, own] = rng.choice(bounds.k, len(own), p=wants / wants.sum())
        ends = ends[:, ends[0] != ends[1]]
        rows, gains, extras = _best_exchanges(bounds, sizes, ends, members, layout)
        useful = np.flatnonzero(gains >= (idle < 2))
        useful = useful[np.lexsort((extras[useful], gains[useful] == 0))]
        made = useful[disjoint_pairs(ends[:, useful], bounds.k)]
        for moving, heads in zip(rows[:, made], ends[::-1, made], strict=True):
            labels[moving[moving >= 0]] = heads[moving >= 0]
        # A gain that is small beside the violation does not count, or the rounds would never end.
        idle = max(idle - 2, 0) // 2 if gains[made].sum() > 1e-3 * off.sum() else idle + 1
        if idle > 2 * MOST_STEPS and idle * len(ones) > MOST_IDLE_PAIRS:
            break
    return labels


class _Members:
    """Draws rows of clusters, but none of size 0."""

    def __init__(self, demands: Array, labels: Array, k: int, rng: np.random.Generator) -> None:
        movable, self.demands, self.k, self.rng = np.flatnonzero(demands), demands, k, rng
        self.order = movable[stable_order(labels[movable])]
        self.counts = np.bincount(labels[movable], minlength=k)
        self.starts = np.cumsum(self.counts) - self.counts

    @cached_property
    def sums(self) -> Array:
        """The demand before each place in `order`. Only large clusters need it."""
        return np.append(0, np.cumsum(self.demands[self.order]))

    def draw(self, clusters: Array, count: int) -> Array:
        """`count` rows of each, spread over it, so that a small cluster gives all. -1 for none."""
        shares = (np.arange(count) + self.rng.random((len(clusters), 1))) / count
        counts = self.counts[clusters, None]
        places = self.starts[clusters, None] + (shares * counts).astype(np.intp)
        if count > 1 and len(large := np.flatnonzero(counts > 4 * count)):
            # Among many, the few large rows would seldom be drawn. So half are drawn by size.
            first = self.starts[clusters[large], None]
            before, after = self.sums[first], self.sums[first + counts[large]]
            marks = before + (shares[large, ::2] * (after - before)).astype(np.int64)
            places[large, ::2] = np.searchsorted(self.sums, marks, side="right") - 1
        return np.where(counts > 0, self.order.take(places, mode="clip"), -1)


def _partners(ones: Array, members: _Members, layout: Layout | None, idle: int) -> Array:
    """The ends of random walks, each step from a cluster to a rival of one of its rows."""
    rng, anywhere = members.rng, members.rng.integers(members.k, size=len(ones))
    if layout is None or layout.rivals is None:
        return anywhere
    steps, places = rng.integers(1, min(idle, MOST_STEPS) + 2, size=len(ones)), ones
    for step in range(int(steps.max())):
        rows = members.draw(places, 1)[:, 0]
        rivals = layout.rivals[rng.integers(len(layout.rivals), size=len(rows)), rows]
        places = np.where(step >= steps, places, np.where(rows < 0, anywhere, rivals))
    return np.where((idle > MOST_STEPS) & (rng.random(len(ones)) < 0.5), anywhere, places)


def _best_exchanges(
    bounds: Bounds, sizes: Array, ends: Array, members: _Members, layout: Layout | None
) -> tuple[Array, Array, Array]:
    """For each pair of clusters, (2, p): the row that each side gives or -1, (2, p), and the gain.

    That is how far the sums come toward their bounds, or -1. Last, the cost for each unit gained.
    """
    count = min(OFFERED, int(members.counts[ends].max(initial=1)))
    rows = np.stack([members.draw(side, count) for side in ends])
    extra = members.rng.random(rows.shape)
    if layout is not None and ends.size:
        extra = np.stack([layout.extra(rows[side], ends[side], ends[1 - side]) for side in (0, 1)])
    rows = np.pad(rows, ((0, 0), (0, 0), (0, 1)), constant_values=-1)
    extra = np.where(rows < 0, 0, np.pad(extra, ((0, 0), (0, 0), (0, 1))))
    given = np.where(rows < 0, 0, members.demands[rows])
    shifts = (given[0][:, :, None] - given[1][:, None]).reshape(-1, (count + 1) ** 2)
    extras = (extra[0][:, :, None] + extra[1][:, None]).reshape(shifts.shape)
    gains = np.zeros_like(shifts)
    for side, change in zip(ends[:, :, None], (-shifts, shifts), strict=True):
        gains -= bounds.added_violation(side, sizes, change)
    gains[(shifts == 0) | (extras == np.inf)] = -1
    most = gains.max(axis=1, keepdims=True)
    # Among the exchanges that gain at least half of the most, the cheapest for its gain.
    rates = np.where(2 * gains >= most, extras / np.maximum(gains, 1), np.inf)
    best, each = rates.argmin(axis=1), np.arange(len(rates))
    chosen = np.stack([rows[0, each, best // (count + 1)], rows[1, each, best % (count + 1)]])
    return chosen, np.where(most[:, 0] < 0, -1, gains[each, best]), rates[each, best]
