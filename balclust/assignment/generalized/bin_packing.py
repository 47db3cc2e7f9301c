"""Bin packing: whole rows within the bounds, wherever they lie. It is the last resort."""

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.capacity_repair import repair_capacities
from balclust.assignment.transport.repair import those_that_fit
from balclust.model import Bounds

# Rows up to this share of a cluster's room between its bounds, or of its mean, count as sand.
SAND_OF_ROOM, SAND_OF_MEAN = 0.5, 0.002


def pack(demands: Array, bounds: Bounds, homes: Array | None = None) -> Array | None:
    """Labels within the bounds, or None if none are found. They depend on no seed.

    Rows stay in their `homes` as far as those have room: first the large, then the finest sand.
    """
    order, targets = np.argsort(-demands, kind="stable"), bounds.middles()
    slack = np.minimum(bounds.upper - targets, targets - bounds.lower).min()
    sand = max(SAND_OF_ROOM * slack, SAND_OF_MEAN * bounds.total / bounds.k)
    labels, wanted = np.empty(len(demands), np.intp), targets.astype(float)

    def homeless(rows: Array, room: Array) -> Array:
        """Place those of the rows that fit in their homes, and return the others."""
        if homes is None:
            return rows
        staying = those_that_fit(rows, homes, demands, room)
        labels[staying] = homes[staying]
        wanted[:] -= np.bincount(homes[staying], demands[staying], bounds.k)
        return rows[~np.isin(rows, staying)]

    large, first = homeless(order[demands[order] > sand], bounds.upper), 0
    # Graham's rule, the largest row to the emptiest cluster, for many rows at a time.
    while first < len(large):
        emptiest = np.argsort(-wanted, kind="stable")
        alike = int((wanted > wanted.max() - demands[large[first]] / 2).sum())
        rows = large[first : first + max(alike, 1)]
        labels[rows], first = emptiest[: len(rows)], first + len(rows)
        wanted[labels[rows]] -= demands[rows]
    rows = homeless(order[demands[order] <= sand][::-1], np.maximum(wanted, 0))[::-1]
    shares = np.cumsum(np.maximum(wanted, 0) + 1e-9)
    poured = np.cumsum(demands[rows]) - demands[rows] / 2
    edges = shares * (demands[rows].sum() / shares[-1])
    labels[rows] = np.minimum(np.searchsorted(edges, poured), bounds.k - 1)
    labels = repair_capacities(demands, bounds, labels, None)
    return labels if bounds.hold(np.bincount(labels, demands, bounds.k)) else None
