"""The number of clusters, where the limits decide it."""

import math
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from balclust.algorithms.counts import FAILED, Counts, nearest_count
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Infeasible
from balclust.engine.count_range import count_that_packs, no_count, wanted_counts, within_rules
from balclust.engine.default_bounds import with_demands
from balclust.engine.presolve import beyond_every_site, refuted
from balclust.engine.problems import Problems
from balclust.engine.routes import Outcome, certified, repaired, solve
from balclust.geometry import Continuous
from balclust.model import Bounds, Budget, Incumbent, Problem, Run
from balclust.model.incumbent import NONE_VIOLATED, Violations
from balclust.model.units import MOST_CLUSTERS
from balclust.search.params import SMALL_PROBLEM, gets_one_window, plan_of

# The first step away from the wanted k, as a share of it.
STRIDE = 0.03
# Whole fits that are tried at most, for a small problem and for any other.
MOST_SMALL_FITS, MOST_FITS = 14, 6


def solve_for(problems: Problems, k: int) -> Outcome:
    problem = problems(k)
    return refuted(problems.task, problem, k, problems.run) or solve(problem, problems.run)


def solve_for_any_k(problems: Problems) -> tuple[int, Outcome]:
    """The k nearest to what the limits suggest that is found to work, or else the nearest miss."""
    task, run = problems.task, problems.run
    by_totals, by_radius = wanted_counts(problems), task.options.limits.max_radius is not None
    counts = within_rules(problems, by_totals)
    if counts.least > counts.most:
        return counts.first, no_count(problems, by_totals)
    if proof := beyond_every_site(problems(counts.first), run):
        return counts.first, proof
    found = _quickly(problems, counts)
    k, outcomes = counts.first, dict[int, Outcome]()
    if found is not None:
        outcomes[k := found.problem.k] = found
    # A k that a quick method has chosen on purpose is the one to stay near.
    wanted = k if counts.first == by_totals.first else by_totals.first
    if found is None or (by_radius and gets_one_window(found.problem, run)):
        # The general method may keep a radius with fewer clusters than a cover could.
        least = (found and found.solution.least_count) or 1
        k = _by_whole_fits(problems, counts.within(least), outcomes)
    elif not found.feasible:
        k = _by_whole_fits(problems, replace(counts, first=k), outcomes)
    if not (isinstance(best := outcomes[k], Incumbent) and best.feasible):
        return k, _failure(problems(k), counts, outcomes, best)
    if k != wanted and (not by_radius or (found and task.rules and k > wanted)):
        _warn_of_other_count(best.problem, wanted, run)
    fewest = None
    if by_radius and not any(best.violations):
        fewest = max(counts.first, (found and found.solution.least_count) or 0)
        while _is_proof(outcomes.get(fewest)):
            fewest += 1
    return k, replace(best, solution=replace(best.solution, least_count=fewest))


def _is_proof(outcome: Outcome | None) -> TypeGuard[Infeasible]:
    return isinstance(outcome, Infeasible) and outcome.proven


def _failure(
    problem: Problem, counts: Counts, outcomes: dict[int, Outcome], nearest: Outcome
) -> Outcome:
    """A proof for one k says nothing of the others, so it takes one for each or one for all."""
    proofs = list(filter(_is_proof, outcomes.values()))
    if proof := next((each for each in proofs if each.any_k), None):
        return proof
    if len(proofs) <= counts.most - counts.least or problem.bounds.narrowed:
        return nearest if isinstance(nearest, Incumbent) else Infeasible("")
    reason = f"no k gives {problem.clusters} within {problem.limits}."
    return Infeasible(proofs[0].reason if len(proofs) == 1 else reason, proven=True, any_k=True)


def _warn_of_other_count(problem: Problem, wanted: int, run: Run) -> None:
    cause = f"Whole rows were not found to fit {wanted:,} clusters"
    cause = f"No {wanted:,} {problem.clusters} were found" if problem.rules else cause
    run.warn(f"{cause}, so there are {problem.k:,}.")


def _by_whole_fits(problems: Problems, counts: Counts, outcomes: dict[int, Outcome]) -> int:
    """Adds to the `outcomes`, and returns the best k."""
    task, small = problems.task, problems.task.points.n <= SMALL_PROBLEM

    def violations(k: int) -> Violations:
        if k not in outcomes:
            outcomes[k] = solve_for(problems, k)
        if isinstance(found := outcomes[k], Incumbent):
            return found.violations if found.feasible else Violations(1e18 + sum(found.violations))
        budget.steps = 0 if found.any_k else budget.steps + found.proven
        return FAILED

    steps = MOST_SMALL_FITS if small else MOST_FITS
    budget, enough = Budget(problems.run, steps=steps, least=steps * small), NONE_VIOLATED
    if (limits := task.options.limits).allow_unassigned and limits.max_size and not task.has_sites:
        too_large = task.sizes[task.sizes > problems(counts.first).bounds.upper.max()]
        enough = Violations(0, int(too_large.sum()))
    known = {k: violations(k) for k in outcomes}
    # With a solution in hand, time is up when it is up.
    budget.least *= min(known.values(), default=FAILED) > enough
    stride = 0 if is_tiny(task.points.n, task.points.n) else STRIDE
    return nearest_count(counts, violations, budget, stride, known, enough)


def _quickly(problems: Problems, counts: Counts) -> Incumbent | None:
    """A solution from a method that finds its own k, with less than a whole fit for each."""
    task, run, limits = problems.task, problems.run, problems.task.options.limits
    problem, found = problems(counts.first), None
    if is_tiny(problem.n, problem.n) or not (task.units.sized or problem.max_radius < math.inf):
        return None
    if (proof := refuted(task, problem, counts.first, run)) and proof.any_k:
        return None
    if not task.has_sites and limits.max_radius is not None:
        from balclust.algorithms.radius_cover import fewest_clusters

        run.note_route("radius cover")
        serving_all = counts.within(task.units.cluster_range(limits)[0])
        if fewest := fewest_clusters(lambda k: problems(k).relaxed(), serving_all, run):
            solution = certified(fewest.problem, fewest.solution, run) or fewest.solution
            found = repaired(problems(fewest.problem.k), solution, run)
    elif not task.has_sites and limits.max_size is None and isinstance(task.geometry, Continuous):
        found = _by_bin_covering(problems, counts)
    elif not task.has_sites and task.units.sized:
        found = _by_bin_packing(problems, counts)
    if found is None and (task.has_sites or limits.allow_unassigned):
        return _by_sites(problems, counts)
    return found


def _by_bin_packing(problems: Problems, counts: Counts) -> Incumbent | None:
    task, run = problems.task, problems.run
    if (k := count_that_packs(task, task.options.limits, counts, Budget(run))) is None:
        return None
    if k != counts.first:
        _warn_of_other_count(problems(k).relaxed(), counts.first, run)
    return found if isinstance(found := solve_for(problems, k), Incumbent) else None


def _by_bin_covering(problems: Problems, counts: Counts) -> Incumbent | None:
    """With a least sum alone, a row counts for no more than that sum, however large it is."""
    from balclust.algorithms.from_labels import solution_of
    from balclust.search.bin_covering import cover_bins

    whole, run = problems(1), problems.run
    least = int(whole.bounds.lower[0])
    demands = np.minimum(whole.demands, least)
    total = int(demands.sum())

    def with_k(k: int) -> Problem:
        bounds = Bounds(np.full(k, least), np.full(k, total), total, whole.bounds.narrowed)
        return plan_of(whole, run).with_gap(with_demands(whole, demands, bounds))

    run.note_route("bin covering")
    labels = cover_bins(
        with_k(max(min(counts.most, total // least, MOST_CLUSTERS), 1)).in_memory(), run
    )
    problem = with_k(int(labels.max()) + 1)
    start = WarmStart.of_labels(labels, problem.k)
    if refuted(problems.task, problem, problem.k, run):
        return None
    found = None if run.out_of_time() else solve(problem, run, start)
    if isinstance(found, Incumbent) and (found.feasible or problem.rules):
        return found
    solution = solution_of(problem.relaxed(), start, run)
    return repaired(problem, solution, run) if solution else None


def _by_sites(problems: Problems, counts: Counts) -> Incumbent | None:
    from balclust.algorithms.site_counts import count_sites
    from balclust.algorithms.stand_ins import fit_with_stand_ins
    from balclust.search.siting.opening import open_sites, stand_ins

    run, first = problems.run, problems(counts.first)
    plan = plan_of(first, run)
    sites = (
        first.candidates
        if first.sites is not None and first.sites.complete
        else stand_ins(first.in_memory(), run)
    )
    if sites is None or len(sites) < counts.first:
        return None
    run.note_route("sites" if first.candidates else "stand-ins")
    chosen, fewest = count_sites(problems, sites, counts, plan, run)
    problem = problems(len(chosen))
    if problem.candidates:
        problem = replace(problem, sites=sites)
        found = open_sites(problem.in_memory().relaxed(), plan, run, [chosen])
    elif problem.fixed == problem.k:
        return outcome if isinstance(outcome := solve(problem, run), Incumbent) else None
    else:
        found = fit_with_stand_ins(problem.relaxed(), plan, run, (sites, chosen))
    return repaired(
        problem, replace(found, solution=replace(found.solution, least_count=fewest)), run
    )
