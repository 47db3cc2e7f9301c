"""The scan: a pass that settles most points and lists the few clusters open to the others."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust.arrays import Array, least, pick
from balclust.blocks import Block, Points, joined
from balclust.partition.costs import Costs

# Up to this many clusters every point lists them all; above it, LIST_LENGTH of them.
ALL_LISTED, LIST_LENGTH = 12, 5
# Candidates that a point carries over from one list to the next, besides its label.
CARRIED = 3


@dataclass(frozen=True)
class Shortlist:
    """m points with c candidate clusters each; all other points are only counted.

    `clusters` and `costs` are (c, m). `clusters` is None where c = k and row j is cluster j.
    A list with fewer than c candidates is padded with infinite costs.
    """

    rows: Array
    clusters: Array | None
    costs: Array
    seats: Array
    settled: Array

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
        listed = np.bincount(labels, self.seats, len(self.settled)).astype(np.int64)
        sizes: Array = self.settled + listed
        return sizes


@dataclass(frozen=True)
class Scan:
    """What to list. Each point gets its `length` best clusters at these prices.

    With `widths`, (k, k), only points with a gap of at most widths[home, other] are listed.
    Without, all are, and also get the clusters in `kept`, (c, n). Each
    of the `probes` is another set of prices, at which a point's best is listed too.
    """

    prices: Array
    length: int
    widths: Array | None = None
    kept: Array | None = None
    probes: tuple[Array, ...] = ()


def list_length(k: int) -> int:
    return k if k <= ALL_LISTED else LIST_LENGTH


def shortlist(points: Points, costs: Costs, scan: Scan) -> Shortlist:
    """One pass: O(n k) time after the costs, and memory for the listed points only."""
    task = partial(_scan_block, costs, scan)
    rows, clusters, listed, seats, settled = points.run(task, _combine, costs.k)
    return Shortlist(rows, clusters if len(clusters) else None, listed, seats, settled)


def _combine(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    return *joined([part[:-1] for part in parts]), np.sum([part[-1] for part in parts], axis=0)


def _scan_block(costs: Costs, scan: Scan, block: Block) -> tuple[Array, ...]:
    k, table = costs.k, costs(block)
    rows = np.arange(block.start, block.start + len(block))
    seats = np.ones(len(block), np.int64) if block.sizes is None else block.sizes
    prices = scan.prices.astype(table.dtype)
    settled = np.zeros(k, np.int64)
    if scan.widths is not None:
        homes, within = _within(table, prices, scan.widths)
        open_ = within.sum(axis=0, dtype=np.int32) > 1
        settled = np.bincount(homes, seats * ~open_, k).astype(np.int64)
        rows, seats = rows[open_], seats[open_]
        table = np.where(within.T[open_], table.T[open_], np.inf).T
    if scan.length >= k:
        return rows, np.empty((0, len(rows)), np.intp), np.ascontiguousarray(table), seats, settled
    probed = [least(table - probe[:, None])[0] for probe in scan.probes]
    kept = [] if scan.kept is None else [scan.kept[:, block.start : block.start + len(block)]]
    clusters = np.vstack([_cheapest(table, prices, scan.length), *probed, *kept])
    listed = np.ascontiguousarray(table[clusters, np.arange(len(rows))])
    for slot in range(1, len(clusters)):
        listed[slot, (clusters[:slot] == clusters[slot]).any(axis=0)] = np.inf
    return rows, clusters, listed, seats, settled


def _within(table: Array, prices: Array, widths: Array) -> tuple[Array, Array]:
    """Each point's home, and which clusters lie within the band's width of it. (m,), (k, m)."""
    gaps = table - prices[:, None]
    homes, best = least(gaps)
    gaps -= best
    few = gaps.flags.c_contiguous
    return homes, gaps <= (widths.T.take(homes, axis=1) if few else widths.take(homes, axis=0).T)


def _cheapest(table: Array, prices: Array, length: int) -> Array:
    """Each point's best clusters by cost less price, best first. (length, m)."""
    adjusted = np.subtract(table.T, prices, order="C")
    starts = np.arange(len(adjusted)) * len(table)
    clusters = np.empty((length, len(adjusted)), np.intp)
    # For a few, repeated SIMD argmins along the clusters beat argpartition several times over.
    for slot in range(length):
        adjusted.put(adjusted.argmin(axis=1, out=clusters[slot]) + starts, np.inf)
    return clusters
