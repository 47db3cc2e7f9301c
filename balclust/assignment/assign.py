"""The assignment problem: the best labels for given centers, for any objective and limits."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, middle
from balclust.assignment.bottleneck.augmenting import Augmenter
from balclust.assignment.bottleneck.coverage import coverage
from balclust.assignment.bottleneck.radius import ROUNDING, least_radius
from balclust.assignment.bottleneck.reach import out_of_reach
from balclust.assignment.generalized.by_window import has_small_rows, solve_by_window
from balclust.assignment.generalized.rounding import FEW_ROWS
from balclust.assignment.generalized.whole_rows import whole_solution
from balclust.assignment.merged_centers import merge_centers
from balclust.assignment.table import tabulate
from balclust.assignment.transport.annealing import anneals
from balclust.assignment.transport.columns import FEW_CELLS
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.rings import solve_on_rings
from balclust.assignment.transport.warm_start import WarmStart
from balclust.blocks import Rows, joined
from balclust.constraints import Infeasible
from balclust.model import Budget, Centers, Costs, Labelling, Problem, Run, Solution, measure
from balclust.model.cheapest import cheapest
from balclust.model.objective import MEANS

# Halvings of the interval in which the best radius for whole rows lies, if it is not hit exactly.
RADIUS_STEPS = 12
# On many rows they end after so many failures in a row, or within this share of the lower bound.
FAILED_RADII, CLOSE_RADIUS = 4, 1e-3
# The best radius gives way by this share, so that the point that sets it is sure to be within it.
LAST_DIGITS = 3e-14


def assign(
    problem: Problem, centers: Centers, run: Run, start: WarmStart | None = None
) -> Solution | None:
    """None if no labels are found that keep the radius limit, or that fit whole rows."""
    found = assign_or_refute(problem, centers, run, start)
    return None if isinstance(found, Infeasible) else found


def assign_or_refute(
    problem: Problem, centers: Centers, run: Run, start: WarmStart | None = None
) -> Solution | Infeasible:
    """Every row gets a cluster, and only the bounds count. A proof is for these centers."""
    problem = replace(problem.relaxed(), geometry=problem.geometry.toward(centers.at))
    costs, run.reserved = Costs.of(problem, centers), 0.0
    if not problem.bounds.leave_room(0):
        return Infeasible("the bounds do not fit the rows.", not problem.bounds.narrowed)
    limited = problem.max_radius < math.inf
    if limited and _augments(problem):
        augmenter = _augmenter(problem, centers, run, start)
        if not augmenter.reach(problem.max_radius):
            return _too_crowded(problem, out_of_reach(problem, costs, run))
        prices = np.zeros(problem.k) if start is None else start.prices
        start = WarmStart(prices, augmenter.labels[None])
    elif limited or (centers.rows is not None and problem.points.has_sizes):
        unreached = out_of_reach(problem, costs, run)
        if unreached or coverage(problem.points, costs).cuts(problem.bounds):
            return _too_crowded(problem, unreached)
    if run.method.partition == "exact" and (found := _on_distinct(problem, centers, run, start)):
        return found
    if problem.objective.bottleneck:
        return _least_radius(problem, costs, run, start)
    if run.method.partition == "rings":
        return solve_on_rings(problem, costs, run.method.accuracy)
    return _least_sum(problem, costs, run, start)


def _on_distinct(
    problem: Problem, centers: Centers, run: Run, start: WarmStart | None
) -> Solution | Infeasible | None:
    """By way of merged centers. None if no center repeats, or whole rows do not fit its copies."""
    if not (fewer := merge_centers(problem, centers)):
        return None
    found = assign_or_refute(fewer.problem, fewer.centers, run, start and fewer.start(start))
    if isinstance(found, Infeasible):
        # A failure to pack would speak of the wrong number of clusters.
        return None if problem.points.has_sizes else found
    if (labels := fewer.spread(found.labels, problem.bounds)) is None:
        return None
    costs = replace(found.labelling.costs, centers=centers)
    rule = Labelling.explicit(costs, labels, found.labelling.prices[fewer.kinds])
    spread = measure(problem, rule, found.regions)
    return replace(spread, assignment_bound=found.assignment_bound, priced=found.priced)


def _too_crowded(problem: Problem, unreached: str | None) -> Infeasible:
    tie = f"within {problem.reach}" if problem.reach else "with each in its own cluster"
    proven = bool(unreached or not problem.bounds.narrowed)
    return Infeasible(unreached or f"{tie}, no labels keep the bounds.", proven)


def _least_sum(
    problem: Problem, costs: Costs, run: Run, start: WarmStart | None
) -> Solution | Infeasible:
    if not problem.points.has_sizes:
        return solve_transport(problem, costs, start, run).proven(problem)
    streamed = problem.points.most_rows() < problem.n
    if streamed or (anneals(problem, costs) and has_small_rows(problem)):
        found = solve_by_window(problem, costs, start, run)
        if streamed or isinstance(found, Solution):
            return found
    if problem.points.allowance is not None:
        problem = problem.in_memory()
    return whole_solution(problem, costs, start, run)


def _augments(problem: Problem) -> bool:
    """Whether to find labels within a radius by augmenting paths, and not on coverage regions."""
    points = problem.points
    return problem.k > FEW_CLUSTERS and not points.has_sizes and points.most_rows() == problem.n


def _augmenter(problem: Problem, centers: Centers, run: Run, start: WarmStart | None) -> Augmenter:
    """From the start's labels if they keep the bounds, or else from about those of k-means."""
    held = problem.in_memory()
    labels = None if start is None or start.kept is None else start.labels
    if labels is None and problem.geometry.longest < math.inf:
        # Barred pairs all look alike, so ignoring the radius would be no help.
        prices = np.zeros(problem.k) if start is None else start.prices
        labels = cheapest(Costs.of(held, centers), held.block, prices, 1)[0][0]
    elif labels is None or not problem.bounds.hold(np.bincount(labels, minlength=problem.k)):
        rough = replace(held, objective=MEANS, max_radius=math.inf, allowed_gap=0.05)
        start = None if labels is None else WarmStart.of_labels(labels, problem.k)
        labels = solve_transport(rough, Costs.of(rough, centers), start, run).labels
    return Augmenter(held, centers, labels)


def _least_radius(
    problem: Problem, costs: Costs, run: Run, start: WarmStart | None
) -> Solution | Infeasible:
    """The best radius, and at that radius the least total distance."""
    if _augments(problem):
        augmenter = _augmenter(problem, costs.centers, run, start)
        augmenter.minimize(problem.allowed_gap, run)
        radius = augmenter.radius
        if problem.n * problem.k < FEW_CELLS:
            # The flow then takes a whole table, whose products round more coarsely than the lists.
            whole = problem.geometry.distances(augmenter.problem.block.points, costs.centers.at)
            radius = max(radius, float(whole[augmenter.labels, np.arange(problem.n)].max()))
        costs = replace(costs, radius=min(radius * (1 + LAST_DIGITS), problem.max_radius))
        start = WarmStart.of_labels(augmenter.labels, problem.k)
        found = solve_transport(problem, costs, start, run)
        return replace(found, assignment_bound=augmenter.bound)
    table, places = tabulate(problem, costs.centers)
    sized, few = problem.points.has_sizes, problem.n <= FEW_ROWS
    late = sized and not few and run.out_of_time()
    bound = 0.0 if late else least_radius(table, places)

    def at(radius: float) -> Solution | Infeasible:
        # Without a table, short lists compute their distances anew, and may round differently.
        give = ROUNDING / 2 if sized and table is problem else LAST_DIGITS
        limit = min(radius * (1 + give), problem.max_radius)
        limited = Costs(table.geometry, places, 1, limit)
        return _least_sum(table, limited, run, start if sized else None)

    if isinstance(solution := at(math.inf if sized else bound), Infeasible):
        return solution
    # Whole rows may need a larger radius. Bisect among the distances that it can still be.
    low, radius, proven, split = -1.0, bound, -1.0, bound * (1 - ROUNDING)
    budget = Budget(run, steps=RADIUS_STEPS, patience=math.inf if few else FAILED_RADII, least=few)
    for _ in budget if sized and not late else ():
        if not few and solution.radii.max() <= bound * (1 + CLOSE_RADIUS):
            break
        with run.within(1, optional=not few):
            trial = at(radius)
        budget.record(not isinstance(trial, Infeasible))
        if isinstance(trial, Infeasible):
            low, proven = radius, radius if trial.proven else proven
        else:
            solution = trial
        top, plain = float(solution.radii.max()), Costs(table.geometry, places, 1)
        between = partial(_distances_between, plain, max(proven, split), top * (1 - ROUNDING))
        (open_,) = table.points.run(between, joined, table.k)
        bound = float(open_.min(initial=top))
        if not (open_ > low).any():
            break
        radius = float(middle(open_[open_ > low]))
    if table is not problem:
        # The labels stand; their rule has to speak of the real centers again.
        real = replace(costs, radius=solution.labelling.costs.radius)
        rule = Labelling.explicit(real, solution.labels, solution.labelling.prices)
        solution = replace(solution, labelling=rule)
    return replace(solution, assignment_bound=bound or solution.nearest)


def _distances_between(costs: Costs, low: float, high: float, block: Rows) -> tuple[Array, ...]:
    table = costs.distances(block)
    return (table[(table > low) & (table < high)],)
