"""The Python functions. Their keywords are the command line's options, with underscores."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.engine import assign_task, fit_task, score_task
from balclust.errors import DataError
from balclust.geometry.graph import graph_geometry
from balclust.geometry.lookup import Lookup
from balclust.geometry.matrix import matrix_geometry
from balclust.model import Run, Task
from balclust.model.survey import memory_task
from balclust.options import (
    ROW_COLUMNS,
    Algorithm,
    Effort,
    Metric,
    ObjectiveName,
    Options,
    Partitioning,
    Scale,
    parse_tolerance,
)
from balclust.result import Result

__all__ = ["Result", "assign", "fit", "score"]


def fit(
    points: ArrayLike,
    k: int | None = None,
    *,
    objective: ObjectiveName = "means",
    metric: Metric = "euclidean",
    medoids: bool = False,
    scale: Scale = "none",
    min_size: ArrayLike | None = None,
    max_size: ArrayLike | None = None,
    tolerance: float | str | None = None,
    max_radius: float | None = None,
    size_column: ArrayLike | None = None,
    weight_column: ArrayLike | None = None,
    algorithm: Algorithm = "auto",
    partition: Partitioning = "exact",
    epsilon: float | None = None,
    budget: int | None = None,
    effort: Effort = "normal",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """Choose k centers and assign the points within the size bounds; by default, equal sizes.

    `points` is (n, d), or (n,) for one feature. For `metric="precomputed"` it is an (n, n) matrix,
    and for `"graph"` an (e, 3) list of edges between the vertices 0..n-1 with their weights.
    `size_column` and `weight_column` are (n,). No array is changed, and float points are not
    copied. Raises `UsageError`, `DataError` or `InfeasibleError`.
    """
    with _opened(locals()) as (task, run):
        return fit_task(task, k, run)[0]


def assign(
    points: ArrayLike,
    centers: ArrayLike,
    *,
    objective: ObjectiveName = "means",
    metric: Metric = "euclidean",
    medoids: bool = False,
    scale: Scale = "none",
    min_size: ArrayLike | None = None,
    max_size: ArrayLike | None = None,
    tolerance: float | str | None = None,
    unbounded: bool = False,
    max_radius: float | None = None,
    size_column: ArrayLike | None = None,
    weight_column: ArrayLike | None = None,
    partition: Partitioning = "exact",
    epsilon: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """The best labels within the bounds for given centers. Other arguments are as for `fit`.

    `centers` is (k, d) in the points' units, or (k,) positions for a matrix or a graph.
    """
    with _opened(locals()) as (task, run):
        return assign_task(task, _table(centers, "centers"), run)[0]


def score(
    points: ArrayLike,
    labels: ArrayLike,
    centers: ArrayLike | None = None,
    *,
    objective: ObjectiveName = "means",
    metric: Metric = "euclidean",
    medoids: bool = False,
    scale: Scale = "none",
    min_size: ArrayLike | None = None,
    max_size: ArrayLike | None = None,
    tolerance: float | str | None = None,
    max_radius: float | None = None,
    size_column: ArrayLike | None = None,
    weight_column: ArrayLike | None = None,
    threads: int | None = None,
) -> Result:
    """The cost of any labels, (n,). Broken bounds do not raise; they make `feasible` false.

    Clusters are the distinct labels in sorted order, each around its best center. With `centers`,
    labels are positions among them. `best_cost` is what `assign` reaches with the same centers.
    """
    with _opened(locals()) as (task, run):
        named = np.asarray(labels)
        given = None if centers is None else _table(centers, "centers")
        if named.shape != (task.points.n,):
            raise DataError(f"labels has shape {named.shape}; give one for each of the points.")
        if (
            named.dtype.kind in "fO"
            and (missing := (named != named) | np.equal(named, np.array(None))).any()
        ):
            raise DataError(f"Row {missing.argmax()} has no label. Remove it, or give it one.")
        names, numbered = np.unique(named, return_inverse=True)
        if given is None:
            return score_task(task, numbered, len(names), None, run)[0]
        if not np.isin(names, np.arange(len(given))).all():
            raise DataError(
                f"With {len(given)} centers, labels must run from 0 to {len(given) - 1}."
            )
        return score_task(task, named.astype(np.intp), len(given), given, run)[0]


def _table(values: ArrayLike, name: str) -> Array:
    """A two-dimensional array of real numbers, without a copy if it is one already."""
    if hasattr(values, "toarray"):
        raise DataError(
            f"{name} is a sparse matrix. Give its .toarray(), or its entries as a graph."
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


@contextmanager
def _opened(arguments: Mapping[str, Any]) -> Iterator[tuple[Task, Run]]:
    """The task and run for a public function's arguments, which are named as the options are."""
    given = {name: value for name, value in arguments.items() if value is not None}
    for side in {"min_size", "max_size"} & given.keys():
        given[side] = tuple(np.ravel(given[side]).tolist())
    if "tolerance" in given:
        given["tolerance"] = parse_tolerance(given["tolerance"])
    options = Options.of({**arguments, **given})
    run, table = Run(options.method), _table(arguments["points"], "points")
    names = {role: name for role in ROW_COLUMNS if (name := f"{role}_column") in given}
    columns = {role: _table(given[name], name).ravel() for role, name in names.items()}
    with threadpool_limits(1, "blas"), Pool.open(options.method.threads) as pool:
        with run.phase("check"):
            source: Array | Lookup = table
            if options.goal.metric == "precomputed":
                source = matrix_geometry(table, run.warn)
            elif options.goal.metric == "graph":
                source = _graph(table)
            task = memory_task(source, columns, options, pool, run)
        yield task, run


def _graph(edges: Array) -> Lookup:
    ends = edges[:, :2].T
    if edges.shape[1] != 3 or not ((ends >= 0) & (ends <= 2 * len(edges)) & (ends % 1 == 0)).all():
        raise DataError("A graph is an (e, 3) array: two vertices, numbered from 0, and a weight.")
    names = [str(vertex) for vertex in range(int(ends.max()) + 1)]
    return graph_geometry(ends.astype(np.intp), edges[:, 2].astype(float), names)
