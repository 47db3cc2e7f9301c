"""Which k sites to open, for any objective. These problems have candidates, and are in memory."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.assignment.overflow import incumbent_at
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Budget, Centers, Incumbent, Problem, Run, Sites
from balclust.model.incumbent import NONE_VIOLATED, RADIUS_SLACK, Violations
from balclust.model.objective import MEANS
from balclust.search.balls import first_cover
from balclust.search.driver import improve
from balclust.search.params import Plan
from balclust.search.relocation import relocated
from balclust.search.seeding import match_bounds, sampled_rows
from balclust.search.siting.relaxation import relax_sites
from balclust.search.siting.tables import MOST_ROWS, SiteWindow
from balclust.search.siting.windows import sweep

# A table has at most so many sites. Stand-ins are as many, or a few for each cluster.
MOST_CANDIDATES, ROWS_PER_CLUSTER = 1000, 8
# Up to this many clusters and costs, the whole problem is one window.
MOST_AT_ONCE, MOST_CELLS = 24, 300_000
# A table's costs may split or merge rows, so this many of its best sets get a true assignment.
FINALISTS = 25
# Sweeps get this many times a plan's work, and end after so many in a row that gain too little.
SWEEPING, PATIENCE = 2, 2
# Steps of the relaxation for each unit of work, at least and at most.
STEPS_PER_WORK, LEAST_STEPS, MOST_STEPS = 160, 100, 1500
# k-center tries radii that are smaller by these shares, each for as long as that succeeds.
SHRINKING = (0.12, 0.03, 0.007, 10 * RADIUS_SLACK)


def at_sites(problem: Problem, chosen: Array, run: Run, near: Incumbent | None = None) -> Incumbent:
    """The best labels for these sites. `near` is a solution whose prices are a good start."""
    start = WarmStart(near.solution.labelling.prices) if near else None
    centers = (sites := problem.listed_sites).centers.subset(chosen)
    return incumbent_at(problem.at_sites(sites, chosen), centers, chosen, run, start)


def stand_ins(problem: Problem, run: Run) -> Sites:
    """The fixed centers of an in-memory problem, and rows from all over. They reach every row."""
    count = min(MOST_CANDIDATES, problem.geometry.most_columns * 2 // 3)
    rows = sample_rows(problem.n, max(count, ROWS_PER_CLUSTER * problem.k) + problem.fixed, run.rng)
    if len(rows) < problem.n and problem.max_radius < math.inf:
        cover = first_cover(replace(problem.of_radius(), max_radius=problem.max_radius), run)
        assert cover.rows is not None
        rows = np.union1d(rows, cover.rows)
    if problem.sites and problem.sites.centers.rows is not None:
        rows = np.setdiff1d(rows, problem.sites.centers.rows)
    centers = Centers(problem.block.points[rows], rows if problem.medoids else None)
    centers = problem.sites.centers.joined(centers) if problem.sites else centers
    sites = Sites.of(centers, problem.fixed)
    usable = sites.usable(problem.demands, problem.bounds.upper.max())
    return usable if len(usable) >= problem.k else sites


def open_stand_ins(
    problem: Problem, sites: Sites, plan: Plan, run: Run, starts: list[Array]
) -> Incumbent:
    """For a problem without candidates: the best k of some `stand_ins` as its centers."""
    found = open_sites(replace(problem, sites=sites), plan, run, starts).solution
    # A lower bound for the stand-ins holds for other centers only if there are none.
    complete = problem.medoids and len(sites) == problem.n
    return Incumbent.of(problem, found if complete else replace(found, lower_bound=0.0))


def open_sites(problem: Problem, plan: Plan, run: Run, starts: list[Array]) -> Incumbent:
    """`starts` are sets of k sites that may be good."""
    if not problem.objective.bottleneck:
        return least_sum_sites(problem, plan, None, starts, run)
    light, squares = replace(plan, work=plan.work / 4), replace(problem, objective=MEANS)
    end = run.work + 3 * SWEEPING * plan.work
    best = at_sites(problem, least_sum_sites(squares, light, None, starts, run).chosen, run)
    for share in SHRINKING:
        for _ in Budget(run, end - run.work) if best.cost > 0 else ():
            before, tighter = best, replace(squares, max_radius=best.cost * (1 - share))
            trial = least_sum_sites(tighter, light, best.violations, [best.chosen], run)
            if trial.chosen is not best.chosen:
                best = best.best_of(at_sites(problem, trial.chosen, run))
            if trial.violations > before.violations or best.rank >= before.rank or not best.cost:
                break
    return best


def least_sum_sites(
    problem: Problem, plan: Plan, enough: Violations | None, starts: list[Array], run: Run
) -> Incumbent:
    """The search for a sum. With `enough`, it ends at any cost once its violations are that few."""
    k, m, sites = problem.k, len(problem.listed_sites), problem.listed_sites
    if k == sites.fixed or (k == m and (sites.bounds or problem.bounds.uniform)):
        return at_sites(problem, np.arange(k), run)
    # Medoids that are all on one table can be proven the best, so they get one however many.
    every_row = problem.medoids and m == problem.n
    one_window = m <= MOST_CANDIDATES and (k <= MOST_AT_ONCE or every_row)
    # In a small problem, that window's table holds every row on its own.
    small = one_window and problem.n <= MOST_ROWS and (m * problem.n <= MOST_CELLS or every_row)
    if every_row and small and not (starts or sites.fixed):
        # That table has a relaxation of its own, so k-means++ is start enough.
        drawn = np.unique(sampled_rows(problem, k, run.rng))
        starts = [_in_slots(problem, np.append(drawn, np.setdiff1d(np.arange(m), drawn))[:k])]
    tried, bound, prove = [at_sites(problem, start, run) for start in starts], 0.0, None
    if not tried or not (small or (enough and min(each.violations for each in tried) <= enough)):
        chosen, prove = relax_sites(problem, LEAST_STEPS if small else _steps(plan), run)
        tried.append(at_sites(problem, _in_slots(problem, chosen), run))
    if not small:
        tried = [_descended(each, plan, enough, run) for each in tried]
    best = min(tried, key=lambda each: each.rank)
    if best.solution.left and problem.max_radius < math.inf and not (small or enough):
        best = _reaching_all(best, plan, run)
    # If something is still violated, a plan of little work gets a second, longer search.
    retries = [plan.repair] * (plan.repair > plan.work and not enough)
    for turn, work in enumerate([plan.work, *retries]):
        if (turn and not any(best.violations)) or (enough and best.violations <= enough):
            break
        if one_window and not run.out_of_time():
            best, table_bound = _at_once(best, work if small else work / 3, enough, run)
            bound = max(bound, table_bound)
        if not small:
            best = _swept(best, replace(plan, work=work), enough, run)
    if any(best.violations):
        return best
    if prove and not (bound or enough) and run.seconds_left() > 0:
        bound = prove()
    return replace(best, solution=best.solution.bounded_by(bound))


def _steps(plan: Plan) -> int:
    return int(np.clip(STEPS_PER_WORK * plan.work, LEAST_STEPS, MOST_STEPS))


def _reaching_all(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    """Windows serve the rows that are left out with centers from next door, which are then missed
    there. So the relaxation is run again, with the sites kept that reach those rows.
    """
    problem, best = first.problem, _swept(first, plan, NONE_VIOLATED, run)
    if any(best.violations) or run.out_of_time():
        return best
    rows = np.flatnonzero(first.solution.labels < 0)[:MOST_ROWS]
    table = problem.geometry.distances(problem.block.points[rows], best.solution.centers.at)
    kept = best.chosen[table.min(axis=1) <= problem.max_radius]
    chosen = relax_sites(problem, _steps(plan), run, kept)[0]
    second = _descended(at_sites(problem, _in_slots(problem, chosen), run), plan, None, run)
    return best.best_of(_swept(second, plan, NONE_VIOLATED, run))


def _descended(first: Incumbent, plan: Plan, enough: Violations | None, run: Run) -> Incumbent:
    return improve(first, [relocated], Budget(run, patience=1), plan.round_gain / 2, enough)


def _in_slots(problem: Problem, chosen: Array) -> Array:
    """Where clusters have bounds of their own, the sites with most rows nearby take the largest."""
    if (sites := problem.listed_sites).bounds or problem.bounds.uniform:
        return chosen
    sample = problem.sample(MOST_ROWS + 10 * problem.k, np.random.default_rng(0))
    return chosen[match_bounds(sample, sites.centers.at[chosen], sites.fixed)]


def _at_once(
    best: Incumbent, work: float, enough: Violations | None, run: Run
) -> tuple[Incumbent, float]:
    """One window with everything. Its best sets are assigned in turn, while they can still win."""
    problem, first, any_cost = best.problem, best.chosen, enough == NONE_VIOLATED
    closed = np.setdiff1d(np.arange(len(problem.listed_sites)), first)
    window = SiteWindow(best, first, np.arange(problem.k), np.arange(problem.n), closed, run)
    sets, bound = window.search(work, any_cost)
    budget = Budget(run, work)
    for place, (least, chosen) in enumerate(sets[:FINALISTS]):
        beaten = not any(best.violations) and (any_cost or least >= best.cost * (1 - 1e-9))
        rough = place > 2 and not least and not problem.points.has_sizes
        if beaten or rough or (place and budget.spent):
            break
        if not np.array_equal(chosen, first):
            best = best.best_of(at_sites(problem, chosen, run))
    return best, bound


def _swept(first: Incumbent, plan: Plan, enough: Violations | None, run: Run) -> Incumbent:
    def swept(best: Incumbent, run: Run) -> Incumbent | None:
        chosen = sweep(best, budget.work_left, bool(enough), run)
        if np.array_equal(chosen, best.chosen):
            return None
        return _descended(at_sites(best.problem, chosen, run, best), plan, enough, run)

    budget = Budget(run, SWEEPING * plan.work, patience=PATIENCE * max(plan.work / 2, 1) ** 0.5)
    return improve(first, [swept], budget, plan.round_gain / 6, enough)
