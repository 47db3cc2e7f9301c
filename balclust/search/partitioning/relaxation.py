"""The Lagrangian relaxation of "each row in one cluster", for many windows at once.

Give each row a dual. Every row, as the anchor of a cluster, then packs the rows whose dual is
most above their cost: a knapsack. The best anchors of each window are chosen. The dual rises for a
row that none of them took, and falls for one that several took. As the duals settle, the chosen
columns come close to a partition.
"""

from collections.abc import Sequence

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs, smallest_per_group
from balclust.model.budget import work_of
from balclust.search.partitioning.columns import Columns
from balclust.search.partitioning.knapsack import CORE, Knapsacks
from balclust.search.partitioning.windows import FAR, Window, limits_of

# An anchor's list is as long as this share of the anchors need, and a few more.
LISTED_SHARE, SPARE = 0.95, 3
# The share of the last direction that a step keeps, and of each row's mean squared subgradient.
MOMENTUM, MEMORY = 0.7, 0.95
# A row's step grows with its dual to this power, so that sparse and dense areas settle together.
STEP_POWER = 0.7
# Knapsacks are solved for this many times as many anchors as are chosen, and now and then for all.
CONTENDERS, ALL_EVERY = 2, 10


class Relaxation:
    """The rows of all windows are numbered in one run. Window w chooses `counts[w]` anchors."""

    def __init__(self, windows: Sequence[Window], counts: Array, duals: Array) -> None:
        problem, tables = windows[0].problem, [window.table for window in windows]
        demands = problem.demands[np.concatenate([window.rows for window in windows])]
        self.tables, self.counts, self.n = tables, counts, len(demands)
        self.windows = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        self.starts = np.searchsorted(self.windows, np.arange(len(tables)))
        self.demands = np.append(demands, 0).astype(np.float32)
        self.least, self.most = ((side - demands).astype(np.float32) for side in limits_of(problem))
        #: Under a lower bound a row is needed exactly once, and its dual may be negative.
        self.signed = limits_of(problem)[0] > 0
        self.duals, self.live = duals.astype(float), np.ones(self.n, bool)
        means = np.bincount(self.windows, np.abs(duals)) / np.bincount(self.windows)
        self.typical = means[self.windows] + 1e-30
        #: For each anchor, the dual of its knapsack's capacity.
        self.prices = np.zeros(self.n, np.float32)
        self.direction, self.squares = np.zeros(self.n), np.ones(self.n)
        #: Each window's dual value at the last step. It is an estimate, as knapsacks are cut short.
        self.estimates: Array = np.zeros(len(tables))
        self.steps, self.work = 0, 0.0
        self.relist()

    def relist(self) -> None:
        """Give each live anchor the list of the rows that now gain it most."""
        self.anchors, offers = np.flatnonzero(self.live), self._offers()
        gains, parts = [], np.split(self.anchors, np.searchsorted(self.anchors, self.starts[1:]))
        for table, start, rows in zip(self.tables, self.starts, parts, strict=True):
            costs = table if len(rows) == len(table) else table[np.ix_(rows - start, rows - start)]
            gain = offers[rows] - costs
            if self.signed:
                gain -= np.minimum(self.prices[rows, None], 0) * self.demands[rows]
            # Below every barred row, so that an anchor is never on its own list.
            np.fill_diagonal(gain, -np.inf)
            gains.append(gain)
        wanted = np.concatenate([np.count_nonzero(gain > 0, axis=1) for gain in gains])
        m = max(int(np.quantile(wanted, LISTED_SHARE)) + SPARE, CORE + 2)
        # Row n is nobody, and pads the lists of a window that has too few rows.
        self.lists = np.full((len(self.anchors), m), self.n)
        self.costs, first = np.zeros(self.lists.shape, np.float32), 0
        for table, start, rows, gain in zip(self.tables, self.starts, parts, gains, strict=True):
            if (length := min(m, len(rows) - 1)) > 0:
                best = rows[np.argpartition(gain, -length, axis=1)[:, -length:]]
                span = slice(first, first + len(rows)), slice(length)
                self.lists[span] = best
                self.costs[span] = table[rows[:, None] - start, best - start]
            first += len(rows)
        self.weights = self.demands.take(self.lists)
        self.work += work_of(len(gains), 2 * sum(gain.size for gain in gains))

    def step(self, size: float) -> Columns:
        """Choose columns, and change the duals by about the share `size` toward a partition."""
        offers, anchors = self._offers(), self.anchors
        profits, own = offers.take(self.lists) - self.costs, offers.take(anchors)
        tried = np.arange(len(anchors))
        if self.steps % ALL_EVERY:
            # At any price for capacity, this is at least what the knapsack is worth.
            prices = self.prices[anchors]
            most = np.maximum(profits - prices[:, None] * self.weights, 0).sum(axis=1) + own
            most += prices * np.where(prices > 0, self.most[anchors], self.least[anchors])
            tried = self._leading(anchors, most, CONTENDERS)
        knapsacks = self._knapsacks(tried, profits[tried])
        order, start, self.prices[anchors[tried]] = knapsacks.by_ratio()
        (gains,), (taken,) = knapsacks.best(order, start)
        gains += own[tried]
        chosen = self._leading(anchors[tried], gains, 1)
        chosen = chosen[gains[chosen] > -FAR / 2]
        columns = Columns.of(anchors[tried[chosen]], self.lists[tried[chosen]], taken[chosen])
        self.estimates = self._by_window(slice(None), self.duals * self.live)
        self.estimates -= self._by_window(columns.anchors, gains[chosen])
        subgradient = self.live - np.bincount(columns.entries()[1], minlength=self.n)
        self.direction += (1 - MOMENTUM) * (subgradient - self.direction)
        self.squares += (1 - MEMORY) * (subgradient**2 - self.squares)
        scales = self.typical * (np.abs(self.duals) / self.typical + 0.05) ** STEP_POWER
        self.duals = self.duals + size * scales * self.direction / np.sqrt(self.squares + 0.05)
        if not self.signed:
            np.maximum(self.duals, 0, out=self.duals)
        self.steps += 1
        self.work += work_of(4, profits.size + len(tried) * (100 + 8 * profits.shape[1]))
        return columns

    def ascend(self, steps: int, sizes: tuple[float, float], every: int) -> list[Columns]:
        """Steps that shrink from the first size to the last, with new lists `every` so often."""
        chosen = []
        for step, size in enumerate(np.geomspace(*sizes, steps).tolist()):
            if step and not step % every:
                self.relist()
            chosen.append(self.step(size))
        return chosen

    def runners_up(self, count: int) -> Columns:
        """Each anchor's `count` best columns at the present duals."""
        every = np.arange(len(self.anchors))
        knapsacks = self._knapsacks(every, self._offers().take(self.lists) - self.costs)
        gains, taken = knapsacks.best(*knapsacks.by_ratio()[:2], count)
        ranks, which = np.nonzero(gains > -FAR / 2)
        return Columns.of(self.anchors[which], self.lists[which], taken[ranks, which])

    def fix(self, columns: Columns) -> None:
        """Take these disjoint columns as clusters, and their rows out of the problem."""
        self.live[columns.entries()[1]] = False
        self.counts = self.counts - self._by_window(columns.anchors)

    def _by_window(self, rows: Array | slice, values: Array | None = None) -> Array:
        return np.bincount(self.windows[rows], values, len(self.tables))

    def _offers(self) -> Array:
        """The row duals as the knapsacks see them: out of reach for fixed rows, and for nobody."""
        return np.append(np.where(self.live, self.duals, -FAR), -FAR).astype(np.float32)

    def _knapsacks(self, places: Array, profits: Array) -> Knapsacks:
        anchors = self.anchors[places]
        return Knapsacks(profits, self.weights[places], self.least[anchors], self.most[anchors])

    def _leading(self, anchors: Array, gains: Array, times: int) -> Array:
        """The places of each window's best anchors: those that it chooses, or `times` as many."""
        windows = self.windows[anchors]
        order = smallest_per_group(windows, -gains, len(gains))
        counts = times * self.counts + 4 * (times - 1)
        return np.asarray(order[ranks_in_runs(windows[order]) < counts[windows[order]]])
