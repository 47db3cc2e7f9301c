"""assign and score, which are given their centers or their labels."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.even import evened, in_true_sizes
from balclust.algorithms.ties import with_ties_broken
from balclust.assignment.assign import assign
from balclust.assignment.bottleneck.reach import OutOfReachError
from balclust.assignment.overflow import assign_most, measure_some, shortage, without_lower
from balclust.assignment.transport.warm_start import WarmStart
from balclust.engine.grouped import ResultAndRule, by_group, labels_in_group
from balclust.errors import DataError, InfeasibleError
from balclust.model import Centers, Costs, Labelling, Problem, Run, Solution, Task, measure
from balclust.model.conclusion import result_of, with_places
from balclust.model.places import Places
from balclust.model.sites import sites_of
from balclust.result import Result
from balclust.search.labelled import centers_for

# The connected clusters that `score` compares with get this share of a search's work.
RIVAL_SHARE = 0.15


def assign_task(task: Task, given: Places, run: Run) -> ResultAndRule:
    if task.groups is not None:

        def one(part: Task, _: Array, centers: Array, own: Run) -> Result:
            return assign_task(part, given.subset(centers), own)[0]

        with run.phase("assign"):
            return by_group(task, given, run, one), None
    centers = task.centers(given.values)
    with run.phase("assign"):
        problem, solution = _assigned(task, centers, None, run)
    solution = replace(solution, stop_reason="complete")
    result = result_of(task, problem, solution, "assign", run)
    return with_places(task, result, given), solution.labelling


def _assigned(
    task: Task, centers: Centers, start: WarmStart | None, run: Run, bounded: Problem | None = None
) -> tuple[Problem, Solution]:
    """`bounded` is the problem, where its bounds are not the task's."""
    k = len(centers.at)
    try:
        problem = bounded or evened(task, task.problem(k))
        solution = _within_radius(problem, centers, start, run)
    except InfeasibleError as error:
        from balclust.algorithms.remedies import with_remedies
        from balclust.algorithms.unserved import accepted, is_worth_trying

        failure = with_remedies(error, task, k, fitting=False)
        if not is_worth_trying(task, k, run):
            raise failure from None
        problem = bounded or evened(task, task.problem(k, check=False))
        exactly = task.options.limits.allow_unassigned
        try:
            solution = assign_most(problem, centers, run, None, exactly)
        except InfeasibleError:
            raise failure from None
        problem, solution = accepted(task, problem, solution, failure, run)
    solution = with_ties_broken(task, problem, solution, run)
    if task.adjacency:
        from balclust.algorithms.connected import connected

        solution = connected(task, problem, solution, k, run)
    return in_true_sizes(task, problem, solution, run)


def _within_radius(
    problem: Problem, centers: Centers, start: WarmStart | None, run: Run
) -> Solution:
    """An assignment, or an error that gives the radius that would allow one."""
    if not problem.bounds.leave_room(0):
        raise InfeasibleError("Proved impossible: the bounds of these centers do not fit the rows.")
    try:
        return assign(problem, centers, run, start)
    except InfeasibleError as error:
        if problem.max_radius >= problem.geometry.longest:
            raise
        from balclust.algorithms.radius import beyond_radius

        balls = assign(problem.of_radius(), centers, run)
        shortfall = beyond_radius(problem, balls, run, isinstance(error, OutOfReachError))
        raise InfeasibleError(f"{error} {shortfall}", error.proven) from None


def score_task(task: Task, labels: Array, k: int, given: Places | None, run: Run) -> ResultAndRule:
    """`labels` run from 0 to k - 1, or are -1. Unless centers are `given`, the best are taken."""
    if task.groups is not None:

        def one(part: Task, rows: Array, centers: Array, own: Run) -> Result:
            numbered, count = labels_in_group(labels[rows], centers, own)
            return score_task(part, numbered, count, given and given.subset(centers), own)[0]

        with run.phase("score"):
            return by_group(task, given, run, one), None
    with run.phase("score"):
        problem, centers, given = _scored_centers(task, labels, k, given, run)
        astray = np.zeros(0) if centers.rows is None else labels[centers.rows] != np.arange(k)
        if not (pinned := not astray.any()):
            run.warn(f"Center {astray.argmax()} is not in its own cluster, as a medoid has to be.")
        costs = Costs(problem.geometry, Centers(centers.at), problem.power)
        if (labels < 0).any():
            theirs = measure_some(problem, centers, labels, np.zeros(k))
        else:
            theirs = measure(problem, Labelling.explicit(costs, labels))
        if (
            task.options.limits.allow_unassigned
            and problem.soft_lower
            and shortage(problem, theirs)
        ):
            problem = without_lower(problem)
        rule = Labelling.explicit(replace(costs, centers=centers), labels)
    best = _rival(task, problem, centers, theirs, run)
    bound = best.assignment_bound if best else 0.0
    theirs = replace(theirs, labelling=rule, assignment_bound=bound, stop_reason="complete")
    problem, theirs = in_true_sizes(task, problem, theirs, run)
    result = _with_barred_pairs(result_of(task, problem, theirs, "score", run), task)
    if best and result.feasible and theirs.cost < best.cost and pinned:
        best = theirs
    result = replace(
        result,
        assignment_gap=theirs.gap if best and result.feasible else None,
        best_cost=best.cost * problem.frame.unit**problem.power if best else None,
        best_gap=best.gap if best else None,
    )
    return result if given is None else with_places(task, result, given), rule


def _scored_centers(
    task: Task, labels: Array, k: int, given: Places | None, run: Run
) -> tuple[Problem, Centers, Places | None]:
    """The problem, the centers, and what those are in the user's terms."""
    problem = evened(task, task.problem(k, check=False))
    if given is not None:
        return problem, task.centers(given.values), given
    if task.candidates is not None:
        from balclust.search.siting.serving import best_sites

        if len(sites := sites_of(task, labels[:0])) < k:
            raise DataError(f"The labels have {k:,} clusters, but there are {len(sites):,} sites.")
        chosen = best_sites(problem.held(), sites, labels)
        return (
            sites.problem_of(problem, chosen),
            sites.centers.subset(chosen),
            sites.places.subset(chosen),
        )
    if (served := labels >= 0).all():
        return problem, centers_for(problem.held(), labels, run), None
    rows = np.flatnonzero(served)
    found = centers_for(problem.held().restricted_to(np.arange(k), rows), labels[rows], run)
    return problem, Centers(found.at, None if found.rows is None else rows[found.rows]), None


def _rival(
    task: Task, problem: Problem, centers: Centers, theirs: Solution, run: Run
) -> Solution | None:
    """Our assignment to the same centers, if there is one that can be compared."""
    start = None
    if task.units.sized and not theirs.left:
        start = WarmStart.of_labels(theirs.labels, problem.k)
    with run.phase("assign"):
        try:
            own = run.part(
                np.arange(problem.n), run.share * (RIVAL_SHARE if task.adjacency else 1), 1.0
            )
            bounded = problem if task.has_site_bounds else None
            _, best = _assigned(task, centers, start, own, bounded)
        except InfeasibleError as error:
            run.warn(f"There is no exact assignment to compare with. {error}")
            return None
    if best.left == theirs.left:
        return best
    ours, other = (f"{task.units.amount(each.left):,.12g}" for each in (best, theirs))
    run.warn(
        f"These labels leave out a size of {other} and ours {ours}, so costs are not compared."
    )
    return None


def _with_barred_pairs(result: Result, task: Task) -> Result:
    """Labels that use a barred pair have no finite cost."""
    if not (barred := result.distances > task.geometry.longest).any():
        return result
    broken = set(result.labels[barred].tolist())
    clusters = tuple(
        replace(cluster, cost=math.inf, radius=math.inf) if at in broken else cluster
        for at, cluster in enumerate(result.clusters)
    )
    distances = np.where(barred, np.inf, result.distances)
    return replace(result, cost=math.inf, distances=distances, clusters=clusters)
