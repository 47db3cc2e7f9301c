"""Bin covering among neighbours: as many clusters as can each reach a least sum.

With uneven sizes, such as towns' populations, far fewer clusters can be filled than the total
suggests. A whole fit for a k near that limit fills them with rows from afar. Here k gives way
instead, wherever neighbours cannot fill a cluster, and so the clusters stay compact.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.assignment.generalized.capacity_repair import Layout, repair_capacities
from balclust.blocks import Rows
from balclust.model import Bounds, Centers, Costs, Problem, Run
from balclust.model.cheapest import cheapest
from balclust.search.bisection import bisected
from balclust.search.lloyd import from_labels

# Clusters that each row may go to; and the rounds without a gain after which the repair stops.
RIVALS, PATIENCE = 6, 6
# Each round gives up as many of the emptiest clusters as cover this share of what all lack.
GIVEN_UP = 0.5


def cover_bins(problem: Problem, run: Run) -> Array:
    """Labels for rows in memory whose sizes are at most the lower bound, in k clusters or fewer.

    Exchanges fill the clusters. Where they cannot, the emptiest are shared out to their neighbours.
    """
    block, least, total = problem.block, int(problem.bounds.lower[0]), problem.bounds.total
    labels = bisected(problem, run.rng)
    while True:
        present, labels = np.unique(labels, return_inverse=True)
        k = len(present)
        bounds = Bounds(np.full(k, least), np.full(k, total), total)
        centers = Centers(from_labels(replace(problem, bounds=bounds), labels).centers)
        costs, rivals = Costs(problem.geometry, centers, problem.power), Rows(block.points)
        near = cheapest(costs, rivals, np.zeros(k), min(RIVALS, k))[0]
        late, few = run.out_of_time(), k <= FEW_CLUSTERS
        patience = 0 if late else PATIENCE * (1 + 9 * few)
        layout = Layout(block, costs, near)
        labels = repair_capacities(block.demands, bounds, labels, layout, patience)
        lack = np.maximum(least - np.bincount(labels, block.demands, k), 0)
        if not lack.any():
            return labels
        count = np.count_nonzero(lack) / 2 if late else GIVEN_UP * lack.sum() / least
        count = min(max(count, np.count_nonzero(lack) / 16), k - 1)
        kept = np.sort(np.argsort(-lack, kind="stable")[math.ceil(count) :])
        homeless = np.flatnonzero(~np.isin(labels, kept))
        if len(homeless):
            nearest = cheapest(costs.among(kept), rivals.subset(homeless), np.zeros(len(kept)), 1)
            labels[homeless] = kept[nearest[0][0]]
