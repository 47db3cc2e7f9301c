"""In few dimensions: for small sets of nearby rows, the few clusters that they may want.

The rows are split along a space-filling curve, and each part drops the centers that the triangle
inequality rules out (Kanungo and others, "An efficient k-means clustering algorithm"). All parts
of one depth are taken at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, curve_keys, members, spans
from balclust.blocks import Rows
from balclust.geometry import Continuous
from balclust.geometry.base import MARGIN
from balclust.model.costs import Costs, unit_scales

# A part is split while it has more rows than this, and so many costs beyond those that it needs.
LEAF_ROWS, LEAF_CELLS = 24, 1000
# Splitting ends when all that is left has this many costs. A table has about so many.
FEW_CELLS, TABLE_CELLS = 150_000, 150_000
# Rows are searched together if their weights for a unit of demand are within so many doublings.
OCTAVES = 2


@dataclass(frozen=True, eq=False)
class Shortlists:
    """Each of `owners` names a row of `near`, (lists, width). What is not `real` is padding."""

    owners: Array
    near: Array
    real: Array

    def distances(self, costs: Costs, points: Array, power: int) -> Array:
        """From a point for each owner, to the centers on its list."""
        assert isinstance(costs.geometry, Continuous)
        places = np.moveaxis(costs.centers.at.take(self.near, axis=0), 2, 0).astype(
            points.dtype, order="C"
        )
        return costs.geometry.to_lists(points, places, self.owners, power)


@dataclass(frozen=True, eq=False)
class _Parts:
    """Stretches of the curve. Each one's candidates are `widths` of `near`, from `firsts` on."""

    starts: Array
    ends: Array
    firsts: Array
    widths: Array
    near: Array

    def __getitem__(self, some: Array) -> "_Parts":
        own = self.starts[some], self.ends[some], self.firsts[some], self.widths[some]
        return _Parts(*own, self.near)

    def tables(self, heights: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Parts of like width, with their padded candidates and which of those are real."""
        order = np.argsort(self.widths, kind="stable")
        tables = np.cumsum((heights * self.widths)[order]) // TABLE_CELLS
        # Widths in a table differ by a factor of two at most, or of eight if there is little work.
        tables += np.frexp(self.widths[order])[1] // (1 if tables[-1] else 3)
        for some in np.split(order, np.flatnonzero(np.diff(tables)) + 1):
            slots = np.arange(self.widths[some[-1]])
            real = slots < self.widths[some, None]
            yield some, self.near.take(self.firsts[some, None] + slots * real), real


def shortlists(
    costs: Costs, block: Rows, prices: Array, length: int
) -> Iterator[tuple[Array, Shortlists]]:
    """Sets of rows, with lists that hold their `length` nearest centers and cheapest clusters."""
    # Without prices, a row's scale does not change which clusters are its best.
    scales = unit_scales(block) if block.columns and prices.any() else None
    classes = [np.arange(len(block))]
    if scales is not None:
        # A box rules out little for rows of very different scales, so like ones go together.
        octaves = np.frexp(np.clip(scales, 1e-30, None))[1] // OCTAVES
        classes = [own for own in members(octaves - octaves.min(), 0) if len(own)]
    curve = _Curve(block.points, scales, np.concatenate(classes))
    ends = np.cumsum([len(own) for own in classes])
    starts = np.append(0, ends[:-1])
    parts = _Parts(starts, ends, 0 * ends, 0 * ends + costs.k, np.arange(costs.k))
    while len(parts.starts):
        parts = _filtered(costs, prices, length, curve, parts)
        heights = parts.ends - parts.starts
        spare = heights * (parts.widths - 2 * length)
        split = (heights > LEAF_ROWS) & (spare > LEAF_CELLS)
        split &= spare[split].sum() > FEW_CELLS
        cuts = parts.starts.copy()
        cuts[split] = curve.cuts(parts.starts[split], parts.ends[split])
        split &= cuts > parts.starts
        if not split.all():
            yield from _leaves(curve.rows, parts[~split])
        parts, cuts = parts[np.repeat(np.flatnonzero(split), 2)], cuts[split]
        parts.ends[::2] = parts.starts[1::2] = cuts


class _Curve:
    """Rows with their coordinates, and their scales as one more. They are ordered as need be."""

    def __init__(self, points: Array, scales: Array | None, rows: Array) -> None:
        self.rows, self.d = rows, points.shape[1]
        values = points if scales is None else np.column_stack([points, scales])
        # reduceat wants a place beyond the last stretch.
        self.columns = np.ascontiguousarray(values.take(np.append(rows, 0), axis=0).T)
        #: How long a jump the curve makes to each row, as a rank: the highest bit that changes.
        #: The low bits hold the row's place, so that a maximum also says where it is.
        self.jumps = np.zeros(len(rows) + 1, np.int64)

    def boxes(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The least and the largest of each column in each stretch. (parts, columns)."""
        edges = np.column_stack([starts, ends]).ravel()
        low, high = (f.reduceat(self.columns, edges, axis=1) for f in (np.minimum, np.maximum))
        return low[:, ::2].T.astype(float), high[:, ::2].T.astype(float)

    def cuts(self, starts: Array, ends: Array) -> Array:
        """Where each stretch has its longest jump; 0 if all its rows are at one place."""
        found = np.maximum.reduceat(self.jumps, np.column_stack([starts + 1, ends]).ravel())[::2]
        # A stretch with no jump is new, or lies within one cell of its curve. It gets its own.
        for at in np.flatnonzero(found == 0):
            start, end = starts[at], ends[at]
            keys = curve_keys(self.columns[: self.d, start:end])
            order = np.argsort(keys)
            self.rows[start:end] = self.rows[start:end].take(order)
            self.columns[:, start:end] = self.columns[:, start:end].take(order, axis=1)
            keys = keys.take(order)
            bits = np.frexp(keys[1:] ^ keys[:-1])[1].astype(np.int64)
            self.jumps[start + 1 : end] = ((bits << 32) + np.arange(start + 1, end)) * (bits > 0)
            found[at] = self.jumps[start + 1 : end].max()
        return np.asarray(found & (2**32 - 1))


def _filtered(costs: Costs, prices: Array, length: int, curve: _Curve, parts: _Parts) -> _Parts:
    """The parts with only those candidates that can be on the list of a row in their box."""
    geometry, d = costs.geometry, curve.d
    assert isinstance(geometry, Continuous) and geometry.metric_power
    low, high = curve.boxes(parts.starts, parts.ends)
    middles, root = geometry.onto((low + high)[:, :d] / 2), 1 / geometry.metric_power
    corners = np.where(middles - low[:, :d] > high[:, :d] - middles, low[:, :d], high[:, :d])
    reaches = geometry.paired(corners, middles, np.arange(len(middles)))[:, None] ** root
    firsts, widths, kept, count = 0 * parts.widths, 0 * parts.widths, [], 0
    for some, near, real in parts.tables(1 + widths):
        apart = Shortlists(np.arange(len(some)), near, real).distances(costs, middles[some], 1)
        apart = apart if root == 1 else apart**root
        reach = reaches[some] + MARGIN * (reaches[some] + apart.max(axis=1, keepdims=True))
        extremes = np.stack([np.maximum(apart - reach, 0), np.where(real, apart + reach, np.inf)])
        # The nearest centers come along, and so there are enough to fill a list.
        wanted = extremes[0] <= np.partition(extremes[1], length - 1)[:, length - 1, None]
        if prices.any():
            extremes = costs.curve(extremes ** (costs.power / root))
            if low.shape[1] > d:
                scales = np.stack([low[some, d:], high[some, d:]])
                np.multiply(extremes, scales, out=extremes, where=extremes < np.inf)
            extremes -= prices.take(near)
            ceiling = np.partition(extremes[1], length - 1)[:, length - 1, None]
            wanted |= (extremes[0] <= ceiling) & (extremes[0] < np.inf)
        wanted &= real
        widths[some] = own = np.count_nonzero(wanted, axis=1)
        firsts[some], count = count + np.cumsum(own) - own, count + own.sum()
        kept.append(near[wanted])
    return _Parts(parts.starts, parts.ends, firsts, widths, np.concatenate(kept))


def _leaves(rows: Array, parts: _Parts) -> Iterator[tuple[Array, Shortlists]]:
    heights = parts.ends - parts.starts
    for some, near, real in parts.tables(heights):
        own = rows.take(spans(parts.starts[some], heights[some]))
        owners = np.repeat(np.arange(len(some)), heights[some])
        step = 4 * TABLE_CELLS // near.shape[1] + 1
        for first in range(0, len(own), step):
            yield own[first : first + step], Shortlists(owners[first : first + step], near, real)
