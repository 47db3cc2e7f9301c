"""The transportation problem with many clusters, by column generation.

Each point lists a few candidate clusters. We solve the problem on those arcs, look for arcs of
negative reduced cost at its prices, add them, and repeat. The search for arcs leaves each point a
lower bound on all that it did not list, so only points whose bound has lapsed are searched again.
"""

import math
from dataclasses import replace
from itertools import count

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, least
from balclust.assignment.transport.active_set import ListedLabels, solve_listed
from balclust.assignment.transport.boxstep import box_steps
from balclust.assignment.transport.candidates import (
    CARRIED,
    LIST_LENGTH,
    ArcLists,
    Scan,
    list_candidates,
)
from balclust.assignment.transport.cycles import cancel_cycles
from balclust.assignment.transport.estimate import estimate
from balclust.assignment.transport.pricing_out import lapsed_bounds, price_out
from balclust.assignment.transport.repair import repaired
from balclust.assignment.transport.sinkhorn import Scaling, scale_prices
from balclust.assignment.transport.warm_start import (
    MOST_FLOWED,
    WarmStart,
    cancels_cycles,
    is_balanced,
    scales_prices,
)
from balclust.model import Costs, Labelling, Problem, Run, Solution, measure

# Below this many costs, sampling and estimating take longer than they save.
FEW_CELLS = 10_000
# A duality gap below this share of the cost is rounding.
OPTIMAL = 1e-11
# If this many rounds of box steps have not been enough, cycles are cancelled instead.
MOST_BOXED = 24
# A flow's reach doubles in each of this many rounds, in case it was what stranded demand.
MOST_DOUBLINGS = 8
# If rows have sizes and the start keeps the bounds, the flow serves only as a lower bound. Its
# rounds then end once they have priced this many costs.
MOST_PRICED = 1e8
# Among thousands of clusters, the first rounds cancel cycles for only so many steps.
EARLY_STEPS = 100, 150, 200, 300
# The matrix scaling before the first flow.
COOLING = Scaling(0.2, 2, 20, 2e-3), Scaling(0.05, 0.2, 10, 1e-3)


def generate_columns(
    problem: Problem, costs: Costs, start: WarmStart, run: Run | None
) -> tuple[ListedLabels, Solution]:
    """Optimal labels, or labels within the problem's allowed gap.

    With a `run`, they are the best so far when time runs out. If rows have sizes those may break
    the bounds, as any rounded flow may.
    """
    listed, last = _first_lists(problem, costs, start)
    fallback, scanned = last.labels if last.feasible else None, start.prices
    start_cost = math.inf if fallback is None else listed.own_costs(fallback) @ listed.demands
    sized = problem.points.has_sizes
    # A row of size 0 pays no price, and takes its nearest center.
    idle = listed.demands == 0
    unpriced = listed.labels(least(listed.costs)[0])[idle]
    for round_ in count():
        listed, found = _solve(problem, costs, listed, last, round_, fallback is not None, run)
        assert listed.beyond is not None
        rises, scanned = found.prices - scanned, found.prices
        # Each point's least cost less price on its list. An arc has to beat that to be of use.
        solved = listed.adjusted(found.prices).min(axis=0)
        stale, listed = listed, replace(listed, beyond=listed.beyond - rises.max())
        if _suffices(problem, listed, found, solved, round_):
            break
        may_stop = found.feasible or fallback is not None or sized
        spent = sized and fallback is not None and (round_ + 2) * costs.k * problem.n > MOST_PRICED
        if run and may_stop and (spent or run.out_of_time()):
            # A greedy repair can cost far more than the labels that it started from.
            if found.feasible and listed.own_costs(found.labels) @ listed.demands <= start_cost:
                break
            labels = found.labels if fallback is None else fallback
            rule = Labelling.explicit(costs, labels, last.prices)
            return ListedLabels(labels, last.prices, True), measure(problem, rule)
        # Where a flow left demand stranded, its prices only show which arcs are missing.
        last = found if found.feasible or found.box is not None else last
        beyond = lapsed_bounds(problem, costs, stale, found.prices, rises, solved)
        listed, rows = replace(listed, beyond=beyond), np.flatnonzero(beyond < solved)
        listed = price_out(problem, costs, listed, rows, found.prices, last, CARRIED + round_ // 2)
        if _suffices(problem, listed, found, solved, round_):
            break
    regret = float(_regrets(listed, found) @ listed.demands)
    found.labels[idle] = unpriced
    rule = Labelling(costs, found.prices, listed.rows, found.labels, listed.nearest)
    return found, replace(measure(problem, rule, found.regions), regret=regret)


def _first_lists(problem: Problem, costs: Costs, start: WarmStart) -> tuple[ArcLists, ListedLabels]:
    """Lists at the start's prices, and the labels and prices to go on from. Labels may be empty."""
    scaling, prices = scales_prices(problem), start.prices
    kept = None if start.kept is None else start.kept[: 1 if scaling else None]
    listed = list_candidates(problem.points, costs, Scan(prices, LIST_LENGTH, kept=kept))
    for stage in COOLING if scaling else ():
        prices = scale_prices(listed, problem.bounds, prices, stage, problem.points.pool).prices
    if kept is None:
        return listed, ListedLabels(np.empty(0, np.intp), prices, False)
    return listed, ListedLabels(kept[0], prices, listed.admits(kept[0], problem.bounds))


def _solve(
    problem: Problem,
    costs: Costs,
    listed: ArcLists,
    last: ListedLabels,
    round_: int,
    has_fallback: bool,
    run: Run | None,
) -> tuple[ArcLists, ListedLabels]:
    """The best labels on the lists, which may gain the arcs of some labels within the bounds.

    Box steps serve in many dimensions. In few, many clusters cancel cycles, and the rest is flows.
    Time may cut box steps short only if a repair or the caller's fallback can then give labels.
    """
    bounds, prices, labels = problem.bounds, last.prices, last.labels if len(last.labels) else None
    sized, many = problem.points.has_sizes, problem.k > FEW_CLUSTERS
    repairable = not sized and costs.radius == math.inf
    if scales_prices(problem) and round_ < MOST_BOXED:
        found = box_steps(listed, bounds, last, run if repairable or has_fallback else None)
        if found.feasible or not (repairable and run and run.out_of_time()):
            return listed, found
        prices, labels = found.prices, None
    holds = labels is not None and listed.admits(labels, bounds)
    balanced = holds or (repairable and is_balanced(listed, bounds, labels))
    flows = listed.costs.size >= FEW_CELLS and not cancels_cycles(problem, balanced)
    if flows and not (holds and round_) and not (run and run.out_of_time()):
        near = estimate(listed, bounds, prices, labels, 5 * problem.k / problem.n)
        if not near.stranded:
            prices, labels = near.prices, near.labels
            holds = listed.admits(labels, bounds)
    if repairable and not holds and (many or round_ > 1):
        (listed, labels), holds = repaired(problem, costs, listed, prices, labels), True
    if labels is None or not holds or not many or sized:
        reach_factor = 2.0 ** min(round_, MOST_DOUBLINGS)
        return listed, solve_listed(listed, bounds, prices, labels, reach_factor)
    listed = listed.best(labels, prices, len(listed.costs))
    tolerance = max(problem.allowed_gap / 2, OPTIMAL) * float(listed.costs[0].mean())
    listed, prices = cancel_cycles(
        listed, bounds, prices, tolerance, _most_steps(problem, round_), run
    )
    return listed, ListedLabels(listed.labels(np.zeros(problem.n, np.intp)), prices, True)


def _most_steps(problem: Problem, round_: int) -> float:
    """While the lists still lack many arcs, it does not pay to cancel the last cycles on them."""
    early = round_ < len(EARLY_STEPS) and problem.allowed_gap and problem.k > MOST_FLOWED
    return EARLY_STEPS[round_] if early and not scales_prices(problem) else math.inf


def _regrets(listed: ArcLists, found: ListedLabels) -> Array:
    """For each point, a proven bound on the reduced cost of its label."""
    assert listed.beyond is not None
    best = np.minimum(listed.adjusted(found.prices).min(axis=0), listed.beyond)
    # No cost is negative, which bounds the arcs that nothing else does.
    best = np.maximum(best, -found.prices.max())
    regrets: Array = listed.own_costs(found.labels) - found.prices[found.labels] - best
    return np.where(listed.demands > 0, regrets, 0)


def _suffices(
    problem: Problem, listed: ArcLists, found: ListedLabels, solved: Array, round_: int
) -> bool:
    """Whether the gap is small enough, or no arc beats the best `solved` ones, up to rounding."""
    if not found.feasible:
        return False
    own, demands = listed.own_costs(found.labels), listed.demands
    total, regret = float(own @ demands), float(_regrets(listed, found) @ demands)
    known = float((own - found.prices[found.labels] - solved) @ demands)
    # The labels of split points can break the bounds, which would count as a negative gap.
    gap = regret + max(problem.bounds.slack_value(found.prices, listed.sizes(found.labels)), 0)
    rounding = OPTIMAL * total + 1e-14 * float(np.ptp(found.prices))
    settled = regret - known <= rounding and _most_steps(problem, round_) == math.inf
    return settled or gap < problem.allowed_gap * total
