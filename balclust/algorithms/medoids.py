"""k-medoids: the capacitated p-median and p-center problems, where centers are members."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, sample_rows
from balclust.algorithms.minimax import fit_minimax
from balclust.algorithms.sums import centers_for_sums
from balclust.assignment.assign import assign
from balclust.assignment.bottleneck.radius import least_radius
from balclust.assignment.transport.warm_start import WarmStart
from balclust.geometry import Continuous
from balclust.model import Budget, Centers, Problem, Run, Solution
from balclust.model.budget import work_of
from balclust.search.cover import covering_medoids
from balclust.search.embedding import embedded
from balclust.search.interchange import PATIENCE, TOLERATED, least_sum
from balclust.search.members import best_members, is_rationed, medoids_at
from balclust.search.params import (
    FINALISTS,
    MOST_CANDIDATES,
    MOST_TABLED_POINTS,
    TABLED_PER_CLUSTER,
    Plan,
)
from balclust.search.relocation import alternate
from balclust.search.seeding import farthest_rows, match_bounds, sampled_rows
from balclust.search.swaps import CostTable, descend, perturb
from balclust.search.whole_rows import with_no_empty_cluster

MOST_ALTERNATIONS = 6
# If whole rows fit none of so many sets of medoids, the general method has a better chance.
MOST_FAILURES = 3
# Under bounds, a cover that ignores them is only a start, and gets this share of the work.
COVERING_SHARE = 1 / 8


def fit_medoids(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution | None:
    """For k-center, the search may end as soon as the radius is down to `target`."""
    problem, bound = problem.in_memory(), 0.0
    # Under bounds each swap takes a flow over all k x n costs, which is too slow for many clusters.
    many = problem.k > FEW_CLUSTERS and not (problem.points.has_sizes or problem.bounds.free)
    start = None
    if (many or problem.n > MOST_TABLED_POINTS) and isinstance(problem.geometry, Continuous):
        near = _near_free_centers(problem, plan, target, run)
        finalists, start = ([(0.0, near[0])], near[1]) if near else ([], None)
    elif _is_beyond_table(problem) and (flat := embedded(problem)):
        near = _near_free_centers(flat, plan, target, run)
        finalists = [(0.0, medoids_at(problem, near[0].rows))] if near else []  # type: ignore[arg-type]
    else:
        with run.phase("search"):
            finalists, bound = _search_sample(problem, plan.work, target, run)
    with run.phase("assign"):
        first = _best_assignment(problem, finalists, start, plan.work, run)
        return first and polish_medoids(problem, first, run).bounded_by(bound)


def _is_beyond_table(problem: Problem) -> bool:
    """Whether a table of a sample would miss too much: far points, or nearly all candidates."""
    sampled = problem.n > MOST_TABLED_POINTS
    return sampled and (problem.objective.bottleneck or is_rationed(problem))


def polish_medoids(problem: Problem, first: Solution, run: Run) -> Solution:
    # On a large graph, each new center takes a search for its shortest paths.
    affordable = max(4 * problem.geometry.most_columns // problem.k, 1)
    steps = min(affordable, MOST_ALTERNATIONS) if is_rationed(problem) else MOST_ALTERNATIONS
    return alternate(problem, first, steps, run)


def _best_assignment(
    problem: Problem,
    finalists: list[tuple[float, Centers]],
    start: WarmStart | None,
    work: float,
    run: Run,
) -> Solution | None:
    """Assign to each set in turn, while its lower bound is below the best so far."""
    best, budget = None, Budget(run, work, patience=MOST_FAILURES)
    for bound, centers in finalists:
        if budget.idle >= MOST_FAILURES or (best and (bound >= best.cost or budget.spent)):
            break
        found = assign(problem, centers, run, start)
        budget.record(best is not None or found is not None)
        best = found if best is None or (found and found.cost < best.cost) else best
    return best


def _near_free_centers(
    problem: Problem, plan: Plan, target: float, run: Run
) -> tuple[Centers, WarmStart] | None:
    """The members nearest to good free centers, and the labels of those."""
    free = replace(problem, medoids=False, max_radius=math.inf)
    if problem.objective.bottleneck:
        found = fit_minimax(free, plan, run, target)
    else:
        fit = centers_for_sums(free, plan, run)
        found = assign(free, Centers(fit.centers), run, fit.warm)
    if found is None:
        return None
    labels = with_no_empty_cluster(
        found.labels, found.distances, problem.demands, problem.bounds.upper
    )
    if not np.bincount(labels, minlength=problem.k).all():
        return None
    start = WarmStart(found.labelling.prices, labels[None])
    return best_members(problem, labels, found.centers, run), start


def _search_sample(
    problem: Problem, work: float, target: float, run: Run
) -> tuple[list[tuple[float, Centers]], float]:
    """Sets of medoids with lower bounds on their costs, best first, and a bound for every set."""
    k, geometry, rng = problem.k, problem.geometry, run.rng
    rows = sample_rows(problem.n, max(MOST_TABLED_POINTS, TABLED_PER_CLUSTER * k), rng)
    sample = problem.on(problem.block.subset(rows))
    count = max(min(MOST_CANDIDATES, geometry.most_columns * 2 // 3), 2 * k)
    own = sample_rows(sample.n, count, rng)
    points = sample.block.points
    distances = np.ascontiguousarray(geometry.distances(points, points[own]))
    pool = sample.on(sample.block.subset(own))
    demands = sample.block.demands
    if problem.objective.bottleneck:
        start = farthest_rows(pool.points, geometry, k, 0)[0]
    else:
        start = sampled_rows(pool, k, rng)
    start = _distinct(start, len(own))
    start = start[match_bounds(sample, pool.block.points[start])]
    table = CostTable(distances, own, demands, sample.bounds)
    if problem.objective.bottleneck:
        best = _least_radius(sample, table, start, target, work, run)
        return [(0.0, medoids_at(problem, rows[own[best]]))], 0.0
    costs = distances**problem.power * (1 if sample.block.weights is None else sample.block.weights)
    # A point beyond the radius limit costs more than any labelling within it.
    costs[distances > problem.max_radius] += costs.max(axis=0).sum()
    table = replace(table, costs=costs)
    choices, bound = least_sum(table, table.evaluate(start, np.zeros(k), run), work, run)
    choices = choices[: FINALISTS if problem.points.has_sizes else 1]
    finalists = [
        (choice.cost, medoids_at(problem, rows[own[choice.medoids]])) for choice in choices
    ]
    return finalists, bound if len(own) == problem.n else 0.0


def _distinct(medoids: Array, count: int) -> Array:
    """Repeats, which identical points cause, replaced by unused candidates."""
    repeated = np.setdiff1d(np.arange(len(medoids)), np.unique(medoids, return_index=True)[1])
    medoids[repeated] = np.setdiff1d(np.arange(count), medoids)[: len(repeated)]
    return medoids


def _least_radius(
    problem: Problem, table: CostTable, start: Array, target: float, work: float, run: Run
) -> Array:
    """Cover without bounds first. Then swap to drive out the distances that reach the radius."""
    distances, k = table.costs, len(start)
    budget = Budget(run, work, patience=PATIENCE * (k + 3))
    share = 1 if table.bounds.free else COVERING_SHARE
    covering = covering_medoids(distances, start, target, share * work, run)
    if table.bounds.free:
        return covering

    def radius_of(medoids: Array, ceiling: float) -> float:
        run.work += work_of(20, arcs=k * problem.n / 10)
        return least_radius(problem, medoids_at(problem, table.own[medoids]), ceiling)

    best, radius = covering, radius_of(covering, math.inf)
    current = None
    while radius > target and k < len(table.own) and not budget.spent:
        steep = replace(table, costs=_steep(distances / min(radius, distances.max())))
        choice = steep.evaluate(best if current is None else current, np.zeros(k), run)
        trial = descend(steep, perturb(steep, choice, run) if budget.idle else choice, budget)
        current = trial.medoids if trial.cost <= choice.cost * (1 + 10 * TOLERATED) else current
        budget.record((reached := radius_of(trial.medoids, radius)) < radius)
        if reached < radius:
            best, radius, current = trial.medoids, reached, None
    return best


def _steep(relative: Array) -> Array:
    """Costs that rise fast toward the radius, at 1, and jump there."""
    costs: Array = np.minimum(relative, 1.2) ** 6 + (relative >= 1) * (3 + relative)
    return costs
