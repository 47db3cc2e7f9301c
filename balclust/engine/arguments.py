"""From the arguments of the Python functions to a task."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.engine.arrays import (
    Columns,
    are_numbers,
    as_names,
    as_table,
    distinct_names,
    row_pairs,
)
from balclust.engine.rule_arguments import by_name, rule_columns, value_name
from balclust.errors import DataError, UsageError
from balclust.geometry.adjacency import Adjacency
from balclust.geometry.graph import graph_geometry
from balclust.geometry.lookup import Lookup
from balclust.geometry.matrix import matrix_geometry
from balclust.geometry.pairs import pairs_geometry
from balclust.model import Run, Task
from balclust.model.places import Groups, Places
from balclust.model.rule_columns import with_rules
from balclust.model.sites import with_sites
from balclust.model.survey import memory_task, with_adjacency
from balclust.options import (
    BY_NAME,
    ROW_COLUMNS,
    Options,
    limits_by_name,
    parse_moves,
    parse_tolerance,
)

# A pairs table may skip numbers, but not beyond this many and so many for each pair.
MOST_NUMBERS, NUMBERS_PER_PAIR = 10**6, 2


def options_of(arguments: Mapping[str, Any]) -> Options:
    def parsed(option: str) -> dict[str | None, Any]:
        given = arguments[option]
        return {
            name if name is None else str(name): parse_tolerance(value)
            if option == "tolerance"
            else tuple(np.ravel(value).tolist())
            for name, value in (given if isinstance(given, Mapping) else {None: given}).items()
            if value is not None
        }

    sized = arguments["size_column"] is not None
    limits = limits_by_name({option: parsed(option) for option in BY_NAME}, sized)
    if arguments["connected"] and arguments["metric"] != "graph":
        raise UsageError("--connected is for --metric graph. Give the edges with --adjacency.")
    return Options.of({**arguments, **limits, "max_moves": parse_moves(arguments["max_moves"])})


def task_of(arguments: Mapping[str, Any], options: Options, pool: Pool, run: Run) -> Task:
    given = {name: value for name, value in arguments.items() if value is not None}
    names = {role: name for role in ROW_COLUMNS if (name := f"{role}_column") in given}
    space = _space(as_table(arguments["points"], "points"), options.goal.metric, run)
    columns = {
        role: as_table(_first(given[name], name), name).ravel() for role, name in names.items()
    }
    task = memory_task(space, columns, options, pool, run)
    if "group_by" in given:
        task = replace(task, groups=_groups(given["group_by"], task.points.n))
    elif "center_groups" in given:
        raise UsageError("center_groups needs group_by, which gives the points' groups.")
    ids = as_names(given["id_column"], task.points.n, "id") if "id_column" in given else None
    if ids is not None:
        run.row_names = lambda rows: [str(name) for name in ids[rows].tolist()]
    if "adjacency" in given:
        edges = row_pairs(given["adjacency"], ids, task.points.n, "adjacency")
        task = with_adjacency(task, Adjacency.of(edges, task.points.n))
    task = with_rules(task, rule_columns(given, task, ids))
    if "centers" in given:
        both = given.get("group_by"), given.get("center_groups")
        keys = [
            sorted(each) if isinstance(each, Mapping) and len(each) > 1 else [] for each in both
        ]
        if "center_groups" in given and keys[0] != keys[1]:
            raise UsageError("center_groups needs the same columns as group_by.")
        if "candidates" in given:
            raise UsageError("--candidates is for choosing centers, but they are given. Drop one.")
        return task
    if "center_groups" in given:
        raise UsageError("center_groups needs centers.")
    if getattr(given.get("candidates"), "dtype", None) == np.bool_ and isinstance(space, Lookup):
        raise DataError("candidates is a mask. Give the positions: np.flatnonzero(candidates).")
    candidates, fixed = (
        Places.of(as_table(given[name], name), numbered=name == "candidates")
        if name in given
        else None
        for name in ("candidates", "fixed_centers")
    )
    return with_sites(task, candidates, fixed)


def given_centers(centers: ArrayLike, groups: Columns | None, group_by: Columns | None) -> Places:
    table = as_table(centers, "centers")
    if groups is None:
        return Places.of(table)
    if isinstance(groups, Mapping) and isinstance(group_by, Mapping) and len(groups) > 1:
        groups = {name: groups[name] for name in group_by}
    found = _groups(groups, len(table))
    return Places.of(table, groups=np.fromiter(found.names, object)[found.codes])


def _groups(given: Columns, count: int) -> Groups:
    """A group of several columns is named by the tuple of its values."""
    arrays = list(given.values()) if isinstance(given, Mapping) else [given]
    if not arrays:
        raise UsageError("The dict of group columns is empty.")
    columns = [distinct_names(as_names(each, count, "group"), "group") for each in arrays]
    if len(columns) == 1:
        return Groups(columns[0][0].tolist(), columns[0][1])
    table = np.column_stack([codes for _, codes in columns])
    present, codes = np.unique(table, axis=0, return_inverse=True)
    values = (names[own].tolist() for (names, _), own in zip(columns, present.T, strict=True))
    return Groups(list(zip(*values, strict=True)), codes.ravel())


def _first(given: Any, name: str) -> Any:
    columns = by_name(given, name)
    if len(columns) > 1 and name != "size_column":
        raise UsageError(f"{name} has {len(columns)} columns, but a run takes one.")
    return next(iter(columns.values()))


def numbered_labels(labels: ArrayLike, given: Places | None, task: Task) -> tuple[Task, Array, int]:
    """The task with the clusters' names; labels that run from 0, or are -1 for none; and k."""
    named = as_names(labels, task.points.n, "label")
    served = np.ones(len(named), bool)
    if task.options.limits.allow_unassigned and not (served := named != -1).any():
        raise DataError("No row has a label.")
    numbers = np.full(len(named), -1)
    names, numbers[served] = distinct_names(named[served], "label")
    if given is None:
        rules = replace(task.row_rules, cluster_names=list(map(value_name, names.tolist())))
        return replace(task, row_rules=rules), numbers, len(names)
    if not np.isin(names, np.arange(len(given))).all():
        raise DataError(f"With {len(given)} centers, labels must run from 0 to {len(given) - 1}.")
    return task, named.astype(np.intp), len(given)


def _space(table: Array, metric: str, run: Run) -> Array | Lookup:
    if metric == "precomputed":
        return matrix_geometry(table, run.warn)
    if metric not in ("graph", "pairs"):
        return table
    ends, most = table[:, :2].T, NUMBERS_PER_PAIR * len(table) + MOST_NUMBERS * (metric == "pairs")
    if table.shape[1] != 3 or not are_numbers(ends, most + 1):
        form = "two vertices, numbered from 0, and a weight"
        form = form if metric == "graph" else "a point and a site, numbered from 0, and a cost"
        raise DataError(f"For --metric {metric}, points is an (e, 3) array: {form}.")
    ends, costs = ends.astype(np.intp), table[:, 2].astype(float)
    if metric == "pairs":
        return pairs_geometry(ends, costs, range(ends[0].max() + 1), range(ends[1].max() + 1))
    return graph_geometry(ends, costs, [str(vertex) for vertex in range(ends.max() + 1)])
