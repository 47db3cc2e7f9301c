"""The number of clusters, where the limits decide it."""

import math
from dataclasses import replace

import numpy as np

from balclust.algorithms.counts import FAILED, Counts, nearest_count
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Capacity, Infeasible
from balclust.engine.default_bounds import with_demands
from balclust.engine.presolve import refuted, wording
from balclust.engine.problems import Problems
from balclust.engine.routes import Outcome, certified, repaired, solve
from balclust.errors import UsageError
from balclust.geometry import Continuous
from balclust.model import Bounds, Budget, Incumbent, Problem, Task
from balclust.model.incumbent import NONE_VIOLATED, Violations
from balclust.model.units import MOST_CLUSTERS
from balclust.options import NO_K, Limits
from balclust.search.params import SMALL_PROBLEM, gets_one_window, plan_of

# The first step away from the wanted k, as a share of it: for a bin packing, and for a whole fit.
PACKING_STRIDE, FIT_STRIDE = 0.005, 0.03
# Whole fits that are tried at most, for a small problem and for any other.
MOST_SMALL_FITS, MOST_FITS = 24, 6


def solve_for(problems: Problems, k: int) -> Outcome:
    problem = problems(k)
    return refuted(problems.task, problem, k, problems.run) or solve(problem, problems.run)


def solve_for_any_k(problems: Problems) -> tuple[int, Outcome]:
    """The k nearest to what the limits suggest that is found to work, or else the last hope."""
    task, run, limits = problems.task, problems.run, problems.task.options.limits
    by_totals = _by_totals(problems)
    counts, wanted = _by_rules(problems, by_totals), by_totals.first
    if counts.least > counts.most:
        return counts.first, _no_count(problems, by_totals)
    tiny = is_tiny(task.points.n, task.points.n)
    k, found = counts.first, None
    if not (tiny or ((proof := refuted(task, problems(k), k, run)) and proof.any_k)):
        found = _quickly(problems, counts)
    outcomes: dict[int, Outcome] = {}
    if found is not None:
        outcomes[k := found.problem.k] = found
        wanted = k if counts.first == wanted else wanted
    # The general method may keep a radius with fewer clusters than a cover could.
    fewer = limits.max_radius is not None and gets_one_window(problems(k), run)
    if found is None or not found.feasible or fewer:
        counts = counts if found is None or fewer else replace(counts, first=k)
        k = _by_whole_fits(problems, counts, outcomes)
    if isinstance(best := outcomes[k], Incumbent) and best.feasible:
        if k != wanted and (
            limits.max_radius is None or (found is not None and k > wanted and task.rules)
        ):
            names = " ".join(rule.name for rule in task.rules)
            if names:
                run.warn(f"No {wanted:,} {names} were found, so there are {k:,}.")
            else:
                run.warn(
                    f"Whole rows were not found to fit {wanted:,} clusters, so there are {k:,}."
                )
        if limits.max_radius is None or any(best.violations):
            return k, replace(best, solution=replace(best.solution, least_count=None))
        fewest = max(counts.least, (found and found.solution.least_count) or 0)
        while fewest < k and _rules_out_serving_all(outcomes.get(fewest)):
            fewest += 1
        return k, replace(best, solution=replace(best.solution, least_count=fewest))
    proofs = [each for each in outcomes.values() if isinstance(each, Infeasible) and each.proven]
    if proof := next((each for each in proofs if each.any_k), None):
        return k, proof
    if len(proofs) > counts.most - counts.least and not problems(k).bounds.narrowed:
        reason = proofs[0].reason if len(proofs) == 1 else f"no k keeps {_limits(problems(k))}."
        return k, Infeasible(reason, proven=True, any_k=True)
    # A proof for some k says nothing of the others.
    return k, best if isinstance(best, Incumbent) else Infeasible("")


def _limits(problem: Problem) -> str:
    return " and ".join(["the bounds", *filter(None, [problem.reach])]) + "".join(
        f" with {rule.name}" for rule in problem.rules
    )


def _rules_out_serving_all(outcome: Outcome | None) -> bool:
    return isinstance(outcome, Infeasible) and outcome.proven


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
    return nearest_count(counts, violations, budget, 0 if small else FIT_STRIDE, known, enough)


def counts_by_totals(task: Task, limits: Limits) -> Counts:
    """For one pair of bounds."""
    units, (least, most) = task.units, task.units.cluster_range(limits)
    first = least if limits.max_radius is not None else units.cluster_count(limits)
    if units.sized and limits.min_size:
        bounds = units.bounds(limits, 1, False)
        lower = max(int(bounds.lower[0]) - bounds.narrowed, 0)
        most = min(most, Capacity(bounds, task.sizes).counts(task.sizes, lower, units.total)[1])
    return Counts(first, 1, units.n).within(least, most)


def _by_totals(problems: Problems) -> Counts:
    """The k that the bounds suggest, and the least and the most that they and the sites allow."""
    task, sites, limits = problems.task, problems.sites, problems.task.options.limits
    fixed, most = sites.fixed if sites else 0, task.points.n
    most = min(most, len(sites)) if sites is not None and sites.complete else most
    if sites and task.has_site_bounds:
        bounds = sites.bounds or problems(fixed + 1).bounds.loosest(fixed, max(most, fixed))
        needs = np.cumsum(
            np.append(bounds.lower[:fixed], np.sort(bounds.lower[fixed:])), dtype=float
        )
        rooms = np.cumsum(
            np.append(bounds.upper[:fixed], -np.sort(-bounds.upper[fixed:])), dtype=float
        )
        least = int(np.searchsorted(rooms, bounds.total)) + 1
        counts = Counts(least, least, int(np.searchsorted(needs, bounds.total, "right")))
        capped = limits.max_size or sites.places.has_sizes(1) or limits.max_radius is not None
        counts = counts if capped else replace(counts, first=counts.most)
    elif limits.has_bounds or limits.max_radius is not None:
        counts = counts_by_totals(task, limits)
    else:
        raise UsageError(NO_K)
    if limits.allow_unassigned:
        # With fewer clusters than could hold all rows, some are left out.
        counts = replace(counts, least=1)
        if not (limits.has_lower or task.has_site_bounds):
            counts = replace(counts, most=most)
    return counts.within(
        max(fixed, 1), most if limits.max_radius is None else min(most, MOST_CLUSTERS)
    )


def _by_rules(problems: Problems, counts: Counts) -> Counts:
    task = problems.task
    for rule in task.rules if counts.least <= counts.most else ():
        problem = problems(counts.first)
        bounds, sides = problem.bounds, (0, problem.bounds.total)
        if task.options.limits.has_bounds and not (task.has_site_bounds or bounds.narrowed):
            sides = int(bounds.lower[0]), int(bounds.upper[0])
        counts = counts.within(*rule.counts(problem.demands, *sides))
    return counts


def _no_count(problems: Problems, by_totals: Counts) -> Infeasible:
    """The proof for a task whose range of k is empty."""
    task, sites, run = problems.task, problems.sites, problems.run
    k = max(min(by_totals.first, by_totals.most), sites.fixed if sites else 1, 1)
    proof, bounds = refuted(task, problems(k), k, run), problems(k).bounds
    proven = not (task.has_site_bounds and bounds.narrowed)
    if proof and (proof.any_k or sites is not None or by_totals.least <= by_totals.most):
        return replace(proof, proven=proven, any_k=True)
    words = wording(task, run)
    sizes = f"{words.size(bounds.lower.min())} to {words.size(bounds.upper.max())}"
    sizes = sizes if task.options.limits.max_size else f"at least {words.size(bounds.lower.min())}"
    return Infeasible(f"no k splits {words.total} into clusters of {sizes}.", proven, True)


def _quickly(problems: Problems, counts: Counts) -> Incumbent | None:
    """A solution from a method that finds its own k, with less than a whole fit for each."""
    task, run, limits = problems.task, problems.run, problems.task.options.limits
    problem, found = problems(counts.first), None
    if not (task.units.sized or problem.max_radius < math.inf):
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


def count_that_packs(task: Task, limits: Limits, counts: Counts, budget: Budget) -> int | None:
    """The k nearest to the first for which whole rows are found to fit."""
    fitting = set()

    def trial(k: int) -> Violations:
        bounds, sized = task.units.bounds(limits, k, task.medoids), task.units.sized
        if bounds.leave_room(task.units.largest) and not (
            sized and pack(task.sizes, bounds) is None
        ):
            fitting.add(k)
        return NONE_VIOLATED if k in fitting else FAILED

    k = counts.least <= counts.most and nearest_count(counts, trial, budget, PACKING_STRIDE)
    return k if k in fitting else None


def _by_bin_packing(problems: Problems, counts: Counts) -> Incumbent | None:
    task, run = problems.task, problems.run
    if (k := count_that_packs(task, task.options.limits, counts, Budget(run))) is None:
        return None
    if k != counts.first:
        run.warn(f"Whole rows were not found to fit {counts.first:,} clusters, so there are {k:,}.")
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
    from balclust.algorithms.stand_ins import fit_with_stand_ins, stand_ins
    from balclust.search.siting.opening import open_sites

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
