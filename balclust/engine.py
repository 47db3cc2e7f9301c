"""fit, assign and score on a task. The Python functions and the commands both end up here."""

import math
from dataclasses import replace

import numpy as np

from balclust.algorithms.auto import fit_auto
from balclust.algorithms.proofs import spectral_floor
from balclust.algorithms.solution import Solution
from balclust.arrays import Array
from balclust.centers.enclosing import enclosed
from balclust.centers.lloyd import from_labels
from balclust.centers.members import best_members
from balclust.errors import DataError, InfeasibleError
from balclust.geometry import Clustered, Continuous
from balclust.outcome import Outcome, conclude
from balclust.partition.assignment import Assignment, assign
from balclust.partition.costs import Costs
from balclust.partition.labelling import Labelling, measure
from balclust.problem import Centers, Problem
from balclust.run import Run
from balclust.seats import listed_count
from balclust.task import MOST_CLUSTERS, Task


def fit_task(task: Task, k: int | None, run: Run) -> Outcome:
    problem, solution = _solved(task, k, run)
    if solution.assignment.cost > 0 and not run.cut_short:
        with run.phase("prove"):
            solution = replace(solution, floor=max(solution.floor, spectral_floor(problem)))
    centers = solution.assignment.centers.at
    if problem.bounds.uniform:
        # Numbered by where they lie, so that the same clusters always get the same numbers.
        order = np.argsort(problem.frame.restore(centers).sum(axis=1), kind="stable")
        partition = solution.assignment.partition.reordered(order)
        solution = replace(solution, assignment=replace(solution.assignment, partition=partition))
    if run.method.algorithm == "auto" and len({center.tobytes() for center in centers}) < problem.k:
        run.warn(
            "Some clusters have the same center: identical rows were split to keep the bounds."
        )
    if empty := int((solution.assignment.partition.counts == 0).sum()):
        run.warn(
            f"{empty} of the {problem.k} clusters are empty, as their lower bound of 0 allows."
        )
    return conclude(task, problem, solution, "fit", run)


def _solved(task: Task, k: int | None, run: Run) -> tuple[Problem, Solution]:
    """The recipe is imported when it is picked, because a small run is mostly imports."""
    limits, algorithm = task.options.limits, run.method.algorithm
    if k is None and limits.max_radius is not None and not listed_count(limits):
        from balclust.algorithms.fewest import fit_fewest

        least, most = task.seating.cluster_range(limits)
        return fit_fewest(task.fit_problem, least, min(most, MOST_CLUSTERS), run)
    problem = task.fit_problem(task.seating.cluster_count(limits) if k is None else k)
    if algorithm == "approx":
        from balclust.algorithms.approx import fit_approx

        return problem, fit_approx(problem, run)
    if algorithm == "ptas":
        from balclust.algorithms.ptas import fit_ptas

        return problem, fit_ptas(problem, run)
    return problem, fit_auto(problem, run)


def assign_task(task: Task, given: Array, run: Run) -> Outcome:
    centers = task.centers(given)
    problem = task.problem(len(centers.at))
    with run.phase("assign"):
        solution = Solution(assign(problem, centers, run), "complete")
    return _with_centers(conclude(task, problem, solution, "assign", run), task, given)


def score_task(task: Task, labels: Array, k: int, given: Array | None, run: Run) -> Outcome:
    """`labels` run from 0 to k - 1. Without `given` centers, each cluster gets its best."""
    problem = task.problem(k, check=False)
    with run.phase("score"):
        if given is None:
            centers = _best_centers(problem.held(), labels, run)
        else:
            centers = task.centers(given)
        costs = Costs(problem.geometry, Centers(centers.at), problem.power)
        partition = measure(problem.points, Labelling.explicit(costs, labels))
        partition = replace(
            partition, labelling=replace(partition.labelling, costs=replace(costs, centers=centers))
        )
        cost = float(partition.radii.max()) if problem.objective == "center" else partition.total
    best = None
    with run.phase("assign"):
        try:
            best = assign(task.problem(k), centers, run)
        except InfeasibleError as error:
            run.warn(f"There is no exact assignment to compare with. {error}")
    theirs = Assignment(partition, cost, best.floor if best else 0.0)
    outcome = conclude(task, problem, Solution(theirs, "complete"), "score", run)
    result = replace(
        outcome.result,
        assignment_gap=theirs.gap if best and outcome.result.feasible else None,
        best_cost=best.cost * problem.frame.unit**problem.power if best else None,
    )
    outcome = replace(outcome, result=result)
    return outcome if given is None else _with_centers(outcome, task, given)


def _with_centers(outcome: Outcome, task: Task, given: Array) -> Outcome:
    """Given centers come back as they were given, not as they survive a round trip."""
    if not task.options.goal.has_coordinates:
        return outcome
    return replace(outcome, result=replace(outcome.result, centers=given.astype(float)))


def _best_centers(problem: Problem, labels: Array, run: Run) -> Centers:
    block, counts = problem.block, np.bincount(labels, minlength=problem.k)
    if problem.medoids and not counts.all():
        raise DataError(f"Cluster {counts.argmin()} has no rows, so it has no medoid.")
    if isinstance(problem.geometry, Continuous):
        clustered = Clustered(block.points, labels, block.weights)
        start = from_labels(problem, labels)
        if problem.objective == "center":
            found, _ = enclosed(problem.geometry, clustered, start.centers, precise=True)
        else:
            found = problem.geometry.best_centers(clustered, start.centers, problem.power)
        centers = Centers(found)
    else:
        centers = Centers(block.points[np.unique(labels, return_index=True)[1]])
    if not problem.medoids:
        return centers
    unlimited = replace(problem, max_radius=math.inf)
    for _ in range(4):
        centers = best_members(unlimited, labels, centers, run.rng)
    return centers
