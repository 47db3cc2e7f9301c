"""The paper's section 2.2 as it stands: geometric rings around each center, and the region LP."""

import math
from functools import partial

import numpy as np

from balclust.arrays import Array, distinct_rows
from balclust.blocks import Block, joined
from balclust.blocks.base import smallest
from balclust.partition.band import settle
from balclust.partition.costs import Costs
from balclust.partition.labelling import Labelling, Partition, measure
from balclust.partition.shortlist import Shortlist
from balclust.problem import Problem

# Ring numbers for a distance of 0 and for a forbidden cluster.
AT_CENTER, FORBIDDEN = -1, -2


def rings_partition(problem: Problem, costs: Costs, epsilon: float) -> Partition:
    """Labels within (1 + epsilon)^power of the best for these centers. Memory O(n k).

    Ring l around a center holds the distances in (r (1 + epsilon)^(l-1), r (1 + epsilon)^l], where
    r is the least positive distance. Points in the same ring of every center form a region.
    """
    points, growth = problem.points, costs.power * math.log1p(epsilon)
    inner = points.run(partial(_least_positive, costs), smallest, costs.k)
    inner = 1.0 if inner == math.inf else inner
    (levels,) = points.run(partial(_levels, costs, inner, growth), joined, costs.k)
    examples, regions = distinct_rows(levels.T)
    rings = levels[:, examples]
    outer = np.where(rings == AT_CENTER, 0, np.exp(math.log(inner) + growth * rings))
    outer[rings == FORBIDDEN] = np.inf
    # Every point is charged its region's costs. The solver finds such points alike, merges them
    # into one supply and deals them out as the flow says. That flow is integral as it comes.
    charged = np.ascontiguousarray(outer[:, regions])
    seats, nobody = np.ones(points.n, np.int64), np.zeros(costs.k, np.int64)
    listed = Shortlist(np.arange(points.n), None, charged, seats, nobody)
    found, stretch = settle(listed, problem.bounds, np.zeros(costs.k), None), 1.0
    while not found.feasible:
        stretch *= 8
        found = settle(listed, problem.bounds, found.prices, None, stretch)
    return measure(points, Labelling.explicit(costs, found.labels, found.prices), len(examples))


def _least_positive(costs: Costs, block: Block) -> float:
    table = costs(block)
    return float(table.min(initial=np.inf, where=table > 0))


def _levels(costs: Costs, inner: float, growth: float, block: Block) -> tuple[Array, ...]:
    table = costs(block)
    inside = np.where((table > 0) & np.isfinite(table), table, inner)
    levels = np.ceil((np.log(inside) - math.log(inner)) / growth).clip(0).astype(np.int32)
    levels[table == 0], levels[np.isinf(table)] = AT_CENTER, FORBIDDEN
    return (levels,)
