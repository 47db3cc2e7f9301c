"""Choosing k among sites: what the totals suggest, or the nearest that is found to work."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.lower_bounds.count import least_cover
from balclust.algorithms.packing import outward
from balclust.assignment.overflow import shortage
from balclust.errors import InfeasibleError, UsageError
from balclust.model import Problem, Run, Task
from balclust.model.sites import Sites
from balclust.options import NO_K
from balclust.search.cover import fewest_sets
from balclust.search.params import Plan
from balclust.search.siting.opening import NO_FAULTS, least_sum_siting
from balclust.search.siting.siting import Siting

# A set cover is searched for on a table of up to this many sites times rows.
MOST_CELLS = 60_000_000
# Each k that is tried gets this share of the work of a whole fit.
TRIAL_SHARE = 0.25
# Steps away from the first k grow by this factor, and bisection ends within this share.
GROWTH, CLOSE = 3.0, 0.015


def counted_siting(
    task: Task, sites: Sites, with_k: Callable[[int], Problem], plan: Plan, run: Run
) -> tuple[int, list[Array], int | None]:
    """k, any good sets of that many sites, and what a radius is proven to need at least."""
    limits, (first, least, most) = task.options.limits, _by_totals(task, sites)
    held, cover = task.problem(1, check=False).held(), np.arange(sites.fixed)
    if held.max_radius == math.inf and not (task.units.sized and plan.work):
        return first, [], None
    fewest, unreached = least, 0
    if limits.max_radius is not None:
        first = least
    if held.max_radius < math.inf and len(sites) * held.n <= MOST_CELLS:
        cover, needed, unreached = _cover(held, sites, plan, run)
        fewest = max(least, needed if sites.given else 0)
        least = min(max(least, len(cover) if sites.given else 0), most)
        first = min(max(first, len(cover)), most)
    light = replace(plan, work=max(plan.work * TRIAL_SHARE, 0.1 * run.share))
    tried: dict[int, Siting] = {}

    def works(k: int) -> bool:
        problem = with_k(k).held()
        spare = np.setdiff1d(np.arange(len(sites)), cover)
        starts = [np.append(cover, run.rng.permutation(spare))[:k]] * (
            sites.fixed < len(cover) <= k
        )
        sums = replace(problem, objective=replace(problem.objective, bottleneck=False))
        tried[k] = least_sum_siting(sums, sites, light, enough, starts, run)
        return tried[k].faults <= enough

    enough = (unreached, 1) if unreached and held.soft_lower else (0, unreached)
    if not works(first) and sites.given and most == len(sites) > first and held.soft_lower:
        # No k leaves out less than all sites together do.
        enough = (Siting.of(with_k(most).held(), sites, np.arange(most), run).faults[0], 0)
        enough = (enough[0], int(enough[0] > 0))
    for k in outward(first, least, most, GROWTH):
        if min(each.faults for each in tried.values()) <= enough:
            break
        # Fewer clusters can only help where lower bounds are not reached.
        useless = k < first and not any(shortage(t.problem, t.solution) for t in tried.values())
        if k not in tried and not useless and (k in (least, most) or not run.out_of_time()):
            works(k)
    # Bisect back toward the first k, for the nearest that does as well as any.
    k = min(tried, key=lambda count: (tried[count].faults, abs(count - first)))
    nearer = [count for count in tried if min(k, first) <= count <= max(k, first) and count != k]
    failed = min(nearer, key=lambda count: abs(count - k), default=k)
    while abs(k - failed) > max(CLOSE * k, 1) and not run.out_of_time():
        works(middle := (k + failed) // 2)
        k, failed = (middle, failed) if tried[middle].faults <= tried[k].faults else (k, middle)
    proven = limits.max_radius is not None and tried[k].faults == NO_FAULTS
    return k, [tried[k].chosen], min(fewest, k) if proven else None


def _by_totals(task: Task, sites: Sites) -> tuple[int, int, int]:
    """The k that the size bounds suggest, and the least and the most that they allow."""
    limits, units, fixed = task.options.limits, task.units, sites.fixed
    if not (limits.has_bounds or sites.bounds or limits.max_radius is not None):
        raise UsageError(NO_K)
    fewest, count = max(fixed, 1), max(min(len(sites), units.n), fixed)
    if not (limits.has_bounds or sites.bounds):
        return fewest, fewest, count
    bounds = sites.bounds or units.bounds(limits, len(sites), task.medoids, check=False)
    needs = np.cumsum(np.append(bounds.lower[:fixed], np.sort(bounds.lower[fixed:])), dtype=float)
    rooms = np.cumsum(np.append(bounds.upper[:fixed], -np.sort(-bounds.upper[fixed:])), dtype=float)
    most = max(min(int(np.searchsorted(needs, units.total, "right")), count), fewest)
    least = min(max(int(np.searchsorted(rooms, units.total)) + 1, fewest), most)
    first = least
    if not sites.bounds:
        try:
            first = units.cluster_count(limits) if limits.max_radius is None else least
        except InfeasibleError:
            first = least
    elif limits.max_size is None and not sites.places.has_sizes(1):
        first = most
    return min(max(first, least), most), least, most


def _cover(problem: Problem, sites: Sites, plan: Plan, run: Run) -> tuple[Array, int, int]:
    """Few sites that reach all rows that any site reaches, a lower bound on their number, and the
    demand of the other rows.
    """
    parts = problem.points.run(
        lambda block: [
            problem.geometry.distances(block.points, sites.centers.at) <= problem.max_radius
        ],
        lambda lists: [part for each in lists for part in each],
        len(sites),
    )
    covers, fixed = np.hstack(parts), sites.fixed
    reached = covers.any(axis=0)
    unreached = int(np.maximum(problem.block.demands[~reached], 1).sum())
    covers = np.ascontiguousarray(covers[fixed:, reached & ~covers[:fixed].any(axis=0)])
    if not covers.size:
        return np.arange(fixed), fixed, unreached
    needed = least_cover(covers)
    chosen = fewest_sets(covers, np.arange(len(covers)), needed, plan.work, run)
    return np.append(np.arange(fixed), fixed + chosen), fixed + needed, unreached
