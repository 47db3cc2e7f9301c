"""Pricing out: finding the arcs that short lists lack at new prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.active_set import ListedLabels
from balclust.assignment.transport.candidates import LIST_LENGTH, ArcLists, Scan, list_candidates
from balclust.assignment.transport.warm_start import scales_prices
from balclust.blocks import InMemory, Rows, joined
from balclust.model import Costs, Problem

# One in this many clusters counts as a riser, whose price may have gone up far beyond the others'.
RISERS = 16


def lapsed_bounds(
    problem: Problem, costs: Costs, listed: ArcLists, prices: Array, rises: Array, solved: Array
) -> Array:
    """The lists' `beyond`, at prices that have since changed by `rises`.

    It falls by the largest rise. If that is a few clusters' doing, a pass looks at those alone.
    """
    assert listed.beyond is not None
    risers = np.argsort(-rises, kind="stable")[: problem.k // RISERS + 2]
    beyond, others = listed.beyond - rises.max(), listed.beyond - rises[risers[-1]]
    spared = np.count_nonzero(beyond < solved) - np.count_nonzero(others < solved)
    if spared < problem.n / 8 or not scales_prices(problem):
        return np.asarray(beyond)
    task = partial(_least_unlisted, costs.among(risers), prices[risers], risers, listed)
    (among,) = problem.points.run(task, joined, len(risers), rough=True)
    return np.asarray(np.maximum(np.minimum(others, among), beyond))


def _least_unlisted(
    costs: Costs, prices: Array, numbers: Array, listed: ArcLists, block: Rows
) -> tuple[Array, ...]:
    """A lower bound on each point's cost less price in those of these clusters that it lacks."""
    assert listed.clusters is not None
    error = costs.float32_error(block, prices) if block.points.dtype == np.float32 else None
    if error is None:
        block = replace(block, points=block.points.astype(float, copy=False))
    table, span = costs(block), slice(block.start, block.start + len(block))
    table -= prices.astype(table.dtype)[:, None]
    places = np.full(len(listed.unlisted), -1)
    places[numbers] = np.arange(len(numbers))
    places = places.take(listed.clusters[:, span])
    slots, columns = np.nonzero((places >= 0) & (listed.costs[:, span] < np.inf))
    table[places[slots, columns], columns] = np.inf
    return (table.min(axis=0) - (0.0 if error is None else error),)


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
