"""The user's data and options, checked against each other, and the problem they make for any k."""

import math
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, least
from balclust.blocks import InMemory, Points, Rows, joined
from balclust.errors import DataError, InfeasibleError, UsageError
from balclust.geometry import Continuous, Geometry
from balclust.geometry.checks import RowError
from balclust.geometry.frame import Frame
from balclust.geometry.lookup import as_points
from balclust.model.objective import OBJECTIVES, Objective
from balclust.model.problem import Centers, Problem
from balclust.model.units import MOST_CLUSTERS, MOST_ROOM, SizeUnits
from balclust.options import Options, whole_number

# Two ways of computing a distance may differ by this share, and a point at the limit is within it.
RADIUS_SLACK = 1e-10


@dataclass(frozen=True, eq=False)
class Task:
    """All that the user gave, before k is known. `sample` is a few rows in input units."""

    points: Points
    geometry: Geometry
    frame: Frame
    units: SizeUnits
    options: Options
    sample: Array

    def __post_init__(self) -> None:
        points, method = self.points, self.options.method
        if "weight" in points.columns and self.objective.bottleneck:
            raise UsageError(
                "--weight-column scales the terms of a sum, and --objective center has no sum. "
                "Use means or median, or --size-column to weight the bounds."
            )
        if points.has_sizes and (method.algorithm != "auto" or method.partition != "exact"):
            raise UsageError(
                "The paper's algorithms and rings count rows, so --size-column needs "
                "--algorithm auto and --partition exact."
            )

    @property
    def objective(self) -> Objective:
        return OBJECTIVES[self.options.goal.objective]

    @property
    def medoids(self) -> bool:
        return self.options.goal.medoids or not self.options.goal.has_coordinates

    @property
    def sizes(self) -> Array:
        """The size column in whole units. Rows with sizes are always in memory."""
        assert isinstance(self.points, InMemory)
        return self.points.block.demands

    @property
    def has_default_sums(self) -> bool:
        """Whether rows have sizes and the bounds are ours to choose (see `algorithms.even`)."""
        limits = self.options.limits
        given = limits.has_bounds or limits.unbounded or limits.tolerance is not None
        return self.units.sized and not given

    def problem(self, k: int, check: bool = True) -> Problem:
        """With `check`, raises InfeasibleError if the totals rule the bounds out."""
        whole_number("-k", k, 1)
        if k > MOST_CLUSTERS:
            raise UsageError(f"k={k:,} is above the limit of {MOST_CLUSTERS:,} clusters.")
        if k * self.units.total > 2 * MOST_ROOM:
            raise UsageError(
                f"k={k:,} is too many for so few rows with these sizes. Round the sizes."
            )
        limits = self.options.limits
        bounds = self.units.bounds(limits, k, self.medoids, check)
        if not bounds.uniform and self.options.method.algorithm != "auto":
            raise UsageError(
                "The paper's algorithms need one pair of bounds. Use --algorithm auto."
            )
        radius = math.inf if limits.max_radius is None else limits.max_radius / self.frame.unit
        radius = max(radius * (1 + RADIUS_SLACK), self.geometry.resolution)
        return Problem(
            self.points, self.geometry, self.frame, self.objective, bounds, self.medoids, radius
        )

    def fit_problem(self, k: int) -> Problem:
        whole_number("-k", k, 1)
        if k > (n := self.points.n):
            raise InfeasibleError(
                f"k={k:,} clusters need as many rows, but n={n:,}. Use -k {n} or less."
            )
        return self.problem(k)

    def centers(self, given: Array) -> Centers:
        """Given centers in working coordinates: (k, d) in input units, or (k,) positions."""
        points, goal = self.points, self.options.goal
        if not isinstance(self.geometry, Continuous):
            rows = given.ravel().astype(np.intp)
            if (rows != given.ravel()).any() or rows.min() < 0 or rows.max() >= points.n:
                raise DataError(f"Centers must be positions from 0 to {points.n - 1}.")
            if len(np.unique(rows)) < len(rows):
                raise DataError("A center is listed twice, but can join only one cluster.")
            return Centers(as_points(rows), rows)
        if given.ndim != 2 or given.shape[1] != points.d:
            raise DataError(
                f"The centers have {given.shape[-1]} features, and the points {points.d}."
            )
        try:
            self.geometry.check(given)
        except RowError as error:
            raise DataError(f"Center {error.row} {error.fault}") from None
        at = self.frame.embed(given)
        return Centers(at, self._rows_at(at) if goal.medoids else None)

    def _rows_at(self, centers: Array) -> Array:
        """A different row at each center."""

        def coinciding(block: Rows) -> tuple[Array, ...]:
            table = self.geometry.distances(block.points, centers)
            nearest, _ = least(table)
            alike = np.isclose(block.points, centers[nearest], 1e-6, 1e-12)
            rows = np.flatnonzero(alike.all(axis=1))
            return block.start + rows, nearest[rows], table[nearest[rows], rows]

        rows, owners, distances = self.points.run(coinciding, joined, len(centers))
        order = np.argsort(distances, kind="stable")
        rows, owners = rows[order], owners[order]
        found = np.empty(len(centers), np.intp)
        for cluster, center in enumerate(centers):
            twins = np.flatnonzero((centers[: cluster + 1] == center).all(axis=1))
            there = rows[owners == twins[0]]
            if len(there) < len(twins):
                raise DataError(f"Center {cluster} is not a row of the input. Drop --medoids.")
            found[cluster] = there[len(twins) - 1]
        return found
