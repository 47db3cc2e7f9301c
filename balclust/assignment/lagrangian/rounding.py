"""From prices to a cluster for each unit. A flow makes the counts of rows keep their bounds."""

import numpy as np

from balclust._util.arrays import Array, least
from balclust.assignment.lagrangian.prices import Duals
from balclust.assignment.lagrangian.tables import Lists, UnitCosts
from balclust.assignment.transport.active_set import solve_listed
from balclust.assignment.transport.candidates import ArcLists
from balclust.constraints import Bounds, Exchanges, MoveLimit
from balclust.model.budget import work_of

# Flows that are tried at most, each with a higher price on moves.
MOST_FLOWS = 6


def without_clashes(costs: UnitCosts, lists: Lists, labels: Array | None) -> Array:
    """The lists' costs, made infinite where a move from `labels` would break an unpriced rule."""
    units, k = costs.units, costs.units.problem.k
    if labels is None or not units.relaxation.unpriced:
        return lists.costs
    # The label is first on each list, and a unit that may not stay has to go somewhere.
    moving = (lists.clusters != labels) & (lists.clusters < k) & (lists.costs[0] < np.inf)
    every, (_, rows) = np.append(labels, units.frozen), np.nonzero(moving)
    every[every == k] = -1
    shifts = Exchanges.shifts(rows, every[rows], lists.clusters[moving])
    moving[moving] = sum(rule.price(every, k, shifts)[1] for rule in units.relaxation.unpriced) > 0
    return np.where(moving, np.inf, lists.costs)


def rounded(costs: UnitCosts, clusters: Array, table: Array, duals: Duals) -> tuple[Array, Array]:
    """A place on its list for each unit, and the prices with those of the flow."""
    units, relaxation, prices = costs.units, costs.units.relaxation, duals.prices.copy()
    own, limit, k = units.capacity, units.move_limit, units.problem.k
    demands, bounds = own.demands[: len(units)], own.bounds
    if costs.scale.leaving:
        upper = np.append(bounds.upper, bounds.total)
        bounds = Bounds(np.append(bounds.lower, 0), upper, bounds.total)
    if units.problem.points.has_sizes or own.bounds.free or not bounds.leave_room(0):
        return least(table - relaxation.offers(prices, clusters))[0], prices
    taken = np.append(own.demands[len(units) :], np.zeros(k + 1, np.int64))[: costs.width]
    lowest, highest = relaxation.price_range[:, :k]
    for attempt in range(MOST_FLOWS):
        first, prices[:k] = np.append(prices[:k], 0)[: costs.width] / relaxation.units[0], 0
        others = (table - relaxation.offers(prices, clusters)) / demands
        listed = ArcLists(np.arange(len(units)), clusters, others, demands, taken)
        flow = solve_listed(listed, bounds, first, None)
        costs.run.work += work_of(40, 30 * others.size, arcs=200 * k)
        # Where the lists left rows stranded, the flow's prices only show which arcs are missing.
        new = flow.prices - bounds.cheapest_sizes(flow.prices)[1] if flow.feasible else first
        prices[:k] = np.clip(new[:k] * relaxation.units[0], lowest, highest)
        unpriced = any(isinstance(rule, MoveLimit) for rule in relaxation.unpriced)
        if unpriced or not (flow.feasible and limit):
            break
        if limit.moved(np.append(flow.labels, units.frozen)) <= limit.most:
            break
        # The limit on moves is the last constraint, and has one price.
        prices[-1] += duals.temperature * 4.0**attempt / 4
    return listed.slots(flow.labels, others), prices
