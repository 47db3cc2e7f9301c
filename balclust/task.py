"""A space with options: the checks that need the data, and the problem for any k."""

import math
from dataclasses import dataclass

import numpy as np

from balclust.arrays import Array, least
from balclust.blocks import Block, InMemory, Pool, joined
from balclust.errors import DataError, InfeasibleError, UsageError
from balclust.geometry.frame import Frame, Scaling
from balclust.geometry.lookup import Lookup, as_points
from balclust.options import Options, whole_number
from balclust.problem import Centers, Problem
from balclust.run import Run
from balclust.seats import Seating
from balclust.space import RowError, Space, check_amounts, check_points, coordinate_space

# Flows and lists grow with k; far beyond this they would take hours.
MOST_CLUSTERS = 100_000
# Two ways of computing a distance may differ by this share, and a point at the limit is within it.
RADIUS_SLACK = 1e-10


@dataclass(frozen=True, eq=False)
class Task:
    space: Space
    seating: Seating
    options: Options

    def __post_init__(self) -> None:
        points, goal, method = self.space.points, self.options.goal, self.options.method
        if points.has_weights and goal.objective == "center":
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
    def medoids(self) -> bool:
        return self.options.goal.medoids or not self.options.goal.has_coordinates

    def problem(self, k: int, check: bool = True) -> Problem:
        """With `check`, raises InfeasibleError if the totals rule the bounds out."""
        whole_number("-k", k, 1)
        if k > MOST_CLUSTERS:
            raise UsageError(f"k={k:,} is above the limit of {MOST_CLUSTERS:,} clusters.")
        space, limits = self.space, self.options.limits
        bounds = self.seating.bounds(limits, k, self.medoids, check)
        if not bounds.uniform and self.options.method.algorithm != "auto":
            raise UsageError(
                "The paper's algorithms need one pair of bounds. Use --algorithm auto."
            )
        radius = math.inf if limits.max_radius is None else limits.max_radius / space.frame.unit
        radius *= 1 + RADIUS_SLACK
        objective = self.options.goal.objective
        return Problem(
            space.points, space.geometry, space.frame, objective, bounds, self.medoids, radius
        )

    def fit_problem(self, k: int) -> Problem:
        whole_number("-k", k, 1)
        if k > (n := self.space.points.n):
            raise InfeasibleError(
                f"k={k:,} clusters need as many rows, but n={n:,}. Use -k {n} or less."
            )
        return self.problem(k)

    def centers(self, given: Array) -> Centers:
        """Given centers in working coordinates: (k, d) in input units, or (k,) positions."""
        points, goal = self.space.points, self.options.goal
        if not goal.has_coordinates:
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
            check_points(given, goal.metric)
        except RowError as error:
            raise DataError(f"Center {error.row} {error.fault}") from None
        at = self.space.frame.embed(given)
        return Centers(at, self._rows_at(at) if goal.medoids else None)

    def _rows_at(self, centers: Array) -> Array:
        """A different row at each center."""

        def coinciding(block: Block) -> tuple[Array, ...]:
            table = self.space.geometry.distances(block.points, centers)
            nearest, _ = least(table)
            alike = np.isclose(block.points, centers[nearest], 1e-6, 1e-12)
            rows = np.flatnonzero(alike.all(axis=1))
            return block.start + rows, nearest[rows], table[nearest[rows], rows]

        rows, owners, distances = self.space.points.run(coinciding, joined, len(centers))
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


@dataclass(frozen=True, eq=False)
class Rows:
    """Data in memory: points, (n, d), or a space of n positions; and (n,) sizes and weights."""

    source: Array | Lookup
    sizes: Array | None = None
    weights: Array | None = None
    scaling: Scaling | None = None


def memory_task(rows: Rows, options: Options, pool: Pool, run: Run) -> Task:
    source = rows.source
    points = as_points(np.arange(source.n)) if isinstance(source, Lookup) else source
    seating, seats, weights = Seating(len(points), len(points)), None, None
    for name, values in (("size_column", rows.sizes), ("weight_column", rows.weights)):
        if values is not None and len(values) != len(points):
            raise DataError(f"{name} has {len(values):,} values for {len(points):,} points.")
    if rows.sizes is not None:
        seating, seats = Seating.of_sizes(check_amounts(rows.sizes, "--size-column"))
    if rows.weights is not None:
        weights = check_amounts(rows.weights, "--weight-column")
    held = InMemory(Block(points, 0, seats, weights), pool)
    if isinstance(source, Lookup):
        space = Space(held, source, Frame(options.goal.metric), np.arange(0), points[:0])
    else:
        space = coordinate_space(held, options.goal, rows.scaling)
        if _is_distance_matrix(points):
            run.warn(
                "The features form a square, symmetric matrix with a zero diagonal. "
                "If they are distances, use --metric precomputed."
            )
    return Task(space, seating, options)


def _is_distance_matrix(points: Array) -> bool:
    n, d = points.shape
    corner = points[:200, :200]
    return bool(
        n == d > 2
        and corner.any()
        and not points.diagonal().any()
        and np.allclose(corner, corner.T)
    )
