"""k-center with free centers: search on a sample, then fit the balls to the farthest points."""

from dataclasses import replace

import numpy as np

from balclust.algorithms.solution import Solution, alternated, as_written
from balclust.algorithms.sums import finishing_steps, growing_samples
from balclust.centers.effort import Plan
from balclust.centers.enclosing import enclosed, rims, tightened
from balclust.centers.lloyd import Fit, Stop, continuous, lloyd, narrowed
from balclust.centers.search import search, spreads_well
from balclust.centers.seeding import farthest_rows, matched
from balclust.geometry import Clustered
from balclust.partition.assignment import Assignment, assign
from balclust.problem import Centers, Problem
from balclust.run import Run

# A few k-means steps even out a start before the balls are fitted.
EVENING_STOP = Stop(1e-3, 15)
# Only a sample's farthest points matter, and passes find those, so samples stay this much smaller.
SAMPLE_SHARE = 1 / 8


def fit_minimax(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution:
    """The search may end as soon as the radius is down to `target`."""
    with run.phase("search"):
        smaller = replace(plan, per_cluster=int(plan.per_cluster * SAMPLE_SHARE))
        samples, _ = growing_samples(problem, smaller, run)
        fit = _searched(samples[0].typed(np.float64), plan.search_work(problem), target, run)
    with run.phase("refine"):
        for sample in samples[1:]:
            if not run.out_of_time():
                start = Fit.unpriced(fit.centers)
                fit = tightened(narrowed(sample, fit), start, run, target, plan.work)
        if samples[-1].n < problem.n:
            fit = _fitted_to_rims(problem, fit, plan.passes + 1, run)
    with run.phase("assign"):
        first = assign(problem, as_written(problem, fit.centers), run)
        return finished_balls(problem, first, plan, run)


def finished_balls(problem: Problem, first: Assignment, plan: Plan, run: Run) -> Solution:
    """Alternate exact enclosing balls and the exact radius, where that is cheap."""
    steps = finishing_steps(problem, plan) // 2
    if not steps or not len(first.partition.labels):
        return Solution(first)
    points = problem.points.whole().points

    def recenter(last: Assignment) -> Centers:
        clustered = Clustered(points, last.partition.labels)
        centers, _ = enclosed(continuous(problem), clustered, last.centers.at, precise=True)
        return as_written(problem, centers)

    return alternated(problem, first, recenter, steps, run)


def _searched(problem: Problem, work: float, target: float, run: Run) -> Fit:
    squares = replace(problem, objective="means")

    def descend(start: Fit, rival: float) -> Fit:
        if rival == np.inf or run.rng.random() < 0.5:
            start = lloyd(squares, start, EVENING_STOP, run)
        return tightened(problem, start, run, target)

    best = search(problem, descend, work, run, target)[0]
    if best.cost > target and spreads_well(problem) and not run.out_of_time():
        rows, _ = farthest_rows(problem.points, problem.geometry, problem.k, 0)
        centers = problem.block.points[rows]
        spread = Fit.unpriced(centers[matched(problem, centers)])
        best = min(best, tightened(problem, spread, run, target), key=lambda fit: fit.cost)
    return best


def _fitted_to_rims(problem: Problem, fit: Fit, passes: int, run: Run) -> Fit:
    """Balls around the farthest points of all, gathered over a few passes."""
    geometry, seen = continuous(problem), None
    for _ in range(passes):
        if run.out_of_time():
            break
        found = rims(problem, fit)
        if seen is not None:
            points = np.vstack([seen.points, found.points])
            found = Clustered(points, np.append(seen.labels, found.labels))
        seen = found
        fit = replace(fit, centers=enclosed(geometry, seen, fit.centers, False)[0])
    return fit
