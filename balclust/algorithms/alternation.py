"""Alternating minimization with exact assignments: the last steps that all recipes share."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.assign import assign
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.model import Centers, Problem, Run, Solution

# Exact steps go on while they gain this share of the cost.
LEAST_GAIN = 1e-9


def as_written(problem: Problem, centers: Array) -> Centers:
    """Free centers after a round trip through input units, as a reader of the output has them."""
    frame = problem.frame
    return Centers(frame.embed(frame.restore(centers)))


def alternate(
    problem: Problem, first: Solution, recenter: Callable[[Solution], Centers], steps: int, run: Run
) -> Solution:
    """Alternate new centers and exact assignment while that lowers the cost."""
    best = first
    for _ in range(steps):
        if best.cost == 0 or run.out_of_time():
            break
        centers = recenter(best)
        if np.array_equal(centers.at, best.centers.at):
            break
        try:
            trial = assign(problem, centers, run, WarmStart.of(best))
        except InfeasibleError:
            break
        if trial.cost > best.cost * (1 + 1e-12):
            break
        best, gain = trial, best.cost - trial.cost
        if gain <= LEAST_GAIN * best.cost:
            break
    else:
        return replace(best, stop_reason="step_limit")
    return best
