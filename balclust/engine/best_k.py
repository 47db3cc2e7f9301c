"""`-k best`: the number of clusters of least cost under a least size, as in microaggregation.

More clusters cost less, until so few rows are to spare that some must join a far cluster to fill
it. So the search starts from the most clusters that can be made, and steps down in strides that
double while that pays. It then closes in on the best.
"""

from dataclasses import replace

from balclust.algorithms.counts import Counts
from balclust.assignment.subsets import is_tiny
from balclust.constraints import Infeasible
from balclust.engine.choose_k import by_whole_fits, failure
from balclust.engine.count_range import no_count, wanted_counts, within_rules
from balclust.engine.problems import Problems
from balclust.engine.routes import Outcome
from balclust.model import Budget, Incumbent
from balclust.model.incumbent import NONE_VIOLATED
from balclust.search.params import SMALL_PROBLEM

# The first step gives up this share of the clusters, or one. The search ends after so many fits, or
# after so many in a row without a gain.
STRIDE, MOST_FITS, PATIENCE = 0.04, 16, 4
# Shares of the time that is left: for the first fit, and for the quick ones. Each of those gets
# this share of the usual work.
FIRST_TIME, TRIAL_TIME, TRIAL_WORK = 0.5, 0.6, 0.025


def solve_for_best_k(problems: Problems) -> tuple[int, Outcome]:
    """The solution's lower bound holds for every k."""
    by_totals, run, n = wanted_counts(problems), problems.run, problems.task.points.n
    counts = within_rules(problems, by_totals)
    if counts.least > counts.most:
        return by_totals.first, no_count(problems, by_totals)
    counts, outcomes = replace(counts, first=counts.most), dict[int, Outcome]()
    with run.within(FIRST_TIME):
        k = by_whole_fits(problems, counts, outcomes)
    if not (isinstance(best := outcomes[k], Incumbent) and best.feasible):
        return k, failure(problems(k), counts, outcomes, best)

    if n <= SMALL_PROBLEM:
        k, best = _cheapest_count(problems, counts, outcomes, k, best)
    elif not run.out_of_time():
        # Quick fits compare the counts with each other, and only their winner gets a whole fit.
        with run.within(TRIAL_TIME, optional=True, work=TRIAL_WORK):
            quick = problems.solve(k)
            first = quick if isinstance(quick, Incumbent) and quick.feasible else best
            count, quick = _cheapest_count(problems, counts, {k: first}, k, first)
        with run.within(1, optional=True):
            whole = None if count == k or run.out_of_time() else problems.solve(count)
        for found in (quick, whole):
            if isinstance(found, Incumbent) and found.feasible and found.rank < best.rank:
                k, best = count, found
    bound = min(_bound(outcomes.get(each)) for each in range(counts.least, counts.most + 1))
    return k, replace(best, solution=replace(best.solution, lower_bound=bound, assumed_bound=0.0))


def _cheapest_count(
    problems: Problems, counts: Counts, outcomes: dict[int, Outcome], k: int, best: Incumbent
) -> tuple[int, Incumbent]:
    """From the most clusters that work, to the best. Adds to the `outcomes`.

    `nearest_count` cannot do this: it ends at the first k that works, and cost has no such end.
    """
    run, n = problems.run, problems.task.points.n
    tiny, stride = is_tiny(n, n), max(int(STRIDE * k), 1)
    budget = Budget(run) if tiny else Budget(run, steps=MOST_FITS, patience=PATIENCE)
    for _ in budget:
        nearby = range(k - 1, 0, -1) if tiny else _around(k, stride)
        untried = (at for at in nearby if counts.least <= at <= counts.most and at not in outcomes)
        if best.rank == (NONE_VIOLATED, 0) or (count := next(untried, None)) is None:
            break
        found, stride = problems.solve(count), abs(count - k)
        outcomes[count] = found
        if isinstance(found, Incumbent) and found.feasible and found.rank < best.rank:
            stride *= 2 if count < min(at for at in outcomes if at != count) else 1
            k, best = count, found
        budget.record(best is found)
    if budget.taken == MOST_FITS and budget.idle < PATIENCE:
        best = replace(best, solution=replace(best.solution, stop_reason="step_limit"))
    return k, best


def _around(k: int, stride: int) -> list[int]:
    """The counts to try next: a stride below and above, then half as far, and so on."""
    strides = [stride >> halvings for halvings in range(stride.bit_length())]
    return [k + sign * each for each in (*strides, 2) for sign in (-1, 1)]


def _bound(outcome: Outcome | None) -> float:
    """No clustering with the outcome's k, and a place for every row, costs less."""
    if isinstance(outcome, Incumbent):
        return 0.0 if any(outcome.violations) else outcome.solution.lower_bound
    return float("inf") if isinstance(outcome, Infeasible) and outcome.proven else 0.0
