"""A table's column of shapes, and the two columns that their centroids add to it."""

import json
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import Column
from balclust.io.formats.numerals import MISSING
from balclust.io.formats.source import Batch, Centroid, Field, ShapeColumn, Source

LIKE_SHAPES = re.compile(r"(.*[ _.])?(geom(etry)?|wk[tb]|shape)([ _.].*)?", re.I)
WKT = re.compile(
    r"\s*(?:SRID=(\d+);\s*)?(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*Z?M?\s*(?:\(|EMPTY)",
    re.I,
)
HEX = re.compile("0[01][0-9a-f]{16,}", re.I)
# WKB numbers its types from 1. ISO adds up to 3,000 for heights and M values; PostGIS sets the
# highest bits for those, and for an SRID.
WKB_TYPES = {kind + axes for kind in range(1, 18) for axes in (0, 1000, 2000, 3000)}
POSTGIS_BITS, HAS_SRID = 0xE0000000, 0x20000000
PEEK_BYTES = 2**16


def shape_column(
    source: Source, named: Sequence[Field] = (), any_name: bool = False
) -> ShapeColumn | None:
    """The first of the `named` columns that holds shapes; else GeoParquet's primary one; else one
    that is called like shapes or, with `any_name`, whatever it is called.
    """
    stored = [f for f in source.fields if f.kind == "text" and f.implied is None]
    if declared := _declared(source):
        return next((each for each in declared if each.field in named), declared[0])
    likely = [f for f in named if f in stored]
    likely += [f for f in stored if LIKE_SHAPES.fullmatch(f.name)] + stored * any_name
    likely = list(dict.fromkeys(likely))
    # A fault in the file is for the reader to report.
    with suppress(DataError):
        for batch in source.batches([], likely, PEEK_BYTES) if likely else ():
            for field, column in zip(likely, batch.copied, strict=True):
                if shapes := _told_by(field, next(filter(None, _cells(column)), None)):
                    return shapes
            break
    return None


def _declared(source: Source) -> list[ShapeColumn]:
    """The columns in GeoParquet's metadata, the primary one first."""
    found: list[ShapeColumn] = []
    if isinstance(source, ArrowSource):
        with suppress(ValueError, LookupError, TypeError, StopIteration):
            geo = json.loads((source.schema.metadata or {})[b"geo"])
            for label in dict.fromkeys([geo["primary_column"], *geo["columns"]]):
                field = next(f for f in source.fields if f.label == label)
                facts = geo["columns"][label]
                # No key means degrees, and null that nobody knows.
                crs = facts.get("crs", "OGC:CRS84")
                crs = json.dumps(crs) if isinstance(crs, dict) else crs
                found.append(ShapeColumn(field, facts["encoding"], crs))
    return found


def _cells(column: Column) -> list[object]:
    """With None for NA, NULL and the like."""
    return [
        None if isinstance(cell, str) and cell.strip().lower() in MISSING else cell
        for cell in convert.plain(column).to_pylist()
    ]


def is_hexadecimal_wkb(name: str, cell: str) -> bool:
    """With round coordinates it may have no letter but an E, and would pass for a number."""
    return bool(HEX.fullmatch(cell) and _told_by(Field(name, name, "text"), cell))


def _told_by(field: Field, cell: object) -> ShapeColumn | None:
    """PostGIS may put the number of the reference system in front of WKT, or after WKB's type."""
    if isinstance(cell, str) and (found := WKT.match(cell)):
        encoding, srid = "WKT", int(found[1] or 0)
    else:
        cell = bytes.fromhex(cell[:18]) if isinstance(cell, str) and HEX.fullmatch(cell) else cell
        if not (
            isinstance(cell, bytes)
            and len(cell) >= 9
            and cell[0] < 2
            and LIKE_SHAPES.fullmatch(field.name)
        ):
            return None
        kind, srid = struct.unpack("><"[cell[0]] + "II", cell[1:9])
        if kind & ~POSTGIS_BITS not in WKB_TYPES:
            return None
        encoding, srid = "WKB", srid * bool(kind & HAS_SRID)
    return ShapeColumn(field, encoding, f"EPSG:{srid}" if srid else None, srid)


def add_centroids(
    source: Source, column: ShapeColumn, names: Sequence[str], on_globe: bool
) -> None:
    """As latitude and longitude, or as x and y."""
    source.fields = source.fields + [
        Field(name, name, "number", centroid=Centroid(column, on_globe, axis))
        for axis, name in enumerate(names)
    ]


def read_shapes(
    source: Source,
    column: ShapeColumn,
    cells: Column,
    place: Callable[[int], str],
    then: Callable[[Array], Array],
) -> Array:
    """What `then` makes of the shapes in some cells, with any fault located."""
    from balclust.io.maps.shapes import ShapeError, parsed

    if column.encoding not in ("WKB", "WKT"):
        raise DataError(
            f"{source.name} has its shapes as GeoArrow {shown(column.encoding)}. Write them as "
            "WKB, which is GeoParquet's default."
        )
    try:
        return then(parsed(_cells(cells), column.encoding, column.srid))
    except ShapeError as error:
        raise DataError(f"{place(error.row)}: {error}") from None


def with_centroids(
    source: Source, batch: Batch, numeric: Sequence[Field], copied: Sequence[Field]
) -> Batch:
    """From a batch that has all other fields, and then a copy of the shapes."""
    from balclust.io.maps import shapes as geo

    own = next(field.centroid for field in (*numeric, *copied) if field.centroid)
    crs = own.column.crs if geo.system(own.column.crs) or not own.on_globe else geo.DEGREES

    def centroids(shapes: Array) -> Array:
        shapes, invalid = geo.mended(shapes, own.on_globe and geo.is_geographic(crs))
        if len(invalid) and not any("is not valid" in each for each in source.notes.warnings):
            more = f" Likewise at least {len(invalid) - 1:,} more." * (len(invalid) > 1)
            source.notes.warnings.append(
                f"{batch.place(int(invalid[0]))}: the shape is not valid. It is measured as "
                f"mended, and written as it is.{more}"
            )
        return geo.globe_centroids(shapes, crs) if own.on_globe else geo.plane_centroids(shapes)

    found = read_shapes(source, own.column, batch.copied[-1], batch.place, centroids)
    numbers, columns = iter(batch.numbers), iter(batch.copied)
    return replace(
        batch,
        numbers=[found[:, f.centroid.axis] if f.centroid else next(numbers) for f in numeric],
        copied=[
            convert.from_numbers(found[:, f.centroid.axis]) if f.centroid else next(columns)
            for f in copied
        ],
    )
