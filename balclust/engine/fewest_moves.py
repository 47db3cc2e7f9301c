"""`--max-moves least`: as few moves as the other rules need, and then the least cost."""

from dataclasses import replace

from balclust.engine.routes import Outcome, solve
from balclust.model import Budget, Incumbent, Problem, Run
from balclust.model.solution import all_labels
from balclust.search.params import SMALL_PROBLEM

# Further limits that are tried at most, on a small problem and on any other.
SMALL_TRIES, TRIES = 7, 3
# Each try gets this share of the usual work.
TRY_WORK = 0.35


def solve_with_fewest_moves(problem: Problem, run: Run) -> Outcome:
    """The search for labels avoids moves by itself. The general method, districting and the swaps
    for anticlusters know only a limit, so for them the least that works is found by bisection.
    """
    limit, small = problem.move_limit, problem.n <= SMALL_PROBLEM
    assert limit is not None

    def moves(found: Incumbent) -> int:
        return limit.moved(all_labels(problem, found.solution))

    bisecting = small or problem.connected or problem.objective.anti
    fewest = low = problem.fewest_moves()
    with run.within(1 / 3, work=TRY_WORK):
        best = solve(problem.with_most_moves(low), run) if bisecting else None
    if not (isinstance(best, Incumbent) and not any(best.violations)):
        best, low = solve(problem, run), low + bisecting
    if not (isinstance(best, Incumbent) and best.feasible):
        return best
    for _ in Budget(run, steps=(SMALL_TRIES if small else TRIES) * bisecting):
        if low >= moves(best):
            break
        with run.within(1 / 2, optional=True, work=TRY_WORK):
            most = (low + moves(best) - 1) // 2
            found = solve(problem.with_most_moves(most), run)
        if isinstance(found, Incumbent) and found.violations <= best.violations:
            best = found
        else:
            low = most + 1
    if bisecting and moves(best) > fewest:
        # Its bound may date from before a repair, and hold only for fewer moves.
        best = replace(
            best, solution=replace(best.solution, assignment_bound=best.solution.nearest)
        )
    return best


def warn_of_spare_moves(problem: Problem, found: Incumbent, run: Run) -> None:
    """Unless the moves that are written meet the lower bound of the problem as it was posed."""
    assert problem.move_limit is not None
    moves = problem.move_limit.moved(all_labels(found.problem, found.solution))
    if moves > (fewest := problem.fewest_moves()):
        run.warn(f"{moves:,} rows move. Fewer might do, but no fewer than {fewest:,}.")
