"""Approximate duals of the transportation problem, from its entropic form (Cuturi, 2013).

At a temperature T, a point is shared among its listed clusters in proportion to
exp(-(cost - price) / T). The dual is then smooth, and its gradient is each cluster's shortfall.
Sinkhorn's own steps pass a price change on to one neighbour at a time, so they never shift a whole
group of clusters against the rest. L-BFGS learns such shifts from its last few steps.
"""

from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, least, middle
from balclust.assignment.transport.candidates import ArcLists
from balclust.blocks import Pool, added
from balclust.model import Bounds

# These are in temperatures. A point takes no part if its second choice is farther behind than
# prices can move, and then this much more.
DECIDED = 4.0
# The longest first step; and the largest exponent of a price, for which float32 has ample room.
FIRST_STEP, LARGEST_EXPONENT = 3.0, 20.0
# A size goes from its upper to its lower bound as its price passes the marginal one by about this.
SIZE_SOFTNESS = 0.5
# A cluster that no point is unsure about is taken to have this share of unsure ones.
LEAST_CURVATURE = 0.003
# The steps that L-BFGS remembers. The curvatures are worked out anew after so many.
MEMORY, CURVATURE_STEPS = 12, 5
# Leads below this share of a cost, or below the second, are lost in float32.
ROUNDING, TINY = 1e-6, 1e-20
# Arcs in one task of a thread.
CHUNK_ARCS = 120_000


@dataclass(frozen=True)
class Scaling:
    """The `temperature`, and the `box` by which a price may change, in typical leads.

    Up to so many `steps` are taken, until soft sizes are off by the share `misfit` of all demand.
    """

    temperature: float
    box: float
    steps: int
    misfit: float


class Scaled(NamedTuple):
    """Per cluster: its price, its change as a share of the box, and the demand that it lacks."""

    prices: Array
    rises: Array
    shortfalls: Array


def typical_lead(listed: ArcLists, prices: Array) -> float:
    """For a typical unit of demand, how far its best listed cluster leads the second; or 0."""
    filled = np.cumsum(listed.demands)
    seen = listed.subset(
        np.searchsorted(filled, np.linspace(0.5, filled[-1], 1000)).clip(max=len(filled) - 1)
    )
    best, second = np.sort(seen.adjusted(prices), axis=0)[:2]
    # Equal centers differ by rounding, which is no lead.
    led = (second > best + ROUNDING * np.abs(best) + TINY) & (second < np.inf)
    return float(middle(second[led] - best[led])) if led.any() else 0.0


def scale_prices(
    listed: ArcLists, bounds: Bounds, prices: Array, scaling: Scaling, pool: Pool
) -> Scaled:
    """Prices that bring the sizes of short lists near their bounds. O(steps x arcs)."""
    if not (temperature := scaling.temperature * typical_lead(listed, prices)):
        return Scaled(prices, *np.zeros((2, bounds.k)))
    box, reduced = scaling.box / scaling.temperature, listed.adjusted(prices)
    slots, best = least(reduced)
    reduced -= best
    open_ = (reduced < (DECIDED + 2 * box) * temperature).sum(axis=0, dtype=np.int16) > 1
    decided = listed.unlisted + np.bincount(listed.labels(slots), listed.demands * ~open_, bounds.k)

    def chunk(rows: Array) -> tuple[Array, Array, Array]:
        assert listed.clusters is not None
        behind = np.minimum(reduced.take(rows, axis=1), 3 * LARGEST_EXPONENT * temperature)
        kernel = np.exp(behind / -temperature, dtype=np.float32)
        return listed.clusters.take(rows, axis=1), kernel, listed.demands[rows].astype(np.float32)

    count = np.count_nonzero(open_) * len(reduced) // CHUNK_ARCS + 1
    chunks = pool.map(chunk, np.array_split(np.flatnonzero(open_), count + count % 2 * (count > 1)))
    margins = (prices - bounds.cheapest_sizes(prices)[1]) / temperature
    dual = _SmoothDual(chunks, decided, bounds, margins, box, pool)
    change, shortfalls = _ascend(dual, scaling)
    scaled = prices + temperature * change
    return Scaled(scaled - middle(scaled), (change - middle(change)) / box, shortfalls)


class _Slope(NamedTuple):
    """The smooth dual at some prices, and its first and second derivatives by each price."""

    value: float
    gradient: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class _SmoothDual:
    """A function of the change of prices, in temperatures, which has to stay within the `box`.

    `chunks` hold the clusters, exp(-reduced cost) and demands of the points that take part.
    `decided` is each cluster's demand from the others, and `margins` its price above the marginal.
    """

    chunks: list[tuple[Array, Array, Array]]
    decided: Array
    bounds: Bounds
    margins: Array
    box: float
    pool: Pool

    def __call__(self, change: Array, curvature: Array | None) -> _Slope:
        """A `curvature` from nearby saves a third of the work."""
        shared = partial(_shared, np.exp(change, dtype=np.float32), curvature is None)
        logs, sizes, *squares = added(self.pool.map(shared, self.chunks))
        # A cluster above the marginal price wants its lower bound, and one below it its upper.
        lower, room = self.bounds.lower, self.bounds.upper - self.bounds.lower
        below = -(self.margins + change) / SIZE_SOFTNESS
        taken = np.exp(-np.logaddexp(0, -below))
        value = (lower - self.decided) @ change - logs[0]
        value -= SIZE_SOFTNESS * room @ np.logaddexp(0, below)
        if curvature is None:
            curvature = sizes - squares[0] + room * taken * (1 - taken) / SIZE_SOFTNESS
            curvature = np.maximum(curvature, LEAST_CURVATURE * self.bounds.total / self.bounds.k)
        return _Slope(float(value), lower + room * taken - self.decided - sizes, curvature)


def _shared(factors: Array, squared: bool, chunk: tuple[Array, Array, Array]) -> tuple[Array, ...]:
    """The points' summed log-sum-exp; and by cluster, their shares, and maybe those `squared`."""
    clusters, kernel, demands = chunk
    # Wrapping spares `take` its check of each index.
    weights = factors.take(clusters, mode="wrap")
    weights *= kernel
    totals = weights.sum(axis=0)
    amounts = [weights * (demands / totals)]
    amounts += [amounts[0] * (weights / totals)] if squared else []
    sums = (np.bincount(clusters.ravel(), each.ravel(), len(factors)) for each in amounts)
    return np.log(totals, dtype=float)[None] @ demands, *sums


def _ascend(dual: _SmoothDual, scaling: Scaling) -> tuple[Array, Array]:
    """Projected L-BFGS (Liu and Nocedal, 1989), within a radius that follows its success."""
    change, radius, box = np.zeros(dual.bounds.k), FIRST_STEP, min(dual.box, LARGEST_EXPONENT)
    here, history = dual(change, None), deque[tuple[Array, Array]](maxlen=MEMORY)
    for taken in range(1, scaling.steps + 1):
        free = change * np.sign(here.gradient) < box
        gradient = here.gradient * free
        # What the clusters at the box's edge lack or have to spare, the others cannot mend.
        if np.abs(gradient).sum() - abs(gradient.sum()) <= scaling.misfit * dual.bounds.total:
            break
        step = lbfgs_direction(gradient, here.curvature, history, free)
        longest = min(float(np.abs(step).max()), radius)
        reached = np.clip(change + step * (longest / np.abs(step).max()), -box, box)
        there = dual(reached, here.curvature if taken % CURVATURE_STEPS else None)
        history.append((reached - change, here.gradient - there.gradient))
        if there.value > here.value:
            change, here, radius = reached, there, max(radius, 2 * longest)
        else:
            radius = longest / 3
    return change, here.gradient


def lbfgs_direction(
    gradient: Array, curvature: Array, history: deque[tuple[Array, Array]], free: Array
) -> Array:
    """The two-loop recursion on the `free` prices, around Newton's step for each on its own."""
    freed = ((step * free, fall * free) for step, fall in history)
    pairs = [(step, fall, scale) for step, fall in freed if (scale := step @ fall) > 1e-9]
    direction, weights = gradient.copy(), []
    for step, fall, scale in reversed(pairs):
        weights.append(step @ direction / scale)
        direction -= weights[-1] * fall
    # Far from its bounds, a size's curvature says little about the way there.
    direction /= curvature + np.abs(gradient) / FIRST_STEP
    for (step, fall, scale), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - fall @ direction / scale) * step
    return direction
