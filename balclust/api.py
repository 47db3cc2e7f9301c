"""The Python functions. Their keywords are the command line's options, with underscores."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from numpy.typing import ArrayLike

from balclust._util.machine import one_blas_thread
from balclust.blocks import Pool
from balclust.engine import assign_task, fit_task, score_task
from balclust.engine.arguments import given_centers, numbered_labels, options_of, task_of
from balclust.engine.arrays import Columns
from balclust.model import Run, Task
from balclust.options import (
    Algorithm,
    Count,
    Effort,
    Metric,
    ObjectiveName,
    Partitioning,
    Scale,
)
from balclust.result import Result

__all__ = ["Result", "assign", "fit", "score"]

Tolerance = float | str | Mapping[str | None, float | str] | None


def fit(
    points: ArrayLike,
    k: Count = None,
    *,
    objective: ObjectiveName = "means",
    metric: Metric = "euclidean",
    medoids: bool = False,
    scale: Scale = "none",
    min_size: Columns | None = None,
    max_size: Columns | None = None,
    tolerance: Tolerance = None,
    max_radius: float | None = None,
    size_column: Columns | None = None,
    weight_column: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    fixed_centers: ArrayLike | None = None,
    allow_unassigned: bool = False,
    group_by: Columns | None = None,
    id_column: ArrayLike | None = None,
    adjacency: ArrayLike | None = None,
    connected: bool = False,
    stratify: Columns | None = None,
    together: Columns | None = None,
    apart: Columns | None = None,
    links: Columns | None = None,
    pin: ArrayLike | None = None,
    previous: ArrayLike | None = None,
    max_moves: int | str | None = None,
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

    With `min_size`, `k="best"` takes whichever k is found to cost least.
    `points` is (n, d), or (n,) for one feature. For `metric="precomputed"` it is an (n, n) matrix,
    or (n, m) from points to sites. For `"graph"` it is (e, 3): two vertices and a weight; and for
    `"pairs"`, a point, a site and a cost, all numbered from 0. `size_column`, `weight_column` and
    `group_by` are (n,), the last also a dict of such. `adjacency` is (e, 2) rows, by their numbers
    or their `id_column`. `candidates` and `fixed_centers` have the form of `assign`'s centers; a
    bound may then list one size for each candidate.

    `size_column`, `stratify`, `together` and `apart` take one (n,) column or a dict of them, and
    `min_size`, `max_size` and `tolerance` one value or a dict by name, where None is for the rest.
    `pin` and `previous` are (n,) numbers of clusters. None, NaN, and in those two -1, leave a row
    free. `links` is (e, 3), two rows and "together" or "apart"; or a dict of (e, 2) by those words.

    No array is changed, and float points are not copied. Raises `UsageError`, `DataError` or
    `InfeasibleError`.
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
    min_size: Columns | None = None,
    max_size: Columns | None = None,
    tolerance: Tolerance = None,
    unbounded: bool = False,
    max_radius: float | None = None,
    size_column: Columns | None = None,
    weight_column: ArrayLike | None = None,
    allow_unassigned: bool = False,
    group_by: Columns | None = None,
    id_column: ArrayLike | None = None,
    center_groups: Columns | None = None,
    adjacency: ArrayLike | None = None,
    connected: bool = False,
    stratify: Columns | None = None,
    together: Columns | None = None,
    apart: Columns | None = None,
    links: Columns | None = None,
    pin: ArrayLike | None = None,
    previous: ArrayLike | None = None,
    max_moves: int | str | None = None,
    partition: Partitioning = "exact",
    epsilon: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Result:
    """The best labels within the bounds for given centers. Other arguments are as for `fit`.

    `centers` is (k, d) in the points' units, or (k,) positions where there are no coordinates.
    With `group_by`, `center_groups` says which group each serves; by default, each serves all.
    """
    with _opened(locals()) as (task, run):
        return assign_task(task, given_centers(centers, center_groups, group_by), run)[0]


def score(
    points: ArrayLike,
    labels: ArrayLike,
    centers: ArrayLike | None = None,
    *,
    objective: ObjectiveName = "means",
    metric: Metric = "euclidean",
    medoids: bool = False,
    scale: Scale = "none",
    min_size: Columns | None = None,
    max_size: Columns | None = None,
    tolerance: Tolerance = None,
    max_radius: float | None = None,
    size_column: Columns | None = None,
    weight_column: ArrayLike | None = None,
    candidates: ArrayLike | None = None,
    allow_unassigned: bool = False,
    group_by: Columns | None = None,
    id_column: ArrayLike | None = None,
    center_groups: Columns | None = None,
    adjacency: ArrayLike | None = None,
    connected: bool = False,
    stratify: Columns | None = None,
    together: Columns | None = None,
    apart: Columns | None = None,
    links: Columns | None = None,
    pin: ArrayLike | None = None,
    previous: ArrayLike | None = None,
    max_moves: int | str | None = None,
    threads: int | None = None,
) -> Result:
    """The cost of any labels, (n,). Broken bounds do not raise; they make `feasible` false.

    Clusters are the distinct labels in sorted order, each around its best center. With `centers`,
    labels are positions among them. `best_cost` is what `assign` reaches with the same centers.
    With `allow_unassigned`, a label of -1 leaves its row out.
    """
    with _opened(locals()) as (task, run):
        given = None if centers is None else given_centers(centers, center_groups, group_by)
        task, numbers, k = numbered_labels(labels, given, task)
        return score_task(task, numbers, k, given, run)[0]


@contextmanager
def _opened(arguments: Mapping[str, Any]) -> Iterator[tuple[Task, Run]]:
    """The task and run for a public function's arguments, which are named as the options are."""
    options = options_of(arguments)
    run = Run(options.method)
    with one_blas_thread(), Pool.open(options.method.threads) as pool:
        with run.phase("check"):
            task = task_of(arguments, options, pool, run)
        yield task, run
