"""The transportation problem on very many rows in few dimensions, solved along the borders.

At nearly right prices, a row deep inside a cluster will stay there. So only the rows nearest to a
border are solved for, and a pass then shows which of the others the new prices would move.
Unlike the active set of `exact`, this holds every row's label, and needs no k x k table of widths.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, ranks_in_runs, smallest_per_group
from balclust.assignment.transport.columns import OPTIMAL
from balclust.assignment.transport.derived_bounds import remaining_bounds
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.blocks import Rows, joined
from balclust.model import Costs, Labelling, Problem, Run, Solution, measure
from balclust.model.cheapest import cheapest

# It pays from this many rows on, with so many in each cluster.
LEAST_ROWS, LEAST_PER_CLUSTER = 100_000, 100
# The share of each cluster that is solved for at first, and if time is up. It grows by this factor.
BORDER_SHARE, LATE_SHARE, GROWTH = 0.08, 0.01, 1.3


def has_thin_borders(problem: Problem, costs: Costs) -> bool:
    points, n, k = problem.points, problem.n, problem.k
    plain = not points.has_sizes and costs.forbids_nothing
    large = k > FEW_CLUSTERS and n >= max(LEAST_ROWS, LEAST_PER_CLUSTER * k)
    return large and plain and points.allowance is None and is_spatial(problem)


def solve_along_borders(
    problem: Problem,
    costs: Costs,
    start: WarmStart,
    solve: Callable[[Problem, WarmStart], Solution],
    run: Run | None,
) -> Solution:
    """Optimal labels, or labels within the allowed gap. `solve` takes the problem of some rows."""
    bounds, k, active = problem.bounds, problem.k, np.zeros(problem.n, bool)
    labels, prices = start.labels.copy(), start.prices
    margins, nearest = problem.points.run(partial(_margins, costs, prices, labels), joined)
    late = bool(run and run.out_of_time())
    share = LATE_SHARE if late else BORDER_SHARE
    for round_ in count():
        sizes = np.bincount(labels, minlength=k)
        order = smallest_per_group(labels, margins, problem.n)
        wanted = share * GROWTH**round_ * sizes + np.abs(bounds.excess(sizes))
        active[order[ranks_in_runs(labels[order]) < wanted[labels[order]]]] = True
        active |= (margins < 0) & (not late)
        rows = np.flatnonzero(active)
        left = remaining_bounds(bounds, np.bincount(labels[~active], minlength=k))
        if not left.leave_room(1):
            continue
        part = replace(problem.on(problem.points.take(rows)), bounds=left)
        found = solve(
            replace(part, allowed_gap=problem.allowed_gap / 2),
            WarmStart(prices, labels[None, rows]),
        )
        labels[rows], prices = found.labels, found.labelling.prices
        solution = measure(problem, Labelling(costs, prices, np.arange(problem.n), labels, nearest))
        if run and run.out_of_time():
            # With no pass, these prices prove nothing.
            return replace(solution, regret=np.inf)
        margins, _ = problem.points.run(partial(_margins, costs, prices, labels), joined)
        regrets = np.maximum(-margins, 0)
        solution = replace(solution, regret=float(regrets.sum()))
        gap = solution.regret + bounds.slack_value(prices, solution.sizes)
        unseen, rounding = regrets[~active].sum(), OPTIMAL * solution.total
        if (
            gap <= problem.allowed_gap * solution.total
            or active.all()
            or max(unseen, gap - solution.regret) <= rounding
        ):
            break
    return solution


def _margins(costs: Costs, prices: Array, labels: Array, block: Rows) -> tuple[Array, ...]:
    """By how much each row's label leads all other clusters, or trails; and its nearest center."""
    clusters, second, nearest = cheapest(costs, block, prices, 2)
    both = np.stack([clusters[0], labels[block.start : block.start + len(block)]])
    best, own = costs.listed(block, both) - prices[both]
    return np.where(both[0] == both[1], np.maximum(second - best, 0), best - own), nearest
