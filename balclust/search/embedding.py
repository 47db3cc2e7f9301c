"""Coordinates for points that have only distances: landmark MDS (de Silva and Tenenbaum).

Roads and grids lie close to a plane, where the searches for free centers are far quicker than any
that has to look distances up. They also find better medoids, as a large graph can afford shortest
paths from only a few candidates.
"""

from dataclasses import replace

import numpy as np

from balclust.geometry import GEOMETRIES
from balclust.model import Problem
from balclust.search.seeding import farthest_rows

LANDMARKS, MOST_AXES = 20, 6
# An axis counts if its variance is this share of the first one's.
LEAST_VARIANCE = 0.02
# The coordinates are of use if their distances correlate this well with the true ones.
LEAST_CORRELATION = 0.95


def embedded(problem: Problem) -> Problem | None:
    """The problem with Euclidean coordinates in place of its distances, if any fit them."""
    block, geometry, plane = problem.block, problem.geometry, GEOMETRIES["euclidean"]
    if geometry.longest < np.inf:
        return None
    landmarks, apart = farthest_rows(problem.points, geometry, LANDMARKS, 0)
    if not apart[-1] > 0:
        return None
    distances = geometry.distances(block.points, block.points[landmarks]) / apart[1]
    squares = distances**2
    squares -= squares[:, landmarks].mean(axis=1, keepdims=True)
    squares -= squares.mean(axis=0)
    variances, axes = np.linalg.eigh(-(squares[:, landmarks] + squares[:, landmarks].T) / 4)
    kept = np.flatnonzero(variances > LEAST_VARIANCE * variances[-1])[-MOST_AXES:]
    points = squares.T @ (axes[:, kept] / np.sqrt(variances[kept])) / -2
    fitted = plane.distances(points, points[landmarks])
    if not np.corrcoef(fitted.ravel(), distances.ravel())[0, 1] >= LEAST_CORRELATION:
        return None
    return replace(problem.on(replace(block, points=points * apart[1])), geometry=plane)
