"""One result from those of groups that were clustered each on its own."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.model.places import Places
from balclust.model.run import Run
from balclust.model.solution import OPTIMAL
from balclust.model.task import Task
from balclust.result import Cluster, Guarantee, Result

# Of the groups' reasons to stop, the first of these is the whole run's.
STOP_REASONS = ("time_limit", "budget", "step_limit", "converged", "complete")


@dataclass(frozen=True, eq=False)
class GroupResult:
    """`rows` are the group's among all points, and `centers` its own among any that were given."""

    name: Any
    rows: Array
    centers: Array
    result: Result


def joined_result(
    task: Task, parts: Sequence[GroupResult], given: Places | None, run: Run
) -> Result:
    """`given` centers that have groups keep their numbers, and stay empty if theirs has no rows."""
    results, n = [part.result for part in parts], task.points.n
    ends = np.cumsum([result.k for result in results])
    numbers, k = np.split(np.arange(ends[-1]), ends[:-1]), int(ends[-1])
    first = results[0]
    centers = np.zeros((k, *first.centers.shape[1:]), first.centers.dtype)
    clusters = [Cluster(0, 0, 0, 0, 0.0, 0.0, None)] * k
    if given is not None and given.groups is not None:
        numbers, k = [part.centers for part in parts], len(given)
        centers = given.values.reshape(k, *centers.shape[1:]).astype(centers.dtype)
        clusters = [replace(clusters[0], group=name) for name in given.groups.tolist()]
    labels, distances, center_rows = np.full(n, -1), np.full(n, np.nan), np.full(k, -1)
    among_points = not task.has_table_rows
    for part, own in zip(parts, numbers, strict=True):
        result = part.result
        labels[part.rows], distances[part.rows] = (
            np.append(own, -1)[result.labels],
            result.distances,
        )
        centers[own] = result.centers
        if result.center_rows is not None:
            center_rows[own] = part.rows[result.center_rows] if among_points else result.center_rows
        for number, cluster in zip(own.tolist(), result.clusters, strict=True):
            clusters[number] = replace(cluster, group=part.name)
    left = int(np.count_nonzero(labels < 0))
    return replace(
        _with_totals(results, task.objective.bottleneck, served=not left),
        labels=labels,
        distances=distances,
        centers=centers,
        center_rows=center_rows if center_rows.max() >= 0 else None,
        clusters=tuple(clusters),
        n=n,
        k=k,
        unassigned_rows=left,
        warnings=tuple(run.warnings),
        seconds=run.seconds,
    )


def _with_totals(results: Sequence[Result], bottleneck: bool, served: bool) -> Result:
    """The first result with the costs and proofs of all. They hold for each group's own k."""

    def total(values: Iterable[float]) -> float:
        return float(max(values) if bottleneck else sum(values))

    def gap(costs: list[Any], gaps: list[Any]) -> float | None:
        if None in gaps or None in costs:
            return None
        bound = total(cost * (1 - share) for cost, share in zip(costs, gaps, strict=True))
        return 1 - bound / total(costs) if total(costs) > 0 else 0.0

    def each(name: str) -> list[Any]:
        return [getattr(result, name) for result in results]

    cost, bounds, best = total(each("cost")), each("lower_bound"), each("best_cost")
    bound = total(each or 0.0 for each in bounds)
    proven = served and any(each is not None for each in bounds) and (bound > 0 or cost == 0)
    tolerances = [share for share in each("tolerance") if share is not None]
    return replace(
        results[0],
        cost=cost,
        nearest_center_cost=total(each("nearest_center_cost")),
        assignment_gap=gap(each("cost"), each("assignment_gap")),
        lower_bound=bound if proven else None,
        optimal=proven and cost <= bound * (1 + OPTIMAL),
        guarantee=_weakest(each("guarantee")) if served else None,
        stop_reason=min(each("stop_reason"), key=STOP_REASONS.index),
        regions=sum(each("regions")),
        feasible=all(each("feasible")),
        best_cost=None if None in best else total(best),
        best_gap=gap(best, each("best_gap")),
        k_lower_bound=None if None in each("k_lower_bound") else sum(each("k_lower_bound")),
        tolerance=max(tolerances, default=None),
    )


def _weakest(guarantees: list[Guarantee]) -> Guarantee | None:
    if None in guarantees:
        return None
    condition = next((each.condition for each in guarantees if each.condition != "none"), "none")
    after_run = any(each.after_run for each in guarantees)
    return Guarantee(max(each.factor for each in guarantees), condition, after_run)
