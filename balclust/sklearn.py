"""A scikit-learn estimator, with the names and meanings of k-means-constrained."""

from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from balclust._util.arrays import Array
from balclust.api import assign, fit
from balclust.options import Effort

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


class BalancedKMeans(
    ClassNamePrefixFeaturesOutMixin,  # type: ignore[misc]
    TransformerMixin,  # type: ignore[misc]
    ClusterMixin,  # type: ignore[misc]
    BaseEstimator,  # type: ignore[misc]
):
    """k-means in which each cluster has from `size_min` to `size_max` samples.

    A bound of None is no bound. `effort` is as for `balclust.fit`, and takes the place of `n_init`,
    `max_iter` and `tol`. After `fit` there are `labels_`, `cluster_centers_` and `inertia_`.
    """

    def __init__(
        self,
        n_clusters: int = 8,
        size_min: int | None = None,
        size_max: int | None = None,
        *,
        random_state: int | np.random.RandomState | None = None,
        effort: Effort = "normal",
    ) -> None:
        self.n_clusters = n_clusters
        self.size_min = size_min
        self.size_max = size_max
        self.random_state = random_state
        self.effort = effort

    def fit(self, X: ArrayLike, y: object = None) -> "BalancedKMeans":
        """Choose the centers and the labels. `y` is not used."""
        points = validate_data(self, X, dtype=[np.float64, np.float32])
        if isinstance(self.n_clusters, Integral) and len(points) < self.n_clusters:
            raise ValueError(f"n_samples={len(points)} should be >= n_clusters={self.n_clusters}.")
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        # A cluster that could stay empty never costs more with a sample of its own.
        bounds = {"min_size": self.size_min or 1, "max_size": self.size_max}
        result = fit(points, self.n_clusters, effort=self.effort, seed=seed, **bounds)  # type: ignore[arg-type]
        self.labels_ = result.labels.astype(np.int32)
        self.cluster_centers_ = result.centers.astype(points.dtype)
        self.inertia_ = result.cost
        self._n_features_out = self.n_clusters
        return self

    def predict(self, X: ArrayLike, size_min: Size = "init", size_max: Size = "init") -> Array:
        """The best labels for these samples within the bounds, by default the estimator's."""
        points = self._checked(X)
        least = self.size_min if isinstance(size_min, str) and size_min == "init" else size_min
        most = self.size_max if isinstance(size_max, str) and size_max == "init" else size_max
        result = assign(points, self.cluster_centers_, min_size=least or 0, max_size=most)
        return result.labels.astype(np.int32)

    def transform(self, X: ArrayLike) -> Array:
        """Each sample's distance to each center."""
        distances: Array = euclidean_distances(self._checked(X), self.cluster_centers_)
        return distances

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Less the sum of squared distances to the nearest centers, whatever the bounds."""
        return -assign(self._checked(X), self.cluster_centers_, unbounded=True).cost

    def _checked(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        points: Array = validate_data(self, X, dtype=[np.float64, np.float32], reset=False)
        return points

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
