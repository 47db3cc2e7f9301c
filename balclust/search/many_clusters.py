"""The search for many clusters, in which the work for each does not grow with their number.

It starts from recursive bisection of a sample, and descends on ever larger samples. In many
dimensions Lloyd's iteration is enough. In few, pairs and neighbourhoods are also cut anew.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, disjoint_pairs
from balclust.assignment.transport.warm_start import MOST_FLOWED, SMALL_SIZE, WarmStart, is_spatial
from balclust.blocks import Rows, added
from balclust.geometry import Continuous
from balclust.model import Budget, Centers, Costs, Problem, Run
from balclust.model.cheapest import cheapest, scan_width
from balclust.search.bisection import bisected, recut_pairs
from balclust.search.levels import levels
from balclust.search.lloyd import (
    Iterate,
    Stop,
    center_step,
    float32_resolves,
    from_labels,
    in_least_precision,
    lloyd,
)
from balclust.search.neighbourhoods import cluster_costs, recluster_while_gaining
from balclust.search.params import (
    CLOSE_BALANCE,
    CONCENTRATED,
    FIRST_PER_CLUSTER,
    FOCUS,
    LEAST_FIRST_ROUNDS,
    LEAST_PER_CLUSTER,
    LEAST_SEARCH,
    LEAST_TOP,
    RECUT_ROUNDS,
    RESCAN_STEPS,
    Plan,
)

# Under a time limit, a scan of this many rows is timed, and time is kept for so many whole scans.
TIMED_ROWS, RESERVED_SCANS = 2000, 1.2
# A step over all points is trusted if the prices left sizes within this share of their bounds.
TRUSTED = 0.05
ROUND = Stop(0, RESCAN_STEPS, patience=RESCAN_STEPS, balance=CLOSE_BALANCE)


def search_many(problem: Problem, plan: Plan, run: Run) -> Iterate:
    """Good centers and prices for a sum. The warm start has labels if the search saw all points."""
    n, k, spatial = problem.n, problem.k, is_spatial(problem)
    least = int(np.clip(LEAST_PER_CLUSTER * k, *LEAST_TOP))
    most = max((plan.per_cluster if spatial else plan.per_many) * k, least)
    begun = time.monotonic()
    with run.phase("search"):
        count = min(n if n < 1.5 * most else most, problem.points.most_rows())
        top = problem.sample(count, run.rng, rough=True)
        top = top.typed(np.float64) if spatial else top
        samples, order = levels(top, max(FIRST_PER_CLUSTER * k, LEAST_SEARCH), run.rng)
        found = from_labels(samples[0], bisected(samples[0], run.rng))
    if spatial:
        # A pruned scan splits the points much as bisection does, and takes a few times as long.
        run.reserved = 2 * RESERVED_SCANS * (time.monotonic() - begun)
    elif run.seconds_left() < math.inf:
        run.reserved = RESERVED_SCANS * _scan_seconds(top, found.centers) * n / TIMED_ROWS
    with run.phase("refine"):
        for level, sample in enumerate(samples):
            if level:
                found = found.unlabelled() if order is None else found.upsampled(sample.n)
            if spatial:
                own = plan if level else replace(plan, rounds=max(plan.rounds, LEAST_FIRST_ROUNDS))
                found = _descend_in_space(sample, found, own, 1 if level else 2, run)
            elif not run.out_of_time():
                found = _descend(in_least_precision(sample, found), found, plan, run)
        for _ in range(plan.passes if top.n < n else 0):
            found = found if run.out_of_time() else _step_over_all(problem, found.unlabelled())
    kept = found.warm.kept
    if kept is None or kept.shape[1] < n:
        return found.unlabelled()
    kept = kept if order is None else kept[:, np.argsort(order)]
    return Iterate(found.centers, replace(found.warm, kept=kept))


def _scan_seconds(sample: Problem, centers: Array) -> float:
    """How long the last assignment's scan will take for a few rows. That scan cannot be skipped."""
    rows = np.arange(TIMED_ROWS) % sample.n
    block, begun = Rows(sample.block.points[rows].astype(float)), time.monotonic()
    cheapest(Costs(sample.geometry, Centers(centers), sample.power), block, np.zeros(sample.k), 2)
    return time.monotonic() - begun


def _descend(problem: Problem, found: Iterate, plan: Plan, run: Run) -> Iterate:
    """Rounds of a scan and a few steps, while they gain enough to pay for a scan of all centers."""
    for _ in (budget := Budget(run, steps=plan.rounds, patience=1)):
        before, found = found, lloyd(problem, found, ROUND, run)
        budget.record(before.cost - found.cost > 2 * plan.round_gain * found.cost)
    return found


def _descend_in_space(
    problem: Problem, found: Iterate, plan: Plan, patience: int, run: Run, focus: bool = True
) -> Iterate:
    """Rounds until `patience` in a row gain too little. With `focus`, the costliest get more."""
    # With thousands of clusters, the first rounds and the last assignment gain nearly all there is.
    rounds, before = plan.rounds if problem.k <= MOST_FLOWED else -(-plan.rounds // 4), math.inf
    for _ in (budget := Budget(run, steps=rounds, patience=patience)):
        found = lloyd(problem, found, ROUND, run)
        if (
            problem.objective.resembles_variance(problem.geometry)
            and problem.n <= SMALL_SIZE * problem.k
        ):
            found = _recut(problem, found, run)
        costs = cluster_costs(problem, found.centers, found.warm.labels)
        costliest = np.sort(np.argsort(-costs, kind="stable")[: int(FOCUS * problem.k)])
        concentrated = costs[costliest].sum() > CONCENTRATED * costs.sum()
        if focus and concentrated and len(costliest) > FEW_CLUSTERS and not problem.bounds.free:
            descend = partial(_descend_in_space, plan=plan, patience=1, run=run, focus=False)
            found = improve_part(problem, found, costliest, descend)
        elif concentrated or problem.n <= 2 * FIRST_PER_CLUSTER * problem.k:
            found = recluster_while_gaining(problem, found, plan, run)
        cost = float(cluster_costs(problem, found.centers, found.warm.labels).sum())
        budget.record(before - cost > plan.round_gain * cost)
        before = cost
    return found


def improve_part(
    problem: Problem,
    found: Iterate,
    clusters: Array,
    improve: Callable[[Problem, Iterate], Iterate],
) -> Iterate:
    """The iterate with the subproblem of some ascending clusters improved on its own."""
    labels, centers, kept = found.warm.labels.copy(), found.centers.copy(), found.warm.kept
    assert kept is not None
    rows = np.flatnonzero(np.isin(labels, clusters))
    own = np.searchsorted(clusters, labels[rows])
    start = Iterate(centers[clusters], WarmStart(found.warm.prices[clusters], own[None]))
    part = improve(problem.restricted_to(clusters, rows), start)
    labels[rows], centers[clusters] = clusters[part.warm.labels], part.centers
    return Iterate(centers, WarmStart(found.warm.prices, np.vstack([labels, kept[1:]])))


def _recut(problem: Problem, found: Iterate, run: Run) -> Iterate:
    """Cut pairs of clusters anew, which the points' candidates propose."""
    kept, rng, labels = found.warm.kept, run.rng, found.warm.labels.copy()
    assert kept is not None
    for _ in Budget(run, steps=RECUT_ROUNDS):
        rows = rng.integers(problem.n, size=4 * problem.k)
        others = kept[rng.integers(len(kept), size=len(rows)), rows]
        pairs = np.stack([labels[rows], others])
        pairs = pairs[:, disjoint_pairs(pairs, problem.k)]
        recut_pairs(problem.block, problem.bounds, labels, pairs, problem.points.pool, rng)
    centers = center_step(problem, found.centers, labels)
    return Iterate(centers, replace(found.warm, kept=np.vstack([labels, kept])))


def _step_over_all(problem: Problem, fit: Iterate) -> Iterate:
    """One pass: a center step with every point in its cheapest cluster at the sample's prices."""
    geometry = problem.space
    costs = Costs(geometry, Centers(fit.centers), problem.power)
    task = partial(_priced_pull, geometry, costs, fit.warm.prices)
    sizes, *pulled = problem.points.run(
        task, added, scan_width(costs, problem.points.d), float32_resolves(fit.centers)
    )
    # Prices cannot split ties, so with many duplicates these labels are not the real ones.
    if np.abs(problem.bounds.excess(sizes)).sum() > TRUSTED * problem.bounds.total:
        return fit
    return Iterate(geometry.move(fit.centers, tuple(pulled), problem.power), fit.warm)


def _priced_pull(
    geometry: Continuous, costs: Costs, prices: Array, block: Rows
) -> tuple[Array, ...]:
    labels = cheapest(costs, block, prices, 1)[0][0]
    clustered = block.clustered(labels)
    pulled = geometry.pull(clustered, costs.centers.at, costs.power)
    return np.bincount(labels, block.sizes, costs.k), *pulled
