"""fit, assign and score on a task. The Python functions and the commands both end up here."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.auto import fit_auto
from balclust.algorithms.even import evened, in_true_sizes
from balclust.algorithms.labelled import filled
from balclust.algorithms.lower_bounds.best import with_bounds
from balclust.algorithms.lower_bounds.factors import guarantee
from balclust.assignment.assign import assign
from balclust.assignment.bottleneck.reach import OutOfReachError
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.model import Centers, Costs, Labelling, Problem, Run, Solution, Task, measure
from balclust.model.conclusion import result_of
from balclust.model.units import MOST_CLUSTERS, listed_count
from balclust.result import Result
from balclust.search.labelled import centers_for

#: A result, and the rule that gives its labels where they are not held in memory.
ResultAndRule = tuple[Result, Labelling]


@contextmanager
def _advising(task: Task, k: int | None, fitting: bool) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        from balclust.algorithms.remedies import with_remedies

        raise with_remedies(error, task, k, fitting) from None


def fit_task(task: Task, k: int | None, run: Run) -> ResultAndRule:
    with run.phase("search"), _advising(task, k, fitting=True):
        problem, solution = _solved(task, k, run)
        if task.units.sized or is_tiny(problem.n, problem.k):
            solution = filled(problem, solution) if run.method.algorithm == "auto" else solution
    with run.phase("prove"):
        problem, solution = in_true_sizes(task, problem, with_bounds(problem, solution, run), run)
    centers = solution.centers.at
    if problem.bounds.uniform:
        # Numbered by where they lie, so that the same clusters always get the same numbers.
        order = np.argsort(problem.frame.restore(centers).sum(axis=1), kind="stable")
        solution = solution.reordered(order)
    if run.method.algorithm == "auto" and len({center.tobytes() for center in centers}) < problem.k:
        run.warn(
            "Some clusters have the same center: identical rows were split to keep the bounds."
        )
    if empty := int((solution.counts == 0).sum()):
        run.warn(
            f"{empty} of the {problem.k} clusters are empty, as their lower bound of 0 allows."
        )
    result = result_of(task, problem, solution, "fit", run)
    proven = guarantee(problem, solution, run.method)
    return replace(result, guarantee=proven), solution.labelling


def _solved(task: Task, k: int | None, run: Run) -> tuple[Problem, Solution]:
    """The recipe is imported when it is picked, because a small run is mostly imports."""
    limits, algorithm = task.options.limits, run.method.algorithm

    def with_k(count: int) -> Problem:
        return evened(task, task.fit_problem(count))

    if k is None and limits.max_radius is not None and not listed_count(limits):
        from balclust.algorithms.fewest import Counts, fit_fewest

        least, most = task.units.cluster_range(limits)
        return fit_fewest(Counts(with_k, least, min(most, MOST_CLUSTERS)), run)
    if k is None and task.units.sized and not listed_count(limits):
        from balclust.algorithms.packing import fit_packed

        return fit_packed(task, run)
    problem = with_k(task.units.cluster_count(limits) if k is None else k)
    if algorithm == "approx":
        from balclust.algorithms.paper.approx import fit_approx

        return problem, fit_approx(problem, run)
    if algorithm == "ptas":
        from balclust.algorithms.paper.ptas import fit_ptas

        return problem, fit_ptas(problem, run)
    return problem, fit_auto(problem, run)


def assign_task(task: Task, given: Array, run: Run) -> ResultAndRule:
    centers = task.centers(given)
    with run.phase("assign"):
        problem, solution = _assigned(task, centers, None, run)
    solution = replace(solution, stop_reason="complete")
    result = result_of(task, problem, solution, "assign", run)
    return _with_centers(result, task, given), solution.labelling


def _assigned(
    task: Task, centers: Centers, start: WarmStart | None, run: Run
) -> tuple[Problem, Solution]:
    with _advising(task, len(centers.at), fitting=False):
        problem = evened(task, task.problem(len(centers.at)))
        try:
            return in_true_sizes(task, problem, assign(problem, centers, run, start), run)
        except InfeasibleError as error:
            if problem.max_radius == math.inf:
                raise
            from balclust.algorithms.radius import beyond_radius

            balls = assign(problem.of_radius(), centers, run)
            shortfall = beyond_radius(problem, balls, run, isinstance(error, OutOfReachError))
            raise InfeasibleError(f"{error} {shortfall}", error.proven) from None


def score_task(task: Task, labels: Array, k: int, given: Array | None, run: Run) -> ResultAndRule:
    """`labels` run from 0 to k - 1. Without `given` centers, each cluster gets its best."""
    problem = evened(task, task.problem(k, check=False))
    with run.phase("score"):
        chosen = None if given is None else task.centers(given)
        centers = chosen or centers_for(problem.held(), labels, run)
        astray = np.zeros(0) if centers.rows is None else labels[centers.rows] != np.arange(k)
        if not (pinned := not astray.any()):
            run.warn(f"Center {astray.argmax()} is not in its own cluster, as a medoid has to be.")
        costs = Costs(problem.geometry, Centers(centers.at), problem.power)
        theirs = measure(problem, Labelling.explicit(costs, labels))
        rule = Labelling.explicit(replace(costs, centers=centers), labels)
    best = None
    with run.phase("assign"):
        try:
            start = WarmStart.of_labels(labels, k) if task.units.sized else None
            best = _assigned(task, centers, start, run)[1]
        except InfeasibleError as error:
            run.warn(f"There is no exact assignment to compare with. {error}")
    bound = best.assignment_bound if best else 0.0
    theirs = replace(theirs, labelling=rule, assignment_bound=bound, stop_reason="complete")
    problem, theirs = in_true_sizes(task, problem, theirs, run)
    result = result_of(task, problem, theirs, "score", run)
    if best and result.feasible and theirs.cost < best.cost and pinned:
        best = theirs
    result = replace(
        result,
        assignment_gap=theirs.gap if best and result.feasible else None,
        best_cost=best.cost * problem.frame.unit**problem.power if best else None,
        best_gap=best.gap if best else None,
    )
    return _with_centers(result, task, given), rule


def _with_centers(result: Result, task: Task, given: Array | None) -> Result:
    """Given centers come back as they were given, not as they survive a round trip."""
    if given is None or not task.options.goal.has_coordinates:
        return result
    return replace(result, centers=given.astype(float))
