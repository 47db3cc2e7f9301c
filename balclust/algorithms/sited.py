"""Fits that choose among sites, keep some centers fixed, or may leave rows out.

All three open k of a set of sites. Without candidates, rows stand in for them, and the centers that
are not fixed then move on to wherever they are best.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.algorithms.alternation import as_written
from balclust.algorithms.even import evened
from balclust.algorithms.site_counts import counted_siting
from balclust.algorithms.unlimited import fit_unlimited
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.blocks import Rows
from balclust.errors import InfeasibleError, UsageError
from balclust.geometry import Continuous
from balclust.model import Bounds, Centers, Problem, Run, Task
from balclust.model.places import Places
from balclust.model.sites import Sites, sites_of
from balclust.model.units import listed_count
from balclust.search.balls import first_cover
from balclust.search.labelled import recentered
from balclust.search.params import MOST_CANDIDATES, Plan
from balclust.search.siting.opening import NO_FAULTS, open_sites
from balclust.search.siting.serving import best_sites
from balclust.search.siting.siting import Siting

# Rows that stand in for sites, for each cluster.
ROWS_PER_CLUSTER = 8
# Their search gets this share of the work, as the centers move on afterwards.
STAND_IN_SHARE = 0.3
# Above this many clusters, or coordinates in all, stand-ins are too slow to be worth a search.
MOST_STOOD_IN, MOST_NUMBERS = 1000, 1_000_000
# Of the rows that are left out, this many are checked against all sites.
MOST_CHECKED = 1000
# Centers move for at least and at most this many steps.
LEAST_STEPS, MOST_STEPS = 4, 60


def fit_sited(task: Task, k: int | None, plan: Plan, run: Run) -> tuple[Sites, Siting]:
    """The siting with the fewest faults that is found. A plan without work takes any sites."""
    k = k or listed_count(task.options.limits)
    most = math.inf
    if k or task.options.limits.max_size:
        most = evened(task, task.fit_problem(k or 1, check=False)).bounds.upper.max()
    sites = sites_of(task, _stand_ins(task, k, run)).usable(task.sizes, most)

    def with_k(count: int) -> Problem:
        _check_count(task, sites, count)
        problem = task.fit_problem(count, check=False)
        if not sites.bounds:
            task.units.check_lower(problem.bounds)
        return plan.with_gap(evened(task, problem))

    starts: list[Array] = []
    if k is None:
        k, starts, fewest = counted_siting(task, sites, with_k, plan, run)
    else:
        fewest = None
    problem = with_k(k)
    found = _searched(problem.held(), sites, plan, starts, run)
    found = replace(found, solution=replace(found.solution, least_count=fewest))
    return sites, replace(found, problem=replace(problem, bounds=found.problem.bounds))


def no_sites(task: Task, sites: Sites, found: Siting) -> InfeasibleError:
    """Why a siting has faults: what the totals or single rows prove, or that none was found."""
    problem, fixed, amount = found.problem, sites.fixed, task.units.amount
    k, total, bounds = problem.k, problem.bounds.total, sites.bounds or problem.bounds
    lower, upper = bounds.lower.tolist(), bounds.upper.tolist()
    room = sum(upper[:fixed] + sorted(upper[fixed:], reverse=True)[: k - fixed])
    need = sum(lower[:fixed] + sorted(lower[fixed:])[: k - fixed])
    if room < total or need > total:
        verb, size = ("hold at most", room) if room < total else ("need at least", need)
        what = f"{verb} {amount(size):,.12g}"
        message = f"k={k:,} sites {what}, and the rows have a size of {amount(total):,.12g} in all."
        return InfeasibleError(f"Proved impossible: {message}", not problem.bounds.narrowed)
    rows = np.flatnonzero(found.solution.labels < 0)[:MOST_CHECKED]
    if len(rows) and (sites.given or k == fixed):
        places = sites.centers.at[: fixed if k == fixed else None]
        nearest = problem.geometry.distances(task.points.at(rows), places).min(axis=0)
        if nearest.max() > problem.max_radius:
            return InfeasibleError(
                f"Proved impossible: some rows are beyond {problem.reach} of every site."
            )
    forced = k == fixed or (sites.given and k == len(sites) and (sites.bounds or bounds.uniform))
    limits = "the bounds" + f", within {problem.reach}" * bool(problem.reach)
    if forced and not task.units.sized:
        return InfeasibleError(f"Proved impossible: these k={k:,} sites cannot keep {limits}.")
    return InfeasibleError(f"No k={k:,} sites were found that keep {limits}.", proven=False)


def _check_count(task: Task, sites: Sites, k: int) -> None:
    if k < sites.fixed:
        raise UsageError(
            f"k={k:,}, but there are {sites.fixed:,} fixed centers, which count toward k. Raise -k."
        )
    if k > len(sites):
        raise InfeasibleError(
            f"Only {len(sites):,} sites can be used, fewer than k={k:,}. Lower -k, or add sites."
        )


def _stand_ins(task: Task, k: int | None, run: Run) -> Array:
    """Rows from all over. Under a radius, they reach every row."""
    n, limits = task.points.n, task.options.limits
    if task.candidates is not None:
        return np.empty(0, np.intp)
    if k is None and limits.max_size:
        k = int(task.units.amount(task.units.total) / (max(limits.max_size) or math.inf))
    elif k is None and limits.min_size:
        k = int(task.units.amount(task.units.total) / (max(limits.min_size) or math.inf))
    count = max(min(MOST_CANDIDATES, task.geometry.most_columns // 2), ROWS_PER_CLUSTER * (k or 0))
    rows = sample_rows(n, count + len(task.fixed or ()), run.rng)
    if len(rows) < n and (problem := task.problem(1, check=False)).max_radius < math.inf:
        cover = first_cover(replace(problem.held().of_radius(), max_radius=problem.max_radius), run)
        rows = np.union1d(rows, cover.rows)  # type: ignore[arg-type]
    return rows


def _searched(problem: Problem, sites: Sites, plan: Plan, starts: list[Array], run: Run) -> Siting:
    if not plan.work:
        return Siting.of(problem, sites, np.arange(problem.k) * len(sites) // problem.k, run)
    if sites.given or problem.k == sites.fixed:
        return open_sites(problem, sites, plan, run, starts)
    tried, free = [], isinstance(problem.geometry, Continuous) and not problem.medoids
    wide = not is_spatial(problem) and problem.n * problem.points.d > MOST_NUMBERS
    large = wide or problem.k > MOST_STOOD_IN
    if free:
        with suppress(InfeasibleError):
            tried.append(_moved(_from_free_fit(problem, sites, plan, run), sites.fixed, plan, run))
    settled = tried and (tried[0].faults == NO_FAULTS or problem.max_radius == math.inf)
    if not (settled and (large or run.out_of_time())):
        complete = problem.medoids and len(sites) == problem.n
        own = plan if complete else replace(plan, work=plan.work * STAND_IN_SHARE)
        found = open_sites(problem, sites, own, run, starts)
        if not complete:
            # A lower bound for the stand-ins does not hold for other centers, so it is dropped.
            anew = Siting.at(found.problem, found.chosen, found.solution.centers, None, run)
            found = _moved(anew, sites.fixed, plan, run)
        tried.append(found)
    return min(tried, key=lambda each: each.rank)


def _from_free_fit(problem: Problem, sites: Sites, plan: Plan, run: Run) -> Siting:
    """An ordinary fit, in which the fixed centers then replace the centers that suit them best."""
    k, fixed, chosen = problem.k, sites.fixed, np.arange(problem.k)
    problem = sites.problem_of(problem, chosen)
    loose = problem.bounds if not fixed else problem.bounds.loosest(0, k)
    bounds = Bounds(loose.lower, np.maximum(loose.upper, problem.block.demands.max()), loose.total)
    ordinary = replace(problem, bounds=bounds.widened(), max_radius=math.inf)
    at = fit_unlimited(ordinary, replace(plan, work=plan.work / 2), run).centers.at
    if fixed:
        # Each fixed center is a cluster of one row here, and each free center a site.
        own, free = chosen[:fixed], Sites(Places.of(at), Centers(at), 0, None, True)
        ends = replace(ordinary.on(Rows(sites.centers.at[own])), bounds=bounds.of(own, fixed))
        replaced = best_sites(ends, free, own)
        at = np.vstack([sites.centers.at[:fixed], np.delete(at, replaced, axis=0)])
    return Siting.at(problem, chosen, Centers(at), None, run)


def _moved(best: Siting, fixed: int, plan: Plan, run: Run) -> Siting:
    """Alternate better centers and assignments while that gains."""
    problem, until = best.problem, run.work + plan.work
    for step in range(MOST_STEPS):
        if (step >= LEAST_STEPS and run.work > until) or run.out_of_time():
            break
        last = best.solution
        centers = recentered(problem, last.labels, last.centers, fixed, run)
        if centers.rows is None:
            centers.at[fixed:] = as_written(problem, centers.at[fixed:]).at
        start = WarmStart(last.labelling.prices) if last.left else WarmStart.of(last)
        before, best = best, best.bettered(Siting.at(problem, best.chosen, centers, start, run))
        if best.faults == before.faults and best.solution.cost >= last.cost * (1 - plan.gain / 10):
            break
    return best
