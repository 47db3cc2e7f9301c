"""The default recipe: pick the search that fits the problem, then prove what can be proven.

Each search is imported when it is picked, because a small run is mostly imports.
"""

import math

from balclust._util.arrays import Array
from balclust.algorithms.unlimited import fit_unlimited
from balclust.model import Problem, Run, Solution
from balclust.search.params import PLANS, has_pairs, has_small_clusters


def fit_auto(problem: Problem, run: Run, known: Array | None = None) -> Solution:
    """`known` labels keep the size bounds."""
    plan = PLANS[run.method.effort]
    problem = plan.with_gap(problem)
    exact = run.method.partition == "exact"
    if exact and has_small_clusters(problem):
        from balclust.algorithms.small_clusters import fit_small_clusters

        return fit_small_clusters(problem, plan, run, known)
    if problem.max_radius < math.inf:
        from balclust.algorithms.radius import fit_within_radius

        solution = fit_within_radius(problem, plan, run)
    else:
        solution = fit_unlimited(problem, plan, run)
    if exact and has_pairs(problem):
        from balclust.algorithms.small_clusters import improve_pairs

        solution = improve_pairs(problem, solution, plan, run)
    if not problem.objective.bottleneck or solution.cost == 0:
        return solution
    from balclust.algorithms.certificate import certify

    with run.phase("prove"):
        return certify(problem, solution, plan, run)
