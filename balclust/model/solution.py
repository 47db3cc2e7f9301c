"""A clustering with what it costs and what is proven about it, and the pass that measures one."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from balclust._util.arrays import Array, group_max
from balclust.blocks import Rows, added, joined
from balclust.model.bounds import Bounds
from balclust.model.cheapest import scan_width
from balclust.model.labelling import Labelling
from balclust.model.problem import Centers, Problem

StopReason = Literal["converged", "complete", "budget", "time_limit", "step_limit"]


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

    @property
    def centers(self) -> Centers:
        return self.labelling.costs.centers

    @property
    def gap(self) -> float:
        """The proven optimality gap of the labels, for these centers."""
        return min(max(1 - self.assignment_bound / self.cost, 0.0), 1.0) if self.cost > 0 else 0.0

    def bounded_by(self, bound: float) -> "Solution":
        """With this lower bound on every clustering, if it is the best so far."""
        bound = max(self.lower_bound, bound)
        return replace(self, lower_bound=bound, assignment_bound=max(self.assignment_bound, bound))

    def bettered(self, other: "Solution") -> "Solution":
        """The cheaper of the two, with this one's lower bounds, which hold for either."""
        return self.replaced_by(other) if other.cost < self.cost else self

    def replaced_by(self, other: "Solution") -> "Solution":
        """The other solution of the same problem, with what is known about the problem."""
        kept = ("assumed_bound", "stop_reason", "least_count")
        return replace(other, **{name: getattr(self, name) for name in kept}).bounded_by(
            self.lower_bound
        )

    @property
    def total(self) -> float:
        return float(self.sums.sum())

    def reordered(self, order: Array) -> "Solution":
        """The same clusters, with old cluster `order[j]` as number j."""
        rule, numbers = self.labelling, np.argsort(order)
        centers = rule.costs.centers
        centers = Centers(centers.at[order], None if centers.rows is None else centers.rows[order])
        rule = Labelling(
            replace(rule.costs, centers=centers),
            rule.prices[order],
            rule.rows,
            numbers[rule.labels],
            None if rule.nearest is None else numbers[rule.nearest],
        )
        each = {name: getattr(self, name)[order] for name in ("counts", "sizes", "sums", "radii")}
        return replace(self, labelling=rule, labels=numbers[self.labels], **each)

    def duality_gap(self, bounds: Bounds) -> float:
        """At most this much separates the summed cost from the best for these centers."""
        return max(self.regret + bounds.slack_value(self.labelling.prices, self.sizes), 0.0)


def measure(problem: Problem, labelling: Labelling, regions: int = 0) -> Solution:
    """One pass, in float64."""
    k, points, objective = labelling.costs.k, problem.points, problem.objective
    task = partial(_measure_block, labelling, points.keeps_labels)
    counts, sizes, sums, totals, radii, labels, distances = points.run(
        task, _combine, scan_width(labelling.costs, points.d)
    )
    cost, nearest = objective.total(sums, radii[:k]), objective.total(totals[1:], radii[k:])
    each = counts, sizes.astype(np.int64), sums, radii[:k]
    return Solution(labelling, cost, *each, labels, distances, float(totals[0]), nearest, regions)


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
    return (
        counts,
        sizes,
        np.bincount(labels, distances**costs.power * weights, k),
        np.array([regrets.sum(), (nearest * weights).sum()]),
        np.append(group_max(labels, distances, k), nearest.max()),
        labels[kept].copy(),
        distances[kept].copy(),
    )
