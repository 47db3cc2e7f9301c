"""Straight-line distance: means, geometric medians and enclosing balls."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import (
    FEW_CLUSTERS,
    Array,
    slab_product,
    smallest_per_group,
    squared_norms,
)
from balclust.geometry.ball import enclosing_balls, least_squared_radii
from balclust.geometry.base import Clustered, Continuous, summed_offsets, weighted_sums

# A squared distance below this share of the point's squared norm has lost digits to
# cancellation in |x|^2 - 2 x.c + |c|^2, and is computed again from differences.
CANCELLATION = 1e-6
# In a step toward a median, no point counts as nearer than this share of the typical distance;
# otherwise a center that starts on a point could never leave it.
NEAREST_PULL = 0.02
# Steps toward exact centers end when so many in a row gain less than this share, or at the cap.
CONVERGED, CALM_STEPS = 1e-12, 4
# There, a point counts as no nearer than this share of the typical distance.
LEAST_PULL = 1e-14
MOST_STEPS = 200
# Squared norms up to this are far from overflowing float32.
NARROW_NORMS = 1e24
# Looking up a center for each point takes as long as a product with this many centers.
GATHER_CENTERS = 10


class Euclidean(Continuous):
    chordal = euclidean = True

    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        return self.from_chords(squared_chords(points, centers), power)

    def around(self, hub: Array, points: Array, centers: Array) -> Array:
        """From an origin nearby, the product loses no digits that would have to be mended."""
        return self.distances(points - hub, centers - hub)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        return self.from_chords(_squared_offsets(points, centers, labels), 1)

    def listed(self, points: Array, centers: Array, clusters: Array, power: int) -> Array:
        squared = np.stack([_squared_offsets(points, centers, labels) for labels in clusters])
        return self.from_chords(squared, power)

    def to_lists(self, points: Array, places: Array, owners: Array, power: int) -> Array:
        return self.from_chords(summed_offsets(points, places, owners, np.square), power)

    def chord_factor(self, power: int) -> float | None:
        return float(self.from_chords(np.ones(1), power)[0]) if self.pulls_evenly(power) else None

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
        """Means in one step; otherwise reweighted means (Weiszfeld), in ever longer strides.

        His steps are short near a point, be it the best center or not. So the start is moved off
        any point, and the nearest point is tried at the end.
        """
        if self.pulls_evenly(power):
            return self.step(clustered, centers, power)
        k, points, labels = len(centers), clustered.points, clustered.labels

        def costs(places: Array) -> tuple[Array, Array]:
            distances = self.paired(points, places, labels)
            return distances, np.bincount(labels, clustered.weighted(distances**power), k)

        sums, weights = weighted_sums(points, labels, clustered.weights, k)
        means = np.divide(sums, weights, out=centers.astype(float), where=weights > 0)
        best = self.onto(centers + NEAREST_PULL * (means - centers))
        (distances, lowest), strides, calm = costs(best), np.ones((k, 1)), 0
        for _ in range(MOST_STEPS):
            target = self.move(best, self._pull(clustered, distances, k, power, LEAST_PULL), power)
            trial = self.onto(best + strides * (target - best))
            reached, totals = costs(trial)
            better = totals < lowest
            calm = calm + 1 if (lowest - totals)[better].sum() <= CONVERGED * lowest.sum() else 0
            best[better], lowest = trial[better], np.minimum(totals, lowest)
            distances = np.where(better[labels], reached, distances)
            strides = np.where(better[:, None], 2 * strides, 1)
            if calm == CALM_STEPS:
                break
        nearest, on_points = smallest_per_group(labels, distances, 1), best.copy()
        on_points[labels[nearest]] = points[nearest]
        for other in (on_points, centers):
            totals = costs(other)[1]
            best[totals <= lowest], lowest = other[totals <= lowest], np.minimum(totals, lowest)
        return best

    def least_sums(self, points: Array, weights: Array, centers: Array) -> Array:
        """The cost is convex, so it lies above its tangent at a center, out to the last point.

        The nearest point may pull in any direction, as it does when the center is on it.
        """
        offsets = points - centers[:, None]
        chords = np.sqrt(squared_norms(offsets))
        distances = self.from_chords(chords**2, 1)
        nearest = np.where(weights > 0, chords, np.inf).min(axis=1, keepdims=True)
        towards = self.along(offsets, centers)
        towards /= np.sqrt(squared_norms(towards))[..., None] + 1e-300
        reach, bounds = np.max(distances * (weights > 0), axis=1), []
        for free in (chords == 0, chords <= nearest):
            slope = np.sqrt(squared_norms(np.einsum("sn,snd->sd", weights * ~free, towards)))
            slope = np.maximum(slope - (weights * free).sum(axis=1), 0)
            bounds.append((weights * distances * (1 - 2 * free)).sum(axis=1) - slope * reach)
        return np.asarray(np.maximum(np.max(bounds, axis=0), 0))

    def along(self, offsets: Array, centers: Array) -> Array:
        """The part of offsets from centers, (s, n, d), that stays within the space."""
        return offsets.copy()

    def least_radii(self, groups: Array) -> Array:
        return np.asarray(np.sqrt(least_squared_radii(groups)))

    def enclosing_centers(self, groups: Array, precise: bool) -> Array:
        return enclosing_balls(groups, precise)


@dataclass(frozen=True, eq=False)
class ChordProduct:
    """A multiple of the squared chords to fixed centers, as one float32 matrix product.

    Two more coordinates carry the norms through it: (x, |x|^2, 1) . (-2c, 1, |c|^2). Where
    `squared_chords` mends lost digits, this leaves them and bounds the error, for proofs.
    """

    matrix: Array
    factor: float
    #: The largest norm of a center.
    reach: float

    @classmethod
    def of(cls, centers: Array, factor: float) -> "ChordProduct | None":
        """None if the centers are too large for float32."""
        norms, matrix = squared_norms(centers), np.empty((len(centers), centers.shape[1] + 2), "f4")
        if norms.max() > NARROW_NORMS:
            return None
        np.multiply(centers, -2 * factor, out=matrix[:, :-2], casting="same_kind")
        matrix[:, -2], matrix[:, -1] = factor, factor * norms
        return cls(matrix, factor, float(np.sqrt(norms.max())))

    def __call__(self, points: Array) -> tuple[Array, Array] | None:
        """The table, (m, k), and the usual bound on the error of each point's dot products."""
        norms, (k, width) = squared_norms(points), self.matrix.shape
        if norms.max(initial=0) > NARROW_NORMS:
            return None
        if 2 * k < width:
            # Two sweeps over so small a table take less than a copy of the points.
            table = points.astype("f4", copy=False) @ self.matrix[:, :-2].T
            table += self.matrix[:, -1]
            table += (self.factor * norms).astype("f4")[:, None]
        else:
            left = np.empty((len(points), width), "f4")
            left[:, :-2], left[:, -2], left[:, -1] = points, norms, 1
            table = left @ self.matrix.T
        largest = self.factor * (np.sqrt(norms, dtype=float) + self.reach) ** 2 + 1e-30
        return table, (width + 8) * 2.0**-23 * largest

    def listed(self, points: Array, clusters: Array) -> Array:
        """For float32 points, those to some centers alone. (c, m) like `clusters`."""
        if len(self.matrix) <= GATHER_CENTERS * len(clusters) and (found := self(points)):
            return np.take_along_axis(found[0].T, clusters, axis=0)
        rows = self.matrix.take(clusters.T, axis=0)
        products = (rows[..., :-2] @ points[..., None])[..., 0] + rows[..., -1]
        return np.asarray(np.add(products.T, self.factor * squared_norms(points), order="C"))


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
