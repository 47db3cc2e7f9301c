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
from balclust.assignment.generalized.multiple_knapsack import most_rows
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Infeasible
from balclust.geometry.overflow import WithOverflow
from balclust.model import Bounds, Centers, Costs, Incumbent, Problem, Run, Solution
from balclust.model.budget import work_of
from balclust.model.solution import measure_labels


def incumbent_at(
    problem: Problem, centers: Centers, chosen: Array, run: Run, start: WarmStart | None = None
) -> Incumbent:
    """The best labels for any centers, however poor. What they cannot keep shows as violations."""
    run.work += work_of(
        100, 4 * problem.n * problem.k, arcs=problem.n * (5 + 40 * problem.points.has_sizes)
    )
    found = assign_most(problem, centers, run, start)
    if isinstance(found, Infeasible) and problem.bounds.lower.any():
        lowered = replace(problem.bounds, lower=0 * problem.bounds.lower)
        found = assign_most(replace(problem, bounds=lowered), centers, run, start)
    if isinstance(found, Infeasible):
        found = measure_labels(problem, centers, np.full(problem.n, -1))
    return Incumbent(problem, found, chosen)


def assign_most(
    problem: Problem, centers: Centers, run: Run, start: WarmStart | None, exactly: bool = False
) -> Solution | Infeasible:
    """For points in memory. With `exactly`, more is spent on fitting whole rows."""
    problem = problem.relaxed()
    bounds, demands, k = problem.bounds, problem.demands, problem.k
    if centers.rows is not None and (demands[centers.rows] > bounds.upper).any():
        return Infeasible("a medoid is above its bound.", not bounds.narrowed)
    if 0 < len(fitting := np.flatnonzero(demands <= bounds.upper.max())) < problem.n:
        return _among_rows(problem, centers, fitting, run, start, exactly)
    if isinstance(left := _least_left(problem, centers), Infeasible):
        return left
    if not left and problem.has_room and (serving_all := assign(problem, centers, run, start)):
        return serving_all
    wider, places = _with_overflow(problem, centers, left)
    if start is not None:
        start = WarmStart(np.append(start.prices, start.prices.min()))
    if problem.points.has_sizes:
        whole = most_rows(wider, Costs.of(wider, places), start, exactly, run)
        if whole.values is None:
            proven = whole.proven and not bounds.narrowed
            return Infeasible("whole rows do not reach the lower bounds.", proven)
        found = int(demands[whole.values == k].sum())
        wider, left = _with_overflow(problem, centers, found)[0], found if whole.proven else left
        start = WarmStart(np.zeros(wider.k) if start is None else start.prices, whole.values[None])
    if (solution := assign(wider, places, run, start)) is None:
        return Infeasible("whole rows do not reach the lower bounds.")
    labels = _with_idle_rows(problem, centers, np.where(solution.labels < k, solution.labels, -1))
    placed = measure_labels(problem, centers, labels)
    # Rows of size 0 are in their cheapest cluster, which any labels would have to pay too.
    more = 0.0 if problem.objective.bottleneck else placed.cost - solution.cost
    return replace(
        placed,
        labelling=replace(placed.labelling, prices=solution.labelling.prices[:-1]),
        assignment_bound=solution.assignment_bound + more,
        priced=not placed.left,
        least_left=left,
        regions=solution.regions,
    )


def _among_rows(
    problem: Problem,
    centers: Centers,
    rows: Array,
    run: Run,
    start: WarmStart | None,
    exactly: bool,
) -> Solution | Infeasible:
    """The other rows are too large for any cluster. A flow would place them in parts."""
    part, labels = problem.on(problem.points.take(rows)), np.full(problem.n, -1)
    part = replace(part, bounds=replace(problem.bounds, total=part.bounds.total))
    own = Centers(centers.at, None if centers.rows is None else np.searchsorted(rows, centers.rows))
    found = assign_most(part, own, run, start and WarmStart(start.prices), exactly)
    if isinstance(found, Infeasible):
        return found
    labels[rows] = found.labels
    placed = measure_labels(problem, centers, labels)
    return replace(
        placed,
        labelling=replace(placed.labelling, prices=found.labelling.prices),
        assignment_bound=found.assignment_bound,
        least_left=found.least_left + problem.bounds.total - part.bounds.total,
        regions=found.regions,
    )


def _least_left(problem: Problem, centers: Centers) -> int | Infeasible:
    """The least demand that is left out if rows may be split."""
    bounds, proven = problem.bounds, not problem.bounds.narrowed
    held = min(sum(bounds.upper.tolist()), bounds.total)
    filled = bounds.lower.sum() <= held and (bounds.lower <= bounds.upper).all()
    if filled and (problem.max_radius < math.inf or centers.rows is not None):
        covered = coverage(problem.points, Costs.of(problem, centers))
        held = covered.most_held(bounds.upper)[0]
        filled = covered.most_held(bounds.lower)[0] == bounds.lower.sum()
    return bounds.total - held if filled else Infeasible("the lower bounds are not met.", proven)


def _with_overflow(problem: Problem, centers: Centers, room: int) -> tuple[Problem, Centers]:
    bounds, geometry = problem.bounds, WithOverflow(problem.geometry, centers.at[0])
    bounds = Bounds(np.append(bounds.lower, 0), np.append(bounds.upper, room), bounds.total)
    nowhere = Centers(np.full((1, centers.at.shape[1]), np.nan), np.array([-1]))
    return replace(problem, geometry=geometry, bounds=bounds), centers.joined(nowhere)


def _with_idle_rows(problem: Problem, centers: Centers, labels: Array) -> Array:
    """Rows of size 0 need no room, so they are left out only if no center reaches them."""
    if len(idle := np.flatnonzero((labels < 0) & (problem.demands == 0))):
        nearest, distances = least(problem.geometry.distances(problem.points.at(idle), centers.at))
        labels[idle] = np.where(distances <= problem.max_radius, nearest, -1)
    return labels
