"""A problem with fixed centers, restated on the table of its distances."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS
from balclust.blocks import InMemory, Rows
from balclust.geometry.lookup import Given, as_points
from balclust.model import Centers, Problem

# Distances are kept between passes if there are at most this many.
MOST_KEPT = 30_000_000


def tabulate(problem: Problem, centers: Centers) -> tuple[Problem, Centers]:
    """The same problem on a table of its distances, if memory allows, for cheap passes."""
    points, k = problem.points, len(centers.at)
    if not isinstance(points, InMemory) or points.n * k > MOST_KEPT or k > FEW_CLUSTERS:
        return problem, centers
    table = np.empty((k, points.n))

    def fill(block: Rows) -> None:
        span = slice(block.start, block.start + len(block))
        table[:, span] = problem.geometry.distances(block.points, centers.at)

    points.run(fill, lambda _: None, k)
    given = InMemory(replace(points.block, points=table.T), points.pool)
    places = Centers(as_points(np.arange(k)), centers.rows)
    return replace(problem, points=given, geometry=Given()), places
