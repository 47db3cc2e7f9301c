"""The search for medoids or sites by swaps, on a table of costs from candidates to points.

All swaps are scored at once as in FasterPAM (Schubert and Rousseeuw), on costs less prices. By
duality that score is a lower bound under the size bounds, so only promising swaps need a flow.
"""

from dataclasses import dataclass, field

import numpy as np

from balclust._util.arrays import Array, least, run_starts, stable_order
from balclust.assignment.transport.active_set import solve_listed
from balclust.assignment.transport.candidates import ArcLists
from balclust.model import Bounds, Budget, Run
from balclust.model.budget import work_of

# Swaps tried in a row without a gain, before a set counts as a local optimum.
MOST_FAILURES = 12
# A descent that has begun may overrun the search's work by this much.
GRACE_WORK = 1.0
# Candidates that stand in for each medoid in a round.
STAND_INS = 2


@dataclass(frozen=True, eq=False)
class MedoidSet:
    """k candidates, the points' labels and the clusters' prices, and the cost."""

    medoids: Array
    labels: Array
    prices: Array
    cost: float


@dataclass(frozen=True, eq=False)
class CostTable:
    """`costs` is (candidates, points). Candidate c is point `own[c]`, or nearest to it.

    The first `fixed` candidates are the first clusters' centers, and stay.
    """

    costs: Array
    own: Array
    demands: Array
    bounds: Bounds
    #: Which candidates have to serve their own point.
    pinned: Array
    fixed: int = 0
    #: Each candidate's bounds, which replace those of the clusters; and the cost of each unit by
    #: which the chosen lower bounds exceed all demand.
    site_bounds: Bounds | None = None
    penalty: float = 0.0
    #: The sets that took a flow. A search among few candidates meets the same ones again and again.
    _known: dict[bytes, MedoidSet] = field(default_factory=dict, init=False)

    @property
    def free(self) -> bool:
        return self.site_bounds is None and self.bounds.free

    @property
    def unordered(self) -> bool:
        """Whether it is all the same which cluster a candidate is the center of."""
        movable = self.bounds.of(np.arange(self.fixed, self.bounds.k), 0)
        return self.site_bounds is not None or not movable.k or movable.uniform

    def bounds_of(self, medoids: Array) -> Bounds:
        return self.site_bounds.of(medoids, self.bounds.total) if self.site_bounds else self.bounds

    def pins(self, medoids: Array) -> tuple[Array, Array]:
        """The clusters whose centers have to serve their own point, and those points."""
        held = np.flatnonzero(self.pinned[medoids])
        return held, self.own[medoids[held]]

    def listed(self, medoids: Array) -> ArcLists:
        """Costs per unit of demand, with each medoid held in its own cluster."""
        k, (held, rows) = len(medoids), self.pins(medoids)
        costs = self.costs[medoids] / np.maximum(self.demands, 1)
        costs[:, rows] = np.where(np.arange(k)[:, None] == held, costs[:, rows], np.inf)
        every = np.arange(len(self.demands))
        return ArcLists(every, None, costs, self.demands, np.zeros(k, np.int64))

    def evaluate(self, medoids: Array, prices: Array, run: Run) -> MedoidSet:
        """The best labels for these medoids. Rows with sizes may be split in the cost."""
        k, m, (held, rows) = len(medoids), len(self.demands), self.pins(medoids)
        if self.free:
            run.work += work_of(0.3, k * m / 2)
            labels, nearest = least(self.costs[medoids])
            labels[rows] = held
            return MedoidSet(medoids, labels, np.zeros(k), float(nearest.sum()))
        if (known := self._known.get(medoids.tobytes())) is not None:
            return known
        run.work += work_of(8, arcs=k * m / 5)
        bounds = self.bounds_of(medoids)
        lacking, bounds = max(int(bounds.lower.sum()) - bounds.total, 0), bounds.widened()
        found = solve_listed(self.listed(medoids), bounds, prices, None, reach_factor=k)
        if not found.feasible:
            # Its prices are huge, and as the start of each next flow they would grow without end.
            choice = MedoidSet(medoids, found.labels, prices, np.inf)
            return self._known.setdefault(medoids.tobytes(), choice)
        prices = found.prices - bounds.cheapest_sizes(found.prices)[1]
        best = (self.costs[medoids] - prices[:, None] * self.demands).min(axis=0)
        best[rows] = self.costs[medoids[held], rows] - prices[held] * self.demands[rows]
        cost = float(best.sum()) + bounds.dual_term(prices) + lacking * self.penalty
        choice = MedoidSet(medoids, found.labels, prices, cost)
        return self._known.setdefault(medoids.tobytes(), choice)

    def swap_scores(self, choice: MedoidSet) -> Array:
        """About the change in cost if candidate c replaces medoid j. (candidates, k).

        The newcomer takes the price of the cluster that it is in.
        """
        k, prices = len(choice.medoids), choice.prices
        current, offered = self.costs[choice.medoids], self.costs
        entry = prices[choice.labels[self.own]]
        if prices.any():
            current = current - prices[:, None] * self.demands
            offered = offered - entry[:, None] * self.demands
        owners, first = least(current)
        current[owners, np.arange(len(owners))] = np.inf
        second = current.min(axis=0)
        order = stable_order(owners)
        starts = run_starts(owners[order])
        offered = offered.take(order, axis=1)
        kept = np.minimum(offered, first[order])
        lost = np.minimum(offered, second[order], out=offered)
        lost -= kept
        scores = np.zeros((len(offered), k))
        scores[:, owners[order[starts]]] = np.add.reduceat(lost, starts, axis=1)
        scores += (kept.sum(axis=1) - first.sum())[:, None]
        if prices.any():
            bounds = self.bounds_of(choice.medoids)
            own = self.site_bounds
            entering = own.of(np.arange(len(entry))[:, None], 0) if own else bounds
            worth = entry[:, None] * np.where(entry[:, None] > 0, entering.lower, entering.upper)
            scores += worth - prices * np.where(prices > 0, bounds.lower, bounds.upper)
        scores[choice.medoids] = scores[:, : self.fixed] = np.inf
        return scores

    def best_members(self, choice: MedoidSet) -> Array:
        """For each cluster, the candidate among its points that serves it at least cost."""
        owners = choice.labels[self.own]
        owners[choice.medoids] = np.arange(len(choice.medoids))
        totals = np.where(owners[:, None] == choice.labels, self.costs, 0).sum(axis=1)
        if self.site_bounds:
            sizes = np.bincount(choice.labels, self.demands, len(choice.medoids))
            unfit = self.site_bounds.excess(sizes[owners]) != 0
            unfit[choice.medoids] = False
            totals[unfit] = np.inf
        totals[choice.medoids] *= 1 - 1e-12
        totals[: self.fixed] = -1
        order = np.lexsort((totals, owners))
        return np.asarray(order[run_starts(owners[order])])


def descend(table: CostTable, start: MedoidSet, outer: Budget) -> MedoidSet:
    """Swap until no promising swap gains, or the `outer` search's work is well overrun."""
    best, run = start, outer.run
    budget = Budget(run, outer.work_left + GRACE_WORK * run.share, patience=1)
    while best.cost > 0 and not budget.spent:
        before = best
        if not table.free:
            best = _alternate(table, best, run)
        run.work += work_of(2, table.costs.size)
        scores, failures = table.swap_scores(best), 0
        rivals = np.argpartition(scores, min(STAND_INS, len(scores) - 1), axis=0)[:STAND_INS]
        gains, origin = np.take_along_axis(scores, rivals, axis=0).ravel(), best.medoids
        for place in np.argsort(gains, kind="stable"):
            if not gains[place] < -1e-10 * before.cost or failures >= MOST_FAILURES or budget.spent:
                break
            slot, entering = place % len(origin), rivals.flat[place]
            if best.medoids[slot] != origin[slot] or entering in best.medoids:
                continue
            trial = swap(table, best, np.array([slot]), np.array([entering]), run)
            failures = 0 if trial.cost < best.cost * (1 - 1e-10) else failures + 1
            best = best if failures else trial
        budget.record(best is not before)
    return best


def swap(table: CostTable, choice: MedoidSet, slots: Array, entering: Array, run: Run) -> MedoidSet:
    medoids, prices = choice.medoids.copy(), choice.prices.copy()
    medoids[slots], prices[slots] = entering, choice.prices[choice.labels[table.own[entering]]]
    return table.evaluate(medoids, prices, run)


def _alternate(table: CostTable, choice: MedoidSet, run: Run) -> MedoidSet:
    while not np.array_equal(medoids := table.best_members(choice), choice.medoids):
        trial = table.evaluate(medoids, choice.prices, run)
        if not trial.cost < choice.cost * (1 - 1e-10):
            break
        choice = trial
    return choice


def perturb(table: CostTable, choice: MedoidSet, run: Run) -> MedoidSet:
    """A few medoids around one point replaced at random, or two clusters' bounds exchanged."""
    rng, k = run.rng, len(choice.medoids) - table.fixed
    if not table.unordered and (rng.random() < 0.4 or len(choice.medoids) == len(table.own)):
        pair = table.fixed + rng.choice(k, 2, replace=False)
        return swap(table, choice, pair, choice.medoids[pair[::-1]], run)
    others = np.setdiff1d(np.arange(len(table.own)), choice.medoids)
    count = min(int(rng.integers(1, 3 + k // 8)), k, len(others))
    around = table.costs[:, rng.integers(len(table.demands))]
    slots = table.fixed + np.argsort(around[choice.medoids[table.fixed :]], kind="stable")[:count]
    if rng.random() < 0.5:
        others = others[np.argsort(around[others], kind="stable")[: 2 * count * len(around) // k]]
    return swap(table, choice, slots, rng.choice(others, count, replace=False), run)
