"""The report: writing it, and reading centers back from one of any release."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from balclust import __version__
from balclust.errors import DataError
from balclust.geometry.frame import Scaling
from balclust.jobs.dataset import Dataset
from balclust.options import Goal
from balclust.request import Request
from balclust.result import Result
from balclust.tables.centers import GivenCenters
from balclust.tables.source import Field

SCHEMA_VERSION = 1


def report_of(
    result: Result, request: Request, dataset: Dataset, labels: list[str] | None
) -> dict[str, Any]:
    """`labels` are the names that `score` found for the clusters."""
    options, layout, task = request.options, dataset.layout, dataset.task
    method, scaling, limits = options.method, task.space.frame.scaling, options.limits
    features = layout.features if options.goal.has_coordinates else ()
    tolerance = limits.tolerance
    if task.seating.sized and tolerance is None and not (limits.has_bounds or limits.unbounded):
        tolerance = task.seating.default_tolerance(result.k)
    writes = bool(request.targets.output) + bool(request.targets.split_dir)
    uses_epsilon = method.partition == "rings" or method.algorithm == "ptas"
    facts = {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "command": request.command,
        "objective": result.objective,
        "metric": result.metric,
        "medoids": result.center_rows is not None,
        "algorithm": result.algorithm,
        "partition": method.partition,
        "epsilon": method.accuracy if uses_epsilon else None,
        "effort": method.effort if result.algorithm == "auto" else None,
        "seed": result.seed,
        "n": result.n,
        "d": result.d,
        "k": result.k,
        "rows": dataset.rows,
        "dropped_rows": dataset.rows - result.n,
        "columns": [field.name for field in features],
        "column_lengths": [field.width if field.kind == "vector" else None for field in features],
        "column_names_given": dataset.sources[0].named,
        "copied_columns": [field.name for field in layout.copied],
        "unused_columns": [field.name for field in layout.unused],
        "size_column": layout.size and layout.size.name,
        "weight_column": layout.weight and layout.weight.name,
        "scale": options.goal.scale,
        "scaling": scaling and {part: values.tolist() for part, values in vars(scaling).items()},
        "tolerance": None if tolerance is None else float(tolerance),
        "max_radius": limits.max_radius,
        "cost": result.cost,
        "nearest_center_cost": result.nearest_center_cost,
        "assignment_gap": result.assignment_gap,
        "lower_bound": result.lower_bound,
        "guarantee": result.guarantee and asdict(result.guarantee),
        "stop_reason": result.stop_reason,
        "regions": result.regions,
        "feasible": result.feasible,
        "warnings": list(result.warnings),
        "seconds": {phase: round(seconds, 4) for phase, seconds in result.seconds.items()},
        "inputs": [{"name": source.name, **source.notes.detected} for source in dataset.sources],
        "mode": dataset.mode,
        "passes": None if dataset.mode == "memory" else task.space.points.reads + writes,
        "driver_bytes": dataset.workers and dataset.workers.received,
    }
    if labels is not None:
        saving = None if result.best_cost is None else result.cost - result.best_cost
        facts |= {"best_cost": result.best_cost, "saving": saving}
    return facts | {"clusters": _clusters(result, dataset.names, labels)}


def _clusters(
    result: Result, names: list[str] | None, labels: list[str] | None
) -> list[dict[str, Any]]:
    entries = []
    for at, cluster in enumerate(result.clusters):
        center = result.centers[at].tolist()
        entry = {
            "cluster": at,
            **vars(cluster),
            "center": center if names is None else names[center],
        }
        if result.center_rows is not None:
            entry["center_row"] = int(result.center_rows[at])
        if labels is not None:
            entry |= {"label": labels[at], "within_bounds": cluster.within_bounds}
        entries.append(entry)
    return entries


def read_report(name: str, data: bytes) -> GivenCenters:
    """The centers of a report, with its columns, metric, objective and scaling; not its bounds."""
    try:
        facts = json.loads(data)
        if facts["schema_version"] > SCHEMA_VERSION:
            raise DataError(
                f"{name} is from a newer balclust ({facts.get('version')}). Upgrade this one."
            )
        return _centers(name, facts)
    except DataError:
        raise
    except (ValueError, LookupError, TypeError) as error:
        raise DataError(
            f"{name} is not a whole report from balclust ({type(error).__name__}: {error})."
        ) from None


def _centers(name: str, facts: dict[str, Any]) -> GivenCenters:
    goal = Goal(facts["objective"], facts["metric"], scale=facts["scale"])
    centers = [cluster["center"] for cluster in facts["clusters"]]
    features = tuple(
        Field(column, column, "vector" if length else "number", length or 1)
        for column, length in zip(facts["columns"], facts["column_lengths"], strict=True)
    )
    d = sum(field.width for field in features)
    values = np.array(centers if d else [[]] * len(centers), float).reshape(facts["k"], d)
    scaling = facts["scaling"] and Scaling(
        *(np.array(facts["scaling"][part], float).reshape(d) for part in ("mean", "deviation"))
    )
    names = None if goal.has_coordinates else list(map(str, centers))
    return GivenCenters(
        name,
        features,
        values,
        facts["column_names_given"],
        names,
        objective=goal.objective,
        metric=goal.metric,
        scale=goal.scale,
        scaling=scaling,
        keys=(names,) if names else (),
        amounts=(facts["size_column"], facts["weight_column"]),
    )
