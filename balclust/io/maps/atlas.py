"""The input's rows as a map: their shapes, their neighbours, and the outlines of clusters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from balclust._util.arrays import Array, members
from balclust.io.maps import shapes as geo
from balclust.io.maps.neighbours import neighbours

# East and west count at least this much of north and south, however near a pole.
LEAST_STRETCH = 0.2


@dataclass(frozen=True, eq=False)
class Atlas:
    """The `shapes` of all input rows as they were read, and the `rows` that are points.

    `axes` are the places of x and y among the features, if the features tell where a row is. With
    `on_globe` those are degrees, whatever the `crs`.
    """

    shapes: Array
    crs: str | None
    rows: Array
    axes: tuple[int, int] | None
    on_globe: bool

    @cached_property
    def in_degrees(self) -> bool:
        """The coordinates are checked too, since GeoJSON claims degrees whatever it holds."""
        top = np.abs(np.nan_to_num(shapely.bounds(self.shapes))).max(axis=0)
        return geo.is_geographic(self.crs) and bool((top <= [360, 90.001] * 2).all())

    @property
    def has_globe(self) -> bool:
        """Whether the coordinates can be turned into degrees."""
        return self.in_degrees or bool(geo.system(self.crs) and not geo.is_geographic(self.crs))

    @cached_property
    def mended(self) -> tuple[Array, Array]:
        """For each point a shape that can be measured; and the points whose own was not valid."""
        return geo.mended(self.shapes[self.rows], self.in_degrees)

    @property
    def valid(self) -> Array:
        return self.mended[0]

    @cached_property
    def has_polygons(self) -> bool:
        return bool((shapely.get_dimensions(self.shapes) == 2).any())

    def stretch(self, shapes: Array) -> float:
        """How long a unit of x is among these shapes, in units of y."""
        if not self.in_degrees:
            return 1.0
        latitude = np.nanmedian(shapely.bounds(shapes)[:, 1::2])
        return max(float(np.cos(np.radians(latitude))), LEAST_STRETCH)

    def together(self, points: Array) -> Array:
        """The valid shapes of some points, with no date line between them."""
        return geo.uncut(self.valid[points]) if self.in_degrees else np.asarray(self.valid[points])

    def edges(self, points: Array) -> tuple[Array, Array]:
        """Among some points: the pairs of neighbours, and those that join islands."""
        shapes = self.together(points)
        edges, bridges = neighbours(shapes, self.stretch(shapes))
        return points[edges], points[bridges]

    def placed(self, centers: Array) -> Array:
        """From features to the map's x and y."""
        assert self.axes is not None
        xy = centers[:, list(self.axes)].astype(float)
        return geo.projection(geo.DEGREES, self.crs)(xy) if self.on_globe else xy

    def outlines(self, labels: Array, k: int) -> Array:
        """For each cluster the union of its polygons, or the convex hull of other shapes."""
        found = np.full(k, shapely.Polygon(), object)
        for cluster, own in enumerate(members(labels + 1, k + 1)[1:]):
            if len(own):
                shapes = self.together(own)
                whole = union(shapes) if self.has_polygons else _hull(shapes)
                turned = self.in_degrees and self._east <= 180
                found[cluster] = geo.cut(whole) if turned else whole
        return found

    @cached_property
    def _east(self) -> float:
        return float(shapely.total_bounds(self.shapes)[2])


def _hull(shapes: Array) -> Any:
    return shapely.convex_hull(shapely.geometrycollections(shapes))


def union(shapes: Array) -> Any:
    """The quick way is right only for polygons that fit exactly, so its result is checked."""
    try:
        whole = shapely.coverage_union_all(shapes)
        if whole.is_valid and np.isclose(whole.area, shapely.area(shapes).sum(), 1e-9, 0):
            return whole
    except shapely.errors.ShapelyError:
        pass
    return shapely.union_all(shapes)
