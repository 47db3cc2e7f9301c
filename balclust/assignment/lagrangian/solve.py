"""Labels for given centers under any rules: price, round, repair and improve.

Of many units only an active set is solved, those nearest to a border, and the others keep their
best clusters. So the points may be anywhere, as long as their labels and rules fit in memory.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, least, pick, ranks_in_runs, smallest_per_group
from balclust.assignment.lagrangian.by_stratum import by_stratum, lone_strata
from balclust.assignment.lagrangian.diving import LEAST_BULK, dived
from balclust.assignment.lagrangian.polish import polish
from balclust.assignment.lagrangian.prices import (
    CLOSE,
    FIRST_TEMPERATURE,
    LENGTH,
    MOST_STAGES,
    ROUGH,
    Duals,
    converged,
)
from balclust.assignment.lagrangian.repair import Arcs, Exchanger
from balclust.assignment.lagrangian.rounding import rounded, without_clashes
from balclust.assignment.lagrangian.tables import Lists, UnitCosts
from balclust.constraints import Strata

# Exchanges look at so many arcs of least reduced cost, and at least so many for each cluster.
MOST_ARCS, ARCS_PER_CLUSTER = 25_000, 100
# Rounds without a gain that end a repair: within a search, and where there is no answer without it.
PATIENCE, LAST_PATIENCE = 25, 120
# Rounds of exchanges that save, within a search and at its end; and the least share that one saves.
ROUNDS, LAST_ROUNDS, LEAST_SAVING = 4, 100, 2e-6
# Active sets that are tried at most, until one gains or could gain less than this share. In each,
# the temperature may rise so many times.
MOST_SETS, SET_GAP, MOST_HEATINGS = 10, 2e-3, 8
# A set cannot make up for sums that are off by more than about this share of its units. A sample's
# prices are first corrected, at most so many times.
MOST_OFF, MOST_CORRECTIONS = 0.15, 4
# An integer program follows above this gap. Up to so many rows the general method has its own, and
# it is not worth its time for less than this share of a run's work.
POLISHED_GAP, SMALL, POLISHED_SHARE = 1e-4, 48, 0.1


@dataclass(frozen=True, eq=False)
class Assigned:
    """Labels of the units, where k is no cluster. The cost includes any penalties."""

    labels: Array
    duals: Duals
    violation: float
    cost: float
    #: A lower bound on that cost for these centers, and each row's nearest center, if known.
    bound: float = -np.inf
    nearest: Array | None = None

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost


def priced(costs: UnitCosts, duals: Duals | None) -> Assigned:
    """Each unit in its best cluster at rough prices. The cost is that of the relaxation."""
    relaxation = costs.units.relaxation
    if costs.units.are_held:
        duals, lists, _ = converged(costs, duals or Duals.first(costs), None, ROUGH)
    else:
        duals = _sample_duals(costs, duals)
        lists = costs.scan(duals.prices, 1, None)
    slots, reduced = least(lists.costs - relaxation.offers(duals.prices, lists.clusters))
    cost = float(reduced.sum()) + relaxation.dual_term(duals.prices, aimed=True)
    return Assigned(pick(lists.clusters, slots), duals, 0.0, cost)


def assigned(costs: UnitCosts, duals: Duals | None, labels: Array | None, last: bool) -> Assigned:
    """From earlier prices and labels, if there are any. The `last` one tries harder, and proves."""
    if not costs.scale.leaving and (strata := lone_strata(costs.units, costs.run.overdue())):
        found = _by_strata(costs, strata, duals or Duals.first(costs), labels, last)
    elif costs.units.are_held:
        share = CLOSE if last else ROUGH / 4
        duals, lists, _ = dived(costs, duals or Duals.first(costs), labels, share)
        found = _all_at_once(costs, duals, lists, labels, last)
    else:
        found = _by_active_sets(costs, duals, labels, last)
    if not last:
        return found
    if found.violation and not costs.scale.leaving and (strata := lone_strata(costs.units, True)):
        found = _by_strata(costs, strata, found.duals, found.labels, last)
    if found.bound > -np.inf:
        return found
    lists = costs.scan(found.duals.prices, 1, None, proving=True)
    return _proven(costs, found, found.duals.prices, lists)


def _by_strata(
    costs: UnitCosts, strata: Strata, duals: Duals, labels: Array | None, last: bool
) -> Assigned:
    labels, prices = by_stratum(costs, strata, duals.prices, labels)
    lists, first = costs.scan(prices, LENGTH, labels), np.zeros(len(labels), np.intp)
    return _exchanged(costs, duals._replace(prices=prices), lists, first, last)


def _proven(costs: UnitCosts, found: Assigned, prices: Array, lists: Lists) -> Assigned:
    """With the bound of a scan at these prices, less what rounding may have hidden."""
    term = costs.units.relaxation.dual_term(prices)
    rounding = 1e-14 * (
        np.abs(lists.floors).sum() + abs(term) + len(costs.units) * np.abs(prices).max()
    )
    nearest = lists.nearest if len(lists.nearest) else None
    return replace(found, bound=float(lists.floors.sum() + term - rounding), nearest=nearest)


def _all_at_once(
    costs: UnitCosts, duals: Duals, lists: Lists, labels: Array | None, last: bool
) -> Assigned:
    slots, prices = rounded(costs, lists.clusters, without_clashes(costs, lists, labels), duals)
    return _exchanged(costs, duals._replace(prices=prices), lists, slots, last)


def _exchanged(costs: UnitCosts, duals: Duals, lists: Lists, slots: Array, last: bool) -> Assigned:
    """From these places on the lists: repair, improve, and for the `last` maybe polish."""
    units, relaxation, run, prices = costs.units, costs.units.relaxation, costs.run, duals.prices
    reduced = lists.costs - relaxation.offers(prices, lists.clusters)
    own, arcs = _cheapest_arcs(Arcs.of_lists(lists, reduced), slots, costs.width)

    def tables(some: Array) -> tuple[Array, Array]:
        table = costs.table(some)
        relaxation.discount(less := table.copy(), relaxation.worth(prices), some)
        return table, less

    k, scale = units.problem.k, costs.scale
    search = Exchanger(units.constraints, k, own, units.frozen, duals.temperature, run)
    search.repair(arcs, tables, LAST_PATIENCE if last else PATIENCE, scale.penalty)
    search.improve(arcs, LAST_ROUNDS if last else ROUNDS, LEAST_SAVING * costs.spread)
    bound = float(reduced.min(axis=0).sum()) + relaxation.dual_term(prices)
    open_ = search.broken.any() or search.cost - bound > POLISHED_GAP * costs.spread
    worth_it = run.method.effort != "fast" and run.share >= POLISHED_SHARE and not scale.leaving
    if last and open_ and worth_it and units.problem.n > SMALL and not run.out_of_time():
        polish(search, units, arcs)
    return Assigned(search.own.heads, duals, float(search.broken.sum()), search.cost)


def _cheapest_arcs(every: Arcs, slots: Array, k: int) -> tuple[Arcs, Arcs]:
    """Of arcs that are in `slots` of lists: each unit's own, and those that exchanges may take."""
    count = len(slots)
    own = slots * count + np.arange(count)
    regrets = every.reduced - np.tile(every.reduced[own], len(every.units) // count)
    regrets[own] = np.inf
    others = np.flatnonzero(regrets < np.inf)
    if len(others) > (most := max(MOST_ARCS, ARCS_PER_CLUSTER * k)):
        others = others[np.argpartition(regrets[others], most)[:most]]
    # A unit that has moved may want to go back.
    return every.subset(own), every.subset(np.append(others, own[np.unique(others % count)]))


def _sample_duals(costs: UnitCosts, duals: Duals | None) -> Duals:
    """A sample cannot tell which clusters are a few rows too full, nor which moves are needed."""
    units, run = costs.units, costs.run
    if costs.scale.sticky:
        return duals or Duals.first(costs)
    sample = replace(units, homes=costs.homes).sampled(units.most_held // 2, run.rng)
    own = UnitCosts(sample, replace(costs.centers, rows=None), costs.scale, run)
    found = converged(own, duals or Duals.first(own), None, ROUGH)[0]
    # The sample's prices are off by its noise, which takes warmer steps to undo.
    return found._replace(temperature=FIRST_TEMPERATURE * costs.scale.lead)


def _corrected(costs: UnitCosts, duals: Duals, sums: Array) -> Duals:
    """Better prices, given the `sums` of all units at these. Those are a control variate.

    A sample has to change its own sums by its share of what all units are off. Its noise is then
    only that of the few units that change sides.
    """
    units, run, centers = costs.units, costs.run, replace(costs.centers, rows=None)
    changes = replace(units, homes=costs.homes, relaxation=units.relaxation.less(sums))
    sample = changes.sampled(units.most_held // 2, run.rng)
    labels = UnitCosts(sample, centers, costs.scale, run).scan(duals.prices, 1, None).clusters[0]
    sample = replace(sample, relaxation=sample.relaxation.less(-sample.relaxation.sums(labels)))
    found = converged(UnitCosts(sample, centers, costs.scale, run), duals, None, CLOSE)[0]
    return found._replace(temperature=duals.temperature)


def _sampled_start(
    costs: UnitCosts, start: Duals | None, scan: Callable[[Array], Lists]
) -> tuple[Duals, Lists]:
    """Prices from which one active set can keep the bounds, and the lists of a `scan` at those."""
    relaxation, duals = costs.units.relaxation, _sample_duals(costs, start)
    best, least_off = (duals, lists := scan(duals.prices)), np.inf
    for corrections in range(0 if costs.scale.sticky else MOST_CORRECTIONS + 1):
        slots = least(lists.costs - relaxation.offers(duals.prices, lists.clusters))[0]
        sums = relaxation.sums(pick(lists.clusters, slots))
        if (off := np.abs(relaxation.shortfalls(duals.prices, sums)).sum()) >= least_off:
            break
        best, least_off = (duals, lists), off
        # No sample can tell a sum to within a row.
        near = off <= MOST_OFF * costs.units.most_held + relaxation.widest
        if near or corrections == MOST_CORRECTIONS or costs.run.overdue():
            break
        lists = scan((duals := _corrected(costs, duals, sums)).prices)
    return best


def _by_active_sets(
    costs: UnitCosts, start: Duals | None, labels: Array | None, last: bool
) -> Assigned:
    """Each set starts from the labels and prices of the one before."""
    units, run, tried = costs.units, costs.run, list[Assigned]()
    keeping = units.need_flows and labels is not None

    def scan(prices: Array) -> Lists:
        return costs.scan(prices, 2 + (labels is not None), labels, proving=last)

    if keeping:
        lists = scan((duals := start or Duals.first(costs)).prices)
    else:
        duals, lists = _sampled_start(costs, start, scan)
    # Prices may have to climb all the way to the penalty for leaving a row out.
    heatings = MOST_STAGES if costs.scale.leaving else MOST_HEATINGS
    for attempt in range(MOST_SETS):
        prices = duals.prices
        lists = scan(prices) if attempt else lists
        reduced = lists.costs - units.relaxation.offers(prices, lists.clusters)
        slots = np.zeros(len(units), np.intp)
        if keeping and not attempt:
            slots = np.where(reduced[0] < np.inf, 0, least(reduced)[0])
        elif not attempt:
            slots = least(
                np.where(without_clashes(costs, lists, labels) < np.inf, reduced, np.inf)
            )[0]
        labels, own = pick(lists.clusters, slots), pick(lists.costs, slots)
        active = _active_set(costs, labels, reduced, slots)
        part, known = costs.beside(active, labels), labels[active]
        duals, short, stuck = converged(part, duals, known, CLOSE, 1 if keeping else heatings)
        if stuck and not keeping and attempt < MOST_SETS // 2 and not run.overdue():
            # These units cannot make up for the others, but their prices show which might.
            best = least(short.costs - part.units.relaxation.offers(duals.prices, short.clusters))
            labels[active] = pick(short.clusters, best[0])
            continue
        if part.units.relaxation.bulk.max() > LEAST_BULK:
            duals, short, _ = dived(part, duals, known, CLOSE)
        solved = _all_at_once(part, duals, short, known, last)
        labels[active], duals = solved.labels, solved.duals
        cost = float(own.sum() - own[active].sum()) + solved.cost
        found = Assigned(labels, duals, solved.violation, cost)
        tried.append(found := _proven(costs, found, prices, lists) if last else found)
        room = min([found.cost - found.bound] + [each.cost - found.cost for each in tried[-2:-1]])
        if not last or run.overdue():
            break
        if not found.violation and (room < SET_GAP * costs.spread or run.out_of_time()):
            break
    return replace(min(tried, key=lambda each: each.rank), bound=max(each.bound for each in tried))


def _active_set(costs: UnitCosts, labels: Array, reduced: Array, slots: Array) -> Array:
    """The units whose label leads by least: half of them in all, and half within each cluster.

    A cluster that is too full gives more, and all that break a rule without prices are taken.
    """
    units, k, count = (
        costs.units,
        costs.units.problem.k,
        min(costs.units.most_held, len(labels) - 1),
    )
    leads = -pick(reduced, slots)
    reduced[slots, np.arange(len(labels))] = np.inf
    leads += reduced.min(axis=0) + 1e-6 * costs.scale.lead * costs.run.rng.random(len(labels))
    # Prices move a large unit's costs that much further.
    leads /= units.relaxation.bulk
    named = np.where(labels == k, -1, labels)
    for rule in units.relaxation.unpriced:
        leads[rule.culprits(named, k)] = -np.inf
    quotas = count // (2 * k) + 2 * np.append(units.capacity.violations(named, k), 0)
    order = smallest_per_group(labels, leads, len(labels))
    ranks = ranks_in_runs(labels[order]) / (quotas[labels[order]] + 1)
    first = (ranks < 1) & (leads[order] < np.inf)
    leads[order[first]] = ranks[first] - 1 - np.abs(leads[np.isfinite(leads)]).max(initial=0)
    return np.sort(np.argpartition(leads, count)[: count + 1])
