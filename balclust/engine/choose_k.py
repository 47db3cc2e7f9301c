"""The number of clusters, where the limits decide it."""

import math
from dataclasses import replace

import numpy as np

from balclust.algorithms.counts import FAILED, Counts, nearest_count
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Infeasible
from balclust.engine.count_range import count_that_packs, no_count, wanted_counts, within_rules
from balclust.engine.default_bounds import with_demands
from balclust.engine.presolve import beyond_every_site, refuted
from balclust.engine.problems import Problems
from balclust.engine.routes import FIRST_SHARE, Outcome, repaired, solve, with_certificate
from balclust.geometry import Continuous
from balclust.model import Bounds, Budget, Incumbent, Problem, Run, Task
from balclust.model.incumbent import NONE_VIOLATED, Violations
from balclust.model.solution import measure_labels
from balclust.model.units import MOST_CLUSTERS
from balclust.search.params import SMALL_PROBLEM, gets_one_window, plan_of
from balclust.search.recentering import centers_for
from balclust.search.relocation import as_written

# The first step away from the wanted k, as a share of it.
STRIDE = 0.03
# Whole fits that are tried at most, for a small problem, for any other, and given an answer.
MOST_SMALL_FITS, MOST_FITS, MOST_FURTHER_FITS = 14, 6, 2
# Once there is an answer, k matters more than cost, and a fit gets this share of the usual work.
FURTHER_WORK = 0.35
# Where merging connected clusters gives an answer, a first try gets this share of a time limit.
BEFORE_MERGING = 0.6
# A solution that may not be written ranks behind all that may, and before finding nothing.
UNUSABLE = 1e18


def solve_for_any_k(problems: Problems) -> tuple[int, Outcome]:
    """The k nearest to what the limits suggest that is found to work, or else the nearest miss."""
    task, run = problems.task, problems.run
    by_totals, by_radius = wanted_counts(problems), task.options.limits.max_radius is not None
    counts = within_rules(problems, by_totals)
    if counts.least > counts.most:
        return by_totals.first, no_count(problems, by_totals)
    if proof := beyond_every_site(problems(counts.first), run):
        return counts.first, proof
    k, outcomes, merging = counts.first, dict[int, Outcome](), _may_merge(task)
    # Under a bound on one side, merging is all but sure to give an answer if the first try fails.
    sure = merging and None in (task.options.limits.min_size, task.options.limits.max_size)
    with run.within(BEFORE_MERGING if merging else 1, optional=sure):
        quick = _by_quick_method(problems, counts)
        if merging and not quick and isinstance(first := problems.solve(k), Incumbent):
            quick = first
    if quick:
        outcomes[k := quick.problem.k] = quick
    if quick and merging and not quick.feasible and (merged := _by_merging(problems, quick)):
        outcomes[merged.problem.k] = merged
    # A quick method's k needs no warning, unless a constraint had already moved the first k.
    by_sums = (own.units.cluster_range(own.limits)[0] for own in task.row_rules.sums.values())
    as_meant = counts.first in (by_totals.first, task.row_rules.earlier_count, *by_sums)
    wanted = k if as_meant else by_totals.first
    least = (quick and quick.solution.least_count) or 1
    if quick is None or (by_radius and gets_one_window(quick.problem, run)):
        # The general method may keep a radius with fewer clusters than a cover could.
        k = by_whole_fits(problems, counts.within(least), outcomes)
    elif not quick.feasible:
        k = by_whole_fits(problems, replace(counts, first=k), outcomes)
    if not (isinstance(best := outcomes[k], Incumbent) and best.feasible):
        return k, failure(problems(k), counts, outcomes, best)
    if k != wanted and (not by_radius or (quick and task.has_rules and k > wanted)):
        _warn_of_other_count(best.problem, wanted, run)
    fewest = None
    if by_radius and not any(best.violations):
        fewest = max(counts.first, least)
        while fewest in _proofs(outcomes):
            fewest += 1
    return k, replace(best, solution=replace(best.solution, least_count=fewest))


def _proofs(outcomes: dict[int, Outcome]) -> dict[int, Infeasible]:
    return {k: each for k, each in outcomes.items() if isinstance(each, Infeasible) and each.proven}


def failure(
    problem: Problem, counts: Counts, outcomes: dict[int, Outcome], best: Outcome
) -> Outcome:
    """A proof for one k says nothing of the others, so it takes one for each or one for all."""
    proofs = list(_proofs(outcomes).values())
    if proof := next((each for each in proofs if each.any_k), None):
        return proof
    if len(proofs) <= counts.most - counts.least or problem.bounds.narrowed:
        return best if isinstance(best, Incumbent) else Infeasible("")
    reason = f"no k gives {problem.clusters} within {problem.limits}."
    return Infeasible(proofs[0].reason if len(proofs) == 1 else reason, proven=True, any_k=True)


def _warn_of_other_count(problem: Problem, wanted: int, run: Run) -> None:
    cause = f"Whole rows were not found to fit {wanted:,} clusters"
    cause = f"No {wanted:,} {problem.clusters} were found" if problem.rules else cause
    run.warn(f"{cause}, so there are {problem.k:,}.")


def by_whole_fits(problems: Problems, counts: Counts, outcomes: dict[int, Outcome]) -> int:
    """Adds to the `outcomes`, and returns the best k."""
    task, n = problems.task, problems.task.points.n

    def violations(k: int) -> Violations:
        if k not in outcomes:
            # Once there is a proof for any k, it answers for all that are left.
            proofs = _proofs(outcomes).values()
            outcomes[k] = next((each for each in proofs if each.any_k), None) or problems.solve(k)
        if isinstance(found := outcomes[k], Infeasible):
            return FAILED
        return found.violations if found.feasible else Violations(UNUSABLE + sum(found.violations))

    def is_refuted(k: int) -> bool:
        return k in _proofs(outcomes)

    known, enough = {k: violations(k) for k in outcomes}, NONE_VIOLATED
    if (limits := task.options.limits).allow_unassigned and limits.max_size and not task.has_sites:
        too_large = task.sizes[task.sizes > problems(counts.first).bounds.upper.max()]
        enough = Violations(0, int(too_large.sum()))
    answered = any(each <= enough for each in known.values())
    steps = MOST_SMALL_FITS if n <= SMALL_PROBLEM else MOST_FURTHER_FITS if answered else MOST_FITS
    # Small fits are brief, so the time limit ends them only if there is a solution already.
    untimed = n <= SMALL_PROBLEM and not answered
    budget = Budget(problems.run, steps=steps, least=steps * untimed)
    stride = 0 if is_tiny(n, n) else STRIDE
    with problems.run.within(1, answered, FURTHER_WORK if answered and n > SMALL_PROBLEM else 1):
        return nearest_count(counts, violations, budget, stride, known, enough, is_refuted)


def _may_merge(task: Task) -> bool:
    """Whether clusters are connected, under bounds that are the same for any k, and no more."""
    limits, large = task.options.limits, task.points.n > SMALL_PROBLEM
    plain = limits.max_radius is None and not (
        task.has_sites or task.row_rules or task.objective.anti
    )
    return bool(task.adjacency and limits.has_bounds and plain and large)


def _by_merging(problems: Problems, near: Incumbent) -> Incumbent | None:
    """From clusters that break their bounds or are in pieces, to another number that are not."""
    from balclust.search.connected.merge_split import merged_and_split

    graph, run, whole = problems.task.adjacency, problems.run, problems(near.problem.k)
    assert graph is not None
    labels = merged_and_split(whole, graph, near.solution.labels, run.rng)
    if not (problem := problems(int(labels.max()) + 1)).holds(labels):
        return None
    centers = as_written(problem, centers_for(problem.in_memory(), labels, run))
    with run.within(1, work=FURTHER_WORK):
        return repaired(problem, measure_labels(problem, centers, labels), run)


def _by_quick_method(problems: Problems, counts: Counts) -> Incumbent | None:
    """A solution from a method that finds its own k, with less than a whole fit for each."""
    task, limits, problem = problems.task, problems.task.options.limits, problems(counts.first)
    if is_tiny(problem.n, problem.n) or not (task.units.sized or problem.max_radius < math.inf):
        return None
    if task.row_rules.previous or task.objective.anti:
        return None
    if (proof := refuted(task, problem, counts.first, problems.run)) and proof.any_k:
        return None
    by_least_sum = limits.max_size is None and isinstance(task.geometry, Continuous)
    by_least_sum &= task.points.allowance is None and not task.row_rules
    methods = (
        (task.has_sites, _by_sites),
        (limits.max_radius is not None, _by_radius_cover),
        (by_least_sum, _by_bin_covering),
        (task.units.sized, _by_bin_packing),
    )
    found = next((method(problems, counts) for applies, method in methods if applies), None)
    if found is None and limits.allow_unassigned and not task.has_sites:
        return _by_sites(problems, counts)
    return found


def _by_radius_cover(problems: Problems, counts: Counts) -> Incumbent | None:
    from balclust.algorithms.radius_cover import fewest_clusters

    task, run = problems.task, problems.run
    run.note_route("radius cover")
    serving_all = counts.within(task.units.cluster_range(task.options.limits)[0])
    if not (fewest := fewest_clusters(lambda k: problems(k).relaxed(), serving_all, run)):
        return None
    solution = with_certificate(fewest.problem, fewest.solution, run) or fewest.solution
    return repaired(problems(fewest.problem.k), solution, run)


def _by_bin_packing(problems: Problems, counts: Counts) -> Incumbent | None:
    task, run = problems.task, problems.run
    if (k := count_that_packs(task, task.options.limits, counts, Budget(run))) is None:
        return None
    if not isinstance(found := problems.solve(k), Incumbent):
        return None
    if k != counts.first and found.feasible:
        _warn_of_other_count(problems(k).relaxed(), counts.first, run)
    return found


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
    most = max(min(counts.most, total // least, MOST_CLUSTERS), 1)
    with run.within(FIRST_SHARE if whole.rules else 1):
        labels = cover_bins(with_k(most).in_memory(), run)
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
    sites = stand_ins(first.in_memory(), run) if first.candidates is None else first.candidates
    if len(sites) < counts.first:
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
    solution = replace(found.solution, least_count=fewest)
    return repaired(problem, replace(found, solution=solution), run)
