"""Lower bounds on the number of clusters that keep a radius."""

import math

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.geometry.base import MARGIN
from balclust.model import Problem

# Rows whose pairs are looked at; the most pairs within the radius for the ascent, and its steps.
MOST_ROWS, MOST_PAIRS, STEPS = 3000, 400_000, 400


def least_count(problem: Problem) -> int:
    """For an in-memory problem. The size bounds play no part."""
    geometry, limit = problem.geometry, problem.max_radius * (1 + MARGIN)
    count = min(MOST_ROWS, 2 * geometry.most_columns)
    points = problem.block.points[sample_rows(problem.n, count, np.random.default_rng(0))]
    apart, least = geometry.distances(points, points), 1
    if geometry.metric_power is not None and not geometry.assumed:
        least = _scattered(apart <= limit * 2**geometry.metric_power)
    covers = apart <= limit
    if problem.medoids and len(points) == problem.n:
        least = max(least, least_cover(covers))
    return least


def _scattered(close: Array) -> int:
    """Greedily many points of which no two are `close` enough to share a cluster."""
    close, count = close | close.T | np.eye(len(close), dtype=bool), 0
    degrees, left = close.sum(axis=1), np.ones(len(close), bool)
    while left.any():
        gone = np.flatnonzero(close[np.where(left, degrees, len(close) + 1).argmin()] & left)
        left[gone], degrees, count = False, degrees - close[gone].sum(axis=0), count + 1
    return count


def least_cover(covers: Array) -> int:
    """The dual of the covering program: values for rows, of which no ball may hold more than 1.

    Any values will do, less what each ball holds beyond 1. They are found by subgradient ascent.
    `covers` is (balls, rows).
    """
    if np.count_nonzero(covers) > MOST_PAIRS:
        return 1
    (sets, rows), (m, n) = np.nonzero(covers), covers.shape
    values, best, direction = 1 / np.maximum(np.bincount(rows, minlength=n), 1), 0.0, np.zeros(n)
    for size in np.geomspace(0.1, 0.001, STEPS).tolist():
        beyond = np.maximum(np.bincount(sets, values[rows], m) - 1, 0)
        best = max(best, float(values.sum() - beyond.sum()))
        direction += 0.3 * (1 - np.bincount(rows, beyond[sets] > 0, n) - direction)
        steps = size * (values + values.mean() / 4) * np.clip(direction, -4, 1)
        values = np.maximum(values + steps, 0)
    return math.ceil(best * (1 - MARGIN))
