"""Which k sites to open, for any objective."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Problem, Run
from balclust.model.objective import MEANS
from balclust.model.sites import Sites
from balclust.model.task import RADIUS_SLACK
from balclust.model.work import work_of
from balclust.search.params import FINALISTS, MOST_CANDIDATES, Plan
from balclust.search.seeding import match_bounds
from balclust.search.siting.relaxation import relax_sites
from balclust.search.siting.serving import best_sites
from balclust.search.siting.siting import Siting
from balclust.search.siting.tables import MOST_ROWS, Window
from balclust.search.siting.windows import sweep

# Up to this many clusters and costs, the whole problem is one window.
MOST_AT_ONCE, MOST_CELLS = 24, 300_000
# Sweeps get this many times a plan's work, and end after so many in a row that gain too little.
SWEEPING, PATIENCE = 2, 2
# A set that does not serve all rows yet may take this much more work, at any effort.
LEAST_MENDING = 1.5
# Steps of the relaxation for each unit of work, at least and at most.
STEPS_PER_WORK, LEAST_STEPS, MOST_STEPS = 160, 100, 1500
# k-center tries radii that are smaller by these shares, each for as long as that succeeds.
SHRINKING = (0.12, 0.03, 0.007, 10 * RADIUS_SLACK)

NO_FAULTS = (0, 0)


def is_small(problem: Problem, sites: Sites) -> bool:
    """Whether one table holds the whole problem, with no rows merged."""
    few = problem.k <= MOST_AT_ONCE and len(sites) <= MOST_CANDIDATES
    return few and len(sites) * problem.n <= MOST_CELLS and problem.n <= MOST_ROWS


def open_sites(problem: Problem, sites: Sites, plan: Plan, run: Run, starts: list[Array]) -> Siting:
    """For a held problem. `starts` are sets of k sites that may be good."""
    if not problem.objective.bottleneck:
        return least_sum_siting(problem, sites, plan, None, starts, run)
    light, until = replace(plan, work=plan.work / 4), run.work + 3 * SWEEPING * plan.work
    squares = replace(problem, objective=MEANS)
    best = Siting.of(
        problem, sites, least_sum_siting(squares, sites, light, None, starts, run).chosen, run
    )
    for share in SHRINKING:
        while best.solution.cost > 0 and run.work < until and not run.out_of_time():
            tighter = replace(squares, max_radius=best.solution.cost * (1 - share))
            trial = least_sum_siting(tighter, sites, light, best.faults, [best.chosen], run)
            before = best
            if trial.chosen is not best.chosen:
                best = best.bettered(Siting.of(problem, sites, trial.chosen, run))
            if trial.faults > before.faults or best is before:
                break
    return best


def least_sum_siting(
    problem: Problem,
    sites: Sites,
    plan: Plan,
    enough: tuple[int, int] | None,
    starts: list[Array],
    run: Run,
) -> Siting:
    """The search for a sum. With `enough`, it ends at any cost once its faults are that few."""
    k, m = problem.k, len(sites)
    if k == sites.fixed or (k == m and (sites.bounds or problem.bounds.uniform)):
        return Siting.of(problem, sites, np.arange(k), run)
    whole, small = k <= MOST_AT_ONCE and m <= MOST_CANDIDATES, is_small(problem, sites)
    tried = [Siting.of(problem, sites, start, run) for start in starts]
    bound, prove = 0.0, None
    if not tried or not (small or (enough and min(each.faults for each in tried) <= enough)):
        chosen, prove = relax_sites(problem, sites, LEAST_STEPS if small else _steps(plan), run)
        tried.append(Siting.of(problem, sites, _in_slots(problem, sites, chosen), run))
    if not small:
        tried = [relocated(problem, sites, each, plan, enough, run) for each in tried]
    best = min(tried, key=lambda each: each.rank)
    if best.solution.left and problem.max_radius < math.inf and not (small or enough):
        best = _mended(problem, sites, best, plan, run)
    for work in (plan.work, LEAST_MENDING * run.share):
        needless = work != plan.work and (enough or work < plan.work or best.faults == NO_FAULTS)
        if needless or (enough and best.faults <= enough):
            break
        if whole and not run.out_of_time():
            best, table_bound = _at_once(
                problem, sites, best, work if small else work / 3, enough == NO_FAULTS, run
            )
            bound = max(bound, table_bound)
        if not small:
            best = _swept(problem, sites, best, replace(plan, work=work), enough, run)
    if prove and not (bound or enough or any(best.faults)) and run.seconds_left() > 0:
        bound = prove()
    return replace(best, solution=best.solution.bounded_by(bound * (best.faults == NO_FAULTS)))


def _steps(plan: Plan) -> int:
    return int(np.clip(STEPS_PER_WORK * plan.work, LEAST_STEPS, MOST_STEPS))


def _mended(problem: Problem, sites: Sites, first: Siting, plan: Plan, run: Run) -> Siting:
    """Windows serve the rows that are left out with centers from next door, which are then missed
    there. So the relaxation is run again, with the sites kept that reach those rows.
    """
    best = _swept(problem, sites, first, plan, NO_FAULTS, run)
    if best.faults != NO_FAULTS or run.out_of_time():
        return best
    rows = np.flatnonzero(first.solution.labels < 0)[:MOST_ROWS]
    table = problem.geometry.distances(problem.block.points[rows], best.solution.centers.at)
    kept = best.chosen[table.min(axis=1) <= problem.max_radius]
    chosen = relax_sites(problem, sites, _steps(plan), run, kept)[0]
    second = Siting.of(problem, sites, _in_slots(problem, sites, chosen), run)
    second = _swept(
        problem, sites, relocated(problem, sites, second, plan, None, run), plan, NO_FAULTS, run
    )
    return best.bettered(second)


def relocated(
    problem: Problem,
    sites: Sites,
    best: Siting,
    plan: Plan,
    enough: tuple[int, int] | None,
    run: Run,
) -> Siting:
    """Alternate the best site for each cluster and the best labels, while that gains enough."""
    while not (enough and best.faults <= enough) and not run.out_of_time():
        run.work += work_of(problem.k, 4 * problem.n * len(sites))
        chosen, before = best_sites(best.problem, sites, best.solution.labels), best
        if not np.array_equal(chosen, best.chosen):
            best = best.bettered(Siting.of(problem, sites, chosen, run, best))
        if not _gains(before, best, plan.round_gain / 2, enough):
            break
    return best


def _gains(before: Siting, after: Siting, share: float, enough: tuple[int, int] | None) -> bool:
    cheaper = after.solution.cost < before.solution.cost * (1 - share)
    return sum(after.faults) < 0.95 * sum(before.faults) or (cheaper and not enough)


def _in_slots(problem: Problem, sites: Sites, chosen: Array) -> Array:
    """Where clusters have bounds of their own, the sites with most rows nearby take the largest."""
    if sites.bounds or problem.bounds.uniform:
        return chosen
    sample = problem.sample(MOST_ROWS + 10 * problem.k, np.random.default_rng(0))
    return chosen[match_bounds(sample, sites.centers.at[chosen], sites.fixed)]


def _at_once(
    problem: Problem, sites: Sites, best: Siting, work: float, any_cost: bool, run: Run
) -> tuple[Siting, float]:
    """One window with everything. Its best sets are assigned in turn, while they can still win."""
    closed = np.setdiff1d(np.arange(len(sites)), best.chosen)
    window = Window(np.arange(problem.k), np.arange(problem.n), closed, best.solution.left > 0)
    sets, bound = window.search(best.problem, sites, best.chosen, work, any_cost, run)
    until, first = run.work + work, best.chosen
    for place, (least, chosen) in enumerate(sets[:FINALISTS]):
        beaten = best.faults == NO_FAULTS and (any_cost or least >= best.solution.cost * (1 - 1e-9))
        rough = place > 2 and not least and not problem.points.has_sizes
        if beaten or rough or (place and (run.work > until or run.out_of_time())):
            break
        if not np.array_equal(chosen, first):
            best = best.bettered(Siting.of(problem, sites, chosen, run))
    return best, bound


def _swept(
    problem: Problem,
    sites: Sites,
    best: Siting,
    plan: Plan,
    enough: tuple[int, int] | None,
    run: Run,
) -> Siting:
    until, idle = run.work + SWEEPING * plan.work, 0
    while idle < PATIENCE * max(plan.work / 2, 1) ** 0.5 and run.work < until:
        if (enough and best.faults <= enough) or run.out_of_time():
            break
        chosen, before = sweep(problem, sites, best, until - run.work, bool(enough), run), best
        if not np.array_equal(chosen, best.chosen):
            found = Siting.of(problem, sites, chosen, run, best)
            best = best.bettered(relocated(problem, sites, found, plan, enough, run))
        idle = 0 if _gains(before, best, plan.round_gain / 6, enough) else idle + 1
    return best
