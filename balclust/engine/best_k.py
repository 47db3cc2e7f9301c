"""`-k best`: the number of clusters of least cost under a least size, as in microaggregation.

More clusters cost less, until so few rows are to spare that some must join a far cluster to fill
it. So the search starts from the most clusters that can be made, and steps down while that pays.
"""

from dataclasses import replace

from balclust.assignment.subsets import is_tiny
from balclust.constraints import Infeasible
from balclust.engine.choose_k import by_whole_fits, failure
from balclust.engine.count_range import no_count, wanted_counts, within_rules
from balclust.engine.problems import Problems
from balclust.engine.routes import Outcome
from balclust.model import Budget, Incumbent
from balclust.model.incumbent import NONE_VIOLATED

# Each step gives up this share of the clusters, or one. The search ends after so many steps, or
# after so many in a row without a gain.
STRIDE, MOST_STEPS, PATIENCE = 0.04, 6, 2


def solve_for_best_k(problems: Problems) -> tuple[int, Outcome]:
    """The solution's lower bound holds for every k."""
    by_totals, run, n = wanted_counts(problems), problems.run, problems.task.points.n
    counts = within_rules(problems, by_totals)
    if counts.least > counts.most:
        return counts.first, no_count(problems, by_totals)
    counts, outcomes = replace(counts, first=counts.most), dict[int, Outcome]()
    k = by_whole_fits(problems, counts, outcomes)
    if not (isinstance(best := outcomes[k], Incumbent) and best.feasible):
        return k, failure(problems(k), counts, outcomes, best)

    budget = Budget(run) if is_tiny(n, n) else Budget(run, steps=MOST_STEPS, patience=PATIENCE)
    fewer = range(k - 1, 0, -1) if k * STRIDE < 1 else range(k, 0, -int(k * STRIDE))[1:]
    for count, _ in zip((each for each in fewer if each >= counts.least), budget, strict=False):
        if best.rank == (NONE_VIOLATED, 0):
            break
        found = outcomes[count] = outcomes.get(count) or problems.solve(count)
        gained = isinstance(found, Incumbent) and found.feasible and found.rank < best.rank
        budget.record(gained)
        if gained and isinstance(found, Incumbent):
            k, best = count, found
    bound = min(_bound(outcomes.get(each)) for each in range(counts.least, counts.most + 1))
    return k, replace(best, solution=replace(best.solution, lower_bound=bound, assumed_bound=0.0))


def _bound(outcome: Outcome | None) -> float:
    """No clustering with the outcome's k, and a place for every row, costs less."""
    if isinstance(outcome, Incumbent):
        return 0.0 if any(outcome.violations) else outcome.solution.lower_bound
    return float("inf") if isinstance(outcome, Infeasible) and outcome.proven else 0.0
