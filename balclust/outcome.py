"""From working coordinates and seats back to a result in the user's units."""

from dataclasses import dataclass

import numpy as np

from balclust.algorithms.proofs import guarantee
from balclust.algorithms.solution import Solution
from balclust.arrays import Array
from balclust.partition.labelling import Labelling
from balclust.problem import Problem
from balclust.result import Cluster, Result
from balclust.run import Run
from balclust.task import RADIUS_SLACK, Task

# With sizes, a gap above this means that packing, and not distance, shaped the clusters.
TIGHT_GAP = 0.2


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, and the rule that gives its labels where they are not held in memory."""

    result: Result
    labelling: Labelling


def conclude(task: Task, problem: Problem, solution: Solution, command: str, run: Run) -> Outcome:
    """`command` is fit, assign or score. Only `score` may end outside the bounds."""
    assignment, goal, unit = solution.assignment, task.options.goal, problem.frame.unit
    partition, fitted = assignment.partition, command == "fit"
    scale = unit**problem.power
    feasible = problem.bounds.hold(partition.sizes)
    feasible &= bool(partition.radii.max() <= problem.max_radius * (1 + RADIUS_SLACK))
    if command != "score" and not (feasible and partition.counts.sum() == problem.n):
        raise RuntimeError("the labels break the bounds; nothing was written")
    floor = min(solution.floor, assignment.cost)
    nearest = min(partition.nearest[goal.objective == "center"], assignment.cost)
    if run.cut_short:
        run.warn("The time limit ended the search; this is the best feasible result so far.")
    elif solution.stop_reason == "budget":
        run.warn("The search was cut by --budget, so it proves no factor.")
    if command != "score" and problem.points.has_sizes and assignment.gap > TIGHT_GAP:
        run.warn(
            "The bounds leave whole rows little room, and the labels are only proven within "
            f"{assignment.gap:.0%} of the best. Looser bounds give more compact clusters."
        )
    result = Result(
        labels=partition.labels,
        distances=partition.distances * unit if unit != 1 else partition.distances,
        centers=_centers(task, problem, partition.labelling),
        center_rows=None if assignment.centers.rows is None else assignment.centers.rows.copy(),
        clusters=_clusters(task, problem, solution, command != "score"),
        objective=goal.objective,
        metric=goal.metric,
        algorithm=run.method.algorithm if fitted else command,
        seed=int(run.method.seed),
        n=problem.n,
        d=problem.points.d if goal.has_coordinates else 0,
        k=problem.k,
        cost=assignment.cost * scale,
        nearest_center_cost=nearest * scale,
        assignment_gap=assignment.gap,
        lower_bound=floor * scale if fitted and (floor > 0 or assignment.cost == 0) else None,
        guarantee=guarantee(problem, solution, run.method.algorithm) if fitted else None,
        stop_reason="time_limit" if run.cut_short else solution.stop_reason,
        regions=partition.regions,
        feasible=feasible,
        best_cost=None,
        warnings=tuple(run.warnings),
        seconds=dict(run.seconds),
    )
    return Outcome(result, partition.labelling)


def _centers(task: Task, problem: Problem, labelling: Labelling) -> Array:
    centers = labelling.costs.centers
    if not task.options.goal.has_coordinates:
        return centers.at[:, 0].astype(np.intp)
    if centers.rows is None:
        return np.array(problem.frame.restore(centers.at))
    return task.space.points.at(centers.rows, raw=True).astype(float)


def _clusters(
    task: Task, problem: Problem, solution: Solution, priced: bool
) -> tuple[Cluster, ...]:
    partition, seating, bounds = solution.assignment.partition, task.seating, problem.bounds
    unit, prices = problem.frame.unit, partition.labelling.prices
    margin = bounds.cheapest_sizes(prices)[1]
    worth = (margin - prices) * unit**problem.power * float(seating.per_unit)
    # What is left of a price of 0 after rounding in the flow.
    worth[np.abs(worth) <= 1e-8 * np.abs(worth).max()] = 0
    radii = partition.radii * unit
    costs = radii if problem.objective == "center" else partition.sums * unit**problem.power
    return tuple(
        Cluster(
            size=seating.amount(partition.sizes[j]),
            count=int(partition.counts[j]),
            min_size=seating.amount(bounds.lower[j]),
            max_size=seating.amount(bounds.upper[j]),
            cost=float(costs[j]),
            radius=float(radii[j]),
            price=float(worth[j]) if priced else None,
        )
        for j in range(problem.k)
    )
