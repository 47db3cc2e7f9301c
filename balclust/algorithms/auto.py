"""The default recipe: pick the search that fits the problem, then prove what can be proven."""

import math
from dataclasses import replace

import numpy as np

from balclust.algorithms.approx import assigned_to_tuple
from balclust.algorithms.medoids import finished_medoids, fit_medoids
from balclust.algorithms.minimax import finished_balls, fit_minimax
from balclust.algorithms.multiplicities import TupleSearch
from balclust.algorithms.proofs import center_factor, gonzalez_floor, lonely_floor, with_tuple_floor
from balclust.algorithms.solution import Solution
from balclust.algorithms.sums import finished, fit_sums
from balclust.arrays import Array
from balclust.centers.effort import PLANS, Plan
from balclust.centers.seeding import farthest_rows
from balclust.errors import InfeasibleError
from balclust.partition.assignment import Assignment, assign
from balclust.problem import Problem
from balclust.run import Run

# Gonzalez's bound is first taken on a sample: this many points, or this many for each cluster.
PROOF_SAMPLE, PROOF_PER_CLUSTER = 10_000, 20
# Tuples that the search for a k-center certificate may try, and the largest k for that search.
PROOF_BUDGET, MOST_CERTIFIED = 300, 100
# Points of each kind, remote and far from their center, whose neighbours are counted.
LONERS = 16


def fit_auto(problem: Problem, run: Run) -> Solution:
    plan = PLANS[run.method.effort]
    if problem.max_radius < math.inf:
        solution = _within_radius(problem, plan, run)
    else:
        solution = _unlimited(problem, plan, run)
    if problem.objective != "center" or solution.assignment.cost == 0:
        return solution
    with run.phase("prove"):
        return _certified(problem, solution, plan, run)


def _unlimited(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution:
    if problem.medoids:
        return fit_medoids(problem, plan, run, target)
    if problem.objective == "center":
        return fit_minimax(problem, plan, run, target)
    return fit_sums(problem, run)


def least_radius_fit(problem: Problem, plan: Plan, run: Run, target: float) -> Solution:
    """A k-center fit of the problem's points and bounds, which may stop at the radius `target`."""
    return _unlimited(replace(problem, objective="center", max_radius=math.inf), plan, run, target)


def sampled_floor(problem: Problem, run: Run) -> tuple[float, Array]:
    """A floor on the radius, since Gonzalez's on a sample holds for all; and some remote points."""
    count = min(max(PROOF_SAMPLE, PROOF_PER_CLUSTER * problem.k), problem.points.most_rows())
    sample = problem.sample(count, run.rng)
    rows, gaps = farthest_rows(sample.points, sample.geometry, problem.k + 1, 0)
    return gonzalez_floor(sample, rows, gaps), sample.block.points[rows[:LONERS]]


def _within_radius(problem: Problem, plan: Plan, run: Run) -> Solution:
    """Centers for the objective if they can keep the radius; else k-center's, moved toward it."""
    limit, unit = problem.max_radius, problem.frame.unit
    if (floor := sampled_floor(problem, run)[0]) > limit:
        raise InfeasibleError(
            f"Proved impossible: k={problem.k} clusters need a radius of at least "
            f"{floor * unit:.6g}, "
            f"above --max-radius {limit * unit:.6g}. Raise it or -k, or leave -k out."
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
    target = 0.0 if problem.objective == "center" else 0.9 * limit
    balls = least_radius_fit(problem, plan, run, target)
    if balls.assignment.cost > limit:
        # Giving up is the dearest outcome, so look harder first.
        balls = least_radius_fit(problem, replace(plan, work=max(2 * plan.work, 1)), run, target)
    if balls.assignment.cost > limit:
        raise InfeasibleError(
            f"No k={problem.k} clusters within --max-radius {limit * unit:.6g} were found; "
            "the best "
            f"needs {balls.assignment.cost * unit:.6g}. Raise it or -k, or leave -k out.",
            proven=False,
        )
    return (
        balls
        if problem.objective == "center"
        else moved_within(problem, balls.assignment, plan, run)
    )


def moved_within(problem: Problem, balls: Assignment, plan: Plan, run: Run) -> Solution:
    """From centers that keep the radius limit to ones that also suit the objective."""
    with run.phase("assign"):
        first = assign(problem, balls.centers, run, balls.quote())
        if problem.medoids:
            return finished_medoids(problem.held(), first, run)
        return finished(problem, first, plan, run)


def _certified(problem: Problem, solution: Solution, plan: Plan, run: Run) -> Solution:
    """Prove the paper's factor: from cheap floors if they will do, else by Algorithm 1.

    Usually Algorithm 1 only has to show that no tuple beats our radius. If one does, we take it.
    """
    cost, k, points = solution.assignment.cost, problem.k, problem.points
    floor, loners = sampled_floor(problem, run)
    paper, distances = replace(problem, medoids=False), solution.assignment.partition.distances
    if problem.n <= PROOF_SAMPLE or not center_factor(paper, cost, floor):
        if len(distances) > LONERS:
            loners = np.vstack([loners, points.at(np.argpartition(-distances, LONERS)[:LONERS])])
        floor = max(floor, lonely_floor(problem, loners, cost))
    solution = replace(solution, floor=max(solution.floor, floor))
    if center_factor(paper, cost, solution.floor) or problem.geometry.stretch is None:
        return solution
    if k > MOST_CERTIFIED or run.out_of_time():
        return solution
    rows, gaps = farthest_rows(points, problem.geometry, k + 1, 0)
    solution = with_tuple_floor(problem, solution, float(gaps[-1]) * 2**problem.geometry.stretch)
    if center_factor(paper, cost, max(solution.floor, solution.assumed_floor)):
        return solution
    sites = points.at(rows[:-1])
    found = TupleSearch(problem, sites, PROOF_BUDGET, run).best(float(gaps[-1]) * (1 - 1e-9), cost)
    if found.counts is not None and problem.bounds.uniform and not points.has_sizes:
        held = problem.held() if problem.medoids else problem
        other = assigned_to_tuple(
            replace(held, max_radius=math.inf), np.repeat(sites, found.counts, axis=0), run
        )
        if not problem.medoids:
            other = finished_balls(problem, other, plan, run).assignment
        solution = replace(
            solution, assignment=min(solution.assignment, other, key=lambda a: a.cost)
        )
    return with_tuple_floor(problem, solution, found.floor)
