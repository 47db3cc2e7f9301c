"""Proofs that a problem has no solution, which rest on no search.

Each is given the problem with all its options, so none can be voided by an option that it does not
see. A heuristic that fails proves nothing; see `routes.Route.refutes`.
"""

import math
from dataclasses import replace

import numpy as np

from balclust.assignment.assign import assign_or_refute
from balclust.assignment.bottleneck.reach import out_of_reach
from balclust.assignment.generalized.bin_packing import pack
from balclust.constraints import Capacity, Infeasible, Wording
from balclust.engine.conflicts import conflict
from balclust.model import Centers, Costs, Problem, Run, Task
from balclust.model.objective import MEDIAN


def wording(task: Task, run: Run) -> Wording:
    units = task.units
    total = f"a total size of {units.shown(units.total)}" if units.sized else f"n={units.n:,} rows"
    return Wording(units.shown, run.name_rows, total)


def refuted(task: Task, problem: Problem, k: int, run: Run) -> Infeasible | None:
    """The quick proofs, which come before any search."""
    if (sites := problem.candidates) is not None and k > len(sites):
        fewer = f"only {len(sites):,} sites can be used, fewer than k={k:,}"
        return Infeasible(f"{fewer}. Lower -k, or add sites.", proven=True)
    if k > problem.n and (task.fixed or problem.fixed < k):
        rows = f"k={k:,} clusters need as many rows, but n={problem.n:,}"
        return Infeasible(f"{rows}. Use -k {problem.n} or less.", proven=True)
    kept = problem.without_default_lower() if problem.may_leave else problem
    bounds, words, margin = kept.bounds, wording(task, run), kept.bounds.narrowed
    # A proof has to hold for the user's bounds, and not just for narrowed ones.
    sides = np.maximum(bounds.lower - margin, 0), np.minimum(bounds.upper + margin, bounds.total)
    for constraint in kept.constraints:
        if isinstance(constraint, Capacity) and constraint.column is not None:
            if proof := _of_another_sum(task, kept, constraint, run):
                return proof
        elif proof := constraint.refute(problem.demands, *sides, problem.may_leave, words):
            same_for_any_k = task.options.limits.has_bounds and not task.has_site_bounds
            cut = task.units.sized and problem.bounds.total < task.units.total
            reason = proof.reason + " Here a row counts for one full cluster at most." * cut
            return replace(proof, reason=reason, any_k=proof.any_k and same_for_any_k)
    if margin and not problem.may_leave and not problem.has_room:
        return Infeasible("The sizes meet these bounds only to within rounding.")
    return conflict(task, problem, run)


def _of_another_sum(task: Task, problem: Problem, rule: Capacity, run: Run) -> Infeasible | None:
    own, bounds = task.row_rules.sums[rule.column or ""], rule.bounds
    words = Wording(own.units.shown, run.name_rows, f"a total of {own.units.shown(bounds.total)}")
    sides = np.maximum(bounds.lower - bounds.narrowed, 0), bounds.upper + bounds.narrowed
    if not (proof := rule.refute(rule.demands, *sides, problem.may_leave, words)):
        return None
    any_k = proof.any_k and own.limits.has_bounds and not problem.sites
    reason = f"for {rule.column}, {proof.reason} Loosen its bounds."
    return Infeasible(reason, proven=True, any_k=any_k)


def beyond_every_site(problem: Problem, run: Run) -> Infeasible | None:
    """One pass, for a proof that holds for any k."""
    if problem.may_leave or problem.max_radius == math.inf or not (sites := problem.candidates):
        return None
    reason = out_of_reach(problem, Costs.of(problem, Centers(sites.centers.at)), run, "site")
    return Infeasible(reason, proven=True, any_k=True) if reason else None


def refuted_at_length(problem: Problem, run: Run) -> Infeasible | None:
    """The proofs that take a pass or a solver, which are worth it once a search has failed."""
    if (proof := beyond_every_site(problem, run)) or problem.may_leave:
        return proof
    if problem.max_radius < math.inf and not problem.geometry.sites:
        from balclust.algorithms.certificate import sampled_bound

        if sampled_bound(problem, run)[0] > problem.max_radius:
            return Infeasible(f"k={problem.k} clusters cannot keep {problem.reach}.", proven=True)
    by_site = problem.candidates and problem.candidates.bounds
    if problem.points.has_sizes and not by_site and pack(problem.demands, problem.bounds) is None:
        # Whether whole rows fit is the same question wherever the centers stand.
        anywhere = replace(problem, max_radius=math.inf, objective=MEDIAN)
        found = assign_or_refute(anywhere, Centers(any_centers(problem).at), run)
        if isinstance(found, Infeasible) and found.proven:
            return found
    return None


def any_centers(problem: Problem) -> Centers:
    """The fixed centers, and then sites or rows from all over."""
    if (sites := problem.sites) and (sites.complete or sites.fixed == problem.k):
        return sites.centers.subset(np.arange(problem.k))
    count = problem.k - problem.fixed
    rows = np.arange(count) * problem.n // max(count, 1)
    others = Centers(problem.points.at(np.append(rows, 0))[:-1])
    return Centers(problem.sites.centers.at).joined(others) if problem.sites else others
