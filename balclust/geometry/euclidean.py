"""Straight-line distance: means, geometric medians and enclosing balls."""

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, slab_product, squared_norms
from balclust.geometry.ball import enclosing_balls
from balclust.geometry.base import Clustered, Continuous, weighted_sums

# A squared distance below this share of the point's squared norm has lost digits to
# cancellation in |x|^2 - 2 x.c + |c|^2, and is computed again from differences.
CANCELLATION = 1e-6
# In a step toward a median, no point counts as nearer than this share of the typical distance;
# otherwise a center that starts on a point could never leave it.
NEAREST_PULL = 0.02
# Steps toward exact centers end when one gains less than this share of the cost, or at the cap.
CONVERGED = 1e-10
MOST_STEPS = 200


class Euclidean(Continuous):
    chordal = euclidean = True

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        return self.from_chords(squared_chords(points, centers), power)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        return self.from_chords(_squared_offsets(points, centers, labels), 1)

    def listed(self, points: Array, centers: Array, clusters: Array, power: int) -> Array:
        squared = np.stack([_squared_offsets(points, centers, labels) for labels in clusters])
        return self.from_chords(squared, power)

    def float32_error(self, points: Array, centers: Array, power: int) -> Array | None:
        """Where cost is linear in the squared chord: the usual bound for a dot product."""
        if not self.pulls_evenly(power):
            return None
        reach = np.sqrt(squared_norms(points)) + np.sqrt(squared_norms(centers).max())
        error: Array = (points.shape[1] + 8) * float(np.finfo(np.float32).eps) * (reach**2 + 1e-30)
        return error if reach.max(initial=0) < 1e15 else None

    def from_chords(self, squared: Array, power: int) -> Array:
        """Squared straight-line distances to this space's costs, in place."""
        return squared if power == 2 else np.sqrt(squared, out=squared)

    def slopes(self, distances: Array, power: int) -> Array:
        """How fast cost grows with squared chord, up to a constant: a point's pull."""
        return distances ** (power - 2)

    def pulls_evenly(self, power: int) -> bool:
        """Whether all slopes are equal, so that one step reaches the best center."""
        return power == 2

    def pull(self, clustered: Clustered, centers: Array, power: int) -> tuple[Array, ...]:
        points, labels = clustered.points, clustered.labels
        if self.pulls_evenly(power):
            return weighted_sums(points, labels, clustered.weights, len(centers))
        distances = self.paired(points, centers.astype(points.dtype), labels)
        return self._pull(clustered, distances, len(centers), power, NEAREST_PULL)

    def _pull(
        self, clustered: Clustered, distances: Array, k: int, power: int, nearest: float
    ) -> tuple[Array, ...]:
        labels = clustered.labels
        typical = np.bincount(labels, distances, k) / np.maximum(np.bincount(labels, None, k), 1)
        floors = nearest * np.where(typical > 0, typical, 1e-9)
        pulls = self.slopes(np.maximum(distances, floors[labels]), power)
        return weighted_sums(clustered.points, labels, clustered.weighted(pulls), k)

    def best_centers(self, clustered: Clustered, centers: Array, power: int) -> Array:
        """Means in one step; otherwise reweighted means (Weiszfeld), with a shrinking floor."""
        if self.pulls_evenly(power):
            return self.step(clustered, centers, power)
        k, labels = len(centers), clustered.labels
        best = centers.copy()
        lowest = np.full(k, np.inf)
        before = np.full(k, np.inf)
        for step in range(MOST_STEPS):
            distances = self.paired(clustered.points, centers, labels)
            totals = np.bincount(labels, clustered.weighted(distances**power), k)
            best[totals < lowest] = centers[totals < lowest]
            lowest = np.minimum(totals, lowest)
            if np.abs(before - totals).sum() <= CONVERGED * lowest.sum():
                break
            before, floor = totals, max(NEAREST_PULL * 0.25**step, CONVERGED)
            centers = self.move(centers, self._pull(clustered, distances, k, power, floor), power)
        return best

    def enclosing_centers(self, groups: Array, precise: bool) -> Array:
        return enclosing_balls(groups, precise)


def _squared_offsets(points: Array, centers: Array, labels: Array) -> Array:
    offsets = centers.take(labels, axis=0)
    offsets -= points
    return squared_norms(offsets)


def squared_chords(points: Array, centers: Array) -> Array:
    """Squared straight-line distances by one matrix product. (m, d), (k, d) -> (k, m)."""
    centers = centers.astype(points.dtype, copy=False)
    norms, center_norms = squared_norms(points), squared_norms(centers)
    k, d = centers.shape
    if d < k:
        # Two more coordinates carry both norms through the product, saving two (k, m) sweeps.
        left = np.ones((len(points), d + 2), points.dtype)
        right = np.ones((k, d + 2), points.dtype)
        left[:, :d], left[:, d] = points, norms
        right[:, :d], right[:, d + 1] = -2 * centers, center_norms
        squared: Array = right @ left.T if k <= FEW_CLUSTERS else (left @ right.T).T
    elif k <= FEW_CLUSTERS:
        product = slab_product(points, np.ascontiguousarray(-2 * centers.T))
        squared = np.add(product.T, norms, order="C")
        squared += center_norms[:, None]
    else:
        squared = (points @ (-2 * centers.T)).T
        squared += norms
        squared += center_norms[:, None]
    _mend_cancellation(squared, points, centers, norms)
    return squared


def _mend_cancellation(squared: Array, points: Array, centers: Array, norms: Array) -> None:
    if points.dtype != np.float64:
        np.abs(squared, out=squared)
        return
    limits = CANCELLATION * norms
    suspects = np.flatnonzero(squared.min(axis=0) < limits)
    if len(suspects):
        clusters, among = np.nonzero(squared[:, suspects] < limits[suspects])
        for first in range(0, len(among), len(points)):
            part = slice(first, first + len(points))
            rows = suspects[among[part]]
            squared[clusters[part], rows] = squared_norms(points[rows] - centers[clusters[part]])
