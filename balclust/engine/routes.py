"""Which method takes which problem. docs/design.md shows these two tables.

A method is imported when it is picked, because a small run is mostly imports.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from balclust.algorithms.from_labels import filled, one_cluster
from balclust.algorithms.objectives import fit_objective
from balclust.algorithms.subset_program import fit_subsets, suits_subsets
from balclust.assignment.assign import assign_or_refute
from balclust.assignment.overflow import assign_most, incumbent_at
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Infeasible
from balclust.engine.presolve import any_centers
from balclust.model import Incumbent, Problem, Run, Solution
from balclust.model.solution import OPTIMAL
from balclust.search import params
from balclust.search.params import plan_of

Outcome = Incumbent | Infeasible
Found = Incumbent | Solution | Infeasible | None
# Where rows may not be left out, a failed search gets a second try up to this many costs.
MOST_RETRIED = 30_000_000
# The first method knows no rule, so where there are some it gets this share of a time limit,
# and less still of the work.
FIRST_SHARE = 0.35


@dataclass(frozen=True, eq=False)
class Route:
    """A first method for the problems that it `takes`, which `when` puts in words.

    Only a route that `refutes` is believed when it says that there is no solution. It is given the
    whole problem. The others may have missed a solution, and most solve the relaxed problem.
    """

    name: str
    when: str
    takes: Callable[[Problem, Run], object]
    solve: Callable[[Problem, Run, WarmStart | None], Found]
    refutes: bool = False
    #: Whether it too is given the whole problem, and all of the time.
    keeps_rules: bool = False


@dataclass(frozen=True, eq=False)
class Repair:
    """A method that goes on from the solutions that it `takes`."""

    name: str
    when: str
    takes: Callable[[Incumbent, Run], object]
    solve: Callable[[Incumbent, Run], Incumbent]


def _paper(problem: Problem, run: Run, _: WarmStart | None) -> Found:
    from balclust.algorithms.paper.approx import fit_approx
    from balclust.algorithms.paper.ptas import fit_ptas

    return (fit_approx if run.method.algorithm == "approx" else fit_ptas)(problem, run)


def _suits_subsets(problem: Problem, run: Run) -> bool:
    # One of very many groups takes the quick way, unless its best centers are cheap to find.
    cheap = problem.medoids or problem.objective.is_variance(problem.geometry)
    needed = problem.fixed < problem.k or problem.rules
    hurried = run.share < params.HURRIED and not cheap
    return bool(needed and not hurried and not run.method.from_paper and suits_subsets(problem))


def _assignment(problem: Problem, run: Run, start: WarmStart | None) -> Found:
    centers = any_centers(problem)
    found = assign_or_refute(problem, centers, run, start)
    if isinstance(found, Solution) or not problem.may_leave:
        return found
    found = assign_most(problem, centers, run, None, exactly=True)
    if isinstance(found, Infeasible) and problem.soft_lower:
        return assign_most(problem.without_default_lower(), centers, run, None, exactly=True)
    return found


def _among_sites(problem: Problem, plan: params.Plan, run: Run) -> Incumbent:
    from balclust.algorithms.stand_ins import fit_with_stand_ins
    from balclust.search.siting.opening import open_sites

    if problem.candidates:
        return open_sites(problem.in_memory(), plan, run, [])
    return fit_with_stand_ins(problem, plan, run)


def _sites(problem: Problem, run: Run, _: WarmStart | None) -> Found:
    return _among_sites(problem, plan_of(problem, run), run)


def _needs_stand_ins(problem: Problem, run: Run) -> bool:
    return bool(problem.fixed) or not problem.has_room


def _small_clusters(problem: Problem, run: Run, start: WarmStart | None) -> Found:
    from balclust.algorithms.small_clusters import fit_small_clusters

    known = None if start is None else start.labels
    return with_certificate(
        problem, fit_small_clusters(problem, plan_of(problem, run), run, known), run
    )


def _radius(problem: Problem, run: Run, _: WarmStart | None) -> Found:
    from balclust.algorithms.radius import fit_within_radius

    return with_certificate(problem, fit_within_radius(problem, plan_of(problem, run), run), run)


def _by_objective(problem: Problem, run: Run, _: WarmStart | None) -> Found:
    return with_certificate(problem, fit_objective(problem, plan_of(problem, run), run), run)


def with_certificate(problem: Problem, solution: Solution | None, run: Run) -> Solution | None:
    """For k-center, with the paper's factor proven if that can be done."""
    if solution is None or not problem.objective.bottleneck or solution.cost == 0:
        return solution
    from balclust.algorithms.certificate import certify

    with run.phase("prove"):
        return certify(problem, solution, plan_of(problem, run), run)


def _anticlusters(problem: Problem, run: Run, _: WarmStart | None) -> Found:
    from balclust.algorithms.anticlusters import fit_anticlusters

    def by_means(plain: Problem) -> Outcome:
        with run.within(1 / 2, work=FIRST_SHARE):
            return solve(plain, run)

    return fit_anticlusters(problem, plan_of(problem, run), run, by_means)


def _from_previous(problem: Problem, run: Run, _: WarmStart | None) -> Found:
    from balclust.algorithms.from_previous import fit_from_previous

    connected = problem.connected
    with run.within(FIRST_SHARE if connected else 1):
        return fit_from_previous(problem, plan_of(problem, run), run)


def _has_previous(problem: Problem, run: Run) -> bool:
    known = problem.previous is not None and (problem.previous >= 0).any()
    return bool(known and (problem.move_limit or problem.fixed < problem.k))


ROUTES = (
    Route(
        "anticlusters",
        "that objective",
        lambda p, _: p.objective.anti,
        _anticlusters,
        refutes=True,
        keeps_rules=True,
    ),
    Route(
        "subsets",
        "up to 12 rows",
        _suits_subsets,
        lambda p, run, _: fit_subsets(p, run),
        refutes=True,
    ),
    Route("earlier labels", "`--previous`", _has_previous, _from_previous, keeps_rules=True),
    Route(
        "assignment",
        "every center is given",
        lambda p, _: p.fixed == p.k,
        _assignment,
        refutes=True,
    ),
    Route("paper", "`approx` or `ptas`", lambda _, run: run.method.algorithm != "auto", _paper),
    Route("sites", "candidates", lambda p, _: p.candidates, _sites),
    Route("stand-ins", "some centers are fixed, or not all rows fit", _needs_stand_ins, _sites),
    Route(
        "one cluster",
        "a group with k = 1",
        lambda p, run: run.share < 1 and p.k == 1 and p.max_radius == math.inf,
        lambda p, run, _: one_cluster(p, run),
    ),
    Route("set partitioning", "few rows in a cluster", params.suits_partitioning, _small_clusters),
    Route("radius", "a radius or barred pairs", lambda p, _: p.max_radius < math.inf, _radius),
    Route("medoids", "centers are members", lambda p, _: p.medoids, _by_objective),
    Route("minimax", "k-center", lambda p, _: p.objective.bottleneck, _by_objective),
    Route("lloyd", "any other", lambda p, _: True, _by_objective),
)


def _needs_connecting(best: Incumbent, run: Run) -> bool:
    return not best.exact and best.problem.connected


def _connected(best: Incumbent, run: Run) -> Incumbent:
    from balclust.algorithms.districting import connect

    return connect(best, plan_of(best.problem, run), run)


def _needs_general_method(best: Incumbent, run: Run) -> bool:
    problem, solution = best.problem, best.solution
    if best.exact or run.method.from_paper or problem.points.allowance is not None:
        return False
    if not best.feasible:
        needed = not run.optional or problem.n <= params.SMALL_PROBLEM
        return needed and (problem.n * problem.k <= MOST_RETRIED or bool(problem.rules))
    assigned = problem.fixed == problem.k and solution.gap < OPTIMAL
    optimal = solution.optimal or assigned or _is_exact_matching(problem, run)
    return params.gets_one_window(problem, run) and (any(best.violations) or not optimal)


def _is_exact_matching(problem: Problem, run: Run) -> bool:
    """A matching on all pairs is optimal, if centers lie on the shortest way between two rows."""
    if problem.sites or problem.rules or problem.has_reach_limit or problem.objective.bottleneck:
        return False
    straight = problem.medoids or problem.geometry.metric_power == 1
    pairs = params.has_pairs(problem) and problem.bounds.uniform and problem.bounds.upper[0] == 2
    return bool(straight and pairs and params.suits_partitioning(problem, run))


def _generally(best: Incumbent, run: Run) -> Incumbent:
    from balclust.algorithms.general import solve_generally

    return solve_generally(best, run)


def _breaks_a_rule(best: Incumbent, run: Run) -> bool:
    others = replace(best, problem=best.problem.unconnected())
    return bool(others.problem.rules) and not best.exact and any(others.violations)


def _under_rules(best: Incumbent, run: Run) -> Incumbent:
    from balclust.algorithms.under_rules import fit_under_rules

    connected = _needs_connecting(best, run)
    with run.within(FIRST_SHARE if connected else 1, work=FIRST_SHARE if connected else 1):
        return fit_under_rules(best, plan_of(best.problem, run), run)


REPAIRS = (
    Repair("rules", "a rule other than connectivity is broken", _breaks_a_rule, _under_rules),
    Repair("districting", "clusters have to be connected", _needs_connecting, _connected),
    Repair(
        "general",
        "a constraint is still broken, or up to 48 rows are not proven optimal",
        _needs_general_method,
        _generally,
    ),
)


def solve(problem: Problem, run: Run, start: WarmStart | None = None) -> Outcome:
    """For a problem that the presolve has not refuted. An incumbent need not be feasible."""
    route = next(route for route in ROUTES if route.takes(problem, run))
    run.note_route(route.name)
    share = FIRST_SHARE if problem.rules and problem.n > params.SMALL_PROBLEM else 1
    share = 1 if route.keeps_rules else share
    with run.within(share, work=share**2):
        whole = route.refutes or route.keeps_rules
        found = route.solve(problem if whole else problem.relaxed(), run, start)
    if isinstance(found, Infeasible) and found.proven and route.refutes:
        return found
    if problem.objective.anti:
        assert isinstance(found, Incumbent | Infeasible)
        return found
    if isinstance(found, Infeasible) or found is None:
        found = any_solution(problem, run)
    best = repaired(problem, found, run) if found else None
    may_restart = route.keeps_rules and problem.has_reach_limit
    if may_restart and best and not best.feasible and not run.overdue():
        # Only the methods that start afresh know how to keep a radius.
        fresh = solve(problem.relaxed(), run)
        best = best.best_of(repaired(problem, fresh, run)) if isinstance(fresh, Incumbent) else best
    return best or Infeasible("")


def any_solution(problem: Problem, run: Run) -> Incumbent | None:
    """Where the first method has found nothing: a solution that leaves out what it must."""
    affordable = problem.n * problem.k <= MOST_RETRIED or problem.may_leave
    if problem.points.allowance is not None or run.method.from_paper or not affordable:
        return None
    relaxed, chosen = problem.relaxed(), np.arange(problem.k)
    if problem.fixed == problem.k:
        return incumbent_at(relaxed, any_centers(problem), chosen, run)
    plan = plan_of(problem, run)
    if not problem.may_leave:
        plan = replace(plan, work=min(plan.work, params.PLANS["fast"].work))
    run.note_route("sites" if problem.candidates else "stand-ins")
    return _among_sites(relaxed, plan, run)


def repaired(problem: Problem, found: Incumbent | Solution, run: Run) -> Incumbent:
    """From a solution of the relaxed problem on, through each repair that takes it."""
    best = found if isinstance(found, Incumbent) else Incumbent.of(problem, found)
    best = _for_problem(problem, best)
    if not (problem.sites or best.solution.left or run.method.from_paper):
        best = best.best_of(replace(best, solution=filled(best.problem, best.solution)))
    if (
        problem.rules
        and problem.n <= params.SMALL_PROBLEM
        and best.solution.left
        and not best.exact
    ):
        # If the rows find no place even without the rules, there is no need to try with them.
        plain = _generally(replace(best, problem=replace(best.problem, rules=())), run)
        hopeless = plain.exact and not plain.feasible
        best = replace(plain, problem=replace(plain.problem, rules=problem.rules), exact=hopeless)
    for repair in REPAIRS:
        if repair.takes(best, run):
            run.note_route(repair.name)
            best = repair.solve(best, run)
    return _for_problem(problem, best)


def _for_problem(problem: Problem, found: Incumbent) -> Incumbent:
    """With the bounds that it was found for, and the rules at its sites."""
    if problem.candidates and problem.candidates.by_name:
        problem = problem.at_sites(problem.candidates, found.chosen)
    return replace(found, problem=replace(problem, bounds=found.problem.bounds))
