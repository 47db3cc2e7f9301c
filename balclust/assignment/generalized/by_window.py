"""The generalized assignment problem for more rows than memory holds, or for wide ones.

The largest rows are placed first. One flow assigns the others, and leaves each cluster off by a row
or two. A window of rows, which does fit in memory, then makes up the difference.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, middle, sample_rows
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.generalized.capacity_repair import Layout, repair_capacities
from balclust.assignment.generalized.large_rows import heavy_size
from balclust.assignment.generalized.whole_rows import LENGTH, PROOF_GAP, whole_solution
from balclust.assignment.transport.exact import lists_every_point, solve_transport
from balclust.assignment.transport.repair import those_that_fit
from balclust.assignment.transport.warm_start import WarmStart
from balclust.blocks import Rows
from balclust.blocks.sized import without_large_rows
from balclust.constraints import Infeasible
from balclust.model import Bounds, Costs, Labelling, Problem, Run, Solution, measure
from balclust.model.cheapest import cheapest

# A window has this many rows for each cluster, and at least so many, as far as there is room.
PER_CLUSTER, LEAST_WINDOW = 20, 10_000
# A row is large if it has this share of the demand that a cluster has in the window.
LARGE_SHARE = 0.25
# Of a cluster that is too full, the window has this many times the excess.
SPARE = 3
# The flow keeps away from the bounds by at most this share of the slack.
MARGIN_SHARE = 0.2


def has_small_rows(problem: Problem) -> bool:
    """Whether clusters have rows enough for a window, and none that takes much of one."""
    return (
        problem.n >= PER_CLUSTER * problem.k and problem.demands.max() < problem.bounds.upper.max()
    )


def solve_by_window(
    problem: Problem, costs: Costs, start: WarmStart | None, run: Run
) -> Solution | Infeasible:
    """Up to three passes more than rows without sizes take, and often none."""
    points, bounds, demands = problem.points, problem.bounds, problem.demands
    count = min(max(PER_CLUSTER * problem.k, LEAST_WINDOW), points.most_rows() // 2 + 1)
    large = _large_size(problem, count)
    placed = np.flatnonzero(demands > large)
    block = points.take(placed) if len(placed) else None
    prices = np.zeros(problem.k) if start is None else start.prices
    homes = placed if block is None else _homes(block, costs, prices, bounds)
    if homes is None:
        return _not_found(problem)
    left = _less(bounds, np.bincount(homes, demands[placed], problem.k))
    if not left.leave_room(0):
        return _not_found(problem)
    rest = replace(problem, points=without_large_rows(points, large), bounds=left)
    gap = problem.allowed_gap and max(problem.allowed_gap, PROOF_GAP)
    # Under a radius, only the true bounds are known to be within reach.
    narrower = _with_margin(left, rest.demands) if costs.forbids_nothing else left
    found = solve_transport(replace(rest, bounds=narrower, allowed_gap=gap), costs, start, run)
    rule, regret = found.labelling, found.regret
    if not left.hold(found.sizes):
        if (mended := _mended(rest, found, count, run)) is None:
            return _not_found(problem)
        rule, regret = mended[0], regret + mended[1]
    if block is not None:
        best = cheapest(costs, block, rule.prices, 1)[0][0]
        rule, regret = rule.naming(placed, homes), regret + _added(block, rule, best, homes)
    if rule is not found.labelling:
        # Where every row is named the pass works out no regret, so the sum above stands in.
        found = measure(problem, rule, found.regions)
        found = replace(found, regret=max(found.regret, regret))
    return found.proven(problem) if bounds.hold(found.sizes) else _not_found(problem)


def _large_size(problem: Problem, count: int) -> float:
    """Above this size, a window of `count` rows could not make up for a row that is split."""
    if lists_every_point(problem):
        # Every label is known then, so the window can take more rows where it needs them.
        large = heavy_size(problem)
    else:
        large = LARGE_SHARE * problem.bounds.total / problem.k * count / problem.n
    if np.count_nonzero(problem.demands > large) > count:
        large = float(np.partition(problem.demands, -count)[-count])
    return min(large, int(problem.bounds.upper.max()) - 1)


def _homes(block: Rows, costs: Costs, prices: Array, bounds: Bounds) -> Array | None:
    """For large rows, the largest first: the best cluster that has room, or else any packing."""
    demands, length = block.demands, min(LENGTH, costs.k)
    # A row that fills a cluster has no use for prices, which are those of the rows it drives out.
    nearest, priced = (cheapest(costs, block, each, length)[0] for each in (0 * prices, prices))
    choices = np.where(demands >= bounds.upper.max(), nearest, priced)
    allowed, homes = costs.listed(block, choices) < np.inf, choices[0].copy()
    waiting, room = np.argsort(-demands, kind="stable"), bounds.upper
    for wanted, may in zip(choices, allowed, strict=True):
        staying = those_that_fit(waiting[may[waiting]], wanted, demands, room)
        homes[staying], waiting = wanted[staying], waiting[~np.isin(waiting, staying)]
        room = room - np.bincount(wanted[staying], demands[staying], costs.k).astype(np.int64)
    if not len(waiting) or not costs.forbids_nothing:
        return None if len(waiting) else homes
    return pack(demands, Bounds(0 * bounds.lower, bounds.upper, int(demands.sum())), homes)


def _less(bounds: Bounds, loads: Array) -> Bounds:
    """The bounds that these loads leave for other rows."""
    loads = loads.astype(np.int64)
    lower, total = np.maximum(bounds.lower - loads, 0), bounds.total - int(loads.sum())
    return replace(bounds, lower=lower, upper=bounds.upper - loads, total=total)


def _with_margin(bounds: Bounds, demands: Array) -> Bounds:
    """Narrower by up to two of the largest rows, so that rounding seldom breaks the true bounds."""
    room, above = bounds.upper - bounds.lower, sum(bounds.upper.tolist()) - bounds.total
    slack = min(above, bounds.total - int(bounds.lower.sum())) // bounds.k
    margin = np.minimum(min(2 * int(demands.max()), int(MARGIN_SHARE * slack)), room // 2)
    lower = bounds.lower + margin * (bounds.lower > 0)
    return replace(bounds, lower=lower, upper=bounds.upper - margin)


def _mended(
    problem: Problem, split: Solution, count: int, run: Run
) -> tuple[Labelling, float] | None:
    """A rule whose labels keep the bounds, and the regret that it adds to the flow's."""
    rule, demands, costs = split.labelling, problem.demands, split.labelling.costs
    # The labels for given centers take no seed. Rows of the reserve come without a pass.
    reserve = problem.points.reserve_rows()
    rows = reserve[sample_rows(len(reserve), count, np.random.default_rng(0))]
    wanted = SPARE * np.maximum(split.sizes - problem.bounds.upper, 0)
    wanted *= wanted > split.sizes * (len(rows) / problem.n)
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
    window = replace(window, bounds=_less(problem.bounds, others))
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


def _not_found(problem: Problem) -> Infeasible:
    return Infeasible(
        f"whole rows were not found to fill k={problem.k} clusters. Beyond memory only some rows "
        "can be traded, so a higher --memory-limit may help."
    )
