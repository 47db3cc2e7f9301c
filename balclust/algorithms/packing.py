"""Choosing k for rows with sizes, which may not fit whole into the k that the totals suggest."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.auto import fit_auto
from balclust.algorithms.even import with_demands
from balclust.algorithms.labelled import solution_of
from balclust.assignment.generalized.packing import pack
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.geometry import Continuous
from balclust.model import Bounds, Problem, Run, Solution, Task
from balclust.model.units import MOST_CLUSTERS
from balclust.options import Limits
from balclust.search.gathering import gather


def fit_packed(task: Task, run: Run) -> tuple[Problem, Solution]:
    """The k nearest to that of the totals for which whole rows are found to fit."""
    limits = task.options.limits
    first = task.units.cluster_count(limits)
    if limits.max_size is None and isinstance(task.geometry, Continuous):
        return _fit_most(task, run)
    ends, failed = task.units.cluster_range(limits), False
    for k in counts_to_try(task, limits):
        # Out of time, only a k with far more room is worth a try.
        if failed and abs(k - first) < first // 4 and k not in ends and run.out_of_time():
            continue
        with suppress(InfeasibleError):
            problem = task.fit_problem(k)
            if pack(task.sizes, problem.bounds) is not None:
                break
        failed = True
    else:
        raise InfeasibleError("No k was found in which whole rows keep the bounds.", proven=False)
    if k != first:
        run.warn(f"Whole rows were not found to fit {first:,} clusters, so there are {k:,}.")
    return problem, fit_auto(problem, run)


def counts_to_try(task: Task, limits: Limits) -> Iterator[int]:
    """From the k of the totals outward."""
    (least, most), first = task.units.cluster_range(limits), task.units.cluster_count(limits)
    if task.units.sized and limits.min_size is not None and limits.min_size[0] > 0:
        lower = task.units.bounds(limits, 1, False, check=False).lower[0]
        most = max(min(most, int(np.minimum(task.sizes, lower).sum() // lower)), least)
    return outward(min(first, most), least, most)


def outward(first: int, least: int, most: int, growth: float = 1.5) -> Iterator[int]:
    """Numbers ever further from the first, on both sides, and out to the ends of their range."""
    step, seen = 0, set[int]()
    while not {least, most} <= seen:
        for k in (min(first + step, most), max(first - step, least)):
            if k not in seen:
                seen.add(k)
                yield k
        step += max(int(step * (growth - 1)), first // 200, 1)


def _fit_most(task: Task, run: Run) -> tuple[Problem, Solution]:
    """With a least sum alone, a row counts for no more than that sum, however large it is."""
    whole = task.fit_problem(1)
    least = int(whole.bounds.lower[0])
    demands = np.minimum(task.sizes, least)
    total = int(demands.sum())

    def with_k(k: int) -> Problem:
        bounds = Bounds(np.full(k, least), np.full(k, total), total, whole.bounds.narrowed)
        return with_demands(whole, demands, bounds)

    labels: Array = gather(with_k(min(total // least, MOST_CLUSTERS)).held(), run)
    problem = with_k(int(labels.max()) + 1)
    with suppress(InfeasibleError):
        if not run.out_of_time():
            return problem, fit_auto(problem, run, labels)
    return problem, solution_of(problem, WarmStart.of_labels(labels, problem.k), run)
