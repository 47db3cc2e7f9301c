"""From a solution to a result in the user's units, with the last check of the bounds."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.model.places import Places
from balclust.model.problem import Problem
from balclust.model.run import Run
from balclust.model.solution import Solution
from balclust.model.task import RADIUS_SLACK, Task
from balclust.result import Cluster, Result

# With sizes, a gap above this means that packing, and not distance, shaped the clusters.
TIGHT_GAP = 0.2


def result_of(task: Task, problem: Problem, solution: Solution, command: str, run: Run) -> Result:
    """`command` is fit, assign or score. Only `score` may end outside the bounds."""
    goal, unit, fitted = task.options.goal, problem.frame.unit, command == "fit"
    scale, tolerance = unit**problem.power, task.options.limits.tolerance
    feasible = problem.bounds.hold(solution.sizes)
    feasible &= bool(solution.radii.max() <= problem.max_radius * (1 + RADIUS_SLACK))
    left = int(np.count_nonzero(solution.labels < 0)) if task.options.limits.allow_unassigned else 0
    pieces = task.adjacency.pieces(solution.labels, problem.k) if task.adjacency else None
    feasible &= pieces is None or bool(pieces.max() <= 1)
    if command != "score" and not (feasible and solution.counts.sum() == problem.n - left):
        raise RuntimeError("the labels break the bounds; nothing was written")
    bound, bounded = min(solution.lower_bound, solution.cost), fitted and not left
    nearest = min(solution.nearest, solution.cost)
    if run.cut_short:
        run.warn("The time limit ended the search; this is the best feasible result so far.")
    elif solution.stop_reason == "budget":
        run.warn("The search was cut by --budget, so the paper's factor is not proven.")
    if (
        command != "score"
        and problem.points.has_sizes
        and solution.priced
        and solution.gap > TIGHT_GAP
    ):
        run.warn(
            "The bounds leave whole rows little room, and the labels are only proven within "
            f"{solution.gap:.0%} of the best. Looser bounds give more compact clusters."
        )
    centers, rows = solution.centers.at, solution.centers.rows
    if not goal.has_coordinates:
        centers = centers[:, 0].astype(np.intp)
    else:
        centers = problem.frame.restore(centers) if rows is None else task.points.at(rows, raw=True)
        centers = centers.astype(float)
    return Result(
        labels=solution.labels,
        distances=solution.distances * unit if unit != 1 else solution.distances,
        centers=centers,
        center_rows=None if rows is None else rows.copy(),
        clusters=_clusters(task, problem, solution, command != "score" and solution.priced, pieces),
        objective=goal.objective,
        metric=goal.metric,
        algorithm=run.method.algorithm if fitted else command,
        seed=int(run.method.seed),
        n=problem.n,
        d=problem.points.d if goal.has_coordinates else 0,
        k=problem.k,
        cost=solution.cost * scale,
        nearest_center_cost=nearest * scale,
        assignment_gap=solution.gap,
        lower_bound=bound * scale if bounded and (bound > 0 or solution.cost == 0) else None,
        guarantee=None,
        stop_reason="time_limit" if run.cut_short else solution.stop_reason,
        regions=solution.regions,
        feasible=feasible,
        best_cost=None,
        warnings=tuple(run.warnings),
        seconds=run.seconds,
        optimal=bounded and solution.optimal,
        k_lower_bound=solution.least_count,
        tolerance=problem.bounds.tolerance if tolerance is None else float(tolerance),
        unassigned_rows=left,
    )


def _clusters(
    task: Task, problem: Problem, solution: Solution, priced: bool, pieces: Array | None
) -> tuple[Cluster, ...]:
    units, bounds = task.units, problem.bounds
    unit, prices = problem.frame.unit, solution.labelling.prices
    margin = bounds.cheapest_sizes(prices)[1]
    worth = (margin - prices) * unit**problem.power * float(units.per_unit)
    # What is left of a price of 0 after rounding in the flow.
    worth[np.abs(worth) <= 1e-8 * np.abs(worth).max()] = 0
    radii = solution.radii * unit
    costs = problem.objective.of_clusters(solution.sums * unit**problem.power, radii)
    return tuple(
        Cluster(
            size=units.amount(solution.sizes[j]),
            count=int(solution.counts[j]),
            min_size=units.amount(bounds.lower[j]),
            max_size=units.amount(bounds.upper[j]),
            cost=float(costs[j]),
            radius=float(radii[j]),
            price=float(worth[j]) if priced else None,
            fixed=j < len(task.fixed or ()),
            pieces=None if pieces is None else int(pieces[j]),
        )
        for j in range(problem.k)
    )


def with_places(task: Task, result: Result, places: Places) -> Result:
    """The first centers as they were given, not as they survive a round trip; and their rows."""
    centers, rows = result.centers.copy(), result.center_rows
    if task.options.goal.has_coordinates:
        centers[: len(places)] = places.values
    if task.has_table_rows:
        rows = places.numbers.copy()
    return replace(result, centers=centers, center_rows=rows)
