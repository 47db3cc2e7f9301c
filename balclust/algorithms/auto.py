"""The default recipe: pick the search that fits the problem, then prove what can be proven.

Each search is imported when it is picked, because a small run is mostly imports.
"""

import math

from balclust.algorithms.solution import Solution
from balclust.algorithms.sums import fit_sums
from balclust.centers.effort import PLANS, Plan
from balclust.problem import Problem
from balclust.run import Run


def fit_auto(problem: Problem, run: Run) -> Solution:
    plan = PLANS[run.method.effort]
    if problem.max_radius < math.inf:
        from balclust.algorithms.radius import fit_within_radius

        solution = fit_within_radius(problem, plan, run)
    else:
        solution = fit_unlimited(problem, plan, run)
    if problem.objective != "center" or solution.assignment.cost == 0:
        return solution
    from balclust.algorithms.certificate import certified

    with run.phase("prove"):
        return certified(problem, solution, plan, run)


def fit_unlimited(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution:
    """With no radius limit. A search for k-center may stop at the radius `target`."""
    if problem.medoids:
        from balclust.algorithms.medoids import fit_medoids

        return fit_medoids(problem, plan, run, target)
    if problem.objective == "center":
        from balclust.algorithms.minimax import fit_minimax

        return fit_minimax(problem, plan, run, target)
    return fit_sums(problem, run)
