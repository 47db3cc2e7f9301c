"""fit, assign and score on a task. The Python functions and the commands both end up here."""

from dataclasses import replace

import numpy as np

from balclust.algorithms.auto import fit_auto
from balclust.algorithms.proofs import spectral_floor
from balclust.algorithms.solution import Solution
from balclust.arrays import Array
from balclust.centers.labelled import centers_for
from balclust.errors import InfeasibleError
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
    if k is None and task.seating.sized and not listed_count(limits):
        return _packed(task, run)
    problem = task.fit_problem(task.seating.cluster_count(limits) if k is None else k)
    if algorithm == "approx":
        from balclust.algorithms.approx import fit_approx

        return problem, fit_approx(problem, run)
    if algorithm == "ptas":
        from balclust.algorithms.ptas import fit_ptas

        return problem, fit_ptas(problem, run)
    return problem, fit_auto(problem, run)


def _packed(task: Task, run: Run) -> tuple[Problem, Solution]:
    """k from the limits on a sum. Whole rows may not fit the k that the totals suggest."""
    limits = task.options.limits
    least, most = task.seating.cluster_range(limits)
    first = task.seating.cluster_count(limits)
    # Ever further from the first k, on both sides, and out to the ends of what the totals allow.
    steps = [sign * 2**power for power in range(most.bit_length() + 1) for sign in (1, -1)]
    failures = []
    for k in dict.fromkeys(min(max(first + step, least), most) for step in (0, *steps)):
        try:
            problem = task.fit_problem(k)
            solution = fit_auto(problem, run)
        except InfeasibleError as error:
            failures.append(error)
            continue
        if failures:
            run.warn(f"Whole rows were not found to fit {first:,} clusters, so there are {k:,}.")
        return problem, solution
    if least == most:
        raise failures[0]
    raise InfeasibleError(
        f"No k from {least} to {most} was found in which whole rows keep the bounds; loosen them.",
        proven=False,
    )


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
        chosen = None if given is None else task.centers(given)
        centers = chosen or centers_for(problem.held(), labels, run)
        if centers.rows is not None and (astray := labels[centers.rows] != np.arange(k)).any():
            run.warn(f"Center {astray.argmax()} is not in its own cluster, as a medoid has to be.")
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
