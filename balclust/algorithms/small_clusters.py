"""Sums over clusters of few rows: capacitated p-median problems, matchings and microaggregation.

From any labels within the bounds, a dive decides anew where the clusters go, and sweeps of small
set partitioning programs improve the better of the two.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.algorithms.alternation import as_written
from balclust.algorithms.lower_bounds.knapsacks import most_gains
from balclust.algorithms.radius import fit_within_radius
from balclust.algorithms.unlimited import fit_unlimited
from balclust.assignment.assign import assign
from balclust.assignment.generalized.packing import pack
from balclust.assignment.generalized.whole_rows import improve_labels
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.geometry import Continuous
from balclust.model import Centers, Costs, Labelling, Problem, Run, Solution, measure
from balclust.search.bisection import bisected
from balclust.search.labelled import centers_for
from balclust.search.members import medoids_at
from balclust.search.pairs import rematch
from balclust.search.params import DIVE_WORK_PER_ROW, MOST_DIVED, PLANS, Plan
from balclust.search.partitioning.diving import dive
from balclust.search.partitioning.relaxation import Relaxation
from balclust.search.partitioning.sweeps import Partition, improve_windows, limits_of
from balclust.search.partitioning.windows import Window
from balclust.search.whole import descend_whole, with_no_empty_cluster

# The relaxation of all rows: its steps, their first and last size, and how often lists are renewed.
STEPS, STEP_SIZES, RELIST = 240, (0.1, 0.004), 20


def fit_small_clusters(
    problem: Problem, plan: Plan, run: Run, known: Array | None = None
) -> Solution:
    """For a problem that `has_small_clusters`. `known` labels keep its bounds."""
    if known is not None:
        # The number of clusters was the aim then, and people expect it in seconds.
        plan = replace(plan, partitioning=plan.partitioning / 4, rounds=plan.rounds // 4)
    first = filled(problem, _start(problem, plan, known, run))
    return _improved(problem, first, plan, run)


def filled(problem: Problem, solution: Solution) -> Solution:
    """For rows in memory: each empty cluster moves to a row of its own, which never costs more."""
    if solution.counts.all():
        return solution
    demands, rule = problem.points.whole().demands, solution.labelling
    labels = with_no_empty_cluster(
        solution.labels, solution.distances, demands, problem.bounds.upper
    )
    moved, at = np.flatnonzero(labels != solution.labels), solution.centers.at.copy()
    if not len(moved) or not problem.bounds.hold(np.bincount(labels, demands, problem.k)):
        return solution
    at[labels[moved]] = problem.points.at(moved)
    found = measure(
        problem, Labelling.explicit(Costs.of(problem, Centers(at)), labels, rule.prices)
    )
    bound = 0 if problem.objective.bottleneck else found.total - found.duality_gap(problem.bounds)
    return solution.replaced_by(replace(found, assignment_bound=max(bound, found.nearest)))


def improve_pairs(problem: Problem, first: Solution, plan: Plan, run: Run) -> Solution:
    """For a problem that `has_pairs`."""
    if first.cost == 0 or not (work := plan.partition_work(problem)) or run.out_of_time():
        return first
    with run.phase("refine"):
        labels = rematch(problem.held(), first.labels, work, run)
    try:
        return first.bettered(solution_of(problem, labels, run))
    except InfeasibleError:
        # The cheapest pairs broke the radius limit.
        return first


def _start(problem: Problem, plan: Plan, known: Array | None, run: Run) -> Solution:
    if problem.max_radius < math.inf:
        return fit_within_radius(problem, plan, run)
    sized = problem.points.has_sizes and isinstance(problem.geometry, Continuous)
    if not sized or (known is None and problem.k <= FEW_CLUSTERS):
        light = replace(plan, work=plan.work / 4) if problem.medoids and plan.partitioning else plan
        return fit_unlimited(problem, light, run)
    with run.phase("search"):
        held = problem.held()
        found = descend_whole(held, bisected(held, run.rng) if known is None else known, plan, run)
        labels, demands = found.warm.labels, held.block.demands
        if not problem.bounds.hold(np.bincount(labels, demands, problem.k)):
            if (packed := pack(demands, problem.bounds)) is None:
                return fit_unlimited(problem, PLANS["fast"], run)
            found = descend_whole(held, packed, plan, run)
        distances = problem.geometry.paired(held.block.points, found.centers, found.warm.labels)
        labels = with_no_empty_cluster(found.warm.labels, distances, demands, problem.bounds.upper)
    return solution_of(problem, labels, run, plan.partitioning > 0)


def solution_of(problem: Problem, labels: Array, run: Run, rough: bool = False) -> Solution:
    """The best centers for labels within the bounds, and unless `rough` their best labels."""
    with run.phase("assign"):
        centers = centers_for(problem.held(), labels, run)
        centers = centers if problem.medoids else as_written(problem, centers.at)
        if rough:
            solution = measure(problem, Labelling.explicit(Costs.of(problem, centers), labels))
            return replace(solution, assignment_bound=solution.nearest, priced=False)
        return assign(problem, centers, run, WarmStart.of_labels(labels, problem.k))


def _improved(problem: Problem, first: Solution, plan: Plan, run: Run) -> Solution:
    """The better of `first` and what the search makes of it, with a lower bound if it finds one."""
    work, held = plan.partition_work(problem), problem.held()
    if first.cost == 0 or not work or run.out_of_time():
        return first
    with run.phase("refine"):
        until, bound = run.work + work, 0.0
        found = Partition.of(held, first.labels, first.centers, run)
        if problem.n <= MOST_DIVED and work > DIVE_WORK_PER_ROW * problem.n:
            found, bound = _dived(held, found, run)
        improve_windows(held, found, until - run.work, run)
    if problem.medoids:
        start = WarmStart.of_labels(found.labels, problem.k)
        with run.phase("assign"):
            last = assign(problem, medoids_at(problem, found.medoids), run, start)
    else:
        last = solution_of(problem, found.labels, run)
    return (last if last.cost <= first.cost * (1 + 1e-9) else first).bounded_by(
        max(bound, first.lower_bound)
    )


def _dived(problem: Problem, found: Partition, run: Run) -> tuple[Partition, float]:
    """The better of `found` and a dive's partition, and the relaxation's lower bound."""
    window, k = Window.of(problem, np.arange(problem.n)), problem.k
    demands, limits = problem.block.demands, limits_of(problem)
    relaxation = Relaxation(
        [window.table], demands, limits, np.array([k]), found.values / window.unit
    )
    for sizes in np.array_split(np.geomspace(*STEP_SIZES, STEPS), STEPS // RELIST):
        if run.out_of_time():
            return found, 0.0
        relaxation.relist()
        relaxation.ascend(RELIST, (sizes[0], sizes[-1]), RELIST)
    values = relaxation.values * window.unit
    bound = _lower_bound(problem, values, relaxation.prices * window.unit)
    anchors = dive(relaxation, run) if problem.points.has_sizes else None
    run.work += relaxation.work
    found = replace(found, values=values)
    if anchors is None or len(medoids := np.unique(anchors[anchors >= 0])) < k:
        return found, bound
    # The rows that are left over go to their nearest medoid, and exchanges make room for them.
    nearest = window.table[medoids].argmin(axis=0)
    labels = np.where(anchors < 0, nearest, np.searchsorted(medoids, anchors))
    centers = medoids_at(problem, medoids)
    costs = Costs.of(problem, centers)
    if np.isinf(costs.listed(problem.block, labels[None])).any():
        return found, bound
    labels = improve_labels(problem, costs, np.zeros(k), labels, run)
    if not problem.bounds.hold(np.bincount(labels, demands)):
        return found, bound
    other = replace(Partition.of(problem, labels, centers, run), values=values)
    return min(found, other, key=lambda each: float(each.costs.sum())), bound


def _lower_bound(problem: Problem, values: Array, prices: Array) -> float:
    """Moving a free center to its cluster's best member at most doubles the cost."""
    block, geometry = problem.block, problem.geometry
    doubles = problem.objective.is_variance(geometry) or problem.power == geometry.metric_power == 1
    if problem.bounds.narrowed or not (problem.medoids or doubles):
        return 0.0

    def costs_of(anchors: Array) -> Array:
        table = geometry.distances(block.points, block.points[anchors], problem.power)
        return np.where(table > problem.max_radius**problem.power, math.inf, table * block.factors)

    gains = most_gains(costs_of, values, block.demands, limits_of(problem), prices)
    bound = float(values.sum() - np.sort(gains)[-problem.k :].sum())
    return max(bound, 0.0) / (1 if problem.medoids else 2)
