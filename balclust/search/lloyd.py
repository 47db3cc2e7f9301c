"""Lloyd's iteration under bounds, on points in memory."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust._util.arrays import Array, squared_norms
from balclust.assignment.transport.candidates import list_length
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.pricing import WarmStart, reprice, scan_work
from balclust.blocks import Rows, added
from balclust.geometry import Continuous
from balclust.geometry.base import weighted_sums
from balclust.geometry.euclidean import squared_chords
from balclust.model import Centers, Costs, Problem, Run, Solution
from balclust.search.params import OVERSHOOT, ROUGH_BALANCE

# float32 will do while neighbouring centers' squared distance is this share of their squared norm.
RESOLVED = 1e-4


@dataclass(frozen=True, eq=False)
class Iterate:
    """Centers, (k, d), and prices and labels for them, or for the centers one step before."""

    centers: Array
    warm: WarmStart

    @classmethod
    def unpriced(cls, centers: Array) -> "Iterate":
        return cls(centers, WarmStart(np.zeros(len(centers))))

    @property
    def cost(self) -> float:
        return self.warm.cost

    def unlabelled(self) -> "Iterate":
        """What carries over to other points."""
        return Iterate(self.centers, WarmStart(self.warm.prices))

    def upsampled(self, n: int) -> "Iterate":
        """For n points along the same curve, each with the lists of the old point beside it.

        Those keep the bounds, and show the few long moves that prices alone would miss.
        """
        if (kept := self.warm.kept) is None:
            return self.unlabelled()
        beside = (2 * np.arange(n) + 1) * kept.shape[1] // (2 * n)
        return Iterate(self.centers, WarmStart(self.warm.prices, kept.take(beside, axis=1)))


@dataclass(frozen=True, eq=False)
class Stop:
    """Steps end when `patience` in a row gain less than the share `gain` of the cost.

    They also end after `steps`, and when the cost is clearly not going to get below `rival`.
    """

    gain: float
    steps: int
    rival: float = np.inf
    patience: int = 2
    balance: float = ROUGH_BALANCE


def step_work(problem: Problem) -> float:
    """About how long one step takes, in the unit of `Run.work`."""
    n, k = problem.n, problem.k
    moves = n * (k if list_length(k) == k else 5)
    return scan_work(problem) + 5e-4 + 6e-8 * moves + 1e-6 * min(moves, k * min(k, 12) * 10)


def lloyd(problem: Problem, start: Iterate, stop: Stop, run: Run) -> Iterate:
    """Alternate near-exact assignment and center steps."""
    geometry, power = problem.space, problem.power
    centers, warm, before, calm = start.centers, start.warm, np.inf, 0
    for step in range(stop.steps):
        warm = reprice(problem, Costs(geometry, Centers(centers), power), warm, stop.balance)
        run.work += warm.work
        target = center_step(problem, centers, warm.labels)
        gain, before = before - warm.cost, min(before, warm.cost)
        calm = calm + 1 if gain <= stop.gain * abs(warm.cost) else 0
        hopeless = step > 1 and warm.cost - 8 * max(gain, 0) > stop.rival
        if calm == stop.patience or hopeless or step == stop.steps - 1 or run.out_of_time():
            return Iterate(target, warm)
        stride = OVERSHOOT if step and not calm else 1
        centers = geometry.onto(centers + stride * (target - centers))
    return start


def assign_exactly(problem: Problem, fit: Iterate, run: Run) -> Solution:
    """The best labels for an iterate's centers. Its own are only near the bounds."""
    run.work += 3 * step_work(problem)
    costs = Costs(problem.geometry, Centers(fit.centers), problem.power)
    return solve_transport(problem, costs, fit.warm)


def center_step(problem: Problem, centers: Array, labels: Array) -> Array:
    """The centers after one step toward the best ones for these labels of all points."""
    geometry = problem.space
    task = partial(_pull, geometry, centers, problem.power, labels)
    return geometry.move(centers, problem.points.run(task, added), problem.power)


def _pull(
    geometry: Continuous, centers: Array, power: int, labels: Array, block: Rows
) -> tuple[Array, ...]:
    own = labels[block.start : block.start + len(block)]
    return geometry.pull(block.clustered(own), centers, power)


def from_labels(problem: Problem, labels: Array) -> Iterate:
    """A start at the means of the labels' clusters."""
    block, k = problem.block, problem.k
    sums, counts = weighted_sums(block.points, labels, None, k)
    spares = block.points[np.arange(k) % len(block)]
    means = np.where(counts > 0, sums / np.maximum(counts, 1), spares)
    return Iterate(problem.space.onto(means), WarmStart.of_labels(labels, k))


def float32_resolves(centers: Array) -> bool:
    """Whether float32 resolves the distances between these centers."""
    apart, reach = squared_chords(centers, centers), squared_norms(centers)
    np.fill_diagonal(apart, np.inf)
    return bool((apart.min(axis=0) >= RESOLVED * reach).all() and reach.max() < 1e12)


def in_least_precision(problem: Problem, fit: Iterate) -> Problem:
    """The problem in float32 if that is precise enough around these centers, else in float64."""
    return problem.typed(np.float32 if float32_resolves(fit.centers) else np.float64)
