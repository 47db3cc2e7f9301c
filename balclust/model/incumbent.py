"""A solution together with what it breaks, so that any two can be compared."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array
from balclust.model.problem import Problem
from balclust.model.solution import Solution, all_labels

# Two ways of computing a distance may differ by this share, and a point at the limit is within it.
RADIUS_SLACK = 1e-10
# Two ways of adding up the same costs agree to this share.
ROUNDING = 1e-12


class Violations(NamedTuple):
    """What a solution falls short by, the gravest first, so that fewer compares as less."""

    #: Of the constraints, in about rows.
    constraints: float = 0.0
    #: The demand of the rows that have no cluster.
    left_out: int = 0
    #: Whether some cluster is below a lower bound that is only a default.
    underfilled: bool = False


NONE_VIOLATED = Violations()


@dataclass(frozen=True, eq=False)
class Incumbent:
    """Where centers are sites, `chosen` has each cluster's, and `problem` has their bounds."""

    problem: Problem
    solution: Solution
    chosen: Array
    #: Whether a method has seen all there is, so that no search goes on. The report's claims
    #: rest on the solution's bounds, and never on this.
    exact: bool = False

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "Incumbent":
        return cls(problem, solution, np.arange(problem.k))

    @cached_property
    def by_cluster(self) -> Array:
        """Each cluster's violation of all the constraints, and of the radius limit."""
        problem, solution = self.problem.without_default_lower(), self.solution
        beyond = solution.radii > problem.max_radius * (1 + RADIUS_SLACK)
        if not (len(solution.labels) or problem.rules):
            # Rows that are streamed have no labels at hand, and their sums are all that counts.
            return np.asarray(np.abs(problem.bounds.excess(solution.sizes)) + beyond)
        labels = all_labels(problem, solution)
        each = [rule.violations(labels, problem.k) for rule in problem.constraints]
        if problem.medoids and (rows := solution.centers.rows) is not None:
            each.append(labels[rows] != np.arange(problem.k))
        return np.asarray(np.sum(each, axis=0) + beyond)

    @cached_property
    def violations(self) -> Violations:
        below = (self.solution.sizes < self.problem.bounds.lower).any()
        underfilled = bool(self.problem.soft_lower and below)
        return Violations(float(self.by_cluster.sum()), self.solution.left, underfilled)

    @property
    def feasible(self) -> bool:
        """Whether it may be written."""
        violations = self.violations
        return not (violations.constraints if self.problem.may_leave else any(violations))

    @property
    def cost(self) -> float:
        return self.solution.cost

    @property
    def rank(self) -> tuple[Violations, float]:
        return self.violations, self.cost

    def in_memory(self) -> "Incumbent":
        return replace(self, problem=self.problem.in_memory())

    def best_of(self, other: "Incumbent | None") -> "Incumbent":
        """The better of two for one problem, or the other if they tie. Lower bounds carry over."""
        if other is None or other.rank > (self.violations, self.cost * (1 + ROUNDING)):
            return self
        # A bound on the clusterings that keep everything says nothing of those that do not.
        if any(other.violations[1:]):
            return replace(other, exact=self.exact or other.exact)
        solution = self.solution.replaced_by(other.solution)
        if (
            not self.solution.left
            and np.array_equal(solution.centers.at, self.solution.centers.at)
            and not self.violations.underfilled
            and np.array_equal(self.chosen, other.chosen)
        ):
            bound = max(solution.assignment_bound, self.solution.assignment_bound)
            solution = replace(solution, assignment_bound=bound)
        return replace(other, solution=solution, exact=self.exact or other.exact)
