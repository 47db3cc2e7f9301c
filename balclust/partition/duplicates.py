"""Identical points as one point with many seats.

No price can split identical points, so all of them would otherwise end up in the band.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust.arrays import Array, distinct_rows, ranks_in_runs, sample_rows, stable_order
from balclust.blocks import Block, InMemory
from balclust.problem import Problem

# Merging pays if this many rows, spread over the input, show at most this share of distinct ones.
SEEN_ROWS, MOST_DISTINCT = 2000, 0.9
# A merged point takes at most this share of a cluster, so that a short list of clusters will do.
LARGEST_SHARE = 1 / 16


@dataclass(frozen=True)
class Merged:
    """The problem on merged points, and which of them each original point is part of."""

    problem: Problem
    owners: Array


def merged(problem: Problem) -> Merged | None:
    """None unless the points are in memory, take one seat each, and often repeat."""
    points = problem.points
    if not isinstance(points, InMemory) or points.has_sizes or points.has_weights:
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


def _distinct(raw: Array) -> tuple[Array, Array]:
    return distinct_rows(np.ascontiguousarray(raw).view(f"u{min(raw.itemsize, 8)}"))
