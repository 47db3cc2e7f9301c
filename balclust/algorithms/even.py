"""Bounds for rows with sizes where the user gave none: sums as near to equal as whole rows allow.

A row that is larger than a cluster's share fills a cluster of its own. Solvers see it cut down to
the others' upper bound, so that one pair of bounds serves all clusters.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.packing import pack
from balclust.blocks import InMemory
from balclust.model import Bounds, Problem, Run, Solution, Task

# The percentages that are tried in turn. Whole rows always fit the last.
PERCENTAGES = (5, 6, 7, 8, 10, 12, 14, 17, 20, 25, 30, 35, 40, 50, 60, 70, 85, 100)


def evened(task: Task, problem: Problem) -> Problem:
    """The task's problem, with the default bounds for sizes if those apply."""
    if not task.has_default_sums:
        return problem
    sizes = task.sizes
    descending = np.sort(sizes)[::-1][: problem.k + 1]
    for percent in PERCENTAGES:
        lower, upper, largest = _bounds(descending, problem.bounds, Fraction(percent, 100))
        demands = np.minimum(sizes, upper)
        least, most = np.full(problem.k, lower), np.full(problem.k, upper)
        bounds = Bounds(least, most, int(demands.sum()), tolerance=percent / 100)
        if 2 * largest <= upper - lower or pack(demands, bounds) is not None:
            break
    return with_demands(problem, demands, bounds)


def _bounds(descending: Array, bounds: Bounds, tolerance: Fraction) -> tuple[int, int, int]:
    """The bounds of the clusters that no heavy row fills, and the largest row that goes in them."""
    rest, heavy, overall = bounds.total, 0, Fraction(bounds.total, bounds.k)
    while True:
        mean = Fraction(rest, bounds.k - heavy)
        largest = int(descending[heavy]) if heavy < len(descending) else 0
        if largest <= (upper := max(math.ceil(mean * (1 + tolerance)), 1)):
            break
        rest, heavy = rest - largest, heavy + 1
    # If the heavy rows take only a little too much, the others can stay near the mean of all.
    base = overall if mean >= overall * (1 - tolerance / 2) else mean
    return math.floor(base * (1 - tolerance)), upper, largest


def with_demands(problem: Problem, demands: Array, bounds: Bounds) -> Problem:
    """A problem in memory with other sizes and bounds."""
    given = problem.points
    assert isinstance(given, InMemory)
    block = replace(given.block, columns={**given.block.columns, "size": demands})
    points = InMemory(block, given.pool)
    points.frame = given.frame
    return replace(problem, points=points, bounds=bounds)


def in_true_sizes(
    task: Task, problem: Problem, solution: Solution, run: Run
) -> tuple[Problem, Solution]:
    """A solution of a problem whose sizes were cut down, with the sizes and bounds to report."""
    if problem.points is task.points or not task.points.has_sizes:
        return problem, solution
    sizes, labels, k = task.sizes, solution.labels, problem.k
    bounds = replace(task.problem(k, check=False).bounds, tolerance=problem.bounds.tolerance)
    if (tolerance := problem.bounds.tolerance) is not None:
        lower, upper = problem.bounds.lower.copy(), problem.bounds.upper.copy()
        heavy = np.flatnonzero((sizes > upper[0]) & (labels >= 0))
        heavy = heavy[np.argsort(sizes[heavy], kind="stable")]
        lower[labels[heavy]] = upper[labels[heavy]] = sizes[heavy]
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
    sums = np.bincount(labels + 1, sizes, k + 1)[1:].astype(np.int64)
    return replace(problem, points=task.points, bounds=bounds), replace(solution, sizes=sums)
