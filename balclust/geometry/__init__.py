"""Distances, and the center of a set, for each metric and objective."""

from balclust.geometry.base import Clustered, Continuous, Geometry
from balclust.geometry.frame import Frame

__all__ = ["Clustered", "Continuous", "Frame", "Geometry"]
