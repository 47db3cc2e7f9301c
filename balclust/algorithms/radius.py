"""Fits under a hard limit on the distance to the center."""

import math
from dataclasses import replace

from balclust.algorithms.certificate import sampled_bound
from balclust.algorithms.objectives import fit_objective
from balclust.assignment.assign import assign
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Problem, Run, Solution
from balclust.model.solution import measure_labels
from balclust.search.params import Plan
from balclust.search.relocation import polished

# Balls within this share of the limit leave their centers room to move toward the objective's.
ROOMY = 0.9


def fit_within_radius(problem: Problem, plan: Plan, run: Run) -> Solution | None:
    """Centers for the objective if they can keep the radius; else k-center's, moved toward it."""
    limit, largest = problem.max_radius, problem.objective.bottleneck
    if sampled_bound(problem, run)[0] > limit:
        return None
    if not largest and (found := fit_directly(problem, plan, run)):
        return found
    # Giving up is the worst outcome, so the second search looks harder.
    for own in (plan, replace(plan, work=max(2 * plan.work, plan.repair))):
        balls = fit_objective(problem.of_radius(), own, run, 0.0 if largest else ROOMY * limit)
        if balls and balls.cost <= limit:
            return balls if largest else recenter_within(problem, balls, plan, run)
    return None


def fit_directly(problem: Problem, plan: Plan, run: Run) -> Solution | None:
    """The usual search for a sum. None if its centers cannot keep the radius."""
    limit = problem.max_radius if problem.medoids else math.inf
    free = fit_objective(replace(problem, max_radius=limit), plan, run)
    if free is None or free.radii.max() <= problem.max_radius:
        return free
    within = assign(problem, free.centers, run)
    return within and polished(problem, within, plan, run)


def recenter_within(problem: Problem, balls: Solution, plan: Plan, run: Run) -> Solution:
    """From centers that keep the radius limit to ones that also suit the objective."""
    with run.phase("assign"):
        first = assign(problem, balls.centers, run, WarmStart.of(balls))
        first = first or measure_labels(problem, balls.centers, balls.labels)
        return polished(problem, first, plan, run)
