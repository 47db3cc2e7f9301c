"""Presolve: merging identical points into one demand.

No price can split a tie, so all the points concerned would otherwise end up in the active set.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, distinct_rows, ranks_in_runs, sample_rows, stable_order
from balclust.blocks import InMemory, Rows
from balclust.model import Problem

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
    if len(distinct_points(seen)[0]) > MOST_DISTINCT * len(seen):
        return None
    kinds = distinct_points(raw)[1]
    order = stable_order(kinds)
    firsts = ranks_in_runs(kinds[order]) % max(int(LARGEST_SHARE * points.n / problem.k), 1) == 0
    owners = np.empty(points.n, np.intp)
    owners[order] = np.cumsum(firsts) - 1
    counts = np.bincount(owners)
    block = Rows(points.at(order[firsts]), 0, {"size": counts, "weight": counts.astype(float)})
    return replace(problem, points=InMemory(block, points.pool)), owners


def distinct_points(raw: Array) -> tuple[Array, Array]:
    return distinct_rows(np.ascontiguousarray(raw).view(f"u{min(raw.itemsize, 8)}"))
