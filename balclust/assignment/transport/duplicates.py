"""Presolve: merging identical points into one demand, and identical centers into one capacity.

No price can split a tie, so all the points concerned would otherwise end up in the active set.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import (
    Array,
    distinct_rows,
    members,
    ranks_in_runs,
    sample_rows,
    stable_order,
)
from balclust.assignment.transport.derived_bounds import merged_bounds, merged_prices
from balclust.assignment.transport.warm_start import WarmStart
from balclust.blocks import InMemory, Rows
from balclust.model import Bounds, Centers, Problem

# Merging pays if this many rows, spread over the input, show at most this share of distinct ones.
SEEN_ROWS, SEEN_CELLS, MOST_DISTINCT = 2000, 200_000, 0.9
# A merged point takes at most this share of a cluster, so that a short list of clusters will do.
LARGEST_SHARE = 1 / 16


def merge_duplicates(problem: Problem) -> tuple[Problem, Array] | None:
    """The merged problem and each row's point in it, if plain points in memory often repeat."""
    points = problem.points
    if not isinstance(points, InMemory) or not points.plain:
        return None
    raw = points.block.points
    count = min(SEEN_ROWS, SEEN_CELLS // points.d + 50)
    seen = raw[sample_rows(points.n, count, np.random.default_rng(0))]
    if len(_distinct(seen)[0]) > MOST_DISTINCT * len(seen):
        return None
    kinds = _distinct(raw)[1]
    order = stable_order(kinds)
    firsts = ranks_in_runs(kinds[order]) % max(int(LARGEST_SHARE * points.n / problem.k), 1) == 0
    owners = np.empty(points.n, np.intp)
    owners[order] = np.cumsum(firsts) - 1
    counts = np.bincount(owners)
    block = Rows(points.at(order[firsts]), 0, {"size": counts, "weight": counts.astype(float)})
    return replace(problem, points=InMemory(block, points.pool)), owners


@dataclass(frozen=True, eq=False)
class MergedCenters:
    """The problem on distinct centers, and which of them each original center is."""

    problem: Problem
    centers: Centers
    kinds: Array

    def start(self, start: WarmStart) -> WarmStart:
        prices = merged_prices(start.prices, self.kinds)
        return WarmStart(prices, None if start.kept is None else self.kinds[start.kept[:1]])

    def spread(self, labels: Array, bounds: Bounds) -> Array:
        """Each distinct center's points, dealt in row order to its copies, within their bounds."""
        # A center without copies only needs its original number back.
        k, originals = self.problem.k, np.unique(self.kinds, return_index=True)[1]
        spread: Array = originals[labels]
        for rows, copies in zip(members(labels, k), members(self.kinds, k), strict=True):
            if len(copies) == 1:
                continue
            ends = np.rint(np.cumsum(bounds.of(copies, len(rows)).middles()) + 1e-6).astype(np.intp)
            spread[rows] = np.repeat(copies, np.diff(ends, prepend=0))
        return spread


def merge_centers(problem: Problem, centers: Centers) -> MergedCenters | None:
    """None unless centers repeat, and the points are in memory and have no sizes."""
    points = problem.points
    if not isinstance(points, InMemory) or points.has_sizes or centers.rows is not None:
        return None
    examples, kinds = _distinct(centers.at)
    if len(examples) == len(kinds):
        return None
    summed = merged_bounds(problem.bounds, kinds)
    return MergedCenters(replace(problem, bounds=summed), Centers(centers.at[examples]), kinds)


def _distinct(raw: Array) -> tuple[Array, Array]:
    return distinct_rows(np.ascontiguousarray(raw).view(f"u{min(raw.itemsize, 8)}"))
