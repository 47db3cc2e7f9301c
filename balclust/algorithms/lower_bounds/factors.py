"""The approximation factor that a run's lower bounds prove."""

from balclust.algorithms.lower_bounds.radius import CENTER_FACTOR
from balclust.geometry.base import MARGIN
from balclust.model import Problem, Solution
from balclust.options import Method
from balclust.result import Guarantee

ASSUMED = "if the distances obey the triangle inequality, which was checked on a sample"


def center_factor(problem: Problem, cost: float, bound: float) -> float | None:
    """The paper's factor if the bound proves it; twice that if only moving to medoids lost it."""
    metric_power = problem.geometry.metric_power or 1
    plain = [CENTER_FACTOR, 2 * CENTER_FACTOR] if problem.medoids else [CENTER_FACTOR]
    factors = [float(factor**metric_power) for factor in plain]
    return next((factor for factor in factors if cost <= factor * bound * (1 + 10 * MARGIN)), None)


def guarantee(problem: Problem, solution: Solution, method: Method) -> Guarantee | None:
    """The paper's factor where a lower bound proves it. Its algorithms else get cost over bound."""
    cost = solution.cost
    bounds = (solution.lower_bound, "none"), (solution.assumed_bound, ASSUMED)
    if not problem.geometry.symmetric:
        return None
    for bound, condition in bounds:
        if problem.objective.bottleneck and (factor := center_factor(problem, cost, bound)):
            return Guarantee(factor, condition)
        if method.algorithm == "ptas" and cost <= (1 + method.accuracy) * bound:
            return Guarantee(1 + method.accuracy, condition)
    for bound, condition in bounds if method.algorithm != "auto" else ():
        if bound > 0 or cost == 0:
            return Guarantee(cost / bound if cost else 1.0, condition, after_run=True)
    return None
