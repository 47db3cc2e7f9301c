"""Distances between unit vectors. Both grow with the chord, so they build on Euclidean."""

import numpy as np

from balclust.arrays import Array, squared_norms
from balclust.geometry.euclidean import Euclidean
from balclust.geometry.frame import unit_vectors

# A mean shorter than this has no direction to speak of.
NO_DIRECTION = 1e-24


class Sphere(Euclidean):
    def onto(self, vectors: Array) -> Array:
        return _directions(vectors, np.eye(1, vectors.shape[1]))

    def enclosing_centers(self, groups: Array, precise: bool) -> Array:
        """The smallest cap, exactly so for a group within a hemisphere."""
        return _directions(super().enclosing_centers(groups, precise), groups[:, 0])


class Cosine(Sphere):
    """1 - cos(angle), which is half the squared chord."""

    stretch = 2

    def from_chords(self, squared: Array, power: int) -> Array:
        squared *= 0.5
        return squared if power == 1 else np.square(squared, out=squared)

    def slopes(self, distances: Array, power: int) -> Array:
        return distances ** (power - 1)

    def pulls_evenly(self, power: int) -> bool:
        return power == 1

    def move(self, centers: Array, pulled: tuple[Array, ...], power: int) -> Array:
        target = _directions(super().move(centers, pulled, power), centers)
        # The squared cost curves up to three times as fast as its slopes say, so go half way.
        return target if power == 1 else _directions(target + centers, centers)


class Haversine(Sphere):
    """The great-circle angle, in radians."""

    def from_chords(self, squared: Array, power: int) -> Array:
        angles = np.sqrt(squared, out=squared)
        angles *= 0.5
        np.arcsin(np.minimum(angles, 1, out=angles), out=angles)
        angles *= 2
        return angles if power == 1 else np.square(angles, out=angles)

    def slopes(self, distances: Array, power: int) -> Array:
        # The slope has no limit at the antipode, where it has no direction either.
        slopes: Array = distances ** (power - 1) / np.sin(np.minimum(distances, 3.1))
        return slopes

    def pulls_evenly(self, power: int) -> bool:
        return False

    def move(self, centers: Array, pulled: tuple[Array, ...], power: int) -> Array:
        """Step along the tangent, which cannot overshoot however wide the cluster is."""
        target = super().move(centers, pulled, power)
        along = np.einsum("kd,kd->k", target, centers)[:, None]
        return _directions(centers + target - along * centers, centers)


def _directions(vectors: Array, otherwise: Array) -> Array:
    lost = squared_norms(vectors) < NO_DIRECTION
    return unit_vectors(np.where(lost[:, None], otherwise, vectors))
