"""The Lagrangian relaxation on each row's nearest sites: a lower bound, and a first set of sites.

Each row has a dual, and so has each site's capacity; lower bounds are left out. A site gains what
its rows' duals exceed their costs and the dual of the capacity that they take. The k best
are opened, but smoothly, so that a site near the edge is partly open, and a row's dual rises or
falls until it is served once. Later steps favour the sites that are open already, until all are
either open or closed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Rows, joined
from balclust.model import Problem, Run, Sites
from balclust.model.budget import work_of
from balclust.search.lagrange import MOMENTUM, best_k

# A row lists about as many sites as this many clusters have around them, and at least so many.
CLUSTERS_LISTED, LEAST_LISTED = 6, 25
# More arcs, or distances to find them in, are left to a sample of at least so many rows a cluster.
MOST_ARCS, MOST_CELLS, LEAST_PER_CLUSTER = 3_000_000, 200_000_000, 30
# A row gains at about m / k sites. For a start alone, so many such arcs for each step will do.
GAINING_PER_STEP = 500
# A dual changes by this share in the first step, and in the last. Sites whose gains differ by that
# share are both partly open.
FIRST_STEP, LAST_STEP = 0.08, 0.01
# Steps see only the arcs that would gain after this many of them, and renew those so often.
AHEAD, RENEWAL = 3, 16
# How strongly the second half of the steps favours open sites.
REINFORCEMENT = 150
# Steps that fit the capacities' duals alone, for the bound.
FITTING_STEPS = 8


@dataclass(frozen=True, eq=False)
class SiteArcs:
    """Row `rows[i]`, of demand `demands[i]`, can go to site `sites[i]` at the cost `costs[i]`."""

    rows: Array
    sites: Array
    costs: Array
    demands: Array

    def gains(self, row_duals: Array, capacity_duals: Array) -> Array:
        """Each arc's negative reduced cost as a gain, or else 0."""
        net: Array = row_duals.take(self.rows)
        net -= self.costs
        net -= capacity_duals.take(self.sites) * self.demands
        return np.maximum(net, 0, out=net)

    def gaining(self, row_duals: Array, capacity_duals: Array) -> "SiteArcs":
        places = np.flatnonzero(self.gains(row_duals, capacity_duals))
        return SiteArcs(*(part.take(places) for part in vars(self).values()))


def relax_sites(
    problem: Problem, steps: int, run: Run, kept: Array | None = None
) -> tuple[Array, Callable[[], float]]:
    """k sites, the fixed ones first; and a function that proves a lower bound on the sum.

    With sites that are to be `kept`, this is a second try, on a smaller sample.
    """
    k, m, fixed = problem.k, len(sites := problem.listed_sites), problem.fixed
    length = min(max(CLUSTERS_LISTED * m // k, LEAST_LISTED), m)
    most_arcs = MOST_ARCS if kept is None else MOST_ARCS // 3
    count = min(most_arcs // length, MOST_CELLS // m)
    if problem.medoids and m < problem.n:
        # Some of the rows as sites prove nothing, so the steps need not see every row.
        count = min(count, GAINING_PER_STEP * steps * k // m)
    sample = problem.sample(max(count, LEAST_PER_CLUSTER * k), run.rng)
    *lists, row_duals = sample.points.run(partial(_nearest, problem, sites, length), joined, m)
    arcs = active = SiteArcs(*lists)
    upper = problem.bounds_of(sites).upper * (sample.bounds.total / problem.bounds.total)
    # Randomise the opening bias, to break ties between sites.
    opening_bias = run.rng.random(m) / 10
    capacity_duals, opened, direction = np.zeros(m), np.zeros(m), np.zeros(len(row_duals))
    opening_bias[[] if kept is None else kept] = 1e9
    floor = 0.05 * float(row_duals.mean()) or float(arcs.costs.max(initial=0)) / sample.n or 1.0
    run.work += work_of(0, 3 * sample.n * m)
    for step, size in enumerate(np.geomspace(FIRST_STEP, LAST_STEP, steps).tolist()):
        if step % RENEWAL == 0:
            if step and run.out_of_time():
                break
            active = arcs.gaining((1 + AHEAD * size) * (row_duals + floor), capacity_duals)
        run.work += work_of(5, 2 * len(active.rows))
        net = active.gains(row_duals, capacity_duals)
        gains, capacity_duals = _knapsacks(active, net, capacity_duals, upper)
        temperature = size * float(gains[best_k(gains, fixed, k)].mean()) or 1.0
        shares = _shares(gains / temperature + opening_bias, fixed, k)
        opened += (shares - opened) / 5
        if (late := 2 * step / steps - 1) > 0:
            opening_bias += REINFORCEMENT / steps * late * opened
        else:
            prove = partial(_bound, problem, sites, row_duals, capacity_duals)
        served = np.bincount(active.rows, shares.take(active.sites) * (net > 0), sample.n)
        direction += (1 - MOMENTUM) * (np.maximum(1 - served, -3) - direction)
        row_duals = np.maximum(row_duals + size * (row_duals + floor) * direction, 0)
    return best_k(opened, fixed, k), prove


def _shares(scores: Array, fixed: int, k: int) -> Array:
    """How far each site is open: a smooth step in its score, placed by bisection to add up to k."""
    last = scores[best_k(scores, fixed, k)[-1]]
    low, high = last - 10, last + 10
    for _ in range(14):
        shares = 0.5 + 0.5 * np.tanh(scores[fixed:] - (edge := (low + high) / 2))
        low, high = (edge, high) if shares.sum() > k - fixed else (low, edge)
    return np.append(np.ones(fixed), shares)


def _knapsacks(
    arcs: SiteArcs, net: Array, capacity_duals: Array, upper: Array
) -> tuple[Array, Array]:
    """An upper bound on each site's gain, and capacity duals that would make it tighter."""
    profits = np.bincount(arcs.sites, net, len(upper))
    loads = np.bincount(arcs.sites, arcs.demands * (net > 0), len(upper))
    # About Newton's step, as a site's rows gain anything from nothing to twice the mean.
    rates = np.where(loads > 0, profits / np.maximum(loads, 1), capacity_duals)
    change = rates * np.maximum(1 - upper / np.maximum(loads, 1e-9), -2)
    return profits + capacity_duals * upper, np.maximum(capacity_duals + change, 0)


def _nearest(problem: Problem, sites: Sites, length: int, block: Rows) -> tuple[Array, ...]:
    """The parts of `SiteArcs`, and each row's first dual."""
    table = np.ascontiguousarray(problem.geometry.distances(block.points, sites.centers.at).T)
    heads = np.argpartition(table, length - 1, axis=1)[:, :length]
    distances = np.take_along_axis(table, heads, axis=1)
    allowed = distances <= problem.max_radius
    costs = np.where(allowed, distances, 0) ** problem.power * block.factors[:, None]
    rank = np.minimum(len(sites) // problem.k, length - 1)
    farthest = costs.max(axis=1)
    row_duals = np.partition(np.where(allowed, costs, farthest[:, None]), rank, axis=1)[:, rank]
    rows = np.nonzero(allowed)[0]
    arcs = block.start + rows, heads[allowed], costs[allowed], block.demands[rows].astype(float)
    return *arcs, row_duals


def _bound(problem: Problem, sites: Sites, row_duals: Array, capacity_duals: Array) -> float:
    """Any duals give a bound, as long as every arc that gains is counted."""
    if len(row_duals) < problem.n:
        return 0.0
    # Capacity duals may fall to half as they are fitted to all arcs, so only these arcs can gain.
    least = capacity_duals / 2

    def gaining(block: Rows) -> tuple[Array, ...]:
        distances = problem.geometry.distances(block.points, sites.centers.at).T
        costs, demands = distances**problem.power * block.factors[:, None], block.demands * 1.0
        own = row_duals[block.start : block.start + len(block), None]
        gains = costs + demands[:, None] * least < own
        rows, heads = np.nonzero(gains & (distances <= problem.max_radius))
        return block.start + rows, heads, costs[rows, heads], demands[rows]

    arcs = SiteArcs(*problem.points.run(gaining, joined, 3 * len(sites)))
    upper, lowest = problem.bounds_of(sites).upper, np.full(len(sites), np.inf)
    for _ in range(FITTING_STEPS):
        net = arcs.gains(row_duals, capacity_duals)
        gains, capacity_duals = _knapsacks(arcs, net, capacity_duals, upper)
        lowest, capacity_duals = np.minimum(lowest, gains), np.maximum(capacity_duals, least)
    won = lowest[best_k(lowest, sites.fixed, problem.k)].sum()
    return max(float(row_duals.sum() * (1 - 1e-10) - won * (1 + 1e-10)), 0.0)
