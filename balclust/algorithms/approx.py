"""The paper's Algorithm 1 (k-center) and Algorithm 2 (k-median and k-means)."""

import math
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from balclust.algorithms.multiplicities import TupleSearch
from balclust.algorithms.proofs import MARGIN, gonzalez_floor, with_tuple_floor
from balclust.algorithms.solution import Solution, StopReason
from balclust.algorithms.tuples import Tried, cost_table, tried
from balclust.arrays import Array
from balclust.centers.members import best_members
from balclust.centers.seeding import farthest_rows, greedy_trials, sampled_rows
from balclust.partition.assignment import Assignment, assign
from balclust.problem import Centers, Problem
from balclust.run import Run

DEFAULT_BUDGET = 500
# Algorithm 2 draws this many candidates for each cluster.
CANDIDATES_PER_CLUSTER = 2
# Up to this many tuples, each has its own lower bound; beyond, only the best one's neighbours do.
MOST_TUPLES = 600_000


def fit_approx(problem: Problem, run: Run) -> Solution:
    recipe = _algorithm_1 if problem.objective == "center" else _algorithm_2
    return recipe(problem.held(), run.method.budget or DEFAULT_BUDGET, run)


def assigned_to_tuple(problem: Problem, centers: Array, run: Run) -> Assignment:
    """The paper's tuples repeat centers, so medoids are chosen anew among the members."""
    with run.phase("assign"):
        found = assign(problem, Centers(centers), run)
        if not problem.medoids:
            return found
        medoids = best_members(problem, found.partition.labels, found.centers, run.rng)
        return assign(problem, medoids, run)


def _algorithm_1(problem: Problem, budget: int, run: Run) -> Solution:
    with run.phase("search"):
        rows, gaps = farthest_rows(problem.points, problem.geometry, problem.k + 1, 0)
        sites, once = problem.block.points[rows[:-1]], np.ones(problem.k, np.int64)
        search = TupleSearch(problem, sites, budget - 1, run)
        found = search.best(gaps[-1] * (1 - MARGIN), search.radius(once))
    centers = np.repeat(sites, once if found.counts is None else found.counts, axis=0)
    assignment = assigned_to_tuple(problem, centers, run)
    if not found.complete:
        return Solution(assignment, "budget", gonzalez_floor(problem, rows, gaps))
    solution = Solution(assignment, "complete", gonzalez_floor(problem, rows, gaps))
    return with_tuple_floor(problem, solution, found.floor)


def _algorithm_2(problem: Problem, budget: int, run: Run) -> Solution:
    """Adaptive sampling stands in for Chen's bi-criteria procedure."""
    k = problem.k
    with run.phase("search"):
        rows = sampled_rows(problem, CANDIDATES_PER_CLUSTER * k, run.rng, greedy_trials(k))
        candidates = problem.block.points[rows[np.sort(np.unique(rows, return_index=True)[1])]]
        table = cost_table(problem, candidates)
        best, stop_reason = _best_tuple(problem, candidates, table, budget, run)
    solution = Solution(assigned_to_tuple(problem, best.centers, run), stop_reason)
    if stop_reason != "complete" or problem.geometry.stretch is None:
        return solution
    # Move each optimal center to its nearest candidate: a point at distance a from the center
    # and b from the candidates is then at most 2a + b from its own. Minkowski sums that up.
    power = problem.power * problem.geometry.stretch
    spare = (best.cost * (1 - 1e-8)) ** (1 / power) - float(table.min(axis=0).sum()) ** (1 / power)
    floor = (max(spare, 0) / 2) ** power
    return replace(solution, assumed_floor=floor, floor=0 if problem.geometry.assumed else floor)


def _best_tuple(
    problem: Problem, candidates: Array, table: Array, budget: int, run: Run
) -> tuple[Tried, StopReason]:
    """Try the tuple with the lowest floor, raise all floors by what it shows, and repeat."""
    k, count = problem.k, len(candidates)
    listing_all = math.comb(count + k - 1, k) <= MOST_TUPLES
    chosen = np.arange(k) % count
    best = last = tried(problem, candidates[chosen])
    tuples = _neighbours(chosen, count)
    if listing_all:
        tuples = np.array(list(combinations_with_replacement(range(count), k)), np.int32)
    floors, terms = np.full(len(tuples), -np.inf), []
    while True:
        terms.append(last.floors(problem, table))
        floors = np.maximum(floors, terms[-1][tuples].sum(axis=1))
        open_ = floors < best.cost * (1 - MARGIN)
        tuples, floors = tuples[open_], floors[open_]
        if not len(tuples) or best.cost == 0:
            if listing_all or best.cost == 0:
                return best, "complete"
            run.warn(
                f"There are too many tuples for k={k} to cover them all, so no factor is proven."
            )
            return best, "converged"
        if len(terms) >= budget or run.out_of_time():
            return best, "budget"
        place = int(floors.argmin())
        chosen, floors[place] = tuples[place], np.inf
        last = tried(problem, candidates[chosen])
        if last.cost < best.cost:
            best = last
            if not listing_all:
                tuples = _neighbours(chosen, count)
                floors = np.max([term[tuples].sum(axis=1) for term in terms[-10:]], axis=0)


def _neighbours(chosen: Array, count: int) -> Array:
    """The tuples that differ in one place, thinned out evenly if there are too many to hold."""
    k = len(chosen)
    changes = np.arange(0, k * count, 1 + k * k * count // (10 * MOST_TUPLES))
    tuples = np.tile(chosen, (len(changes), 1))
    tuples[np.arange(len(changes)), changes // count] = changes % count
    return tuples
