"""Lloyd's iteration under bounds, on points in memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, squared_norms, stable_order
from balclust.assignment.transport.candidates import list_length
from balclust.assignment.transport.warm_start import WarmStart, reprice, scales_prices, scan_work
from balclust.blocks import Rows, added
from balclust.blocks.base import BLOCK_CELLS
from balclust.geometry import Continuous
from balclust.geometry.base import weighted_sums
from balclust.geometry.euclidean import squared_chords
from balclust.model import Centers, Costs, Problem, Run
from balclust.model.budget import work_of
from balclust.model.cheapest import cheapest, scan_width

# Centers go this many times as far as Lloyd's step, which halves the steps down a long valley.
# Where clusters overlap, plain steps gain so little each that a descent would stop too early.
OVERSHOOT = 1.7
# Within a step, flows repeat until one moves at most this share of the demand. Where many clusters
# lie in few dimensions, a few stray points can go a long way, and the cost needs a closer look.
ROUGH_BALANCE, CLOSE_BALANCE = 0.1, 0.02
# With many clusters, Lloyd's iteration looks for new candidates once in so many steps.
RESCAN_STEPS = 4
# A point drags its own center toward it, which hides better clusters. In many dimensions it is
# charged this share of that advantage; all of it would make neighbours change places for ever.
SELF_INFLUENCE = 0.7
# A step over all points is trusted if the prices left sizes within this share of their bounds.
TRUSTED = 0.05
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
    rescan: int = RESCAN_STEPS


def step_work(problem: Problem) -> float:
    """About the work of one step: a scan, and a flow over its moves."""
    moves = problem.n * list_length(problem.k)
    return scan_work(problem) + work_of(5, 15 * moves, arcs=min(moves, 100 * problem.k))


def lloyd(problem: Problem, start: Iterate, stop: Stop, run: Run) -> Iterate:
    """Alternate near-exact assignment and center steps."""
    geometry, centers, warm, before, calm = problem.space, start.centers, start.warm, np.inf, 0
    for step in range(stop.steps):
        costs = Costs(geometry, Centers(centers), problem.power)
        rescan = problem.k <= FEW_CLUSTERS or step % stop.rescan == 0
        warm = reprice(problem, costs, warm, stop.balance, run, rescan, _surcharge(problem, warm))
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


def _surcharge(problem: Problem, warm: WarmStart) -> Array | None:
    """For each point, about how much more its cluster would cost it without its own pull.

    This makes the assignment step that of Hartigan's method, for all points at once.
    """
    if warm.kept is None or not scales_prices(problem):
        return None
    weights, growth = problem.block.factors, problem.power * (problem.geometry.metric_power or 1)
    others = np.bincount(warm.labels, weights, problem.k)[warm.labels] - weights
    return np.asarray(1 + SELF_INFLUENCE * growth * weights / (np.maximum(others, weights) + 1e-30))


def improve_part(
    problem: Problem, fit: Iterate, clusters: Array, improve: Callable[[Problem, Iterate], Iterate]
) -> Iterate:
    """The iterate with the subproblem of some clusters improved on its own."""
    labels, centers, kept = fit.warm.labels.copy(), fit.centers.copy(), fit.warm.kept
    numbers = np.full(problem.k, -1)
    numbers[clusters] = np.arange(len(clusters))
    if kept is None or len(rows := np.flatnonzero(numbers[labels] >= 0)) < len(clusters):
        return fit
    warm = WarmStart(fit.warm.prices[clusters], numbers[labels[rows]][None])
    part = improve(problem.restricted_to(clusters, rows), Iterate(centers[clusters], warm))
    labels[rows], centers[clusters] = clusters[part.warm.labels], part.centers
    return Iterate(centers, WarmStart(fit.warm.prices, np.vstack([labels, kept[1:]])))


def center_step(problem: Problem, centers: Array, labels: Array) -> Array:
    """The centers after one step toward the best ones for these labels of all points."""
    geometry = problem.space
    if scales_prices(problem):
        # A block in input order would hold a few points of every cluster, and k sums.
        order, ends = stable_order(labels), np.cumsum(np.bincount(labels, minlength=problem.k))
        marks = np.arange(0, problem.n, BLOCK_CELLS // (2 * problem.points.d) + 1)
        edges = np.unique([0, *np.searchsorted(ends, marks), problem.k]).tolist()

        def step(span: tuple[int, int]) -> Array:
            first, end = span
            rows = order[ends[first - 1] if first else 0 : ends[end - 1]]
            clustered = problem.block.subset(rows).clustered(labels[rows] - first)
            own = centers[first:end]
            return geometry.step(clustered, own, problem.power) if len(rows) else own

        return np.vstack(problem.points.pool.map(step, list(pairwise(edges))))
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


def step_over_all(problem: Problem, fit: Iterate) -> Iterate:
    """One pass: a center step with every point in its cheapest cluster at the sample's prices."""
    costs = Costs(problem.space, Centers(fit.centers), problem.power)
    task = partial(_priced_pull, problem.space, costs, fit.warm.prices)
    width = scan_width(costs, problem.points.d)
    sizes, *pulled = problem.points.run(task, added, width, float32_resolves(fit.centers))
    # Prices cannot split ties, so with many duplicates these labels are not the real ones.
    if np.abs(problem.bounds.excess(sizes)).sum() > TRUSTED * problem.bounds.total:
        return fit
    return Iterate(problem.space.move(fit.centers, tuple(pulled), problem.power), fit.warm)


def _priced_pull(space: Continuous, costs: Costs, prices: Array, block: Rows) -> tuple[Array, ...]:
    labels = cheapest(costs, block, prices, 1)[0][0]
    pulled = space.pull(block.clustered(labels), costs.centers.at, costs.power)
    return np.bincount(labels, block.sizes, costs.k), *pulled


def float32_resolves(centers: Array) -> bool:
    """Whether float32 resolves the distances between these centers."""
    step = len(centers) // 100 + 1
    apart, reach = squared_chords(centers[::step], centers), squared_norms(centers)
    np.fill_diagonal(apart[::step], np.inf)
    # Among many, up to half may lie in crowds of near-duplicates, which hold little of the cost.
    blurred = np.count_nonzero(apart.min(axis=0) < RESOLVED * reach[::step])
    tolerated = 0.5 * apart.shape[1] * (len(centers) > FEW_CLUSTERS)
    return bool(blurred <= tolerated and reach.max() < 1e12)


def in_least_precision(problem: Problem, fit: Iterate) -> Problem:
    """The problem in float32 if that is precise enough around these centers, else in float64."""
    return problem.typed(np.float32 if float32_resolves(fit.centers) else np.float64)
