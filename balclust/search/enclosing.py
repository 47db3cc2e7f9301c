"""Centers for k-center: enclosing balls, and assignments that favour a small radius."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from balclust._util.arrays import (
    FEW_CLUSTERS,
    Array,
    group_max,
    least,
    ranks_in_runs,
    smallest_per_group,
)
from balclust.assignment.transport.warm_start import reprice
from balclust.blocks import Rows, joined
from balclust.blocks.base import BLOCK_CELLS
from balclust.geometry import Clustered, Continuous
from balclust.model import Budget, Centers, Costs, Problem, Run
from balclust.model.budget import work_of
from balclust.search.lloyd import ROUGH_BALANCE, Iterate, float32_resolves, step_work

# Distance beyond this share of the radius costs this many times as much.
KNEE, STEEPNESS = 0.8, 100.0
# A ball is fitted to this many of its farthest points for each coordinate, within these limits.
RIM_PER_COORDINATE, LEAST_RIM, MOST_RIM = 2, 12, 96
# Rounds of adding farthest points to the rims: in a search that will go on, and for an answer.
ROUGH_ROUNDS, PRECISE_ROUNDS = 2, 12
# Steps end after this many in a row that gain less than this share, or at the cap.
PATIENCE, LEAST_GAIN, MOST_STEPS = 3, 1e-3, 40


@dataclass(frozen=True, eq=False)
class SteepCosts(Costs):
    """Squared distance, rising steeply near `reach`.

    The exact bottleneck assignment cares for the one farthest point only, and so stalls. This one
    relieves every cluster that is nearly the widest.
    """

    reach: float = 0.0

    def curve(self, table: Array) -> Array:
        table += STEEPNESS * np.maximum(np.sqrt(table) - KNEE * self.reach, 0) ** 2
        return table


def rim_size(d: int) -> int:
    return min(max(RIM_PER_COORDINATE * d, LEAST_RIM), MOST_RIM)


def enclose(
    geometry: Continuous, clustered: Clustered, centers: Array, precise: bool
) -> tuple[Array, Array]:
    """Centers of smaller balls around the clusters, and the radii. No radius grows."""
    points, labels, k = clustered.points, clustered.labels, len(centers)
    distances = geometry.paired(points, centers, labels)
    best = centers.copy()
    radii = group_max(labels, distances, k)
    size = rim_size(points.shape[1])
    rim = np.empty(0, np.intp)
    for _ in range(PRECISE_ROUNDS if precise else ROUGH_ROUNDS):
        farthest = smallest_per_group(labels, -distances, size if len(rim) < 1 else size // 2)
        if np.isin(farthest[ranks_in_runs(labels[farthest]) == 0], rim).all():
            break
        rim = np.union1d(rim, farthest)
        rim = rim[smallest_per_group(labels[rim], -distances[rim], 3 * size)]
        present, owners = np.unique(labels[rim], return_inverse=True)
        ranks = ranks_in_runs(owners)
        # Short rims are padded with their own first point.
        table = np.repeat(rim[ranks == 0][:, None], ranks.max() + 1, axis=1)
        table[owners, ranks] = rim
        centers = centers.copy()
        # A ball takes the products of its rim's points, so a few are fitted at a time.
        step = BLOCK_CELLS // (table.shape[1] * (table.shape[1] + points.shape[1])) * 8 + 1
        for part in (slice(first, first + step) for first in range(0, len(table), step)):
            groups = points[table[part]].astype(float)
            centers[present[part]] = geometry.enclosing_centers(groups, precise)
        distances = geometry.paired(points, centers, labels)
        reached = group_max(labels, distances, k)
        best[reached < radii], radii = centers[reached < radii], np.minimum(reached, radii)
    return best, radii


def tighten_balls(
    problem: Problem,
    start: Iterate,
    run: Run,
    target: float,
    work: float = math.inf,
    steps: int = MOST_STEPS,
) -> Iterate:
    """Alternate steep assignment and enclosing balls. The result's cost is about its radius.

    It begins with the start's labels, if there are any.
    """
    geometry, block = problem.space, problem.block
    centers, warm, best = start.centers, start.warm, None
    if warm.kept is None:
        warm = reprice(problem, Costs(geometry, Centers(centers), 2), warm, ROUGH_BALANCE, run)
    labels = warm.labels
    many = problem.k > FEW_CLUSTERS
    budget = Budget(run, work, steps, PATIENCE, least=1 + (run.seconds_left() > 0))
    for _ in budget:
        centers, radii = enclose(geometry, Clustered(block.points, labels), centers, False)
        radius = float(radii.max())
        costs = SteepCosts(geometry, Centers(centers), 2, reach=radius)
        fitted = warm
        warm = reprice(problem, costs, replace(warm, kept=labels[None]), ROUGH_BALANCE / 4, run)
        labels = warm.labels
        run.work += warm.work + step_work(problem) + work_of(20)
        budget.record(best is None or radius < best.cost * (1 - LEAST_GAIN))
        if best is None or radius < best.cost:
            best = Iterate(centers, replace(fitted if many else warm, cost=radius))
        if radius <= target:
            break
    assert best is not None
    return best


def rims(problem: Problem, fit: Iterate) -> Clustered:
    """One pass: each cluster's farthest points among all, with labels by the given prices."""
    costs = SteepCosts(problem.geometry, Centers(fit.centers), 2, reach=fit.cost)
    size = 2 * rim_size(fit.centers.shape[1])
    task = partial(_block_rims, costs, fit.warm.prices, size)
    combine = partial(_farthest, size)
    points, labels, _ = problem.points.run(task, combine, problem.k, float32_resolves(fit.centers))
    return Clustered(points.T, labels)


def _block_rims(costs: Costs, prices: Array, size: int, block: Rows) -> tuple[Array, ...]:
    table = costs(block)
    labels, best = least(table - prices[:, None])
    own = best + prices[labels]
    rows = smallest_per_group(labels, -own, size)
    return block.points[rows].T, labels[rows], own[rows]


def _farthest(size: int, parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    points, labels, costs = joined(parts)
    rows = smallest_per_group(labels, -costs, size)
    return points[:, rows], labels[rows], costs[rows]
