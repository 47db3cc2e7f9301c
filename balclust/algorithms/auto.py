"""The default recipe: pick the search that fits the problem.

Each search is imported when it is picked, because a small run is mostly imports.
"""

import math

from balclust._util.arrays import Array
from balclust.algorithms.labelled import one_cluster
from balclust.algorithms.tiny import fit_tiny
from balclust.algorithms.unlimited import fit_unlimited
from balclust.model import Problem, Run, Solution
from balclust.search.params import HURRIED, has_pairs, has_small_clusters, plan_of


def fit_auto(problem: Problem, run: Run, known: Array | None = None) -> Solution:
    """`known` labels keep the size bounds."""
    plan = plan_of(run)
    problem = plan.with_gap(problem)
    # One of very many groups takes the quick way, unless its best centers are cheap to find.
    cheap = problem.medoids or problem.objective.is_variance(problem.geometry)
    if (cheap or run.share >= HURRIED) and (solution := fit_tiny(problem, run)) is not None:
        return solution
    if run.share < 1 and problem.k == 1 and problem.max_radius == math.inf:
        return one_cluster(problem, run)
    partitions = run.method.partition == "exact" and (
        plan.partition_work(problem) or problem.points.has_sizes
    )
    if partitions and (has_small_clusters(problem) or has_pairs(problem)):
        from balclust.algorithms.small_clusters import fit_small_clusters

        solution = fit_small_clusters(problem, plan, run, known)
    elif problem.max_radius < math.inf:
        from balclust.algorithms.radius import fit_within_radius

        solution = fit_within_radius(problem, plan, run)
    else:
        solution = fit_unlimited(problem, plan, run)
    if not problem.objective.bottleneck or solution.cost == 0:
        return solution
    from balclust.algorithms.certificate import certify

    with run.phase("prove"):
        return certify(problem, solution, plan, run)
