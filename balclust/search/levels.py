"""Samples of growing size, spread evenly through space, and starts carried from one to the next."""

import math
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import (
    FEW_CLUSTERS,
    Array,
    curve_keys,
    least,
    pick,
    sample_rows,
    squared_norms,
)
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.assignment.transport.warm_start import WarmStart, is_spatial, scales_prices
from balclust.blocks import InMemory, Rows
from balclust.model import Centers, Costs, Problem
from balclust.model.cheapest import cheapest
from balclust.search.lloyd import Iterate, float32_resolves

# Each sample is at most this many times the one before; and the first has at least so many points.
GROWTH, LEAST_POINTS = 8, 1200
# Rows are not sampled if they are fewer than this many times the sample.
NEARLY_ALL = 1.5
# The share of a sample that goes to the rows of the largest sizes.
LARGE_SHARE = 0.25
# In many dimensions, a sample takes its share from each of so many cells.
CELLS = 24
# A curve has jumped if the point beside is this many times as far as the next one.
JUMP = 3


class Levels(NamedTuple):
    """The problem on ever larger samples. Without a `curve`, the last is in input order."""

    samples: list[Problem]
    #: The rows that the last sample has, ascending, if it has only some and they go by size.
    chosen: Array | None = None
    #: If every sample runs along the curve, the permutation that put the last one in that order.
    curve: Array | None = None


def levels(problem: Problem, smallest: int, most: int, rng: np.random.Generator) -> Levels:
    """The problem on samples, from about `smallest` points up to about `most`, or all.

    Many clusters in few dimensions end with all rows, however many, if they are in memory and have
    no sizes.

    In few dimensions, each takes every so-many-th point along a space-filling curve. That
    gives each group its true share, so that what is learnt about balance carries over.
    """
    count = min(rows_for(problem, most), problem.points.most_rows())
    stratified = problem.points.has_sizes and not problem.objective.bottleneck
    many_in_space, chosen = problem.k > FEW_CLUSTERS and is_spatial(problem), None
    if stratified and count < problem.n:
        curved = many_in_space and problem.points.allowance is None
        order = _curve_order(problem.points.whole().points) if curved else np.arange(problem.n)
        block, chosen = _stratified(problem, order, count, rng)
        top = problem.on(block)
    elif many_in_space and problem.points.allowance is None:
        top = problem.in_memory()
    elif scales_prices(problem) and isinstance(problem.points, InMemory):
        top = problem.on(_wide_sample(problem, problem.points, count, rng))
    else:
        top = problem.sample(count, rng, rough=True)
    top, smallest = top.typed(np.float64) if many_in_space else top, max(smallest, LEAST_POINTS)
    if top.n < NEARLY_ALL * smallest:
        return Levels([top], chosen)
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
        return Levels([*map(top.on, samples), top.on(top.block.subset(order))], curve=order)
    return Levels([*map(top.on, samples), top], chosen)


def rows_for(problem: Problem, most: int) -> int:
    """The size of a sample of about `most` rows: all rows, if those are not many more."""
    return problem.n if problem.n < NEARLY_ALL * most else most


def upsampled(found: Iterate, sample: Problem, larger: Problem, along_curve: bool) -> Iterate:
    """A start for more rows, each with the lists of a row of the `sample` near it.

    Those about keep the bounds, and show the few long moves that prices alone would miss. If both
    samples run `along_curve`, a near row is found without a search.
    """
    if (kept := found.warm.kept) is None:
        return found.unlabelled()
    near = (_beside_on_curve if along_curve else _nearest)(sample, larger)
    return Iterate(found.centers, WarmStart(found.warm.prices, kept.take(near, axis=1)))


def _beside_on_curve(sample: Problem, larger: Problem) -> Array:
    old, points, m, n = sample.block.points, larger.block.points, sample.n, larger.n
    beside = (2 * np.arange(n) + 1) * m // (2 * n)
    # Where the curve jumps, the old point before or after is on this side of the gap.
    places = np.clip(beside + np.array([[0], [-1], [1]]), 0, m - 1)
    apart = np.stack([squared_norms(old.take(each, axis=0) - points) for each in places])
    apart[0] /= JUMP**2
    return pick(places, least(apart)[0])


def _nearest(sample: Problem, larger: Problem) -> Array:
    apart = Costs(sample.geometry, Centers(sample.block.points), 1)
    return np.asarray(cheapest(apart, Rows(larger.block.points), np.zeros(sample.n), 1)[0][0])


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
