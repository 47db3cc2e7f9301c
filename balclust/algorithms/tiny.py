"""The true optimum of a dozen rows or fewer, from the cost of every possible cluster."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, group_max, squared_norms
from balclust.algorithms.alternation import as_written
from balclust.assignment.assign import assign
from balclust.assignment.subsets import Subsets, is_tiny
from balclust.assignment.transport.warm_start import WarmStart
from balclust.errors import InfeasibleError
from balclust.geometry.base import weighted_sums
from balclust.model import Centers, Problem, Run, Solution

# Possible clusters times coordinates, up to which a center is found for each.
MOST_CELLS = 600_000
# Steps toward every possible cluster's center; and rounds in which the likeliest get their best.
ROUGH_STEPS, MOST_ROUNDS = 8, 30
# Steps beyond the best center, for its bound alone.
SETTLING_STEPS = 80
# Two ways of adding up the same costs agree to this share.
ROUNDING = 1e-12


def fit_tiny(problem: Problem, run: Run) -> Solution | None:
    """None if the problem is not tiny, or if its best centers do not keep the radius limit."""
    if run.method.partition != "exact" or (found := _optimum(problem)) is None:
        return None
    bound, labels, centers = found
    if bound == math.inf and problem.max_radius == math.inf:
        raise InfeasibleError(f"Proved impossible: whole rows cannot fill k={problem.k} clusters.")
    if labels is None:
        return None
    try:
        with run.phase("assign"):
            solution = assign(problem, centers, run, WarmStart.of_labels(labels, problem.k))
    except InfeasibleError:
        return None
    # A radius limit may have pulled rows from the best centers, and a search can then do better.
    if problem.max_radius < math.inf and solution.cost > bound * (1 + 1e-6):
        return None
    return replace(solution, stop_reason="complete").bounded_by(bound)


def tiny_bound(problem: Problem) -> float:
    """0 if the problem is not tiny."""
    found = _optimum(problem)
    return 0.0 if found is None or found[0] == math.inf else found[0]


def _optimum(problem: Problem) -> tuple[float, Array | None, Centers] | None:
    """A lower bound on every clustering, and the best labels and centers that were found."""
    if not is_tiny(problem.n, problem.k) or problem.bounds.narrowed:
        return None
    held, largest = problem.held(), problem.objective.bottleneck
    subsets = Subsets(held.block.demands, problem.bounds)
    if problem.medoids:
        costs, rows = _medoid_costs(held, subsets.members)
        cost, chosen = subsets.best(costs, largest)
        labels = subsets.labels(chosen) if cost < math.inf else None
        return cost * (1 - ROUNDING), labels, Centers(held.block.points[rows[chosen]], rows[chosen])
    if len(subsets.members) * problem.points.d > MOST_CELLS:
        return None
    centers, costs, bounds = _free_costs(held, subsets.members, None)
    barred = np.zeros(len(costs), bool)
    if problem.max_radius < math.inf:
        radii = _free_costs(held.of_radius(), subsets.members, centers)[2]
        barred = radii * (1 - ROUNDING) > problem.max_radius
    exact = bounds >= costs * (1 - ROUNDING)
    for _ in range(MOST_ROUNDS):
        # The clusters that may still be the best, and those that look best, get their true costs.
        hopes = (np.where(barred, np.inf, each) for each in (np.where(exact, costs, bounds), costs))
        open_ = np.unique([subsets.best(each, largest)[1] for each in hopes])
        if not len(open_ := open_[~exact[open_]]):
            break
        centers[open_], costs[open_], lower = _free_costs(
            held, subsets.members[open_], centers[open_]
        )
        bounds[open_], exact[open_] = np.maximum(bounds[open_], lower), True
    bound = subsets.best(np.where(barred, np.inf, np.minimum(bounds, costs)), largest)[0]
    cost, chosen = subsets.best(np.where(barred, np.inf, costs), largest)
    labels = subsets.labels(chosen) if cost < math.inf else None
    return bound * (1 - ROUNDING), labels, as_written(problem, centers[chosen])


def _medoid_costs(problem: Problem, members: Array) -> tuple[Array, Array]:
    """Each subset's cost around its best member, and that member. The empty one has none."""
    block, n = problem.block, problem.n
    table = problem.geometry.listed(
        block.points, block.points, np.arange(n)[:, None].repeat(n, 1), 1
    )
    radii = (members[:, None] * table).max(axis=2)
    costs = (
        radii
        if problem.objective.bottleneck
        else members @ (table**problem.power * block.factors).T
    )
    costs = np.where(members & (radii <= problem.max_radius), costs, np.inf)
    return costs.min(axis=1), costs.argmin(axis=1)


def _free_costs(
    problem: Problem, members: Array, start: Array | None
) -> tuple[Array, Array, Array]:
    """For subsets, (s, n): centers, their costs, and lower bounds on the best costs.

    With no `start` the centers are rough, and otherwise the best that can be found from there.
    """
    block, space, power, count = problem.block, problem.space, problem.power, len(members)
    which, rows = np.nonzero(members)
    points, weights = block.points, members * block.factors
    if problem.objective.bottleneck:
        firsts = members.argmax(axis=1)[:, None]
        groups = points[np.where(members, np.arange(problem.n), firsts)]
        centers = space.enclosing_centers(groups, start is not None and count <= 2 * problem.k)
        radii = group_max(which, space.paired(points[rows], centers, which), count)
        return centers, radii, space.least_radii(groups) * members.any(axis=1)
    clustered = block.subset(rows).clustered(which)
    if start is None:
        sums, counts = weighted_sums(clustered.points, which, None, count)
        centers = space.onto(np.where(counts > 0, sums / np.maximum(counts, 1), points[0]))
        for _ in range(1 if problem.objective.is_variance(space) else ROUGH_STEPS):
            centers = space.step(clustered, centers, power)
    else:
        centers = space.best_centers(clustered, start, power)
    apart = np.zeros(members.shape)
    apart[members] = space.paired(clustered.points, centers, which)
    costs = (weights * apart**power).sum(axis=1)
    if problem.objective.is_variance(space):
        pairs = ((weights @ squared_norms(points[:, None] - points)) * weights).sum(axis=1)
        return centers, costs, pairs / (2 * weights.sum(axis=1) + 1e-300)
    # d^2 >= 2 a d - a^2 for any a. With the present distances as a, that is tight at the best.
    pulls, settled = weights * apart ** (power - 1), centers
    sums = space.least_sums(points, pulls, centers)
    if start is not None:
        # The bound rests on the slope, which still falls when the cost no longer shows it.
        for _ in range(SETTLING_STEPS):
            settled = space.step(clustered, settled, power)
        sums = np.maximum(sums, space.least_sums(points, pulls, settled))
    return centers, costs, np.maximum(power * sums - (power - 1) * costs, 0)
