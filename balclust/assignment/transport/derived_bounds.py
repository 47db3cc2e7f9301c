"""Bounds for the problems that a solver derives: with clusters merged, or with rows set aside."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Bounds


def merged_bounds(bounds: Bounds, kinds: Array) -> Bounds:
    """Cluster j becomes part of merged cluster `kinds[j]`, which has the sum of their bounds."""
    lower, upper = np.zeros((2, kinds.max() + 1), np.int64)
    np.add.at(lower, kinds, bounds.lower)
    np.add.at(upper, kinds, bounds.upper)
    return replace(bounds, lower=lower, upper=np.minimum(upper, bounds.total))


def merged_prices(prices: Array, kinds: Array) -> Array:
    """Each merged cluster starts from the mean price of its parts."""
    return np.bincount(kinds, prices) / np.bincount(kinds)


def remaining_bounds(bounds: Bounds, loads: Array) -> Bounds:
    """What is left for the other rows, once each cluster holds its load. It may be infeasible."""
    loads = loads.astype(np.int64)
    lower, total = np.maximum(bounds.lower - loads, 0), bounds.total - int(loads.sum())
    return replace(bounds, lower=lower, upper=bounds.upper - loads, total=total)


def inner_bounds(bounds: Bounds, margin: int) -> Bounds:
    """Narrower on both sides, as far as each cluster has room. A lower bound of 0 stays."""
    margins = np.minimum(margin, (bounds.upper - bounds.lower) // 2)
    lower = bounds.lower + margins * (bounds.lower > 0)
    return replace(bounds, lower=lower, upper=bounds.upper - margins)
