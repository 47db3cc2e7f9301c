"""The best centers for anyone's labels."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, group_max
from balclust.errors import DataError
from balclust.geometry import Clustered, Continuous
from balclust.geometry.base import MARGIN
from balclust.model import Centers, Problem, Run
from balclust.search.enclosing import enclose
from balclust.search.lloyd import from_labels
from balclust.search.members import best_members, medoids_at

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


def recentered(
    problem: Problem, labels: Array, centers: Centers, fixed: int, run: Run, rough: bool = False
) -> Centers:
    """For a held problem: better centers that keep the radius limit. The first `fixed` stay.

    Rows whose label is -1 have no say. `rough` centers are only a step toward the best.
    """
    rows = np.flatnonzero(labels >= fixed)
    if not len(rows):
        return centers
    part, old, own = problem, centers.subset(np.arange(fixed, problem.k)), labels[rows] - fixed
    if len(rows) < problem.n:
        part = problem.restricted_to(np.arange(fixed, problem.k), rows)
    if centers.rows is not None:
        moved = best_members(
            part, own, Centers(old.at, np.searchsorted(rows, centers.rows[fixed:])), run
        )
        return medoids_at(problem, np.append(centers.rows[:fixed], rows[moved.rows]))
    clustered = part.block.clustered(own)
    if problem.objective.bottleneck:
        at = enclose(problem.space, clustered, old.at, not rough)[0]
    else:
        move = problem.space.step if rough else problem.space.best_centers
        at = move(clustered, old.at, problem.power)
        at = (
            at if problem.max_radius == math.inf else _within_radius(problem, clustered, old.at, at)
        )
    return Centers(np.vstack([centers.at[:fixed], at]))


def _within_radius(problem: Problem, clustered: Clustered, old: Array, target: Array) -> Array:
    """Each center as far toward its target as keeps its members within the radius, by bisection.

    One that does not keep it even now goes to the middle of its smallest ball.
    """
    geometry = problem.space
    distances = geometry.paired(clustered.points, old, clustered.labels)
    if (beyond := group_max(clustered.labels, distances, len(old)) > problem.max_radius).any():
        old = np.where(beyond[:, None], enclose(geometry, clustered, old, False)[0], old)
    best = old.copy()
    shares = np.ones((len(old), 1))
    for halving in range(1, 9):
        trial = geometry.onto(old + np.minimum(shares, 1) * (target - old))
        distances = geometry.paired(clustered.points, trial, clustered.labels)
        fits = group_max(clustered.labels, distances, len(old)) <= problem.max_radius * (1 - MARGIN)
        best[fits] = trial[fits]
        shares += np.where(fits, 1, -1)[:, None] * 0.5**halving
    return best
