"""Candidate arcs: a scan lists the few clusters that each point might take at given prices."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, least, pick, scramble
from balclust.blocks import Points, Rows, joined
from balclust.model import Centers, Costs

# Up to this many clusters every point lists them all; above it, LIST_LENGTH of them.
ALL_LISTED, LIST_LENGTH = 12, 5
# Candidates that a point carries over from one list to the next, besides its label.
CARRIED = 3
# Clusters at random that a point lists when demand stays stranded, at most.
MOST_SCATTERED = 6


@dataclass(frozen=True, eq=False)
class Candidates:
    """m points with c candidate clusters each; `unlisted` is each cluster's other demand.

    `clusters` and `costs` are (c, m). `clusters` is None where c = k and row j is cluster j.
    A list with fewer than c candidates is padded with infinite costs.
    """

    rows: Array
    clusters: Array | None
    costs: Array
    demands: Array
    unlisted: Array

    def adjusted(self, prices: Array) -> Array:
        """Costs less prices, (c, m)."""
        prices = prices.astype(self.costs.dtype, copy=False)
        offered = prices[:, None] if self.clusters is None else prices.take(self.clusters)
        adjusted: Array = self.costs - offered
        return adjusted

    def labels(self, slots: Array) -> Array:
        """The cluster in one given slot of each point's list."""
        return slots if self.clusters is None else pick(self.clusters, slots)

    def slots(self, labels: Array, table: Array) -> Array:
        """Where each label is on its list. One that is not, or is forbidden, gives way to the best.

        `table`, (c, m), is what is best by, and is infinite where the costs are.
        """
        slots = labels.copy() if self.clusters is None else least(self.clusters != labels)[0]
        lost = np.flatnonzero((self.labels(slots) != labels) | np.isinf(pick(table, slots)))
        slots[lost] = table[:, lost].argmin(axis=0)
        return slots

    def own_costs(self, labels: Array) -> Array:
        return pick(self.costs, self.slots(labels, self.costs))

    def carry(self, labels: Array, prices: Array) -> Array:
        """What the next scan should keep: the labels, then each point's best candidates. (c, m).

        With the labels on the next lists, the next flow can only improve on them.
        """
        if self.clusters is None:
            return labels[None]
        adjusted, found = self.adjusted(prices), [labels]
        for _ in range(CARRIED):
            slots, _ = least(adjusted)
            adjusted[slots, np.arange(len(slots))] = np.inf
            found.append(self.labels(slots))
        return np.stack(found)

    def sizes(self, labels: Array) -> Array:
        listed = np.bincount(labels, self.demands, len(self.unlisted)).astype(np.int64)
        sizes: Array = self.unlisted + listed
        return sizes


@dataclass(frozen=True, eq=False)
class Scan:
    """What to list. Each point gets its `length` best clusters at these prices.

    With `widths`, (k, k), a point is listed only if a move from its best cluster to another has
    a reduced cost of at most widths[best, other].
    Without, all are, and also get the clusters in `kept`, (c, n).
    Each of the `probes` is another set of prices, at which a point's best is listed too.
    """

    prices: Array
    length: int
    widths: Array | None = None
    kept: Array | None = None
    probes: tuple[Array, ...] = ()


def list_length(k: int) -> int:
    return k if k <= ALL_LISTED else LIST_LENGTH


def list_candidates(points: Points, costs: Costs, scan: Scan) -> Candidates:
    """One pass: O(n k) time after the costs, and memory for the listed points only."""
    task = partial(_scan_block, costs, scan)
    rough = scan.widths is not None and costs.radius == math.inf
    rows, clusters, listed, demands, unlisted = points.run(task, _combine, costs.k, rough)
    return Candidates(rows, clusters if len(clusters) else None, listed, demands, unlisted)


def _combine(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    return *joined([part[:-1] for part in parts]), np.sum([part[-1] for part in parts], axis=0)


def _scan_block(costs: Costs, scan: Scan, block: Rows) -> tuple[Array, ...]:
    k = costs.k
    rows = np.arange(block.start, block.start + len(block))
    demands = block.demands
    unlisted = np.zeros(k, np.int64)
    if scan.widths is None and scan.length < k:
        return rows, *_short_lists(costs, scan, block), demands, unlisted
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
    if scan.length >= k:
        return (
            rows,
            np.empty((0, len(rows)), np.intp),
            np.ascontiguousarray(table),
            demands,
            unlisted,
        )
    clusters = _cheapest(table, scan.prices, scan.length)
    return rows, clusters, _listed(table, clusters), demands, unlisted


def _short_lists(costs: Costs, scan: Scan, block: Rows) -> tuple[Array, Array]:
    """All of a block's lists and their costs, looking only at the clusters that could be on one."""
    kept = np.empty((0, len(block)), np.intp)
    if scan.kept is not None:
        kept = scan.kept[:, block.start : block.start + len(block)]
    near = np.ones(costs.k, bool)
    if not scan.probes:
        near = costs.contenders(block, scan.prices, scan.length)
    near[kept] = True
    nearby = costs if near.all() else replace(costs, centers=Centers(costs.centers.at[near]))
    table = nearby(block)
    probed = [least(table - probe[:, None])[0] for probe in scan.probes]
    # Identical points would all list the same few of the many clusters that they have to fill.
    # Clusters at random mend that, but make the flow large, so the first probe goes without.
    rows = (block.start + np.arange(len(block))) * MOST_SCATTERED
    salts = range(min(3 * (len(scan.probes) - 1), MOST_SCATTERED))
    probed += [(scramble(rows + salt) % np.uint64(costs.k)).astype(np.intp) for salt in salts]
    cheapest = _cheapest(table, scan.prices[near].astype(table.dtype), scan.length)
    places = np.vstack([cheapest, *probed, (np.cumsum(near) - 1).take(kept)])
    return np.flatnonzero(near).take(places), _listed(table, places)


def _listed(table: Array, clusters: Array) -> Array:
    """The costs of each point's clusters, infinite where one is listed again."""
    listed = np.ascontiguousarray(table[clusters, np.arange(table.shape[1])])
    for slot in range(1, len(clusters)):
        np.putmask(listed[slot], (clusters[:slot] == clusters[slot]).any(axis=0), np.inf)
    return listed


def _within(table: Array, prices: Array, widths: Array) -> tuple[Array, Array]:
    """Each point's best cluster, and which others lie within the widths of it. (m,), (k, m)."""
    reduced = table - prices[:, None]
    current, best = least(reduced)
    reduced -= best
    few, widths = reduced.flags.c_contiguous, widths.astype(reduced.dtype, copy=False)
    return current, reduced <= (
        widths.T.take(current, axis=1) if few else widths.take(current, axis=0).T
    )


def _cheapest(table: Array, prices: Array, length: int) -> Array:
    """Each point's best clusters by cost less price, best first. (length, m)."""
    adjusted = np.subtract(table.T, prices, order="C")
    starts = np.arange(len(adjusted)) * len(table)
    clusters = np.empty((length, len(adjusted)), np.intp)
    # For a few, repeated SIMD argmins along the clusters beat argpartition several times over.
    for slot in range(length):
        adjusted.put(adjusted.argmin(axis=1, out=clusters[slot]) + starts, np.inf)
    return clusters
