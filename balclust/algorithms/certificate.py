"""Proving the paper's factor for a k-center result that was found some other way."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.lower_bounds.factors import center_factor
from balclust.algorithms.lower_bounds.radius import (
    gonzalez_bound,
    isolation_bound,
    with_tuple_bound,
)
from balclust.algorithms.paper.approx import assign_to_tuple
from balclust.algorithms.paper.multiplicities import TupleSearch
from balclust.geometry.base import MARGIN
from balclust.model import Problem, Run, Solution
from balclust.search.params import Plan
from balclust.search.relocation import polished
from balclust.search.seeding import farthest_rows

# Gonzalez's bound is first taken on a sample: this many points, or this many for each cluster.
PROOF_SAMPLE, PROOF_PER_CLUSTER = 10_000, 20
# It takes about k n (d + 30) operations, and is left out above this many.
MOST_OPERATIONS = 1.5e9
# Tuples that the search for a k-center certificate may try, and the largest k for that search.
PROOF_BUDGET, MOST_CERTIFIED = 300, 100
# Points of each kind, remote and far from their center, whose neighbours are counted.
REMOTE_POINTS = 16


def sampled_bound(problem: Problem, run: Run) -> tuple[float, Array]:
    """Gonzalez's lower bound on a sample, which holds for all points; and some remote points."""
    count = min(max(PROOF_SAMPLE, PROOF_PER_CLUSTER * problem.k), problem.points.most_rows())
    sample = problem.sample(count, run.rng)
    # With fewer than k + 1 rows there is no bound, but they are still the most remote.
    affordable = problem.k * sample.n * (problem.points.d + 30) <= MOST_OPERATIONS
    in_time = problem.k <= MOST_CERTIFIED or not run.out_of_time()
    length = problem.k + 1 if affordable and in_time else REMOTE_POINTS
    rows, apart = farthest_rows(sample.points, sample.geometry, length, 0)
    return gonzalez_bound(sample, rows, apart), sample.block.points[rows[:REMOTE_POINTS]]


def certify(problem: Problem, solution: Solution, plan: Plan, run: Run) -> Solution:
    """Prove the paper's factor: from cheap bounds if they will do, else by Algorithm 1.

    Usually Algorithm 1 only has to show that no tuple beats our radius. If one does, we take it.
    """
    cost, k, points = solution.cost, problem.k, problem.points
    bound, remote = sampled_bound(problem, run)
    paper, distances = replace(problem, medoids=False), solution.distances
    if problem.n <= PROOF_SAMPLE or not center_factor(paper, cost, bound):
        if len(distances) > REMOTE_POINTS:
            farthest = np.argpartition(-distances, REMOTE_POINTS)[:REMOTE_POINTS]
            remote = np.vstack([remote, points.at(farthest)])
        bound = max(bound, isolation_bound(problem, remote, cost))
    solution = solution.bounded_by(bound)
    if center_factor(paper, cost, solution.lower_bound) or problem.geometry.metric_power is None:
        return solution
    if k > MOST_CERTIFIED or run.out_of_time():
        return solution
    rows, apart = farthest_rows(points, problem.geometry, k + 1, 0)
    # Two of these k + 1 points share a cluster. As a tuple bound, that gives half their distance.
    closest = float(apart[-1])
    solution = with_tuple_bound(problem, solution, closest * 2**problem.geometry.metric_power)
    if center_factor(paper, cost, max(solution.lower_bound, solution.assumed_bound)):
        return solution
    sites = points.at(rows[:-1])
    found = TupleSearch(problem, sites, PROOF_BUDGET, run).best(closest * (1 - MARGIN), cost)
    if found.counts is not None and problem.bounds.uniform and not points.has_sizes:
        held = problem.in_memory() if problem.medoids else problem
        centers = np.repeat(sites, found.counts, axis=0)
        other = assign_to_tuple(replace(held, max_radius=math.inf), centers, run)
        if not problem.medoids:
            other = polished(problem, other, plan, run)
        solution = solution.best_of(other)
    return with_tuple_bound(problem, solution, found.bound)
