"""The search of Algorithm 1: the tuple from Gonzalez's k points that needs the least radius.

The order of a tuple does not matter, only how often each point is used, and m copies of a point
are one ball with m times the bounds. So an integer program in k variables replaces the k^k
tuples. It learns its constraints from the cuts that its proposals break.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.bottleneck.coverage import Cut, coverage
from balclust.assignment.bottleneck.radius import least_radius
from balclust.assignment.table import tabulate
from balclust.model import Bounds, Centers, Costs, Problem, Run
from balclust.solvers.program import Answer, Program

# The solver's work for one proposal. Past it the search counts as cut.
PROPOSAL_WORK = 1.0


@dataclass(frozen=True, eq=False)
class BestTuple:
    """How often each point is used, if any tuple beat the ceiling, and a bound for all tuples."""

    counts: Array | None
    bound: float
    complete: bool


class TupleSearch:
    """Tuples from the `sites`, under the loosest of the problem's bounds."""

    def __init__(self, problem: Problem, sites: Array, budget: int, run: Run) -> None:
        self.problem, self.sites = tabulate(problem, Centers(sites))
        self.lower = int(problem.bounds.lower.min())
        self.upper = int(problem.bounds.upper.max())
        self.budget, self.run, k = budget, run, problem.k
        self.cuts = [
            Cut(row, crowded) for row in np.eye(k, dtype=bool) for crowded in (True, False)
        ]

    def bounds(self, counts: Array) -> Bounds:
        return Bounds(counts * self.lower, counts * self.upper, self.problem.bounds.total)

    def radius(self, counts: Array) -> float:
        used = np.flatnonzero(counts)
        problem = replace(self.problem, bounds=self.bounds(counts[used]))
        return least_radius(problem, Centers(self.sites.at[used]))

    def best(self, bound: float, ceiling: float) -> BestTuple:
        """The best tuple of radius below `ceiling`. None is below `bound`.

        Trials alternate between just below the best so far, which may end the search, and the
        middle of what is left, which bounds its length.
        """
        best, halve = None, False
        while bound < ceiling:
            trial = (bound + ceiling) / 2 if halve else float(np.nextafter(ceiling, 0))
            answer, halve = self._within(trial), not halve
            if answer.values is not None:
                best, ceiling = answer.values, self.radius(answer.values)
            elif answer.proven:
                bound = float(np.nextafter(trial, np.inf))
            else:
                return BestTuple(best, bound, False)
        return BestTuple(best, ceiling, True)

    def _within(self, radius: float) -> Answer:
        """Some tuple that can hold the points at this radius. If the budget ends, no proof."""
        k, total = self.problem.k, self.problem.bounds.total
        covered = coverage(self.problem.points, Costs(self.problem.geometry, self.sites, 1, radius))
        if covered.touching(np.ones(k, bool)) < total:
            return Answer(None, proven=True)
        program = Program(np.zeros(k), np.full(k, k), "CP_SAT")
        program.require(np.arange(k), 1, k, k)
        cuts = self.cuts
        while not self.run.out_of_time():
            for cut in cuts:
                sites = np.flatnonzero(cut.clusters)
                if cut.crowded:
                    trapped = total - covered.touching(~cut.clusters)
                    program.require(sites, lower=-(-trapped // self.upper))
                elif self.lower:
                    near = covered.touching(cut.clusters)
                    program.require(sites, upper=near // self.lower)
            answer = program.solve(np.zeros(k), PROPOSAL_WORK, self.run.seconds_left())
            if answer.values is None:
                return answer
            if self.budget <= 0:
                break
            self.budget, counts = self.budget - 1, answer.values.astype(np.int64)
            if not (cuts := covered.cuts(self.bounds(counts))):
                return Answer(counts)
            self.cuts = self.cuts + cuts
        return Answer(None)
