"""Columns that differ from a present cluster by a few rows.

Where capacities are nearly full, the relaxation's columns seldom fit together. Chains of small
exchanges do, and the integer program finds such chains among these.
"""

import numpy as np

from balclust._util.arrays import Array
from balclust.search.partitioning.columns import Columns
from balclust.search.partitioning.knapsack import CORE, Knapsacks
from balclust.search.partitioning.relaxation import FAR

# Of a cluster's core, at most this many are its own rows, which may leave.
LEAVING = 3


def near_columns(
    gains: Array, labels: Array, medoids: Array, demands: Array, limits: tuple[int, int], count: int
) -> Columns:
    """The `count` best columns near each cluster. `gains`, (k, m), is value less cost."""
    (k, m), each = gains.shape, np.arange(len(gains))
    gains = np.pad(gains.astype(np.float32), ((0, 0), (0, CORE)), constant_values=-FAR)
    own = np.pad(labels == each[:, None], ((0, 0), (0, CORE)))
    gains[each, medoids], own[each, medoids] = -FAR, False
    weights = np.tile(np.pad(demands, (0, CORE)).astype(np.float32), (k, 1))
    least, most = ((side - demands[medoids]).astype(np.float32) for side in limits)
    order = np.lexsort((-gains, ~own)) + each[:, None] * (m + CORE)
    start = np.maximum(own.sum(axis=1) - LEAVING, 0)
    totals, taken = Knapsacks(gains, weights, least, most).best(order, start, count)
    ranks, which = np.nonzero(totals > -FAR / 2)
    lists = np.broadcast_to(np.arange(m + CORE), (len(which), m + CORE))
    return Columns.of(medoids[which], lists, taken[ranks, which])
