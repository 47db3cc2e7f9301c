"""Location and allocation: the best centers for the labels, then the best labels for those."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.assign import assign
from balclust.assignment.overflow import incumbent_at
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Budget, Centers, Incumbent, Problem, Run, Solution
from balclust.model.budget import work_of
from balclust.model.solution import measure_labels
from balclust.search.best_sites import best_sites
from balclust.search.driver import improve
from balclust.search.recentering import recentered


def relocated(best: Incumbent, run: Run) -> Incumbent | None:
    """A neighbourhood. Each center moves on its own account: freely, to a member or to a site."""
    problem, last, chosen = best.problem, best.solution, best.chosen
    if sites := problem.candidates:
        run.work += work_of(problem.k, 4 * problem.n * len(sites))
        chosen = best_sites(problem, sites, last.labels)
        problem, centers = problem.at_sites(sites, chosen), sites.centers.subset(chosen)
    else:
        moved = recentered(problem, last.labels, last.centers, problem.fixed, run)
        centers = as_written(problem, moved)
    if np.array_equal(centers.at, last.centers.at) and np.array_equal(chosen, best.chosen):
        return None
    return reassigned(best, problem, centers, chosen, run)


def reassigned(
    best: Incumbent, problem: Problem, centers: Centers, chosen: Array, run: Run
) -> Incumbent | None:
    """The flow's labels for other centers; or the old ones, if the flow breaks a rule."""
    last, found = best.solution, None
    start = (
        WarmStart(last.labelling.prices) if last.left or problem.candidates else WarmStart.of(last)
    )
    if problem.sites or any(best.violations):
        found = incumbent_at(problem, centers, chosen, run, start)
    elif solution := assign(problem, centers, run, start):
        found = Incumbent(problem, solution, chosen)
    if problem.rules:
        return Incumbent(problem, measure_labels(problem, centers, last.labels), chosen).best_of(
            found
        )
    return found


def alternate(problem: Problem, first: Solution, steps: int, run: Run) -> Solution:
    """Relocate while that gains, and at most so often. Rows that are streamed get no step."""
    if not steps or not len(first.labels):
        return first
    budget = Budget(run, steps=steps, patience=1)
    best = improve(Incumbent.of(problem.in_memory(), first), [relocated], budget).solution
    return (
        replace(best, stop_reason="step_limit")
        if budget.taken == steps > 0 == budget.idle
        else best
    )


def as_written(problem: Problem, centers: Centers) -> Centers:
    """Free centers after a round trip through input units, as a reader of the output has them."""
    if problem.medoids:
        return centers
    fixed, frame = problem.fixed, problem.frame
    return Centers(np.vstack([centers.at[:fixed], frame.embed(frame.restore(centers.at[fixed:]))]))
