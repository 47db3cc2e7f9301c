"""Free centers or medoids beside fixed centers, or where some rows may have no place.

One start is an ordinary fit. For the other, rows stand in as sites, and the best k are opened. The
centers that are not fixed then move on to wherever they are best.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, sample_rows
from balclust.algorithms.objectives import fit_objective
from balclust.algorithms.sums import centers_for_sums
from balclust.assignment.overflow import incumbent_at
from balclust.assignment.transport.warm_start import is_spatial
from balclust.blocks import Rows, joined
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
# More rows than this are a large input. If its clusters cannot hold all rows, there is no search
# among stand-ins. Ordinary fits of the rows that they can hold are quicker, and mostly better.
MOST_ROWS = 4000
# The density around a row is judged by this many others for each cluster, up to so many costs.
DENSITY_PER_CLUSTER, MOST_DENSITY_COSTS = 20, 100_000_000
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
    large = problem.n > MOST_ROWS
    crowded = large and not problem.has_room
    trimming = crowded and not problem.fixed
    with run.within(ORDINARY_TIME):
        among = _densest(problem, run) if trimming and not problem.medoids else True
        centers = None if problem.medoids else _from_ordinary_fit(problem, plan, run, among)
    if centers:
        first = _at(problem, centers, run)
        tried.append(_descended(_trimmed(first, plan, run) if trimming else first, plan, run))
    good = tried and (not any(tried[0].violations) or not problem.has_reach_limit or crowded)
    wide = not is_spatial(problem) and problem.n * problem.points.d > MOST_NUMBERS
    hard = trimming or problem.k > FEW_CLUSTERS or problem.points.has_sizes
    slow = wide or problem.k > MOST_STOOD_IN or (crowded and hard)
    # The second start is left out if the first is good and it would be slow, or if time is up.
    late = tried and (run.out_of_time() if good else run.overdue())
    if not (late or (good and slow)):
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


def _densest(problem: Problem, run: Run) -> Array | bool:
    """As many rows as there is room for: those that have a cluster's worth of others nearest."""
    room = sum(problem.bounds.upper.tolist())
    if problem.points.has_sizes or not 0 < room < problem.n:
        return True
    count = min(
        DENSITY_PER_CLUSTER * problem.k * problem.n // room, MOST_DENSITY_COSTS // problem.n
    )
    others = problem.block.points[sample_rows(problem.n, max(count, 1), run.rng)]
    near = max(round(len(others) * room / problem.k / problem.n), 1)

    def spreads(block: Rows) -> tuple[Array, ...]:
        table = problem.geometry.distances(block.points, others, problem.power)
        return (np.partition(table, near - 1, axis=0)[:near].sum(axis=0),)

    (sums,) = problem.points.run(spreads, joined, len(others))
    return np.asarray(sums <= np.partition(sums, room - 1)[room - 1])


def _trimmed(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    """Clusters that a fit has spent on outliers are of more use among the rows that are served."""
    with run.within(ORDINARY_TIME):
        served = first.solution.labels >= 0
        centers = (
            None if run.out_of_time() else _from_ordinary_fit(first.problem, plan, run, served)
        )
    return first.best_of(_at(first.problem, centers, run)) if centers else first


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
    if large and (problem.has_reach_limit or not problem.objective.bottleneck):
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
