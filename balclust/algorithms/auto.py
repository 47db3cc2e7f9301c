"""The default recipe: pick the search that fits the problem, then prove what can be proven.

Each search is imported when it is picked, because a small run is mostly imports.
"""

import math

from balclust.algorithms.unlimited import fit_unlimited
from balclust.model import Problem, Run, Solution
from balclust.search.params import PLANS


def fit_auto(problem: Problem, run: Run) -> Solution:
    plan = PLANS[run.method.effort]
    problem = plan.with_gap(problem)
    if problem.max_radius < math.inf:
        from balclust.algorithms.radius import fit_within_radius

        solution = fit_within_radius(problem, plan, run)
    else:
        solution = fit_unlimited(problem, plan, run)
    if not problem.objective.bottleneck or solution.cost == 0:
        return solution
    from balclust.algorithms.certificate import certify

    with run.phase("prove"):
        return certify(problem, solution, plan, run)
