"""The least radius at which given centers can hold the points within bounds.

The paper bisects the n k distances. We climb instead: a broken cut says exactly how far the radius
must grow to mend it, so every radius tried is a lower bound and the first that works is the best.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from balclust.arrays import Array
from balclust.blocks import Block, joined
from balclust.partition.costs import Costs
from balclust.partition.coverage import Cut, coverage
from balclust.problem import Centers, Problem

# A step of the climb keeps at most this many distances; a cut that needs more takes more steps.
MOST_STEPPED = 2**20
# Two ways of computing one distance agree to this share; a limit gives way by as much.
ROUNDING = 1e-9


def least_radius(problem: Problem, centers: Centers, ceiling: float = math.inf) -> float:
    """The best radius, with rows split where they have sizes. Gives up once above `ceiling`."""
    costs = Costs(problem.geometry, centers, 1)
    radius = problem.points.run(partial(_farthest, costs), max, costs.k)
    while radius <= ceiling:
        covered = coverage(problem.points, replace(costs, radius=radius))
        needs = [
            (cut, covered.shortfall(cut, problem.bounds)) for cut in covered.cuts(problem.bounds)
        ]
        if not needs:
            break
        radius = max(_mending_radius(problem, costs, radius, *need) for need in needs)
        if radius == math.inf:
            break
    return radius


def _distances(costs: Costs, block: Block) -> Array:
    return costs(Block(block.points, block.start))


def _farthest(costs: Costs, block: Block) -> float:
    return float(_distances(costs, block).min(axis=0).max())


def _mending_radius(problem: Problem, costs: Costs, radius: float, cut: Cut, short: int) -> float:
    """The radius at which `short` more seats can leave a crowded cut, or reach a short one."""
    keep = partial(_nearest, min(short, MOST_STEPPED))
    outlets = ~cut.clusters if cut.crowded else cut.clusters
    task = partial(_beyond, costs, outlets, radius)
    distances, seats = problem.points.run(task, keep, costs.k)
    order = np.argsort(distances)
    enough = min(int(np.searchsorted(np.cumsum(seats[order]), short)), len(order) - 1)
    return float(distances[order[enough]]) if len(order) else math.inf


def _beyond(costs: Costs, outlets: Array, radius: float, block: Block) -> tuple[Array, ...]:
    distances = _distances(costs, block)[outlets].min(axis=0, initial=np.inf)
    seats = np.ones(len(block), np.int64) if block.sizes is None else block.sizes
    beyond = (distances > radius) & (seats > 0)
    return distances[beyond], seats[beyond]


def _nearest(count: int, parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    distances, seats = joined(parts)
    if len(distances) <= count:
        return distances, seats
    nearest = np.argpartition(distances, count - 1)[:count]
    return distances[nearest], seats[nearest]
