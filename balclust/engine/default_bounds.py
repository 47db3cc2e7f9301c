"""Bounds for rows with sizes where the user gave none: sums as near to equal as whole rows allow.

A row that is larger than a cluster's share fills a cluster of its own. Solvers see it cut down to
the others' upper bound, so that one pair of bounds serves all clusters.
"""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.bin_packing import pack
from balclust.blocks import InMemory
from balclust.blocks.sized import Sized
from balclust.model import Bounds, Incumbent, Problem, Run, Task

# The percentages that are tried in turn. Whole rows always fit the last.
PERCENTAGES = (5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 30, 35, 40, 50, 60, 70, 85, 100)


def with_default_bounds(task: Task, problem: Problem, strict: bool) -> Problem:
    """The task's problem, with the default bounds for sizes if those apply.

    Bounds are whole units. With `strict` they are rounded inward where whole rows fit that, so
    that sums are truly within the share; but not where another limit may need the room.
    """
    if not (task.has_default_sums and task.units.total):
        return problem
    pinned = problem.medoids and problem.sites
    strict &= not (problem.rules or problem.max_radius < math.inf or pinned)
    return with_demands(problem, *default_bounds(task.sizes, problem.k, strict))


def default_bounds(sizes: Array, k: int, strict: bool) -> tuple[Array, Bounds]:
    """The sizes, cut down to the upper bound, and the bounds."""
    descending, total = np.sort(sizes)[::-1][: k + 1], int(sizes.sum())
    for percent, inward in product(PERCENTAGES, [True] * strict + [False]):
        low, high, largest = _range(descending, total, k, Fraction(percent, 100))
        lower, upper = math.floor(low), max(math.ceil(high), 1)
        if inward:
            lower, upper = math.ceil(low), max(math.floor(high), 1)
        demands = np.minimum(sizes, upper)
        bounds = Bounds(np.full(k, lower), np.full(k, upper), int(demands.sum()), 0, percent / 100)
        if inward and not bounds.leave_room(largest):
            continue
        if 2 * largest <= upper - lower or pack(demands, bounds) is not None:
            break
    return demands, bounds


def _range(
    descending: Array, total: int, k: int, tolerance: Fraction
) -> tuple[Fraction, Fraction, int]:
    """The sums of the clusters that no heavy row fills, and the largest row that goes in them."""
    rest, heavy, overall = total, 0, Fraction(total, k)
    while True:
        mean = Fraction(rest, k - heavy)
        largest = int(descending[heavy]) if heavy < len(descending) else 0
        if largest <= max(math.ceil(mean * (1 + tolerance)), 1):
            break
        rest, heavy = rest - largest, heavy + 1
    # If the heavy rows take only a little too much, the others can stay near the mean of all.
    base = overall if mean >= overall * (1 - tolerance / 2) else mean
    return base * (1 - tolerance), mean * (1 + tolerance), largest


def tolerance_of_first_release(task: Task, k: int) -> Fraction:
    """The default of release 0.1.0: 5%, or the largest row if that is more."""
    percent = math.ceil(100 * task.units.largest * k / task.units.total)
    return Fraction(max(percent, PERCENTAGES[0]), 100)


def with_demands(problem: Problem, demands: Array | None, bounds: Bounds) -> Problem:
    """A problem with its sizes cut down to some cap, or in memory with none; and other bounds."""
    given = problem.points
    if isinstance(given, Sized) and demands is not None:
        return replace(problem, points=given.resized(cap=int(demands.max())), bounds=bounds)
    assert isinstance(given, InMemory)
    return replace(problem, points=given.with_column("size", demands), bounds=bounds)


def in_true_sizes(task: Task, found: Incumbent, run: Run) -> Incumbent:
    """A solution of a problem whose sizes were cut down, with the sizes and bounds to report."""
    problem, solution = found.problem, found.solution
    if problem.points is task.points or not task.points.has_sizes:
        return found
    sizes, k, rule = task.sizes, problem.k, solution.labelling
    cut = np.flatnonzero(sizes > problem.demands)
    # Beyond memory, the rule names every row that fills a cluster.
    labels = (
        solution.labels[cut] if len(solution.labels) else rule.labels[rule.rows.searchsorted(cut)]
    )
    bounds = replace(task.problem(k).bounds, tolerance=problem.bounds.tolerance)
    if (tolerance := problem.bounds.tolerance) is not None:
        lower, upper = problem.bounds.lower.copy(), problem.bounds.upper.copy()
        order = np.flatnonzero(labels >= 0)
        order = order[np.argsort(sizes[cut[order]], kind="stable")]
        heavy = cut[order]
        lower[labels[order]] = upper[labels[order]] = sizes[heavy]
        bounds = replace(bounds, lower=lower, upper=upper)
        if len(heavy):
            run.warn(
                "Larger than a cluster's share, and so a cluster in itself: "
                f"{run.name_rows(heavy[::-1])}. The other sums are within "
                f"{tolerance:.0%} of their own mean."
            )
        if tolerance > PERCENTAGES[0] / 100:
            largest = np.where(sizes > problem.bounds.upper[0], -1, sizes).argmax(0, keepdims=True)
            run.warn(
                f"Whole rows were not found to fit within {PERCENTAGES[0]}% of equal sums, so the "
                f"bounds allow {tolerance:.0%}. The largest of them is {run.name_rows(largest)}."
            )
    sums = solution.sizes * problem.points.has_sizes
    sums += np.bincount(labels + 1, sizes[cut] - problem.demands[cut], k + 1)[1:].astype(np.int64)
    problem = replace(problem, points=task.points, bounds=bounds)
    return replace(found, problem=problem, solution=replace(solution, sizes=sums))
