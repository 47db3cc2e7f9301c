"""Lloyd's iteration under bounds, on points in memory."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust.arrays import Array, squared_norms
from balclust.blocks import Block, added
from balclust.geometry import Clustered, Continuous
from balclust.geometry.base import weighted_sums
from balclust.geometry.euclidean import squared_chords
from balclust.partition.costs import Costs
from balclust.partition.exact import exact_partition
from balclust.partition.labelling import Partition
from balclust.partition.pricing import Quote, requote, scan_work
from balclust.partition.shortlist import list_length
from balclust.problem import Centers, Problem
from balclust.run import Run

# Centers go this many times as far as Lloyd's step, which halves the steps down a long valley.
OVERSHOOT = 1.7
# Within a step, flows repeat until one moves at most this share of the seats. Where many clusters
# lie in few dimensions, a few stray seats can go a long way, and the cost needs a closer look.
SETTLED, CLOSELY_SETTLED = 0.1, 0.005
# float32 will do while neighbouring centers' squared distance is this share of their squared norm.
RESOLVED = 1e-4


@dataclass(frozen=True, eq=False)
class Fit:
    """Centers, (k, d), and a quote for them, or for the centers one step before."""

    centers: Array
    quote: Quote

    @classmethod
    def unpriced(cls, centers: Array) -> "Fit":
        return cls(centers, Quote(np.zeros(len(centers))))

    @property
    def cost(self) -> float:
        return self.quote.cost

    def unlabelled(self) -> "Fit":
        """What carries over to other points."""
        return Fit(self.centers, Quote(self.quote.prices))

    def stretched(self, n: int) -> "Fit":
        """For n points along the same curve, each with the lists of the old point beside it.

        Those keep the bounds, and show the few long moves that prices alone would miss.
        """
        if (kept := self.quote.kept) is None:
            return self.unlabelled()
        beside = (2 * np.arange(n) + 1) * kept.shape[1] // (2 * n)
        return Fit(self.centers, Quote(self.quote.prices, kept.take(beside, axis=1)))


@dataclass(frozen=True, eq=False)
class Stop:
    """Steps end when `patience` in a row gain less than the share `gain` of the cost.

    They also end after `steps`, and when the cost is clearly not going to get below `rival`.
    """

    gain: float
    steps: int
    rival: float = np.inf
    patience: int = 2
    settled: float = SETTLED


def step_work(problem: Problem) -> float:
    """About how long one step takes, in the unit of `Run.work`."""
    n, k = problem.n, problem.k
    moves = n * (k if list_length(k) == k else 5)
    return scan_work(problem) + 5e-4 + 6e-8 * moves + 1e-6 * min(moves, k * min(k, 12) * 10)


def lloyd(problem: Problem, start: Fit, stop: Stop, run: Run) -> Fit:
    """Alternate near-exact assignment and center steps."""
    geometry, power = continuous(problem), problem.power
    centers, quote, before, calm = start.centers, start.quote, np.inf, 0
    for step in range(stop.steps):
        quote = requote(problem, Costs(geometry, Centers(centers), power), quote, stop.settled)
        run.work += quote.work
        target = stepped(problem, centers, quote.labels)
        gain, before = before - quote.cost, min(before, quote.cost)
        calm = calm + 1 if gain <= stop.gain * abs(quote.cost) else 0
        hopeless = step > 1 and quote.cost - 8 * max(gain, 0) > stop.rival
        if calm == stop.patience or hopeless or step == stop.steps - 1 or run.out_of_time():
            return Fit(target, quote)
        stride = OVERSHOOT if step and not calm else 1
        centers = geometry.onto(centers + stride * (target - centers))
    return start


def exactly_assigned(problem: Problem, fit: Fit, run: Run) -> Partition:
    """The best labels for a fit's centers. Its own are only near the bounds."""
    run.work += 3 * step_work(problem)
    costs = Costs(problem.geometry, Centers(fit.centers), problem.power)
    return exact_partition(problem, costs, fit.quote)


def stepped(problem: Problem, centers: Array, labels: Array) -> Array:
    """The centers after one step toward the best ones for these labels of all points."""
    geometry = continuous(problem)
    task = partial(_pull, geometry, centers, problem.power, labels)
    return geometry.move(centers, problem.points.run(task, added), problem.power)


def _pull(
    geometry: Continuous, centers: Array, power: int, labels: Array, block: Block
) -> tuple[Array, ...]:
    own = labels[block.start : block.start + len(block)]
    return geometry.pull(Clustered(block.points, own, block.weights), centers, power)


def from_labels(problem: Problem, labels: Array) -> Fit:
    """A start at the means of the labels' clusters."""
    block, k = problem.block, problem.k
    sums, counts = weighted_sums(block.points, labels, None, k)
    spares = block.points[np.arange(k) % len(block)]
    means = np.where(counts > 0, sums / np.maximum(counts, 1), spares)
    return Fit(continuous(problem).onto(means), Quote.of_labels(labels, k))


def continuous(problem: Problem) -> Continuous:
    assert isinstance(problem.geometry, Continuous)
    return problem.geometry


def resolved(centers: Array) -> bool:
    """Whether float32 resolves the gaps between these centers."""
    apart, reach = squared_chords(centers, centers), squared_norms(centers)
    np.fill_diagonal(apart, np.inf)
    return bool((apart.min(axis=0) >= RESOLVED * reach).all() and reach.max() < 1e12)


def narrowed(problem: Problem, fit: Fit) -> Problem:
    """The problem in float32 if that is precise enough around this fit, and else in float64."""
    return problem.typed(np.float32 if resolved(fit.centers) else np.float64)
