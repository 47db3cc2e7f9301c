"""The generalized assignment problem for more rows than memory holds, or for wide ones.

The largest rows are placed on a sample. One flow assigns the others, and leaves each cluster off
by a row or two. A window of rows, which does fit in memory, then makes up the difference.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, least, middle, pick, sample_rows
from balclust.assignment.bottleneck.coverage import coverage
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.generalized.capacity_repair import Layout, repair_capacities
from balclust.assignment.generalized.large_rows import heavy_size
from balclust.assignment.generalized.whole_rows import LENGTH, PROOF_GAP, whole_solution
from balclust.assignment.transport.derived_bounds import inner_bounds, remaining_bounds
from balclust.assignment.transport.exact import lists_every_point, solve_transport
from balclust.assignment.transport.repair import those_that_fit
from balclust.assignment.transport.warm_start import WarmStart, scales_prices
from balclust.blocks import Rows, joined
from balclust.blocks.sized import without_large_rows
from balclust.constraints import Infeasible
from balclust.model import Bounds, Costs, Labelling, Problem, Run, Solution, measure
from balclust.model.cheapest import cheapest, scan_width

# A window has this many rows for each cluster, and at least so many, as far as there is room.
PER_CLUSTER, LEAST_WINDOW = 20, 10_000
# A row is large if it has this share of the demand that a cluster has in the window.
LARGE_SHARE = 0.25
# Of a cluster that is too full, the window has this many times the excess.
SPARE = 3
# The flow keeps away from the bounds by at most this share of the slack.
MARGIN_SHARE = 0.2


def has_small_rows(problem: Problem) -> bool:
    """Whether clusters have rows enough for a window, and sizes have no heavy tail."""
    return problem.n >= PER_CLUSTER * problem.k and problem.demands.max() <= heavy_size(problem)


def solve_by_window(
    problem: Problem, costs: Costs, start: WarmStart | None, run: Run
) -> Solution | Infeasible:
    """Usually within three passes of what rows without sizes take."""
    count = min(max(PER_CLUSTER * problem.k, LEAST_WINDOW), problem.points.most_rows() // 2)
    large = _large_size(problem, count)
    placed = np.flatnonzero(problem.demands > large)
    prices = np.zeros(problem.k) if start is None else start.prices
    rule = Labelling(costs, prices, placed[:0], placed[:0])
    if len(placed) and (homes := _homes(problem, costs, placed, count, start, run)):
        rule, start = homes, WarmStart(homes.prices)
    found = None
    if len(rule.rows) == len(placed):
        rest = replace(problem, points=without_large_rows(problem.points, large))
        found = _around(problem, rest, rule, count, start, run)
    if not (found and problem.bounds.hold(found.sizes)) and problem.points.allowance is not None:
        found = _packed(problem, found.labelling if found else rule)
    if found and problem.bounds.hold(found.sizes):
        return found.proven(problem)
    return Infeasible(f"whole rows cannot fill k={problem.k} clusters.")


def _around(
    problem: Problem, rest: Problem, homes: Labelling, count: int, start: WarmStart | None, run: Run
) -> Solution:
    """Labels for the `rest`, around the rows that `homes` names. They may break the bounds."""
    costs, placed = homes.costs, homes.rows
    loads = np.bincount(homes.labels, problem.demands[placed], problem.k)
    left = remaining_bounds(problem.bounds, loads)
    if not (left.total and left.leave_room(0)):
        return measure(problem, homes)
    gap = max(problem.allowed_gap, PROOF_GAP) if scales_prices(problem) else problem.allowed_gap
    # Under a radius, only the true bounds are known to be within reach.
    narrower = _with_margin(left, rest.demands) if costs.forbids_nothing else left
    if len(placed) and not costs.forbids_nothing and coverage(rest.points, costs).cuts(left):
        return measure(problem, homes)
    found = solve_transport(replace(rest, bounds=narrower, allowed_gap=gap), costs, start, run)
    rule, regret = found.labelling, found.regret
    if not left.hold(found.sizes) and (
        mended := _mended(replace(rest, bounds=left), found, count, run)
    ):
        rule, regret = mended[0], regret + mended[1]
    if len(placed):
        block = problem.points.take(placed)
        choices = cheapest(costs, block, rule.prices, min(2, problem.k))[0]
        best = pick(choices, least(costs.listed(block, choices) - rule.prices[choices])[0])
        regret += _added(block, rule, best, homes.labels)
        rule = rule.naming(placed, homes.labels)
    if rule is found.labelling:
        return found
    # Where every row is named the pass works out no regret, so the sum above stands in.
    found = measure(problem, rule, found.regions)
    return replace(found, regret=max(found.regret, regret))


def _packed(problem: Problem, near: Labelling) -> Solution | None:
    """The last resort, on the sizes alone: rows leave these labels for wherever there is room."""
    if not near.costs.forbids_nothing:
        return None
    homes = problem.points.run(near.apply, joined, scan_width(near.costs, problem.points.d))[0]
    for wanted in (homes, None):
        if (labels := pack(problem.demands, problem.bounds, wanted)) is not None:
            return measure(problem, Labelling.explicit(near.costs, labels, near.prices))
    return None


def _large_size(problem: Problem, count: int) -> float:
    """Above this size, a window of `count` rows could not make up for a row that is split."""
    if lists_every_point(problem):
        # Every label is known then, so the window can take more rows where it needs them.
        large = heavy_size(problem)
    else:
        large = LARGE_SHARE * problem.bounds.total / problem.k * count / problem.n
    if np.count_nonzero(problem.demands > large) > count // 2:
        large = float(np.partition(problem.demands, -(count // 2))[-(count // 2)])
    return min(large, int(problem.bounds.upper.max()) - 1)


def _homes(
    problem: Problem, costs: Costs, placed: Array, count: int, start: WarmStart | None, run: Run
) -> Labelling | None:
    """Prices, and labels for the `placed` rows, from a sample that stands for the others too."""
    some = np.setdiff1d(_reserved(problem, count), placed)
    sample, rows = problem.points.standing_for(placed, some)
    found = whole_solution(problem.on(sample), costs, start and WarmStart(start.prices), run)
    if isinstance(found, Infeasible):
        return None
    return Labelling(costs, found.labelling.prices, placed, found.labels[rows.searchsorted(placed)])


def _reserved(problem: Problem, count: int) -> Array:
    """Rows from the reserve, which takes no pass. Labels for given centers depend on no seed."""
    reserve = problem.points.reserve_rows()
    return np.asarray(reserve[sample_rows(len(reserve), count, np.random.default_rng(0))])


def _with_margin(bounds: Bounds, demands: Array) -> Bounds:
    """Narrower by up to two of the largest rows, so that rounding seldom breaks the true bounds."""
    above = sum(bounds.upper.tolist()) - bounds.total
    slack = min(above, bounds.total - int(bounds.lower.sum())) // bounds.k
    return inner_bounds(bounds, min(2 * int(demands.max()), int(MARGIN_SHARE * slack)))


def _mended(
    problem: Problem, split: Solution, count: int, run: Run
) -> tuple[Labelling, float] | None:
    """A rule whose labels keep the bounds, and the regret that it adds to the flow's."""
    rule, demands, costs = split.labelling, problem.demands, split.labelling.costs
    rows = _reserved(problem, count)
    wanted = SPARE * np.maximum(split.sizes - problem.bounds.upper, 0)
    wanted *= wanted > split.sizes * (len(rows) / problem.n)
    # Overfull clusters that the window has too little of add some named rows, the small first.
    small_first = np.argsort(demands[rule.rows] > middle(demands[rows]), kind="stable")
    more = those_that_fit(small_first, rule.labels, demands[rule.rows], wanted)
    rows = np.union1d(rows, rule.rows[more[:: len(more) // count + 1]])
    if not len(rows := rows[demands[rows] > 0]):
        return None
    window = problem.on(problem.points.take(rows))
    choices = cheapest(costs, window.block, rule.prices, min(LENGTH, problem.k))[0]
    labels = choices[0].copy()
    if len(rule.rows) < problem.n:
        labels = replace(rule, rows=rows[:0], labels=rows[:0]).apply(window.block)[0]
    _, places, among = np.intersect1d(rows, rule.rows, assume_unique=True, return_indices=True)
    labels[places] = rule.labels[among]
    others = split.sizes - np.bincount(labels, demands[rows], problem.k)
    window = replace(window, bounds=remaining_bounds(problem.bounds, others))
    if not window.bounds.leave_room(0):
        return None
    layout = Layout(window.block, costs, choices)
    better = repair_capacities(demands[rows], window.bounds, labels, layout, stop=run.overdue)
    if not window.holds(better) and costs.forbids_nothing:
        found = whole_solution(window, costs, WarmStart(rule.prices, labels[None]), run)
        better = better if isinstance(found, Infeasible) else found.labels
    if not window.holds(better):
        return None
    moved = np.flatnonzero(better != labels)
    added = _added(window.block.subset(moved), rule, labels[moved], better[moved])
    return rule.naming(rows[moved], better[moved]), added


def _added(block: Rows, rule: Labelling, before: Array, after: Array) -> float:
    """By how much these rows' cost less price grows if their labels change so."""
    both = np.stack([before, after])
    old, new = rule.costs.listed(block, both) - rule.prices[both]
    return float((new - old) @ block.demands)
