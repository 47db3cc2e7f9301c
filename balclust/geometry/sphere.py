"""Distances between unit vectors. Both grow with the chord, so they build on Euclidean."""

import numpy as np

from balclust._util.arrays import Array, squared_norms
from balclust.errors import DataError
from balclust.geometry.checks import refuse
from balclust.geometry.euclidean import Euclidean
from balclust.geometry.frame import Frame, Scaling

# A mean shorter than this has no direction to speak of.
NO_DIRECTION = 1e-24
EARTH_RADIUS_KM = 6371.0088  # The IUGG mean radius.


class Directions(Frame):
    """Working coordinates that are the points scaled to length 1."""

    directional = True

    def embed(self, raw: Array, rough: bool = False) -> Array:
        return unit_vectors(super().embed(raw) if self.scaling else raw.astype(float, order="C"))


class Globe(Frame):
    """Working coordinates that are unit vectors, for latitude and longitude in degrees."""

    def embed(self, raw: Array, rough: bool = False) -> Array:
        latitude, longitude = np.radians(raw.astype(float, order="C")).T
        ring = np.cos(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)], 1)

    def restore(self, centers: Array) -> Array:
        across, east, north = centers.T
        angles = [np.arctan2(north, np.hypot(across, east)), np.arctan2(east, across)]
        degrees: Array = np.degrees(np.stack(angles, axis=1))
        degrees[degrees[:, 1] < -180 + 1e-12, 1] = 180
        return degrees


class Sphere(Euclidean):
    euclidean = False
    resolution = 4e-15

    def onto(self, vectors: Array) -> Array:
        return _directions(vectors, np.eye(1, vectors.shape[1]))

    def along(self, offsets: Array, centers: Array) -> Array:
        tangent: Array = offsets - (offsets @ centers[:, :, None]) * centers[:, None]
        return tangent

    def least_radii(self, groups: Array) -> Array:
        """A cap of angle a, if that is acute, lies in a straight ball of radius sin(a)."""
        angles = np.arcsin(np.minimum(super().least_radii(groups), 1) * (1 - 1e-14))
        return self.from_chords((2 * np.sin(angles / 2)) ** 2, 1)

    def enclosing_centers(self, groups: Array, precise: bool) -> Array:
        """The smallest cap, exactly so for a group within a hemisphere."""
        return _directions(super().enclosing_centers(groups, precise), groups[:, 0])


class Cosine(Sphere):
    """1 - cos(angle), which is half the squared chord."""

    metric_power = 2
    resolution = Sphere.resolution**2

    def check(self, points: Array, start: int = 0) -> None:
        super().check(points, start)
        fault = "is a zero vector, which has no direction for --metric cosine."
        refuse(~points.any(axis=1), points, start, fault)

    def frame(self, sample: Array, scaling: Scaling | None) -> Frame:
        return Directions(scaling)

    def from_chords(self, squared: Array, power: int) -> Array:
        squared *= 0.5
        return squared if power == 1 else np.square(squared, out=squared)

    def slopes(self, distances: Array, power: int) -> Array:
        return distances ** (power - 1)

    def pulls_evenly(self, power: int) -> bool:
        return power == 1

    def least_sums(self, points: Array, weights: Array, centers: Array) -> Array:
        """Exact, as the best center is the mean direction."""
        means = _directions(weights @ points / (weights.sum(axis=1)[:, None] + 1e-300), centers)
        sums: Array = (weights * squared_norms(points - means[:, None])).sum(axis=1) / 2
        return sums

    def move(self, centers: Array, pulled: tuple[Array, ...], power: int) -> Array:
        target = _directions(super().move(centers, pulled, power), centers)
        # The squared cost curves up to three times as fast as its slopes say, so go half way.
        return target if power == 1 else _directions(target + centers, centers)


class Haversine(Sphere):
    """The great-circle angle, in radians."""

    def check(self, points: Array, start: int = 0) -> None:
        if points.shape[1] != 2:
            raise DataError(
                f"--metric haversine needs latitude and longitude, but there are {points.shape[1]} "
                "features. Name the two with --columns."
            )
        super().check(points, start)
        order = "--metric haversine takes degrees, latitude first; name the order with --columns."
        outside = np.abs(points[:, 0]) > 90
        refuse(outside, points, start, "has latitude {0:g}, outside -90..90. " + order)
        outside = (points[:, 1] < -180) | (points[:, 1] > 360)
        refuse(outside, points, start, "has longitude {1:g}, outside -180..360. " + order)

    def frame(self, sample: Array, scaling: Scaling | None) -> Frame:
        return Globe(unit=EARTH_RADIUS_KM)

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

    def least_sums(self, points: Array, weights: Array, centers: Array) -> Array:
        """The cost is convex only within 45 degrees of the center. Beyond, nothing is proven."""
        compact = ((centers @ points.T > 0.5**0.5) | (weights == 0)).all(axis=1)
        sums: Array = super().least_sums(points, weights, centers) * compact
        return sums

    def move(self, centers: Array, pulled: tuple[Array, ...], power: int) -> Array:
        """Step along the tangent, which cannot overshoot however wide the cluster is."""
        target = super().move(centers, pulled, power)
        along = np.einsum("kd,kd->k", target, centers)[:, None]
        return _directions(centers + target - along * centers, centers)


def _directions(vectors: Array, otherwise: Array) -> Array:
    lost = squared_norms(vectors) < NO_DIRECTION
    return unit_vectors(np.where(lost[:, None], otherwise, vectors))


def unit_vectors(vectors: Array) -> Array:
    """Rows scaled to length 1, in place. A zero row stays zero."""
    lengths = np.sqrt(squared_norms(vectors))
    vectors /= np.where(lengths > 0, lengths, 1)[:, None]
    return vectors
