"""A clustering with what it costs and what is proven about it, and the pass that measures one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from balclust._util.arrays import Array, group_max
from balclust.blocks import Rows, added, joined
from balclust.constraints import Bounds
from balclust.model.cheapest import scan_width
from balclust.model.costs import Costs
from balclust.model.labelling import Labelling
from balclust.model.places import Centers
from balclust.model.problem import Problem

StopReason = Literal["converged", "complete", "budget", "time_limit", "step_limit"]
# A reduced cost can be off by this many roundings of the largest price.
ROUNDINGS = 4
# A cost within this share of a lower bound is optimal.
OPTIMAL = 1e-8
BY_CLUSTER = ("counts", "sizes", "sums", "radii")


@dataclass(frozen=True, eq=False)
class Solution:
    """Centers and labels for a problem, measured in working coordinates."""

    labelling: Labelling
    cost: float
    #: Per cluster: its rows, the capacity that they take, their summed costs, and the radius.
    counts: Array
    sizes: Array
    sums: Array
    radii: Array
    #: Per point, and empty unless the points are in memory.
    labels: Array
    distances: Array
    #: The sum of the labels' reduced costs, which is 0 if each point has its best cluster.
    regret: float
    #: The cost if each point took its nearest center, whatever the bounds.
    nearest: float
    regions: int = 0
    #: No labels for these centers cost less than this.
    assignment_bound: float = 0.0
    #: No clustering costs less than this; nor than the second, if the triangle inequality holds.
    lower_bound: float = 0.0
    assumed_bound: float = 0.0
    stop_reason: StopReason = "converged"
    #: Whether the labelling's prices come from a flow.
    priced: bool = True
    #: Where k was the fewest to be found for a radius: no clustering has fewer clusters than this.
    least_count: int | None = None
    #: The demand of the rows that are left out, whose label is -1; and how much is proven to be.
    left: int = 0
    least_left: int = 0

    @property
    def centers(self) -> Centers:
        return self.labelling.costs.centers

    @property
    def gap(self) -> float:
        """The proven optimality gap of the labels, for these centers."""
        return 1 - self.assignment_bound / self.cost if self.cost > 0 else 0.0

    @property
    def optimal(self) -> bool:
        """Whether it is proven that no clustering costs less, but for the last digits."""
        return self.cost <= self.lower_bound * (1 + OPTIMAL)

    def bounded_by(self, bound: float) -> "Solution":
        """With this lower bound on every clustering, if it is the best so far."""
        bound = max(self.lower_bound, bound)
        return replace(self, lower_bound=bound, assignment_bound=max(self.assignment_bound, bound))

    def best_of(self, other: "Solution") -> "Solution":
        """The cheaper of the two, with this one's lower bounds, which hold for either."""
        return self.replaced_by(other) if other.cost < self.cost else self

    def replaced_by(self, other: "Solution") -> "Solution":
        """The other solution of the same problem, with what is known about the problem."""
        kept = {key: getattr(self, key) for key in ("assumed_bound", "stop_reason", "least_count")}
        return replace(other, **kept).bounded_by(self.lower_bound)

    @property
    def total(self) -> float:
        return float(self.sums.sum())

    def reordered(self, order: Array) -> "Solution":
        """The same clusters, with old cluster `order[j]` as number j."""
        rule, numbers = self.labelling, np.argsort(order)
        # The label -1 stays.
        centers, numbers = rule.costs.centers.subset(order), np.append(numbers, -1)
        nearest = None if rule.nearest is None else numbers[rule.nearest]
        costs = replace(rule.costs, centers=centers)
        rule = Labelling(costs, rule.prices[order], rule.rows, numbers[rule.labels], nearest)
        each = {name: getattr(self, name)[order] for name in BY_CLUSTER}
        return replace(self, labelling=rule, labels=numbers[self.labels], **each)

    def dual_bound(self, bounds: Bounds) -> float:
        """No labels for these centers have a lower summed cost: weak duality, on the true costs.

        Large prices hide small costs, so what rounding may have hidden is taken off too.
        """
        prices = self.labelling.prices
        rounding = ROUNDINGS * np.finfo(float).eps * float(np.abs(prices).max()) * bounds.total
        gap = max(self.regret + bounds.slack_value(prices, self.sizes), 0.0)
        return max(self.total - gap - rounding, 0.0)

    def proven(self, problem: Problem, bound: float = 0.0) -> "Solution":
        """With the best assignment bound: from the prices, from nearest centers, or this one."""
        dual = 0.0 if problem.objective.bottleneck else self.dual_bound(problem.bounds)
        return replace(self, assignment_bound=max(self.assignment_bound, dual, self.nearest, bound))


def measure(problem: Problem, labelling: Labelling, regions: int = 0) -> Solution:
    """One pass, in float64."""
    k, points, objective = labelling.costs.k, problem.points, problem.objective
    task = partial(_measure_block, labelling, points.keeps_labels)
    width = scan_width(labelling.costs, points.d)
    counts, sizes, sums, totals, radii, labels, distances = points.run(task, _combine, width)
    cost, nearest = objective.total(sums, radii[:k]), objective.total(totals[1:], radii[k:])
    each = counts, sizes.astype(np.int64), sums, radii[:k]
    return Solution(labelling, cost, *each, labels, distances, float(totals[0]), nearest, regions)


def all_labels(problem: Problem, solution: Solution) -> Array:
    """Beyond memory that takes a pass, unless the labelling names every row."""
    rule = solution.labelling
    if len(solution.labels) or len(rule.rows) == problem.n:
        return solution.labels if len(solution.labels) else rule.labels
    return problem.points.run(rule.apply, joined, scan_width(rule.costs, problem.points.d))[0]


def measure_labels(problem: Problem, centers: Centers, labels: Array) -> Solution:
    """Labels of points in memory as they are, whatever they break. Those of -1 are left out."""
    served, distances = np.flatnonzero(labels >= 0), np.full(len(labels), np.nan)
    # A pass needs a row, so where none is served, one is measured and then forgotten.
    rows = served if len(served) else np.zeros(1, np.intp)
    some = problem.on(problem.points.take(rows)) if len(served) < len(labels) else problem
    plain = Costs(problem.geometry, Centers(centers.at), problem.power)
    found = measure(some, Labelling.explicit(plain, np.maximum(labels[rows], 0)))
    if not len(served):
        zeros = {name: 0 * getattr(found, name) for name in (*BY_CLUSTER, "cost", "nearest")}
        found = replace(found, **zeros)
    distances[served] = found.distances[: len(served)]
    return replace(
        found,
        labelling=Labelling.explicit(Costs.of(problem, centers), labels),
        labels=labels,
        distances=distances,
        assignment_bound=found.nearest if len(served) == len(labels) else 0.0,
        priced=False,
        # A row of size 0 counts as one, so that it is not forgotten.
        left=int(np.maximum(problem.demands[labels < 0], 1).sum()),
    )


def _combine(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    radii = np.max([part[4] for part in parts], axis=0)
    return *added([part[:4] for part in parts]), radii, *joined([part[5:] for part in parts])


def _measure_block(labelling: Labelling, keep: bool, block: Rows) -> tuple[Array, ...]:
    costs, k = labelling.costs, labelling.costs.k
    labels, distances, regrets, nearest = labelling.examine(block)
    weights = 1.0 if block.weights is None else block.weights
    sizes = counts = np.bincount(labels, minlength=k)
    if block.sizes is not None:
        sizes = np.bincount(labels, block.sizes, k)
        regrets *= np.maximum(block.sizes, 1)
    kept = slice(None if keep else 0)
    sums = np.bincount(labels, distances**costs.power * weights, k)
    totals = np.array([regrets.sum(), (nearest * weights).sum()])
    radii = np.append(group_max(labels, distances, k), nearest.max())
    return counts, sizes, sums, totals, radii, labels[kept].copy(), distances[kept].copy()
