"""The user's data and options, checked against each other, and the problem they make for any k."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from balclust._util.arrays import Array, least
from balclust.blocks import InMemory, Points, Rows, joined
from balclust.constraints import Connectivity, Constraint
from balclust.errors import DataError, UsageError
from balclust.geometry import Continuous, Geometry
from balclust.geometry.adjacency import Adjacency
from balclust.geometry.checks import RowError
from balclust.geometry.frame import Frame
from balclust.geometry.lookup import Lookup, as_points, positions
from balclust.model.incumbent import RADIUS_SLACK
from balclust.model.objective import OBJECTIVES, Objective
from balclust.model.places import Centers, Groups, Places
from balclust.model.problem import Problem
from balclust.model.row_rules import RowRules
from balclust.model.units import MOST_CLUSTERS, MOST_ROOM, SizeUnits
from balclust.options import Options


@dataclass(frozen=True, eq=False)
class Task:
    """All that the user gave, before k is known. `sample` is a few rows in input units."""

    points: Points
    geometry: Geometry
    frame: Frame
    units: SizeUnits
    options: Options
    sample: Array
    candidates: Places | None = None
    fixed: Places | None = None
    groups: Groups | None = None
    #: The constraints that are the same for any k; and the user's other rules.
    rules: tuple[Constraint, ...] = ()
    row_rules: RowRules = field(default_factory=RowRules)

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
        unassigned, barred = self.options.limits.allow_unassigned, self.geometry.longest < math.inf
        for given, what in (
            (self.candidates is not None, "--candidates"),
            (self.fixed is not None, "--fixed-centers"),
            *((True, rule.name) for rule in self.rules),
            (bool(self.row_rules), "rules but one pair of bounds"),
            (unassigned, "--allow-unassigned"),
            (self.geometry.sites or barred, "barred pairs, and no sites apart from the points"),
        ):
            if given and method.from_paper:
                raise UsageError(f"The paper knows no {what}. Drop {method.from_paper}.")
        if self.options.goal.medoids and not self.medoids:
            raise UsageError(
                "--medoids takes the centers from the points, but here they are sites of their own."
            )
        if unassigned and self.adjacency is not None:
            raise UsageError(
                "Connected clusters share out the whole graph, so --allow-unassigned cannot apply."
            )

    @property
    def adjacency(self) -> Adjacency | None:
        """The graph in which every cluster has to be connected."""
        return next((rule.graph for rule in self.rules if isinstance(rule, Connectivity)), None)

    @property
    def has_rules(self) -> bool:
        return bool(self.rules or self.row_rules)

    @property
    def objective(self) -> Objective:
        return OBJECTIVES[self.options.goal.objective]

    @property
    def medoids(self) -> bool:
        """Whether each center is a point, and a member of its own cluster."""
        if self.options.goal.has_coordinates:
            return self.options.goal.medoids and self.candidates is None
        return self.geometry.sites is None

    @property
    def has_sites(self) -> bool:
        """Whether some or all centers come from a given set."""
        return bool(self.candidates is not None or self.fixed is not None or self.geometry.sites)

    @property
    def has_table_rows(self) -> bool:
        """Whether a center's row is that in a table of candidates, and not that of a point."""
        return self.candidates is not None and bool((self.candidates.numbers >= 0).any())

    @property
    def has_site_bounds(self) -> bool:
        return any(places.has_sizes() for places in (self.candidates, self.fixed) if places)

    def with_limits(self, **changes: Any) -> "Task":
        options = self.options
        return replace(self, options=replace(options, limits=replace(options.limits, **changes)))

    def restricted_to(self, rows: Array) -> "Task":
        """The task of some ascending rows that are in memory, in the same frame and units."""
        assert isinstance(self.points, InMemory)
        points = InMemory(self.points.block.subset(rows), self.points.pool)
        points.frame, units = self.points.frame, self.units.of_some(points.block.demands)
        rules = tuple(rule.restricted_to(rows, None, 0 * rows) for rule in self.rules)
        own = self.row_rules.restricted_to(rows)
        return replace(self, points=points, units=units, groups=None, rules=rules, row_rules=own)

    @property
    def sizes(self) -> Array:
        """The size column in whole units."""
        return self.points.demands

    @property
    def has_default_sums(self) -> bool:
        """Whether rows have sizes and the bounds are ours to choose."""
        return self.units.sized and self.options.limits.are_default and not self.has_site_bounds

    def problem(self, k: int) -> Problem:
        """Without its sites, its `row_rules` and default bounds on sums; see `engine.problems`."""
        if k > MOST_CLUSTERS:
            raise UsageError(f"k={k:,} is above the limit of {MOST_CLUSTERS:,} clusters.")
        if k * self.units.total > 2 * MOST_ROOM:
            raise UsageError(
                f"k={k:,} is too many for so few rows with these sizes. Round the sizes."
            )
        limits = self.options.limits
        bounds = self.units.bounds(limits, k, self.medoids)
        if not bounds.uniform and self.options.method.algorithm != "auto":
            raise UsageError(
                "The paper's algorithms need one pair of bounds. Use --algorithm auto."
            )
        radius = math.inf if limits.max_radius is None else limits.max_radius / self.frame.unit
        radius = min(radius, self.geometry.longest) * (1 + RADIUS_SLACK)
        radius = max(radius, self.geometry.resolution)
        parts = self.points, self.geometry, self.frame, self.objective, bounds, self.medoids, radius
        own = any(places.has_sizes(0) for places in (self.candidates, self.fixed) if places)
        soft_lower = not (limits.has_lower or own)
        return Problem(
            *parts, soft_lower=soft_lower, may_leave=limits.allow_unassigned, rules=self.rules
        )

    def centers(self, given: Array, what: str = "center") -> Centers:
        """Given centers in working coordinates: (k, d) in input units, or (k,) positions."""
        points, goal = self.points, self.options.goal
        if isinstance(self.geometry, Lookup):
            return self._at_positions(given.ravel(), self.geometry.sites or self.geometry.n, what)
        assert isinstance(self.geometry, Continuous)
        if given.ndim != 2 or given.shape[1] != points.d:
            raise DataError(
                f"The {what}s have {given.shape[-1]} features, and the points {points.d}."
            )
        try:
            self.geometry.check(given)
        except RowError as error:
            raise DataError(f"{what.capitalize()} {error.row} {error.fault}") from None
        at = self.frame.embed(given)
        return Centers(at, self._rows_at(at) if goal.medoids else None)

    def _at_positions(self, given: Array, count: int, what: str) -> Centers:
        if not ((given >= 0) & (given < count)).all() or (given % 1).any():
            raise DataError(f"{what.capitalize()}s must be positions from 0 to {count - 1}.")
        if len(np.unique(given)) < len(given):
            raise DataError(f"A {what} is listed twice, but can have only one cluster.")
        if not self.medoids:
            return Centers(as_points(given))
        own = positions(self.points.whole().points)
        if not np.isin(given, own).all():
            raise DataError(f"A {what} lies in another group, so it cannot join its own cluster.")
        return Centers(as_points(given), np.searchsorted(own, given))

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
