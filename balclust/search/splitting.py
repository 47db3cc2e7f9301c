"""A quick cover: split clusters in two until each keeps the radius and the upper bound."""

import numpy as np

from balclust._util.arrays import group_max, smallest_per_group
from balclust.assignment.transport.warm_start import WarmStart
from balclust.geometry.base import MARGIN, weighted_sums
from balclust.model import Bounds, Problem, Run
from balclust.search.bisection import bisect
from balclust.search.enclosing import enclose
from balclust.search.lloyd import Iterate


def split_until_within(problem: Problem, run: Run) -> Iterate:
    """For a held problem with one upper bound. It takes about twice the fewest clusters."""
    block, geometry, upper = problem.block, problem.space, int(problem.bounds.upper[0])
    labels = np.zeros(problem.n, np.intp)
    while True:
        counts = np.bincount(labels)
        sums, _ = weighted_sums(block.points, labels, None, len(counts))
        means = geometry.onto(sums / counts[:, None])
        centers, _ = enclose(geometry, block.clustered(labels), means, False)
        distances = geometry.paired(block.points, centers, labels)
        # A center on a point is exact, which a radius of 0 needs, and is also a medoid.
        on_point = problem.medoids | (group_max(labels, distances, len(counts)) < 1e-12)
        centers[on_point] = block.points[smallest_per_group(labels, distances, 1)[on_point]]
        radii = group_max(labels, geometry.paired(block.points, centers, labels), len(counts))
        parts = 1 + ((radii > problem.max_radius * (1 - MARGIN)) | (counts > upper)) * (counts > 1)
        if parts.max() == 1:
            return Iterate(centers, WarmStart.of_labels(labels, len(counts)))
        # Parts of a cluster that is too large stay multiples of the bound, so that few are needed.
        most = np.where(counts > upper, -(-counts // (2 * upper)) * upper, counts)
        bounds = Bounds(np.ones(parts.sum(), np.int64), np.repeat(most, parts), problem.n)
        labels = bisect(
            block, bounds, problem.points.pool, run.rng, (np.cumsum(parts) - parts)[labels]
        )
