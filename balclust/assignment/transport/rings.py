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


def solve_on_rings(problem: Problem, costs: Costs, epsilon: float) -> Solution:
    """Labels within (1 + epsilon)^power of the best for these centers. Memory O(n k).

    Ring l around a center holds the distances in (r (1 + epsilon)^(l-1), r (1 + epsilon)^l], where
    r is the least positive distance. Points in the same ring of every center form a region.
    """
    points, growth = problem.points, costs.power * math.log1p(epsilon)
    (table,) = points.run(partial(_table, costs), joined, costs.k)
    # The paper numbers no ring for a distance of 0, nor for a forbidden cluster. Those costs stay.
    ringed = (table > 0) & (table < np.inf)
    logs = np.log(table[ringed])
    inner = logs.min(initial=np.inf)
    table[ringed] = np.exp(inner + growth * np.ceil((logs - inner) / growth))
    charged = np.ascontiguousarray(table)
    regions = len(distinct_rows(charged.T.view(np.int64))[0])
    # Each point is charged the outer edge of its rings. The solver merges the points of a region
    # into one supply, and deals them out as the flow says. That flow is integral as it comes.
    demands, nobody = np.ones(points.n, np.int64), np.zeros(costs.k, np.int64)
    listed = ArcLists(np.arange(points.n), None, charged, demands, nobody)
    found = solve_complete(listed, problem.bounds, np.zeros(costs.k), None)
    if is_coarse(listed, found):
        found = rescaled(listed, problem.bounds, found)
    solution = measure(problem, Labelling.explicit(costs, found.labels, found.prices), regions)
    # True costs are at least the charged ones over the growth, so the prices shrink by as much.
    shrunk = measure(problem, replace(solution.labelling, prices=found.prices * math.exp(-growth)))
    return solution.proven(problem, shrunk.dual_bound(problem.bounds))


def _table(costs: Costs, block: Rows) -> tuple[Array, ...]:
    return (costs(block),)
