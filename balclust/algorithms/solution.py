"""What a recipe hands back, and the last steps that all recipes share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from balclust.arrays import Array
from balclust.errors import InfeasibleError
from balclust.partition.assignment import Assignment, assign
from balclust.partition.pricing import Quote
from balclust.problem import Centers, Problem
from balclust.run import Run

StopReason = Literal["converged", "complete", "budget", "time_limit", "step_limit"]

# Exact steps go on while they gain this share of the cost.
LEAST_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    """An assignment, and a `floor` under the cost of every clustering.

    With `assumed_floor`, there is a higher one if the distances obey the triangle inequality.
    """

    assignment: Assignment
    stop_reason: StopReason = "converged"
    floor: float = 0.0
    assumed_floor: float = 0.0

    def bettered(self, other: Assignment) -> "Solution":
        """With the cheaper of the two assignments. The floors hold for either."""
        return replace(self, assignment=other) if other.cost < self.assignment.cost else self


def as_written(problem: Problem, centers: Array) -> Centers:
    """Free centers after a round trip through input units, as a reader of the output has them."""
    frame = problem.frame
    return Centers(frame.embed(frame.restore(centers)))


def alternated(
    problem: Problem,
    first: Assignment,
    recenter: Callable[[Assignment], Centers],
    steps: int,
    run: Run,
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
            trial = assign(problem, centers, run, _start(problem, best))
        except InfeasibleError:
            break
        if trial.cost > best.cost * (1 + 1e-12):
            break
        best, gain = trial, best.cost - trial.cost
        if gain <= LEAST_GAIN * best.cost:
            break
    else:
        return Solution(best, "step_limit")
    return Solution(best)


def _start(problem: Problem, last: Assignment) -> Quote | None:
    return None if problem.objective == "center" else last.quote()
