"""Lower bounds on the radius of every balanced k-center clustering."""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Rows, added
from balclust.geometry import Geometry
from balclust.geometry.base import MARGIN
from balclust.model import Problem, Solution

# The factor of Algorithm 1 (Ding, Theorem 3).
CENTER_FACTOR = 4
# The shares of a known radius that are tried as lower bounds.
ISOLATION_STEPS = np.array([0.25, 0.35, 0.5, 0.65, 0.8, 0.95])


def gonzalez_bound(problem: Problem, rows: Array, apart: Array) -> float:
    """From k + 1 farthest rows of an in-memory problem, of which two must share a cluster."""
    if len(np.unique(rows)) <= problem.k:
        return 0.0
    return problem.geometry.least_shared_radius(problem.block.points[rows], apart[1:].min())


def isolation_bound(problem: Problem, remote: Array, radius: float) -> float:
    """A point's whole cluster lies within two radii of it, and has size L at least.

    One pass counts the demand around some points, at a few distances up to twice `radius`.
    """
    geometry = problem.geometry
    if geometry.metric_power is None or geometry.assumed:
        return 0.0
    reaches = radius * (2 * ISOLATION_STEPS) ** geometry.metric_power
    task = partial(_demand_within, geometry, remote, reaches)
    (demands,) = problem.points.run(task, added, len(remote))
    short = demands.min(axis=1) < problem.bounds.lower.min()
    return float(reaches.max(initial=0, where=short) / 2**geometry.metric_power) * (1 - MARGIN)


def _demand_within(
    geometry: Geometry, remote: Array, reaches: Array, block: Rows
) -> tuple[Array, ...]:
    table = geometry.distances(block.points, remote)
    demands = block.demands.astype(float)
    return (np.stack([(table <= reach) @ demands for reach in reaches]),)


def with_tuple_bound(problem: Problem, solution: Solution, radius: float) -> Solution:
    """Add what Lemma 6 gives, if no tuple of Gonzalez's points is below this radius."""
    metric_power = problem.geometry.metric_power
    if metric_power is None:
        return solution
    bound = radius / CENTER_FACTOR**metric_power * (1 - MARGIN)
    proven = solution.lower_bound if problem.geometry.assumed else max(solution.lower_bound, bound)
    return replace(solution, lower_bound=proven, assumed_bound=bound)
