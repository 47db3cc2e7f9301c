"""Samples of growing size, spread evenly through space."""

import math

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, curve_keys, sample_rows
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.assignment.transport.warm_start import is_spatial, scales_prices
from balclust.blocks import InMemory, Rows
from balclust.model import Centers, Costs, Problem
from balclust.search.lloyd import float32_resolves

# Each sample is at most this many times the one before; and the first has at least so many points.
GROWTH, LEAST_POINTS = 8, 1200
# The share of a sample that goes to the rows of the largest sizes.
LARGE_SHARE = 0.25
# In many dimensions, a sample takes its share from each of so many cells.
CELLS = 24


def levels(
    problem: Problem, smallest: int, most: int, rng: np.random.Generator
) -> tuple[list[Problem], Array | None]:
    """The problem on samples, from about `smallest` points up to about `most`, or all.

    Many clusters in few dimensions end with all rows, if they are in memory, however many.

    In few dimensions, each takes every so-many-th point along a space-filling curve. That
    gives each group its true share, so that what is learnt about balance carries over. Also
    gives the rows of the last problem, if it has all in a new order, or has the largest sizes.
    """
    count = min(problem.n if problem.n < 1.5 * most else most, problem.points.most_rows())
    stratified = problem.points.has_sizes and not problem.objective.bottleneck
    many_in_space = problem.k > FEW_CLUSTERS and is_spatial(problem)
    if stratified and count < problem.n:
        curved = many_in_space and problem.points.allowance is None
        order = _curve_order(problem.points.whole().points) if curved else np.arange(problem.n)
        block, rows = _stratified(problem, order, count, rng)
        top = problem.on(block)
    elif many_in_space and problem.points.allowance is None:
        top, rows = problem.in_memory(), None
    elif scales_prices(problem) and isinstance(problem.points, InMemory):
        top, rows = problem.on(_wide_sample(problem, problem.points, count, rng)), None
    else:
        top, rows = problem.sample(count, rng, rough=True), None
    top, smallest = top.typed(np.float64) if many_in_space else top, max(smallest, LEAST_POINTS)
    if top.n < 1.5 * smallest:
        return [top], rows
    steps = math.ceil(math.log(count / smallest, GROWTH))
    order = _curve_order(top.block.points) if is_spatial(top) else np.arange(top.n)
    counts = [round(smallest * (count / smallest) ** (step / steps)) for step in range(steps)]
    counts += [count] * (count < top.n)
    # Whole multiples of k, so that equal sizes stay equal.
    counts = [each - each % top.k for each in counts]
    if stratified:
        samples = [_stratified(top, order, count, rng)[0] for count in counts]
    else:
        samples = [top.block.subset(order[sample_rows(top.n, count, rng)]) for count in counts]
    # With many clusters, labels carry over to the next sample along the curve.
    if many_in_space and not stratified:
        return [*map(top.on, samples), top.on(top.block.subset(order))], order
    return [*map(top.on, samples), top], rows


def _stratified(
    problem: Problem, order: Array, count: int, rng: np.random.Generator
) -> tuple[Rows, Array]:
    """So many rows with sizes. A few may hold much of all size, so each of the largest is taken."""
    large = problem.demands > np.quantile(problem.demands, 1 - LARGE_SHARE * count / problem.n)
    rest = order[~large[order]]
    some = rest[sample_rows(len(rest), count - int(large.sum()), rng)]
    return problem.points.standing_for(np.flatnonzero(large), some, scales_prices(problem))


def _wide_sample(problem: Problem, points: InMemory, count: int, rng: np.random.Generator) -> Rows:
    """In float32 if that tells a few rows apart. All rows are copied only if they must be."""
    few = points.sample(CELLS, rng, rough=True).points
    dtype = np.float32 if few.dtype == np.float32 or float32_resolves(few) else np.float64
    if count < points.n:
        rows = _cell_order(problem, few.astype(float))[sample_rows(points.n, count, rng)]
        return points.gathered(rows, dtype)
    if points.block.points.dtype == few.dtype == dtype:
        return points.take(np.arange(count), rough=True)
    return points.gathered(np.arange(count), dtype)


def _cell_order(problem: Problem, few: Array) -> Array:
    """The rows by the nearest of a `few` among them, and then by how near that is.

    A crowd of near-duplicates lies together in this order. A sample that missed its share by half
    a cluster would leave that many rows without a good place.
    """
    seeds = Costs(problem.geometry, Centers(few), problem.power)
    listed = list_candidates(problem.points, seeds, Scan(np.zeros(seeds.k), 1, precision="rough"))
    return np.lexsort((listed.costs[0], listed.labels(np.zeros(problem.n, np.intp))))


def _curve_order(points: Array) -> Array:
    return np.argsort(curve_keys(points.T))
