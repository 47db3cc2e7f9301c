"""The search for many clusters, in which the work for each does not grow with their number.

It starts from recursive bisection of a sample, and descends on ever larger samples. In many
dimensions Lloyd's iteration is enough. In few, pairs and neighbourhoods are also cut anew.
"""

import math
import time
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, disjoint_pairs
from balclust.assignment.generalized.large_rows import heavy_size
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.warm_start import MOST_FLOWED, SMALL_SIZE, WarmStart, is_spatial
from balclust.blocks import Rows
from balclust.model import Budget, Centers, Costs, Problem, Run
from balclust.model.cheapest import cheapest
from balclust.search.bisection import bisected, recut_pairs
from balclust.search.breathing import breathe, has_slack
from balclust.search.levels import NEARLY_ALL, Levels, levels, rows_for, upsampled
from balclust.search.lloyd import (
    CLOSE_BALANCE,
    RESCAN_STEPS,
    Iterate,
    Stop,
    center_step,
    from_labels,
    improve_part,
    in_least_precision,
    lloyd,
    step_over_all,
)
from balclust.search.neighbourhoods import cluster_costs, recluster_while_gaining
from balclust.search.params import Plan

# With many clusters, the first sample has this many points for each.
FIRST_PER_CLUSTER = 32
# The last sample has at least this many for each, kept within these numbers of rows. A search on so
# few costs little beside the last assignment.
LEAST_PER_CLUSTER, LEAST_TOP = 100, (20_000, 100_000)
# In many dimensions that least number is kept within these shares of all rows, though the first
# share does not raise it above this many rows for each cluster.
WIDE_SHARES, WIDE_PER_CLUSTER = (0.25, 0.6), 250
# In few dimensions a sample along a curve is so even that, beyond this many rows, it need have only
# this share of a plan's rows for each cluster.
SPATIAL_ROWS, SPATIAL_SHARE = 250_000, 1 / 12
# In few dimensions the first sample may take this many rounds at any effort. They are cheap, and
# clusters that still span several crowds would slow every later assignment.
LEAST_FIRST_ROUNDS = 6
# Rounds of cutting pairs anew, after each round of Lloyd's iteration in few dimensions.
RECUT_ROUNDS = 6
# If this share of the clusters holds that share of the cost, it gets a descent of its own.
FOCUS, CONCENTRATED = 1 / 6, 0.6
# Under a time limit, a scan of this many rows is timed, and time is kept for so many whole scans.
TIMED_ROWS, RESERVED_SCANS = 2000, 1.2
# With a heavy tail, the last sample has this share of the rows that wide points get. It gets a dive
# for every so many of a plan's rounds, and fewer rounds above so many clusters.
HEAVY_SAMPLE, ROUNDS_PER_DIVE, HEAVY_CLUSTERS = 0.25, 6, 250
# In few dimensions the last assignment gains far more than a last round of the search. It is kept
# this share of the time that is left, but within these multiples of the time that the start took.
MOST_RESERVED, SPATIAL_RESERVE = 0.55, (2, 25)
# Centers are moved on the largest sample of up to this many rows.
BREATHING_ROWS = 32_000
ROUND = Stop(0, RESCAN_STEPS, patience=RESCAN_STEPS, balance=CLOSE_BALANCE)
SPLITTING = Stop(0, 2)
# Where k x d is above this, a scan costs many steps on its lists. A round then has so many steps,
# and the samples after the first get one in so many of a plan's rounds.
COSTLY_SCAN, LONG_ROUND, FEWER_ROUNDS = 500_000, 6, 12
# A plan of one round scans in rank = share x d dimensions, where LEAST_RANK <= rank <= share x k.
RANK_SHARE, LEAST_RANK = 0.25, 96


def search_many(problem: Problem, plan: Plan, run: Run) -> Iterate:
    """Good centers and prices for a sum. The warm start has labels if the search saw all points."""
    heavy, begun = _has_heavy_tail(problem), time.monotonic()
    first, most = _sample_sizes(problem, plan, heavy)
    with run.phase("search"):
        drawn = levels(problem, first, most, run.rng)
        found = from_labels(drawn.samples[0], bisected(drawn.samples[0], run.rng))
    if is_spatial(problem):
        least_needed, needed = (each * (time.monotonic() - begun) for each in SPATIAL_RESERVE)
        run.reserved = min(max(run.seconds_left() * MOST_RESERVED, least_needed), needed)
    elif run.seconds_left() < math.inf:
        seconds = _scan_seconds(drawn.samples[-1], found.centers)
        run.reserved = RESERVED_SCANS * seconds * problem.n / TIMED_ROWS
    with run.phase("refine"):
        if heavy:
            return _descend_with_heavy_tail(problem, drawn, found, plan, run)
        found = _descend_levels(problem, drawn, most, found, plan, run)
    kept = found.warm.kept
    if kept is None or kept.shape[1] < problem.n:
        return found.unlabelled()
    kept = kept if drawn.curve is None else kept[:, np.argsort(drawn.curve)]
    return Iterate(found.centers, replace(found.warm, kept=kept))


def _has_heavy_tail(problem: Problem) -> bool:
    """Whether the search has to place some large rows itself. It can only in few dimensions."""
    points = problem.points
    able = is_spatial(problem) and points.allowance is None and points.has_sizes
    return bool(able and problem.demands.max() > heavy_size(problem))


def _sample_sizes(problem: Problem, plan: Plan, heavy: bool) -> tuple[int, int]:
    """About how many rows the first sample has, and the last that gets a descent.

    The last has the plan's rows for each cluster, or more where those are too few to matter.
    """
    k, first = problem.k, FIRST_PER_CLUSTER * problem.k
    least = int(np.clip(LEAST_PER_CLUSTER * k, *LEAST_TOP))
    if heavy:
        return first, max(int(HEAVY_SAMPLE * plan.per_many * k), least)
    if is_spatial(problem):
        wanted = plan.per_cluster * k
        return first, max(min(wanted, SPATIAL_ROWS), int(wanted * SPATIAL_SHARE), least)
    fewest, largest = (share * problem.n for share in WIDE_SHARES)
    least = max(least, int(min(fewest, WIDE_PER_CLUSTER * k)))
    most = max(plan.per_many * k, min(least, int(max(largest, LEAST_TOP[0]))))
    # So large a first sample is not worth a second scan of nearly as many rows.
    single = plan.rounds == 1 and first > LEAST_TOP[1]
    return rows_for(problem, most) if single else first, most


def _descend_levels(
    problem: Problem, drawn: Levels, most: int, found: Iterate, plan: Plan, run: Run
) -> Iterate:
    """A descent on each sample of up to about `most` rows, and then steps over all rows."""
    samples = drawn.samples
    breathing = max(sum(sample.n <= BREATHING_ROWS for sample in samples) - 1, 0)
    for level, sample in enumerate(samples):
        if sample.n > NEARLY_ALL * most:
            found = _spread(samples[level - 1], sample, found, run)
            break
        if level and drawn.curve is not None:
            found = upsampled(found, samples[level - 1], sample, along_curve=True)
        elif level:
            found = found.unlabelled()
        if is_spatial(problem):
            own = plan if level else replace(plan, rounds=max(plan.rounds, LEAST_FIRST_ROUNDS))
            found = _descend_in_space(sample, found, own, 1 if level else 2, run)
        elif not run.out_of_time():
            sample = in_least_precision(sample, found)
            found = _descend(sample, found, plan, run, first=not level)
        if level == breathing and has_slack(sample):
            found = breathe(sample, found, plan.search_work(problem), run)
    # A step over all rows goes by prices alone, which cannot share out a crowd.
    crowded = found.warm.crowds is not None and found.warm.crowds.members
    for _ in range(plan.passes if samples[-1].n < problem.n and not crowded else 0):
        found = found if run.out_of_time() else step_over_all(problem, found.unlabelled())
    return found


def _descend_with_heavy_tail(
    problem: Problem, drawn: Levels, found: Iterate, plan: Plan, run: Run
) -> Iterate:
    """Flows that split the large rows show where those are wanted. A dive then holds each in one
    cluster, and the centers move on to suit that.
    """
    samples, rows = drawn.samples, drawn.chosen
    top, tried = samples[-1], list[Iterate]()
    placing = replace(top, placed_above=heavy_size(problem))
    plan = replace(plan, rounds=math.ceil(plan.rounds * min(HEAVY_CLUSTERS / problem.k, 1)))
    with run.within(1 / 3):
        found = _descend_in_space(samples[0], found, plan, 2, run)
    if len(samples) > 1:
        # Prices alone would leave the flows short of arcs, which take many scans to find.
        found = upsampled(found, samples[0], top, along_curve=False)
    for _ in Budget(run, steps=plan.rounds // ROUNDS_PER_DIVE or 1, least=1):
        found = lloyd(top, found, SPLITTING, run)
        found = _descend_in_space(placing, found, plan, 1, run)
        tried.append(found := lloyd(placing, found, replace(ROUND, steps=1), run))
    found = min(tried, key=lambda each: each.cost)
    centers, prices, labels = found.centers, found.warm.prices, found.warm.labels
    if rows is not None:
        whole, costs = problem.in_memory(), Costs(top.geometry, Centers(centers), top.power)
        labels = list_candidates(whole.points, costs, Scan(prices, 1)).cheapest(prices)
        labels[rows] = found.warm.labels
        centers = center_step(whole, centers, labels)
    return Iterate(centers, WarmStart(prices, labels[None], placed=True))


def _spread(sample: Problem, whole: Problem, found: Iterate, run: Run) -> Iterate:
    """From a sample to far more rows, which are too many for another descent."""
    # Only exact prices show which of all rows are near a border.
    costs = Costs(sample.geometry, Centers(found.centers), sample.power)
    warm = found.warm
    with run.within(1 / 4):
        warm = (
            warm if run.out_of_time() else WarmStart.of(solve_transport(sample, costs, warm, run))
        )
    kept = None if warm.kept is None else warm.kept[:1]
    priced = Iterate(found.centers, replace(warm, kept=kept))
    return upsampled(priced, sample, whole, along_curve=True)


def _scan_seconds(sample: Problem, centers: Array) -> float:
    """How long the last assignment's scan will take for a few rows. That scan cannot be skipped."""
    rows = np.arange(TIMED_ROWS) % sample.n
    block, begun = Rows(sample.block.points[rows].astype(float)), time.monotonic()
    cheapest(Costs(sample.geometry, Centers(centers), sample.power), block, np.zeros(sample.k), 2)
    return time.monotonic() - begun


def _descend(problem: Problem, found: Iterate, plan: Plan, run: Run, first: bool) -> Iterate:
    """Rounds of a scan and a few steps, while they gain enough to pay for a scan of all centers."""
    rounds, stop, rank = plan.rounds, ROUND, int(RANK_SHARE * problem.points.d)
    narrow = problem.block.points.dtype == np.float32 and problem.points.plain
    if rounds == 1 and narrow and LEAST_RANK <= rank <= RANK_SHARE * problem.k:
        problem = replace(problem, scan_rank=rank)
    if problem.k * problem.points.d > COSTLY_SCAN and rounds > 1:
        stop = replace(ROUND, steps=LONG_ROUND, patience=LONG_ROUND, rescan=LONG_ROUND)
        rounds = rounds if first else -(-rounds // FEWER_ROUNDS)
    for _ in (budget := Budget(run, steps=rounds, patience=1)):
        before, found = found, lloyd(problem, found, stop, run)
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
        small = problem.n <= SMALL_SIZE * problem.k
        if small and problem.objective.resembles_variance(problem.geometry):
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
