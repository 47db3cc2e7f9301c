"""Among the labels of least total distance, those of least squared distance.

On a grid or a road graph, very many labellings cost the same, and most of them are in pieces. All
use only arcs of reduced cost 0, and hold each cluster that has a price at its bound. So a second,
small flow over the tied points chooses among them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.active_set import solve_listed
from balclust.assignment.transport.candidates import ArcLists
from balclust.blocks import Rows, joined
from balclust.model import Labelling, Problem, Solution, measure
from balclust.model.cheapest import cheapest, scan_width

# A tied point chooses among this many clusters besides its own.
LENGTH = 8
# Reduced costs below this share of the mean cost are the flow's rounding.
TIED = 1e-7
# Straight lines tie only by chance, but on a line. Above this many costs the pass is spared there.
FEW_COSTS = 200_000


def untied(problem: Problem, solution: Solution) -> Solution:
    """A solution with the same centers and cost."""
    points, rule, bounds = problem.points, solution.labelling, problem.bounds
    rare = problem.geometry.chordal and points.d > 1 and problem.n * problem.k > FEW_COSTS
    if problem.power != 1 or rare or not solution.priced or not solution.total or solution.left:
        return solution
    tolerance = TIED * solution.total / bounds.total
    width = scan_width(rule.costs, points.d) + 4 * LENGTH
    rows, clusters, squares, demands = points.run(partial(_tied, rule, tolerance), joined, width)
    if len(rows) < 2:
        return solution
    labels, sizes = clusters[0], solution.sizes
    held = np.abs(rule.prices - bounds.cheapest_sizes(rule.prices)[1]) > tolerance
    lower, upper = np.where(held, sizes, bounds.lower), np.where(held, sizes, bounds.upper)
    others = sizes - np.bincount(labels, demands, problem.k).astype(np.int64)
    listed = ArcLists(rows, clusters, squares, demands, others)
    narrow = replace(bounds, lower=lower, upper=upper)
    found = solve_listed(listed, narrow, np.zeros(problem.k), labels, problem.k)
    gain = (squares[0] - listed.own_costs(found.labels)) @ demands
    if gain <= TIED * (squares[0] @ demands) or not listed.admits(found.labels, bounds):
        return solution
    other = measure(problem, rule.naming(rows, found.labels), solution.regions)
    if other.total > solution.total * (1 + 1e-10) or other.cost > solution.cost * (1 + 1e-10):
        return solution
    return replace(solution.replaced_by(other), assignment_bound=solution.assignment_bound)


def _tied(rule: Labelling, tolerance: float, block: Rows) -> tuple[Array, ...]:
    """The points that have a choice: their rows, clusters, squared costs and demands."""
    costs, (labels, _) = rule.costs, rule.apply(block)
    best = cheapest(costs, block, rule.prices, min(LENGTH, costs.k))[0]
    clusters = np.vstack([labels, best])
    listed = costs.listed(block, clusters)
    adjusted = listed - rule.prices[clusters]
    # A point that sets the radius may be a last digit beyond it here, and then it stays.
    own = np.where(adjusted[0] < np.inf, adjusted[0], np.nan)
    tied = (np.abs(adjusted - own) <= tolerance) & (clusters != labels)
    rows = np.flatnonzero(tied.any(axis=0) & (block.demands > 0))
    tied[0], clusters = True, clusters[:, rows]
    if not len(rows):
        return rows, clusters, listed[:, rows], block.demands[rows]
    distances = costs.geometry.listed(block.points[rows], costs.centers.at, clusters, 1)
    squares = np.full(clusters.shape, np.inf)
    np.multiply(listed[:, rows], distances, out=squares, where=tied[:, rows])
    return block.start + rows, clusters, squares, block.demands[rows]
