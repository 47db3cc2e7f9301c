"""The numbers of clusters that the totals, the sites and the constraints allow."""

from dataclasses import replace
from functools import cache

import numpy as np

from balclust.algorithms.counts import FAILED, Counts, nearest_count
from balclust.assignment.generalized.bin_packing import pack
from balclust.constraints import Infeasible
from balclust.engine.presolve import refuted, wording
from balclust.engine.problems import Problems
from balclust.model import Budget, Task
from balclust.model.incumbent import NONE_VIOLATED, Violations
from balclust.model.units import MOST_CLUSTERS
from balclust.options import Limits

# The first step of a search for a k that packs, as a share of the wanted one.
PACKING_STRIDE = 0.005


def counts_by_totals(task: Task, limits: Limits) -> Counts:
    """For one pair of bounds."""
    least, most = task.units.cluster_range(limits, task.sizes if task.units.sized else None)
    if limits.max_radius is not None:
        first = least
    else:
        by_rules = 0 if limits.has_bounds else _count_by_rules(task)
        first = by_rules or task.units.cluster_count(limits)
    return Counts(first, 1, task.units.n).within(least, most)


def _count_by_rules(task: Task) -> int:
    """The k that the bounds on other sums suggest, or else that of the earlier labels; or 0."""
    sums = [each for each in task.row_rules.sums.values() if each.limits.has_bounds]
    if capped := [each for each in sums if each.limits.max_size]:
        return max(each.units.cluster_count(each.limits) for each in capped)
    if sums:
        return min(each.units.cluster_count(each.limits) for each in sums)
    return task.row_rules.earlier_count


def wanted_counts(problems: Problems) -> Counts:
    """The k that the bounds suggest, and the least and the most that they and the sites allow."""
    task, sites, limits = problems.task, problems.sites, problems.task.options.limits
    fixed, most = sites.fixed if sites else 0, task.points.n
    most = min(most, len(sites)) if sites is not None and sites.complete else most
    if sites and task.has_site_bounds:
        bounds = sites.bounds or problems(fixed + 1).bounds.loosest(fixed, max(most, fixed))
        # The most that 1, 2, ... sites can hold, and the least that they need.
        rooms = np.append(bounds.upper[:fixed], -np.sort(-bounds.upper[fixed:])).cumsum(dtype=float)
        needs = np.append(bounds.lower[:fixed], np.sort(bounds.lower[fixed:])).cumsum(dtype=float)
        least = int(np.searchsorted(rooms, bounds.total)) + 1
        counts = Counts(least, least, int(np.searchsorted(needs, bounds.total, "right")))
        capped = limits.max_size or sites.places.has_sizes(1) or limits.max_radius is not None
        counts = counts if capped else replace(counts, first=counts.most)
    else:
        counts = counts_by_totals(task, limits)
    if limits.allow_unassigned:
        # With fewer clusters than could hold all rows, some are left out.
        counts = replace(counts, least=1)
        if not (limits.has_lower or task.has_site_bounds):
            counts = replace(counts, most=most)
    most = most if limits.max_radius is None else min(most, MOST_CLUSTERS)
    return counts.within(max(fixed, 1), most)


def within_rules(problems: Problems, counts: Counts) -> Counts:
    """Less those that a constraint rules out, such as fewer than a graph has components."""
    task = problems.task
    serving_all = not task.options.limits.allow_unassigned
    if (earlier := task.row_rules.earlier_count) and task.options.limits.max_radius is None:
        counts = replace(counts, first=earlier).within(1)
    for own in task.row_rules.sums.values() if not task.has_sites else ():
        least, most = own.units.cluster_range(own.limits)
        counts = replace(counts, first=max(counts.first, least)).within(least * serving_all, most)
    if not task.has_rules or counts.least > counts.most:
        return counts
    problem = problems(counts.first)
    bounds, sides = problem.bounds, (0, problem.bounds.total)
    if task.options.limits.has_bounds and not (task.has_site_bounds or bounds.narrowed):
        # Only these bounds are the same for every k.
        sides = int(bounds.lower[0]), int(bounds.upper[0])
    for rule in problem.rules:
        if serving_all or rule is problem.pins:
            counts = counts.within(*rule.counts(problem.demands, *sides))
    return counts


def no_count(problems: Problems, by_totals: Counts) -> Infeasible:
    """The proof for a task whose range of k is empty."""
    task, sites, run = problems.task, problems.sites, problems.run
    k = max(min(by_totals.first, by_totals.most), sites.fixed if sites else 1, 1)
    proof, bounds = refuted(task, problems(k), k, run), problems(k).bounds
    proven = not (task.has_site_bounds and bounds.narrowed)
    by_rule = by_totals.least <= by_totals.most and not task.row_rules
    if proof and (proof.any_k or sites is not None or by_rule):
        return replace(proof, proven=proven, any_k=True)
    if task.row_rules and by_totals.least <= by_totals.most:
        reason = f"no k gives {problems(k).clusters} within the bounds."
        example = f" For one, {proof.reason}" if proof else ""
        return Infeasible(reason + example, proven, any_k=True)
    words = wording(task, run)
    sizes = f"{words.size(bounds.lower.min())} to {words.size(bounds.upper.max())}"
    sizes = sizes if task.options.limits.max_size else f"at least {words.size(bounds.lower.min())}"
    return Infeasible(f"no k splits {words.total} into clusters of {sizes}.", proven, any_k=True)


def count_that_packs(task: Task, limits: Limits, counts: Counts, budget: Budget) -> int | None:
    """The k nearest to the first for which whole rows are found to fit."""

    @cache
    def trial(k: int) -> Violations:
        units, bounds = task.units, task.units.bounds(limits, k, task.medoids)
        if not bounds.leave_room(units.largest):
            return FAILED
        return FAILED if units.sized and pack(task.sizes, bounds) is None else NONE_VIOLATED

    k = counts.least <= counts.most and nearest_count(counts, trial, budget, PACKING_STRIDE)
    return k if k and trial(k) == NONE_VIOLATED else None
