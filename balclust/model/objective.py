"""What is minimized: a sum of powers of distances, or the largest distance."""

from dataclasses import dataclass

from balclust._util.arrays import Array
from balclust.geometry import Geometry

# Methods that can only add costs seek the largest distance as a sum of this power of all of them.
STEEPNESS = 8


@dataclass(frozen=True)
class Objective:
    """A cluster costs the sum of its distances to the `power`, or their largest for a `bottleneck`.

    A bottleneck objective still sums distances to that power, to choose among equal radii.
    """

    power: int
    bottleneck: bool = False
    #: Anticlusters cost instead their weight x their mean's squared distance from that of all.
    anti: bool = False

    def of_clusters(self, sums: Array, radii: Array) -> Array:
        """Each cluster's cost, from its summed costs and its radius."""
        return radii if self.bottleneck else sums

    def total(self, sums: Array, radii: Array) -> float:
        return float(radii.max() if self.bottleneck else sums.sum())

    def of_table(self, distances: Array, weights: Array) -> Array:
        """The cost of one cluster around each of c centers. (c, m), (m,) -> (c,)."""
        costs: Array = distances.max(axis=1) if self.bottleneck else distances**self.power @ weights
        return costs

    def is_variance(self, geometry: Geometry) -> bool:
        """Whether this is plain k-means, where cost is the scatter around the clusters' means."""
        return self.power == 2 and not self.bottleneck and geometry.euclidean

    def resembles_variance(self, geometry: Geometry) -> bool:
        """Whether cost grows about as the squared chord does."""
        squared = self.power * (geometry.metric_power or 1) == 2
        return geometry.chordal and squared and not self.bottleneck


MEANS, MEDIAN, CENTER = Objective(2), Objective(1), Objective(1, bottleneck=True)
ANTI = Objective(2, anti=True)
OBJECTIVES = {"means": MEANS, "median": MEDIAN, "center": CENTER, "anticluster": ANTI}
