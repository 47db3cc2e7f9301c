"""The Python functions. Their keywords are the command line's options, with underscores."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from balclust.arrays import Array
from balclust.blocks import Pool
from balclust.engine import assign_task, fit_task, score_task
from balclust.errors import DataError
from balclust.geometry.lookup import Lookup
from balclust.options import (
    Algorithm,
    Effort,
    Goal,
    Limits,
    Method,
    Metric,
    Objective,
    Options,
    Partitioning,
    Scale,
    parse_tolerance,
)
from balclust.result import Result
from balclust.run import Run
from balclust.space import graph_geometry, matrix_geometry
from balclust.task import Rows, Task, memory_task

__all__ = ["Result", "assign", "fit", "score"]


def fit(
    points: ArrayLike,
    k: int | None = None,
    *,
    objective: Objective = "means",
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
    options = Options(
        Goal(objective, metric, medoids, scale),
        _limits(min_size, max_size, tolerance, max_radius),
        Method(algorithm, partition, epsilon, budget, effort, time_limit, seed, threads),
    )
    with _opened(points, size_column, weight_column, options) as (task, run):
        return fit_task(task, k, run).result


def assign(
    points: ArrayLike,
    centers: ArrayLike,
    *,
    objective: Objective = "means",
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
    options = Options(
        Goal(objective, metric, medoids, scale),
        replace(_limits(min_size, max_size, tolerance, max_radius), unbounded=unbounded),
        Method(
            partition=partition, epsilon=epsilon, time_limit=time_limit, seed=seed, threads=threads
        ),
    )
    with _opened(points, size_column, weight_column, options) as (task, run):
        return assign_task(task, _table(centers, "centers"), run).result


def score(
    points: ArrayLike,
    labels: ArrayLike,
    centers: ArrayLike | None = None,
    *,
    objective: Objective = "means",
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
    options = Options(
        Goal(objective, metric, medoids, scale),
        _limits(min_size, max_size, tolerance, max_radius),
        Method(threads=threads),
    )
    with _opened(points, size_column, weight_column, options) as (task, run):
        named = np.asarray(labels)
        given = None if centers is None else _table(centers, "centers")
        if named.shape != (task.space.points.n,):
            raise DataError(f"labels has shape {named.shape}; give one for each of the points.")
        if (
            named.dtype.kind in "fO"
            and (missing := (named != named) | np.equal(named, np.array(None))).any()
        ):
            raise DataError(f"Row {missing.argmax()} has no label. Remove it, or give it one.")
        names, numbered = np.unique(named, return_inverse=True)
        if given is None:
            return score_task(task, numbered, len(names), None, run).result
        if not np.isin(names, np.arange(len(given))).all():
            raise DataError(
                f"With {len(given)} centers, labels must run from 0 to {len(given) - 1}."
            )
        return score_task(task, named.astype(np.intp), len(given), given, run).result


def _limits(
    min_size: ArrayLike | None,
    max_size: ArrayLike | None,
    tolerance: float | str | None,
    max_radius: float | None,
) -> Limits:
    lower, upper = (
        None if side is None else tuple(np.ravel(side).tolist()) for side in (min_size, max_size)
    )
    share = None if tolerance is None else parse_tolerance(tolerance)
    return Limits(lower, upper, share, max_radius=max_radius)


def _table(values: ArrayLike, name: str) -> Array:
    """A two-dimensional array of real numbers, without a copy if it is one already."""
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
def _opened(
    points: ArrayLike, sizes: ArrayLike | None, weights: ArrayLike | None, options: Options
) -> Iterator[tuple[Task, Run]]:
    run, table = Run(options.method), _table(points, "points")
    seats, factors = [
        None if values is None else _table(values, name).ravel()
        for name, values in (("size_column", sizes), ("weight_column", weights))
    ]
    with threadpool_limits(1, "blas"), Pool.open(options.method.threads) as pool:
        with run.phase("check"):
            source: Array | Lookup = table
            if options.goal.metric == "precomputed":
                source = matrix_geometry(table, run)
            elif options.goal.metric == "graph":
                source = _graph(table)
            task = memory_task(Rows(source, seats, factors), options, pool, run)
        yield task, run


def _graph(edges: Array) -> Lookup:
    ends = edges[:, :2].T
    if edges.shape[1] != 3 or not ((ends >= 0) & (ends <= 2 * len(edges)) & (ends % 1 == 0)).all():
        raise DataError("A graph is an (e, 3) array: two vertices, numbered from 0, and a weight.")
    names = [str(vertex) for vertex in range(int(ends.max()) + 1)]
    return graph_geometry(ends.astype(np.intp), edges[:, 2].astype(float), names)
