"""The transportation problem with many clusters, by column generation.

Each point lists a few candidate clusters. We solve the problem on those arcs, look for arcs of
negative reduced cost at its prices, add them, and repeat. The search for arcs leaves each point a
lower bound on all that it did not list, so only points whose bound has lapsed are searched again.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, least
from balclust.assignment.transport.active_set import ListedLabels, solve_listed
from balclust.assignment.transport.boxstep import BOX_STEPS, box_steps
from balclust.assignment.transport.candidates import (
    CARRIED,
    LIST_LENGTH,
    Candidates,
    Scan,
    list_candidates,
)
from balclust.assignment.transport.cycles import cancel_cycles
from balclust.assignment.transport.estimate import estimate
from balclust.assignment.transport.pricing import (
    WarmStart,
    cancels_cycles,
    scales_prices,
)
from balclust.assignment.transport.repair import repaired
from balclust.assignment.transport.sinkhorn import scale_prices
from balclust.blocks import InMemory, Rows, joined
from balclust.model import Bounds, Centers, Costs, Labelling, Problem, Run, Solution, measure

# Below this many costs, sampling and estimating take longer than they save.
FEW_CELLS = 10_000
# A duality gap below this share of the cost is rounding.
OPTIMAL = 1e-11
# If this many rounds of box steps have not been enough, cycles are cancelled instead.
MOST_BOXED = 24
# A flow's reach doubles in each of this many rounds, in case it was what stranded demand.
MOST_DOUBLINGS = 8
# One in this many clusters counts as a riser, whose price may have gone up far beyond the others'.
RISERS = 16
# Temperatures and steps of the matrix scaling before the first flow.
COOLING, SCALING_STEPS = (0.25, 0.08), 6


def generate_columns(
    problem: Problem, costs: Costs, start: WarmStart, run: Run | None
) -> tuple[ListedLabels, Solution]:
    """Optimal labels, or labels within the problem's allowed gap.

    With a `run`, they are the best so far when time runs out. That needs demands of 1.
    """
    scaling, scanned = scales_prices(problem), start.prices
    kept = None if start.kept is None else start.kept[: 1 if scaling else None]
    listed = list_candidates(problem.points, costs, Scan(start.prices, LIST_LENGTH, kept=kept))
    idle = listed.demands == 0
    unpriced = listed.labels(least(listed.costs)[0])[idle]
    last = ListedLabels(np.empty(0, np.intp) if kept is None else kept[0], start.prices, False)
    allowed = (
        None if kept is None or not _keeps_bounds(listed, problem.bounds, kept[0]) else kept[0]
    )
    for softness in COOLING if scaling else ():
        prices = scale_prices(listed, problem.bounds, last.prices, softness, SCALING_STEPS)
        last = replace(last, prices=prices)
    if scaling and kept is None and costs.radius == math.inf and not problem.points.has_sizes:
        listed, _ = repaired(problem, costs, listed, last.prices)
    for round_ in count():
        listed, found = _solve(problem, costs, listed, last, round_, allowed is not None, run)
        assert listed.beyond is not None
        rises, scanned = found.prices - scanned, found.prices
        solved = listed.adjusted(found.prices).min(axis=0)
        stale, listed = listed, replace(listed, beyond=listed.beyond - rises.max())
        if found.feasible and (
            _suffices(problem, listed, found, solved) or (run and run.out_of_time())
        ):
            break
        if run and run.out_of_time() and allowed is not None:
            rule = Labelling.explicit(costs, allowed, last.prices)
            return ListedLabels(allowed, last.prices, True), measure(problem, rule)
        # Where a flow left demand stranded, its prices only show which arcs are missing.
        last = found if found.feasible or found.box is not None else last
        beyond = _lapsed_bounds(problem, costs, stale, found.prices, rises, solved)
        listed = _price_out(
            problem, costs, replace(listed, beyond=beyond), found.prices, solved, last, round_
        )
        if found.feasible and _suffices(problem, listed, found, solved):
            break
    if found.dealer is None and not (problem.allowed_gap or (run and run.out_of_time())):
        # Cancelled cycles have left the flow only the ties to settle.
        flowed = box_steps(listed, problem.bounds, found, BOX_STEPS, None)
        if flowed.feasible and listed.beyond is not None:
            listed = replace(listed, beyond=listed.beyond - (flowed.prices - found.prices).max())
            found = flowed
    regret = float(_regrets(listed, found) @ listed.demands)
    found.labels[idle] = unpriced
    rule = Labelling(costs, found.prices, listed.rows, found.labels, listed.nearest)
    return found, replace(measure(problem, rule, found.regions), regret=regret)


def _solve(
    problem: Problem,
    costs: Costs,
    listed: Candidates,
    last: ListedLabels,
    round_: int,
    hurried: bool,
    run: Run | None,
) -> tuple[Candidates, ListedLabels]:
    """The best labels on the lists, which may gain the arcs of some labels within the bounds.

    If `hurried`, the caller has labels to fall back on when time runs out.
    """
    bounds, prices, labels = problem.bounds, last.prices, last.labels if len(last.labels) else None
    unit_demands = not problem.points.has_sizes
    mendable = unit_demands and costs.radius == math.inf
    if scales_prices(problem) and round_ < MOST_BOXED:
        found = box_steps(listed, bounds, last, BOX_STEPS, run if mendable or hurried else None)
        if found.feasible or not (mendable and run and run.out_of_time()):
            return listed, found
        prices, labels = found.prices, None
    holds = labels is not None and _keeps_bounds(listed, bounds, labels)
    flows = listed.costs.size >= FEW_CELLS and not cancels_cycles(
        problem, labels if holds else None
    )
    if flows and not (holds and round_) and not (run and run.out_of_time()):
        near = estimate(listed, bounds, prices, labels, 5 * problem.k / problem.n)
        if not near.stranded:
            prices, labels = near.prices, near.labels
            holds = _keeps_bounds(listed, bounds, labels)
    many = problem.k > FEW_CLUSTERS
    if mendable and not holds and (many or round_ > 1):
        (listed, labels), holds = repaired(problem, costs, listed, prices, labels), True
    if labels is None or not (holds and many and unit_demands):
        reach_factor = 2.0 ** min(round_, MOST_DOUBLINGS)
        return listed, solve_listed(listed, bounds, prices, labels, reach_factor)
    listed = listed.best(labels, prices, len(listed.costs))
    tolerance = max(problem.allowed_gap / 4, OPTIMAL) * float(listed.costs[0].mean())
    listed, prices = cancel_cycles(listed, bounds, prices, tolerance, math.inf, run)
    return listed, ListedLabels(listed.labels(np.zeros(problem.n, np.intp)), prices, True)


def _lapsed_bounds(
    problem: Problem, costs: Costs, listed: Candidates, prices: Array, rises: Array, solved: Array
) -> Array:
    """The lists' `beyond`, at prices that have since changed by `rises`.

    It falls by the largest rise. If that is a few clusters' doing, a pass looks at those alone.
    """
    assert listed.beyond is not None
    risers = np.argsort(-rises, kind="stable")[: problem.k // RISERS + 2]
    beyond, others = listed.beyond - rises.max(), listed.beyond - rises[risers[-1]]
    spared = np.count_nonzero(beyond < solved) - np.count_nonzero(others < solved)
    if spared < problem.n / 8 or not scales_prices(problem):
        return np.asarray(beyond)
    rising = replace(costs, centers=Centers(costs.centers.at[risers]))
    task = partial(_least_unlisted, rising, prices[risers], risers, listed)
    (among,) = problem.points.run(task, joined, len(risers), rough=True)
    return np.asarray(np.maximum(np.minimum(others, among), beyond))


def _least_unlisted(
    costs: Costs, prices: Array, numbers: Array, listed: Candidates, block: Rows
) -> tuple[Array, ...]:
    """A lower bound on each point's cost less price in those of these clusters that it lacks."""
    assert listed.clusters is not None
    error = costs.float32_error(block, prices) if block.points.dtype == np.float32 else None
    if error is None:
        block = replace(block, points=block.points.astype(float, copy=False))
    table, span = costs(block), slice(block.start, block.start + len(block))
    table -= prices.astype(table.dtype)[:, None]
    places = np.full(len(listed.unlisted), -1)
    places[numbers] = np.arange(len(numbers))
    places = places.take(listed.clusters[:, span])
    slots, columns = np.nonzero((places >= 0) & (listed.costs[:, span] < np.inf))
    table[places[slots, columns], columns] = np.inf
    return (table.min(axis=0) - (0.0 if error is None else error),)


def _price_out(
    problem: Problem,
    costs: Costs,
    listed: Candidates,
    prices: Array,
    solved: Array,
    last: ListedLabels,
    round_: int,
) -> Candidates:
    """The lists with the best arcs at these prices, for the points that may lack them.

    Those keep their `last` label and their best arcs at the last prices, one more in each round.
    """
    assert listed.beyond is not None and listed.clusters is not None
    rows, points = np.flatnonzero(listed.beyond < solved), problem.points
    if not len(rows):
        return listed
    if len(rows) > min(0.8 * problem.n, points.most_rows()) or costs.centers.rows is not None:
        rows = listed.rows
    else:
        points = InMemory(points.take(rows), points.pool)
    fresh, old = list_candidates(points, costs, Scan(prices, LIST_LENGTH)), listed.subset(rows)
    assert fresh.clusters is not None
    if len(last.labels):
        old = old.best(last.labels[rows], last.prices, CARRIED + round_ // 2)
    merged = old.joined(fresh.clusters, fresh.costs)
    merged = merged.best(merged.labels(np.zeros(len(rows), np.intp)), prices, len(merged.costs))
    length = int(np.flatnonzero((merged.costs < np.inf).any(axis=1)).max(initial=0)) + 1
    more = (0, max(length - len(listed.costs), 0)), (0, 0)
    clusters, beyond = np.pad(listed.clusters, more), listed.beyond.copy()
    values = np.pad(listed.costs, more, constant_values=np.inf)
    assert merged.clusters is not None
    values[:, rows], beyond[rows] = np.inf, fresh.beyond
    clusters[:length, rows], values[:length, rows] = merged.clusters[:length], merged.costs[:length]
    return replace(listed, clusters=clusters, costs=values, beyond=beyond)


def _keeps_bounds(listed: Candidates, bounds: Bounds, labels: Array) -> bool:
    allowed = np.array_equal(listed.labels(listed.slots(labels, listed.costs)), labels)
    return allowed and bounds.hold(listed.sizes(labels))


def _regrets(listed: Candidates, found: ListedLabels) -> Array:
    """For each point, a proven bound on the reduced cost of its label."""
    assert listed.beyond is not None
    best = np.minimum(listed.adjusted(found.prices).min(axis=0), listed.beyond)
    regrets: Array = listed.own_costs(found.labels) - found.prices[found.labels] - best
    return np.where(listed.demands > 0, regrets, 0)


def _suffices(problem: Problem, listed: Candidates, found: ListedLabels, solved: Array) -> bool:
    """Whether the gap is small enough, or no arc beats the best `solved` ones, up to rounding."""
    own, demands = listed.own_costs(found.labels), listed.demands
    total, regret = float(own @ demands), float(_regrets(listed, found) @ demands)
    known = float((own - found.prices[found.labels] - solved) @ demands)
    gap = regret + problem.bounds.slack_value(found.prices, listed.sizes(found.labels))
    rounding = OPTIMAL * total + 1e-14 * float(np.ptp(found.prices))
    return regret - known <= rounding or gap < problem.allowed_gap * total
