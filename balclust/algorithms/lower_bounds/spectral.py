"""The spectral lower bound for k-means."""

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Rows, added
from balclust.blocks.base import Pass
from balclust.geometry.base import MARGIN
from balclust.model import Problem
from balclust.search.params import SMALL_INPUT

# The scatter matrix takes n d^2 operations. It is cheap below this, or beside a pass's n d k.
# A small input, whose search is long, can afford ten times as many.
SCATTER_OPERATIONS, SCATTER_PER_CLUSTER = 1e9, 2
MOST_SCATTER_COORDINATES = 1500


def spectral_bound(problem: Problem) -> float:
    """For k-means: k centers span k - 1 dimensions, so the scatter outside the top k - 1 remains.

    Zha, He, Ding, Gu and Simon, "Spectral relaxation for k-means clustering". One pass.
    """
    n, d, k = problem.n, problem.points.d, problem.k
    operations = SCATTER_OPERATIONS * (10 if n <= SMALL_INPUT else 1)
    cheap = n * d * d <= operations or d <= SCATTER_PER_CLUSTER * k
    if not problem.objective.is_variance(problem.geometry):
        return 0.0
    if not cheap or not k <= d <= MOST_SCATTER_COORDINATES:
        return 0.0
    # Each block returns d x d numbers, so it should hold a good many more.
    job = Pass(_moments, added, 0, problem.points.frame, least_rows=4 * d)
    mass, sums, products = problem.points.execute(job)
    if not mass[0] > 0:
        return 0.0
    spectrum = np.linalg.eigvalsh(products - np.outer(sums, sums) / mass[0])
    return max(float(spectrum[: d - k + 1].sum() - MARGIN * np.trace(products)), 0.0)


def _moments(block: Rows) -> tuple[Array, ...]:
    weights = block.factors
    rooted = block.points if block.weights is None else block.points * np.sqrt(weights)[:, None]
    return weights.sum(keepdims=True), weights @ block.points, rooted.T @ rooted
