"""The transportation problem within 1 + epsilon, on the rings and regions of Ding, section 2.2."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, distinct_rows
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.rescaling import is_coarse, rescaled, solve_complete
from balclust.blocks import Rows, joined
from balclust.model import Costs, Labelling, Problem, Solution, measure

# Ring numbers for a distance of 0 and for a forbidden cluster.
AT_CENTER, FORBIDDEN = -1, -2


def solve_on_rings(problem: Problem, costs: Costs, epsilon: float) -> Solution:
    """Labels within (1 + epsilon)^power of the best for these centers. Memory O(n k).

    Ring l around a center holds the distances in (r (1 + epsilon)^(l-1), r (1 + epsilon)^l], where
    r is the least positive distance. Points in the same ring of every center form a region.
    """
    points, growth = problem.points, costs.power * math.log1p(epsilon)
    inner = points.run(partial(_least_positive, costs), lambda parts: min(parts), costs.k)
    inner = 1.0 if inner == math.inf else inner
    (levels,) = points.run(partial(_levels, costs, inner, growth), joined, costs.k)
    examples, regions = distinct_rows(levels.T)
    rings = levels[:, examples]
    outer = np.where(rings == AT_CENTER, 0, np.exp(math.log(inner) + growth * rings))
    outer[rings == FORBIDDEN] = np.inf
    # Every point is charged its region's costs. The solver finds such points alike, merges them
    # into one supply and deals them out as the flow says. That flow is integral as it comes.
    charged = np.ascontiguousarray(outer[:, regions])
    demands, nobody = np.ones(points.n, np.int64), np.zeros(costs.k, np.int64)
    listed = ArcLists(np.arange(points.n), None, charged, demands, nobody)
    found = solve_complete(listed, problem.bounds, np.zeros(costs.k), None)
    if is_coarse(listed, found):
        found = rescaled(listed, problem.bounds, found)
    solution = measure(
        problem, Labelling.explicit(costs, found.labels, found.prices), len(examples)
    )
    # True costs are at least the charged ones over the growth, so the prices shrink by as much.
    shrunk = measure(problem, replace(solution.labelling, prices=found.prices * math.exp(-growth)))
    return solution.proven(problem, shrunk.dual_bound(problem.bounds))


def _least_positive(costs: Costs, block: Rows) -> float:
    table = costs(block)
    return float(table.min(initial=np.inf, where=table > 0))


def _levels(costs: Costs, inner: float, growth: float, block: Rows) -> tuple[Array, ...]:
    table = costs(block)
    inside = np.where((table > 0) & np.isfinite(table), table, inner)
    levels = np.ceil((np.log(inside) - math.log(inner)) / growth).clip(0).astype(np.int32)
    levels[table == 0], levels[np.isinf(table)] = AT_CENTER, FORBIDDEN
    return (levels,)
