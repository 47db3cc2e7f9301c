"""A task's problem for any number of clusters, with its sites and its default bounds."""

from dataclasses import dataclass, replace

import numpy as np

from balclust.assignment.transport.warm_start import WarmStart
from balclust.engine.default_bounds import with_default_bounds, with_demands
from balclust.engine.fewest_moves import solve_with_fewest_moves
from balclust.engine.presolve import refuted
from balclust.engine.routes import Outcome, solve
from balclust.engine.rules import with_row_rules, without_default_lower_sums
from balclust.errors import UsageError
from balclust.model import Bounds, Incumbent, Problem, Run, Sites, Task
from balclust.model.places import Places
from balclust.model.sites import own_bounds, sites_of
from balclust.search.params import plan_of


@dataclass(frozen=True, eq=False)
class Problems:
    """Called with a k, it gives the task's whole problem for that k."""

    task: Task
    sites: Sites | None
    run: Run

    @classmethod
    def of(cls, task: Task, run: Run, given: Places | None = None) -> "Problems":
        """Centers that are `given` are all fixed."""
        if given is not None and task.objective.anti:
            raise UsageError("An anticluster's center is its mean, so none can be given. Use fit.")
        if given is not None:
            return cls(task, Sites(given, task.centers(given.values), len(given), False), run)
        sites = sites_of(task)
        # A candidate that can never be opened would only hide how few there are.
        return cls(task, sites.usable(task.sizes, np.inf) if sites and sites.bounds else sites, run)

    def __call__(self, k: int, strict: bool = True) -> Problem:
        """See `with_default_bounds` for `strict`."""
        task, sites = self.task, self.sites
        problem = with_row_rules(task, replace(task.problem(k), sites=sites))
        problem = with_default_bounds(task, problem, strict)
        if sites and sites.bounds:
            # Until sites are chosen, the problem has the best bounds that any k of them have.
            problem = replace(problem, bounds=sites.bounds.best(sites.fixed, min(k, len(sites))))
        elif sites and sites.complete:
            usable = sites.usable(problem.demands, problem.bounds.upper.max())
            problem = replace(problem, sites=usable)
        elif sites and task.has_site_bounds:
            own = own_bounds(task, np.hstack([sites.places.sizes, [[np.nan], [np.nan]]]))
            problem = replace(problem, bounds=own.loosest(sites.fixed, k))
        if not (task.units.total or problem.bounds.lower.any()):
            # Where all sizes are 0, as they may be in a group, any clusters keep the bounds.
            n, count = problem.n, problem.k
            free = Bounds(np.full(count, int(problem.medoids)), np.full(count, n), n)
            sites = problem.sites and replace(problem.sites, bounds=None)
            problem = replace(with_demands(problem, None, free), sites=sites)
        points = problem.points
        if points.has_sizes and points.allowance is not None and points.most_rows() == points.n:
            # The methods for heavy tails and tight bounds need all rows at hand.
            problem = problem.in_memory()
        choosing = task.fixed or problem.fixed < k
        return plan_of(problem, self.run).with_gap(problem) if choosing else problem

    def solve(self, k: int) -> Outcome:
        return solve_problem(self.task, self(k), k, self.run)


def solve_problem(
    task: Task, problem: Problem, k: int, run: Run, start: WarmStart | None = None
) -> Outcome:
    """Presolve and search. Solvers know which of the problem's own bounds may give way; those of
    further sums do so by a second search, if that leaves out less.
    """

    def solved(posed: Problem) -> Outcome:
        if proof := refuted(task, posed, k, run):
            return proof
        if posed.move_limit and posed.move_limit.at_any_cost:
            return solve_with_fewest_moves(posed, run)
        return solve(posed, run, start)

    if (looser := without_default_lower_sums(problem)) is problem:
        return solved(problem)
    with run.within(1 / 2):
        first = solved(problem)
    if not (isinstance(first, Incumbent) and first.feasible):
        return solved(looser)
    with run.within(1, optional=True):
        second = solved(looser) if first.solution.left else first
    if isinstance(second, Incumbent) and second.violations[:2] < first.violations[:2]:
        return second
    return first
