"""How wide a band must be, for prices that come from a sample."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from balclust.arrays import Array, least
from balclust.blocks import Block, added
from balclust.bounds import Bounds
from balclust.partition.costs import Costs
from balclust.partition.estimate import estimate, ring_flow
from balclust.partition.gaps import Gaps, Rings
from balclust.partition.shortlist import Shortlist
from balclust.problem import Problem

# Made-up errors that are tried, each in both directions.
DRAWS = 8
# Widths grow by this share of a typical cost, so that rounding to float32 cannot hide a tie.
ROUNDING = 1e-5


def sampling_error(sample: Shortlist, prices: Array) -> Array:
    """The standard deviation of each cluster's seats in a sample like this one. (k,)."""
    homes = sample.labels(least(sample.adjusted(prices))[0])
    errors: Array = np.sqrt(np.bincount(homes, sample.seats.astype(float) ** 2, len(prices)) + 1)
    return errors


def band_widths(
    sample: Shortlist, bounds: Bounds, prices: Array, errors: Array, rng: np.random.Generator
) -> Array:
    """For each pair of clusters, how far their prices move apart if sizes are off by `errors`.

    We try it on the sample. That gives a wide band across empty space, a narrow one through a
    crowd, and none where no bound binds. (k, k).
    """
    k, moves = len(prices), Gaps.at(sample, prices, None, math.inf)
    rings, sizes = Rings.of(moves, sample.seats, k), sample.sizes(moves.homes)
    widths = np.zeros((k, k))
    for _ in range(DRAWS):
        noise = errors * rng.standard_normal(k)
        noise = np.diff(np.rint(np.cumsum(noise - errors * noise.sum() / errors.sum())), prepend=0)
        for sign in (1, -1):
            flow = ring_flow(moves, rings, sizes + sign * noise.astype(np.int64), bounds, prices)
            change = flow.prices - prices
            np.maximum(widths, change - change[:, None], out=widths)
    widths += ROUNDING * (np.ptp(prices) + float(moves.home_costs.mean()))
    np.fill_diagonal(widths, 0)
    return widths


def band_share(sample: Shortlist, prices: Array, widths: Array) -> float:
    """The share of points that a band of these widths lists."""
    moves = Gaps.at(sample, prices, None, math.inf)
    inside = moves.points[moves.gaps <= widths[moves.tails, moves.heads]]
    return len(np.unique(inside)) / len(sample.rows)


def corrected(
    problem: Problem, costs: Costs, sample: Shortlist, prices: Array
) -> tuple[Array, Array]:
    """Better prices, and their smaller errors, for one more pass.

    The pass counts the true sizes. The sample then only has to say how sizes answer to a change of
    prices, so only the few of its points that move add to the error.
    """
    (sizes,) = problem.points.run(partial(_sizes, costs, prices), added, problem.k)
    homes = sample.labels(least(sample.adjusted(prices))[0])
    scaled = replace(sample, seats=sample.seats * round(problem.bounds.total / sample.seats.sum()))
    scaled = replace(scaled, settled=sizes.astype(np.int64) - scaled.sizes(homes))
    found = estimate(scaled, problem.bounds, prices, None, 0.0)
    moved = found.labels != homes
    counts = np.bincount(np.append(homes[moved], found.labels[moved]), minlength=problem.k)
    return prices if found.stranded else found.prices, np.sqrt(counts + 1.0)


def _sizes(costs: Costs, prices: Array, block: Block) -> tuple[Array, ...]:
    return (np.bincount(least(costs(block) - prices[:, None])[0], block.sizes, costs.k),)
