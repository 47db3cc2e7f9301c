"""Fits under a hard limit on the distance to the center."""

import math
from dataclasses import replace

from balclust.algorithms.certificate import sampled_bound
from balclust.algorithms.medoids import fit_medoids, polish_medoids
from balclust.algorithms.sums import fit_sums, polish_centers
from balclust.algorithms.unlimited import fit_unlimited
from balclust.assignment.assign import assign
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.model import Problem, Run, Solution
from balclust.search.params import Plan

# Balls within this share of the limit leave their centers room to move toward the objective's.
ROOMY = 0.9
MENDING = "Raise it or -k, or leave -k out."


def fit_within_radius(problem: Problem, plan: Plan, run: Run) -> Solution:
    """Centers for the objective if they can keep the radius; else k-center's, moved toward it."""
    limit, unit = problem.max_radius, problem.frame.unit
    if (bound := sampled_bound(problem, run)[0]) > limit:
        raise InfeasibleError(
            f"Proved impossible: k={problem.k} clusters need a radius of at least "
            f"{bound * unit:.6g}, above --max-radius {limit * unit:.6g}. {MENDING}"
        )
    if not problem.objective.bottleneck:
        try:
            if problem.medoids:
                return fit_medoids(problem, plan, run)
            free = fit_sums(replace(problem, max_radius=math.inf), run)
            if free.radii.max() <= limit:
                return free
            return polish_centers(problem, assign(problem, free.centers, run), plan, run)
        except InfeasibleError:
            pass
    target = 0.0 if problem.objective.bottleneck else ROOMY * limit
    balls = fit_unlimited(problem.of_radius(), plan, run, target)
    if balls.cost > limit:
        # Giving up is the worst outcome, so look harder first.
        harder = replace(plan, work=max(2 * plan.work, 1))
        balls = fit_unlimited(problem.of_radius(), harder, run, target)
    if balls.cost > limit:
        raise InfeasibleError(
            f"No k={problem.k} clusters within --max-radius {limit * unit:.6g} were found; "
            f"the best needs {balls.cost * unit:.6g}. {MENDING}",
            proven=False,
        )
    if problem.objective.bottleneck:
        return balls
    return recenter_within(problem, balls, plan, run)


def recenter_within(problem: Problem, balls: Solution, plan: Plan, run: Run) -> Solution:
    """From centers that keep the radius limit to ones that also suit the objective."""
    with run.phase("assign"):
        first = assign(problem, balls.centers, run, WarmStart.of(balls))
        if problem.medoids:
            return polish_medoids(problem.held(), first, run)
        return polish_centers(problem, first, plan, run)
