"""Fits under a hard limit on the distance to the center."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from balclust.algorithms.certificate import sampled_bound
from balclust.algorithms.medoids import fit_medoids, polish_medoids
from balclust.algorithms.sums import fit_sums, polish_centers
from balclust.algorithms.unlimited import fit_unlimited
from balclust.assignment.assign import assign
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError, rounded_up
from balclust.model import Problem, Run, Solution
from balclust.search.params import Plan

# Balls within this share of the limit leave their centers room to move toward the objective's.
ROOMY = 0.9


def fit_within_radius(problem: Problem, plan: Plan, run: Run) -> Solution:
    """Centers for the objective if they can keep the radius; else k-center's, moved toward it."""
    limit, bound = problem.max_radius, sampled_bound(problem, run)[0]
    if not problem.objective.bottleneck and bound <= limit:
        with suppress(InfeasibleError):
            return fit_directly(problem, plan, run)
    target = 0.0 if problem.objective.bottleneck else ROOMY * limit
    balls = fit_unlimited(problem.of_radius(), plan, run, target)
    if bound <= limit < balls.cost:
        # Giving up is the worst outcome, so look harder first.
        harder = replace(plan, work=max(2 * plan.work, 1))
        balls = balls.bettered(fit_unlimited(problem.of_radius(), harder, run, target))
    if balls.cost > limit:
        start = f"No k={problem.k} clusters within {problem.reach} were found"
        if bound > limit:
            start = f"Proved impossible: k={problem.k} clusters cannot keep {problem.reach}"
        raise InfeasibleError(f"{start}. {beyond_radius(problem, balls, run)}", bound > limit)
    if problem.objective.bottleneck:
        return balls
    return recenter_within(problem, balls, plan, run)


def fit_directly(problem: Problem, plan: Plan, run: Run) -> Solution:
    """The usual search for a sum. Raises InfeasibleError if its centers cannot keep the radius."""
    if problem.medoids:
        return fit_medoids(problem, plan, run)
    free = fit_sums(replace(problem, max_radius=math.inf), run)
    if free.radii.max() <= problem.max_radius:
        return free
    return polish_centers(problem, assign(problem, free.centers, run), plan, run)


def beyond_radius(problem: Problem, balls: Solution, run: Run, named: bool = False) -> str:
    """What the least radius that was found lacks, and the limit that would allow it.

    With `named`, the message has its rows already.
    """
    if balls.cost > problem.geometry.longest:
        return ""
    far = np.flatnonzero(balls.distances > problem.max_radius)
    limit = rounded_up(balls.cost * problem.frame.unit, 4)
    rows = f"At best, {len(far):,} of {problem.n:,} rows lie beyond it: {run.name_rows(far)}. "
    return rows * (len(far) > 0 and not named) + f"Raise --max-radius to {limit:g}."


def recenter_within(problem: Problem, balls: Solution, plan: Plan, run: Run) -> Solution:
    """From centers that keep the radius limit to ones that also suit the objective."""
    with run.phase("assign"):
        first = assign(problem, balls.centers, run, WarmStart.of(balls))
        if problem.medoids:
            return polish_medoids(problem.held(), first, run)
        return polish_centers(problem, first, plan, run)
