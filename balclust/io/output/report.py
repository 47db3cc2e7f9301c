"""The JSON report of a run."""

from dataclasses import asdict
from typing import Any

from balclust._util.version import __version__
from balclust.io.input.dataset import Dataset
from balclust.io.input.groups import group_values
from balclust.io.input.maps import plane_of
from balclust.io.input.report import SCHEMA_VERSION
from balclust.io.request import Request
from balclust.options import ROW_COLUMNS
from balclust.result import Result

# The keys that are attributes of the result, under the same names.
AS_IN_RESULT = (
    "objective metric algorithm seed n d k cost nearest_center_cost "
    "assignment_gap lower_bound k_lower_bound optimal stop_reason regions feasible tolerance "
    "unassigned_rows moved_rows"
)


def report_of(
    result: Result, request: Request, dataset: Dataset, labels: list[str] | None
) -> dict[str, Any]:
    """`labels` are the names that `score` found for the clusters."""
    options, layout, task = request.options, dataset.layout, dataset.task
    method, scaling, limits = options.method, task.frame.scaling, options.limits
    features = layout.features if options.goal.has_coordinates else ()
    writes = bool(request.targets.output) + bool(request.targets.split_dir)
    uses_epsilon = method.partition == "rings" or method.algorithm == "ptas"
    group_columns = [field.name for field in layout.groups.values()]
    facts = {
        "schema_version": SCHEMA_VERSION,
        "version": __version__,
        "command": request.command,
        **{name: getattr(result, name) for name in AS_IN_RESULT.split()},
        "medoids": task.medoids,
        "group_by": ",".join(group_columns) or None,
        "group_columns": group_columns,
        "id_column": layout.id_column and layout.id_column.name,
        "connected": task.adjacency is not None,
        "plane": plane_of(features),
        "partition": method.partition,
        "epsilon": method.accuracy if uses_epsilon else None,
        "effort": method.effort if result.algorithm == "auto" else None,
        "rows": dataset.rows,
        "dropped_rows": dataset.rows - result.n,
        "columns": [field.name for field in features],
        "column_lengths": [field.width if field.kind == "vector" else None for field in features],
        "column_names_given": dataset.sources[0].named,
        "copied_columns": [field.name for field in layout.copied],
        "unused_columns": [field.name for field in layout.unused],
        **{f"{role}_column": None for role in ROW_COLUMNS},
        **{f"{r}_column": field.name for r, field in layout.amounts.items() if r in ROW_COLUMNS},
        "size_columns": [field.name for field in layout.sizes.values()],
        "rules": [
            {"rule": name, "kept": not count, "violations": count}
            for name, count in result.rules.items()
        ],
        "scale": options.goal.scale,
        "scaling": scaling and {part: values.tolist() for part, values in vars(scaling).items()},
        "max_radius": limits.max_radius,
        "guarantee": result.guarantee and asdict(result.guarantee),
        "warnings": list(result.warnings),
        "seconds": {phase: round(seconds, 4) for phase, seconds in result.seconds.items()},
        "inputs": [{"name": source.name, **source.notes.detected} for source in dataset.sources],
        "tables": list(dataset.tables),
        "mode": dataset.mode,
        "passes": None if dataset.mode == "memory" else task.points.passes + writes,
        "driver_bytes": dataset.workers and dataset.workers.received,
    }
    if labels is not None:
        saving = None if result.best_cost is None else result.cost - result.best_cost
        facts |= {"best_cost": result.best_cost, "best_gap": result.best_gap, "saving": saving}
    return facts | {"clusters": _clusters(result, dataset, labels)}


def _clusters(result: Result, dataset: Dataset, labels: list[str] | None) -> list[dict[str, Any]]:
    entries, task, names = [], dataset.task, dataset.sites
    unused = {
        "fixed": task.fixed is None,
        "group": task.groups is None,
        "pieces": not task.adjacency,
        **dict.fromkeys(["sizes", "bounds"], not (task.row_rules or task.units.sized)),
        "strata": not task.row_rules.strata,
    }
    for at, cluster in enumerate(result.clusters):
        center = result.centers[at].tolist()
        entry = {
            "cluster": at,
            **{name: value for name, value in vars(cluster).items() if not unused.get(name)},
            "center": center if names is None else names[center],
        }
        if task.groups is not None:
            entry["group_values"] = group_values(cluster.group, len(dataset.layout.groups))
        if result.center_rows is not None:
            row = int(result.center_rows[at])
            entry["center_row"] = row if row >= 0 else None
            if dataset.identifiers:
                ids = {name: texts[row] for name, texts in dataset.identifiers.items()}
                entry["identifiers"] = ids if row >= 0 else None
        if labels is not None:
            entry |= {"label": labels[at], "within_bounds": cluster.within_bounds}
        entries.append(entry)
    return entries
