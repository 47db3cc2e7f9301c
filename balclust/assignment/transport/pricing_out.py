"""Pricing out: finding the arcs that short lists lack at new prices."""

from functools import partial

import numpy as np

from balclust._util.arrays import Array, pick
from balclust.assignment.transport.candidates import ArcLists, Scan, list_candidates
from balclust.assignment.transport.warm_start import WarmStart, scales_prices
from balclust.blocks import InMemory, Rows, joined
from balclust.model import Costs, Problem

# Going through the points takes as long as their costs in this many clusters would. Scanning some
# points again takes this many times as long as their costs alone.
PASS_CLUSTERS, RESCAN_FACTOR = 24, 1.5


def lapsed_bounds(
    problem: Problem, costs: Costs, listed: ArcLists, prices: Array, rises: Array, solved: Array
) -> Array:
    """The lists' `beyond`, at prices that have since changed by `rises`.

    It falls by the largest rise. If that is a few clusters' doing, a pass looks at those alone.
    """
    assert listed.beyond is not None
    order, beyond = np.argsort(-rises, kind="stable"), listed.beyond - rises.max()
    if not scales_prices(problem):
        return np.asarray(beyond)
    # For each number of risers, the costs to work out: theirs, and all for the rows that lapse.
    room = np.sort((listed.beyond - solved)[:: problem.n // 2000 + 1])
    lapsing, counts = np.searchsorted(room, rises[order]) / len(room), np.arange(problem.k)
    count = int(
        np.argmin(counts + PASS_CLUSTERS * (counts > 0) + RESCAN_FACTOR * lapsing * problem.k)
    )
    if not count:
        return np.asarray(beyond)
    risers, others = order[:count], listed.beyond - rises[order[count]]
    task = partial(_least_unlisted, costs.among(risers), prices[risers], risers, listed)
    (among,) = problem.points.run(task, joined, len(risers), rough=True)
    return np.asarray(np.maximum(np.minimum(others, among), beyond))


def _least_unlisted(
    costs: Costs, prices: Array, numbers: Array, listed: ArcLists, block: Rows
) -> tuple[Array, ...]:
    """A lower bound on each point's cost less price in those of these clusters that it lacks."""
    assert listed.clusters is not None
    table, error = costs.screening_table(block, narrow=True, proving=True)
    table, span = costs.of_table(block, table.T), slice(block.start, block.start + len(block))
    table -= prices.astype(table.dtype)[:, None]
    places = np.full(len(listed.unlisted), -1)
    places[numbers] = np.arange(len(numbers))
    places = places.take(listed.clusters[:, span])
    slots, columns = np.nonzero((places >= 0) & (listed.costs[:, span] < np.inf))
    table[places[slots, columns], columns] = np.inf
    return (table.min(axis=0) - costs.error_with_prices(block, error, prices),)


def far_arcs(problem: Problem, costs: Costs, needy: Array) -> tuple[Array, ...]:
    """One pass, for one more arc for each point: its cluster and its cost, both (1, n).

    The `needy` clusters have to find points far away, where they would be on no list. So each point
    gets the one to which it is nearest, compared with the other points.
    """
    task = partial(_far_arcs, costs.among(needy), needy)
    return problem.points.run(task, joined, len(needy), rough=True)


def _far_arcs(costs: Costs, numbers: Array, block: Rows) -> tuple[Array, ...]:
    table = costs.screening_table(block, narrow=True, proving=True)[0]
    chosen = (table - table.mean(axis=0)).argmin(axis=1)
    return numbers[chosen][None], costs.of_table(block, pick(table.T, chosen)[None])


def price_out(
    problem: Problem,
    costs: Costs,
    listed: ArcLists,
    rows: Array,
    scan: Scan,
    last: WarmStart,
    carried: int,
) -> ArcLists:
    """The lists with the best arcs at these prices, for some `rows`.

    Those keep their `last` label and as many arcs as are `carried`, the best at the last prices.
    """
    assert listed.beyond is not None and listed.clusters is not None
    points, prices = problem.points, scan.prices
    if not len(rows):
        return listed
    if len(rows) > min(0.8 * problem.n, points.most_rows()) or costs.centers.rows is not None:
        rows = listed.rows
    else:
        points = InMemory(points.take(rows, scan.precision != "exact"), points.pool)
    fresh, old = list_candidates(points, costs, scan), listed.subset(rows)
    assert fresh.clusters is not None
    if last.kept is not None:
        old = old.best(last.labels[rows], last.prices, carried)
    merged = old.joined(fresh.clusters, fresh.costs)
    merged = merged.best(merged.labels(np.zeros(len(rows), np.intp)), prices, len(merged.costs))
    length = int(np.flatnonzero((merged.costs < np.inf).any(axis=1)).max(initial=0)) + 1
    more = (0, max(length - len(listed.costs), 0)), (0, 0)
    clusters, beyond = np.pad(listed.clusters, more), listed.beyond.copy()
    values = np.pad(listed.costs, more, constant_values=np.inf)
    assert merged.clusters is not None
    values[:, rows], beyond[rows] = np.inf, fresh.beyond
    clusters[:length, rows], values[:length, rows] = merged.clusters[:length], merged.costs[:length]
    nearest = fresh.nearest if len(rows) == problem.n else listed.nearest
    error = np.zeros(problem.n) + listed.error
    error[rows] = np.maximum(error[rows], fresh.error)
    return ArcLists(
        listed.rows, clusters, values, listed.demands, listed.unlisted, beyond, nearest, error
    )
