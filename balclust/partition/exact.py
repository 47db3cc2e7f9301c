"""The partition of least summed cost for given centers, with a certificate.

Prices come from samples. A scan lists the points that could still change cluster, small flows
settle those, and a last pass checks the labels against all n x k costs.
"""

from dataclasses import replace

import numpy as np

from balclust.arrays import FEW_CLUSTERS, least
from balclust.blocks.base import RESERVE_ROWS
from balclust.errors import DataError
from balclust.machine import show_bytes
from balclust.partition.band import Settlement, settle
from balclust.partition.costs import Costs
from balclust.partition.duplicates import merged
from balclust.partition.estimate import estimate
from balclust.partition.labelling import Labelling, Partition, measure
from balclust.partition.pricing import Quote, cold_quote, converged
from balclust.partition.shortlist import Scan, Shortlist, list_length, shortlist
from balclust.partition.table import tabulated
from balclust.partition.widths import band_share, band_widths, corrected, fitted, sampling_error
from balclust.problem import Problem

# Up to this many points, or points per cluster, every point is listed.
FEW_POINTS, FEW_PER_CLUSTER = 30_000, 1500
# A band allows for this many times the sample's error, so that one scan is nearly always enough.
BAND_MARGIN = 2.6
# Candidates for each point of a band. A band that was too narrow widens, and its lists lengthen.
BAND_LENGTH, WIDENING, LENGTHENING = 8, 2.5, 3
# Lists double in length after this many rounds that have not settled the matter.
ROUNDS_PER_LENGTH = 6
# Bands that are tried before every point is listed, and passes that may go to narrowing one.
MOST_BANDS, MOST_CORRECTIONS = 4, 2
# A failed band that held more than this share of the points is not tried again.
WIDE_BAND = 0.5
# Memory for a listed point and for each of its candidates, the flows' arrays included.
POINT_BYTES, CANDIDATE_BYTES = 200, 24
# Below this many costs, sampling and estimating take longer than they save.
FEW_CELLS = 10_000
# A duality gap below this share of the cost is rounding.
OPTIMAL = 1e-11
# A point whose second choice is within this share of its cost and price counts as tied.
TIE = 1e-9
# A band has a width for each pair of clusters, which is too many above this many clusters.
MOST_BANDED = 3000


def exact_partition(problem: Problem, costs: Costs, start: Quote | None = None) -> Partition:
    """Optimal labels, usually in two or three passes. Some labelling must keep the bounds.

    Where rows have sizes the result is the LP's, rounded: it may break the bounds by a row or two.
    """
    n, k = problem.n, problem.k
    # The labels are optimal whatever the sample, so it needs no seed from the user.
    rng = np.random.default_rng(0)
    if n * k >= FEW_CELLS and costs.centers.rows is None and (fewer := merged(problem)):
        scan = _first_scan(fewer.problem, costs, start and Quote(start.prices), rng)
        found, _ = _from_lists(fewer.problem, costs, scan)
        labels = found.dealer.spread(found.labels, fewer.owners)
        rule = Labelling.explicit(costs, labels, found.prices)
        return measure(problem.points, rule, found.regions)
    most = problem.points.most_rows()
    # With many clusters, lists that are already good beat a band from a sample.
    warm = start is not None and start.kept is not None and k > FEW_CLUSTERS
    if most == n and (n <= max(FEW_POINTS, FEW_PER_CLUSTER * k) or warm or k > MOST_BANDED):
        return _from_lists(problem, costs, _first_scan(problem, costs, start, rng))[1]
    count = max(min(int(4 * n ** (2 / 3)), RESERVE_ROWS), 200 * k)
    return _from_band(problem, costs, problem.sample(min(count, most), rng), start, rng)


def _first_scan(
    problem: Problem, costs: Costs, start: Quote | None, rng: np.random.Generator
) -> Scan:
    if problem.n * problem.k < FEW_CELLS:
        start = start or Quote(np.zeros(problem.k))
        return Scan(start.prices, problem.k, kept=start.kept)
    start = start or cold_quote(problem.held(), costs.unpinned(), rng)
    return Scan(start.prices, list_length(problem.k), kept=start.kept)


def _from_band(
    problem: Problem, costs: Costs, sample: Problem, start: Quote | None, rng: np.random.Generator
) -> Partition:
    """List only a band, and deepen it until it is proven to have been deep enough."""
    k, sampled = problem.k, costs.unpinned()
    # The widths already keep a band's lists short, so with few clusters none need be cut.
    length = k if k <= FEW_CLUSTERS else BAND_LENGTH
    if sample.points.d > 2 * k:
        sample, places = tabulated(sample, sampled.centers)
        sampled = replace(sampled, geometry=sample.geometry, centers=places)
    if start is None:
        start = cold_quote(sample, sampled, rng)
    elif length < k:
        start = converged(sample, sampled, Quote(start.prices))
    prices, margin = start.prices, BAND_MARGIN
    for attempt in range(MOST_BANDS):
        seen = shortlist(sample.points, sampled, Scan(prices, length))
        if problem.points.allowance is None and length == k:
            # Here a pass costs less than the wider band would, which also fails more often.
            seen, prices, errors = corrected(problem, costs, seen, prices)
        else:
            prices = prices if attempt else fitted(seen, sample.bounds, prices)
            errors = sampling_error(seen, prices)
        for corrections in range(MOST_CORRECTIONS + 1):
            widths = band_widths(seen, sample.bounds, prices, margin * errors, rng)
            share = band_share(seen, prices, widths) if problem.points.allowance else 0
            if _has_room(problem, share, length):
                break
            if corrections == MOST_CORRECTIONS:
                raise _no_room(problem, share, length)
            seen, prices, errors = corrected(problem, costs, seen, prices)
        found, listed, partition = _attempt(problem, costs, Scan(prices, length, widths), 1.0)
        if partition:
            return partition
        prices = found.prices if found.feasible else prices
        in_memory = problem.points.most_rows() == problem.n
        if in_memory and length < k and len(listed.rows) > WIDE_BAND * problem.n:
            # Such a band saves little, and it fails for its short lists rather than its width.
            start = converged(problem.held(), costs.unpinned(), Quote(prices))
            return _from_lists(problem, costs, _first_scan(problem, costs, start, rng))[1]
        margin, length = margin * WIDENING, min(length + LENGTHENING, k)
    if not _has_room(problem, 1.0, length):
        raise _no_room(problem, 1.0, length)
    return _from_lists(problem, costs, Scan(prices, length))[1]


def _listing_bytes(problem: Problem, share: float, length: int) -> float:
    return share * problem.n * (POINT_BYTES + CANDIDATE_BYTES * length)


def _has_room(problem: Problem, share: float, length: int) -> bool:
    allowance = problem.points.allowance
    return allowance is None or _listing_bytes(problem, share, length) <= allowance


def _no_room(problem: Problem, share: float, length: int) -> DataError:
    return DataError(
        f"{share:.0%} of the points are tied, or nearly, between clusters, and settling them "
        f"takes about {show_bytes(_listing_bytes(problem, share, length))}. Raise --memory-limit."
    )


def _from_lists(problem: Problem, costs: Costs, scan: Scan) -> tuple[Settlement, Partition]:
    """List every point, and add to the lists until no point wants a cluster that it lacks."""
    stretch, rounds = 1.0, 0
    while True:
        found, listed, partition = _attempt(problem, costs, scan, stretch)
        if partition:
            return found, partition
        rounds += 1
        length = min(scan.length * 2, problem.k) if rounds % ROUNDS_PER_LENGTH == 0 else scan.length
        if found.feasible:
            scan = Scan(found.prices, length, kept=listed.carry(found.labels, found.prices))
        else:
            # With full lists only the reach can be at fault; with short ones, probes mend more.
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
