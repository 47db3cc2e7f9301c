"""What becomes of a result that leaves rows without a cluster: a warning, or an error."""

from dataclasses import replace

import numpy as np

from balclust.assignment.overflow import shortage, without_lower
from balclust.errors import InfeasibleError
from balclust.model import Problem, Run, Solution, Task

# Up to this many costs, a failure is worth a run that finds out which rows have no place.
MOST_EXPLAINED = 30_000_000


def is_worth_trying(task: Task, k: int | None, run: Run) -> bool:
    """Whether to go on from a failure to a run that may leave rows out."""
    if task.options.limits.allow_unassigned:
        return True
    usable = task.points.allowance is None and not run.method.from_paper and not task.adjacency
    return usable and task.points.n * (k or task.points.n // 100) <= MOST_EXPLAINED


def accepted(
    task: Task, problem: Problem, solution: Solution, failure: InfeasibleError, run: Run
) -> tuple[Problem, Solution]:
    """The result, if it has no faults or only allowed ones. Otherwise raises the `failure`."""
    lacking = shortage(problem, solution)
    if not lacking and not solution.left:
        return problem, solution
    allowed = task.options.limits.allow_unassigned
    if lacking and not (problem.soft_lower and (solution.left or allowed)):
        raise failure
    rows, units = np.flatnonzero(solution.labels < 0), task.units
    size = f", of total size {units.amount(task.sizes[rows].sum()):,.12g}" if units.sized else ""
    found = (
        f"No place was found for {len(rows):,} of {problem.n:,} rows{size}: {run.name_rows(rows)}."
    )
    if not allowed:
        remedy = "" if task.adjacency else " Add --allow-unassigned to leave them out."
        raise InfeasibleError(f"{str(failure).rstrip()} {found}{remedy}", failure.proven)
    if len(rows):
        run.warn(f"{found} They have no cluster.")
    if units.sized and solution.least_left < problem.bounds.total - solution.sizes.sum():
        run.warn(
            "Whole rows might be packed more tightly. For these centers, a size of at least "
            f"{units.amount(solution.least_left):,.12g} has to be left out."
        )
    if lacking:
        run.warn("Some clusters are below the default lower bound, which had to give way.")
        problem = without_lower(problem)
    return problem, replace(solution, lower_bound=0.0)
