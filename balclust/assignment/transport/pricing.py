"""Dual prices for points in memory: from a warm start, or from nothing by way of samples."""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.candidates import Scan, list_candidates, list_length
from balclust.assignment.transport.estimate import estimate
from balclust.model import Costs, Problem, Solution

# Samples for prices shrink by this factor, down to this many points per cluster, and in all.
SHRINK, LEAST_PER_CLUSTER, LEAST_SAMPLE = 8, 5, 500
# Prices are good enough when a flow moves this share of the demand or less.
CLOSE_ENOUGH = 0.02
# Scans go on while one gains this share of the cost, up to a cap; probes likewise have a cap.
LEAST_GAIN, MOST_SCANS, MOST_PROBES = 1e-3, 30, 12


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Prices, and about what the best labels cost. `kept` is as for `Scan`, the labels first."""

    prices: Array
    kept: Array | None = None
    cost: float = math.inf
    #: What making it took, in the unit of `Run.work`.
    work: float = 0.0

    @classmethod
    def of(cls, solution: Solution) -> "WarmStart":
        """A start for the next assignment, to centers nearby."""
        labels = solution.labels
        return cls(solution.labelling.prices, labels[None] if len(labels) else None)

    @classmethod
    def of_labels(cls, labels: Array, k: int) -> "WarmStart":
        return cls(np.zeros(k), labels[None])

    @property
    def labels(self) -> Array:
        assert self.kept is not None
        labels: Array = self.kept[0]
        return labels


def reprice(
    problem: Problem, costs: Costs, last: WarmStart, enough: float = CLOSE_ENOUGH
) -> WarmStart:
    """Scan all points and estimate, starting from the last prices.

    Where demand is stranded, the flow's prices show which clusters lack points and which have too
    many. They are no good as prices, but as a probe they put the missing moves on the lists.
    """
    scan = Scan(last.prices, list_length(problem.k), kept=last.kept)
    labels = None if last.kept is None else last.labels
    work = 0.0
    for _ in range(MOST_PROBES):
        listed = list_candidates(problem.points, costs, scan)
        found = estimate(listed, problem.bounds, last.prices, labels, enough)
        work += found.work + scan_work(problem)
        if not found.stranded or listed.clusters is None:
            break
        scan = replace(scan, probes=(*scan.probes, found.prices))
    prices = last.prices if found.stranded else found.prices
    return WarmStart(prices, listed.carry(found.labels, prices), found.cost, work)


def scan_work(problem: Problem) -> float:
    """About how long a scan and a center step take, in the unit of `Run.work`."""
    n, k, d = problem.n, problem.k, problem.points.d
    listing = 2.5e-7 + 1e-9 * min(k, 100 if d <= 3 else k) if list_length(k) < k else 4e-9 * k
    return 1.5e-4 + n * (listing + d * (5e-10 + 4e-11 * k))


def converge_prices(problem: Problem, costs: Costs, start: WarmStart) -> WarmStart:
    """Reprice again and again, until new lists have stopped offering anything better."""
    found = reprice(problem, costs, start, CLOSE_ENOUGH / 4)
    for _ in range(MOST_SCANS if list_length(problem.k) < problem.k else 0):
        before, found = found, reprice(problem, costs, found, CLOSE_ENOUGH / 4)
        if found.cost >= (1 - LEAST_GAIN) * before.cost:
            break
    return found


def cold_start(problem: Problem, costs: Costs, rng: np.random.Generator) -> WarmStart:
    """A warm start from nothing, for points in memory, by way of ever smaller samples."""
    n, k = problem.n, problem.k
    if n // SHRINK >= max(LEAST_PER_CLUSTER * k, LEAST_SAMPLE):
        start = WarmStart(cold_start(problem.sample(n // SHRINK, rng), costs, rng).prices)
    elif list_length(k) < k:
        # Random labels of the right sizes join all parts of the data, however far apart.
        shares = np.cumsum(problem.bounds.cheapest_sizes(np.zeros(k))[0]) / problem.bounds.total
        draws = (np.stack([rng.permutation(n), rng.permutation(n)]) + 0.5) / n
        start = WarmStart(np.zeros(k), np.searchsorted(shares, draws))
    else:
        start = WarmStart(np.zeros(k))
    return converge_prices(problem, costs, start)
