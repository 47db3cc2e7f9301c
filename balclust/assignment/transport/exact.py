"""The transportation problem, solved exactly by pricing out arcs, with a dual certificate.

Prices come from samples. A scan lists the active set: the points that could still change cluster.
Small flows solve those, and a last pass checks the labels against all n x k reduced costs.
"""

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, least
from balclust._util.machine import show_bytes
from balclust.assignment.transport.active_set import ListedLabels, solve_listed
from balclust.assignment.transport.annealing import LOOSE_GAP, anneal, anneals, is_large
from balclust.assignment.transport.borders import has_thin_borders, solve_along_borders
from balclust.assignment.transport.candidates import (
    LIST_LENGTH,
    ArcLists,
    Scan,
    list_candidates,
    list_length,
)
from balclust.assignment.transport.columns import FEW_CELLS, OPTIMAL, generate_columns
from balclust.assignment.transport.duplicates import merge_duplicates
from balclust.assignment.transport.rescaling import rescaled, solve_complete
from balclust.assignment.transport.warm_start import (
    MOST_FLOWED,
    WarmStart,
    cancels_cycles,
    cold_start,
    converge_prices,
)
from balclust.assignment.transport.widths import (
    active_share,
    active_widths,
    correct_prices,
    fit_prices,
    sampling_error,
)
from balclust.blocks.base import RESERVE_ROWS
from balclust.errors import DataError
from balclust.model import Costs, Labelling, Problem, Run, Solution, measure

# Up to this many points, or points per cluster, every point is listed.
FEW_POINTS, FEW_PER_CLUSTER = 30_000, 1500
# The active set allows for this many times the sample's error, so one scan is nearly always enough.
WIDTH_MARGIN = 2.6
# Candidates for each active point. A set that was too narrow widens, and its lists lengthen.
ACTIVE_LENGTH, WIDENING, LENGTHENING = 8, 2.5, 3
# Active sets that are tried before every point is listed, and passes that may go to narrowing one.
MOST_WIDENINGS, MOST_CORRECTIONS = 4, 2
# A sample says little about the price of a cluster with room for less than this share of the mean.
SMALL_CLUSTER = 0.25
# Memory for a listed point and for each of its candidates, the flows' arrays included.
POINT_BYTES, CANDIDATE_BYTES = 200, 24
# A point whose second choice is within this share of its cost and price counts as tied.
TIE = 1e-9
# With sizes, exact flows would only be rounded again, so they are begun only above this gap.
SIZED_GAP = 0.05
# A gap above this is solved again on a finer scale, if there are at most this many costs.
ROUNDING_GAP, MOST_RESCALED = 1e-9, 4_000_000


def solve_transport(
    problem: Problem, costs: Costs, start: WarmStart | None = None, run: Run | None = None
) -> Solution:
    """Optimal labels, usually in two or three passes. Some labelling must keep the bounds.

    If the problem allows a gap they may stop short, and `_from_lists` says when they exceed it.
    Where rows have sizes the result is the LP's, rounded: it may break the bounds by a row or two.
    With many clusters, a `run` that is out of time gets labels within bounds that may cost more.
    """
    solution, bounds = _solve(problem, costs, start, run), problem.bounds
    gap = max(problem.allowed_gap, ROUNDING_GAP)
    open_ = solution.dual_bound(bounds) < solution.total * (1 - gap)
    small = problem.n * problem.k <= MOST_RESCALED and len(solution.labels)
    if not (open_ and small) or problem.points.has_sizes or (run and run.out_of_time()):
        return solution
    listed = list_candidates(problem.points, costs, Scan(np.zeros(problem.k), problem.k))
    found = rescaled(listed, bounds, ListedLabels(solution.labels, np.zeros(problem.k), True))
    return measure(problem, Labelling.explicit(costs, found.labels, found.prices), found.regions)


def _solve(problem: Problem, costs: Costs, start: WarmStart | None, run: Run | None) -> Solution:
    n, k = problem.n, problem.k
    # The labels are optimal whatever the sample, so it needs no seed from the user.
    rng = np.random.default_rng(0)
    mergeable = n * k >= FEW_CELLS and k <= MOST_FLOWED and costs.centers.rows is None
    if mergeable and not anneals(problem, costs) and (merged := merge_duplicates(problem)):
        fewer, owners = merged
        start = _started(fewer, costs, start and WarmStart(start.prices), rng, None)
        found, _ = _on_lists(fewer, costs, start, None)
        assert found.dealer
        rule = Labelling.explicit(costs, found.dealer.spread(found.labels, owners), found.prices)
        return measure(problem, rule, found.regions)
    most = problem.points.most_rows()
    if start is not None and start.kept is not None and has_thin_borders(problem, costs):

        def solve(part: Problem, own: WarmStart) -> Solution:
            return _from_lists(part, costs, own, rng, run)

        return solve_along_borders(problem, costs, start, solve, run)
    if lists_every_point(problem) or (most == n and n <= max(FEW_POINTS, FEW_PER_CLUSTER * k)):
        return _from_lists(problem, costs, start, rng, run)
    if k > MOST_FLOWED:
        raise _no_room(problem, 1.0, 2 * LIST_LENGTH)
    count = max(min(int(4 * n ** (2 / 3)), RESERVE_ROWS), 200 * k)
    return _from_active_set(problem, costs, problem.sample(min(count, most), rng), start, rng)


def lists_every_point(problem: Problem) -> bool:
    """With many clusters nearly every point is active, so it is quicker to list them all."""
    return problem.k > FEW_CLUSTERS and _has_room(problem, 1.0, 2 * LIST_LENGTH)


def _from_lists(
    problem: Problem,
    costs: Costs,
    start: WarmStart | None,
    rng: np.random.Generator,
    run: Run | None,
) -> Solution:
    """List every point. In many dimensions, annealing nearly always reaches an allowed gap.

    If it does not, exact flows go on from its labels, unless they would take far longer.
    """
    start = _started(problem, costs, start, rng, run)
    if problem.n * problem.k >= FEW_CELLS and anneals(problem, costs):
        annealed = anneal(problem, costs, start, run)
        found = annealed.measured(problem, costs)
        gap = max(LOOSE_GAP * is_large(problem), SIZED_GAP * problem.points.has_sizes)
        close = (
            found.dual_bound(problem.bounds) >= (1 - max(problem.allowed_gap, gap)) * found.total
        )
        # Exact flows would take minutes among crowds.
        if close or annealed.crowded.any() or (run and run.out_of_time()):
            return found
        start = WarmStart(annealed.prices, annealed.labels[None])
    return _on_lists(problem, costs, start, run)[1]


def _started(
    problem: Problem,
    costs: Costs,
    start: WarmStart | None,
    rng: np.random.Generator,
    run: Run | None,
) -> WarmStart:
    if start is None and problem.n * problem.k >= FEW_CELLS:
        sample = problem.sample(problem.points.most_rows(), rng)
        whole = sample.n == problem.n
        # Cancelling cycles moves one point at a time, so it would take long to undo random labels.
        linked = not (whole and cancels_cycles(problem, balanced=True))
        start = cold_start(sample, costs.unpinned(), rng, run, linked)
        start = start if whole else WarmStart(start.prices)
    return start or WarmStart(np.zeros(problem.k))


def _on_lists(
    problem: Problem, costs: Costs, start: WarmStart, run: Run | None
) -> tuple[ListedLabels, Solution]:
    """Flows on lists of all points, which have all clusters if those are few."""
    k, tiny = problem.k, problem.n * problem.k < FEW_CELLS
    if not tiny and list_length(k) < k:
        return generate_columns(problem, costs, start, run)
    listed = list_candidates(problem.points, costs, Scan(start.prices, k))
    labels = None if start.kept is None else start.labels
    found = solve_complete(listed, problem.bounds, start.prices, labels)
    return found, measure(problem, _labelling(listed, costs, found), found.regions)


def _from_active_set(
    problem: Problem,
    costs: Costs,
    sample: Problem,
    start: WarmStart | None,
    rng: np.random.Generator,
) -> Solution:
    """List only an active set, and widen it until it is proven to have been wide enough."""
    k, sampled = problem.k, costs.unpinned()
    # The widths already keep the lists short, so with few clusters none need be cut.
    length = k if k <= FEW_CLUSTERS else ACTIVE_LENGTH
    if start is None:
        start = cold_start(sample, sampled, rng, None, linked=True)
    elif length < k:
        start = converge_prices(sample, sampled, WarmStart(start.prices), None)
    prices, margin, wholly_active = start.prices, WIDTH_MARGIN, np.zeros(k, bool)
    for attempt in range(MOST_WIDENINGS):
        seen = list_candidates(sample.points, sampled, Scan(prices, length))
        if problem.points.allowance is None and length == k:
            # Here a pass costs less than the wider set would, which also fails more often.
            seen, prices, errors = correct_prices(problem, costs, seen, prices)
        else:
            prices = prices if attempt else fit_prices(seen, sample.bounds, prices)
            errors = sampling_error(seen, prices)
        for corrections in range(MOST_CORRECTIONS + 1):
            widths = active_widths(seen, sample.bounds, prices, margin * errors, rng)
            widths[wholly_active] = np.inf
            share = active_share(seen, prices, widths) if problem.points.allowance else 0
            if _has_room(problem, share, length):
                break
            if corrections == MOST_CORRECTIONS:
                raise _no_room(problem, share, length)
            seen, prices, errors = correct_prices(problem, costs, seen, prices)
        prices, unlisted, solution = _attempt(problem, costs, Scan(prices, length, widths))
        if solution:
            return solution
        # A cluster that has to shed nearly all its points has no thin border, however it widens.
        upper = problem.bounds.upper
        wholly_active |= (unlisted > upper) & (upper < SMALL_CLUSTER * problem.bounds.total / k)
        margin, length = margin * WIDENING, min(length + LENGTHENING, k)
    if not _has_room(problem, 1.0, length):
        raise _no_room(problem, 1.0, length)
    return _from_lists(problem, costs, WarmStart(prices), rng, None)


def _listing_bytes(problem: Problem, share: float, length: int) -> float:
    return share * problem.n * (POINT_BYTES + CANDIDATE_BYTES * length)


def _has_room(problem: Problem, share: float, length: int) -> bool:
    allowance = problem.points.allowance
    return allowance is None or _listing_bytes(problem, share, length) <= allowance


def _no_room(problem: Problem, share: float, length: int) -> DataError:
    return DataError(
        f"Keeping the bounds needs {share:.0%} of the rows in memory with their distances, which "
        f"takes about {show_bytes(_listing_bytes(problem, share, length))}. Raise --memory-limit."
    )


def _attempt(problem: Problem, costs: Costs, scan: Scan) -> tuple[Array, Array, Solution | None]:
    """Scan, solve and measure.

    Gives the best prices so far, each cluster's unlisted demand, and the solution if it is optimal.
    """
    listed = list_candidates(problem.points, costs, scan)
    found = solve_listed(listed, problem.bounds, scan.prices, None)
    if not found.feasible:
        return scan.prices, listed.unlisted, None
    solution = measure(problem, _labelling(listed, costs, found), found.regions)
    return found.prices, listed.unlisted, solution if _is_optimal(listed, found, solution) else None


def _is_optimal(listed: ArcLists, found: ListedLabels, whole: Solution) -> bool:
    """Whether the points and clusters left off the lists would change nothing."""
    if not np.array_equal(whole.sizes, listed.sizes(found.labels)):
        return False
    own = listed.own_costs(found.labels) - found.prices[found.labels]
    listed_regret = float((own - listed.adjusted(found.prices).min(axis=0)) @ listed.demands)
    rounding = OPTIMAL * whole.total + 1e-14 * float(np.ptp(found.prices))
    return whole.regret - listed_regret <= rounding


def _labelling(listed: ArcLists, costs: Costs, found: ListedLabels) -> Labelling:
    named = listed.demands > 0
    # A short list cannot show a tie with a cluster that is not on it, so there all are named.
    if listed.clusters is None:
        adjusted = listed.adjusted(found.prices)
        current, best = least(adjusted)
        margin = TIE * (np.abs(best) + np.abs(found.prices).max())
        named &= ((adjusted <= best + margin).sum(axis=0) > 1) | (current != found.labels)
    return Labelling(costs, found.prices, listed.rows[named], found.labels[named])
