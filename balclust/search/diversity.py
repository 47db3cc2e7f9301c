"""Swaps that make clusters alike, after Papenberg and Klau's exchange method for anticlustering.

With the overall mean as the origin, a cluster costs |S|^2 / W for the weighted sum S of its points
and their weight W. Each round pairs the clusters at random, and every pair makes its best trade.
"""

import numpy as np

from balclust._util.arrays import Array, distinct_rows, ranks_in_runs, squared_norms, stable_order
from balclust.assignment.lagrangian.units import Units
from balclust.constraints import NOBODY, Connectivity, Exchanges
from balclust.geometry.base import weighted_sums
from balclust.model import Budget, Problem, Run
from balclust.model.budget import work_of

# A round weighs about so many trades, among at most so many units of each cluster. The same units
# are on offer for so many rounds.
TRADES, MOST_OFFERED, ROUNDS = 100_000, 160, 8
# Of the trades between units that differ to the rules, so many are checked: in all, and for a pair.
CHECKED, LEAST_CHECKED = 2000, 6
# After so many offers in a row that save less than this share, and more among many clusters, the
# search is stuck, and each pair has to trade. It ends after so many of those without a new best.
STUCK, LEAST_GAIN, PATIENCE = 4, 1e-3, 12
# The work that it may take, as a multiple of a plan's, and more beyond so many numbers.
WORK, MANY_NUMBERS = 1.5, 1e7
# A cost below this share of all scatter is as good as 0.
NEGLIGIBLE = 1e-9


def diversified(problem: Problem, labels: Array, work: float, run: Run) -> Array:
    """From labels that keep the constraints, and leave out the same rows."""
    units, k = Units.of(problem), problem.k
    own = np.zeros(len(units), np.intp)
    own[slice(None) if units.owners is None else units.owners] = labels
    search = _Trades(units, own, run)
    work *= WORK * max(problem.block.points.size / MANY_NUMBERS, 1) ** 0.5
    best, lowest = own.copy(), search.cost
    for restart in (budget := Budget(run, work, patience=PATIENCE)) if k > 1 else ():
        if restart:
            search.trade(search.offer(), search.has_twins, forced=True)
        search.descend(Budget(run, budget.work_left, patience=STUCK * (1 + k // 16)))
        budget.record(search.cost < (1 - LEAST_GAIN) * lowest)
        if search.cost < lowest:
            best, lowest = search.labels.copy(), search.cost
        if lowest <= NEGLIGIBLE * search.scatter:
            break
    return units.of_rows(best)


class _Trades:
    """Unit NOBODY, the last of `sums` and `weights`, is nothing. A trade for it is a shift."""

    def __init__(self, units: Units, labels: Array, run: Run) -> None:
        problem, m = units.problem, len(units)
        block, self.units, self.run, self.k = problem.block, units, run, problem.k
        weights = block.factors * (units.of_rows(labels) >= 0)
        centered = block.points - weights @ block.points / (weights.sum() or 1)
        self.scatter = float(weights @ squared_norms(centered))
        centered *= weights[:, None]
        if units.owners is not None:
            centered, weights = (
                weighted_sums(centered, units.owners, None, m)[0],
                np.bincount(units.owners, weights),
            )
        self.sums, self.weights = np.vstack([centered, 0 * centered[:1]]), np.append(weights, 0)
        self.labels, self.movable = labels, np.flatnonzero((units.homes < 0) & (labels >= 0))
        self.totals = weighted_sums(centered, np.maximum(labels, 0), None, self.k)[0]
        self.masses = np.bincount(np.maximum(labels, 0), weights, self.k)
        self.kinds = _kinds(units)
        self.has_twins = 0 < self.kinds.max() < m / 4 or not self.kinds[:-1].any()
        limit = problem.move_limit
        self.most_moved = (
            limit.moved(units.of_rows(labels)) if limit and limit.at_any_cost else np.inf
        )

    @property
    def cost(self) -> float:
        return float(_costs(squared_norms(self.totals), self.masses).sum())

    def descend(self, budget: Budget) -> None:
        mark = self.cost
        for _ in budget:
            offered = self.offer()
            for round_ in range(ROUNDS):
                self.trade(offered, alike=round_ > 0 and self.has_twins)
            budget.record(gained := self.cost < (1 - LEAST_GAIN) * mark)
            if (mark := self.cost if gained else mark) <= NEGLIGIBLE * self.scatter:
                break

    def offer(self) -> Array:
        """Some units of each cluster, and NOBODY at least once, (k, b)."""
        most = int(np.clip(np.sqrt(2 * TRADES / self.k), 8, MOST_OFFERED))
        some = self.run.rng.choice(
            self.movable, min(2 * most * self.k, len(self.movable)), replace=False
        )
        some = some[stable_order(self.labels[some])]
        ranks = ranks_in_runs(self.labels[some])
        some, ranks = some[ranks < most], ranks[ranks < most]
        offered = np.full((self.k, ranks.max(initial=0) + 2), NOBODY)
        offered[self.labels[some], ranks] = some
        return offered

    def trade(self, offered: Array, alike: bool, forced: bool = False) -> None:
        """One round. Units that are `alike` to every rule may trade places without a check.

        If it is `forced`, each pair trades even at a loss.
        """
        pairs = self.run.rng.permutation(self.k)[: self.k // 2 * 2].reshape(2, -1)
        changes, (count, width), d = (
            self._changes(pairs, offered),
            offered[pairs[0]].shape,
            self.sums.shape[1],
        )
        self.run.work += work_of(2, 2.5 * changes.size + 2 * offered.size * d, changes.size * d)
        ones, others = self.kinds[offered[pairs]]
        if alike:
            np.putmask(
                changes, (ones[:, :, None] != others[:, None]) | (ones < 0)[..., None], np.inf
            )
        changes = changes.reshape(count, -1)
        best = changes.argmin(axis=1) if alike else self._best_allowed(changes, offered, pairs)
        least = changes[np.arange(count), best]
        made = np.flatnonzero(least < (np.inf if forced else -1e-14 * self.scatter))
        pairs, places = pairs[:, made], np.array(np.divmod(best[made], width))
        while not alike and pairs.size and not self._keeps(offered[pairs, places], pairs):
            pairs, places = (each[:, : each.shape[1] // 2] for each in (pairs, places))
        rows = offered[pairs, places]
        offered[pairs, places] = rows[::-1]
        self.labels[rows[rows != NOBODY]] = pairs[::-1][rows != NOBODY]
        self.totals[pairs] += self.sums[rows[::-1]] - self.sums[rows]
        self.masses[pairs] += self.weights[rows[::-1]] - self.weights[rows]

    def _best_allowed(self, changes: Array, offered: Array, pairs: Array) -> Array:
        """Of each pair's few best trades, (p, a x b). Those that break a rule become infinite."""
        width, each = offered.shape[1], np.arange(len(changes))[:, None]
        most = min(max(CHECKED // len(changes), LEAST_CHECKED), width**2 - 1)
        tried = np.argpartition(changes, most, axis=1)[:, :most]
        clusters = pairs.repeat(most, axis=1)
        rows = offered[clusters, np.array(np.divmod(tried.ravel(), width))]
        # An exchange names its one row first.
        turned, rules = rows[0] == NOBODY, self.units.constraints
        exchanges = Exchanges(*(np.where(turned, own[::-1], own) for own in (rows, clusters)))
        self.run.work += len(rules) * work_of(2, len(self.labels) + 20 * rows.size)
        worse = np.max([rule.price(self.labels, self.k, exchanges) for rule in rules], axis=(0, 1))
        changes[each, tried] += np.where(worse.reshape(tried.shape) > 0, np.inf, 0)
        return np.asarray(tried[each[:, 0], changes[each, tried].argmin(axis=1)])

    def _changes(self, pairs: Array, offered: Array) -> Array:
        """In cost, if each pair's first cluster gives its unit a for the second's b, (p, a, b)."""
        sums, weights = self.sums[offered[pairs]], self.weights[offered[pairs]]
        totals, masses = self.totals[pairs], self.masses[pairs]
        # What each cluster keeps without one of its units.
        rests = totals[:, :, None] - sums
        norms, rest_norms, rest_masses = (
            squared_norms(sums),
            squared_norms(rests),
            masses[..., None] - weights,
        )
        after = []
        for own, other in ((0, 1), (1, 0)):
            squares = (2 * rests[own]) @ sums[other].transpose(0, 2, 1)
            squares += rest_norms[own][:, :, None]
            squares += norms[other][:, None]
            after.append(_costs(squares, rest_masses[own][:, :, None] + weights[other][:, None]))
        after[0] += after[1].transpose(0, 2, 1)
        after[0] -= _costs(squared_norms(totals), masses).sum(axis=0)[:, None, None]
        return np.asarray(after[0])

    def _keeps(self, rows: Array, pairs: Array) -> bool:
        """Whether these trades together keep the rules whose prices do not show that."""
        problem = self.units.problem
        rules = [r for r in problem.rules if isinstance(r, Connectivity) or not r.separable]
        if not rules:
            return True
        labels = self.labels.copy()
        labels[rows[rows != NOBODY]] = pairs[::-1][rows != NOBODY]
        labels, limit = self.units.of_rows(labels), problem.move_limit
        self.run.work += work_of(5, 20 * problem.n)
        few = limit is None or limit.moved(labels) <= self.most_moved
        return few and not any(rule.violations(labels, self.k).any() for rule in rules)


def _costs(squares: Array, masses: Array) -> Array:
    """A cluster with no weight has no sum but for rounding, and costs nothing."""
    return np.asarray(squares / np.maximum(masses, 1e-9 * masses.max(initial=0) + 1e-300))


def _kinds(units: Units) -> Array:
    """A number for each unit and for NOBODY, which is the same where no rule tells two apart."""
    relaxation, m = units.relaxation, len(units)
    if relaxation.unpriced or units.problem.connected:
        return np.append(np.arange(m), -1)
    amounts = (np.unique(slot.amounts, return_inverse=True)[1] for slot in relaxation.slots)
    table = np.column_stack(
        [np.zeros(m, np.int64), *amounts, *(slot.values for slot in relaxation.slots)]
    )
    return np.append(distinct_rows(table)[1], -1)
