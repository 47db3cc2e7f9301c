"""Free centers or medoids beside fixed centers, or where some rows may have no place.

One start is an ordinary fit. For the other, rows stand in as sites, and the best k are opened. The
centers that are not fixed then move on to wherever they are best.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.objectives import fit_objective
from balclust.assignment.overflow import incumbent_at
from balclust.assignment.transport.warm_start import is_spatial
from balclust.blocks import Rows
from balclust.model import Bounds, Budget, Centers, Incumbent, Problem, Run, Sites
from balclust.search.best_sites import best_sites
from balclust.search.driver import improve
from balclust.search.params import Plan
from balclust.search.relocation import relocated
from balclust.search.siting.opening import open_stand_ins, stand_ins

# The search among stand-ins gets this share of the work, as the centers move on afterwards.
STAND_IN_SHARE = 0.3
# Above this many clusters, or coordinates in all, stand-ins are too slow to be worth a search.
MOST_STOOD_IN, MOST_NUMBERS = 1000, 1_000_000
# Centers move for at least and at most this many steps.
LEAST_STEPS, MOST_STEPS = 4, 60


def fit_with_stand_ins(
    problem: Problem, plan: Plan, run: Run, known: tuple[Sites, Array] | None = None
) -> Incumbent:
    """`known` are stand-ins, and k of them that may be good."""
    problem, tried = problem.in_memory(), list[Incumbent]()
    sites, starts = (known[0], [known[1]]) if known else (stand_ins(problem, run), [])
    wide = not is_spatial(problem) and problem.n * problem.points.d > MOST_NUMBERS
    if not problem.medoids and (centers := _from_ordinary_fit(problem, plan, run)):
        tried.append(_descended(problem, centers, plan, run))
    good = tried and (not any(tried[0].violations) or problem.max_radius == math.inf)
    if not (good and (wide or problem.k > MOST_STOOD_IN or run.out_of_time())):
        every_row = problem.medoids and len(sites) == problem.n
        own = plan if every_row else replace(plan, work=plan.work * STAND_IN_SHARE)
        found = open_stand_ins(problem, sites, own, run, starts)
        tried.append(found if every_row else _descended(problem, found.solution.centers, plan, run))
    return min(tried, key=lambda each: each.rank)


def _from_ordinary_fit(problem: Problem, plan: Plan, run: Run) -> Centers | None:
    """Its centers, of which the fixed ones replace those that suit them best."""
    k, fixed = problem.k, problem.fixed
    loose = problem.bounds.loosest(0, k) if fixed else problem.bounds
    bounds = Bounds(loose.lower, np.maximum(loose.upper, problem.demands.max()), loose.total)
    ordinary = replace(problem, bounds=bounds.widened(), max_radius=math.inf, sites=None)
    found = fit_objective(ordinary, replace(plan, work=plan.work / 2), run)
    if found is None or problem.sites is None:
        return found.centers if found else None
    # Each fixed center is a cluster of one row here, and each free center a site.
    own, staying = np.arange(fixed), problem.sites.centers
    ends = replace(ordinary.on(Rows(staying.at)), bounds=bounds.of(own, fixed))
    replaced = best_sites(ends, Sites.of(found.centers), own)
    return staying.joined(found.centers.subset(np.setdiff1d(np.arange(k), replaced)))


def _descended(problem: Problem, centers: Centers, plan: Plan, run: Run) -> Incumbent:
    first = incumbent_at(problem, centers, np.arange(problem.k), run)
    budget = Budget(run, plan.work, MOST_STEPS, 1, 0 if run.out_of_time() else LEAST_STEPS)
    return improve(first, [relocated], budget, plan.gain / 10)
