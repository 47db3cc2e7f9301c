"""The questions that a metric answers about itself, so that no solver asks which one it is."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust._util.batches import batches
from balclust.geometry.adjacency import Adjacency
from balclust.geometry.checks import LARGEST_VALUE, refuse
from balclust.geometry.frame import Frame, Scaling

# Up to this many coordinates, a bincount for each beats one product with a (k, m) matrix.
FEW_COORDINATES = 6
# Lower bounds and limits give way by this share, to hold whatever the rounding.
MARGIN = 1e-9


class Geometry(ABC):
    """A space whose points are rows of numbers in working coordinates."""

    #: Distance to the power 1/metric_power obeys the triangle inequality. None: no such promise.
    metric_power: int | None = 1
    #: Whether that promise is the user's, and was checked only on a sample.
    assumed = False
    #: Whether the distance from a to b is that from b to a.
    symmetric = True
    #: Whether distance grows with the straight line between working coordinates, or is that line.
    chordal = euclidean = False
    #: A distance up to this is rounding: equal points can be so far apart in working coordinates.
    resolution = 0.0
    #: No pair that may be used is farther apart. A barred pair has a finite distance beyond this,
    #: so that solvers need only know it as a radius limit.
    longest = math.inf
    #: If centers are not points but sites of their own, such as a matrix's columns: how many.
    sites: int | None = None
    #: How many centers' distances to all points a search can afford to ask for at once.
    most_columns = 2000
    #: What one center's distances take beyond being looked at, in the unit of `model.budget`.
    column_work = 0.0

    @abstractmethod
    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        """Distances to the given power, (m, d), (k, d) -> a new (k, m) array.

        float64 points get close to full precision; float32 points get speed.
        """

    @abstractmethod
    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        """Each point's distance to its own center, (m,), at full precision."""

    def listed(self, points: Array, centers: Array, clusters: Array, power: int) -> Array:
        """Each point's distances to the power to some of the centers. (c, m) like `clusters`."""
        return np.stack([self.paired(points, centers, labels) ** power for labels in clusters])

    def adjacency(self) -> Adjacency | None:
        """The graph whose paths the distances are, if there is one."""
        return None

    def around(self, hub: Array, points: Array, centers: Array) -> Array:
        """`distances`, for points and centers that lie near the center `hub`."""
        return self.distances(points, centers)

    def toward(self, centers: Array) -> "Geometry":
        """A geometry that has to know only the distances to these centers, if that is quicker."""
        return self

    def has_chains(self, d: int) -> bool:
        """Whether clusters have few neighbours, so that prices travel along long chains of them.

        Sites of their own are taken to lie on a map.
        """
        return self.sites is not None

    def chord_factor(self, power: int) -> float | None:
        """If distance to this power is a multiple of the squared straight line: that multiple."""
        return None

    def least_shared_radius(self, points: Array, apart: float) -> float:
        """A lower bound on the radius of a ball around two points, none nearer than `apart`."""
        if self.metric_power is None or self.assumed:
            return 0.0
        return float(apart / 2**self.metric_power) * (1 - MARGIN)


@dataclass(frozen=True, eq=False)
class Clustered:
    """Points, (m, d), with their labels and, if any, the factors on their costs."""

    points: Array
    labels: Array
    weights: Array | None = None

    def weighted(self, values: Array | None) -> Array | None:
        """values x weights, where None stands for ones."""
        if values is None or self.weights is None:
            return self.weights if values is None else values
        product: Array = values * self.weights
        return product


class Continuous(Geometry):
    """A space in which a center may lie anywhere."""

    def has_chains(self, d: int) -> bool:
        return d <= FEW_COORDINATES

    def check(self, points: Array, start: int = 0) -> None:
        """Raise a DataError for the first point, in input units, that has no place in the space."""
        if not -LARGEST_VALUE <= float(points.min()) <= float(points.max()) <= LARGEST_VALUE:
            missing = ~np.isfinite(points).all(axis=1)
            refuse(missing, points, start, "holds NaN or infinity. Remove or fill it.")
            fault = f"holds a number beyond {LARGEST_VALUE:g}. Rescale that column."
            refuse(np.abs(points).max(axis=1) > LARGEST_VALUE, points, start, fault)

    def frame(self, sample: Array, scaling: Scaling | None) -> Frame:
        """The working coordinates that suit a sample of the points, (m, d), in input units."""
        return Frame.around(sample, scaling)

    @abstractmethod
    def to_lists(self, points: Array, places: Array, owners: Array, power: int) -> Array:
        """Distances to the power, (m, c), from each point to the c `places`, (d, lists, c), on the
        list that `owners` gives it.
        """

    @abstractmethod
    def pull(self, clustered: Clustered, centers: Array, power: int) -> tuple[Array, ...]:
        """Weighted sums, (k, d), and their weights, for one step toward the best centers.

        Both add up over blocks.
        """

    def move(self, centers: Array, pulled: tuple[Array, ...], power: int) -> Array:
        """The centers after the step that `pull` summed. One that nothing pulls stays."""
        sums, weights = pulled
        moved: Array = np.divide(sums, weights, out=centers.astype(float), where=weights > 0)
        return moved

    def step(self, clustered: Clustered, centers: Array, power: int) -> Array:
        return self.move(centers, self.pull(clustered, centers, power), power)

    def onto(self, vectors: Array) -> Array:
        """The nearest places in the space to any vectors."""
        return vectors

    @abstractmethod
    def best_centers(self, clustered: Clustered, centers: Array, power: int) -> Array:
        """The centers of least summed cost, starting from `centers`."""

    @abstractmethod
    def enclosing_centers(self, groups: Array, precise: bool) -> Array:
        """The center of least radius for each group of points. (k, t, d) -> (k, d)."""

    @abstractmethod
    def least_sums(self, points: Array, weights: Array, centers: Array) -> Array:
        """Lower bounds on the least sum of distances to a few points, (n, d), under each of many
        sets of weights, (s, n). They are tight where the `centers`, (s, d), are the best.
        """

    @abstractmethod
    def least_radii(self, groups: Array) -> Array:
        """Lower bounds on the radius of a ball around each group. (s, t, d) -> (s,)."""


def summed_offsets(points: Array, places: Array, owners: Array, term: np.ufunc) -> Array:
    """For `to_lists`: the sum over all axes of a `term` of the offset along it."""
    total = None
    for column, values in zip(points.T, places, strict=True):
        offsets = values.take(owners, axis=0)
        offsets -= column[:, None]
        term(offsets, out=offsets)
        total = offsets if total is None else np.add(total, offsets, out=total)
    return np.asarray(total)


def weighted_sums(points: Array, labels: Array, pulls: Array | None, k: int) -> tuple[Array, ...]:
    """Per cluster, the sum of pull x point, (k, d), and of the pulls, (k, 1). None: all pull 1."""
    totals = np.bincount(labels, pulls, k).astype(float)[:, None]
    d = points.shape[1]
    if d > FEW_COORDINATES and k <= FEW_CLUSTERS:
        matrix = np.zeros((len(points), k), points.dtype)
        matrix.put(np.arange(len(points)) * k + labels, 1 if pulls is None else pulls)
        return (matrix.T @ points).astype(float), totals
    if d <= FEW_COORDINATES:
        pulled = points if pulls is None else points * pulls[:, None]
        return np.stack([np.bincount(labels, column, k) for column in pulled.T], axis=1), totals
    sums = np.zeros((k, d))
    for batch in batches(labels, k, d):
        factors = batch.real if pulls is None else batch.real * pulls[batch.rows]
        rows = points.take(batch.rows, axis=0)
        sums[batch.groups] = (factors[:, None].astype(points.dtype) @ rows)[:, 0]
    return sums, totals
