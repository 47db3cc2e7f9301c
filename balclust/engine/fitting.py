"""fit: pick the recipe, prove what can be proven, and number the clusters.

A recipe is imported when it is picked, because a small run is mostly imports.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.auto import fit_auto
from balclust.algorithms.even import evened, in_true_sizes
from balclust.algorithms.labelled import filled
from balclust.algorithms.lower_bounds.best import with_bounds
from balclust.algorithms.lower_bounds.factors import guarantee
from balclust.algorithms.ties import with_ties_broken
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.ties import untied
from balclust.engine.grouped import ResultAndRule, by_group
from balclust.errors import InfeasibleError
from balclust.model import Problem, Run, Solution, Task
from balclust.model.conclusion import result_of, with_places
from balclust.model.units import MOST_CLUSTERS, listed_count
from balclust.options import whole_number
from balclust.result import Result
from balclust.search.params import PLANS, plan_of

if TYPE_CHECKING:
    from balclust.model.sites import Sites

#: A problem with its solution; and where centers are sites, those and which ones were chosen.
Fitted = tuple[Problem, Solution, "Sites | None", Array]


def fit_task(task: Task, k: int | None, run: Run) -> ResultAndRule:
    if k is not None:
        whole_number("-k", k, 1)
    if task.groups is not None:

        def one(part: Task, _rows: Array, _centers: Array, own: Run) -> Result:
            return fit_task(part, k, own)[0]

        with run.phase("search"):
            return by_group(task, None, run, one), None
    with run.phase("search"):
        problem, solution, sites, chosen = (_connected if task.adjacency else _fitted)(task, k, run)
    with run.phase("prove"):
        solution = solution if task.adjacency else with_ties_broken(task, problem, solution, run)
        # Lower bounds for free centers hold for sites too, as long as the size bounds are the same.
        if not (solution.left or task.has_site_bounds or task.geometry.sites):
            solution = with_bounds(problem, solution, run)
        problem, solution = in_true_sizes(task, problem, solution, run)
    order = _numbering(task, problem, solution, chosen)
    solution = solution.reordered(order)
    lower, upper = problem.bounds.lower[order], problem.bounds.upper[order]
    problem = replace(problem, bounds=replace(problem.bounds, lower=lower, upper=upper))
    distinct = len({center.tobytes() for center in solution.centers.at})
    if run.method.algorithm == "auto" and distinct < problem.k and not task.has_sites:
        run.warn("Some clusters have the same center, as when the bounds split identical rows.")
    if empty := int((solution.counts == 0).sum()):
        run.warn(
            f"{empty} of the {problem.k} clusters are empty, as their lower bound of 0 allows."
        )
    result = result_of(task, problem, solution, "fit", run)
    if sites is not None:
        known = chosen[order][: None if sites.given else sites.fixed]
        result = with_places(task, result, sites.places.subset(known))
    return replace(result, guarantee=guarantee(problem, solution, run.method)), solution.labelling


def _numbering(task: Task, problem: Problem, solution: Solution, chosen: Array) -> Array:
    """An order in which the same clusters always get the same numbers.

    Fixed centers come first. The others follow the candidates, or else where they lie.
    """
    order, fixed = np.arange(problem.k), len(task.fixed or ())
    if not listed_count(task.options.limits) and (task.has_sites or problem.bounds.uniform):
        places = problem.frame.restore(solution.centers.at).sum(axis=1)
        keys = places if task.candidates is None else chosen
        order[fixed:] = fixed + np.argsort(keys[fixed:], kind="stable")
    return order


def _connected(task: Task, k: int | None, run: Run) -> Fitted:
    """A fit that ignores the graph, made connected. A k that was derived may give way."""
    from balclust.algorithms.components import counts_to_connect
    from balclust.algorithms.connected import connected
    from balclust.algorithms.connected_sites import connected_at_sites
    from balclust.search.siting.siting import Siting

    first = _fitted(task, k, run)
    derived, failure = k is None and not listed_count(task.options.limits), None
    for count in counts_to_connect(task, first[0], run) if derived else [first[0].k]:
        if failure and run.out_of_time():
            break
        try:
            problem, solution, sites, chosen = (
                first if count == first[0].k else _fitted(task, count, run)
            )
            solution = untied(problem, solution)
            if sites is not None and sites.given:
                found = connected_at_sites(task, sites, Siting(chosen, problem, solution), run)
                chosen, problem, solution = found.chosen, found.problem, found.solution
            else:
                solution = connected(task, problem, solution, len(task.fixed or ()), run)
        except InfeasibleError as error:
            failure = failure or error
            continue
        if count != first[0].k:
            run.warn(f"No {first[0].k:,} connected clusters were found, so there are {count:,}.")
        return problem, replace(solution, least_count=first[1].least_count), sites, chosen
    assert failure is not None
    if derived:
        raise InfeasibleError(f"No k was found that works. With the first: {failure}", proven=False)
    raise failure


def _fitted(task: Task, k: int | None, run: Run) -> Fitted:
    failure = None
    if not task.has_sites:
        try:
            problem, solution = _solved(task, k, run)
        except InfeasibleError as error:
            failure = error
        else:
            if task.units.sized or is_tiny(problem.n, problem.k):
                solution = filled(problem, solution) if run.method.algorithm == "auto" else solution
            return problem, solution, None, np.arange(problem.k)
    return _sited(task, k, failure, run)


def _sited(task: Task, k: int | None, failure: InfeasibleError | None, run: Run) -> Fitted:
    """After a `failure` of the usual recipes, this finds out which rows have no place."""
    from balclust.algorithms.remedies import with_remedies
    from balclust.algorithms.sited import fit_sited, no_sites
    from balclust.algorithms.unserved import accepted, is_worth_trying

    if failure and not is_worth_trying(task, k, run):
        raise with_remedies(failure, task, k, fitting=True)
    plan, limits = plan_of(run), task.options.limits
    if failure and not limits.allow_unassigned:
        # If every center reaches every row, it matters little where they stand.
        limited = limits.max_radius is not None or task.geometry.longest < np.inf
        plan = replace(PLANS["fast"], work=PLANS["fast"].work * limited)
    try:
        sites, found = fit_sited(task, k, plan, run)
    except InfeasibleError as error:
        raise with_remedies(failure or error, task, k, fitting=True) from None
    if failure and not plan.work and not any(found.faults):
        sites, found = fit_sited(task, found.problem.k, plan_of(run), run)
    if any(found.faults):
        cause = with_remedies(failure or no_sites(task, sites, found), task, k, fitting=True)
        return *accepted(task, found.problem, found.solution, cause, run), sites, found.chosen
    return found.problem, found.solution, sites, found.chosen


def _solved(task: Task, k: int | None, run: Run) -> tuple[Problem, Solution]:
    limits, algorithm = task.options.limits, run.method.algorithm

    def with_k(count: int) -> Problem:
        return evened(task, task.fit_problem(count))

    if k is None and limits.max_radius is not None and not listed_count(limits):
        from balclust.algorithms.fewest import Counts, fit_fewest

        least, most = task.units.cluster_range(limits)
        return fit_fewest(Counts(with_k, least, min(most, MOST_CLUSTERS)), run)
    if k is None and task.units.sized and not listed_count(limits):
        from balclust.algorithms.packing import fit_packed

        return fit_packed(task, run)
    problem = with_k(task.units.cluster_count(limits) if k is None else k)
    if algorithm == "approx":
        from balclust.algorithms.paper.approx import fit_approx

        return problem, fit_approx(problem, run)
    if algorithm == "ptas":
        from balclust.algorithms.paper.ptas import fit_ptas

        return problem, fit_ptas(problem, run)
    return problem, fit_auto(problem, run)
