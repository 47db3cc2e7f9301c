"""Input units and working coordinates, and the way between them."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from balclust._util.arrays import Array, middle, squared_norms

# Spreads outside 2^-12..2^12 are brought near 1, so that squares stay far inside float32's range.
PLAIN_EXPONENT = 12
# Points count as centered if their middle is within this of 0, in squares of their own spread.
NEAR_ORIGIN = 4
# Up to this many rows, a shift must be exact. Above, it may cost this share of a value's distance
# to the next one.
FEW_ROWS, LOST_SHARE = 64, 1e-6
# Up to this many features, shifting them costs too little to think about.
FEW_FEATURES = 8


@dataclass(frozen=True, eq=False)
class Scaling:
    """`--scale standard`: each feature less its mean, over its deviation. Both (d,)."""

    mean: Array
    deviation: Array


@dataclass(frozen=True, eq=False)
class Frame:
    """Working coordinates of a flat space: scaled if the user asks, and centered.

    Centering keeps the dot-product form of distance accurate. A working distance times `unit`
    is a distance in the user's terms.
    """

    scaling: Scaling | None = None
    origin: Array | None = None
    unit: float = 1.0
    #: Whether only directions count, so that a point at the scaling's mean has no place.
    directional: ClassVar[bool] = False

    @classmethod
    def around(cls, sample: Array, scaling: Scaling | None) -> "Frame":
        """The frame that suits a sample of the points, (m, d), in input units."""
        scaled = cls(scaling).embed(sample)
        # A median, since one far outlier would drag a mean away from all other points.
        origin = middle(scaled)
        origin = np.where(_loses_digits(scaled, origin), 0, origin)
        reach = np.abs(scaled - origin).max(axis=1)
        exponent = math.frexp(float(middle(reach)) or float(reach.max()))[1]
        unit = 2.0 ** (exponent * (abs(exponent) > PLAIN_EXPONENT))
        # With many features a shift is a real part of a pass, so it is spared if it gains little.
        near = squared_norms(origin) < NEAR_ORIGIN * middle(squared_norms(scaled - origin))
        spared = near and unit == 1 and len(origin) > FEW_FEATURES
        return cls(scaling, None if spared else origin, unit)

    def embed(self, raw: Array, rough: bool = False) -> Array:
        """Input units to working coordinates. If nothing changes, that is `raw` itself.

        With `rough`, points that float32 holds exactly may stay float32.
        """
        if self.scaling is None and self.origin is None:
            narrow = rough and np.can_cast(raw.dtype, np.float32)
            return np.ascontiguousarray(raw, np.float32 if narrow else np.float64)
        points = raw.astype(np.float64, order="C")
        if self.scaling is not None:
            points -= self.scaling.mean
            points /= self.scaling.deviation
        if self.origin is not None:
            points -= self.origin
            if self.unit != 1:
                points /= self.unit
        return points

    def restore(self, centers: Array) -> Array:
        """Working coordinates to input units."""
        if self.origin is not None:
            centers = centers * self.unit + self.origin
        if self.scaling is not None:
            centers = centers * self.scaling.deviation + self.scaling.mean
        return centers


def _loses_digits(sample: Array, origin: Array) -> Array:
    """For each feature, whether a shift would blur values that are far smaller than the origin."""
    if len(sample) <= FEW_ROWS:
        # The difference of two numbers within a factor of two is exact (Sterbenz).
        return np.asarray((np.abs(sample - origin) > np.abs(origin) / 2).any(axis=0))
    ordered = np.sort(sample[:, : None if sample.shape[1] <= FEW_ROWS else 0], axis=0)
    if not ordered.size:
        return np.zeros(len(origin), bool)
    steps, errors = np.diff(ordered, axis=0), np.abs((ordered - origin) + origin - ordered)
    blurred = (
        (steps > 0)
        & (errors[1:] > LOST_SHARE * steps)
        & (np.abs(ordered[1:]) < 1e-6 * np.abs(origin))
    )
    return np.asarray(blurred.any(axis=0))
