"""The partition of least summed cost for given centers, with a certificate.

Prices come from samples. A scan lists the points that could still change cluster, small flows
settle those, and a last pass checks the labels against all n x k costs.
"""

import math
from dataclasses import replace

import numpy as np

from balclust.arrays import Array, least
from balclust.partition.band import Settlement, settle
from balclust.partition.costs import Costs
from balclust.partition.estimate import estimate
from balclust.partition.labelling import Labelling, Partition, measure
from balclust.partition.pricing import Quote, band_widths, cold_quote, converged
from balclust.partition.shortlist import Scan, Shortlist, list_length, shortlist
from balclust.problem import Problem

# Up to this many points, or points per cluster, every point is listed.
FEW_POINTS, FEW_PER_CLUSTER = 30_000, 1500
# A sample of s points per cluster leaves sizes off by about sqrt(s) of them. Each pair's band
# holds this many times as many, so that one scan is nearly always enough.
BAND_MARGIN = 3.0
# Below this many costs, sampling and estimating take longer than they save.
FEW_CELLS = 10_000
# A duality gap below this share of the cost is rounding.
OPTIMAL = 1e-11
# A point whose second choice is within this share of its cost and price counts as tied.
TIE = 1e-9
# A band has a width for each pair of clusters, which is too many above this many clusters.
MOST_BANDED = 3000


def exact_partition(problem: Problem, costs: Costs, start: Quote | None = None) -> Partition:
    """Optimal labels, usually in two passes. Some labelling must keep the bounds.

    Where rows have sizes the result is the LP's, rounded: it may break the bounds by a row or two.
    """
    n, k = problem.n, problem.k
    if n * k < FEW_CELLS:
        start = start or Quote(np.zeros(k))
        return _from_lists(problem, costs, Scan(start.prices, k, kept=start.kept))
    # The labels are optimal whatever the sample, so it needs no seed from the user.
    rng = np.random.default_rng(0)
    most = problem.points.most_rows()
    if most == n and (n <= max(FEW_POINTS, FEW_PER_CLUSTER * k) or k > MOST_BANDED):
        start = start or cold_quote(problem.sample(n, rng), costs.unpinned(), rng)
        return _from_lists(problem, costs, Scan(start.prices, list_length(k), kept=start.kept))
    sample = problem.sample(min(max(int(4 * n ** (2 / 3)), 200 * k), most), rng)
    if start is None:
        start = cold_quote(sample, costs.unpinned(), rng)
    else:
        start = converged(sample, costs.unpinned(), Quote(start.prices))
    return _from_band(problem, costs, sample, start.prices)


def _from_band(problem: Problem, costs: Costs, sample: Problem, prices: Array) -> Partition:
    """List only a band, and deepen it until it is proven to have been deep enough."""
    k, length = problem.k, list_length(problem.k)
    depth = math.ceil(BAND_MARGIN * math.sqrt(sample.n / k))
    while depth < sample.n:
        seen = shortlist(sample.points, costs.unpinned(), Scan(prices, min(2 * length, k)))
        scan = Scan(prices, length, band_widths(seen, prices, depth))
        found, _, partition = _attempt(problem, costs, scan, 1.0)
        if partition:
            return partition
        depth, length = depth * 3, min(length + 2, k)
        prices = found.prices if found.feasible else prices
    return _from_lists(problem, costs, Scan(prices, length))


def _from_lists(problem: Problem, costs: Costs, scan: Scan) -> Partition:
    """List every point, and add to the lists until no point wants a cluster that it lacks."""
    stretch, rounds = 1.0, 0
    while True:
        found, listed, partition = _attempt(problem, costs, scan, stretch)
        if partition:
            return partition
        rounds += 1
        length = min(scan.length * 2, problem.k) if rounds % 8 == 0 else scan.length
        if found.feasible:
            scan = Scan(found.prices, length, kept=listed.carry(found.labels, found.prices))
        else:
            stretch *= 4 if listed.clusters is None else 1.5
            scan = replace(scan, length=length, probes=(*scan.probes, found.prices))


def _attempt(
    problem: Problem, costs: Costs, scan: Scan, stretch: float
) -> tuple[Settlement, Shortlist, Partition | None]:
    """Scan, settle, and measure. The partition is None unless it is optimal."""
    listed, prices = shortlist(problem.points, costs, scan), scan.prices
    labels = None if scan.kept is None else scan.kept[0]
    if listed.costs.size >= FEW_CELLS:
        rough = estimate(listed, problem.bounds, prices, labels, 5 * problem.k / problem.n)
        if not rough.stranded:
            prices, labels = rough.prices, rough.labels
    found = settle(listed, problem.bounds, prices, labels, stretch)
    if not found.feasible:
        return found, listed, None
    partition = measure(problem.points, _labelling(listed, costs, found), found.regions)
    complete = listed.clusters is None and scan.widths is None
    return found, listed, partition if complete or _is_optimal(listed, found, partition) else None


def _is_optimal(listed: Shortlist, found: Settlement, whole: Partition) -> bool:
    """Whether the points and clusters left off the lists would change nothing."""
    if not np.array_equal(whole.sizes, listed.sizes(found.labels)):
        return False
    adjusted = listed.adjusted(found.prices)
    clusters = np.arange(len(adjusted))[:, None] if listed.clusters is None else listed.clusters
    own = np.where(clusters == found.labels, adjusted, np.inf).min(axis=0)
    listed_regret = float((own - adjusted.min(axis=0)) @ listed.seats)
    rounding = OPTIMAL * whole.total + 1e-14 * float(np.ptp(found.prices))
    return whole.regret - listed_regret <= rounding


def _labelling(listed: Shortlist, costs: Costs, found: Settlement) -> Labelling:
    named = listed.seats > 0
    # A short list cannot show a tie with a cluster that is not on it, so there all are named.
    if listed.clusters is None:
        adjusted = listed.adjusted(found.prices)
        homes, best = least(adjusted)
        margin = TIE * (np.abs(best) + np.abs(found.prices).max())
        named &= ((adjusted <= best + margin).sum(axis=0) > 1) | (homes != found.labels)
    return Labelling(costs, found.prices, listed.rows[named], found.labels[named])
