"""score: what anyone's labels cost and break, beside our assignment to the same centers."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.anticlusters import measure_anticlusters
from balclust.assignment.transport.warm_start import WarmStart
from balclust.engine.conclusion import ResultAndRule, result_of, with_checked_bounds, with_places
from balclust.engine.default_bounds import PERCENTAGES, tolerance_of_first_release
from balclust.engine.diagnosis import broken_rules
from balclust.engine.fitting import accepted
from balclust.engine.groups import Group, Solver, each_group, with_broken_rule
from balclust.engine.problems import Problems, solve_problem
from balclust.engine.rules import most_moves, underfilled_sums, without_default_lower_sums
from balclust.errors import DataError, InfeasibleError
from balclust.model import Centers, Incumbent, Problem, Run, Sites, Solution, Task
from balclust.model.places import Places
from balclust.model.row_rules import unpadded
from balclust.model.sites import sites_of
from balclust.model.solution import measure_labels
from balclust.result import Result
from balclust.search.best_sites import best_sites
from balclust.search.recentering import centers_for

# The connected clusters that `score` compares with get this share of a search's work.
RIVAL_SHARE = 0.15


def score_task(task: Task, labels: Array, k: int, given: Places | None, run: Run) -> ResultAndRule:
    """`labels` run from 0 to k - 1, or are -1. Unless centers are `given`, the best are taken."""

    def of_group(group: Group, part: Task, own: Run) -> ResultAndRule:
        numbered, count = _labels_in_group(labels[group.rows], group.centers, own)
        present = group.centers if given else np.unique(labels[group.rows][numbered >= 0])
        called = task.row_rules.cluster_names or list(map(str, range(k)))
        rules = part.row_rules.called([called[at] for at in present.tolist()], called)
        part = replace(part, row_rules=rules)
        return score_task(part, numbered, count, given and given.subset(group.centers), own)

    if names := task.row_rules.cluster_names:
        # Pins and earlier labels are matched with these, and are spelled so too.
        task = replace(task, row_rules=replace(task.row_rules, cluster_names=unpadded(names)))
    with run.phase("score"):
        if task.groups is not None:
            return _of_groups(task, given, run, of_group)
        task, strict = _default_bounds_that_hold(task, labels, k, run)
        problem = Problems.of(task, run, given)(k, strict)
        if underfilled_sums(problem, labels):
            problem = without_default_lower_sums(problem)
        if given is not None and problem.sites:
            centers = problem.sites.centers
        elif task.candidates is not None:
            problem, given, centers = _at_best_sites(task, problem, labels, k)
        else:
            centers = _best_centers(problem, labels, run)
        astray = np.zeros(0) if centers.rows is None else labels[centers.rows] != np.arange(k)
        if not (pinned := not astray.any()):
            run.warn(f"Center {astray.argmax()} is not in its own cluster, as a medoid has to be.")
        anti = problem.objective.anti
        measured = (
            measure_anticlusters(problem, labels)
            if anti
            else measure_labels(problem, centers, labels)
        )
        theirs = Incumbent.of(replace(problem, medoids=False), measured)
        if problem.may_leave and theirs.violations.underfilled:
            theirs = replace(theirs, problem=theirs.problem.without_default_lower())
    best = None if anti else _rival(task, problem, centers, measured, run)
    theirs = _with_fewest_moves(theirs, best)
    for broken in broken_rules(theirs.problem, labels, run) if task.row_rules else ():
        run.warn(f"The labels break {broken}.")
    ours, bound = best and best.solution, measured.nearest
    # Our assignment's bound is for labels that keep every constraint.
    within = best and (theirs.problem.bounds.lower >= best.problem.bounds.lower).all()
    if ours and within and pinned and theirs.feasible:
        bound = ours.assignment_bound
    solution = replace(measured, assignment_bound=bound, stop_reason="complete")
    solution = with_checked_bounds(problem, solution, run)
    result = result_of(task, replace(theirs, solution=solution), "score", run)
    if ours and result.feasible and solution.cost < ours.cost and pinned:
        ours = solution
    result = replace(
        _with_barred_pairs(result, task),
        assignment_gap=solution.gap if ours and result.feasible else None,
        best_cost=ours.cost * problem.frame.unit**problem.power if ours else None,
        best_gap=ours.gap if ours else None,
    )
    return result if given is None else with_places(task, result, given), solution.labelling


def _of_groups(task: Task, given: Places | None, run: Run, solve: Solver) -> ResultAndRule:
    """A limit on moves is for all groups together."""
    if task.options.limits.max_moves in (None, "least"):
        return each_group(task, given, run, solve, scoring=True)
    result = each_group(task.with_limits(max_moves=None), given, run, solve, scoring=True)[0]
    over = max((result.moved_rows or 0) - most_moves(task), 0)
    return with_broken_rule(result, "--max-moves", over), None


def _with_fewest_moves(theirs: Incumbent, ours: Incumbent | None) -> Incumbent:
    """Under `--max-moves least`, labels may move as many rows as ours do.

    Anticlusters have none of ours to compare with, and are held to what the bounds need.
    """
    problem, limit = theirs.problem, theirs.problem.move_limit
    if not (limit and limit.at_any_cost and (ours or problem.objective.anti)):
        return theirs
    most = limit.moved(ours.solution.labels) if ours else problem.fewest_moves()
    return replace(theirs, problem=problem.with_most_moves(most))


def _labels_in_group(labels: Array, centers: Array, run: Run) -> tuple[Array, int]:
    """A group's labels numbered from 0, among its given `centers` if there are any; and its k."""
    names = centers if len(centers) else np.unique(labels[labels >= 0])
    if (foreign := (labels >= 0) & ~np.isin(labels, names)).any():
        named = run.name_rows(np.flatnonzero(foreign))
        raise DataError(f"Some rows are labelled with a center of another group: {named}.")
    if not len(names):
        raise InfeasibleError("None of its rows has a label.")
    return np.where(labels >= 0, np.searchsorted(names, labels), -1), len(names)


def _default_bounds_that_hold(task: Task, labels: Array, k: int, run: Run) -> tuple[Task, bool]:
    """The task, and whether its default bounds are `strict`, as those of a fit are.

    Labels that an earlier release passed are scored by its wider bounds, with a warning.
    """

    def hold(of: Task, strict: bool) -> bool:
        return not Problems(of, None, run)(k, strict).constraints[0].violations(labels, k).any()

    if not (task.has_default_sums and task.units.total) or hold(task, True):
        return task, True
    wider, why = task, "once the bounds are rounded outward"
    if not hold(task, False):
        share = tolerance_of_first_release(task, k)
        wider = task.with_limits(tolerance=share)
        why = f"as they are within the largest row's share, {float(share):.0%}"
        if not hold(wider, False):
            return task, True
    run.warn(
        f"The sums are further from equal than fit would leave them, which aims at "
        f"{PERCENTAGES[0]}%. They pass {why}. To choose the bounds, give --tolerance."
    )
    return wider, False


def _at_best_sites(
    task: Task, problem: Problem, labels: Array, k: int
) -> tuple[Problem, Places, Centers]:
    """The candidates that suit the labels best, and the problem with their bounds."""
    sites = sites_of(task)
    assert sites is not None
    if len(sites) < k:
        raise DataError(f"The labels have {k:,} clusters, but there are {len(sites):,} sites.")
    problem = replace(problem, bounds=sites.bounds.best(0, k)) if sites.bounds else problem
    at = best_sites(problem.in_memory(), sites, labels)
    return problem.at_sites(sites, at), sites.places.subset(at), sites.centers.subset(at)


def _best_centers(problem: Problem, labels: Array, run: Run) -> Centers:
    """Rows that are left out have no say."""
    served, rows = problem.in_memory(), np.flatnonzero(labels >= 0)
    if len(rows) < problem.n:
        served = served.restricted_to(np.arange(problem.k), rows)
    found = centers_for(served, labels[rows], run)
    return Centers(found.at, None if found.rows is None else rows[found.rows])


def _rival(
    task: Task, problem: Problem, centers: Centers, theirs: Solution, run: Run
) -> Incumbent | None:
    """Our assignment to the same centers, if there is one that can be compared."""
    k, sites = problem.k, replace(Sites.of(centers, problem.k), complete=False)
    start = WarmStart.of_labels(theirs.labels, k) if task.units.sized and not theirs.left else None
    problem = replace(problem, sites=sites, allowed_gap=0.0)
    with run.phase("assign"):
        own = run.part(
            np.arange(problem.n), run.share * (RIVAL_SHARE if task.has_rules else 1), 1.0
        )
        outcome = solve_problem(task, problem, k, own, start)
        try:
            best = accepted(Problems(replace(task, candidates=None), sites, own), k, False, outcome)
        except InfeasibleError as error:
            run.warn(f"There is no exact assignment to compare with. {error}")
            return None
    if best.solution.left == theirs.left:
        return replace(best, solution=with_checked_bounds(problem, best.solution, run))
    ours, other = (task.units.shown(each.left) for each in (best.solution, theirs))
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
