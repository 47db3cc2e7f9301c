"""Descent on the labels of whole rows, with no flow.

A flow splits a row for each cluster. With few rows in a cluster, and above all with skewed sizes,
it is slow and says little about what fits.
"""

import math

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.assignment.generalized.whole_rows import improve_labels
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.model import Centers, Costs, Problem, Run
from balclust.search.lloyd import Iterate, center_step, from_labels
from balclust.search.neighbourhoods import cluster_costs, recluster_while_gaining
from balclust.search.params import Plan


def descend_whole(problem: Problem, labels: Array, plan: Plan, run: Run) -> Iterate:
    """For an in-memory problem: alternate free centers and exchanges, which also repair bounds."""
    found, cost, prices = from_labels(problem, labels), math.inf, np.zeros(problem.k)
    for _ in range(plan.rounds + 1):
        centers = center_step(problem, found.centers, found.warm.labels)
        costs = Costs(problem.geometry, Centers(centers), problem.power)
        labels = improve_labels(problem, costs, prices, found.warm.labels, run)
        centers, sizes = center_step(problem, centers, labels), problem.block.sizes
        found = Iterate(centers, WarmStart.of_labels(labels, problem.k))
        if run.out_of_time() or not problem.bounds.hold(np.bincount(labels, sizes, problem.k)):
            break
        if is_spatial(problem) and problem.k > 4:
            found = recluster_while_gaining(problem, found, plan, run)
        before, cost = cost, float(cluster_costs(problem, found.centers, found.warm.labels).sum())
        if before - cost <= plan.round_gain * cost:
            break
    return found


def with_no_empty_cluster(labels: Array, distances: Array, demands: Array, upper: Array) -> Array:
    """Each empty cluster takes a row that fits it, far from its center and not its nearest."""
    counts, labels = np.bincount(labels, minlength=len(upper)), labels.copy()
    empty, spare = np.flatnonzero(counts == 0), np.ones(len(labels), bool)
    spare[smallest_per_group(labels, distances, 1)] = False
    for cluster in empty.tolist():
        if (fitting := np.flatnonzero(spare & (demands <= upper[cluster]))).size:
            row = fitting[distances[fitting].argmax()]
            labels[row], spare[row] = cluster, False
    return labels
