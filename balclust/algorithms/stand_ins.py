"""Free centers or medoids beside fixed centers, or where some rows may have no place.

One start is an ordinary fit. For the other, rows stand in as sites, and the best k are opened. The
centers that are not fixed then move on to wherever they are best.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.algorithms.objectives import fit_objective
from balclust.algorithms.sums import centers_for_sums
from balclust.assignment.overflow import incumbent_at
from balclust.assignment.transport.warm_start import is_spatial
from balclust.blocks import Rows
from balclust.model import Bounds, Budget, Centers, Incumbent, Problem, Run, Sites
from balclust.search.best_sites import best_sites
from balclust.search.driver import improve
from balclust.search.params import Plan
from balclust.search.relocation import as_written, relocated
from balclust.search.siting.opening import open_stand_ins, stand_ins

# The search among stand-ins gets this share of the work, as the centers move on afterwards.
STAND_IN_SHARE = 0.3
# Above this many clusters, or coordinates in all, stand-ins are too slow to be worth a search.
MOST_STOOD_IN, MOST_NUMBERS = 1000, 1_000_000
# More rows than this are a large input. If its clusters are many or have sizes, and cannot hold all
# rows, then so many fits of the rows that they do hold take the stand-ins' turn.
MOST_ROWS, TRIMMINGS = 4000, 3
# The two starts' shares of the time that is left.
ORDINARY_TIME, STAND_IN_TIME = 0.3, 0.6
# With sizes, the ordinary fit gets this much more room than it needs, so that rounding is quick.
SPARE_ROOM = 1.05
# Centers move for at least and at most this many steps.
LEAST_STEPS, MOST_STEPS = 4, 60


def fit_with_stand_ins(
    problem: Problem, plan: Plan, run: Run, known: tuple[Sites, Array] | None = None
) -> Incumbent:
    """`known` are stand-ins, and k of them that may be good."""
    problem, tried = problem.in_memory(), list[Incumbent]()
    large, crowded = (
        problem.n > MOST_ROWS,
        not problem.bounds.leave_room(int(problem.demands.max())),
    )
    hard = problem.k > FEW_CLUSTERS or problem.points.has_sizes
    with run.within(ORDINARY_TIME):
        centers = None if problem.medoids else _from_ordinary_fit(problem, plan, run)
    if centers:
        first = _at(problem, centers, run)
        trimming = large and crowded and hard and not problem.fixed
        tried.append(_descended(_trimmed(first, plan, run) if trimming else first, plan, run))
    good = tried and (not any(tried[0].violations) or not problem.reach or (large and crowded))
    wide = not is_spatial(problem) and problem.n * problem.points.d > MOST_NUMBERS
    slow = wide or problem.k > MOST_STOOD_IN or (large and crowded and hard)
    if not (good and slow) and not (tried and (run.out_of_time() if good else run.overdue())):
        sites, starts = (known[0], [known[1]]) if known else (stand_ins(problem, run), [])
        every_row = problem.medoids and len(sites) == problem.n
        own = plan if every_row else replace(plan, work=plan.work * STAND_IN_SHARE)
        with run.within(1 if every_row else STAND_IN_TIME):
            found = open_stand_ins(problem, sites, own, run, starts)
        moving = not (every_row or (large and run.out_of_time()))
        tried.append(
            _descended(_at(problem, found.solution.centers, run), plan, run) if moving else found
        )
    return min(tried, key=lambda each: each.rank)


def _at(problem: Problem, centers: Centers, run: Run) -> Incumbent:
    return incumbent_at(problem, centers, np.arange(problem.k), run)


def _trimmed(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    """Clusters that a fit has spent on outliers are of more use among the rows that are served."""

    def refitted(best: Incumbent, run: Run) -> Incumbent | None:
        with run.within(ORDINARY_TIME):
            centers = _from_ordinary_fit(best.problem, plan, run, best.solution.labels >= 0)
        return _at(best.problem, centers, run) if centers else None

    steps = 1 if first.problem.points.has_sizes else TRIMMINGS
    return improve(first, [refitted], Budget(run, steps=steps, patience=1))


def _from_ordinary_fit(
    problem: Problem, plan: Plan, run: Run, among: Array | bool = True
) -> Centers | None:
    """Its centers, for all rows or `among` some. Fixed ones replace those that suit them best."""
    k, fixed, large = problem.k, problem.fixed, problem.n > MOST_ROWS
    rows = np.flatnonzero(among & (problem.demands <= problem.bounds.upper.max()))
    if k <= len(rows) < problem.n and problem.demands[rows].any():
        problem = problem.restricted_to(np.arange(k), rows)
    loose = problem.bounds.loosest(0, k) if fixed else problem.bounds
    bounds = Bounds(loose.lower, np.maximum(loose.upper, problem.demands.max()), loose.total)
    needed = int(bounds.total * SPARE_ROOM) if problem.points.has_sizes else bounds.total
    bounds = replace(bounds.widened(), upper=replace(bounds, total=needed).widened().upper)
    ordinary = replace(problem, bounds=bounds, max_radius=math.inf, sites=None)
    light = replace(plan, work=plan.work / 2)
    if large and (problem.reach or not problem.objective.bottleneck):
        sums = replace(ordinary, objective=replace(problem.objective, bottleneck=False))
        light = replace(light, rounds=-(-plan.rounds // 3))
        centers = as_written(ordinary, Centers(centers_for_sums(sums, light, run).centers))
    elif found := fit_objective(ordinary, light, run):
        centers = found.centers
    else:
        return None
    if problem.sites is None:
        return centers
    # Each fixed center is a cluster of one row here, and each free center a site.
    own, staying = np.arange(fixed), problem.sites.centers
    ends = replace(ordinary.on(Rows(staying.at)), bounds=bounds.of(own, fixed))
    replaced = best_sites(ends, Sites.of(centers), own)
    return staying.joined(centers.subset(np.setdiff1d(np.arange(k), replaced)))


def _descended(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    least = LEAST_STEPS * (first.problem.n <= MOST_ROWS and not run.out_of_time())
    with run.within(1, optional=True):
        return improve(
            first, [relocated], Budget(run, plan.work, MOST_STEPS, 1, least), plan.gain / 10
        )
