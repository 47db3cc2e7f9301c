"""Assignment that leaves out as little demand as it can, and then costs least.

Rows that are left out join one more cluster, the overflow, at no cost. Its upper bound is the least
demand that has to go there, so the usual assignment does the rest.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, least
from balclust.assignment.assign import assign
from balclust.assignment.bottleneck.coverage import coverage
from balclust.assignment.generalized.most_rows import most_rows
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.geometry.overflow import WithOverflow
from balclust.model import Bounds, Centers, Costs, Labelling, Problem, Run, Solution, measure


def assign_most(
    problem: Problem,
    centers: Centers,
    run: Run,
    start: WarmStart | None = None,
    exactly: bool = True,
) -> Solution:
    """For points in memory. Lower bounds that cannot be kept are all dropped; see `shortage`.

    Without `exactly`, less is spent on fitting whole rows.
    """
    try:
        return _within_bounds(problem, centers, start, exactly, run)
    except InfeasibleError:
        if not problem.bounds.lower.any():
            raise
    return _within_bounds(without_lower(problem), centers, start, exactly, run)


def without_lower(problem: Problem) -> Problem:
    return replace(problem, bounds=replace(problem.bounds, lower=0 * problem.bounds.lower))


def shortage(problem: Problem, solution: Solution) -> int:
    """The demand that the clusters lack to reach their lower bounds."""
    return int(np.maximum(problem.bounds.lower - solution.sizes, 0).sum())


def _within_bounds(
    problem: Problem, centers: Centers, start: WarmStart | None, exactly: bool, run: Run
) -> Solution:
    bounds, sized = problem.bounds, problem.points.has_sizes
    left = _least_left(problem, centers)
    if not left and bounds.leave_room(int(problem.points.whole().demands.max())):
        try:
            return assign(problem, centers, run, start)
        except InfeasibleError:
            if not sized:
                raise
    wider, places = _with_overflow(problem, centers, left)
    if start is not None:
        start = WarmStart(np.append(start.prices, start.prices.min()))
    if sized:
        wider = replace(wider, bounds=replace(wider.bounds, narrowed=False))
        whole = most_rows(wider, Costs.of(wider, places), exactly, run)
        if whole.values is None:
            raise InfeasibleError("Whole rows do not reach the lower bounds.", whole.settled)
        found = int(problem.points.whole().demands[whole.values == problem.k].sum())
        wider, left = _with_overflow(problem, centers, found)[0], found if whole.settled else left
        start = WarmStart.of_labels(whole.values, wider.k)
    solution = assign(wider, places, run, start)
    labels = np.where(solution.labels < problem.k, solution.labels, -1)
    prices = solution.labelling.prices
    placed = measure_some(problem, centers, _with_idle_rows(problem, centers, labels), prices[:-1])
    # Rows of size 0 are in their cheapest cluster, which any labels would have to pay too.
    more = 0.0 if problem.objective.bottleneck else placed.cost - solution.cost
    bound = solution.assignment_bound + more
    return replace(placed, assignment_bound=bound, least_left=left, regions=solution.regions)


def _least_left(problem: Problem, centers: Centers) -> int:
    """The least demand that is left out if rows may be split. Refuses unreachable lower bounds."""
    bounds, demands = problem.bounds, problem.points.whole().demands
    if centers.rows is not None and (demands[centers.rows] > bounds.upper).any():
        raise InfeasibleError("Proved impossible for these centers: a medoid is above its bound.")
    held = min(sum(bounds.upper.tolist()), bounds.total)
    filled = bounds.lower.sum() <= held and (bounds.lower <= bounds.upper).all()
    if filled and (problem.max_radius < math.inf or centers.rows is not None):
        covered = coverage(problem.points, Costs.of(problem, centers))
        held = covered.most_held(bounds.upper)[0]
        filled = covered.most_held(bounds.lower)[0] == bounds.lower.sum()
    if not filled:
        raise InfeasibleError("Proved impossible for these centers: the lower bounds are not met.")
    return bounds.total - held


def _with_overflow(problem: Problem, centers: Centers, room: int) -> tuple[Problem, Centers]:
    bounds, geometry = problem.bounds, WithOverflow(problem.geometry, centers.at[0])
    bounds = Bounds(np.append(bounds.lower, 0), np.append(bounds.upper, room), bounds.total)
    at = np.vstack([centers.at, np.full(centers.at.shape[1], np.nan)])
    rows = None if centers.rows is None else np.append(centers.rows, -1)
    return replace(problem, geometry=geometry, bounds=bounds), Centers(at, rows)


def _with_idle_rows(problem: Problem, centers: Centers, labels: Array) -> Array:
    """Rows of size 0 need no room, so they are left out only if no center reaches them."""
    block = problem.points.whole()
    if len(idle := np.flatnonzero((labels < 0) & (block.demands == 0))):
        nearest, distances = least(problem.geometry.distances(block.points[idle], centers.at))
        labels[idle] = np.where(distances <= problem.max_radius, nearest, -1)
    return labels


def measure_some(problem: Problem, centers: Centers, labels: Array, prices: Array) -> Solution:
    """Labels of points in memory, of which those of -1 are left out."""
    block, k, served = problem.points.whole(), problem.k, labels >= 0
    wider, places = _with_overflow(problem, Centers(centers.at), 0)
    costs = Costs(wider.geometry, places, problem.power)
    found = measure(wider, Labelling.explicit(costs, np.where(served, labels, k)))
    nearest = 0.0
    if served.any():
        some = problem.on(block.subset(np.flatnonzero(served)))
        rule = Labelling.explicit(
            Costs(problem.geometry, Centers(centers.at), problem.power), labels[served]
        )
        nearest = measure(some, rule).nearest
    return replace(
        found,
        **{name: getattr(found, name)[:k] for name in ("counts", "sizes", "sums", "radii")},
        labelling=Labelling.explicit(Costs.of(problem, centers), labels, prices),
        labels=labels,
        distances=np.where(served, found.distances, np.nan),
        nearest=nearest,
        priced=bool(served.all()),
        # A row of size 0 counts as one, so that it is not forgotten.
        left=int(np.maximum(block.demands[~served], 1).sum()),
    )
