"""Distances, and the center of a set, for each metric and objective."""

from balclust.geometry.base import Clustered, Continuous, Geometry
from balclust.geometry.euclidean import Euclidean
from balclust.geometry.frame import Frame
from balclust.geometry.manhattan import Manhattan
from balclust.geometry.sphere import Cosine, Haversine

__all__ = ["GEOMETRIES", "Clustered", "Continuous", "Frame", "Geometry"]

#: The geometry for each `--metric` that has coordinates.
GEOMETRIES: dict[str, Continuous] = {
    "euclidean": Euclidean(),
    "manhattan": Manhattan(),
    "cosine": Cosine(),
    "haversine": Haversine(),
}
