"""Presolve: merging identical centers into one, which has the sum of their bounds.

No price can tell them apart, so all their points would otherwise end up in the active set.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, members
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.transport.derived_bounds import merged_bounds, merged_prices
from balclust.assignment.transport.duplicates import distinct_points
from balclust.assignment.transport.warm_start import WarmStart
from balclust.blocks import InMemory
from balclust.model import Bounds, Centers, Problem


@dataclass(frozen=True, eq=False)
class MergedCenters:
    """The problem on distinct centers, and which of them each original center is."""

    problem: Problem
    centers: Centers
    kinds: Array

    def start(self, start: WarmStart) -> WarmStart:
        prices = merged_prices(start.prices, self.kinds)
        return WarmStart(prices, None if start.kept is None else self.kinds[start.kept[:1]])

    def spread(self, labels: Array, bounds: Bounds) -> Array | None:
        """Each distinct center's points, dealt to its copies within their bounds.

        None if the points have sizes, and are not found to fit.
        """
        # A center without copies only needs its original number back.
        k, originals = self.problem.k, np.unique(self.kinds, return_index=True)[1]
        spread: Array = originals[labels]
        for rows, copies in zip(members(labels, k), members(self.kinds, k), strict=True):
            if len(copies) == 1:
                continue
            if self.problem.points.has_sizes:
                demands = self.problem.demands[rows]
                if (packed := pack(demands, bounds.of(copies, int(demands.sum())))) is None:
                    return None
                spread[rows] = copies[packed]
            else:
                shares = np.cumsum(bounds.of(copies, len(rows)).middles())
                ends = np.rint(shares + 1e-6).astype(np.intp)
                spread[rows] = np.repeat(copies, np.diff(ends, prepend=0))
        return spread


def merge_centers(problem: Problem, centers: Centers) -> MergedCenters | None:
    """None unless centers repeat, and the points are in memory."""
    points = problem.points
    if not isinstance(points, InMemory) or centers.rows is not None:
        return None
    examples, kinds = distinct_points(centers.at)
    if len(examples) == len(kinds):
        return None
    summed = merged_bounds(problem.bounds, kinds)
    return MergedCenters(replace(problem, bounds=summed), Centers(centers.at[examples]), kinds)
