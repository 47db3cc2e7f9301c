"""Clustering under rules, from centers that knew of none, or from earlier labels.

Connectivity is left out here, and comes after.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.assign import assign
from balclust.assignment.lagrangian.by_stratum import lone_strata
from balclust.assignment.lagrangian.measuring import solution_of
from balclust.assignment.lagrangian.prices import FIRST_TEMPERATURE, Duals
from balclust.assignment.lagrangian.tables import Scale
from balclust.assignment.lagrangian.units import MOST_HELD, Units
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Capacity
from balclust.model import Budget, Centers, Incumbent, Problem, Run
from balclust.search.constrained_lloyd import Descent, Trial, has_free_centers, with_moved_centers
from balclust.search.numbering import renumbering
from balclust.search.params import SMALL_PROBLEM, Plan
from balclust.search.relocation import as_written

# The search for centers by prices alone takes a sample of this many units, or so many for each
# priced cell. It pays if a cell has so many units, as rounding then changes little.
SEARCHED, SEARCHED_PER_CELL, LEAST_PER_CELL = 4000, 40, 20
# Prices alone misjudge a unit that counts as more rows than this, as they split it.
MOST_SAMPLED_BULK = 50
# Shares of a plan's work: for that search, for its descent on more units, and for whole steps.
SEARCH_WORK, REFINING_WORK, WHOLE_WORK = 1.2, 1.0, 2.0
# The search takes this share of a time limit, and leaves the rest to the last assignment.
SEARCH_TIME = 0.6
# On many rows, centers that no sample has moved get so many more passes than a plan's.
MORE_PASSES = 2


class Start(NamedTuple):
    """Centers, each cluster's site, and maybe the prices and labels of a flow without the rules."""

    centers: Centers
    chosen: Array
    warm: WarmStart | None = None


def fit_under_rules(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    """From a solution of the relaxed problem on. Its lower bounds hold for the result."""
    problem, order = first.problem, renumbering(first)
    solution = first.solution.reordered(order)
    priced = solution.priced and not (solution.left or problem.objective.bottleneck)
    start = Start(solution.centers, first.chosen[order], WarmStart.of(solution) if priced else None)
    found = search_from(problem, start, plan, run)
    if _is_broken(found) or problem.unconnected().rules == problem.rules:
        return first.best_of(found)
    # It may be in more pieces than the first, which is for the next repair to mend.
    return replace(found, solution=first.solution.replaced_by(found.solution))


def search_from(problem: Problem, start: Start, plan: Plan, run: Run) -> Incumbent:
    """Rows are left out, or moves kept down at any cost, only if that turns out to be needed."""
    scale, limit = Scale.of(problem, start.centers), problem.move_limit
    if limit:
        tight = limit.most <= problem.fewest_moves() + problem.k // 4
        scale = replace(scale, sticky=limit.at_any_cost or tight)
    leaving = problem.may_leave and not all(
        each.bounds.leave_room(0) for each in problem.constraints if isinstance(each, Capacity)
    )
    best = _search(problem, start, scale := replace(scale, leaving=leaving), plan, run)
    if limit and not scale.sticky and _is_broken(best):
        best = best.best_of(
            _search(problem, start, scale := replace(scale, sticky=True), plan, run)
        )
    if problem.may_leave and not leaving and _is_broken(best):
        best = best.best_of(_search(problem, start, replace(scale, leaving=True), plan, run))
    return best


def _is_broken(best: Incumbent) -> bool:
    return any(replace(best, problem=best.problem.unconnected()).violations)


def _search(problem: Problem, start: Start, scale: Scale, plan: Plan, run: Run) -> Incumbent:
    held, whole = problem.points.most_rows() == problem.n, Descent(scale, True, run)
    best = _first_trial(problem, start, scale, run)
    if problem.fixed < problem.k and (held or has_free_centers(problem)):
        with run.phase("refine"), run.within(SEARCH_TIME):
            best = _with_better_centers(best, whole, plan)
    with run.phase("assign"):
        if not problem.candidates:
            best = replace(best, centers=as_written(problem, best.centers))
        found = (last := whole.assigned(best, last=True)).found
        assert found is not None
        if best.found and best.rank < last.rank:
            # The search's own labels stand, as the last assignment did no better.
            bound = found.bound if last.centers is best.centers else -math.inf
            last, found = best, replace(best.found, bound=bound)
        solution = solution_of(last.units, last.centers, found, scale)
    problem = problem.at_sites(problem.candidates, last.chosen) if problem.candidates else problem
    return Incumbent(problem, solution, last.chosen)


def _first_trial(problem: Problem, start: Start, scale: Scale, run: Run) -> Trial:
    """Medoids that may move are not held in their clusters yet, as a rule may forbid that."""
    (centers, chosen, warm), k = start, problem.k
    inner = (problem.without_default_lower() if scale.leaving else problem).unconnected()
    if problem.candidates:
        inner = inner.at_sites(problem.candidates, chosen)
    elif centers.rows is not None:
        centers = Centers(centers.at, np.where(np.arange(k) < problem.fixed, centers.rows, -1))
    by_passes = has_free_centers(problem) and problem.points.allowance is None
    if problem.points.most_rows() == problem.n and not by_passes:
        inner = inner.in_memory()
    units = Units.of(inner)
    if scale.sticky or scale.leaving:
        return Trial(units, centers, chosen)
    if warm is None and units.need_flows and not problem.objective.bottleneck:
        plain = assign(inner, Centers(centers.at), run)
        warm = WarmStart.of(plain) if plain and plain.priced else None
    if warm is None:
        return Trial(units, centers, chosen)
    # The flow's prices have the long-range structure, which smooth steps are slow to find.
    own = (warm.prices - problem.bounds.cheapest_sizes(warm.prices)[1]) * units.relaxation.units[0]
    prices = np.clip(
        np.pad(own, (0, len(units.relaxation.lower) - k)), *units.relaxation.price_range
    )
    labels = warm.labels if warm.kept is not None and units.owners is None else None
    return Trial(
        units, centers, chosen, duals=Duals(prices, FIRST_TEMPERATURE * scale.lead), labels=labels
    )


def _with_better_centers(best: Trial, whole: Descent, plan: Plan) -> Trial:
    units, run, problem = best.units, whole.run, best.units.problem
    # Prices alone will do for a step, unless rounding or the flows by stratum have more to say.
    by_prices = has_free_centers(problem) and not (
        whole.scale.sticky or units.need_flows or lone_strata(units)
    )
    rounding_matters = units.relaxation.unpriced or units.relaxation.bulk.max() > MOST_SAMPLED_BULK
    sampling = by_prices and problem.previous is None and not (rounding_matters and units.are_held)
    if sampling := sampling and len(units) >= LEAST_PER_CELL * units.relaxation.widest:
        best = _searched_on_samples(best, replace(whole, whole=False), plan)
    # On many rows a whole step cannot be cut, and takes longer than all that came before it.
    many = len(units) > MOST_HELD and not by_prices
    late = many and run.seconds_left() < 3 * sum(run.seconds.values())
    run.cut_short |= late
    if (late or run.out_of_time()) and best.centers.rows is None:
        return best
    if not units.are_held:
        step = replace(whole, whole=not by_prices or bool(units.relaxation.unpriced))
        near = sampling or problem.previous is not None
        least = int(best.centers.rows is not None)
        for _ in Budget(run, steps=max(plan.passes + MORE_PASSES * (not near), least), least=least):
            best = with_moved_centers(step.assigned(best), 1.0, run)
        return replace(best, found=None)
    budget = Budget(run, WHOLE_WORK * plan.work, least=1 + problem.medoids)
    best = whole(best, budget)
    searched = sampling or problem.previous is not None or lone_strata(units)
    if best.rank[0] or not (searched or problem.n <= SMALL_PROBLEM):
        best = whole.iterated(best, budget.work_left)
    return best


def _searched_on_samples(start: Trial, rough: Descent, plan: Plan) -> Trial:
    """An iterated search on a small sample, and a descent on a larger one."""
    units, run = start.units, rough.run
    count = min(max(SEARCHED, SEARCHED_PER_CELL * units.relaxation.widest), units.most_held)
    # So small a sample would misjudge weights.
    count = units.most_held if "weight" in units.points.columns else count
    best = replace(start, units=units.sampled(count, run.rng))
    with run.within(0.5):
        budget = Budget(run, SEARCH_WORK * plan.work)
        best = rough.iterated(rough(best, budget), budget.work_left)
    if len(best.units) < len(units):
        best = replace(best, units=units.sampled(units.most_held, run.rng))
        best = rough(best, Budget(run, REFINING_WORK * plan.work))
    return replace(with_moved_centers(best, 1.0, run), units=units, found=None, labels=None)
