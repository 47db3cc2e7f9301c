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
from balclust.search.lloyd import step_work
from balclust.search.params import Plan
from balclust.search.recentering import is_rationed, recentered

# The work that exact steps may take at the end, as a share of the search's, and their most.
FINISH_SHARE, MOST_STEPS = 0.2, 30
# An exact step takes the work of this many of Lloyd's, or this many if it must round to whole rows.
EXACT_STEP, WHOLE_STEP = 5, 8
# Whatever the work, medoids get so many steps, and so do centers that a radius limit holds back.
MEDOID_STEPS, LIMITED_STEPS = 6, 10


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
    unlabelled = last.left or problem.candidates
    start = WarmStart(last.labelling.prices) if unlabelled else WarmStart.of(last)
    if problem.sites or any(best.violations):
        found = incumbent_at(problem, centers, chosen, run, start)
    elif solution := assign(problem, centers, run, start):
        found = Incumbent(problem, solution, chosen)
    if problem.rules:
        kept = Incumbent(problem, measure_labels(problem, centers, last.labels), chosen)
        return kept.best_of(found)
    return found


def finished(
    problem: Problem, centers: Array, start: WarmStart | None, plan: Plan, run: Run
) -> Solution | None:
    """From a search's free centers to a solution for all rows. None if whole rows did not fit."""
    with run.phase("assign"):
        first = assign(problem, as_written(problem, Centers(centers)), run, start)
        # A closing step would place the large rows anew, and lose what the search has gained.
        if first is None or (start and start.placed):
            return first
        return polished(problem, first, plan, run)


def closing_steps(problem: Problem, plan: Plan) -> int:
    """How many exact steps over all rows are cheap enough to take at the end."""
    each = (WHOLE_STEP if problem.points.has_sizes else EXACT_STEP) * step_work(problem)
    steps = min(int(FINISH_SHARE * plan.search_work(problem) / each), MOST_STEPS)
    if problem.medoids:
        # On a large graph, each new center takes a search for its shortest paths.
        affordable = max(4 * problem.geometry.most_columns // problem.k, 1)
        return min(affordable, MEDOID_STEPS) if is_rationed(problem) else MEDOID_STEPS
    if problem.objective.bottleneck:
        return steps // 2
    return max(steps, LIMITED_STEPS) if problem.max_radius < np.inf else steps


def polished(problem: Problem, first: Solution, plan: Plan, run: Run) -> Solution:
    """Relocate while that gains and is cheap. Rows that are streamed get no step."""
    if not (steps := closing_steps(problem, plan)) or not len(first.labels):
        return first
    budget = Budget(run, steps=steps, patience=1)
    best = improve(Incumbent.of(problem.in_memory(), first), [relocated], budget).solution
    cut = budget.taken == steps and not budget.idle
    return replace(best, stop_reason="step_limit") if cut else best


def as_written(problem: Problem, centers: Centers) -> Centers:
    """Free centers after a round trip through input units, as a reader of the output has them."""
    if problem.medoids:
        return centers
    fixed, frame = problem.fixed, problem.frame
    return Centers(np.vstack([centers.at[:fixed], frame.embed(frame.restore(centers.at[fixed:]))]))
