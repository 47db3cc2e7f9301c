"""Evaluating tuples of candidate centers for means and median, and bounding those not tried."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.exact import solve_transport
from balclust.model import Centers, Costs, Problem


@dataclass(frozen=True, eq=False)
class EvaluatedTuple:
    """Centers with their best labels and cost, and each point's dual value under them."""

    centers: Array
    labels: Array
    cost: float
    values: Array
    #: No labels for these centers are proven to cost less.
    bound: float

    def lower_bounds(self, problem: Problem, table: Array) -> Array:
        """For candidates with these costs, (c, n), terms of a lower bound. (c,).

        Any k candidates, with repeats, cost at least the sum of their terms: each cluster may as
        well take its cheapest points by cost less value, as if no other cluster wanted them.
        """
        lower = int(problem.bounds.lower[0])
        upper = min(int(problem.bounds.upper[0]), problem.n)
        net = np.partition(table - self.values, sorted({max(lower - 1, 0), upper - 1}), axis=1)
        taken = net[:, :lower].sum(axis=1) + np.minimum(net[:, lower:upper], 0).sum(axis=1)
        rounding = 1e-14 * np.abs(self.values).sum()
        return np.asarray(taken + self.values.sum() / problem.k - rounding)


def cost_table(problem: Problem, candidates: Array) -> Array:
    """Each point's cost at each candidate of an in-memory problem. (c, n)."""
    return Costs(problem.geometry, Centers(candidates), problem.power)(problem.block)


def evaluate_tuple(problem: Problem, centers: Array) -> EvaluatedTuple:
    solution = solve_transport(problem, Costs(problem.geometry, Centers(centers), problem.power))
    prices = solution.labelling.prices
    prices = prices - problem.bounds.cheapest_sizes(prices)[1]
    values = (cost_table(problem, centers) - prices[:, None]).min(axis=0)
    return EvaluatedTuple(
        centers, solution.labels, solution.total, values, solution.dual_bound(problem.bounds)
    )
