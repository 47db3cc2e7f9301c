"""Samples of growing size, spread evenly through space."""

import math

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, sample_rows
from balclust.assignment.transport.pricing import is_spatial, scales_prices
from balclust.model import Problem
from balclust.search.params import GROWTH

# The curve runs through this many leading directions, found from this many points.
AXES, AXIS_SAMPLE = 3, 400


def levels(
    top: Problem, smallest: int, rng: np.random.Generator
) -> tuple[list[Problem], Array | None]:
    """Problems on samples of `top`, from about `smallest` points up to `top` itself.

    Each takes every so-many-th point along a space-filling curve. Unlike a random sample, that
    gives each group its true share, so that what is learnt about balance carries over. If the
    last problem has its rows in a new order, that order is returned too.
    """
    if top.n < 1.5 * smallest:
        return [top], None
    steps = math.ceil(math.log(top.n / smallest, GROWTH))
    # With many clusters in many dimensions, no curve keeps neighbours together.
    order = np.arange(top.n) if scales_prices(top) else _curve_order(top.block.points, rng)
    counts = [round(smallest * (top.n / smallest) ** (step / steps)) for step in range(steps)]
    # Whole multiples of k, since bounds that round outward would leave a sample too free.
    counts = [count - count % top.k for count in counts]
    samples = [top.block.subset(order[sample_rows(top.n, count, rng)]) for count in counts]
    # With many clusters, labels carry over to the next sample along the curve.
    if top.k > FEW_CLUSTERS and is_spatial(top):
        return [*map(top.on, samples), top.on(top.block.subset(order))], order
    return [*map(top.on, samples), top], None


def _curve_order(points: Array, rng: np.random.Generator) -> Array:
    """The rows in Morton order."""
    if points.shape[1] > AXES:
        seen = points[sample_rows(len(points), AXIS_SAMPLE, rng)]
        seen = seen - seen.mean(axis=0)
        axes = rng.standard_normal((points.shape[1], AXES))
        for _ in range(3):
            axes = np.linalg.qr(seen.T @ (seen @ axes))[0]
        points = points @ axes.astype(points.dtype)
    columns = np.ascontiguousarray(points.T)
    columns = columns - columns.min(axis=1, keepdims=True)
    cells = (columns * ((2**16 - 1) / (float(columns.max()) or 1))).astype(np.intp)
    # Each byte of a coordinate, with its bits moved apart to make room for the other axes'.
    spread = ((np.arange(256)[:, None] >> np.arange(8)) & 1) @ (1 << (AXES * np.arange(8)))
    keys = spread.take(cells & 255) | spread.take(cells >> 8) << (8 * AXES)
    return np.argsort((keys << np.arange(len(cells))[:, None]).sum(axis=0))
