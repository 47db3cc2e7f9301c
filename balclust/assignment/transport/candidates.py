"""Candidate arcs: a scan lists the few clusters that each point might take at given prices."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from balclust._util.arrays import Array, least, pick
from balclust.blocks import Points, Rows, joined
from balclust.model import Bounds, Costs
from balclust.model.cheapest import cheapest, scan_width
from balclust.model.screening import screen

# Up to this many clusters every point lists them all; above it, LIST_LENGTH of them.
ALL_LISTED, LIST_LENGTH = 12, 5
# Candidates that a point carries over from one list to the next, besides its label.
CARRIED = 3


@dataclass(frozen=True, eq=False)
class ArcLists:
    """m points with c candidate clusters each; `unlisted` is each cluster's other demand.

    `clusters` and `costs` are (c, m). `clusters` is None where c = k and row j is cluster j.
    A list with fewer than c candidates is padded with infinite costs.
    """

    rows: Array
    clusters: Array | None
    costs: Array
    demands: Array
    unlisted: Array
    #: Per point, after a search for short lists: at its prices, a lower bound on cost less price in
    #: the clusters that are not listed; and the nearest center.
    beyond: Array | None = None
    nearest: Array | None = None
    #: Per point, after a scan of bounded precision: how far its costs can be off.
    error: Array | float = 0.0

    def adjusted(self, prices: Array) -> Array:
        """Costs less prices, (c, m)."""
        prices = prices.astype(self.costs.dtype, copy=False)
        offered = prices[:, None] if self.clusters is None else prices.take(self.clusters)
        return np.asarray(self.costs - offered)

    def labels(self, slots: Array) -> Array:
        """The cluster in one given slot of each point's list."""
        return slots if self.clusters is None else pick(self.clusters, slots)

    def cheapest(self, prices: Array) -> Array:
        """Each point's listed cluster of least cost less price."""
        return self.labels(least(self.adjusted(prices))[0])

    def slots(self, labels: Array, table: Array) -> Array:
        """Where each label is on its list. One that is not, or is forbidden, gives way to the best.

        `table`, (c, m), is what is best by, and is infinite where the costs are.
        """
        slots = labels.copy()
        if self.clusters is not None:
            slots = least((self.clusters != labels) | np.isinf(table))[0]
        lost = np.flatnonzero((self.labels(slots) != labels) | np.isinf(pick(table, slots)))
        slots[lost] = table[:, lost].argmin(axis=0)
        return slots

    def own_costs(self, labels: Array) -> Array:
        return pick(self.costs, self.slots(labels, self.costs))

    def best(self, labels: Array, prices: Array, count: int) -> "ArcLists":
        """Short lists cut down to the labels, then each point's `count` best other candidates."""
        assert self.clusters is not None
        adjusted, columns = self.adjusted(prices), np.arange(len(labels))
        slots = [self.slots(labels, adjusted)]
        costs = [pick(self.costs, slots[0])]
        for _ in range(min(count, len(adjusted) - 1)):
            adjusted[slots[-1], columns] = np.inf
            slot, values = least(adjusted)
            slots.append(slot)
            costs.append(np.where(values < np.inf, pick(self.costs, slot), np.inf))
        clusters = np.stack([self.labels(slot) for slot in slots])
        return replace(self, clusters=clusters, costs=np.stack(costs))

    def subset(self, places: Array) -> "ArcLists":
        """Some of the points of short lists."""
        assert self.clusters is not None
        lists = self.clusters.take(places, axis=1), self.costs.take(places, axis=1)
        return ArcLists(self.rows[places], *lists, self.demands[places], self.unlisted)

    def joined(self, clusters: Array, costs: Array) -> "ArcLists":
        """Short lists with more candidates, (c, m)."""
        assert self.clusters is not None
        clusters, costs = np.vstack([self.clusters, clusters]), np.vstack([self.costs, costs])
        return replace(self, clusters=clusters, costs=_once(clusters, costs, len(self.costs)))

    def admits(self, labels: Array, bounds: Bounds) -> bool:
        """Whether these labels use listed arcs only, and keep the bounds."""
        slots = self.slots(labels, self.costs)
        allowed = (self.labels(slots) == labels) & np.isfinite(pick(self.costs, slots))
        return bool(allowed.all()) and bounds.hold(self.sizes(labels))

    def sizes(self, labels: Array) -> Array:
        listed = np.bincount(labels, self.demands, len(self.unlisted)).astype(np.int64)
        return np.asarray(self.unlisted + listed)


@dataclass(frozen=True, eq=False)
class Scan:
    """What to list. Each point gets its `length` best clusters at these prices.

    With `widths`, (k, k), a point is listed only if a move from its best cluster to another has
    a reduced cost of at most widths[best, other].
    Without, all are, and first get the clusters in `kept`, (c, n); with a `length` of 0, no others.
    """

    prices: Array
    length: int
    widths: Array | None = None
    kept: Array | None = None
    #: In many dimensions, short lists are far cheaper with the costs of a float32 table: `bounded`
    #: with their error, or `rough` with no proof. They take only the first row of `kept`, and list
    #: at most one cluster of each of the `crowds`.
    precision: Literal["exact", "bounded", "rough"] = "exact"
    crowds: tuple[Array, ...] = ()


def list_length(k: int) -> int:
    return k if k <= ALL_LISTED else LIST_LENGTH


def list_candidates(points: Points, costs: Costs, scan: Scan) -> ArcLists:
    """One pass, with memory for the listed points only."""
    if scan.widths is None and (scan.length < costs.k or scan.precision != "exact"):
        width = scan_width(costs, points.d) if scan.length else 3 * points.d + 10
        screened = scan.precision != "exact"
        task = partial(screened_lists if screened and scan.length else _short_lists, costs, scan)
        clusters, values, demands, *found = points.run(task, joined, width, screened)
        values = values if screened and scan.length else _once(clusters, values, 1)
        nobody = np.zeros(costs.k, np.int64)
        return ArcLists(np.arange(points.n), clusters, values, demands, nobody, *found)
    rough = scan.widths is not None and costs.radius == math.inf
    parts = points.run(partial(_scan_block, costs, scan), _combine, costs.k, rough)
    return ArcLists(parts[0], parts[1] if len(parts[1]) else None, *parts[2:])


def _combine(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    return *joined([part[:-1] for part in parts]), np.sum([part[-1] for part in parts], axis=0)


def _short_lists(costs: Costs, scan: Scan, block: Rows) -> tuple[Array, ...]:
    span = slice(block.start, block.start + len(block))
    lists, found = [] if scan.kept is None else [scan.kept[:, span]], list[Array]()
    if scan.length:
        best, *found = cheapest(costs, block, scan.prices, scan.length)
        lists.append(best)
    clusters = np.vstack(lists)
    return clusters, costs.listed(block, clusters), block.demands, *found


def screened_lists(costs: Costs, scan: Scan, block: Rows) -> tuple[Array, ...]:
    """A block's fields of `ArcLists`, from `clusters` on, but for `unlisted`."""
    labels = None if scan.kept is None else scan.kept[0, block.start : block.start + len(block)]
    proving = scan.precision == "bounded"
    narrow = proving or block.points.dtype == np.float32
    clusters, values, *found = screen(
        costs,
        block,
        scan.prices,
        scan.length,
        proving=proving,
        narrow=narrow,
        labels=labels,
        crowds=scan.crowds,
    )
    return clusters, values, block.demands, *found


def _once(clusters: Array, costs: Array, first: int) -> Array:
    """The costs, made infinite where a cluster is listed again, from slot `first` on."""
    for slot in range(first, len(clusters)):
        again = (clusters[:slot] == clusters[slot]) & (costs[:slot] < np.inf)
        np.putmask(costs[slot], again.any(axis=0), np.inf)
    return costs


def _scan_block(costs: Costs, scan: Scan, block: Rows) -> tuple[Array, ...]:
    """A block's fields of `ArcLists`, from its whole table. Complete lists name no clusters."""
    k = costs.k
    rows = np.arange(block.start, block.start + len(block))
    demands = block.demands
    unlisted = np.zeros(k, np.int64)
    table = costs(block)
    if scan.widths is not None:
        current, within = _within(table, scan.prices.astype(table.dtype), scan.widths)
        open_ = np.flatnonzero(within.sum(axis=0, dtype=np.int32) > 1)
        unlisted = np.bincount(current, demands, k) - np.bincount(current[open_], demands[open_], k)
        rows, demands, unlisted = rows[open_], demands[open_], unlisted.astype(np.int64)
        table = table.T[open_].T
        if table.dtype != np.float64:
            # float32 is enough to find the active set, but not to solve it.
            active = block.subset(open_)
            table = costs.unpinned()(replace(active, points=active.points.astype(np.float64)))
        table = np.where(within.T[open_].T, table, np.inf)
    clusters = np.empty((0, len(rows)), np.intp)
    if scan.length < k:
        order = np.argpartition(table - scan.prices[:, None], scan.length, axis=0)
        clusters = order[: scan.length].copy()
        table = np.take_along_axis(table, clusters, axis=0)
    return rows, clusters, np.ascontiguousarray(table), demands, unlisted


def _within(table: Array, prices: Array, widths: Array) -> tuple[Array, Array]:
    """Each point's best cluster, and which others lie within the widths of it. (m,), (k, m)."""
    reduced = table - prices[:, None]
    current, best = least(reduced)
    reduced -= best
    few, widths = reduced.flags.c_contiguous, widths.astype(reduced.dtype, copy=False)
    limits = widths.T.take(current, axis=1) if few else widths.take(current, axis=0).T
    return current, reduced <= limits
