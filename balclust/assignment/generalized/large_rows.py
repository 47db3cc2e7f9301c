"""Rounding where sizes have a heavy tail, as populations do: a dive, from the largest rows down.

A flow splits a few large rows among many clusters, and no exchange of small ones can make up for
rounding those. So the large rows are placed first, and the flow is solved again for the others.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, run_starts
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Bounds, Costs, Problem, Run, Solution

# Each round places the rows above this share of the most by which rounding breaks a bound.
PLACED_SHARE, MOST_ROUNDS = 0.5, 8
# Rows of up to this many times the median size are left to the exchanges.
SMALL = 4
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


def place_large_rows(problem: Problem, split: Solution, run: Run) -> Remainder:
    """From a solution that may split rows. Under a radius the others might not fit, so none are."""
    costs, demands = split.labelling.costs, problem.demands
    last = Remainder(split.labels, np.arange(problem.n), problem, costs, split.labelling.prices)
    for _ in range(MOST_ROUNDS if costs.radius == math.inf else 0):
        off = np.abs(problem.bounds.excess(np.bincount(last.labels, demands, problem.k))).max()
        large = demands[last.rows] > max(PLACED_SHARE * off, SMALL * np.median(demands))
        if not off or not large.any() or not (placed := _placed(problem, last, large, run)):
            break
        last = placed
    return last


def _placed(problem: Problem, last: Remainder, large: Array, run: Run) -> Remainder | None:
    """With those of the last rows that are `large` in place, and a flow for the others."""
    part, labels, bounds = last.part.in_memory(), last.labels.copy(), last.part.bounds
    demands, own = part.demands, labels[last.rows]
    # Medoids are in place from the start.
    first = np.isin(np.arange(part.n), last.costs.medoids_in(part.block)[1])
    rows = np.flatnonzero(large := large | first)
    loads = np.bincount(own, demands, part.k)
    largest = np.argsort(-demands * (large & ~first), kind="stable")[: min(part.k, MOST_SPLIT)]
    for row in largest[(large & ~first)[largest]].tolist():
        # A row that the flow split is tied between clusters. The emptiest had most of it.
        offers = _offers(last, part, row)
        # A very large row's costs for a unit are small beside the prices, and still have to count.
        scale = min(np.ptp(last.prices), 100 * np.ptp(offers + last.prices))
        tied = offers <= offers.min() + TIED * scale
        loads[own[row]] -= demands[row]
        own[row] = np.where(tied, bounds.upper - loads, -np.inf).argmax()
        loads[own[row]] += demands[row]
    rows = rows[np.lexsort((-demands[rows], ~first[rows], own[rows]))]
    filled, starts = np.cumsum(demands[rows]), run_starts(own[rows])
    filled -= np.repeat((filled - demands[rows])[starts], np.diff(starts, append=len(rows)))
    fits = filled <= bounds.upper[own[rows]]
    room = bounds.upper - np.bincount(own[rows[fits]], demands[rows[fits]], part.k).astype(np.int64)
    # The flow splits fewer than k rows, so about as few have to go elsewhere.
    for row in sorted(rows[~fits].tolist(), key=lambda at: -demands[at]):
        own[row] = np.where(room >= demands[row], _offers(last, part, row), np.inf).argmin()
        room[own[row]] -= demands[row]
    lower = np.maximum(bounds.lower - (bounds.upper - room), 0)
    left = Bounds(lower, room, int(demands[~large].sum()))
    if not left.total or not left.leave_room(int(demands[~large].max())):
        return None
    rest = replace(part.on(part.block.subset(np.flatnonzero(~large))), bounds=left, medoids=False)
    costs = last.costs.unpinned()
    flow = solve_transport(rest, costs, WarmStart(last.prices, own[~large][None]), run)
    own[~large] = flow.labels
    labels[last.rows] = own
    return Remainder(labels, last.rows[~large], rest, costs, flow.labelling.prices)


def _offers(last: Remainder, part: Problem, row: int) -> Array:
    """A row's cost less price in each cluster."""
    costs = last.costs.unpinned()(part.block.subset(np.array([row])))
    return np.asarray(costs[:, 0] - last.prices)
