"""The paper's Algorithm 1 (k-center) and Algorithm 2 (k-median and k-means)."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.lower_bounds.radius import gonzalez_bound, with_tuple_bound
from balclust.algorithms.paper.multiplicities import TupleSearch
from balclust.algorithms.paper.tuples import EvaluatedTuple, cost_table, evaluate_tuple
from balclust.assignment.assign import assign
from balclust.geometry.base import MARGIN
from balclust.model import Centers, Problem, Run, Solution
from balclust.model.solution import StopReason
from balclust.search.recentering import best_members
from balclust.search.seeding import farthest_rows, greedy_trials, sampled_rows

DEFAULT_BUDGET = 500
# Algorithm 2 draws this many candidates for each cluster.
CANDIDATES_PER_CLUSTER = 2
# Up to this many tuples, each has its own lower bound; beyond, only the best one's neighbours do.
MOST_TUPLES = 600_000


def fit_approx(problem: Problem, run: Run) -> Solution:
    recipe = _algorithm_1 if problem.objective.bottleneck else _algorithm_2
    return recipe(problem.in_memory(), run.method.budget or DEFAULT_BUDGET, run)


def assign_to_tuple(problem: Problem, centers: Array, run: Run) -> Solution:
    """The paper's tuples repeat centers, so medoids are chosen anew among the members."""
    with run.phase("assign"):
        found = assign(problem, Centers(centers), run)
        if found and problem.medoids:
            found = assign(problem, best_members(problem, found.labels, found.centers, run), run)
    assert found is not None, "rows without sizes or a radius fit any centers"
    return found


def _algorithm_1(problem: Problem, budget: int, run: Run) -> Solution:
    with run.phase("search"):
        rows, apart = farthest_rows(problem.points, problem.geometry, problem.k + 1, 0)
        sites, once = problem.block.points[rows[:-1]], np.ones(problem.k, np.int64)
        search = TupleSearch(problem, sites, budget - 1, run)
        found = search.best(apart[-1] * (1 - MARGIN), search.radius(once))
    centers = np.repeat(sites, once if found.counts is None else found.counts, axis=0)
    assignment = assign_to_tuple(problem, centers, run)
    solution = assignment.bounded_by(gonzalez_bound(problem, rows, apart))
    if not found.complete:
        return replace(solution, stop_reason="budget")
    return with_tuple_bound(problem, replace(solution, stop_reason="complete"), found.bound)


def _algorithm_2(problem: Problem, budget: int, run: Run) -> Solution:
    """Adaptive sampling stands in for Chen's bi-criteria procedure."""
    k = problem.k
    with run.phase("search"):
        rows = sampled_rows(problem, CANDIDATES_PER_CLUSTER * k, run.rng, greedy_trials(k))
        candidates = problem.block.points[rows[np.sort(np.unique(rows, return_index=True)[1])]]
        table = cost_table(problem, candidates)
        best, bound, stop_reason = _best_tuple(problem, candidates, table, budget, run)
    solution = replace(assign_to_tuple(problem, best.centers, run), stop_reason=stop_reason)
    if stop_reason != "complete" or problem.geometry.metric_power is None:
        return solution
    # Move each optimal center to its nearest candidate: a point at distance a from the center
    # and b from the candidates is then at most 2a + b from its own. Minkowski sums that up.
    power = problem.power * problem.geometry.metric_power
    spare = (bound * (1 - 1e-8)) ** (1 / power) - float(table.min(axis=0).sum()) ** (1 / power)
    lower_bound = (max(spare, 0) / 2) ** power
    return replace(
        solution,
        assumed_bound=lower_bound,
        lower_bound=0 if problem.geometry.assumed else lower_bound,
    )


def _best_tuple(
    problem: Problem, candidates: Array, table: Array, budget: int, run: Run
) -> tuple[EvaluatedTuple, float, StopReason]:
    """Try the tuple with the least lower bound, raise all bounds by its duals, and repeat.

    Also returns the least that a tuple which was tried is proven to cost.
    """
    k, count = problem.k, len(candidates)
    listing_all = math.comb(count + k - 1, k) <= MOST_TUPLES
    chosen = np.arange(k) % count
    best = last = evaluate_tuple(problem, candidates[chosen])
    tuples = _neighbours(chosen, count)
    if listing_all:
        tuples = np.array(list(combinations_with_replacement(range(count), k)), np.int32)
    lower_bounds, terms, bound = np.full(len(tuples), -np.inf), [], math.inf
    while True:
        bound = min(bound, last.bound)
        terms.append(last.lower_bounds(problem, table))
        lower_bounds = np.maximum(lower_bounds, terms[-1][tuples].sum(axis=1))
        open_ = lower_bounds < best.cost * (1 - MARGIN)
        tuples, lower_bounds = tuples[open_], lower_bounds[open_]
        if not len(tuples) or best.cost == 0:
            return best, bound, "complete" if listing_all or best.cost == 0 else "converged"
        if len(terms) >= budget or run.out_of_time():
            return best, bound, "budget"
        place = int(lower_bounds.argmin())
        chosen, lower_bounds[place] = tuples[place], np.inf
        last = evaluate_tuple(problem, candidates[chosen])
        if last.cost < best.cost:
            best = last
            if not listing_all:
                tuples = _neighbours(chosen, count)
                lower_bounds = np.max([term[tuples].sum(axis=1) for term in terms[-10:]], axis=0)


def _neighbours(chosen: Array, count: int) -> Array:
    """The tuples that differ in one place, thinned out evenly if there are too many to hold."""
    k = len(chosen)
    changes = np.arange(0, k * count, 1 + k * k * count // (10 * MOST_TUPLES))
    tuples = np.tile(chosen, (len(changes), 1))
    tuples[np.arange(len(changes)), changes // count] = changes % count
    return tuples
