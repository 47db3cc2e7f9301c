"""The optimum of a dozen rows or fewer, from the cost of every possible cluster."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, squared_norms
from balclust.assignment.subsets import Subsets, is_tiny
from balclust.constraints import Infeasible
from balclust.model import Centers, Costs, Incumbent, Problem, Run
from balclust.model.incumbent import ROUNDING
from balclust.model.solution import measure_labels
from balclust.search.best_sites import best_sites
from balclust.search.recentering import centers_of_subsets, padded
from balclust.search.relocation import as_written, reassigned

# Possible clusters times coordinates, or times candidates, up to which each gets a center.
MOST_CELLS = 4_000_000
# Rounds in which the likeliest clusters get their best centers.
MOST_ROUNDS = 30
# Steps beyond the best center, for its bound alone.
SETTLING_STEPS = 80
# Under a radius limit, the best center is taken to save at most this share against a rough one.
ROUGHNESS = 0.02


def suits_subsets(problem: Problem) -> bool:
    sites = problem.candidates
    if (
        not is_tiny(problem.n, problem.k)
        or problem.bounds.narrowed
        or (sites and sites.have_bounds)
    ):
        return False
    if not all(rule.separable for rule in problem.rules):
        return False
    width = len(sites) if sites else 0 if problem.medoids else problem.n * problem.points.d // 2
    return bool(2**problem.n * width <= MOST_CELLS)


def fit_subsets(problem: Problem, run: Run) -> Incumbent | Infeasible | None:
    """Any constraints, and any centers. The optimum, unless two clusters want one candidate."""
    held = problem.in_memory()
    found = _best_split(held, held, run)
    complete = isinstance(found, Incumbent) and not any(found.violations)
    if problem.may_leave and problem.soft_lower and not complete:
        other = _best_split(held, held.without_default_lower(), run)
        if isinstance(found, Incumbent) and isinstance(other, Incumbent):
            return found.best_of(other)
        return other
    return found


def subset_bound(problem: Problem, run: Run) -> float:
    """A lower bound on every clustering, or 0 if the problem has too many rows."""
    found = fit_subsets(problem, run) if suits_subsets(problem) else None
    return found.solution.lower_bound if isinstance(found, Incumbent) else 0.0


def _best_split(problem: Problem, kept: Problem, run: Run) -> Incumbent | Infeasible | None:
    """The best solution of the problem whose clusters keep the constraints of `kept`."""
    subsets = Subsets(kept.constraints, problem.n, problem.k)
    sites, fixed = problem.sites, problem.fixed
    losses = np.maximum(problem.demands, 1) if problem.may_leave else None
    every = Centers(problem.block.points, np.arange(problem.n) if problem.medoids else None)
    staying = sites.centers.subset(np.arange(fixed)) if sites else every.subset(np.arange(0))
    own_costs = _around(problem, subsets, staying)

    def split(costs: Array) -> tuple[float, Array]:
        table = np.vstack([own_costs, np.tile(costs, (problem.k - fixed, 1))])
        return subsets.best(table, problem.objective.bottleneck, losses)

    if fixed == problem.k or problem.medoids or problem.candidates:
        offered = problem.candidates.centers if problem.candidates else every
        table = _around(problem, subsets, offered if fixed < problem.k else staying)
        table[: fixed if problem.candidates else 0] = np.inf
        bounds = costs = table.min(axis=0)
        centers = (offered if fixed < problem.k else staying).subset(table.argmin(axis=0))
    else:
        at, costs, bounds = _free_costs(problem, subsets, split)
        centers = Centers(at)
    (cost, parts), bound = split(costs), split(np.minimum(bounds, costs))[0]
    if cost == math.inf:
        reason = f"no k={problem.k} {problem.clusters} keep {problem.limits}"
        if not (problem.rules or problem.has_reach_limit or problem.medoids):
            reason = f"whole rows cannot fill k={problem.k} clusters"
        return Infeasible(f"{reason}.", proven=True) if bound == math.inf else None
    labels, chosen = subsets.labels(parts), np.arange(problem.k)
    if problem.candidates:
        chosen = best_sites(problem, problem.candidates, labels)
        centers = problem.candidates.centers.subset(chosen)
    else:
        centers = as_written(problem, staying.joined(centers.subset(parts[fixed:])))
    found = Incumbent(problem, measure_labels(problem, centers, labels), chosen)
    exact = found.cost <= cost * (1 + 1e-9) and not found.violations.constraints
    with run.phase("assign"):
        found = found.best_of(reassigned(found, problem, centers, chosen, run))
    solution = replace(found.solution, stop_reason="complete")
    if not (found.violations.left_out or found.violations.underfilled or kept is not problem):
        solution = solution.bounded_by(bound * (1 - ROUNDING))
    return replace(found, solution=solution, exact=exact)


def _around(problem: Problem, subsets: Subsets, centers: Centers) -> Array:
    """What each subset costs around each center, (c, s). It has to hold a medoid."""
    block, count = problem.block, len(centers.at)
    if not count:
        return np.zeros((0, len(subsets.members)))
    clusters = np.arange(count)[:, None].repeat(problem.n, 1)
    table = Costs.of(problem, Centers(centers.at)).listed(block, clusters)
    costs = subsets.totals(table * np.maximum(block.demands, 1), problem.objective.bottleneck)
    holding = True if centers.rows is None else subsets.members.T[centers.rows]
    return np.where(holding, costs, np.inf)


def _free_costs(
    problem: Problem, subsets: Subsets, split: Callable[[Array], tuple[float, Array]]
) -> tuple[Array, Array, Array]:
    """For each subset a center, its cost, and a lower bound on the best cost.

    Those that the best `split` may use have their best centers, and the others rough ones.
    """
    members, limited = subsets.members, problem.max_radius < math.inf
    barred = np.zeros(len(members), bool)
    if limited:
        radii = problem.space.least_radii(padded(problem, members))
        barred = radii * (1 - ROUNDING) > problem.max_radius
    centers, costs, bounds = _measured(problem, members & ~barred[:, None], None)
    costs[barred] = bounds[barred] = np.inf
    exact = bounds >= costs * (1 - ROUNDING)
    for _ in range(MOST_ROUNDS):
        # The clusters that may still be the best, and those that look best, get their true costs.
        hopes = np.maximum(bounds, np.where(costs < np.inf, costs, 0) * (1 - ROUGHNESS) * limited)
        open_ = np.unique([split(each)[1] for each in (np.where(exact, costs, hopes), costs)])
        if not len(open_ := open_[~exact[open_]]):
            break
        centers[open_], costs[open_], lower = _measured(problem, members[open_], centers[open_])
        bounds[open_], exact[open_] = np.maximum(bounds[open_], lower), True
    return centers, costs, bounds


def _measured(problem: Problem, members: Array, start: Array | None) -> tuple[Array, Array, Array]:
    """For subsets, (s, n): centers as `centers_of_subsets` finds them, costs, and lower bounds."""
    block, space, power = problem.block, problem.space, problem.power
    (which, rows), centers = np.nonzero(members), centers_of_subsets(problem, members, start)
    points, weights, apart = block.points, members * block.factors, np.zeros(members.shape)
    apart[members] = space.paired(points[rows], centers, which)
    radii = apart.max(axis=1)
    costs = radii if problem.objective.bottleneck else (weights * apart**power).sum(axis=1)
    if problem.objective.bottleneck:
        bounds = space.least_radii(padded(problem, members))
    elif problem.objective.is_variance(space):
        pairs = ((weights @ squared_norms(points[:, None] - points)) * weights).sum(axis=1)
        bounds = pairs / (2 * weights.sum(axis=1) + 1e-300)
    else:
        # d^2 >= 2 a d - a^2 for any a. With the present distances as a, that is tight at the best.
        pulls, settled = weights * apart ** (power - 1), centers
        sums = space.least_sums(points, pulls, centers)
        if start is not None:
            # The bound rests on the slope, which still falls when the cost no longer shows it.
            clustered = block.subset(rows).clustered(which)
            for _ in range(SETTLING_STEPS):
                settled = space.step(clustered, settled, power)
            sums = np.maximum(sums, space.least_sums(points, pulls, settled))
        bounds = np.maximum(power * sums - (power - 1) * costs, 0)
    return centers, np.where(radii > problem.max_radius, np.inf, costs), bounds
