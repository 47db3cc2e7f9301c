"""Prices for a Lagrangian relaxation, by ascent on its entropic dual over short lists.

It is `transport.sinkhorn` for any linear constraints. The dual has a kink where a price is 0, so
the steps are those of Andrew and Gao's orthant-wise L-BFGS, and leave a slack sum's price at 0.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, least, pick
from balclust.assignment.lagrangian.relaxation import Relaxation
from balclust.assignment.transport.sinkhorn import (
    CURVATURE_STEPS,
    FIRST_STEP,
    MEMORY,
    lbfgs_direction,
)

# In temperatures: how far a price may move, and how far behind a row's second choice takes no part.
BOX, DECIDED = 5.0, 12.0
# A sum that no row is unsure about is taken to have this many rows that are.
LEAST_CURVATURE = 0.15


class Ascent(NamedTuple):
    prices: Array
    #: The rows by which those sums are off whose prices the box has held back.
    held_back: float
    #: The terms that were worked out, over all steps.
    terms: int


class _Slope(NamedTuple):
    value: float
    gradient: Array
    curvature: Array


class _SmoothDual:
    """A function of the prices, in temperatures, near those at which `reduced`, (c, m), holds."""

    def __init__(self, whole: Relaxation, clusters: Array, reduced: Array, start: Array) -> None:
        slots, best = least(reduced)
        # A large row is that much warmer, as it would otherwise change sides all at once.
        reduced = (reduced - best) / whole.bulk
        rows = np.flatnonzero((reduced < DECIDED).sum(axis=0) > 1)
        self.relaxation, self.start = whole.beside(rows, pick(clusters, slots)), start
        self.behind = np.minimum(reduced.take(rows, axis=1), 1e6).astype(np.float32)
        self.bulk = self.relaxation.bulk.astype(np.float32)
        self.terms = [
            (slot.part, cells, slot.amounts.astype(np.float32) / self.bulk)
            for slot, cells in self.relaxation.cells(clusters.take(rows, axis=1))
        ]

    def __call__(self, prices: Array, curvature: Array | None) -> _Slope:
        """A `curvature` from nearby saves work."""
        relaxation, shares = self.relaxation, -self.behind
        worth = [each.astype(np.float32) for each in relaxation.worth(prices - self.start)]
        for part, cells, amounts in self.terms:
            shares += worth[part].take(cells, mode="wrap") * amounts
        top = shares.max(axis=0)
        shares = np.exp(np.maximum(shares - top, -40))
        shares /= (totals := shares.sum(axis=0))
        value = relaxation.dual_term(prices, aimed=True) - np.sum(
            self.bulk * (top + np.log(totals)), dtype=float
        )
        sums = relaxation.of_loads(self._loads(shares, 1))
        if curvature is None:
            spreads = zip(relaxation.parts, self._loads(shares * (1 - shares), 2), strict=True)
            curvature = np.concatenate([part.variances(each) for part, each in spreads])
            curvature += LEAST_CURVATURE
        return _Slope(float(value), relaxation.shortfalls(prices, sums), curvature)

    def _loads(self, shares: Array, power: int) -> list[Array]:
        loads = self.relaxation.no_loads()
        for part, cells, amounts in self.terms:
            added = (shares * (amounts**power * self.bulk)).ravel()
            loads[part] += np.bincount(cells.ravel(), added, len(loads[part]))
        return loads


def ascend(
    relaxation: Relaxation,
    clusters: Array,
    reduced: Array,
    prices: Array,
    temperature: float,
    steps: int,
    misfit: float,
) -> Ascent:
    """From `prices`, at which the arcs to `clusters` have the `reduced` costs, both (c, m).

    It ends when the smooth sums are off by `misfit` rows in all. O(steps x arcs x constraints).
    """
    start = prices / temperature
    dual = _SmoothDual(relaxation, clusters, reduced / temperature, start)
    lowest, highest = np.clip([start - BOX, start + BOX], *relaxation.price_range)
    kinked, radius, at = relaxation.aims[0] < relaxation.aims[1], FIRST_STEP, start
    here, history, taken = dual(at, None), deque[tuple[Array, Array]](maxlen=MEMORY), 0
    while True:
        boxed = np.where(here.gradient > 0, at >= highest, at <= lowest)
        gradient = here.gradient * ~boxed
        if (taken := taken + 1) > steps or np.abs(gradient).sum() <= misfit or radius < 1e-3:
            break
        sides = np.sign(np.where(at != 0, at, gradient))
        step = lbfgs_direction(gradient, here.curvature, history, ~boxed & (sides != 0))
        longest = min(float(np.abs(step).max()), radius)
        reached = np.clip(at + step * (longest / np.abs(step).max()), lowest, highest)
        reached[kinked & (reached * sides < 0)] = 0
        there = dual(reached, here.curvature if taken % CURVATURE_STEPS else None)
        history.append((reached - at, here.gradient - there.gradient))
        if there.value > here.value:
            at, here, radius = reached, there, max(radius, 2 * longest)
        else:
            radius = longest / 3
    held_back = float(np.abs(here.gradient[np.abs(at - start) > 0.8 * BOX]).sum())
    return Ascent(at * temperature, held_back, taken * dual.behind.size * (len(dual.terms) + 1))
