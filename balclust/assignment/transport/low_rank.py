"""Rough lists from a few principal components of the centers, at a part of the cost of a scan.

Centers are means, so they vary in far fewer directions than the points do. A point's squared
distance to a center is then about that within those directions, plus the center's squared distance
from them, plus a term that is the same for all centers.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, principal_axes, squared_norms
from balclust.assignment.transport.candidates import ArcLists, Scan, screened_lists
from balclust.blocks import Rows, joined
from balclust.geometry import GEOMETRIES
from balclust.model import Centers, Costs, Problem


def low_rank_lists(problem: Problem, costs: Costs, scan: Scan) -> ArcLists:
    """One pass over float32 points, in O(n r (d + k)) for the problem's `scan_rank` r.

    The clusters are chosen roughly, but their costs are the true ones. Rows must have no sizes or
    weights, as a center's distance from the components enters by way of its price.
    """
    assert costs.product is not None
    centers, factor = costs.centers.at.astype(np.float32), costs.product.factor
    axes, mean = principal_axes(centers, problem.scan_rank), centers.mean(axis=0)
    within, origin = (centers - mean) @ axes, mean @ axes
    outside = squared_norms(centers - mean) - squared_norms(within)
    reduced = Costs(GEOMETRIES["euclidean"], Centers(within.astype(float)), 2)
    rough = replace(scan, prices=scan.prices / factor - outside)

    def task(block: Rows) -> tuple[Array, ...]:
        projected = replace(block, points=block.points @ axes - origin)
        clusters = screened_lists(reduced, rough, projected)[0]
        return clusters, costs.listed(block, clusters), block.demands

    lists = problem.points.run(task, joined, 0, rough=True)
    return ArcLists(np.arange(problem.n), lists[0], lists[1], lists[2], np.zeros(costs.k, np.int64))
