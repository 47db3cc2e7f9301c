"""Approximate prices and labels for points in memory, as each step of a search needs them.

The shape of the problem picks the method: Sinkhorn's scaling for many clusters in many dimensions,
cancelling cycles for many small clusters in few, and otherwise flows over rings.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, middle
from balclust.assignment.transport.candidates import (
    CARRIED,
    LIST_LENGTH,
    ArcLists,
    Scan,
    list_candidates,
    list_length,
)
from balclust.assignment.transport.crowds import Crowds
from balclust.assignment.transport.cycles import cancel_cycles
from balclust.assignment.transport.estimate import estimate
from balclust.assignment.transport.low_rank import low_rank_lists
from balclust.assignment.transport.repair import repaired, those_that_fit
from balclust.assignment.transport.sinkhorn import Scaling, scale_prices
from balclust.geometry import Continuous
from balclust.geometry.base import FEW_COORDINATES
from balclust.model import Bounds, Costs, Problem, Run, Solution
from balclust.model.budget import work_of

# Samples for prices shrink by this factor, down to this many points per cluster, and in all.
SHRINK, LEAST_PER_CLUSTER, LEAST_SAMPLE = 8, 5, 500
# Prices are good enough when a flow moves this share of the demand or less.
CLOSE_ENOUGH = 0.02
# Scans go on while one gains this share of the cost, up to a cap.
LEAST_GAIN, MOST_SCANS = 1e-3, 30
# Scans for the arcs that a flow lacks when it leaves demand stranded.
MOST_PROBES = 12
# Cancelling cycles moves one point at a time, and beats flows in clusters of up to this many.
SMALL_SIZE = 300
# It starts from labels whose sizes are off by at most this many points on average, or this share.
NEAR_MISFIT, NEAR_SHARE = 3, 0.03
# Within a search it takes at most this many steps, and ignores gains below this share of a cost.
CANCELLING_STEPS, CANCELLING_TOLERANCE = 150, 1e-3
# Above this many clusters, flows over rings or over all merged points would take too long.
MOST_FLOWED = 2500
# With matrix scaling, lists are this long above so many clusters, as that spares scans.
LONG_LIST, LONG_ABOVE = 7, 500
# Within a search, prices move little at a time: where they outran the lists, they would swing.
SCALING = Scaling(temperature=0.2, box=1.0, steps=10, misfit=0.01)


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Prices, and about what the best labels cost. `kept` is as for `Scan`, the labels first."""

    prices: Array
    kept: Array | None = None
    cost: float = math.inf
    #: What making it took, in the unit of `Run.work`.
    work: float = 0.0
    #: Whether a search has placed the large rows of a heavy tail, so that their labels should stay.
    placed: bool = False
    crowds: Crowds | None = None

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
        return np.asarray(self.kept[0])


def is_spatial(problem: Problem) -> bool:
    """Whether points have few coordinates, so that clusters have few neighbours and long chains."""
    return isinstance(problem.geometry, Continuous) and problem.points.d <= FEW_COORDINATES


def cancels_cycles(problem: Problem, balanced: bool) -> bool:
    """Whether to cancel cycles, and not run flows. `balanced` labels nearly keep the bounds."""
    if problem.k <= FEW_CLUSTERS or scales_prices(problem) or problem.points.has_sizes:
        return False
    return (balanced and problem.n <= SMALL_SIZE * problem.k) or problem.k > MOST_FLOWED


def is_balanced(listed: ArcLists, bounds: Bounds, labels: Array | None) -> bool:
    """Whether there are labels, and they nearly keep the bounds."""
    most = max(NEAR_MISFIT * bounds.k, NEAR_SHARE * bounds.total)
    return labels is not None and np.abs(bounds.excess(listed.sizes(labels))).sum() <= most


def scales_prices(problem: Problem) -> bool:
    """Whether prices are best found by matrix scaling."""
    return problem.k > FEW_CLUSTERS and not problem.geometry.has_chains(problem.points.d)


def reprice(
    problem: Problem,
    costs: Costs,
    last: WarmStart,
    enough: float = CLOSE_ENOUGH,
    run: Run | None = None,
    rescan: bool = True,
    surcharge: Array | None = None,
) -> WarmStart:
    """Nearly the best labels and prices, from the last ones. A flow may move the share `enough`.

    Without `rescan`, short lists keep their candidates. `surcharge` is a factor on each point's
    cost in its last cluster, for matrix scaling.
    """
    if scales_prices(problem):
        return _by_scaling(problem, costs, last, rescan, surcharge)
    k, bounds, prices, kept = problem.k, problem.bounds, last.prices, last.kept
    labels, length = None if kept is None else last.labels, list_length(k)
    if length < k and kept is not None:
        if rescan or len(kept) == 1:
            kept = kept[: 1 + CARRIED]
        else:
            length = 0
    listed = list_candidates(problem.points, costs, Scan(prices, length, kept=kept))
    if not cancels_cycles(problem, is_balanced(listed, bounds, labels)):
        return _by_ring_flows(problem, costs, listed, prices, labels, enough, run)
    if labels is None or not bounds.hold(listed.sizes(labels)):
        listed, labels = repaired(problem, costs, listed, prices, labels)
    listed = listed.best(labels, prices, LIST_LENGTH)
    tolerance = CANCELLING_TOLERANCE * float(middle(listed.costs[0]))
    steps = CANCELLING_STEPS * min(math.sqrt(MOST_FLOWED / k), 1)
    listed, prices = cancel_cycles(listed, bounds, prices, tolerance, steps, run)
    cost = float(listed.costs[0].sum(dtype=float))
    return WarmStart(prices, listed.clusters, cost, scan_work(problem))


def _by_scaling(
    problem: Problem, costs: Costs, last: WarmStart, rescan: bool, surcharge: Array | None
) -> WarmStart:
    rescan = rescan or last.kept is None or len(last.kept) == 1
    crowds = Crowds.of(problem, costs) if rescan or last.crowds is None else last.crowds
    merged = replace(problem, bounds=crowds.bounds(problem.bounds))
    prices = crowds.prices(last.prices)
    longest = LONG_LIST if problem.k > LONG_ABOVE else LIST_LENGTH
    length = (longest - (last.kept is not None)) * rescan
    scan = Scan(prices[crowds.kinds], length, None, last.kept, "rough", crowds.members)
    if rescan and problem.scan_rank and costs.product:
        charged = listed = low_rank_lists(problem, costs, scan)
    else:
        charged = listed = list_candidates(problem.points, costs, scan)
    if surcharge is not None and last.kept is not None:
        charged = replace(listed, costs=listed.costs.copy())
        charged.costs[0] *= surcharge
    lists = crowds.lists(charged)
    prices = crowds.fitted(lists, merged.bounds, prices)
    prices = scale_prices(lists, merged.bounds, prices, SCALING, problem.points.pool).prices
    lists, labels = repaired(merged, crowds.costs(costs), lists, prices)
    labels = crowds.labels(charged, labels)
    listed = listed.joined(labels[None], lists.costs[-1:])
    excess = merged.bounds.excess(lists.sizes(crowds.kinds[labels]))
    listed = listed.best(labels, prices[crowds.kinds], longest - 1)
    cost = float(listed.costs[0].astype(float) @ listed.demands - prices @ excess)
    return WarmStart(prices[crowds.kinds], listed.clusters, cost, scan_work(problem), crowds=crowds)


def _by_ring_flows(
    problem: Problem,
    costs: Costs,
    listed: ArcLists,
    prices: Array,
    labels: Array | None,
    enough: float,
    run: Run | None,
) -> WarmStart:
    work, staying = scan_work(problem), np.empty(0, np.intp)
    if labels is not None and problem.placed_above < math.inf:
        large = np.flatnonzero(listed.demands > problem.placed_above)
        large = large[np.argsort(-listed.demands[large], kind="stable")]
        staying = those_that_fit(large, labels, listed.demands, problem.bounds.upper)
    for _ in range(MOST_PROBES):
        listed.costs[1:, staying] = np.inf
        found = estimate(listed, problem.bounds, prices, labels, enough)
        work += found.work
        if not found.stranded or listed.clusters is None or (run and run.out_of_time()):
            break
        # The flow's prices show which clusters lack points and which have too many. They are no
        # good as prices, but a scan at them finds the missing arcs.
        probe = list_candidates(problem.points, costs, Scan(found.prices, 2))
        assert probe.clusters is not None
        listed, work = listed.joined(probe.clusters, probe.costs), work + scan_work(problem)
    prices = prices if found.stranded else found.prices
    if listed.clusters is None:
        return WarmStart(prices, found.labels[None], found.cost, work)
    return WarmStart(prices, listed.best(found.labels, prices, CARRIED).clusters, found.cost, work)


def scan_work(problem: Problem) -> float:
    """The work of a scan and a center step."""
    n, k, d = problem.n, problem.k, problem.points.d
    listed = k if list_length(k) == k else 12 * LIST_LENGTH + k / 4
    return work_of(2, n * (listed + d / 8), n * d * k)


def converge_prices(problem: Problem, costs: Costs, start: WarmStart, run: Run | None) -> WarmStart:
    """Reprice again and again, until new lists have stopped offering anything better."""
    found = reprice(problem, costs, start, CLOSE_ENOUGH / 4, run)
    for _ in range(MOST_SCANS if list_length(problem.k) < problem.k else 0):
        if run and run.out_of_time():
            break
        before, found = found, reprice(problem, costs, found, CLOSE_ENOUGH / 4, run)
        if abs(found.cost - before.cost) <= LEAST_GAIN * abs(before.cost):
            break
    return found


def cold_start(
    problem: Problem, costs: Costs, rng: np.random.Generator, run: Run | None, linked: bool
) -> WarmStart:
    """A warm start from nothing, for points in memory, by way of ever smaller samples.

    If `linked`, short lists begin with random labels of the right sizes. Those join all parts of
    the data, however far apart.
    """
    n, k, start = problem.n, problem.k, WarmStart(np.zeros(problem.k))
    # Rows that all have size 0 need no links.
    linked &= problem.bounds.total > 0
    if n // SHRINK >= max(LEAST_PER_CLUSTER * k, LEAST_SAMPLE):
        sample = problem.sample(n // SHRINK, rng)
        start = WarmStart(cold_start(sample, costs, rng, run, linked).prices)
    elif linked and list_length(k) < k <= MOST_FLOWED and not scales_prices(problem):
        shares = np.cumsum(problem.bounds.cheapest_sizes(start.prices)[0]) / problem.bounds.total
        draws = (np.stack([rng.permutation(n), rng.permutation(n)]) + 0.5) / n
        start = replace(start, kept=np.searchsorted(shares, draws))
    return converge_prices(problem, costs, start, run)
