"""The bottleneck assignment problem: the least radius at which centers can keep the bounds.

The paper bisects the n k distances. We climb instead: a broken cut says exactly how far the radius
must grow to mend it, which is a lower bound, and the first such bound that works is the best.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.bottleneck.coverage import Cut, coverage
from balclust.blocks import Rows, joined
from balclust.blocks.base import largest
from balclust.model import Centers, Costs, Problem

# A step of the climb keeps at most this many distances; a cut that needs more takes more steps.
MOST_STEPPED = 2**20
# Two ways of computing one distance agree to this share; a limit gives way by as much.
ROUNDING = 1e-9


def least_radius(problem: Problem, centers: Centers, ceiling: float = math.inf) -> float:
    """The best radius, with rows split where they have sizes. Gives up once above `ceiling`."""
    costs = Costs(problem.geometry, centers, 1)
    radius = problem.points.run(partial(_farthest, costs), largest, costs.k)
    while radius <= ceiling and radius < math.inf:
        covered = coverage(problem.points, replace(costs, radius=radius))
        if not (cuts := covered.cuts(problem.bounds)):
            break
        radius = max(
            _mending_radius(problem, costs, radius, cut, covered.shortfall(cut, problem.bounds))
            for cut in cuts
        )
    return radius


def _farthest(costs: Costs, block: Rows) -> float:
    return float(costs.distances(block).min(axis=0).max())


def _mending_radius(problem: Problem, costs: Costs, radius: float, cut: Cut, short: int) -> float:
    """The radius at which `short` more demand can leave a crowded cut, or reach a short one."""
    keep = partial(_nearest, min(short, MOST_STEPPED))
    outlets = ~cut.clusters if cut.crowded else cut.clusters
    task = partial(_beyond, costs, outlets, radius)
    distances, demands = problem.points.run(task, keep, costs.k)
    order = np.argsort(distances)
    enough = min(int(np.searchsorted(np.cumsum(demands[order]), short)), len(order) - 1)
    return float(distances[order[enough]]) if len(order) else math.inf


def _beyond(costs: Costs, outlets: Array, radius: float, block: Rows) -> tuple[Array, ...]:
    distances = costs.distances(block)[outlets].min(axis=0, initial=np.inf)
    demands = block.demands
    beyond = (distances > radius) & (demands > 0)
    return distances[beyond], demands[beyond]


def _nearest(most: int, parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    distances, demands = joined(parts)
    if len(distances) <= most:
        return distances, demands
    nearest = np.argpartition(distances, most - 1)[:most]
    return distances[nearest], demands[nearest]
