"""Tables with shapes, as GeoJSON, a GeoPackage or GeoParquet."""

import shutil
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import shapely

from balclust._util.arrays import Array
from balclust.errors import UsageError
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.layers import calling_gdal
from balclust.io.formats.writers import Format, writing
from balclust.io.maps import shapes as geo
from balclust.io.maps.atlas import Atlas
from balclust.io.output.copies import Copies, output_names
from balclust.io.output.labelled import OWN_COLUMNS, Labelled
from balclust.result import Result

# By shapely's number. A linear ring is written as a line.
TYPES = (
    "Point LineString LineString Polygon MultiPoint MultiLineString MultiPolygon GeometryCollection"
)
# RFC 7946 has degrees, rings by the right-hand rule, and a cut at the date line. GDAL would round.
GEOJSON_OPTIONS = {"RFC7946": "YES", "SIGNIFICANT_FIGURES": "17"}


def check_writable(form: Format, atlas: Atlas, option: str) -> None:
    if form.kind == "geojson" and not atlas.has_globe:
        raise UsageError(
            f"{option}: GeoJSON is in degrees, and the input has no reference system that leads to "
            "those. Write .gpkg; or if it is in degrees, add --metric haversine."
        )


@dataclass(frozen=True, eq=False)
class MapFile:
    """Where a map goes, and what its layer is called."""

    file: IO[bytes]
    form: Format
    layer: str
    crs: str | None

    def write(self, columns: Mapping[str, Column], shapes: Array) -> None:
        crs = self.crs if geo.system(self.crs) else None
        shapes = shapes if self.form.kind == "gpkg" else geo.without_measures(shapes)
        if self.form.kind == "geojson":
            change = geo.projection(crs, crs := geo.DEGREES)
            shapes = shapely.transform(shapes, change, include_z=None)
        kinds = np.unique([shapely.get_type_id(shapes), shapely.has_z(shapes)], axis=1).T.tolist()
        types = sorted({TYPES.split()[kind] + " Z" * z for kind, z in kinds if kind >= 0})
        wkb = pa.array(shapely.to_wkb(shapes, flavor="iso").tolist(), pa.binary())
        if self.form.kind == "parquet":
            metadata = geo.geoparquet_metadata(crs, types)
            with writing(self.file, self.form, [*columns, "geometry"], metadata) as writer:
                writer.write([*columns.values(), wkb])
        else:
            # GDAL tells no names apart by letter case, and makes OGC_FID a GeoJSON feature's id.
            taken = ["geometry", *["OGC_FID"] * (self.form.kind == "geojson")]
            names = output_names(list(columns), taken, any_case=True)
            table = pa.table([*map(_simple, columns.values()), wkb], [*names, "geometry"])
            self._by_gdal(
                table,
                types[0] if len(types) == 1 and not shapely.has_m(shapes).any() else "Unknown",
                crs,
            )

    def _by_gdal(self, table: Any, kind: str, crs: str | None) -> None:
        import pyogrio

        assert self.form.spill is not None
        path, options = Path(self.form.spill, f"map.{self.form.kind}"), GEOJSON_OPTIONS
        if self.form.kind == "gpkg":
            # GDAL's own two columns must not take the place of ours.
            taken = {name.lower() for name in table.column_names}
            options = {
                option: next(
                    name + "_" * at for at in range(len(taken) + 1) if name + "_" * at not in taken
                )
                for option, name in (("FID", "fid"), ("GEOMETRY_NAME", "geom"))
            }
        with calling_gdal(f"write the layer {self.layer}"):
            pyogrio.write_arrow(
                table,
                str(path),
                self.layer,
                {"gpkg": "GPKG", "geojson": "GeoJSON"}[self.form.kind],
                "geometry",
                kind,
                crs and geo.system(crs).to_wkt(),
                layer_options=options,
            )
        with path.open("rb") as written:
            shutil.copyfileobj(written, self.file)
        path.unlink()


def _simple(column: Column) -> Column:
    """In a type that every map format has."""
    column = convert.without_views(convert.plain(column))
    kind, types = column.type, pa.types
    if types.is_timestamp(kind):
        try:
            return column.cast(pa.timestamp("ms", kind.tz))
        except pa.ArrowInvalid:
            # GDAL would round to milliseconds.
            return convert.as_text(column)
    whole = types.is_integer(kind) and kind != pa.uint64()
    kept = whole or kind in (pa.float32(), pa.float64(), pa.bool_(), pa.date32())
    return column if kept else convert.as_text(column)


def write_assignments(
    target: MapFile,
    rows: Iterable[Labelled],
    copies: Copies,
    atlas: Atlas,
    k: int,
    warn: Callable[[str], None],
) -> Array:
    """Returns the rows written for each cluster. A copied column of the shapes is left out."""
    batches = list(rows)
    if target.form.kind != "gpkg" and shapely.has_m(atlas.shapes).any():
        warn("The shapes' M values were left out, as only a GeoPackage can hold them.")
    names = [OWN_COLUMNS[0], *(field.name for field in copies.fields), *OWN_COLUMNS[1:]]
    parts = zip(*(map(convert.single, batch.columns(copies)) for batch in batches), strict=True)
    columns = dict(zip(names, map(pa.concat_arrays, parts), strict=True))
    columns.pop(copies.shapes or "", None)
    target.write(columns, atlas.shapes)
    return np.asarray(np.sum([batch.counts(k) for batch in batches], axis=0))


def write_centers(
    target: MapFile, columns: Mapping[str, Column], atlas: Atlas, result: Result
) -> None:
    target.write(columns, shapely.points(atlas.placed(result.centers)))


def write_outlines(target: MapFile, atlas: Atlas, result: Result, called: list[str] | None) -> None:
    """With the figures that the report has for each cluster. `score` has `called` the clusters."""
    clusters, figures = result.clusters, dict[str, list[Any]](cluster=list(range(result.k)))
    if called is not None:
        figures["label"] = called
    for name in ("group", "count", "size", "min_size", "max_size", "cost", "radius", "pieces"):
        values = [getattr(each, name) for each in clusters]
        if values.count(None) < len(values):
            figures[name] = values
    for name in dict.fromkeys(name for each in clusters for name in each.sizes or ()):
        taken = name.lower() in (*map(str.lower, figures), "geometry")
        figures["sum_" * taken + name] = [(each.sizes or {}).get(name) for each in clusters]
    columns = {name: pa.array(values) for name, values in figures.items()}
    target.write(columns, atlas.outlines(result.labels, result.k))
