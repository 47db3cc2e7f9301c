"""From the arguments of the Python functions to a task."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, UsageError, shown
from balclust.geometry.adjacency import Adjacency
from balclust.geometry.graph import graph_geometry
from balclust.geometry.lookup import Lookup
from balclust.geometry.matrix import matrix_geometry
from balclust.geometry.pairs import pairs_geometry
from balclust.model import Run, Task
from balclust.model.places import Groups, Places
from balclust.model.sites import SIDES, with_sites
from balclust.model.survey import memory_task, with_adjacency
from balclust.options import ROW_COLUMNS, Options, parse_tolerance

#: One value for each row, or a dict of such arrays by name.
Columns = ArrayLike | Mapping[str, ArrayLike]
# A pairs table may skip numbers, but not beyond this many and so many for each pair.
MOST_NUMBERS, NUMBERS_PER_PAIR = 10**6, 2


def options_of(arguments: Mapping[str, Any]) -> Options:
    given = dict(arguments)
    for side in SIDES:
        given[side] = None if given[side] is None else tuple(np.ravel(given[side]).tolist())
    if given["tolerance"] is not None:
        given["tolerance"] = parse_tolerance(given["tolerance"])
    return Options.of(given)


def task_of(arguments: Mapping[str, Any], options: Options, pool: Pool, run: Run) -> Task:
    given = {name: value for name, value in arguments.items() if value is not None}
    names = {role: name for role in ROW_COLUMNS if (name := f"{role}_column") in given}
    space = _space(_table(arguments["points"], "points"), options.goal.metric, run)
    columns = {role: _table(_only(given[name], name), name).ravel() for role, name in names.items()}
    task = memory_task(space, columns, options, pool, run)
    if "group_by" in given:
        task = replace(task, groups=_groups(given["group_by"], task.points.n))
    elif "center_groups" in given:
        raise UsageError("center_groups needs group_by, which gives the points' groups.")
    ids = _names(given["id_column"], task.points.n, "id") if "id_column" in given else None
    if ids is not None:
        run.row_names = lambda rows: [str(name) for name in ids[rows].tolist()]
    if "adjacency" in given:
        edges = given["adjacency"] if ids is None else _rows_named(given["adjacency"], ids)
        task = with_adjacency(task, Adjacency.of(_edges(edges, task.points.n), task.points.n))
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
        Places.of(_table(given[name], name), numbered=name == "candidates")
        if name in given
        else None
        for name in ("candidates", "fixed_centers")
    )
    return with_sites(task, candidates, fixed)


def given_centers(centers: ArrayLike, groups: Columns | None, group_by: Columns | None) -> Places:
    table = _table(centers, "centers")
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
    columns = [_distinct(_names(each, count, "group"), "group") for each in arrays]
    if len(columns) == 1:
        return Groups(columns[0][0].tolist(), columns[0][1])
    table = np.column_stack([codes for _, codes in columns])
    present, codes = np.unique(table, axis=0, return_inverse=True)
    values = (names[own].tolist() for (names, _), own in zip(columns, present.T, strict=True))
    return Groups(list(zip(*values, strict=True)), codes.ravel())


def _only(given: Any, name: str) -> Any:
    if not isinstance(given, Mapping):
        return given
    if len(given) != 1:
        raise UsageError(f"{name} has {len(given)} columns, but a run takes one.")
    return next(iter(given.values()))


def _rows_named(adjacency: Any, ids: Array) -> Any:
    """The edges with row numbers for their identifiers. A sparse matrix has no names."""
    if hasattr(adjacency, "toarray") or not (named := np.asarray(adjacency)).size:
        return adjacency
    distinct, codes = _distinct(ids, "id")
    if len(distinct) < len(ids):
        again = distinct[np.bincount(codes).argmax()]
        raise DataError(f"id_column has {shown(again)} twice, so edges cannot tell the rows apart.")
    if not (known := np.isin(named, distinct)).all():
        raise DataError(f"adjacency names {shown(named[~known][0])}, which is not in id_column.")
    return np.argsort(codes)[np.searchsorted(distinct, named)]


def numbered_labels(labels: ArrayLike, given: Places | None, task: Task) -> tuple[Array, int]:
    """Labels that run from 0, or are -1 for a row that is left out; and k."""
    named = _names(labels, task.points.n, "label")
    served = np.ones(len(named), bool)
    if task.options.limits.allow_unassigned and not (served := named != -1).any():
        raise DataError("No row has a label.")
    numbers = np.full(len(named), -1)
    names, numbers[served] = _distinct(named[served], "label")
    if given is None:
        return numbers, len(names)
    if not np.isin(names, np.arange(len(given))).all():
        raise DataError(f"With {len(given)} centers, labels must run from 0 to {len(given) - 1}.")
    return named.astype(np.intp), len(given)


def _distinct(names: Array, what: str) -> tuple[Array, Array]:
    try:
        return np.unique(names, return_inverse=True)
    except TypeError:
        raise DataError(f"The {what}s are of types that cannot be sorted together.") from None


def _names(values: ArrayLike, count: int, what: str) -> Array:
    """A label or a group for each of some rows."""
    named = np.asarray(values)
    if named.shape != (count,):
        raise DataError(
            f"The {what}s have shape {named.shape}; give one for each of {count:,} rows."
        )
    missing = named == "" if named.dtype.kind in "UO" and what == "group" else np.zeros(count, bool)
    if named.dtype.kind in "fO":
        missing |= (named != named) | np.equal(named, np.array(None))
    if missing.any():
        raise DataError(f"Row {missing.argmax()} has no {what}. Remove it, or give it one.")
    return named


def _table(values: ArrayLike, name: str) -> Array:
    """A two-dimensional array of real numbers, without a copy if it is one already."""
    if hasattr(values, "toarray"):
        raise DataError(
            f"{name} is a sparse matrix. Give its .toarray(), or its entries as a graph or pairs."
        )
    try:
        table = np.asarray(values)
        if table.dtype.kind in "Ob" or table.dtype == np.float16:
            table = table.astype(np.float32 if table.dtype.kind != "O" else float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not an array of numbers: {error}") from None
    if table.dtype.kind not in "fiu" or table.ndim not in (1, 2) or not table.size:
        raise DataError(
            f"{name} must be a non-empty table of real numbers; it is {table.dtype}, {table.shape}."
        )
    if np.ma.is_masked(values):
        raise DataError(f"{name} has masked values. Remove or fill them.")
    return table.reshape(len(table), -1)


def _space(table: Array, metric: str, run: Run) -> Array | Lookup:
    if metric == "precomputed":
        return matrix_geometry(table, run.warn)
    if metric not in ("graph", "pairs"):
        return table
    ends, most = table[:, :2].T, NUMBERS_PER_PAIR * len(table) + MOST_NUMBERS * (metric == "pairs")
    if table.shape[1] != 3 or not _are_numbers(ends, most + 1):
        form = "two vertices, numbered from 0, and a weight"
        form = form if metric == "graph" else "a point and a site, numbered from 0, and a cost"
        raise DataError(f"For --metric {metric}, points is an (e, 3) array: {form}.")
    ends, costs = ends.astype(np.intp), table[:, 2].astype(float)
    if metric == "pairs":
        return pairs_geometry(ends, costs, range(ends[0].max() + 1), range(ends[1].max() + 1))
    return graph_geometry(ends, costs, [str(vertex) for vertex in range(ends.max() + 1)])


def _edges(adjacency: Any, n: int) -> Array:
    if hasattr(adjacency, "toarray") and adjacency.shape == (n, n):
        adjacency = np.transpose(adjacency.nonzero())
    empty = not np.asarray(adjacency, object).size
    edges = np.empty((0, 2)) if empty else _table(adjacency, "adjacency")
    if edges.shape[1] != 2:
        raise DataError(
            f"adjacency has shape {edges.shape}; give (e, 2), the two rows of each edge."
        )
    if not _are_numbers(edges, n):
        unknown = next(value for value in np.unique(edges) if not _are_numbers(value, n))
        raise DataError(f"adjacency names row {unknown:.15g}, but the rows run from 0 to {n - 1}.")
    return edges.T.astype(np.intp)


def _are_numbers(values: Array, count: int) -> bool:
    return bool(((values >= 0) & (values < count)).all() and not (values % 1).any())
