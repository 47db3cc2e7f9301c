"""The table of costs for some clusters, their rows and the sites around them."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, distinct_rows, run_starts, stable_order
from balclust.blocks import Rows, joined
from balclust.model import Bounds, Centers, Costs, Incumbent, Problem, Run
from balclust.model.budget import work_of
from balclust.model.cheapest import cheapest
from balclust.search.interchange import least_sum
from balclust.search.swaps import CostTable

# Above this many rows, those with the same few nearest sites are merged into one.
MOST_ROWS, MOST_COMPARED = 1000, 4
# A row that is left out counts as at least this share of a mean row.
LEAST_SHARE = 0.1
# Unless the rows are the sites, the best nearly always come from the first few starts. So once all
# rows have a place, the search has this share of the usual patience; and twice that with sizes.
HASTE = 0.1
# A barred pair costs this many times as much as leaving the row out; or hardly more, where the
# lower bounds are only a default and may give way.
BARRED, SOFTLY_BARRED = 4.0, 1.01


class SiteWindow:
    """The `table` for some ascending clusters, their rows, and the closed sites on offer.

    Where rows may be left out, its first candidate is an overflow that takes them at a penalty.
    """

    def __init__(
        self, last: Incumbent, chosen: Array, clusters: Array, rows: Array, offer: Array, run: Run
    ) -> None:
        problem, sites, self.run = last.problem, last.problem.listed_sites, run
        self.chosen, self.clusters = chosen, clusters
        self.offered = offered = np.append(chosen[clusters], offer)
        block, centers = problem.block.subset(rows), sites.centers.subset(offered)
        run.work += work_of(10, 4 * len(block) * len(offered))
        spills, self.merged = (last.solution.labels[rows] < 0).any(), len(block) > MOST_ROWS
        self.haste = 1 if spills or problem.medoids else HASTE * (1 + problem.points.has_sizes)
        regions = _regions(problem, block, centers.at) if self.merged else np.arange(len(block))
        costs, barred, nearness = _summed(problem, block, centers.at, regions)
        demands = np.bincount(regions, block.demands).astype(np.int64)
        # Serving one more row is worth more than all other costs together.
        self.worth = 2 * float(costs.max(axis=0).sum()) or 1.0
        if spills and not (barred.any() or sites.bounds):
            # All sets leave out the same, so it need only be worth more than any one row's cost.
            self.worth = 2 * float((costs / np.bincount(regions)).max()) or 1.0
        penalty = self.worth / LEAST_SHARE / max(block.demands.mean(), 1)
        spill = np.bincount(regions, np.maximum(penalty * block.demands, self.worth))
        costs += barred * (spill * (SOFTLY_BARRED if problem.soft_lower else BARRED))
        own, pinned = nearness.argmin(axis=1), np.full(len(offered), False)
        if centers.rows is not None and not self.merged:
            own, pinned = np.searchsorted(rows, centers.rows), ~pinned
        total, fixed = int(demands.sum()), int((clusters < sites.fixed).sum())
        bounds = problem.bounds.of(clusters, total)
        own_bounds = sites.bounds and sites.bounds.of(offered, total)
        if spills or own_bounds:
            costs, fixed = np.vstack([spill, costs]), fixed + 1
            own, pinned = np.append(0, own), np.append(False, pinned)
            bounds, own_bounds = _after_overflow(bounds), own_bounds and _after_overflow(own_bounds)
        self.table = CostTable(costs, own, demands, bounds, pinned, fixed, own_bounds, penalty)

    def search(self, work: float, any_cost: bool) -> tuple[list[tuple[float, Array]], float]:
        """Sets of all k sites that differ from the chosen ones here, best first, each with a lower
        bound on its cost or else 0; and a bound on every set of the window.

        With `any_cost`, the first set that serves all rows will do.
        """
        table, sets = self.table, []
        spare = len(table.own) - len(self.offered)
        found, bound = least_sum(table, work, self.worth / 2 * any_cost, self.haste, self.run)
        for choice in found:
            trial, exact = self.chosen.copy(), not self.merged and choice.cost < self.worth / 2
            trial[self.clusters] = self.offered[choice.medoids[spare:] - spare]
            sets.append((choice.cost * exact, trial))
        return sets, 0.0 if self.merged else bound


def _after_overflow(bounds: Bounds) -> Bounds:
    return Bounds(np.append(0, bounds.lower), np.append(bounds.total, bounds.upper), bounds.total)


def _regions(problem: Problem, block: Rows, centers: Array) -> Array:
    """Each row's region: the rows that agree on as many nearest sites as leaves few enough."""
    costs, count = Costs(problem.geometry, Centers(centers), 1), min(MOST_COMPARED, len(centers))
    ranked = cheapest(costs, Rows(block.points), np.zeros(costs.k), count)[0]
    for length in range(count, 0, -1):
        examples, regions = distinct_rows(ranked[:length].T)
        if len(examples) <= MOST_ROWS:
            break
    return regions


def _summed(problem: Problem, block: Rows, centers: Array, regions: Array) -> tuple[Array, ...]:
    """For each site and region: the allowed pairs' cost, the share barred, the mean distance."""
    order, counts = stable_order(regions), np.bincount(regions)
    ordered = replace(block.subset(order), start=0)

    def sums(part: Rows) -> tuple[Array, ...]:
        distances = problem.geometry.distances(part.points, centers)
        barred, own = distances > problem.max_radius, regions[order[part.start :][: len(part)]]
        costs = np.where(barred, 0, distances) ** problem.power * part.factors
        starts = run_starts(own)
        tables = costs, barred, distances
        return own[starts], *(np.add.reduceat(each, starts, 1, float) for each in tables)

    owners, *parts = problem.on(ordered).points.run(sums, joined, 3 * len(centers))
    costs, barred, distances = (np.add.reduceat(each, run_starts(owners), axis=1) for each in parts)
    return np.ascontiguousarray(costs), barred / counts, distances / counts
