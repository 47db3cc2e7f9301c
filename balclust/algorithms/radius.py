"""Fits under a hard limit on the distance to the center."""

import math
from dataclasses import replace

from balclust.algorithms.auto import fit_unlimited
from balclust.algorithms.certificate import sampled_floor
from balclust.algorithms.medoids import finished_medoids, fit_medoids
from balclust.algorithms.solution import Solution
from balclust.algorithms.sums import finished, fit_sums
from balclust.centers.effort import Plan
from balclust.errors import InfeasibleError
from balclust.partition.assignment import Assignment, assign
from balclust.problem import Problem
from balclust.run import Run

# Balls within this share of the limit leave their centers room to move toward the objective's.
ROOMY = 0.9
MENDING = "Raise it or -k, or leave -k out."


def fit_within_radius(problem: Problem, plan: Plan, run: Run) -> Solution:
    """Centers for the objective if they can keep the radius; else k-center's, moved toward it."""
    limit, unit = problem.max_radius, problem.frame.unit
    if (floor := sampled_floor(problem, run)[0]) > limit:
        raise InfeasibleError(
            f"Proved impossible: k={problem.k} clusters need a radius of at least "
            f"{floor * unit:.6g}, above --max-radius {limit * unit:.6g}. {MENDING}"
        )
    if problem.objective != "center":
        try:
            if problem.medoids:
                return fit_medoids(problem, plan, run)
            free = fit_sums(replace(problem, max_radius=math.inf), run)
            if free.assignment.partition.radii.max() <= limit:
                return free
            return finished(problem, assign(problem, free.assignment.centers, run), plan, run)
        except InfeasibleError:
            pass
    target = 0.0 if problem.objective == "center" else ROOMY * limit
    balls = fit_unlimited(problem.of_radius(), plan, run, target)
    if balls.assignment.cost > limit:
        # Giving up is the dearest outcome, so look harder first.
        harder = replace(plan, work=max(2 * plan.work, 1))
        balls = fit_unlimited(problem.of_radius(), harder, run, target)
    if balls.assignment.cost > limit:
        raise InfeasibleError(
            f"No k={problem.k} clusters within --max-radius {limit * unit:.6g} were found; "
            f"the best needs {balls.assignment.cost * unit:.6g}. {MENDING}",
            proven=False,
        )
    if problem.objective == "center":
        return balls
    return moved_within(problem, balls.assignment, plan, run)


def moved_within(problem: Problem, balls: Assignment, plan: Plan, run: Run) -> Solution:
    """From centers that keep the radius limit to ones that also suit the objective."""
    with run.phase("assign"):
        first = assign(problem, balls.centers, run, balls.quote())
        if problem.medoids:
            return finished_medoids(problem.held(), first, run)
        return finished(problem, first, plan, run)
