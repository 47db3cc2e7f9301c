"""The general method. It takes any problem in memory, from any start, and knows no constraint by
name: first it drives the violations out, and then the cost down.
"""

import numpy as np

from balclust.assignment.generalized.whole_rows import improve_labels
from balclust.model import Budget, Costs, Incumbent, Run
from balclust.model.budget import work_of
from balclust.model.incumbent import NONE_VIOLATED, Violations
from balclust.model.solution import measure_labels
from balclust.search.driver import improve
from balclust.search.params import PLANS, SMALL_PROBLEM
from balclust.search.relocation import relocated
from balclust.search.window_program import resolved_window

# Violations get this much work at any effort, as there is no answer until they are gone.
LEAST_REPAIR = 2.0
# On a small problem, more work than this finds nothing more.
MOST_SMALL_WORK = 6.0
# Turns of all neighbourhoods without a gain that end a search: in one window, and in many.
SMALL_PATIENCE, PATIENCE = 2, 12
# A turn has to save this share of the cost.
LEAST_GAIN = 1e-5
ANY_LEFT_OUT = Violations(0, 2**62, True)


def solve_generally(first: Incumbent, run: Run) -> Incumbent:
    best, small = first.in_memory(), first.problem.n <= SMALL_PROBLEM
    turn = [exchanged, relocated, resolved_window]
    patience = len(turn) * (SMALL_PATIENCE if small else PATIENCE)
    work = PLANS[run.method.effort].work * run.share
    if small:
        work = min(work, MOST_SMALL_WORK) * best.problem.n / (2 * SMALL_PROBLEM)
    # One turn mends most small problems. On a large one it would only overrun a time limit.
    least = len(turn) * (small or not run.overdue())
    repair = Budget(run, max(work, LEAST_REPAIR * run.share), patience=patience, least=least)
    enough = ANY_LEFT_OUT if best.problem.may_leave else NONE_VIOLATED
    best = improve(best, turn, repair, enough=enough)
    if not best.feasible:
        return best
    least = len(turn) * (small and not run.out_of_time())
    return improve(best, turn, Budget(run, work, patience=patience, least=least), LEAST_GAIN)


def exchanged(best: Incumbent, run: Run) -> Incumbent | None:
    """A neighbourhood: shifts and swaps between the present centers."""
    problem, last = best.problem, best.solution
    if last.left or last.radii.max() > problem.max_radius:
        return None
    if not (problem.rules or problem.points.has_sizes):
        return None
    run.work += work_of(100, 100 * problem.n * min(problem.k, 6))
    costs, prices = Costs.of(problem, last.centers), np.zeros(problem.k)
    labels = improve_labels(problem, costs, prices, last.labels, run)
    if np.array_equal(labels, last.labels):
        return None
    return Incumbent(problem, measure_labels(problem, last.centers, labels), best.chosen)
