"""fit and assign: solve, prove what can be proven, and number the clusters."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.lower_bounds.best import with_bounds
from balclust.algorithms.ties import with_ties_broken
from balclust.engine.choose_k import solve_for, solve_for_any_k
from balclust.engine.conclusion import result_of, with_places
from balclust.engine.groups import ResultAndRule, by_group
from balclust.engine.problems import Problems
from balclust.engine.routes import Outcome
from balclust.errors import UsageError
from balclust.model import Incumbent, Run, Task
from balclust.model.places import Places
from balclust.model.units import listed_count
from balclust.options import whole_number
from balclust.result import Result


def fit_task(task: Task, k: int | None, run: Run) -> ResultAndRule:
    if k is not None:
        whole_number("-k", k, 1)
    if task.groups is not None:

        def one(part: Task, _rows: Array, _centers: Array, own: Run) -> Result:
            return fit_task(part, k, own)[0]

        with run.phase("search"):
            return by_group(task, None, run, one), None
    k = k or listed_count(task.options.limits)
    if k is not None and k < (fixed := len(task.fixed or ())):
        raise UsageError(
            f"k={k:,}, but there are {fixed:,} fixed centers, which count toward k. Raise -k."
        )
    with run.phase("search"):
        problems = Problems.of(task, run)
        count, outcome = solve_for_any_k(problems) if k is None else (k, solve_for(problems, k))
        found = accepted(problems, count, k is None, outcome)
    with run.phase("prove"):
        if found.problem.fixed == count and not found.problem.bounds.narrowed:
            found = replace(
                found, solution=found.solution.bounded_by(found.solution.assignment_bound)
            )
        # Lower bounds for free centers hold for sites too, as long as the size bounds are the same.
        if not (found.solution.left or task.has_site_bounds or task.geometry.sites):
            found = replace(
                found, solution=with_bounds(found.problem.relaxed(), found.solution, run)
            )
    found = _in_order(task, found)
    solution, sites = found.solution, found.problem.sites
    distinct = len({center.tobytes() for center in solution.centers.at})
    if run.method.algorithm == "auto" and distinct < count and not task.has_sites:
        run.warn("Some clusters have the same center, as when the bounds split identical rows.")
    if empty := int((solution.counts == 0).sum()):
        run.warn(f"{empty} of the {count} clusters are empty, as their lower bound of 0 allows.")
    result = result_of(task, found, "fit", run)
    if sites is not None:
        known = found.chosen[: None if sites.complete else sites.fixed]
        result = with_places(task, result, sites.places.subset(known))
    return result, solution.labelling


def assign_task(task: Task, given: Places, run: Run) -> ResultAndRule:
    if task.groups is not None:

        def one(part: Task, _: Array, centers: Array, own: Run) -> Result:
            return assign_task(part, given.subset(centers), own)[0]

        with run.phase("assign"):
            return by_group(task, given, run, one), None
    with run.phase("assign"):
        problems = Problems.of(task, run, given)
        found = accepted(problems, len(given), False, solve_for(problems, len(given)))
    found = replace(found, solution=replace(found.solution, stop_reason="complete"))
    return with_places(task, result_of(task, found, "assign", run), given), found.solution.labelling


def accepted(problems: Problems, k: int, derived: bool, outcome: Outcome) -> Incumbent:
    """The outcome as it is reported, if it is feasible. Otherwise raises InfeasibleError."""
    if not (isinstance(outcome, Incumbent) and outcome.feasible):
        from balclust.engine.diagnosis import infeasible_error

        raise infeasible_error(problems, k, derived, outcome)
    if any(outcome.violations):
        from balclust.engine.diagnosis import with_rows_left_out

        outcome = with_rows_left_out(problems.task, outcome, problems.run)
    if outcome.problem.bounds.narrowed and outcome.problem.objective.bottleneck:
        # The least radius can jump at the hair by which the bounds were narrowed.
        unproven = {
            "lower_bound": 0.0,
            "assumed_bound": 0.0,
            "assignment_bound": outcome.solution.nearest,
        }
        outcome = replace(outcome, solution=replace(outcome.solution, **unproven))  # type: ignore[arg-type]
    return with_ties_broken(outcome, problems.run)


def _in_order(task: Task, found: Incumbent) -> Incumbent:
    """Numbered so that the same clusters always get the same numbers.

    Fixed centers come first. The others follow the candidates, or else where they lie.
    """
    problem, solution, bounds = found.problem, found.solution, found.problem.bounds
    order, fixed = np.arange(problem.k), problem.fixed
    if not listed_count(task.options.limits):
        places = problem.frame.restore(solution.centers.at).sum(axis=1)
        keys = found.chosen if problem.candidates else places
        order[fixed:] = fixed + np.argsort(keys[fixed:], kind="stable")
    rows = np.arange(problem.n) if problem.rules else order
    rules = tuple(rule.restricted_to(rows, order, 0 * rows) for rule in problem.rules)
    bounds = replace(bounds, lower=bounds.lower[order], upper=bounds.upper[order])
    problem = replace(problem, bounds=bounds, rules=rules)
    return Incumbent(problem, solution.reordered(order), found.chosen[order])
