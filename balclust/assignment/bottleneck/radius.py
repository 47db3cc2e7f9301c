"""The bottleneck assignment problem: the least radius at which centers can keep the bounds.

The paper bisects the n k distances. We climb instead: a broken cut says exactly how far the radius
must grow to mend it, which is a lower bound, and the first such bound that works is the best.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.bottleneck.coverage import MOST_TABLED, Cut, coverage
from balclust.blocks import Rows, joined
from balclust.blocks.base import largest
from balclust.model import Centers, Costs, Problem

# A step of the climb keeps at most this many distances; a cut that needs more takes more steps.
MOST_STEPPED = 2**20
# Two ways of computing one distance agree to this share; a limit gives way by as much.
ROUNDING = 1e-9
# A leap tries a radius this many times the proven one, after every so many steps.
LEAP, LEAP_EVERY = 1.06, 3
# A sample for a first guess is this many times smaller, with this many points a cluster at least.
SHRINK, PER_CLUSTER = 8, 20


def least_radius(problem: Problem, centers: Centers, ceiling: float = math.inf) -> float:
    """The best radius, with rows split where they have sizes. Gives up once above `ceiling`."""
    costs = Costs(problem.geometry, centers, 1)
    bound = problem.points.run(partial(_farthest, costs), largest, costs.k)
    trial, roof = max(bound, _guess(problem, centers, ceiling)), math.inf
    for step in count(1):
        if bound > ceiling or bound == math.inf:
            break
        covered = coverage(problem.points, replace(costs, radius=trial))
        if cuts := covered.cuts(problem.bounds):
            needs = ((cut, covered.shortfall(cut, problem.bounds)) for cut in cuts)
            trial = bound = max(_mending_radius(problem, costs, trial, *need) for need in needs)
            # Where many cuts are broken at once the steps are short, so leap now and then.
            if step % LEAP_EVERY == 0:
                trial = min(bound * LEAP, (bound + roof) / 2)
        elif trial == bound:
            break
        else:
            roof, trial = trial, bound if step > 2 else max(bound, trial / LEAP)
    return bound


def _guess(problem: Problem, centers: Centers, ceiling: float) -> float:
    """A little below the best radius of a sample, from where the climb is short."""
    rows = max(problem.n // SHRINK, PER_CLUSTER * problem.k)
    if problem.k <= MOST_TABLED or 2 * rows > problem.points.most_rows():
        return 0.0
    sample = problem.sample(rows, np.random.default_rng(0))
    return min(least_radius(sample, Centers(centers.at), ceiling), ceiling) / LEAP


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
