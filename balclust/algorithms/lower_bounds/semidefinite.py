"""The semidefinite bound for k-means (Peng and Wei, "Approximating k-means-type clustering").

A clustering is a matrix Z, with 1 / size between two rows of a cluster and 0 elsewhere, and costs
<C, Z> for half the squared distances C. Z lies in a box, by the size bounds, and it is a projection
of rank k that keeps the vector of ones. ADMM alternates between the two sets. Its multipliers give
a true bound at any step, so neither convergence nor its float32 arithmetic is relied on.
"""

import math
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array
from balclust.geometry.base import MARGIN
from balclust.geometry.euclidean import squared_chords
from balclust.model import Run
from balclust.model.budget import work_of

# The bound is evaluated after every so many steps, at most so often, and within so much work.
STEPS, MOST_LOOKS, MOST_WORK = 40, 30, 60.0
# It ends when so many looks together closed less than this share of the gap, or this of the cost.
PATIENCE, LEAST_PROGRESS, LEAST_GAIN = 3, 0.05, 3e-4
# Eigenvectors that are followed beyond those in use.
# The most that are used: the rest have so little weight that they only slow the steps.
SPARE_RANK, MOST_RANK = 8, 150
# The usual over-relaxation of ADMM.
RELAXATION = 1.6


@dataclass(frozen=True, eq=False)
class Program:
    """With weights, Z has sqrt(w_i w_j) / (the cluster's weight), and keeps the vector `roots`."""

    costs: Array
    lowest: Array
    highest: Array
    roots: Array
    k: int

    @classmethod
    def of(cls, points: Array, weights: Array, k: int, masses: tuple[float, float]) -> "Program":
        """For positive weights. `masses` are the least and most weight of a cluster."""
        outer = np.sqrt(np.outer(weights, weights))
        both = weights[:, None] + weights * ~np.eye(len(weights), dtype=bool)
        highest = outer / np.maximum(both, masses[0])
        costs = squared_chords(points, points) * outer / 2
        lowest = weights / min(masses[1], weights.sum())
        return cls(np.minimum(costs, costs.T), lowest, highest, np.sqrt(weights / weights.sum()), k)

    def bound(self, multipliers: Array) -> float:
        """For any M, in float64: min <M, Z> in the box, plus min <C - M, Z> over projections."""
        multipliers = (multipliers + multipliers.T.astype(float)) / 2
        boxed = (np.minimum(multipliers, 0) * self.highest).sum()
        boxed += np.maximum(multipliers.diagonal(), 0) @ self.lowest
        rest, roots = self.costs - multipliers, self.roots
        pulled, rounding = rest @ roots, 1e-14 * len(roots) * self.k * np.linalg.norm(rest)
        along = pulled @ roots
        rest -= np.outer(pulled, roots) + np.outer(roots, pulled - along * roots)
        smallest = np.minimum(np.linalg.eigvalsh(rest)[: self.k - 1], 0).sum()
        return float(boxed + along + smallest - rounding - 1e-13 * abs(boxed)) * (1 - MARGIN)


def semidefinite_bound(program: Program, cost: float, enough: float, run: Run) -> float:
    """The best bound reached, where a clustering has this `cost`. It may end at `enough`."""
    n, k = len(program.roots), program.k
    if k >= n or cost <= 0:
        return 0.0
    # <C, Z> is the cost and <Z, Z> is k, so this first penalty weighs the two alike.
    penalty, history = cost / k, [0.0]
    costs = np.minimum(program.costs / penalty, 1e6).astype(np.float32)
    highest = program.highest.astype(np.float32)
    roots = program.roots.astype(np.float32)
    basis = np.random.default_rng(0).standard_normal((n, k + SPARE_RANK), np.float32)
    boxed, scaled = np.outer(roots, roots), np.zeros((n, n), np.float32)
    until = run.work + MOST_WORK
    for _ in range(MOST_LOOKS):
        for _ in range(STEPS):
            if run.seconds_left() <= 0:
                return max(history)
            before = boxed
            projected, basis = _projection(boxed - scaled - costs, roots, basis, k)
            run.work += work_of(3, 4 * n * n, 20 * n * basis.shape[1] * (n + 10 * basis.shape[1]))
            scaled += RELAXATION * projected + (1 - RELAXATION) * boxed
            boxed = np.clip(scaled, 0, highest)
            np.fill_diagonal(boxed, np.maximum(boxed.diagonal(), program.lowest))
            scaled -= boxed
        history.append(max(program.bound(-penalty * scaled.astype(float)), history[-1]))
        gain = history[-1] - history[max(len(history) - 1 - PATIENCE, 0)]
        stalled = gain < max(LEAST_PROGRESS * (cost - history[-1]), LEAST_GAIN * cost)
        stalled &= len(history) > (PATIENCE if history[-1] else 3 * PATIENCE)
        if history[-1] >= enough or run.work > until or stalled:
            break
        # Residual balancing: a larger penalty if the two matrices are far apart, else a smaller.
        apart, moved = np.linalg.norm(projected - boxed), np.linalg.norm(boxed - before)
        change = np.float32(np.clip(math.sqrt((apart + 1e-12) / (moved + 1e-12)), 0.5, 2))
        penalty, costs, scaled = penalty * float(change), costs / change, scaled / change
    return history[-1]


def _projection(matrix: Array, roots: Array, basis: Array, k: int) -> tuple[Array, Array]:
    """The nearest matrix with eigenvalues from 0 to 1 that add up to k, `roots` having the first.

    Few eigenvalues are left above 0, and they change little from step to step. So the last
    step's `basis` is improved once, and then grows or shrinks to the rank that is in use.
    """
    space = np.linalg.qr(np.column_stack([roots, basis, matrix @ basis]))[0][:, 1:]
    values, vectors = np.linalg.eigh(space.T @ (matrix @ space))
    values, vectors = values[::-1].astype(float), vectors[:, ::-1]
    # The sum of the clipped values falls piecewise linearly as they are shifted.
    shifts = np.sort(np.append(values, values - 1))
    totals = np.clip(values - shifts[:, None], 0, 1).sum(axis=1)
    kept = np.clip(values - np.interp(1 - k, -totals, shifts), 0, 1).astype(np.float32)
    rank = int(np.count_nonzero(kept))
    basis = space @ vectors[:, : min(max(rank + rank // 4, k), max(MOST_RANK, 2 * k)) + SPARE_RANK]
    rank = min(rank, basis.shape[1])
    factor = np.column_stack([roots, basis[:, :rank] * np.sqrt(kept[:rank])])
    return factor @ factor.T.copy(), basis
