"""The best lower bound that a fit can afford."""

import math

import numpy as np

from balclust._util.arrays import stable_order
from balclust.algorithms.lower_bounds.masses import cluster_weights
from balclust.algorithms.lower_bounds.neighbours import neighbour_bound, neighbour_work
from balclust.algorithms.lower_bounds.semidefinite import Program, semidefinite_bound
from balclust.algorithms.lower_bounds.spectral import spectral_bound
from balclust.algorithms.subset_program import subset_bound
from balclust.model import Problem, Run, Solution

# The neighbour bound may take this share of the search's work, which runs on one core where the
# bound has several, and in any case so little.
NEIGHBOUR_SHARE, LITTLE_WORK = 0.3, 0.03
# Where a proof is asked for it may take more: for the paper's algorithms, and for `thorough`.
PAPER_WORK, THOROUGH_WORK = 3.0, 200.0
# The semidefinite bound takes all rows up to this many. Up to the second it takes them in parts.
MOST_WHOLE, MOST_IN_PARTS = 1100, 12_000
# A part has this many rows, or so many for each cluster.
PART_ROWS, PART_PER_CLUSTER = 500, 20


def with_bounds(problem: Problem, solution: Solution, run: Run) -> Solution:
    """The solution with every further lower bound that the run's effort pays for."""
    # `ptas` has needed its bounds all along.
    if not solution.optimal and run.method.algorithm != "ptas":
        solution = solution.bounded_by(quick_bound(problem, run))
    thorough = run.method.effort == "thorough"
    if thorough and not solution.optimal and has_relaxation(problem):
        enough = solution.cost * (1 - 1e-6)
        solution = solution.bounded_by(relaxed_bound(problem, solution, enough, run))
    return solution


def quick_bound(problem: Problem, run: Run) -> float:
    """All bounds but the semidefinite one."""
    # Where `auto` is free to use it, the optimum of a dozen rows has brought its bound along.
    bound = subset_bound(problem, run) if run.method.from_paper else 0.0
    if run.cut_short or run.seconds_left() <= 0:
        return bound
    allowed, work = max(NEIGHBOUR_SHARE * run.work, LITTLE_WORK), neighbour_work(problem)
    if run.method.algorithm != "auto":
        allowed = PAPER_WORK
    elif run.method.effort == "thorough":
        allowed = THOROUGH_WORK
        if allowed < work < math.inf:
            run.warn(
                "The neighbour bound would take many minutes on these rows, so it is left out."
            )
    # Where the triangle inequality was only sampled, a lower bound has to do without it.
    near = neighbour_bound(problem, run) if work <= allowed and not problem.geometry.assumed else 0
    return max(bound, spectral_bound(problem), near)


def has_relaxation(problem: Problem, rows: int = MOST_IN_PARTS) -> bool:
    """Whether the semidefinite bound applies. No distance on a sphere is below its chord."""
    held = problem.points.most_rows() == problem.n <= rows
    return held and problem.objective.resembles_variance(problem.geometry)


def relaxed_bound(problem: Problem, solution: Solution, enough: float, run: Run) -> float:
    """The semidefinite bound, which may end once it is `enough`.

    A clustering splits into clusterings of disjoint parts of the rows, whose centers can only do
    better. Those keep no least size, and each part has an even share of every cluster.
    """
    held, scale = problem.in_memory(), problem.geometry.metric_power or 1
    (least, most), block = cluster_weights(held), held.block
    rows = np.flatnonzero(block.factors > 0)
    size = min(max(PART_ROWS, PART_PER_CLUSTER * problem.k), MOST_WHOLE)
    count = 1 if len(rows) <= MOST_WHOLE else -(-len(rows) // size)
    if count > 1:
        rows = rows[np.argsort(solution.distances[rows], kind="stable")]
        rows, least = rows[stable_order(solution.labels[rows])], 0
    total = 0.0
    for part in range(count):
        own = block.subset(rows[part::count])
        if len(own) <= problem.k or run.seconds_left() <= 0:
            break
        program = Program.of(own.points, own.factors, problem.k, (least, most))
        shares = scale * solution.cost / count, scale * enough if count == 1 else math.inf
        total += semidefinite_bound(program, *shares, run) / scale
        if total * count / (part + 1) < solution.lower_bound:
            break
    return total
