"""fit and assign: solve, prove what can be proven, and number the clusters."""

from dataclasses import replace

import numpy as np

from balclust.algorithms.lower_bounds.best import with_bounds
from balclust.algorithms.ties import with_ties_broken
from balclust.constraints import Infeasible
from balclust.engine.conclusion import ResultAndRule, result_of, with_places
from balclust.engine.fewest_moves import warn_of_spare_moves
from balclust.engine.group_numbers import warn_of_renumbering
from balclust.engine.groups import Group, by_group
from balclust.engine.problems import Problems
from balclust.engine.routes import Outcome
from balclust.engine.rules import (
    default_sums,
    underfilled_sums,
    warn_of_wider_defaults,
    without_default_lower_sums,
)
from balclust.errors import UsageError
from balclust.model import Incumbent, Run, Task
from balclust.model.places import Places
from balclust.model.solution import all_labels
from balclust.model.units import listed_count
from balclust.options import Count, check_count
from balclust.search.numbering import like_previous


def fit_task(task: Task, k: Count, run: Run) -> ResultAndRule:
    check_count(k, task.options, task.units.sized)
    if task.groups is not None:
        with run.phase("search"):
            return by_group(task, None, run, lambda _, part, own: fit_task(part, k, own))
    limits = [task.options.limits, *(own.limits for own in task.row_rules.sums.values())]
    listed = next(filter(None, map(listed_count, limits)), None)
    if k == "best" and listed:
        raise UsageError(
            "A list of bounds fixes k. Give one number for each side, or drop -k best."
        )
    k = k or listed
    if k is not None and k != "best" and k < (fixed := len(task.fixed or ())):
        raise UsageError(
            f"k={k:,}, but there are {fixed:,} fixed centers, which count toward k. Raise -k."
        )
    with run.phase("search"):
        problems = Problems.of(task, run)
        count, outcome = _solved(problems, k)
        found = accepted(problems, count, k in (None, "best"), outcome)
    with run.phase("prove"):
        problem, solution = found.problem, found.solution
        # These bounds are for one k, and `best` is a claim about all.
        if problem.fixed == count and not problem.bounds.narrowed and k != "best":
            solution = solution.bounded_by(solution.assignment_bound)
        # Lower bounds for free centers hold for sites too, as long as the size bounds are the same.
        free = not (task.has_site_bounds or task.geometry.sites or problem.objective.anti)
        if free and not (solution.left or k == "best"):
            solution = with_bounds(problem.relaxed(), solution, run)
    found = _in_order(task, replace(found, solution=solution))
    solution, sites = found.solution, found.problem.sites
    distinct = len({center.tobytes() for center in solution.centers.at})
    if (
        run.method.algorithm == "auto"
        and distinct < count
        and not (task.has_sites or task.objective.anti)
    ):
        run.warn("Some clusters have the same center, as when the bounds split identical rows.")
    if empty := int((solution.counts == 0).sum()):
        run.warn(f"{empty} of the {count} clusters are empty, as their lower bound of 0 allows.")
    result = result_of(task, found, "fit", run)
    if sites is not None:
        known = found.chosen[: None if sites.complete else sites.fixed]
        result = with_places(task, result, sites.places.subset(known))
    return result, solution.labelling


def _solved(problems: Problems, k: Count) -> tuple[int, Outcome]:
    if k is None:
        from balclust.engine.choose_k import solve_for_any_k

        return solve_for_any_k(problems)
    if k == "best":
        from balclust.engine.best_k import solve_for_best_k

        return solve_for_best_k(problems)
    return k, problems.solve(k)


def assign_task(task: Task, given: Places, run: Run) -> ResultAndRule:
    def of_group(group: Group, part: Task, own: Run) -> ResultAndRule:
        return assign_task(part, given.subset(group.centers), own)

    with run.phase("assign"):
        if task.groups is not None:
            return by_group(task, given, run, of_group)
        problems = Problems.of(task, run, given)
        found = accepted(problems, len(given), False, problems.solve(len(given)))
    found = replace(found, solution=replace(found.solution, stop_reason="complete"))
    return with_places(task, result_of(task, found, "assign", run), given), found.solution.labelling


def accepted(problems: Problems, k: int, derived: bool, outcome: Outcome) -> Incumbent:
    """The outcome as it is reported, if it is feasible. Otherwise raises InfeasibleError."""
    if isinstance(outcome, Infeasible) or any(outcome.violations):
        from balclust.engine.diagnosis import infeasible_error, with_rows_left_out

        if isinstance(outcome, Infeasible) or not outcome.feasible:
            raise infeasible_error(problems, k, derived, outcome)
        outcome = with_rows_left_out(problems.task, outcome, problems.run)
    if outcome.problem.bounds.narrowed and outcome.problem.objective.bottleneck:
        # The least radius can jump at the hair by which the bounds were narrowed.
        solution = replace(outcome.solution, lower_bound=0.0, assumed_bound=0.0)
        outcome = replace(outcome, solution=replace(solution, assignment_bound=solution.nearest))
    _warn_of_rules(problems, k, outcome)
    return outcome if outcome.problem.objective.anti else with_ties_broken(outcome, problems.run)


def _warn_of_rules(problems: Problems, k: int, found: Incumbent) -> None:
    problem, run = found.problem, problems.run
    warn_of_renumbering(problems.task.row_rules.renumbered(k), k, run)
    warn_of_wider_defaults(problem, run)
    if problem.may_leave and default_sums(problem):
        for rule in underfilled_sums(problems(k), all_labels(problem, found.solution)):
            run.warn(f"The default lower bound on {rule.column} had to give way in some clusters.")
    if problem.move_limit and problem.move_limit.at_any_cost:
        warn_of_spare_moves(without_default_lower_sums(problems(k)), found, run)


def _in_order(task: Task, found: Incumbent) -> Incumbent:
    """Numbered so that the same clusters always get the same numbers.

    Fixed centers come first. The others follow the earlier labels, the candidates, or else where
    they lie. Numbers that a list of bounds or a rule gives a meaning stay.
    """
    problem, solution, bounds = found.problem, found.solution, found.problem.bounds
    order, fixed = np.arange(problem.k), problem.fixed
    profiles = replace(problem, bounds=bounds.loosest(0, problem.k)).profiles()
    if problem.previous is not None:
        order = like_previous(problem, all_labels(problem, solution))
    elif not ((profiles != profiles[0]).any() or listed_count(task.options.limits)):
        places = problem.frame.restore(solution.centers.at).sum(axis=1)
        keys = found.chosen if problem.candidates else places
        order[fixed:] = fixed + np.argsort(keys[fixed:], kind="stable")
    problem = replace(problem, bounds=bounds.of(order, bounds.total))
    if problem.candidates and problem.candidates.by_name:
        problem = replace(
            problem.at_sites(problem.candidates, found.chosen[order]), bounds=problem.bounds
        )
    return Incumbent(problem, solution.reordered(order), found.chosen[order])
