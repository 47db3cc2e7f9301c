"""The generalized assignment problem, by rounding the transportation problem's solution.

It is NP-hard. The flow splits fewer than k rows; we pin those and let smaller rows make up the
difference, then repair and improve by shifts and swaps. An integer program takes over on small
inputs, and on what stays broken.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, pick
from balclust.assignment.generalized.exchanges import exchange_descent
from balclust.assignment.program import AssignmentProgram
from balclust.assignment.transport.active_set import solve_listed
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.moves import Moves
from balclust.constraints import Capacity
from balclust.geometry.overflow import WithOverflow
from balclust.model import Bounds, Problem, Run
from balclust.solvers.program import Answer

PINNING_ROUNDS = 6
# Sizes of the integer program in row-cluster choices: for polish, and at most, when stuck.
FEW_CHOICES, MOST_CHOICES = 1200, 20_000
# Labels that keep the bounds are polished up to this many rows.
FEW_ROWS = 1200
# The solver's work in each case.
POLISH_WORK, STUCK_WORK = 0.3, 1.5
# A fit tries many sets of centers, so each gets only this share of the polish.
FIT_SHARE = 0.25


def round_split_rows(
    problem: Problem, listed: ArcLists, prices: Array, labels: Array, run: Run
) -> Array:
    """From the flow's prices and labels to labels that are within bounds if heuristics can."""
    pinned, bounds = replace(listed, costs=listed.costs.copy()), problem.bounds
    # A margin of a typical row or two lets the next rounding fall inside the bounds.
    narrower = _with_margin(bounds, 2 * int(np.median(listed.demands)))
    for _ in range(PINNING_ROUNDS):
        if problem.holds(labels) or run.out_of_time():
            break
        moves = Moves.at(pinned, prices, labels, math.inf)
        split = np.unique(moves.points[moves.reduced <= 1e-8 * np.abs(prices).max()])
        own, slots = pinned.own_costs(labels), pinned.slots(labels, pinned.costs)
        pinned.costs[:, split] = np.inf
        pinned.costs[slots[split], split] = own[split]
        found = solve_listed(pinned, narrower, prices, labels)
        if not found.feasible:
            break
        prices, labels = found.prices, found.labels
    return exchange_descent(problem, listed, prices, labels, run)


def _with_margin(bounds: Bounds, margin: int) -> Bounds:
    """The whole margin if that is a small part of the slack, else none. A least size of 1 stays."""
    slack = min(bounds.upper.sum() - bounds.total, bounds.total - bounds.lower.sum()) // bounds.k
    slack = int(min(slack, (bounds.upper - bounds.lower).min()))
    margin *= 8 * margin <= slack
    return Bounds(bounds.lower + margin * (bounds.lower > 1), bounds.upper - margin, bounds.total)


def _solve_exactly(
    problem: Problem, listed: ArcLists, prices: Array, labels: Array, choices: int, seconds: float
) -> Answer:
    """An integer program over the `choices` moves of least regret; all other rows stay.

    It is `proven` only that there are no labels at all on these lists.
    """
    given = problem.fixed == problem.k - isinstance(problem.geometry, WithOverflow)
    bounds, share = problem.bounds, 1 if given else FIT_SHARE
    moves, sizes = Moves.at(listed, prices, labels, math.inf), listed.sizes(labels)
    demands, labels = listed.demands[moves.points], moves.current
    regrets, useful = moves.reduced * demands, np.arange(len(demands))
    known = labels if bounds.hold(sizes) else None
    if known is not None:
        # No better labelling can hold a move whose regret exceeds the whole duality gap.
        adjusted = listed.adjusted(prices)
        own_costs = pick(adjusted, listed.slots(labels, adjusted))
        lags = (own_costs - adjusted.min(axis=0)) * listed.demands
        gap = float(lags.sum()) + bounds.slack_value(prices, sizes)
        useful = np.flatnonzero(regrets + lags[moves.points] <= gap * (1 + 1e-9))
    chosen = useful[np.argsort(regrets[useful], kind="stable")[:choices]]
    complete, moves, n = len(chosen) == len(useful), moves.subset(chosen), len(labels)
    if not len(chosen):
        return Answer(known, complete and known is None)
    extra = regrets[chosen] + demands[chosen] * (prices[moves.heads] - prices[moves.tails])
    arcs = np.append(moves.points, np.arange(n)), np.append(moves.heads, labels)
    capacity, every = Capacity(bounds, listed.demands), np.ones(bounds.k, bool)
    program = AssignmentProgram([capacity], arcs, np.zeros(n, bool), every, "CP_SAT")
    work = STUCK_WORK if known is None else POLISH_WORK * share
    costs = np.pad(extra / (np.abs(extra).mean() or 1), (0, n))
    answer = program.solve(costs, known, work, seconds)
    if (found := answer.values) is None:
        return Answer(known, complete and answer.proven and known is None)
    dearer = known is not None and extra @ (found[moves.points] == moves.heads) > 0
    return Answer(known if dearer or not bounds.hold(listed.sizes(found)) else found)


def finish(problem: Problem, listed: ArcLists, prices: Array, labels: Array, run: Run) -> Answer:
    """Polish a small problem, or search ever more widely while bounds are broken."""
    if problem.holds(labels):
        if len(labels) > FEW_ROWS or run.out_of_time():
            return Answer(labels)
        return _solve_exactly(problem, listed, prices, labels, FEW_CHOICES, run.seconds_left())
    choices = FEW_CHOICES
    while True:
        seconds = run.seconds_for_an_answer()
        found = _solve_exactly(problem, listed, prices, labels, choices, seconds)
        exhausted = choices >= min(MOST_CHOICES, listed.costs.size)
        if found.values is not None or found.proven or exhausted or run.overdue():
            return found
        choices *= 4
