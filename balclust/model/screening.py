"""Each point's cheapest clusters from a whole table of its costs, in float32 where that will do.

In many dimensions no center can be ruled out beforehand, so one matrix product is the least work.
Everything else that is wanted of a point is read from that table while it is in cache.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, spans
from balclust.blocks import Rows, joined
from balclust.model.costs import Costs

# Costs in one table, so that it stays in cache. A product is slow with fewer rows than the points
# have coordinates, so a table may have that many, within these numbers.
TABLE_CELLS, TABLE_ROWS = 600_000, (64, 500)


class Screened(NamedTuple):
    """For m points: `clusters` and `costs` are (c, m), and the rest (m,).

    No unlisted cluster has a cost less price below `beyond`. The costs can be off by up to
    `error`, which is 0 in float64.
    """

    clusters: Array
    costs: Array
    beyond: Array
    nearest: Array
    error: Array


def screen(
    costs: Costs,
    block: Rows,
    prices: Array,
    length: int,
    *,
    proving: bool,
    narrow: bool = True,
    labels: Array | None = None,
    crowds: Sequence[Array] = (),
) -> Screened:
    """Each point's label, if there are `labels`, and then its `length` best other clusters.

    Only if `proving` is `beyond` a proven bound, and are `nearest` and `error` filled in. Tables
    are in float32 if they may be `narrow`, and their error is known. The clusters of one of the
    `crowds` have the same price; a point lists only the best of them, which bounds the others.
    """
    rows = max(TABLE_CELLS // costs.k, int(np.clip(block.points.shape[1], *TABLE_ROWS)))
    count, index = (
        max(-(-len(block) // rows), 1),
        CrowdIndex.of(crowds, costs.k) if crowds else None,
    )
    step, parts = max(-(-len(block) // count), 1), list[tuple[Array, ...]]()
    for first in range(0, max(len(block), 1), step):
        span = slice(first, first + step)
        part = block.subset(span, block.start + first)
        table, error = costs.screening_table(part, narrow, proving)
        nearest = nearest_centers(costs, part, table, error) if proving else np.zeros(0, np.intp)
        costs.of_table(part, table.T)
        own = None if labels is None else labels[span]
        clusters, values, beyond = _listed(table, prices, part.demands > 0, length, own, index)
        error = costs.error_with_prices(part, error, prices) if proving else error[:0]
        parts.append((clusters, values, beyond - error if proving else beyond, nearest, error))
    return Screened(*joined(parts))


def nearest_centers(costs: Costs, block: Rows, table: Array, error: Array) -> Array:
    """Each point's nearest center. Where the error leaves a doubt, float64 settles it."""
    if not error.any():
        return np.asarray(table.argmin(axis=1))
    two, values = least_few(table, 2)
    table[np.arange(len(table)), two] = values
    nearest, limits = two[0], values[0] + 2 * error
    if len(unsure := np.flatnonzero(values[1] <= limits)):
        rivals = np.flatnonzero((table[unsure] <= limits[unsure, None]).any(axis=0))
        points = block.points[unsure].astype(float, copy=False)
        exact = costs.geometry.distances(points, costs.centers.at[rivals], costs.power)
        nearest[unsure] = rivals[exact.argmin(axis=0)]
    return np.asarray(nearest)


class CrowdIndex(NamedTuple):
    """Cluster j's crowd is `sizes[j]` of the `clusters` from `starts[j]` on, or it has none."""

    clusters: Array
    starts: Array
    sizes: Array

    @classmethod
    def of(cls, crowds: Sequence[Array], k: int) -> "CrowdIndex":
        clusters, lengths = np.concatenate(crowds), np.array([len(crowd) for crowd in crowds])
        starts, sizes = np.zeros((2, k), np.intp)
        starts[clusters] = np.repeat(np.cumsum(lengths) - lengths, lengths)
        sizes[clusters] = np.repeat(lengths, lengths)
        return cls(clusters, starts, sizes)

    def cells(self, labels: Array) -> tuple[Array, Array]:
        """The rows and columns of a table that lie in the crowd of each row's label."""
        sizes = self.sizes[labels]
        rows = np.repeat(np.arange(len(labels)), sizes)
        return rows, self.clusters[spans(self.starts[labels], sizes)]

    def best(self, table: Array, labels: Array) -> Array:
        """The labels, with each that is in a crowd changed to the cheapest there."""
        (rows, columns), labels = self.cells(labels), labels.copy()
        values, sizes = table[rows, columns], self.sizes[labels][self.sizes[labels] > 0]
        lowest = values == np.repeat(np.minimum.reduceat(values, np.cumsum(sizes) - sizes), sizes)
        labels[rows[lowest]] = columns[lowest]
        return labels


def _listed(
    table: Array,
    prices: Array,
    paying: Array,
    length: int,
    labels: Array | None,
    crowds: CrowdIndex | None,
) -> tuple[Array, Array, Array]:
    """Lists and their costs, (c, m), and the last cost less price on each. The table is spoilt."""
    each, offered = np.arange(len(table)), prices.astype(table.dtype)
    # A row of size 0 pays no price.
    table -= offered if paying.all() else offered * paying[:, None]
    lists = []
    if labels is not None:
        labels = crowds.best(table, labels) if crowds else labels
        lists.append((labels[None], table[each, labels][None]))
        table[each, labels] = np.inf
        if crowds:
            table[crowds.cells(labels)] = np.inf
    lists.append(least_few(table, length, crowds))
    beyond = lists[-1][1][-1].astype(float)
    clusters, values = (np.vstack(side) for side in zip(*lists, strict=True))
    return clusters, values + offered.take(clusters) * paying, beyond


def least_few(table: Array, count: int, crowds: CrowdIndex | None = None) -> tuple[Array, Array]:
    """Where each row's least values are, and those. (m, c) -> (count, m).

    They become infinite, and so do the others of their `crowds`.
    """
    # For a few, repeated SIMD argmins along the clusters beat argpartition several times over.
    starts = np.arange(len(table)) * table.shape[1]
    slots = np.empty((count, len(table)), np.intp)
    values = np.empty((count, len(table)), table.dtype)
    for slot in range(count):
        cells = table.argmin(axis=1, out=slots[slot]) + starts
        values[slot] = table.take(cells)
        table.put(cells, np.inf)
        if crowds and crowds.sizes.take(slots[slot]).any():
            table[crowds.cells(slots[slot])] = np.inf
    return slots, values
