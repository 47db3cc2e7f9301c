"""Identical points as one point with many seats, and identical centers as one with summed bounds.

No price can split a tie, so all the points concerned would otherwise end up in the band.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust.arrays import Array, distinct_rows, members, ranks_in_runs, sample_rows, stable_order
from balclust.blocks import Block, InMemory
from balclust.bounds import Bounds
from balclust.problem import Centers, Problem

# Merging pays if this many rows, spread over the input, show at most this share of distinct ones.
SEEN_ROWS, MOST_DISTINCT = 2000, 0.9
# A merged point takes at most this share of a cluster, so that a short list of clusters will do.
LARGEST_SHARE = 1 / 16


@dataclass(frozen=True, eq=False)
class Merged:
    """The problem on merged points, and which of them each original point is part of."""

    problem: Problem
    owners: Array


def merged(problem: Problem) -> Merged | None:
    """None unless the points are in memory, take one seat each, and often repeat."""
    points = problem.points
    if not isinstance(points, InMemory) or not points.plain:
        return None
    raw = points.block.points
    seen = raw[sample_rows(points.n, SEEN_ROWS, np.random.default_rng(0)), :32]
    if len(_distinct(seen)[0]) > MOST_DISTINCT * len(seen):
        return None
    kinds = _distinct(raw)[1]
    order = stable_order(kinds)
    firsts = ranks_in_runs(kinds[order]) % max(int(LARGEST_SHARE * points.n / problem.k), 1) == 0
    owners = np.empty(points.n, np.intp)
    owners[order] = np.cumsum(firsts) - 1
    counts = np.bincount(owners)
    block = Block(points.at(order[firsts]), 0, counts, counts.astype(float))
    return Merged(replace(problem, points=InMemory(block, points.pool)), owners)


@dataclass(frozen=True, eq=False)
class Twins:
    """The problem on distinct centers, and which of them each original center is."""

    problem: Problem
    centers: Centers
    kinds: Array

    def spread(self, labels: Array, bounds: Bounds) -> Array:
        """Each distinct center's points, dealt in row order to its copies, within their bounds."""
        spread, k = np.empty_like(labels), self.problem.k
        for rows, copies in zip(members(labels, k), members(self.kinds, k), strict=True):
            ends = np.rint(np.cumsum(bounds.of(copies, len(rows)).middles()) + 1e-6).astype(np.intp)
            spread[rows] = np.repeat(copies, np.diff(ends, prepend=0))
        return spread


def twins(problem: Problem, centers: Centers) -> Twins | None:
    """None unless centers repeat, and the points are in memory and take one seat each."""
    points = problem.points
    if not isinstance(points, InMemory) or points.has_sizes or centers.rows is not None:
        return None
    examples, kinds = _distinct(centers.at)
    if len(examples) == len(kinds):
        return None
    bounds = problem.bounds
    lower = np.bincount(kinds, bounds.lower).astype(np.int64)
    upper = np.bincount(kinds, bounds.upper).astype(np.int64)
    summed = Bounds(lower, np.minimum(upper, bounds.total), bounds.total)
    return Twins(replace(problem, bounds=summed), Centers(centers.at[examples]), kinds)


def _distinct(raw: Array) -> tuple[Array, Array]:
    return distinct_rows(np.ascontiguousarray(raw).view(f"u{min(raw.itemsize, 8)}"))
