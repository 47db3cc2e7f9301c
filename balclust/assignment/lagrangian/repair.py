"""Shifts and swaps under any constraints: first until those are kept, and then while they save.

The repair is Morris's breakout method. Each cluster has a weight on its violation of each
constraint, which grows for as long as that lasts. So a violation is handed on until some cluster
has room for it. All weights rise while none does, until even a costly move pays.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, ranks_in_runs, smallest_per_group
from balclust.assignment.generalized.exchanges import promising
from balclust.assignment.lagrangian.tables import Lists
from balclust.assignment.transport.moves import Moves
from balclust.constraints import NOBODY, Constraint, Exchanges
from balclust.model import Budget, Run
from balclust.model.budget import work_of

# A weight grows by these factors in a round with an exchange and in one without, or else it fades.
GROWTH, STUCK_GROWTH, FADING = 1.4, 3.0, 0.95
# In this many rounds without a gain, the least weight rises to what the dearest move costs.
RISING = 50
# A gain is a fall of the violations by this share since the last.
LEAST_PROGRESS = 0.05
# A round weighs about this many exchanges, among so many moves from one cluster to another.
EXCHANGES, DEPTHS = 20_000, (3, 16)
# After this many rounds without a gain, a repair also looks beyond the lists: at so many
# units that break a rule and so many others, for so many broken clusters and so many arcs in all.
FAR_AFTER, FAR_CULPRITS, FAR_OTHERS, FAR_CLUSTERS, FAR_ARCS = 3, 200, 1500, 6, 8000


class Arcs(NamedTuple):
    """Unit `units[i]` may join `heads[i]`, at a cost, and a `reduced` one that counts prices."""

    units: Array
    heads: Array
    costs: Array
    reduced: Array

    @classmethod
    def of_lists(cls, lists: Lists, reduced: Array) -> "Arcs":
        units = np.tile(np.arange(reduced.shape[1]), len(reduced))
        return cls(units, lists.clusters.ravel(), lists.costs.ravel(), reduced.ravel())

    def subset(self, places: Array) -> "Arcs":
        return Arcs(*(each[places] for each in self))


#: The costs and the reduced costs of some ascending units in all clusters, both (u, k or k + 1).
Tables = Callable[[Array], tuple[Array, Array]]


class Exchanger:
    """Labels for m units, where k is no cluster, and then for further rows that never move.

    `own` has each unit's present arc. `unit` is about what a cheap move costs.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        k: int,
        own: Arcs,
        frozen: Array,
        unit: float,
        run: Run,
    ) -> None:
        self.constraints, self.k, self.unit, self.run = constraints, k, unit, run
        self.own, self.frozen = own, frozen
        self.broken = self._violations(self._every(own.heads))

    @property
    def cost(self) -> float:
        return float(self.own.costs.sum())

    def _taking(self, taken: Arcs) -> tuple[Arcs, Array]:
        """The units' arcs with these among them, and their violations."""
        own = Arcs(*(each.copy() for each in self.own))
        for field, values in zip(own, taken, strict=True):
            field[taken.units] = values
        return own, self._violations(self._every(own.heads))

    def adopt(self, taken: Arcs) -> None:
        """Take these arcs, if that lowers the violations or else the cost."""
        own, broken = self._taking(taken)
        if (broken.sum(), own.costs.sum()) < (self.broken.sum(), self.cost):
            self.own, self.broken = own, broken

    def _every(self, labels: Array) -> Array:
        """The labels as the constraints take them."""
        return self._named(np.append(labels, self.frozen))

    def _named(self, clusters: Array) -> Array:
        return np.where(clusters == self.k, -1, clusters)

    def _violations(self, labels: Array) -> Array:
        """By constraint and cluster, with 0 for cluster k."""
        return np.array([np.append(c.violations(labels, self.k), 0) for c in self.constraints])

    def _prices(self, exchanges: Exchanges) -> Array:
        """By constraint, side and exchange."""
        labels = self._every(self.own.heads)
        named = Exchanges(exchanges.rows, self._named(exchanges.clusters))
        self.run.work += len(self.constraints) * work_of(2, 12 * named.rows.size + 2 * len(labels))
        prices = np.array([each.price(labels, self.k, named) for each in self.constraints], float)
        return np.asarray(prices * (named.clusters >= 0))

    def _candidates(self, arcs: Arcs, focus: Array, noise: float) -> tuple[Exchanges, Arcs, Array]:
        """Exchanges that touch the clusters in `focus`; and the arcs that each takes, (2, e).

        Two clusters offer each other their cheapest moves, of each kind of effect on the rules.
        """
        tails, width = self.own.heads[arcs.units], self.k + 1
        open_ = np.flatnonzero((tails != arcs.heads) & (focus[tails] | focus[arcs.heads]))
        arcs, tails = arcs.subset(open_), tails[open_]
        regrets = arcs.reduced - self.own.reduced[arcs.units]
        regrets *= 1 + noise * self.run.rng.random(len(regrets))
        effects = np.sign(self._prices(Exchanges.shifts(arcs.units, tails, arcs.heads)).sum(axis=1))
        pairs = tails * width + arcs.heads
        # The effects are hashed to a number below 64. Two kinds that collide merely share a quota.
        kinds = pairs * 64 + (3 ** (np.arange(len(effects)) % 8) @ (effects + 1)).astype(int) % 61
        order, ranks = smallest_per_group(kinds, regrets, len(kinds)), np.empty(len(kinds))
        ranks[order] = ranks_in_runs(kinds[order])
        count = len(np.unique(pairs[order[ranks[order] == 0]]))
        depth = int(np.clip(np.sqrt(2 * EXCHANGES / max(count, 1)), *DEPTHS))
        near = np.flatnonzero(ranks < depth)
        arcs, tails, regrets = arcs.subset(near), tails[near], regrets[near]
        keys = ranks[near] + np.arctan(regrets / self.unit) / 4
        moves = Moves(tails, regrets, arcs.units, tails, arcs.heads, regrets, np.inf)
        self.run.work += work_of(6, 25 * len(kinds))
        exchanges, places = promising(moves, keys, width, depth)
        return exchanges, arcs, places

    def _extra(self, arcs: Arcs, places: Array, field: str) -> Array:
        added = getattr(arcs, field) - getattr(self.own, field)[arcs.units]
        return np.asarray(np.append(added, 0)[places].sum(axis=0))

    def _make(
        self, exchanges: Exchanges, arcs: Arcs, places: Array, good: Array, weights: Array
    ) -> Array:
        """The best `good` exchanges on disjoint pairs of clusters; or fewer, if together they would
        raise the weighted violations. Returns those that were made.
        """
        made = good[np.sort(disjoint_pairs(exchanges.clusters[:, good], self.k + 1))]
        while len(made):
            own, broken = self._taking(arcs.subset(places[:, made][places[:, made] != NOBODY]))
            if (weights * broken).sum() <= (weights * self.broken).sum():
                self.own, self.broken = own, broken
                break
            made = made[: len(made) // 2]
        return np.asarray(made)

    def repair(self, arcs: Arcs, tables: Tables, patience: int, dearest: float) -> None:
        """Ends with the fewest violations that it has had. No move costs more than `dearest`."""
        weights, best, idle = np.full(self.broken.shape, self.unit), (self.own, self.broken), 0
        mark = self.broken.sum()
        while self.broken.any() and idle < patience and not (idle and self.run.overdue()):
            offered = arcs
            if idle >= FAR_AFTER:
                offered = Arcs(*map(np.append, arcs, self._far_arcs(tables)))
            focus = self.broken.sum(axis=0) > 0
            exchanges, offered, places = self._candidates(offered, focus, idle / 8)
            charges = (weights[:, exchanges.clusters] * self._prices(exchanges)).sum(axis=(0, 1))
            changes = charges + self._extra(offered, places, "reduced")
            good = np.flatnonzero((charges < 0) & (changes < 0))
            made = self._make(exchanges, offered, places, good[np.argsort(changes[good])], weights)
            growth = np.full(self.k + 1, STUCK_GROWTH)
            growth[exchanges.clusters[:, made]] = GROWTH
            weights *= np.where(self.broken > 0, growth, FADING)
            floor = self.unit * max(dearest / self.unit, 1) ** min(idle / min(patience, RISING), 1)
            np.clip(weights, floor, 1e30 * self.unit, out=weights)
            gained = self.broken.sum() < (1 - LEAST_PROGRESS) * mark
            idle, mark = (0, self.broken.sum()) if gained else (idle + 1, mark)
            best = (self.own, self.broken) if self.broken.sum() < best[1].sum() else best
        self.own, self.broken = best

    def _far_arcs(self, tables: Tables) -> Arcs:
        """From some units that break a rule to any cluster, and from any to some broken ones."""
        rng, count, labels = self.run.rng, len(self.own.units), self._every(self.own.heads)
        rules = (c for c, own in zip(self.constraints, self.broken, strict=True) if own.any())
        culprits = np.concatenate([rule.culprits(labels, self.k) for rule in rules])
        culprits = rng.permutation(culprits[culprits < count])[:FAR_CULPRITS]
        units = np.union1d(culprits, rng.integers(count, size=FAR_OTHERS))
        costs, reduced = tables(units)
        wanted = np.isin(units, culprits)[:, None] & (
            rng.random(costs.shape[1]) * len(culprits) * costs.shape[1] < FAR_ARCS
        )
        wanted[:, rng.permutation(np.flatnonzero(self.broken.any(axis=0)))[:FAR_CLUSTERS]] = True
        places, heads = np.nonzero(wanted & (costs < np.inf))
        return Arcs(units[places], heads, costs[places, heads], reduced[places, heads])

    def improve(self, arcs: Arcs, rounds: int, least_saving: float) -> None:
        """Exchanges that save, and break nothing."""
        focus, weights = np.ones(self.k + 1, bool), np.ones(self.broken.shape)
        for _ in Budget(self.run, steps=rounds):
            exchanges, offered, places = self._candidates(arcs, focus, 0)
            extra = self._extra(offered, places, "costs")
            good = np.flatnonzero(extra < -1e-9 * self.unit)
            saving = Exchanges(exchanges.rows[:, good], exchanges.clusters[:, good])
            good = good[(self._prices(saving) <= 0).all(axis=(0, 1))]
            made = self._make(exchanges, offered, places, good[np.argsort(extra[good])], weights)
            focus = np.bincount(exchanges.clusters[:, good].ravel(), minlength=self.k + 1) > 0
            if -extra[made].sum() <= least_saving:
                break
