"""Each point's cheapest clusters from a whole table of its costs, in float32 where that will do.

In many dimensions no center can be ruled out beforehand, so one matrix product is the least work.
Everything else that is wanted of a point is read from that table while it is in cache.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Rows, joined
from balclust.model.costs import Costs

# Costs in one table.
TABLE_CELLS = 2_000_000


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
    count = max(-(-len(block) // max(TABLE_CELLS // costs.k, 64)), 1)
    step, parts = max(-(-len(block) // count), 1), list[tuple[Array, ...]]()
    for first in range(0, max(len(block), 1), step):
        span = slice(first, first + step)
        part = block.subset(span, block.start + first)
        table, error = costs.screening_table(part, narrow, proving)
        nearest = _nearest(costs, part, table, error) if proving else np.zeros(0, np.intp)
        costs.of_table(part, table.T)
        own = None if labels is None else labels[None, span]
        clusters, values, beyond = _listed(table, prices, part.demands > 0, length, own, crowds)
        error = costs.error_with_prices(part, error, prices) if proving else error[:0]
        parts.append((clusters, values, beyond - error if proving else beyond, nearest, error))
    return Screened(*joined(parts))


def _nearest(costs: Costs, block: Rows, table: Array, error: Array) -> Array:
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


def _listed(
    table: Array,
    prices: Array,
    paying: Array,
    length: int,
    labels: Array | None,
    crowds: Sequence[Array],
) -> tuple[Array, Array, Array]:
    """Lists and their costs, (c, m), and the last cost less price on each. The table is spoilt."""
    each, offered = np.arange(len(table)), prices.astype(table.dtype)
    for crowd in crowds:
        among = table.take(crowd, axis=1)
        best = among.argmin(axis=1)
        table[:, crowd], table[each, crowd[best]] = np.inf, among[each, best]
        if labels is not None:
            labels = np.where(np.isin(labels, crowd), crowd[best], labels)
    # A row of size 0 pays no price.
    table -= offered if paying.all() else offered * paying[:, None]
    lists = []
    if labels is not None:
        lists.append((labels, table[each, labels]))
        table[each, labels] = np.inf
    lists.append(least_few(table, length))
    beyond = lists[-1][1][-1].astype(float)
    clusters, values = (np.vstack(side) for side in zip(*lists, strict=True))
    return clusters, values + offered.take(clusters) * paying, beyond


def least_few(table: Array, count: int) -> tuple[Array, Array]:
    """Where each row's least values are, and those. (m, c) -> (count, m). They become infinite."""
    # For a few, repeated SIMD argmins along the clusters beat argpartition several times over.
    starts = np.arange(len(table)) * table.shape[1]
    slots = np.empty((count, len(table)), np.intp)
    values = np.empty((count, len(table)), table.dtype)
    for slot in range(count):
        cells = table.argmin(axis=1, out=slots[slot]) + starts
        values[slot] = table.take(cells)
        table.put(cells, np.inf)
    return slots, values
