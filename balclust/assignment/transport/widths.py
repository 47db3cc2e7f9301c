"""How wide the active set must be for prices that come from a sample, by sensitivity analysis."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, least
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.estimate import estimate, ring_flow
from balclust.assignment.transport.moves import Moves, Rings
from balclust.blocks import Rows, added
from balclust.model import Bounds, Costs, Problem

# Made-up errors that are tried, each in both directions.
DRAWS = 8
# Widths grow by this share of a typical cost, so that rounding to float32 cannot hide a tie.
ROUNDING = 1e-5
# Rings blur a correction, which makes its error about this many times that of sampling alone.
COARSENESS = 2.8


def fit_prices(sample: ArcLists, bounds: Bounds, prices: Array) -> Array:
    """Prices that balance the sample to well within its own error."""
    found = estimate(sample, bounds, prices, None, 0.5 / math.sqrt(len(sample.rows)))
    return prices if found.stranded else found.prices


def sampling_error(sample: ArcLists, prices: Array) -> Array:
    """The standard deviation of each cluster's size in a sample like this one. (k,)."""
    squares = np.bincount(sample.cheapest(prices), sample.demands.astype(float) ** 2, len(prices))
    return np.asarray(np.sqrt(squares + 1))


def active_widths(
    sample: ArcLists, bounds: Bounds, prices: Array, errors: Array, rng: np.random.Generator
) -> Array:
    """For each pair of clusters, how far their prices move apart if sizes are off by `errors`.

    We try it on the sample. That gives a wide margin across empty space, a narrow one through a
    crowd, and none where no bound binds. (k, k).
    """
    k, moves = len(prices), Moves.at(sample, prices, None, math.inf)
    rings, sizes = Rings.of(moves, sample.demands, k), sample.sizes(moves.current)
    widths = np.zeros((k, k))
    for _ in range(DRAWS):
        noise = errors * rng.standard_normal(k)
        noise = _rounded(noise - errors * noise.sum() / errors.sum())
        for sign in (1, -1):
            flow = ring_flow(moves, rings, sizes + sign * noise, bounds, prices)
            change = flow.prices - prices
            np.maximum(widths, change - change[:, None], out=widths)
    widths += ROUNDING * (np.ptp(prices) + float(moves.current_costs.mean()))
    np.fill_diagonal(widths, 0)
    return widths


def active_share(sample: ArcLists, prices: Array, widths: Array) -> float:
    """The share of points that an active set of these widths lists."""
    moves = Moves.at(sample, prices, None, math.inf)
    inside = moves.points[moves.reduced <= widths[moves.tails, moves.heads]]
    return len(np.unique(inside)) / len(sample.rows)


def correct_prices(
    problem: Problem, costs: Costs, sample: ArcLists, prices: Array
) -> tuple[ArcLists, Array, Array]:
    """For one more pass: the sample with true sizes, better prices, and their smaller errors.

    The pass counts the true sizes. The sample then only has to say how sizes answer to a change of
    prices, so only the few of its points that move add to the error.
    """
    task, rough = partial(_sizes, costs, prices), costs.radius == math.inf
    (sizes,) = problem.points.run(task, added, problem.k, rough)
    scale, current = problem.bounds.total / sample.demands.sum(), sample.cheapest(prices)
    scaled = _with_sizes(replace(sample, demands=sample.demands * round(scale)), current, sizes)
    found = estimate(scaled, problem.bounds, prices, None, 1 / math.sqrt(len(current)))
    moved = found.labels != current
    counts = np.bincount(np.append(current[moved], found.labels[moved]), minlength=problem.k)
    if not found.stranded:
        prices, sizes = found.prices, scaled.sizes(found.labels)
    errors = COARSENESS * np.sqrt(counts + 1.0)
    return _with_sizes(sample, sample.cheapest(prices), sizes / scale), prices, errors


def _with_sizes(sample: ArcLists, current: Array, sizes: Array) -> ArcLists:
    """The sample, with as much unlisted demand as brings its clusters to these sizes."""
    return replace(sample, unlisted=sample.unlisted + _rounded(sizes) - sample.sizes(current))


def _rounded(values: Array) -> Array:
    """Whole numbers with the same sum."""
    return np.asarray(np.diff(np.rint(np.cumsum(values)), prepend=0).astype(np.int64))


def _sizes(costs: Costs, prices: Array, block: Rows) -> tuple[Array, ...]:
    return (np.bincount(least(costs(block) - prices[:, None])[0], block.sizes, costs.k),)
