"""Lower bounds on the best possible clustering, and the factors that follow from them."""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust.algorithms.solution import Solution
from balclust.arrays import Array
from balclust.blocks import Block, added
from balclust.centers.effort import SMALL_INPUT
from balclust.geometry import Geometry
from balclust.geometry.euclidean import Euclidean
from balclust.geometry.lookup import Matrix
from balclust.problem import Problem
from balclust.result import Guarantee

# Floors and limits give way by this share, to hold whatever the rounding.
MARGIN = 1e-9
# Theorem 3.
CENTER_FACTOR = 4
# The shares of a known radius that are tried as floors.
LONELY_STEPS = np.array([0.25, 0.35, 0.5, 0.65, 0.8, 0.95])
# The scatter matrix takes n d^2 operations. It is cheap below this, or beside a pass's n d k.
# A small input, whose search is long, can afford ten times as many.
SCATTER_OPERATIONS, SCATTER_PER_CLUSTER = 1e9, 4
MOST_SCATTER_COORDINATES = 1500
# Pairs of rows are compared against all candidates if that is at most this many operations.
PAIR_OPERATIONS = 3e8


def spectral_floor(problem: Problem) -> float:
    """For k-means: k centers span k - 1 dimensions, so the scatter outside the top k - 1 remains.

    Zha, He, Ding, Gu and Simon, "Spectral relaxation for k-means clustering". One pass.
    """
    n, d, k = problem.n, problem.points.d, problem.k
    operations = SCATTER_OPERATIONS * (10 if n <= SMALL_INPUT else 1)
    cheap = n * d * d <= operations or d <= SCATTER_PER_CLUSTER * k
    if problem.objective != "means" or type(problem.geometry) is not Euclidean:
        return 0.0
    if not cheap or not k <= d <= MOST_SCATTER_COORDINATES:
        return 0.0
    mass, sums, products = problem.points.run(_moments, added, d if d > 256 else 0)
    if not mass[0] > 0:
        return 0.0
    spectrum = np.linalg.eigvalsh(products - np.outer(sums, sums) / mass[0])
    return max(float(spectrum[: d - k + 1].sum() - MARGIN * np.trace(products)), 0.0)


def _moments(block: Block) -> tuple[Array, ...]:
    weights = np.ones(len(block)) if block.weights is None else block.weights
    rooted = block.points if block.weights is None else block.points * np.sqrt(weights)[:, None]
    return weights.sum(keepdims=True), weights @ block.points, rooted.T @ rooted


def gonzalez_floor(problem: Problem, rows: Array, gaps: Array) -> float:
    """For k-center, from k + 1 farthest rows of a held problem: two of them share a cluster.

    In a matrix we look up the best center of each pair, which needs no triangle inequality.
    """
    geometry = problem.geometry
    if len(np.unique(rows)) <= problem.k:
        return 0.0
    if isinstance(geometry, Matrix) and len(rows) ** 2 * geometry.n <= PAIR_OPERATIONS:
        positions = problem.block.points[rows, 0].astype(np.intp)
        table = geometry.between(positions, np.arange(geometry.n)).T
        shared = (np.maximum(table[at], table[:at]).min() for at in range(1, len(rows)))
        return float(min(shared))
    if geometry.stretch is None or geometry.assumed:
        return 0.0
    return float(gaps[1:].min() / 2**geometry.stretch) * (1 - MARGIN)


def lonely_floor(problem: Problem, loners: Array, radius: float) -> float:
    """For k-center: a point's whole cluster lies within two radii of it, and has L seats at least.

    One pass counts the seats around some points, at a few distances up to twice `radius`.
    """
    geometry = problem.geometry
    if geometry.stretch is None or geometry.assumed:
        return 0.0
    reaches = radius * (2 * LONELY_STEPS) ** geometry.stretch
    task = partial(_seats_within, geometry, loners, reaches)
    (seats,) = problem.points.run(task, added, len(loners))
    short = seats.min(axis=1) < problem.bounds.lower.min()
    return float(reaches.max(initial=0, where=short) / 2**geometry.stretch) * (1 - MARGIN)


def _seats_within(
    geometry: Geometry, loners: Array, reaches: Array, block: Block
) -> tuple[Array, ...]:
    table = geometry.distances(block.points, loners)
    seats = np.ones(len(block)) if block.sizes is None else block.sizes.astype(float)
    return (np.stack([(table <= reach) @ seats for reach in reaches]),)


def with_tuple_floor(problem: Problem, solution: Solution, radius: float) -> Solution:
    """Add what Lemma 6 gives, if no tuple of Gonzalez's points is below this radius."""
    stretch = problem.geometry.stretch
    if stretch is None:
        return solution
    floor = radius / CENTER_FACTOR**stretch * (1 - MARGIN)
    proven = solution.floor if problem.geometry.assumed else max(solution.floor, floor)
    return replace(solution, floor=proven, assumed_floor=floor)


def center_factor(problem: Problem, cost: float, floor: float) -> float | None:
    """The paper's factor if the floor proves it; twice that if only moving to medoids lost it."""
    stretch = problem.geometry.stretch or 1
    factors = [CENTER_FACTOR**stretch, (2 * CENTER_FACTOR) ** stretch][: 1 + problem.medoids]
    return next((float(f) for f in factors if cost <= f * floor * (1 + 10 * MARGIN)), None)


def guarantee(problem: Problem, solution: Solution, algorithm: str) -> Guarantee | None:
    """The factor that this run has proven. A search that was cut, or ptas, claims none."""
    cost, geometry = solution.assignment.cost, problem.geometry
    if isinstance(geometry, Matrix) and not geometry.symmetric:
        return None
    if algorithm == "ptas" or (algorithm == "approx" and solution.stop_reason != "complete"):
        return None
    assumed = "if the distances obey the triangle inequality, which was checked on a sample"
    for floor, condition in ((solution.floor, "none"), (solution.assumed_floor, assumed)):
        if problem.objective == "center":
            factor = center_factor(problem, cost, floor)
        elif algorithm == "approx":
            factor = 1.0 if cost == 0 else max(cost / floor, 1.0) if floor > 0 else None
        else:
            factor = None
        if factor is not None:
            return Guarantee(factor, condition)
    return None
