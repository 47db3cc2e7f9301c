"""A set of open sites with the best labels for it, and which of two such is better."""

from dataclasses import dataclass

from balclust._util.arrays import Array
from balclust.assignment.overflow import assign_most, shortage
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.model import Centers, Problem, Run, Solution
from balclust.model.sites import Sites
from balclust.model.work import work_of


@dataclass(frozen=True, eq=False)
class Siting:
    """`problem` has the bounds of the `chosen` sites. The solution may leave rows out, or fall
    short of the lower bounds, so that sets that do not work yet can be compared.
    """

    chosen: Array
    problem: Problem
    solution: Solution

    @classmethod
    def of(
        cls, problem: Problem, sites: Sites, chosen: Array, run: Run, near: "Siting | None" = None
    ) -> "Siting":
        """`near` is a siting whose prices are a good start."""
        start = WarmStart(near.solution.labelling.prices) if near else None
        return cls.at(
            sites.problem_of(problem, chosen), chosen, sites.centers.subset(chosen), start, run
        )

    @classmethod
    def at(
        cls, problem: Problem, chosen: Array, centers: Centers, start: WarmStart | None, run: Run
    ) -> "Siting":
        run.work += work_of(100, 4 * problem.n * problem.k, arcs=5 * problem.n)
        try:
            return cls(chosen, problem, assign_most(problem, centers, run, start, exactly=False))
        except InfeasibleError:
            # What is proven of one set of sites says nothing of the others.
            raise InfeasibleError("No medoids that fit their bounds were found.", False) from None

    @property
    def faults(self) -> tuple[int, int]:
        """The demand that lower bounds lack and the demand left out, the graver first."""
        both = shortage(self.problem, self.solution), self.solution.left
        return (both[1], min(both[0], 1)) if self.problem.soft_lower else both

    @property
    def rank(self) -> tuple[tuple[int, int], float]:
        return self.faults, self.solution.cost

    def bettered(self, other: "Siting") -> "Siting":
        return other if other.rank < self.rank else self
