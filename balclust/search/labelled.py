"""The best centers for anyone's labels."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError
from balclust.geometry import Continuous
from balclust.model import Centers, Problem, Run
from balclust.search.enclosing import enclose
from balclust.search.lloyd import from_labels
from balclust.search.members import best_members

# A large cluster tries only the members around its medoid, so that is done a few times.
MEDOID_ROUNDS = 4


def centers_for(problem: Problem, labels: Array, run: Run) -> Centers:
    """For a held problem."""
    block, counts = problem.block, np.bincount(labels, minlength=problem.k)
    if problem.medoids and not counts.all():
        raise DataError(f"Cluster {counts.argmin()} has no rows, so it has no medoid.")
    if isinstance(problem.geometry, Continuous):
        clustered = block.clustered(labels)
        start = from_labels(problem, labels)
        if problem.objective.bottleneck:
            found, _ = enclose(problem.geometry, clustered, start.centers, precise=True)
        else:
            found = problem.geometry.best_centers(clustered, start.centers, problem.power)
        centers = Centers(found)
    else:
        centers = Centers(block.points[np.unique(labels, return_index=True)[1]])
    if not problem.medoids:
        return centers
    unlimited = replace(problem, max_radius=math.inf)
    for _ in range(MEDOID_ROUNDS):
        centers = best_members(unlimited, labels, centers, run)
    return centers
