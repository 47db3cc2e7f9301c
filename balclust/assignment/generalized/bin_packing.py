"""Bin packing: whole rows within the bounds, wherever they lie. It is the last resort."""

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.capacity_repair import repair_capacities
from balclust.model import Bounds

# Rows up to this share of a cluster's room between its bounds, or of its mean, count as sand.
SAND_OF_ROOM, SAND_OF_MEAN = 0.5, 0.002


def pack(demands: Array, bounds: Bounds) -> Array | None:
    """Labels within the bounds, or None if none are found. The same demands give the same."""
    order, targets = np.argsort(-demands, kind="stable"), bounds.middles()
    room = np.minimum(bounds.upper - targets, targets - bounds.lower).min()
    sand = max(SAND_OF_ROOM * room, SAND_OF_MEAN * bounds.total / bounds.k)
    count, first = int((demands > sand).sum()), 0
    labels, wanted = np.empty(len(demands), np.intp), targets.astype(float)
    # Graham's rule, the largest row to the emptiest cluster, for many rows at a time.
    while first < count:
        emptiest = np.argsort(-wanted, kind="stable")
        alike = int((wanted > wanted.max() - demands[order[first]] / 2).sum())
        rows = order[first : min(first + max(alike, 1), count)]
        labels[rows], first = emptiest[: len(rows)], first + len(rows)
        wanted[labels[rows]] -= demands[rows]
    rows, shares = order[count:], np.cumsum(np.maximum(wanted, 0) + 1e-9)
    poured = np.cumsum(demands[rows]) - demands[rows] / 2
    edges = shares * (demands[rows].sum() / shares[-1])
    labels[rows] = np.minimum(np.searchsorted(edges, poured), bounds.k - 1)
    labels = repair_capacities(demands, bounds, labels, None)
    return labels if bounds.hold(np.bincount(labels, demands, bounds.k)) else None
