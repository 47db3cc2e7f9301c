"""k-medoids: the capacitated p-median and p-center problems, where centers are members.

For a sum, the rows are the sites. Large inputs take the members near good free centers instead.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, sample_rows
from balclust.algorithms.from_labels import with_no_empty_cluster
from balclust.algorithms.minimax import fit_minimax
from balclust.algorithms.sums import centers_for_sums, has_full_rows
from balclust.assignment.assign import assign
from balclust.assignment.bottleneck.radius import least_radius
from balclust.assignment.transport.warm_start import WarmStart
from balclust.geometry import Continuous
from balclust.model import Budget, Centers, Problem, Run, Solution
from balclust.model.budget import work_of
from balclust.search.cover import covering_medoids
from balclust.search.embedding import embedded
from balclust.search.interchange import PATIENCE, TOLERATED
from balclust.search.params import Plan
from balclust.search.recentering import best_members, is_rationed, medoids_at
from balclust.search.relocation import polished
from balclust.search.seeding import match_bounds
from balclust.search.siting.opening import MOST_CANDIDATES, open_stand_ins, stand_ins
from balclust.search.swaps import CostTable, descend, perturb

# More rows than this are a large input, and a table holds only a sample of them.
MOST_SAMPLED = 2500
# Under bounds, a cover that ignores them is only a start, and gets this share of the work.
COVERING_SHARE = 1 / 8


def fit_medoids(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution | None:
    """For k-center, the search may end as soon as the radius is down to `target`."""
    problem = problem.in_memory()
    # Under bounds each swap takes a flow over all k x n costs, which is too slow for many clusters.
    many = problem.k > FEW_CLUSTERS and not (problem.points.has_sizes or problem.bounds.free)
    large, flat = problem.n > MOST_SAMPLED, None
    if isinstance(problem.geometry, Continuous):
        # A row that fills a cluster is its medoid, and a sample of candidates may not have it.
        full = has_full_rows(problem) and problem.n > MOST_CANDIDATES
        flat = problem if many or large or full else None
    elif large and (problem.objective.bottleneck or is_rationed(problem)):
        # A sample of the sites would miss too much: far points, or nearly all candidates.
        flat = embedded(problem)
    if flat is not None:
        first = _near_free_centers(problem, flat, plan, target, run)
    elif problem.objective.bottleneck:
        rows = _p_center(problem, target, plan.work, run)
        first = assign(problem, medoids_at(problem, rows), run)
    else:
        found = open_stand_ins(problem, stand_ins(problem, run), plan, run, [])
        first = None if any(found.violations) else found.solution
    with run.phase("assign"):
        return first and polished(problem, first, plan, run)


def _near_free_centers(
    problem: Problem, flat: Problem, plan: Plan, target: float, run: Run
) -> Solution | None:
    """The members nearest to good free centers of `flat`, which is the problem with coordinates."""
    free = replace(flat, medoids=False, max_radius=math.inf)
    if problem.objective.bottleneck:
        found = fit_minimax(free, plan, run, target)
    else:
        fit = centers_for_sums(free, plan, run)
        found = assign(free, Centers(fit.centers), run, fit.warm)
    if found is None:
        return None
    labels = with_no_empty_cluster(flat, found.labels, found.distances)
    if not np.bincount(labels, minlength=problem.k).all():
        return None
    rows = best_members(flat, labels, found.centers, run).rows
    assert rows is not None
    start = WarmStart(found.labelling.prices, labels[None]) if flat is problem else None
    with run.phase("assign"):
        return assign(problem, medoids_at(problem, rows), run, start)


def _p_center(problem: Problem, target: float, work: float, run: Run) -> Array:
    """k rows. A cover ignores the bounds; swaps then drive out distances that reach the radius."""
    k, free = problem.k, problem.bounds.free
    rows = sample_rows(problem.n, max(MOST_SAMPLED, 3 * k), run.rng)
    sample = problem.on(problem.block.subset(rows))
    count = max(min(MOST_CANDIDATES, problem.geometry.most_columns * 2 // 3), 2 * k)
    own, points = sample_rows(sample.n, count, run.rng), sample.block.points
    distances = np.ascontiguousarray(problem.geometry.distances(points, points[own]))
    budget = Budget(run, work, patience=PATIENCE * (k + 3))
    best = covering_medoids(distances, k, target, work * (1 if free else COVERING_SHARE), run)
    best, current = best[match_bounds(sample, points[own[best]])], None

    def radius_of(medoids: Array, ceiling: float) -> float:
        run.work += work_of(20, arcs=k * sample.n / 10)
        return least_radius(sample, medoids_at(sample, own[medoids]), ceiling)

    radius = 0.0 if free else radius_of(best, math.inf)
    while radius > target and k < len(own) and not budget.spent:
        # Costs rise fast toward the radius, and jump there.
        relative = distances / min(radius, distances.max())
        costs = np.minimum(relative, 1.2) ** 6 + (relative >= 1) * (3 + relative)
        steep = CostTable(costs, own, sample.demands, sample.bounds, np.ones(len(own), bool))
        choice = steep.evaluate(best if current is None else current, np.zeros(k), run)
        trial = descend(steep, perturb(steep, choice, run) if budget.idle else choice, budget)
        current = trial.medoids if trial.cost <= choice.cost * (1 + 10 * TOLERATED) else current
        budget.record((reached := radius_of(trial.medoids, radius)) < radius)
        if reached < radius:
            best, radius, current = trial.medoids, reached, None
    return np.asarray(rows[own[best]])
