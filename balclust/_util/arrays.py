"""Small numpy idioms that several packages share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# numpy reduces fastest along a long contiguous axis. Up to this many clusters that is the axis
# of points; above it, the axis of clusters. (k, m) arrays are laid out in memory to match.
FEW_CLUSTERS = 40
SLAB_ROWS = 64
# Rows at a time, where a whole table would need large temporaries.
STRIP_ROWS = 8192
# Steps toward the principal axes, which only have to be rough.
SUBSPACE_STEPS = 2


def least(values: Array) -> tuple[Array, Array]:
    """The first row holding each column's minimum, and that minimum. (c, m) -> (m,), (m,)."""
    count = len(values)
    if count > 255 or not values.flags.c_contiguous:
        where = values.argmin(axis=0)
        return where, pick(values, where)
    # argmin down short columns costs a call per column; this stays in whole-row operations.
    lowest = values.min(axis=0)
    countdown = np.arange(count, 0, -1, dtype=np.uint8)[:, None]
    first = ((values == lowest).view(np.uint8) * countdown).max(axis=0)
    return count - first.astype(np.intp), lowest


def pick(values: Array, rows: Array) -> Array:
    """One entry of each column. (c, m), (m,) -> (m,)."""
    columns = np.arange(len(rows))
    flat = values.flags.c_contiguous
    picked: Array = values.take(rows * len(rows) + columns) if flat else values[rows, columns]
    return picked


def squared_norms(points: Array) -> Array:
    """Squared length along the last axis."""
    # vecdot calls BLAS once a row, which pays only for longer rows.
    wide = points.shape[-1] > 32
    norms: Array = (
        np.vecdot(points, points) if wide else np.einsum("...i,...i->...", points, points)
    )
    return norms


def slab_product(points: Array, matrix: Array) -> Array:
    """points @ matrix for a narrow matrix, (m, d) x (d, k).

    As a stack of small products, which BLAS does without first repacking its operands.
    """
    product = np.empty((len(points), matrix.shape[1]), points.dtype)
    even = len(points) - len(points) % SLAB_ROWS
    slabs = (even // SLAB_ROWS, SLAB_ROWS)
    out = product[:even].reshape(*slabs, matrix.shape[1])
    np.matmul(points[:even].reshape(*slabs, len(matrix)), matrix, out=out)
    np.matmul(points[even:], matrix, out=product[even:])
    return product


def principal_axes(points: Array, count: int) -> Array:
    """About the `count` directions in which the points vary most, (d, count), orthonormal.

    It is subspace iteration (Halko, Martinsson and Tropp), from some of the points themselves.
    """
    centered = points - points.mean(axis=0)
    axes = centered[np.linspace(0, len(points) - 1, count).astype(np.intp)].T
    for _ in range(SUBSPACE_STEPS):
        axes = np.linalg.qr(centered.T @ (centered @ axes))[0]
    return np.ascontiguousarray(axes)


def run_starts(ordered: Array) -> Array:
    """Where each run of equal values begins."""
    changes = np.ones(len(ordered), bool)
    changes[1:] = ordered[1:] != ordered[:-1]
    return np.flatnonzero(changes)


def ranks_in_runs(ordered: Array) -> Array:
    """Each value's position within its run of equal values."""
    starts = run_starts(ordered)
    ranks: Array = np.arange(len(ordered)) - np.repeat(starts, np.diff(starts, append=len(ordered)))
    return ranks


def spans(starts: Array, lengths: Array) -> Array:
    """The ranges that have these starts and lengths, one after another."""
    ends = np.cumsum(lengths)
    joined: Array = np.repeat(starts - ends + lengths, lengths) + np.arange(lengths.sum())
    return joined


def smallest_per_group(groups: Array, values: Array, count: int) -> Array:
    """Positions of the `count` smallest values of each group, by group and then by value."""
    order = np.argsort(values)
    order = order[stable_order(groups[order])]
    chosen: Array = order[ranks_in_runs(groups[order]) < count]
    return chosen


def stable_order(labels: Array) -> Array:
    """Stable argsort of non-negative integers; 16-bit ones get numpy's radix sort."""
    small = labels.max(initial=0) < 2**16
    return np.argsort(labels.astype(np.uint16) if small else labels, kind="stable")


def members(labels: Array, k: int) -> list[Array]:
    """The rows of each cluster, ascending."""
    return np.split(stable_order(labels), np.cumsum(np.bincount(labels, minlength=k))[:-1])


def group_max(labels: Array, values: Array, k: int) -> Array:
    """Largest non-negative value in each cluster; 0 for an empty one."""
    largest = np.zeros(k, values.dtype)
    np.maximum.at(largest, labels, values)
    return largest


def middle(values: Array) -> Array:
    """The upper median along the first axis: one of the values, and cheaper than np.median."""
    half = len(values) // 2
    chosen: Array = np.partition(values, half, axis=0)[half]
    return chosen


def scramble(keys: Array) -> Array:
    """A 64-bit mix of integers (the SplitMix64 finalizer), for hashing sets by summation."""
    mixed = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    hashed: Array = mixed ^ (mixed >> np.uint64(31))
    return hashed


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """One position for each distinct row of an integer table, and each row's index among those."""
    salts = scramble(np.arange(table.shape[1])) | np.uint64(1)
    strips = [
        slice(first, first + STRIP_ROWS) for first in range(0, max(len(table), 1), STRIP_ROWS)
    ]
    order = np.argsort(np.concatenate([scramble(table[strip]) @ salts for strip in strips]))
    # Hashes only bring equal rows together. Comparing the rows keeps a collision harmless.
    fresh, before = np.ones(len(order), bool), np.roll(order, 1)
    for strip in strips:
        fresh[strip] = (table[order[strip]] != table[before[strip]]).any(axis=1)
    fresh[:1] = True
    index = np.empty(len(order), np.intp)
    index[order] = np.cumsum(fresh) - 1
    return order[fresh], index


def sample_rows(n: int, count: int, rng: np.random.Generator) -> Array:
    """`count` ascending rows, one from each equal stretch of the input: fair if it is sorted."""
    if count >= n:
        return np.arange(n)
    edges = np.arange(count + 1) * n // count
    rows: Array = rng.integers(edges[:-1], edges[1:])
    return rows


def disjoint_pairs(ends: Array, k: int) -> Array:
    """Which proposed pairs of clusters, (2, e), form a matching in which the first ones win."""
    open_, chosen = np.flatnonzero(ends[0] != ends[1]), []
    for _ in range(3):
        first = np.full(k, ends.shape[1])
        for side in ends:
            np.minimum.at(first, side[open_], open_)
        chosen.append(open_[(first[ends[:, open_]] == open_).all(axis=0)])
        first[ends[:, chosen[-1]]] = -1
        open_ = open_[(first[ends[:, open_]] >= 0).all(axis=0)]
    return np.concatenate(chosen)


def curve_keys(columns: Array) -> Array:
    """Places in Morton order, which interleaves the coordinates' bits. (d <= 6, m) -> (m,)."""
    d, bits = len(columns), min(62 // len(columns), 20)
    columns = np.ascontiguousarray(columns, float)
    low = columns.min(axis=1, keepdims=True)
    width, keys = (columns.max(axis=1, keepdims=True) - low).max() or 1, []
    # Ten bits of a coordinate at a time, moved apart to make room for the other axes'.
    spread = ((np.arange(1024)[:, None] >> np.arange(10)) & 1) @ (1 << (d * np.arange(10)))
    for first in range(0, columns.shape[1], STRIP_ROWS):
        strip = columns[:, first : first + STRIP_ROWS]
        cells = ((strip - low) / width * (2**bits - 1)).astype(np.intp)
        cells = spread.take(cells & 1023) | spread.take(cells >> 10) << (10 * d)
        keys.append((cells << np.arange(d)[:, None]).sum(axis=0))
    return np.concatenate(keys)
