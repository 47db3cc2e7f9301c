"""A start for data in distinct groups: which groups, or parts of them, share a cluster.

In many dimensions each group holds on to its center, so Lloyd's iteration hardly changes the
choice that it starts with. This is a tabu search on the groups' masses, several chains at once.
"""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array
from balclust.geometry.euclidean import squared_chords
from balclust.model import Bounds, Budget, Problem, Run
from balclust.model.budget import work_of
from balclust.search.groups import Groups
from balclust.search.lloyd import Iterate

CHAINS = 8
# Beyond this many groups per cluster the work is stretched in proportion, up to a cap.
EASY_GROUPS, MOST_STRETCH = 1.5, 3
# A group stays out of the cluster that it left for this many rounds, at least and at most.
TENURE = 4, 12
# An exchange that raises the cost moves at least this share of an average part. Without it the
# chains would shuffle slivers for ever, since that costs next to nothing.
LEAST_UPHILL = 0.6
# A chain starts anew after this many rounds without a best of its own.
STALE = 25
# The search ends after this many rounds without a new best, per part and unit of work.
PATIENCE = 40
# Masses and shares of the cost below this are rounding.
TINY = 1e-7


def packed_start(problem: Problem, groups: Groups, work: float, run: Run) -> Iterate:
    """Centers for the best packing found. The more groups share a cluster, the more work."""
    work *= float(np.clip(len(groups.masses) / (EASY_GROUPS * problem.k), 1, MOST_STRETCH))
    chains = _Chains(groups, problem.bounds, run.rng)
    best, lowest = chains.masses[0].copy(), np.inf
    for _ in (budget := Budget(run, work, patience=PATIENCE * chains.parts * work)):
        run.work += work_of(1.8, 2.5 * CHAINS * chains.parts**2)
        masses, costs = chains.advance()
        budget.record(gained := costs.min() < lowest * (1 - TINY))
        if gained:
            best, lowest = masses[costs.argmin()], costs.min()
    centers = best @ groups.means / np.maximum(best.sum(axis=1, keepdims=True), TINY)
    return Iterate.unpriced(problem.space.onto(centers))


@dataclass(frozen=True, eq=False)
class _Parts:
    """Each chain's largest masses, all (chains, parts): their cluster, group and amount."""

    owners: Array
    kinds: Array
    amounts: Array


class _Chains:
    """`masses`, (chains, k, g), is how much of each group lies in each cluster."""

    def __init__(self, groups: Groups, bounds: Bounds, rng: np.random.Generator) -> None:
        self.groups, self.rng, g, k = groups, rng, len(groups.masses), bounds.k
        apart = squared_chords(groups.means, groups.means)
        self.apart = np.ascontiguousarray(apart / apart.mean(), np.float32)
        self.cuts = np.append(0, np.cumsum(bounds.middles())) / bounds.total
        # The cost is concave, so a best packing has fewer than g + k parts.
        self.parts = min(g + k + 2, g * k)
        self.masses = self._fresh(CHAINS)
        #: Rounds for which each group is still kept out of each cluster.
        self.tabu = np.zeros(self.masses.shape, int)
        self.records, self.idle = np.full(CHAINS, np.inf), np.zeros(CHAINS, int)

    def _fresh(self, count: int) -> Array:
        """The groups in a row, in random order, cut where each cluster is full."""
        masses = self.groups.masses
        orders = self.rng.permuted(np.tile(np.arange(len(masses)), (count, 1)), axis=1)
        ends = np.take_along_axis(np.cumsum(masses[orders], axis=1), orders.argsort(axis=1), 1)
        filled = np.clip(self.cuts[:, None] - (ends - masses)[:, None], 0, masses)
        return np.asarray(np.diff(filled, axis=1))

    def advance(self) -> tuple[Array, Array]:
        """Each chain makes its best allowed exchange. Gives the masses and costs from before."""
        before = self.masses.copy()
        sizes = np.maximum(before.sum(axis=2), TINY)
        reach = before @ self.apart / sizes[:, :, None]
        spreads = (reach * before).sum(axis=2) / 2
        # Squared distance from each group to each cluster's mean.
        away = reach - (spreads / sizes)[:, :, None]
        flat = before.reshape(CHAINS, -1)
        cells = np.argpartition(-flat, self.parts - 1, axis=1)[:, : self.parts]
        parts = _Parts(*np.divmod(cells, before.shape[2]), np.take_along_axis(flat, cells, 1))
        self._exchange(parts, self._changes(parts, away, sizes))
        costs = spreads.sum(axis=1)
        self._restart_stale(costs)
        return before, costs

    def _changes(self, parts: _Parts, away: Array, sizes: Array) -> Array:
        """What each exchange adds to the cost, (chains, parts, parts); infinite if not allowed.

        Two parts change places by as much as the smaller one holds. The cost is concave in that
        amount, so nothing less needs trying.
        """
        each, owners, kinds = np.arange(CHAINS)[:, None], parts.owners, parts.kinds
        entering = np.where(self.tabu > 0, np.inf, away).astype(np.float32)
        offers = entering[each, :, kinds] - away[each, owners, kinds][:, :, None].astype(np.float32)
        offers[each, np.arange(self.parts), owners] = np.inf
        # [chain, j, i] is what a unit of part i adds by moving to the cluster of part j.
        added = offers[each, :, owners]
        # Both means shift toward the part that arrives, which saves some of that.
        thinness = (1 / sizes[each, owners]).astype(np.float32)
        shrink = self.apart[kinds][each, :, kinds] * (thinness[:, :, None] + thinness[:, None])
        amounts = np.maximum(parts.amounts, TINY).astype(np.float32)
        moved = np.minimum(amounts[:, :, None], amounts[:, None])
        changes: Array = moved * (added + added.transpose(0, 2, 1) - moved * shrink)
        slivers = (moved < 2 * TINY) | ((changes > 0) & (moved < LEAST_UPHILL / self.parts))
        changes[slivers | (kinds[:, :, None] == kinds[:, None])] = np.inf
        return changes

    def _exchange(self, parts: _Parts, changes: Array) -> None:
        changes = changes.reshape(CHAINS, -1)
        chains = np.flatnonzero(changes.min(axis=1) < np.inf)
        first, second = np.divmod(changes.argmin(axis=1)[chains], self.parts)
        step = np.minimum(parts.amounts[chains, first], parts.amounts[chains, second])
        self.tabu -= 1
        for one, other in ((first, second), (second, first)):
            cluster, kind = parts.owners[chains, one], parts.kinds[chains, one]
            self.masses[chains, cluster, kind] -= step
            self.masses[chains, parts.owners[chains, other], kind] += step
            self.tabu[chains, cluster, kind] = self.rng.integers(*TENURE, len(chains))

    def _restart_stale(self, costs: Array) -> None:
        self.idle = np.where(costs < self.records * (1 - TINY), 0, self.idle + 1)
        self.records = np.minimum(self.records, costs)
        if (stale := self.idle > STALE).any():
            self.masses[stale] = self._fresh(int(stale.sum()))
            self.tabu[stale], self.records[stale] = 0, np.inf
