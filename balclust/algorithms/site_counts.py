"""Choosing k among sites: what the totals suggest, or the nearest that is found to work."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.counts import Counts, nearest_count
from balclust.algorithms.lower_bounds.count import least_cover
from balclust.model import Budget, Problem, Run, Sites
from balclust.model.incumbent import Violations
from balclust.search.balls import covered
from balclust.search.cover import fewest_sets
from balclust.search.params import Plan
from balclust.search.siting.opening import at_sites, least_sum_sites

# A set cover is searched for on a table of up to this many sites times rows.
MOST_CELLS = 60_000_000
# Each k that is tried gets this share of the work of a whole fit.
TRIAL_SHARE = 0.25
# The first step away from the wanted k, as a share of it.
STRIDE = 0.01


def count_sites(
    problems: Callable[[int], Problem], sites: Sites, counts: Counts, plan: Plan, run: Run
) -> tuple[Array, int]:
    """Good sites, as many as it takes; and how many clusters it is proven to take to serve all.

    The `sites` are the problems' candidates, or stand in for free centers.
    """
    counts = counts.within(1, len(sites))
    held = problems(counts.first).in_memory()
    cover, fewest, unreached = np.arange(sites.fixed), 0, 0
    if held.max_radius < math.inf and len(sites) * held.n <= MOST_CELLS:
        cover, fewest, unreached = _cover(held, sites, plan, run)
        counts = replace(counts, first=min(max(counts.first, len(cover)), counts.most))
        if held.candidates and not held.may_leave:
            counts = counts.within(min(len(cover), counts.most))
    light = replace(plan, work=max(plan.work * TRIAL_SHARE, plan.repair / 15))
    chosen = dict[int, Array]()

    def at(k: int) -> Problem:
        problem = problems(k).in_memory().relaxed()
        return replace(problem, sites=sites, objective=replace(held.objective, bottleneck=False))

    def trial(k: int) -> Violations:
        spare = run.rng.permutation(np.setdiff1d(np.arange(len(sites)), cover))
        starts = [np.append(cover, spare)[:k]] * (sites.fixed < len(cover) <= k)
        found = least_sum_sites(at(k), light, enough, starts, run)
        chosen[k] = found.chosen
        return found.violations

    enough = Violations(0, unreached, unreached > 0)
    known = {counts.first: trial(counts.first)}
    if known[counts.first] > enough and held.soft_lower and counts.most == len(sites):
        # No k leaves out less than all sites together do.
        left = at_sites(at(counts.most), np.arange(counts.most), run).solution.left
        enough = Violations(0, left, left > 0)
    k = nearest_count(counts, trial, Budget(run), STRIDE, known, enough)
    return chosen[k], fewest if held.candidates else 0


def _cover(problem: Problem, sites: Sites, plan: Plan, run: Run) -> tuple[Array, int, int]:
    """Few sites that reach all rows that any site reaches, a lower bound on their number, and the
    demand of the other rows.
    """
    covers = covered(problem, problem.block.points, sites.centers.at, problem.max_radius)
    fixed, reached = sites.fixed, covers.any(axis=0)
    unreached = int(np.maximum(problem.block.demands[~reached], 1).sum())
    covers = np.ascontiguousarray(covers[fixed:, reached & ~covers[:fixed].any(axis=0)])
    if not covers.size:
        return np.arange(fixed), fixed, unreached
    needed = least_cover(covers)
    chosen = fewest_sets(covers, np.arange(len(covers)), needed, plan.work, run)
    return np.append(np.arange(fixed), fixed + chosen), fixed + needed, unreached
