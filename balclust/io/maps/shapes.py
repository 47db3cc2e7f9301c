"""Shapes from WKB or WKT, in a form that can be measured; and their centroids.

x always comes first, as GDAL and GeoParquet have it, whatever order a reference system names.
"""

import json
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from balclust._util.arrays import Array
from balclust.errors import DataError

DEGREES = "OGC:CRS84"
POLYGON = 3
# A map is cut at the date line, unless a stretch that is so many degrees wider is empty.
WIDER_GAP = 60


class ShapeError(DataError):
    def __init__(self, row: int, fault: str) -> None:
        super().__init__(fault)
        self.row = row


@cache
def system(crs: str | None) -> Any:
    """The reference system, or None if there is none that leads to the globe."""
    try:
        found = None if crs is None else CRS.from_user_input(crs)
    except CRSError as error:
        raise DataError(f"The map's reference system is not understood: {error}") from None
    if found is None or not (found.is_geographic or found.is_projected):
        return None
    # This is how a GeoPackage says that it has none.
    return None if found.name.lower().startswith("undefined") else found


def same_system(one: str | None, other: str | None) -> bool:
    """Whether x and y mean the same in both. Heights and the order of the axes play no part."""
    first, second = system(one), system(other)
    if first is None or second is None:
        return first is second
    return bool(first.to_2d().equals(second.to_2d(), ignore_axis_order=True))


def is_geographic(crs: str | None) -> bool:
    return bool((found := system(crs)) and found.is_geographic)


def geoparquet_metadata(crs: str | None, types: list[str]) -> dict[str, str]:
    """For a table whose column `geometry` has WKB of these types; with none, of any."""
    found = system(crs)
    own = {"encoding": "WKB", "geometry_types": types, "crs": found and found.to_json_dict()}
    facts = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": own}}
    return {"geo": json.dumps(facts)}


def projection(source: str | None, target: str | None) -> Callable[[Array], Array]:
    """From coordinates, (m, 2) or (m, 3), to those in another system. Heights stay."""
    try:
        ends = system(source).to_2d(), system(target).to_2d()
        change = Transformer.from_crs(*ends, always_xy=True).transform
    except ProjError as error:
        raise DataError(f"The map's coordinates cannot be turned into degrees: {error}") from None
    return lambda xy: np.column_stack([*change(xy[:, 0].tolist(), xy[:, 1].tolist()), xy[:, 2:]])


def parsed(cells: list[Any], encoding: str, srid: int) -> Array:
    """From WKT, or WKB in bytes or hexadecimal. An empty cell is None. All share one SRID."""
    srids = np.zeros(len(cells), int)
    if any(isinstance(cell, str) for cell in cells):
        split = ((cell or "").strip().rpartition(";") for cell in cells)
        fronts, _, cells = map(list, zip(*split, strict=True))
        # The front is SRID=4326.
        srids[:] = [int(front[5:14]) if front[5:14].isdecimal() else 0 for front in fronts]
    parse = shapely.from_wkt if encoding == "WKT" else shapely.from_wkb

    def some(values: list[Any], first: int) -> Array:
        try:
            with np.errstate(invalid="ignore"):
                shapes = np.asarray(parse(np.array(values, object), on_invalid="fix"))
            for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
                # This raises the reason, unless the cell is empty.
                parse(values[row])
            return shapes
        except (shapely.errors.ShapelyError, NotImplementedError) as error:
            if len(values) == 1:
                raise ShapeError(first, f"the shape cannot be read: {error}") from None
        # The faulty one is found by halving.
        half = len(values) // 2
        return np.append(some(values[:half], first), some(values[half:], first + half))

    shapes = some([cell or None for cell in cells], 0)
    srids = np.maximum(srids, shapely.get_srid(shapes))
    for row in np.flatnonzero((srids > 0) & (srids != srid))[: bool(srid)]:
        raise ShapeError(
            int(row), f"the shape has SRID {srids[row]}, and the first {srid}. Use one."
        )
    return shapes


def without_measures(shapes: Array) -> Array:
    """Without M values, and with any heights."""
    shapes, measured = shapes.copy(), shapely.has_m(shapes)
    for rows, axes in (
        (measured & shapely.has_z(shapes), 3),
        (measured & ~shapely.has_z(shapes), 2),
    ):
        shapes[rows] = shapely.from_wkb(shapely.to_wkb(shapes[rows], output_dimension=axes))
    return shapes


def is_blank(shapes: Array) -> Array:
    return np.asarray(shapely.is_missing(shapes) | shapely.is_empty(shapes))


def check_degrees(xy: Array, rows: Array) -> None:
    """Refuse longitudes and latitudes, of these rows, that are not on the globe."""
    off = np.flatnonzero(~((np.abs(xy) <= [360, 90 + 1e-6]).all(axis=1)))
    if len(off):
        x, y = xy[off[0]].tolist()
        cause = "The file's reference system is wrong or missing"
        if (np.abs(xy) <= [90, 360]).all():
            cause = "The file seems to have latitude first; swap its axes"
        raise ShapeError(
            int(rows[off[0]]),
            f"({x:g}, {y:g}) is no longitude and latitude. {cause}. To cluster in the file's own "
            "plane, add --metric euclidean.",
        )


def _shifted(shapes: Array, west: float) -> Array:
    return np.asarray(shapely.transform(shapes, lambda xy: xy + (xy[:, :1] < west) * [360, 0]))


def mended(shapes: Array, geographic: bool) -> tuple[Array, Array]:
    """Flat and valid shapes, and the rows that were not valid.

    One that steps over the date line goes on beyond 180 degrees.
    """
    raised = shapely.has_z(shapes) | shapely.has_m(shapes)
    given, shapes = shapes, shapes.copy()
    shapes[raised] = shapely.force_2d(shapes[raised])
    west, south, east, north = shapely.bounds(shapes).T
    for row in np.flatnonzero(np.isinf(west - south + east - north))[:1]:
        raise ShapeError(int(row), "the shape has an infinite coordinate.")
    if geographic and len(wide := np.flatnonzero((east - west > 180) & (east - west <= 360))):
        turned = _shifted(shapes[wide], 0)
        spans = np.diff(shapely.bounds(turned)[:, ::2])[:, 0]
        # One that goes round a pole, or round the world, is wide either way.
        narrow = (spans > 0) & (spans < 180)
        shapes[wide[narrow]] = turned[narrow]
    invalid = np.flatnonzero(~(shapely.is_valid(shapes) | shapely.is_missing(shapes)))
    valid = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    # A polygon without any area still has a place.
    flat = shapely.is_empty(valid)
    valid[flat] = shapely.convex_hull(shapes[invalid[flat]])
    shapes[invalid] = valid
    # Parts that were cut at the date line touch now, through no fault of the file.
    return shapes, invalid[~shapely.is_valid(given[invalid])]


def western_edge(shapes: Array) -> float:
    """The longitude at which to cut the globe, so that these shapes lie together."""
    west, _, east, _ = shapely.bounds(shapes[~is_blank(shapes)]).T
    if not len(west):
        return -180
    order = np.argsort(west)
    west, reached = west[order], np.maximum.accumulate(east[order])
    gaps = west - np.append(reached[-1] - 360, reached[:-1])
    widest = int(gaps.argmax())
    return float(west[widest] - gaps[widest] / 2) if gaps[widest] > gaps[0] + WIDER_GAP else -180


def uncut(shapes: Array, west: float | None = None) -> Array:
    """Shapes in degrees, with those west of the `western_edge` moved round to the east."""
    west = western_edge(shapes) if west is None else west
    return shapes if west == -180 else _shifted(shapes, west)


def cut(shape: Any) -> Any:
    """A shape in degrees, with what lies beyond 180 moved back."""
    if shape.is_empty or shape.bounds[2] <= 180:
        return shape
    sides = shapely.intersection(shape, shapely.box([-180, 180], -90, [180, 540], 90))
    sides[1] = shapely.transform(sides[1], lambda xy: xy - [360, 0])
    return shapely.union_all(sides[shapely.get_dimensions(sides) == shapely.get_dimensions(shape)])


def plane_centroids(shapes: Array) -> Array:
    """x and y, (m, 2), with NaN for an empty shape."""
    xy, rows = shapely.get_coordinates(shapely.centroid(shapes), return_index=True)
    found = np.full((len(shapes), 2), np.nan)
    found[rows] = xy
    return found


def globe_centroids(shapes: Array, crs: str | None) -> Array:
    """Latitude and longitude, (m, 2). Parts are averaged on the globe, as a map may tear them."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    parts, owners = parts[kept := ~shapely.is_empty(parts)], owners[kept]
    xy = plane_centroids(parts)
    if is_geographic(crs):
        check_degrees(xy, owners)
    degrees = projection(crs, DEGREES)(xy)
    for part in np.flatnonzero(~np.isfinite(degrees).all(axis=1))[:1]:
        raise ShapeError(int(owners[part]), "the shape lies outside its reference system.")
    found, count = np.full((len(shapes), 2), np.nan), np.bincount(owners, minlength=len(shapes))
    found[owners] = degrees[:, ::-1]
    if (several := count > 1).any():
        weights = np.ones(len(parts))
        for measure in (shapely.length(parts), shapely.area(parts)):
            weights = np.where(np.bincount(owners, measure)[owners] > 0, measure, weights)
        lon, lat = np.radians(degrees).T
        axes = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        x, y, z = (np.bincount(owners, weights * axis, len(shapes))[several] for axis in axes)
        found[several] = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).T
    found[:, 1] -= 360 * np.sign(found[:, 1]) * (np.abs(found[:, 1]) > 180)
    return found
