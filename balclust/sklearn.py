"""A scikit-learn estimator, with the names and meanings of k-means-constrained."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from balclust._util.arrays import Array
from balclust._util.machine import usable_cpus
from balclust.api import assign, fit
from balclust.errors import UsageError
from balclust.geometry.base import weighted_sums
from balclust.options import Effort, whole_number
from balclust.result import Result

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        ClusterMixin,
        TransformerMixin,
    )
    from sklearn.metrics.pairwise import euclidean_distances
    from sklearn.utils import check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "balclust.sklearn needs scikit-learn 1.6 or later. Run `pip install -U scikit-learn`."
    ) from error

__all__ = ["BalancedKMeans"]

Size = int | Literal["init"] | None
Init = str | ArrayLike | Callable[..., ArrayLike]
# Steps of Lloyd's iteration from a start of the user's, unless `max_iter` says otherwise.
MOST_STEPS = 300


class BalancedKMeans(
    ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    TransformerMixin,  # type: ignore[misc]
    ClusterMixin,  # type: ignore[misc]
    BaseEstimator,  # type: ignore[misc]
):
    """k-means in which each cluster has from `size_min` to `size_max` samples.

    A bound of None is no bound. With the default `init`, the centers are those of `balclust.fit`
    at this `effort`. From any other, Lloyd's iteration runs until `max_iter` or `tol` ends it.
    After `fit` there are `labels_`, `cluster_centers_`, `inertia_` and `n_iter_`.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        size_min: int | None = None,
        size_max: int | None = None,
        init: Init = "k-means++",
        n_init: int = 1,
        max_iter: int | None = None,
        tol: float = 1e-4,
        verbose: bool | int = False,
        random_state: int | np.random.RandomState | None = None,
        copy_x: bool = True,
        n_jobs: int | None = None,
        *,
        effort: Effort = "normal",
    ) -> None:
        self.n_clusters = n_clusters
        self.size_min = size_min
        self.size_max = size_max
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose
        self.random_state = random_state
        self.copy_x = copy_x
        self.n_jobs = n_jobs
        self.effort = effort

    def fit(self, X: ArrayLike, y: object = None) -> "BalancedKMeans":
        """Choose the centers and the labels. `y` is not used."""
        points = validate_data(self, X, dtype=[np.float64, np.float32])
        whole_number("n_clusters", self.n_clusters, 1)
        whole_number("n_init", self.n_init, 1)
        whole_number("max_iter", 1 if self.max_iter is None else self.max_iter, 1)
        if not (isinstance(self.tol, Real) and float(self.tol) >= 0):
            raise UsageError(f"tol is {self.tol!r}; it must be a number, at least 0.")
        if len(points) < self.n_clusters:
            raise UsageError(f"n_samples={len(points)} should be >= n_clusters={self.n_clusters}.")
        state = check_random_state(self.random_state)
        # Given centers lead to the same result every time.
        starts = self.n_init if isinstance(self.init, str) or callable(self.init) else 1
        fits = (self._one_start(points, state) for _ in range(starts))
        result, self.n_iter_ = min(fits, key=lambda each: each[0].cost)
        self.labels_ = result.labels.astype(np.int32)
        self.cluster_centers_: Array = result.centers.astype(points.dtype)
        self.inertia_ = result.cost
        self._n_features_out = self.n_clusters
        return self

    def _one_start(self, points: Array, state: np.random.RandomState) -> tuple[Result, int]:
        """A result, and the assignments that it took. A whole search counts as one."""
        # A cluster that could stay empty never costs more with a sample of its own.
        options: dict[str, Any] = {"min_size": self.size_min or 1, "max_size": self.size_max}
        options["threads"], k = self._threads(), self.n_clusters
        if searching := isinstance(self.init, str) and self.init == "k-means++":
            seed = int(state.randint(2**31 - 1))
            result = fit(points, k, effort=self.effort, seed=seed, **options)
        else:
            result = assign(points, self._first_centers(points, state), **options)
        steps, most = 1, self.max_iter or (1 if searching else MOST_STEPS)
        while steps < most:
            sums, counts = weighted_sums(points, result.labels, None, k)
            shift = ((sums / counts - result.centers) ** 2).sum()
            if shift <= self.tol * points.var(axis=0).mean():
                break
            result, steps = assign(points, sums / counts, **options), steps + 1
        if self.verbose:
            print(f"Inertia {result.cost:.6g} after {steps} steps")
        return result, steps

    def _first_centers(self, points: Array, state: np.random.RandomState) -> Array:
        if isinstance(self.init, str):
            if self.init != "random":
                raise UsageError(f"init is {self.init!r}; give 'k-means++', 'random' or centers.")
            return np.asarray(points[state.permutation(len(points))[: self.n_clusters]])
        given = self.init
        centers = np.asarray(
            given(points, self.n_clusters, random_state=state) if callable(given) else given
        )
        if centers.shape != (shape := (self.n_clusters, points.shape[1])):
            raise UsageError(f"init has the shape {centers.shape}, and must have {shape}.")
        return centers

    def _threads(self) -> int | None:
        """As in joblib, -1 is every processor and -2 all but one."""
        if isinstance(self.n_jobs, Integral) and int(self.n_jobs) < 0:
            return max(usable_cpus() + 1 + int(self.n_jobs), 1)
        return self.n_jobs

    def predict(self, X: ArrayLike, size_min: Size = "init", size_max: Size = "init") -> Array:
        """The best labels for these samples within the bounds, by default the estimator's."""
        points = self._checked(X)
        least = self.size_min if isinstance(size_min, str) and size_min == "init" else size_min
        most = self.size_max if isinstance(size_max, str) and size_max == "init" else size_max
        result = assign(
            points,
            self.cluster_centers_,
            min_size=least or 0,
            max_size=most,
            threads=self._threads(),
        )
        return result.labels.astype(np.int32)

    def transform(self, X: ArrayLike) -> Array:
        """Each sample's distance to each center."""
        distances: Array = euclidean_distances(self._checked(X), self.cluster_centers_)
        return distances

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Minus the sum of squared distances to the nearest centers, whatever the bounds."""
        points, centers = self._checked(X), self.cluster_centers_
        return -assign(points, centers, unbounded=True, threads=self._threads()).cost

    def _checked(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        points: Array = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        return points

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
