"""From a solution to a result in the user's units, with the last check of its constraints."""

import warnings
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.lower_bounds.factors import guarantee
from balclust.engine.default_bounds import in_true_sizes
from balclust.engine.rules import cluster_facts, moved_rows, violations_by_rule
from balclust.model import Incumbent, Labelling, Problem, Run, Solution, Task
from balclust.model.places import Places
from balclust.model.solution import all_labels
from balclust.options import ROWS
from balclust.result import Cluster, Result

ResultAndRule = tuple[Result, Labelling | None]

# With sizes, a gap above this means that packing, and not distance, shaped the clusters.
TIGHT_GAP = 0.2
# A bound may be above the cost by this share, which is rounding.
ROUNDING = 1e-7


class FalseBoundWarning(RuntimeWarning):
    """A bound was above the cost. The run's warnings tell users; tests make this an error."""


warnings.filterwarnings("ignore", category=FalseBoundWarning, append=True)


def with_checked_bounds(problem: Problem, solution: Solution, run: Run) -> Solution:
    """For a feasible solution. A bound above its cost is a fault, and is left out."""
    noise = (10 * problem.geometry.resolution) ** problem.power * problem.n
    checked = {}
    for name in ("lower_bound", "assumed_bound", "assignment_bound", "nearest"):
        bound = getattr(solution, name)
        checked[name] = min(bound, solution.cost)
        if bound > solution.cost * (1 + ROUNDING) + noise:
            checked[name] = 0.0
            _warn_of_fault(f"{name} is {bound:.9g}, above the cost of {solution.cost:.9g}", run)
    if (solution.least_count or 0) > problem.k:
        _warn_of_fault(f"k_lower_bound is {solution.least_count}, above k={problem.k}", run)
        solution = replace(solution, least_count=None)
    return replace(solution, **checked)  # type: ignore[arg-type]


def _warn_of_fault(fault: str, run: Run) -> None:
    message = f"A bound was left out, as {fault}. This is a fault in balclust; the labels stand."
    run.warn(message)
    warnings.warn(message, FalseBoundWarning, stacklevel=2)


def result_of(task: Task, found: Incumbent, command: str, run: Run) -> Result:
    """`command` is fit, assign or score. Only `score` may break a constraint."""
    found = in_true_sizes(task, found, run)
    problem, solution, fitted = found.problem, found.solution, command == "fit"
    goal, unit, tolerance = task.options.goal, problem.frame.unit, task.options.limits.tolerance
    scale, left = unit**problem.power, int(np.count_nonzero(solution.labels < 0))
    feasible = found.feasible and not found.violations.underfilled
    if command != "score" and not (feasible and solution.counts.sum() == problem.n - left):
        raise RuntimeError("the labels break a constraint; nothing was written")
    solution = with_checked_bounds(problem, solution, run)
    bound, bounded = solution.lower_bound, fitted and not left
    if run.cut_short:
        run.warn("The time limit ended the search; this is the best feasible result so far.")
    elif solution.stop_reason == "budget":
        run.warn("The search was cut by --budget, so the paper's factor is not proven.")
    priced = command != "score" and solution.priced
    if priced and problem.points.has_sizes and solution.gap > TIGHT_GAP:
        run.warn(
            "The bounds leave whole rows little room, and the labels are only proven within "
            f"{solution.gap:.0%} of the best. Looser bounds give more compact clusters."
        )
    labels = all_labels(problem, solution) if task.has_rules else solution.labels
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
        clusters=tuple(_clusters(task, problem, solution, labels, priced)),
        objective=goal.objective,
        metric=goal.metric,
        algorithm=run.method.algorithm if fitted else command,
        seed=int(run.method.seed),
        n=problem.n,
        d=problem.points.d if goal.has_coordinates else 0,
        k=problem.k,
        cost=solution.cost * scale,
        nearest_center_cost=solution.nearest * scale,
        assignment_gap=None if problem.objective.anti else solution.gap,
        lower_bound=bound * scale if bounded and (bound > 0 or solution.cost == 0) else None,
        guarantee=guarantee(problem, solution, run.method) if fitted else None,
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
        rules=violations_by_rule(problem, labels),
        moved_rows=moved_rows(problem, labels),
    )


def _clusters(
    task: Task, problem: Problem, solution: Solution, labels: Array, priced: bool
) -> list[Cluster]:
    pieces = task.adjacency.pieces(solution.labels, problem.k) if task.adjacency else None
    units, bounds = task.units, problem.bounds
    unit, prices = problem.frame.unit, solution.labelling.prices
    worth = (
        (bounds.cheapest_sizes(prices)[1] - prices) * unit**problem.power * float(units.per_unit)
    )
    # What is left of a price of 0 after rounding in the flow.
    worth[np.abs(worth) <= 1e-8 * np.abs(worth).max()] = 0
    radii = solution.radii * unit
    costs = problem.objective.of_clusters(solution.sums * unit**problem.power, radii)
    clusters = [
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
    ]
    if not (task.row_rules or units.sized):
        return clusters
    name, facts = task.row_rules.size_name or ROWS, cluster_facts(task, problem, labels)
    return [
        replace(
            cluster,
            sizes={name: cluster.size} | own["sizes"],
            bounds={name: (cluster.min_size, cluster.max_size)} | own["bounds"],
            strata=own["strata"] or None,
        )
        for cluster, own in zip(clusters, facts, strict=True)
    ]


def with_places(task: Task, result: Result, places: Places) -> Result:
    """The first centers as they were given, not as they survive a round trip; and their rows."""
    centers, rows = result.centers.copy(), result.center_rows
    if task.options.goal.has_coordinates:
        centers[: len(places)] = places.values
    if task.has_table_rows:
        rows = places.numbers.copy()
    return replace(result, centers=centers, center_rows=rows)
