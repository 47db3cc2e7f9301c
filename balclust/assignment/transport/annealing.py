"""The transportation problem in many dimensions, to a proven gap, from about one matrix product.

One scan in float32 lists a few clusters for each point. Prices come from the entropic dual on those
lists, and only the points whose lists they have outrun are scanned again. A lower temperature and
a small flow then bring the sizes within their bounds.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, members, ranks_in_runs, smallest_per_group
from balclust.assignment.transport.active_set import solve_moves
from balclust.assignment.transport.candidates import ArcLists, Scan, list_candidates
from balclust.assignment.transport.crowds import Crowds
from balclust.assignment.transport.moves import Moves
from balclust.assignment.transport.pricing_out import far_arcs, lapsed_bounds, rescanned
from balclust.assignment.transport.repair import repaired
from balclust.assignment.transport.shifts import shifted
from balclust.assignment.transport.sinkhorn import Scaling, scale_prices, typical_lead
from balclust.assignment.transport.warm_start import WarmStart, scales_prices
from balclust.model import Bounds, Centers, Costs, Labelling, Problem, Run, Solution, measure

# A problem is large if n x k x d is above this.
EXACT_PRODUCTS = 5e9
# Clusters on a list; and the most rounds, each of which may scan some points again.
LENGTH, MOST_ROUNDS = 7, 6
HOT, COLD = Scaling(0.2, box=2, steps=30, misfit=2e-3), Scaling(0.05, 0.2, 20, 1e-3)
# Each round is cooler, and has a smaller box, by this factor. New lists replace the old, so prices
# could otherwise swing between two sets of lists for ever.
DAMPING = 0.65
# Prices that moved this share of their box count as held back by it. If those clusters are off by a
# share of all demand that is this many allowed gaps, those that rose are shifted, so many times.
HELD_BACK, STRANDED, MOST_SHIFTS = 0.6, 2, 3
# If more than this share of the clusters rose, it is rather the others that fell.
MOST_NEEDY = 0.125
# Arcs that the lists may lack get this share of the allowed gap.
LAPSED_SHARE = 0.15
# The first flow has so many moves into and out of each cluster, beyond those for its excess.
# A second has more, unless the first leaves less than this share of the demand for a greedy repair.
FEW_MOVES, LEFT_OVER = (4, 12), 3e-4
# The last prices around a crowd take many rounds to find, and gain little, so there this gap is the
# aim. On any large problem, exact flows are not begun for less.
LOOSE_GAP = 5e-3
# The gap that is allowed within a crowd, whose costs are a small part of all.
GAP_IN_CROWD = 0.05
# Sharing out a crowd takes less memory a row than a search, so it holds this many times the rows.
HELD_SAMPLES = 2


@dataclass(frozen=True, eq=False)
class Annealed:
    """Labels for all points; the lists; and the prices, (k,), at which their `beyond` holds."""

    labels: Array
    listed: ArcLists
    prices: Array
    #: Whether each cluster is part of a crowd.
    crowded: Array

    def measured(self, problem: Problem, costs: Costs) -> Solution:
        """One pass. A point's regret is at most its cost less price, less the least in the rest."""
        listed, labels = self.listed, self.labels
        assert listed.clusters is not None and listed.beyond is not None
        # An arc to a crowd stands for all its clusters, so it counts even where it is the label.
        rivals, crowded, paying = listed.beyond.copy(), self.crowded[labels], listed.demands > 0
        for clusters, values in zip(listed.clusters, listed.costs, strict=True):
            least = values - listed.error - self.prices[clusters] * paying
            np.minimum(rivals, least, out=rivals, where=crowded | (clusters != labels))
        rule = Labelling(costs, self.prices, listed.rows, labels, listed.nearest, rivals)
        return replace(measure(problem, rule), labelling=replace(rule, rivals=None))


def is_large(problem: Problem) -> bool:
    """Whether the several products that exact flows need would take most of a run."""
    return scales_prices(problem) and problem.n * problem.k * problem.points.d > EXACT_PRODUCTS


def anneals(problem: Problem, costs: Costs) -> bool:
    """Whether a gap is allowed, prices are best found by scaling, and no pair is forbidden."""
    return bool(problem.allowed_gap and scales_prices(problem) and costs.forbids_nothing)


def anneal(problem: Problem, costs: Costs, start: WarmStart, run: Run | None) -> Annealed:
    """Labels within the bounds, or near them if rows have sizes."""
    crowds = Crowds.of(problem, costs)
    if crowds.members:
        problem = replace(problem, allowed_gap=max(problem.allowed_gap, LOOSE_GAP))
    listed, prices = _priced(problem, costs, crowds, start, run)
    merged, bounds = crowds.lists(listed), crowds.bounds(problem.bounds)
    cold = crowds.fitted(merged, bounds, prices)
    cold = scale_prices(merged, bounds, cold, COLD, problem.points.pool).prices
    labels = _rounded(merged, bounds, cold)
    if not bounds.hold(merged.sizes(labels)):
        whole = replace(problem, bounds=bounds)
        labels = repaired(whole, crowds.costs(costs), merged, cold, labels)[1]
    labels = crowds.labels(listed, labels)
    _settle_crowds(problem, costs, crowds, labels, run)
    # A row of size 0 pays no price.
    assert listed.nearest is not None
    np.copyto(labels, listed.nearest, where=listed.demands == 0)
    return Annealed(labels, listed, prices[crowds.kinds], crowds.groups[crowds.kinds] > 0)


def _priced(
    problem: Problem, costs: Costs, crowds: Crowds, start: WarmStart, run: Run | None
) -> tuple[ArcLists, Array]:
    """Lists that lack few arcs, and prices for the merged clusters."""
    bounds, prices = crowds.bounds(problem.bounds), crowds.prices(start.prices)
    length = LENGTH - (start.kept is not None)
    scan = Scan(prices[crowds.kinds], length, None, start.kept, "bounded", crowds.members)
    listed = list_candidates(problem.points, costs, scan)
    for round_ in range(1, MOST_ROUNDS + 1):
        share = DAMPING ** (round_ - 1)
        scaling = replace(HOT, temperature=share * HOT.temperature, box=share * HOT.box)
        listed, prices = _scaled(problem, costs, crowds, listed, prices, scaling)
        scan, old = replace(scan, prices=prices[crowds.kinds]), scan.prices
        solved = listed.adjusted(scan.prices).min(axis=0)
        beyond = lapsed_bounds(problem, costs, listed, scan.prices, scan.prices - old, solved)
        listed = replace(listed, beyond=beyond)
        # How much of the dual each point's unlisted arcs might take away.
        lapses = np.maximum(solved - beyond, 0) * listed.demands
        dual = float(solved @ listed.demands) + bounds.dual_term(prices)
        allowed = LAPSED_SHARE * problem.allowed_gap * max(dual, 0)
        if lapses.sum() <= allowed or round_ == MOST_ROUNDS or (run and run.out_of_time()):
            break
        order = np.flatnonzero(lapses)
        order = order[np.argsort(lapses[order])]
        rows = np.sort(order[np.cumsum(lapses[order]) > allowed / 10])
        # The start's labels keep the bounds, so with them the lists always have room for all.
        kept = listed.subset(rows).cheapest(old) if start.kept is None else start.labels[rows]
        listed = rescanned(problem, costs, listed, rows, scan, kept)
    return listed, prices


def _scaled(
    problem: Problem,
    costs: Costs,
    crowds: Crowds,
    listed: ArcLists,
    prices: Array,
    scaling: Scaling,
) -> tuple[ArcLists, Array]:
    """Better merged prices; and the lists, with arcs to any clusters that too few points list."""
    merged, bounds = crowds.lists(listed), crowds.bounds(problem.bounds)
    offered, stranded = np.zeros(bounds.k, bool), STRANDED * problem.allowed_gap * bounds.total
    for shifts in range(MOST_SHIFTS + 1):
        prices = crowds.fitted(merged, bounds, prices)
        prices, rises, shortfalls = scale_prices(
            merged, bounds, prices, scaling, problem.points.pool
        )
        needy = rises > HELD_BACK
        if shifts == MOST_SHIFTS or np.abs(shortfalls[np.abs(rises) > HELD_BACK]).sum() < stranded:
            break
        if not needy.any() or needy.mean() > MOST_NEEDY:
            break
        if shortfalls[needy & ~offered].sum() > stranded / 2:
            clusters, values = far_arcs(problem, costs, crowds.examples[needy])
            again = (crowds.kinds[clusters] == merged.clusters) & (merged.costs < np.inf)
            values = np.where(again.any(axis=0), np.inf, values).astype(listed.costs.dtype)
            listed = listed.joined(clusters, values)
            merged, offered = crowds.lists(listed), offered | needy
        prices = shifted(merged, bounds, prices, (needy & offered).astype(np.intp))
    return listed, prices


def _rounded(listed: ArcLists, bounds: Bounds, prices: Array) -> Array:
    """From each point's best cluster, by flows on only the cheapest few moves of each cluster."""
    labels, lead = listed.cheapest(prices), typical_lead(listed, prices) or 1.0
    for attempt, few in enumerate(FEW_MOVES):
        off = np.abs(bounds.excess(listed.sizes(labels))) * (len(labels) / bounds.total)
        if attempt and off.sum() <= LEFT_OVER * len(labels):
            break
        moves = Moves.at(listed, prices, labels, lead * 4.0**attempt / 2)
        chosen = np.zeros(len(moves.points), bool)
        for ends in (moves.tails, moves.heads):
            order = smallest_per_group(ends, moves.reduced, len(ends))
            chosen[order[ranks_in_runs(ends[order]) < (few + 2 * off)[ends[order]]]] = True
        # Demand is to be stranded only where no chain of these moves leads.
        moves = replace(moves.subset(np.flatnonzero(chosen)), reach=32 * moves.reach)
        labels = solve_moves(listed, bounds, prices, moves, np.inf)[0].labels
    return labels


def _settle_crowds(
    problem: Problem, costs: Costs, crowds: Crowds, labels: Array, run: Run | None
) -> None:
    """Share each crowd's rows among its clusters, in `labels`. That is the same problem again.

    Rows that do not fit in memory are dealt into parts, each with its share of every cluster.
    """
    if not crowds.members:
        return
    inside = members(crowds.kinds[labels], len(crowds.examples))
    inside = [inside[crowds.kinds[crowd[0]]] for crowd in crowds.members]
    count = -(-sum(map(len, inside)) // (HELD_SAMPLES * problem.points.most_rows()))
    for part in range(count):
        taken = np.sort(np.concatenate([rows[part::count] for rows in inside]))
        held = problem.points.holding(taken)
        for crowd, rows in zip(crowds.members, inside, strict=True):
            # Rows of size 0 need no share, as they will take their nearest center.
            if not problem.demands[some := rows[part::count]].any():
                continue
            bounds = problem.bounds.of(crowd, int(problem.demands[rows].sum())).widened()
            # From an origin within the crowd, float32 can tell its centers apart.
            centers = costs.centers.at[crowd]
            origin = centers[0].astype(np.float32)
            places = some if held.n == problem.n else np.searchsorted(taken, some)
            own = held.gathered(places, np.float32, origin)
            within = replace(problem, bounds=bounds, allowed_gap=GAP_IN_CROWD).on(own)
            if count > 1 and not problem.points.has_sizes:
                ends = np.rint(np.cumsum(bounds.middles()) + 1e-6).astype(np.int64)
                sizes = np.diff((ends - part + count - 1) // count, prepend=0)
                within = replace(within, bounds=Bounds(sizes, sizes, len(some)))
            near = replace(costs, centers=Centers(centers - origin))
            labels[some] = crowd[anneal(within, near, WarmStart(np.zeros(len(crowd))), run).labels]
