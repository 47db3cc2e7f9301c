"""Pricing out: finding the arcs that short lists lack at new prices.

Column generation needs exact costs and must keep its old arcs, so `price_out` lengthens the lists.
Annealing takes float32 costs with a known error, and `rescanned` replaces lists at the same length.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, pick
from balclust.assignment.transport.active_set import ListedLabels
from balclust.assignment.transport.candidates import (
    LIST_LENGTH,
    ArcLists,
    Scan,
    list_candidates,
    screened_lists,
)
from balclust.assignment.transport.warm_start import scales_prices
from balclust.blocks import InMemory, Points, Rows, joined
from balclust.model import Costs, Problem

# Going through the points takes as long as their costs in this many clusters would: in memory, and
# from files. Scanning some points again takes this many times as long as their costs alone.
PASS_CLUSTERS, READ_CLUSTERS, RESCAN_FACTOR = 24, 250, 1.5
# Up to this share of the rows are copied to be scanned again.
GATHERED_SHARE = 0.2
# Random arcs that a row of weight 0 gets in each round.
SPREAD_ARCS = 2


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
    passing = PASS_CLUSTERS if problem.points.allowance is None else READ_CLUSTERS
    lapsing, counts = np.searchsorted(room, rises[order]) / len(room), np.arange(problem.k)
    count = int(np.argmin(counts + passing * (counts > 0) + RESCAN_FACTOR * lapsing * problem.k))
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


def rescanned(
    problem: Problem, costs: Costs, listed: ArcLists, rows: Array, scan: Scan, labels: Array
) -> ArcLists:
    """Screened lists, with new ones for some `rows`, which keep their `labels`. In place."""
    assert listed.clusters is not None and listed.beyond is not None
    scan, points = replace(scan, length=len(listed.costs) - 1, kept=labels[None]), problem.points
    task = partial(_rescan, costs, scan, rows)
    if len(rows) <= min(GATHERED_SHARE * problem.n, points.most_rows()):
        # A block would hold so few of them that its product would be slow.
        points = InMemory(points.take(rows, rough=True), points.pool)
        task = partial(screened_lists, costs, scan)
    clusters, values, _, beyond, _, error = points.run(task, joined, 0, rough=True)
    listed.clusters[:, rows], listed.costs[:, rows], listed.beyond[rows] = clusters, values, beyond
    errors = np.zeros(problem.n) + listed.error
    errors[rows] = error
    return replace(listed, error=errors)


def _rescan(costs: Costs, scan: Scan, rows: Array, block: Rows) -> tuple[Array, ...]:
    span = block.span(rows)
    return screened_lists(costs, scan, block.subset(rows[span] - block.start, span.start))


def price_out(
    problem: Problem,
    costs: Costs,
    listed: ArcLists,
    rows: Array,
    prices: Array,
    last: ListedLabels,
    carried: int,
) -> ArcLists:
    """The lists with the best arcs at these prices, for some `rows`.

    Those keep their `last` label and as many arcs as are `carried`, the best at the last prices.
    """
    assert listed.beyond is not None and listed.clusters is not None
    points = problem.points
    if not len(rows):
        return listed
    if len(rows) > min(0.8 * problem.n, points.most_rows()) or costs.centers.rows is not None:
        rows = listed.rows
    else:
        points = InMemory(points.take(rows), points.pool)
    fresh, old = list_candidates(points, costs, Scan(prices, LIST_LENGTH)), listed.subset(rows)
    assert fresh.clusters is not None
    if len(last.labels):
        old = old.best(last.labels[rows], last.prices, carried)
    merged = old.joined(fresh.clusters, fresh.costs)
    if "weight" in points.columns and (weightless := (fresh.costs == 0).all(axis=0)).any():
        merged = merged.joined(*_spread_arcs(points, costs, old, weightless, prices))
    merged = merged.best(merged.labels(np.zeros(len(rows), np.intp)), prices, len(merged.costs))
    length = int(np.flatnonzero((merged.costs < np.inf).any(axis=1)).max(initial=0)) + 1
    more = (0, max(length - len(listed.costs), 0)), (0, 0)
    clusters, beyond = np.pad(listed.clusters, more), listed.beyond.copy()
    values = np.pad(listed.costs, more, constant_values=np.inf)
    assert merged.clusters is not None
    values[:, rows], beyond[rows] = np.inf, fresh.beyond
    clusters[:length, rows], values[:length, rows] = merged.clusters[:length], merged.costs[:length]
    nearest = fresh.nearest if len(rows) == problem.n else listed.nearest
    return replace(listed, clusters=clusters, costs=values, beyond=beyond, nearest=nearest)


def _spread_arcs(
    points: Points, costs: Costs, old: ArcLists, weightless: Array, prices: Array
) -> tuple[Array, Array]:
    """One pass, for random arcs that beat the `old` lists of `weightless` rows: clusters and costs.

    Such rows cost nothing anywhere, so they all list the same few clusters of the highest price.
    They may have to fill most clusters, which would take a round for every few of those.
    """
    order, solved = np.argsort(-prices, kind="stable"), old.adjusted(prices).min(axis=0)
    better = np.maximum(np.searchsorted(-prices[order], solved), 1)
    clusters = order[np.random.default_rng(0).integers(better, size=(SPREAD_ARCS, len(solved)))]
    drawn = list_candidates(points, costs, Scan(prices, 0, kept=clusters))
    return clusters, np.where(weightless & (drawn.adjusted(prices) < solved), drawn.costs, np.inf)
