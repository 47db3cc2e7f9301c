"""Rounding where sizes have a heavy tail, as populations do: a dive, from the largest rows down.

A flow splits a few large rows among many clusters, and no exchange of small ones can make up for
rounding those. So the large rows are placed first, and the flow is solved again for the others.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.derived_bounds import inner_bounds, remaining_bounds
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.repair import those_that_fit
from balclust.assignment.transport.warm_start import WarmStart, reprice
from balclust.model import Costs, Problem, Run

# Each round places the rows above this share of the most by which rounding breaks a bound.
PLACED_SHARE, MOST_ROUNDS = 0.5, 8
# Where a search has placed the largest, each round places rows that are smaller by this factor.
SHRINKING = 1.5
# Above so many costs a round takes seconds, and the factor is larger.
MANY_COSTS, QUICK_SHRINKING = 50_000_000, 3
# Rows of up to this many times the median size are left to the exchanges.
SMALL = 4
# It ends when no bound is broken by this share of the slack, or of a tenth of a mean cluster.
SLACK_SHARE = 0.25
# The flow keeps away from the bounds by at most this share of the slack.
MARGIN_SHARE = 1 / 12
# A tail is heavy if a row that is not small has this share of a cluster's mean size.
HEAVY_SHARE = 0.15
# So many of the largest rows are looked at for ties, which are within this share of their scale.
MOST_SPLIT, TIED = 300, 1e-4


@dataclass(frozen=True, eq=False)
class Remainder:
    """`labels` for all rows. Those of `rows` are a rounded flow's, for their own problem `part`."""

    labels: Array
    rows: Array
    part: Problem
    costs: Costs
    prices: Array


def heavy_size(problem: Problem) -> float:
    """Rows above this size are too large for a search to treat them as if they could be split."""
    mean = problem.bounds.total / problem.k
    return max(HEAVY_SHARE * mean, SMALL * float(np.median(problem.demands)))


def place_large_rows(problem: Problem, costs: Costs, start: WarmStart, run: Run) -> Remainder:
    """From a flow's labels and prices. None are placed under a radius: the rest might not fit."""
    # Within the slack of the bounds, one row of middling size mends more cheaply than many small.
    enough = (problem.bounds.upper - problem.bounds.lower).min() * SLACK_SHARE
    enough = min(enough, SLACK_SHARE * problem.bounds.total / problem.k / 10)
    demands, small = problem.demands, SMALL * np.median(problem.demands)
    shrinking = QUICK_SHRINKING if problem.n * problem.k > MANY_COSTS else SHRINKING
    last = Remainder(start.labels, np.arange(problem.n), problem, costs, start.prices)
    for round_ in range(MOST_ROUNDS if costs.radius == math.inf else 0):
        # Exchanges mend large misfits poorly, so rounds go on into the grace time. After a search
        # that has placed the largest rows, one round is enough.
        if run.out_of_time() if start.placed and round_ else run.overdue():
            break
        off = np.abs(problem.bounds.excess(np.bincount(last.labels, demands, problem.k))).max()
        size = heavy_size(problem) / shrinking**round_ if start.placed else PLACED_SHARE * off
        large = demands[last.rows] > max(size, small)
        if min(off, size / PLACED_SHARE) <= enough or not large.any():
            break
        if not (placed := _placed(last, large, not start.placed, run)):
            break
        last = placed
    return last


def _untied(last: Remainder, large: Array) -> Array:
    """A row that the flow split is tied between clusters. The emptiest had most of it."""
    part, own = last.part, last.labels[last.rows]
    demands, free = part.demands, np.flatnonzero(large & ~_medoids(last))
    loads = np.bincount(own, demands, part.k)
    largest = free[np.argsort(-demands[free], kind="stable")[: min(part.k, MOST_SPLIT)]]
    for row, offers in zip(largest.tolist(), _offers(last, largest), strict=True):
        # A very large row's costs for a unit are small beside the prices, and still have to count.
        scale = min(np.ptp(last.prices), 100 * np.ptp(offers + last.prices))
        tied = offers <= offers.min() + TIED * scale
        loads[own[row]] -= demands[row]
        own[row] = np.where(tied, part.bounds.upper - loads, -np.inf).argmax()
        loads[own[row]] += demands[row]
    return np.asarray(own)


def _placed(last: Remainder, large: Array, exactly: bool, run: Run) -> Remainder | None:
    """With those of the last rows that are `large` in place, and a flow for the others.

    Flows are solved `exactly` where their ties have to show how to place the very largest rows.
    """
    own = _untied(last, large) if exactly else last.labels[last.rows]
    part, labels, bounds = last.part.in_memory(), last.labels.copy(), last.part.bounds
    demands, first = part.demands, _medoids(last)
    rows = np.flatnonzero(large := large | first)
    rows = rows[np.lexsort((-demands[rows], ~first[rows]))]
    fitting = those_that_fit(rows, own, demands, bounds.upper)
    room = bounds.upper - np.bincount(own[fitting], demands[fitting], part.k).astype(np.int64)
    # The flow splits fewer than k rows, so about as few have to go elsewhere.
    rows = rows[~np.isin(rows, fitting)]
    for row, offers in zip(rows.tolist(), _offers(last, rows), strict=True):
        own[row] = np.where(room >= demands[row], offers, np.inf).argmin()
        room[own[row]] -= demands[row]
    left = remaining_bounds(bounds, bounds.upper - room)
    if not left.total or not left.leave_room(int(demands[~large].max())):
        return None
    rest = replace(part.on(part.block.subset(np.flatnonzero(~large))), bounds=left, medoids=False)
    costs = last.costs.unpinned()
    flow = WarmStart(last.prices, own[~large][None])
    if exactly:
        flow = WarmStart.of(solve_transport(rest, costs, flow, run))
    else:
        # With a margin of one row, rounding stays within the bounds. Exchanges could not pass a
        # misfit along a chain of full clusters.
        margin = min(demands[~large].max(), int(MARGIN_SHARE * (bounds.upper - bounds.lower).max()))
        inner = inner_bounds(left, margin)
        flow = reprice(
            replace(rest, bounds=inner if inner.leave_room(0) else left), costs, flow, 0.0, run
        )
    own[~large] = flow.labels
    labels[last.rows] = own
    return Remainder(labels, last.rows[~large], rest, costs, flow.prices)


def _medoids(last: Remainder) -> Array:
    """Which rows are medoids. They are in place from the start."""
    rows = last.costs.centers.rows
    return np.isin(np.arange(last.part.n), [] if rows is None else rows)


def _offers(last: Remainder, rows: Array) -> Array:
    """Some rows' cost less price in each cluster, (m, k)."""
    if not len(rows):
        return np.empty((0, last.part.k))
    block = last.part.points.take(np.sort(rows)).subset(np.argsort(np.argsort(rows)))
    return np.asarray(last.costs.unpinned()(block).T - last.prices)
