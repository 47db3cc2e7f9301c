"""A start for small clusters under k-means: maximum distance to average vector (MDAV).

The row farthest from the rest takes its nearest rows, and so on inward. Outliers thus choose their
company first, which suits columns with heavy tails (Domingo-Ferrer and Torra, "Ordinal, continuous
and heterogeneous k-anonymity through microaggregation").
"""

import numpy as np

from balclust._util.arrays import Array, squared_norms
from balclust.model import Problem, Run


def mdav(problem: Problem, run: Run) -> Array | None:
    """Labels for an in-memory problem with one pair of bounds, in O(n k d). None if time is up."""
    k, (size, spare) = problem.k, divmod(problem.n, problem.k)
    # The rows that are over join the last cluster, or else one each of the last few.
    sizes = size + (np.arange(k) >= k - spare) * (size + spare > problem.bounds.upper[0])
    labels, rows, points = np.full(problem.n, k - 1), np.arange(problem.n), problem.block.points
    norms, apart, left = squared_norms(points), np.empty(0), np.ones(problem.n, bool)
    for cluster, count in enumerate(sizes[:-1].tolist()):
        # Clusters come in twos: one far from the mean, and one far from that.
        if cluster % 2 == 0:
            if run.out_of_time():
                return None
            rows, points, norms, left = rows[left], points[left], norms[left], left[left]
            apart = norms - points @ (2 * points.mean(axis=0))
        farthest = points[np.where(left, apart, -np.inf).argmax()]
        apart = np.where(left, norms - points @ (2 * farthest), np.inf)
        nearest = np.argpartition(apart, count - 1)[:count]
        labels[rows[nearest]], left[nearest] = cluster, False
    return labels
