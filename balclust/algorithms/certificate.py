"""Proving the paper's factor for a k-center result that was found some other way."""

import math
from dataclasses import replace

import numpy as np

from balclust.algorithms.approx import assigned_to_tuple
from balclust.algorithms.minimax import finished_balls
from balclust.algorithms.multiplicities import TupleSearch
from balclust.algorithms.proofs import (
    MARGIN,
    center_factor,
    gonzalez_floor,
    lonely_floor,
    with_tuple_floor,
)
from balclust.algorithms.solution import Solution
from balclust.arrays import Array
from balclust.centers.effort import Plan
from balclust.centers.seeding import farthest_rows
from balclust.problem import Problem
from balclust.run import Run

# Gonzalez's bound is first taken on a sample: this many points, or this many for each cluster.
PROOF_SAMPLE, PROOF_PER_CLUSTER = 10_000, 20
# Tuples that the search for a k-center certificate may try, and the largest k for that search.
PROOF_BUDGET, MOST_CERTIFIED = 300, 100
# Points of each kind, remote and far from their center, whose neighbours are counted.
LONERS = 16


def sampled_floor(problem: Problem, run: Run) -> tuple[float, Array]:
    """A floor on the radius, since Gonzalez's on a sample holds for all; and some remote points."""
    count = min(max(PROOF_SAMPLE, PROOF_PER_CLUSTER * problem.k), problem.points.most_rows())
    sample = problem.sample(count, run.rng)
    rows, gaps = farthest_rows(sample.points, sample.geometry, problem.k + 1, 0)
    return gonzalez_floor(sample, rows, gaps), sample.block.points[rows[:LONERS]]


def certified(problem: Problem, solution: Solution, plan: Plan, run: Run) -> Solution:
    """Prove the paper's factor: from cheap floors if they will do, else by Algorithm 1.

    Usually Algorithm 1 only has to show that no tuple beats our radius. If one does, we take it.
    """
    cost, k, points = solution.assignment.cost, problem.k, problem.points
    floor, loners = sampled_floor(problem, run)
    paper, distances = replace(problem, medoids=False), solution.assignment.partition.distances
    if problem.n <= PROOF_SAMPLE or not center_factor(paper, cost, floor):
        if len(distances) > LONERS:
            loners = np.vstack([loners, points.at(np.argpartition(-distances, LONERS)[:LONERS])])
        floor = max(floor, lonely_floor(problem, loners, cost))
    solution = replace(solution, floor=max(solution.floor, floor))
    if center_factor(paper, cost, solution.floor) or problem.geometry.stretch is None:
        return solution
    if k > MOST_CERTIFIED or run.out_of_time():
        return solution
    rows, gaps = farthest_rows(points, problem.geometry, k + 1, 0)
    solution = with_tuple_floor(problem, solution, float(gaps[-1]) * 2**problem.geometry.stretch)
    if center_factor(paper, cost, max(solution.floor, solution.assumed_floor)):
        return solution
    sites = points.at(rows[:-1])
    found = TupleSearch(problem, sites, PROOF_BUDGET, run).best(
        float(gaps[-1]) * (1 - MARGIN), cost
    )
    if found.counts is not None and problem.bounds.uniform and not points.has_sizes:
        held = problem.held() if problem.medoids else problem
        centers = np.repeat(sites, found.counts, axis=0)
        other = assigned_to_tuple(replace(held, max_radius=math.inf), centers, run)
        if not problem.medoids:
            other = finished_balls(problem, other, plan, run).assignment
        solution = solution.bettered(other)
    return with_tuple_floor(problem, solution, found.floor)
