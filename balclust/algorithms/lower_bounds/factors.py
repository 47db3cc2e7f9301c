"""The approximation factor that a run's lower bounds prove."""

from balclust.algorithms.lower_bounds.radius import CENTER_FACTOR
from balclust.geometry.base import MARGIN
from balclust.model import Problem, Solution
from balclust.result import Guarantee


def center_factor(problem: Problem, cost: float, bound: float) -> float | None:
    """The paper's factor if the bound proves it; twice that if only moving to medoids lost it."""
    metric_power = problem.geometry.metric_power or 1
    factors = [CENTER_FACTOR**metric_power, (2 * CENTER_FACTOR) ** metric_power][
        : 1 + problem.medoids
    ]
    return next((float(f) for f in factors if cost <= f * bound * (1 + 10 * MARGIN)), None)


def guarantee(problem: Problem, solution: Solution, algorithm: str) -> Guarantee | None:
    """The factor that this run has proven. A search that was cut, or ptas, claims none."""
    cost, geometry = solution.cost, problem.geometry
    if not geometry.symmetric:
        return None
    if algorithm == "ptas" or (algorithm == "approx" and solution.stop_reason != "complete"):
        return None
    assumed = "if the distances obey the triangle inequality, which was checked on a sample"
    for bound, condition in ((solution.lower_bound, "none"), (solution.assumed_bound, assumed)):
        if problem.objective.bottleneck:
            factor = center_factor(problem, cost, bound)
        elif algorithm == "approx":
            factor = 1.0 if cost == 0 else max(cost / bound, 1.0) if bound > 0 else None
        else:
            factor = None
        if factor is not None:
            return Guarantee(factor, condition)
    return None
