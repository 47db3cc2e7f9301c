"""Input units and working coordinates, and the way between them."""

import math
from dataclasses import dataclass

import numpy as np

from balclust.arrays import Array, middle, squared_norms
from balclust.options import Metric

EARTH_RADIUS_KM = 6371.0088  # The IUGG mean radius.
# Spreads outside 2^-12..2^12 are brought near 1, so that squares stay far inside float32's range.
PLAIN_EXPONENT = 12


@dataclass(frozen=True)
class Scaling:
    """`--scale standard`: each feature less its mean, over its deviation. Both (d,)."""

    mean: Array
    deviation: Array


@dataclass(frozen=True)
class Frame:
    """Working coordinates: centered on flat spaces, unit vectors on spheres; always float64.

    Centering keeps the dot-product form of distance accurate. A working distance times `unit`
    is a distance in the user's terms.
    """

    metric: Metric
    scaling: Scaling | None = None
    origin: Array | None = None
    unit: float = 1.0

    @classmethod
    def around(cls, sample: Array, metric: Metric, scaling: Scaling | None) -> "Frame":
        """The frame that suits a sample of the points, (m, d), in input units."""
        if metric not in ("euclidean", "manhattan"):
            return cls(metric, scaling, unit=EARTH_RADIUS_KM if metric == "haversine" else 1.0)
        scaled = cls(metric, scaling).embed(sample)
        # A median, since one far outlier would drag a mean away from all other points.
        origin = middle(scaled)
        reach = np.abs(scaled - origin).max(axis=1)
        exponent = math.frexp(float(middle(reach)) or float(reach.max()))[1]
        return cls(metric, scaling, origin, 2.0 ** (exponent * (abs(exponent) > PLAIN_EXPONENT)))

    def embed(self, raw: Array) -> Array:
        """Input units to working coordinates, as a new array."""
        points = raw.astype(np.float64, order="C")
        if self.scaling is not None:
            points -= self.scaling.mean
            points /= self.scaling.deviation
        if self.metric == "haversine":
            latitude, longitude = np.radians(points).T
            ring = np.cos(latitude)
            axes = [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
            return np.stack(axes, axis=1)
        if self.metric == "cosine":
            return unit_vectors(points)
        if self.origin is not None:
            points -= self.origin
            if self.unit != 1:
                points /= self.unit
        return points

    def restore(self, centers: Array) -> Array:
        """Working coordinates to input units."""
        if self.metric == "haversine":
            across, east, north = centers.T
            angles = [np.arctan2(north, np.hypot(across, east)), np.arctan2(east, across)]
            degrees: Array = np.degrees(np.stack(angles, axis=1))
            degrees[degrees[:, 1] < -180 + 1e-12, 1] = 180
            return degrees
        if self.origin is not None:
            centers = centers * self.unit + self.origin
        if self.scaling is not None:
            centers = centers * self.scaling.deviation + self.scaling.mean
        return centers


def unit_vectors(vectors: Array) -> Array:
    """Rows scaled to length 1, in place. A zero row stays zero."""
    lengths = np.sqrt(squared_norms(vectors))
    vectors /= np.where(lengths > 0, lengths, 1)[:, None]
    return vectors
