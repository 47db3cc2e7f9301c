"""Clusters of few rows: capacitated p-median problems, matchings and microaggregation.

From any labels within the bounds, a dive decides anew where the clusters go, and sweeps of small
set partitioning programs improve the better of the two. Pairs are matched exactly instead.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.algorithms.from_labels import as_labelled, filled, solution_of, with_no_empty_cluster
from balclust.algorithms.lower_bounds.knapsacks import knapsack_bound
from balclust.algorithms.objectives import fit_objective
from balclust.algorithms.radius import fit_within_radius
from balclust.algorithms.sums import centers_for_sums, fit_sums
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.generalized.whole_rows import improve_labels
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.geometry import Continuous
from balclust.model import Budget, Centers, Costs, Problem, Run, Solution
from balclust.search.bisection import bisected
from balclust.search.lloyd import Iterate, center_step, from_labels
from balclust.search.neighbourhoods import cluster_costs, recluster_while_gaining
from balclust.search.pairs import rematch
from balclust.search.params import PLANS, Plan, has_pairs
from balclust.search.partitioning.diving import dive, settled_relaxation
from balclust.search.partitioning.sweeps import Partition, improve_windows
from balclust.search.partitioning.windows import Window, limits_of
from balclust.search.recentering import best_members, medoids_at
from balclust.search.relocation import finished

# A dive needs a table of all pairs of rows, and about this much work for each row.
MOST_DIVED, DIVE_WORK_PER_ROW = 5000, 1e-3
# With sizes, a start by flows is tried from this many rows in a cluster, up to this n times k.
LEAST_FLOW_ROWS, MOST_FLOW_ARCS = 8, 30_000_000


def fit_small_clusters(
    problem: Problem, plan: Plan, run: Run, known: Array | None
) -> Solution | None:
    """For a problem that `suits_partitioning`. `known` labels keep its bounds."""
    if known is not None:
        # The number of clusters was the aim then, and people expect it in seconds.
        plan = replace(plan, partitioning=plan.partitioning / 4, rounds=plan.rounds // 4)
    if (first := _start(problem, plan, known, run)) is None:
        return None
    first = filled(problem, first)
    labels, centers, bound, work = first.labels, first.centers, 0.0, plan.partition_work(problem)
    if first.cost > 0 and work and first.counts.all() and not run.out_of_time():
        with run.phase("refine"):
            held, until = problem.in_memory(), run.work + work
            if has_pairs(problem):
                labels = rematch(held, labels, work, run)
            else:
                found = Partition.of(held, labels, centers, run)
                if problem.n <= MOST_DIVED and work > DIVE_WORK_PER_ROW * problem.n:
                    found, bound = _dived(held, found, run)
                improve_windows(held, found, until - run.work, run)
                labels, centers = found.labels, medoids_at(problem, found.medoids)
    last = first
    if labels is not first.labels or not first.priced:
        start = WarmStart(first.labelling.prices, labels[None])
        # Only the cheapest pairs can break the radius limit.
        last = solution_of(problem, start, run, None if has_pairs(problem) else centers) or first
    better = last.cost <= first.cost or not first.priced
    return (first.replaced_by(last) if better else first).bounded_by(bound)


def _start(problem: Problem, plan: Plan, known: Array | None, run: Run) -> Solution | None:
    """Labels within the bounds. Where there are many clusters, flows are kept to the least."""
    if problem.max_radius < math.inf:
        return fit_within_radius(problem, plan, run)
    many, sized = problem.k > FEW_CLUSTERS, problem.points.has_sizes
    if sized and isinstance(problem.geometry, Continuous) and (many or known is not None):
        starts = [_whole_start(problem, plan, known, run)]
        helps = known is None and _flows_help(problem) and not run.out_of_time()
        if helps and (split := fit_sums(replace(problem, medoids=False), plan, run)):
            starts.append(_whole_start(problem, plan, split.labels, run))
        return min(filter(None, starts), key=lambda start: start.cost, default=None)
    if problem.medoids or problem.objective.bottleneck:
        return fit_objective(problem, replace(plan, work=plan.work / 4) if sized else plan, run)
    found = centers_for_sums(problem, plan, run)
    if many and found.warm.kept is not None:
        rough = as_labelled(problem, Centers(found.centers), found.warm)
        if problem.bounds.hold(rough.sizes):
            return rough
    return finished(problem, found.centers, found.warm, plan, run)


def _flows_help(problem: Problem) -> bool:
    """A flow moves clusters to where the demand is, which exchanges of whole rows cannot do.

    That pays where demand is uneven, as with populations, unless clusters have very few rows.
    """
    return problem.n >= LEAST_FLOW_ROWS * problem.k and problem.n * problem.k <= MOST_FLOW_ARCS


def _whole_start(problem: Problem, plan: Plan, known: Array | None, run: Run) -> Solution | None:
    held = problem.in_memory()
    found = _descend(held, bisected(held, run.rng) if known is None else known, plan, run)
    if not problem.holds(found.warm.labels):
        if (packed := pack(held.demands, problem.bounds)) is None:
            return fit_objective(problem, PLANS["fast"], run)
        found = _descend(held, packed, plan, run)
    distances = problem.geometry.paired(held.block.points, found.centers, found.warm.labels)
    labels = with_no_empty_cluster(held, found.warm.labels, distances)
    if problem.medoids and not np.bincount(labels, minlength=problem.k).all():
        return None
    centers = Centers(found.centers)
    centers = best_members(held, labels, centers, run) if problem.medoids else centers
    return as_labelled(problem, centers, WarmStart.of_labels(labels, problem.k))


def _descend(problem: Problem, labels: Array, plan: Plan, run: Run) -> Iterate:
    """Alternate free centers and exchanges of whole rows, which also repair the bounds.

    A flow splits a row for each cluster. With so few rows in one, it says little about what fits.
    """
    found, cost, prices = from_labels(problem, labels), math.inf, np.zeros(problem.k)
    for _ in (budget := Budget(run, steps=plan.rounds + 1, patience=1, least=1)):
        centers = center_step(problem, found.centers, found.warm.labels)
        costs = Costs(problem.geometry, Centers(centers), problem.power)
        labels = improve_labels(problem, costs, prices, found.warm.labels, run)
        found = Iterate(center_step(problem, centers, labels), WarmStart(prices, labels[None]))
        if not problem.holds(labels):
            break
        if is_spatial(problem) and problem.k > 4:
            found = recluster_while_gaining(problem, found, plan, run)
        before, cost = cost, float(cluster_costs(problem, found.centers, found.warm.labels).sum())
        budget.record(before - cost > plan.round_gain * cost)
    return found


def _dived(problem: Problem, found: Partition, run: Run) -> tuple[Partition, float]:
    """The better of `found` and a dive's partition, and the relaxation's lower bound."""
    window, k, limits = Window.of(problem, np.arange(problem.n)), problem.k, limits_of(problem)
    relaxation = settled_relaxation(window, found.row_duals / window.unit, run)
    if relaxation is None:
        return found, 0.0
    found = replace(found, row_duals=relaxation.duals * window.unit)
    bound = knapsack_bound(problem, limits, found.row_duals, relaxation.prices * window.unit)
    anchors = dive(relaxation, run) if problem.points.has_sizes else None
    run.work += relaxation.work
    if anchors is None or len(medoids := np.unique(anchors[anchors >= 0])) < k:
        return found, bound
    # The rows that are left over go to their nearest medoid, and exchanges make room for them.
    nearest = window.table[medoids].argmin(axis=0)
    labels = np.where(anchors < 0, nearest, np.searchsorted(medoids, anchors))
    costs = Costs.of(problem, medoids_at(problem, medoids))
    if np.isinf(costs.listed(problem.block, labels[None])).any():
        return found, bound
    labels = improve_labels(problem, costs, np.zeros(k), labels, run)
    if not problem.holds(labels):
        return found, bound
    other = replace(Partition.of(problem, labels, costs.centers, run), row_duals=found.row_duals)
    return min(found, other, key=lambda each: float(each.costs.sum())), bound
