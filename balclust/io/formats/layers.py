"""GeoJSON, GeoPackages and shapefiles, which GDAL reads whole, through pyogrio."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from balclust.errors import DataError, UsageError, shown
from balclust.io.formats import convert
from balclust.io.formats.blob import GEOPACKAGE, Blob, is_url, recoded
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import ArrowTable
from balclust.io.formats.source import listing
from balclust.io.maps import require_geo
from balclust.io.scratch import Scratch

LAYER_FORMATS = ("geojson", "gpkg", "shapefile")
SHAPEFILE = b"\0\0\x27\x0a"
GEOJSON = re.compile(
    rb'"type"\s*:\s*"(FeatureCollection|Topology)"|"features"\s*:\s*\[\s*\{.*"coordinates"'
    rb'|"type"\s*:\s*"Feature"\s*,.*"coordinates"\s*:',
    re.DOTALL,
)
# An old form of GeoJSON could point to a reference system on the web, and GDAL would fetch it.
LINKED_CRS = re.compile(rb'"crs"\s*:\s*\{[^{}]*(\{[^{}]*\}[^{}]*)?"type"\s*:\s*"(link|url)"', re.I)
TOP_KEYS = {"FeatureCollection": "features", "Feature": "geometry", "Topology": "arcs"}
LOOKED_AT = 2**16
OLD_ENCODING = "cp1252"


def layer_format(blob: Blob) -> str | None:
    """One of `LAYER_FORMATS`, or None for any other file."""
    head, kind = blob.read(0, LOOKED_AT), blob.format()
    if GEOPACKAGE.match(head):
        return "gpkg"
    if head.startswith(SHAPEFILE) or (kind == "xlsx" and _zipped(blob)):
        return "shapefile"
    if kind != "jsonl" or not GEOJSON.search(head):
        return None
    # A row of JSON lines may have such words further in.
    with suppress(ValueError, RecursionError):
        row = json.loads(head.strip().partition(b"\n")[0])
        if not any(row.get("type") == name and key in row for name, key in TOP_KEYS.items()):
            return None
    return "geojson"


def _zipped(blob: Blob) -> dict[str, str]:
    """The shapefiles in an archive, by the name of their layer. macOS adds hidden twins."""
    try:
        with blob.open() as file, zipfile.ZipFile(file) as archive:
            paths = list(map(PurePosixPath, archive.namelist()))
    except (zipfile.BadZipFile, OSError, ValueError):
        return {}
    paths = [path for path in paths if path.suffix.lower() == ".shp" and path.name[0] != "."]
    alike = len({path.stem for path in paths}) < len(paths)
    return {str(path.with_suffix("")) if alike else path.stem: str(path) for path in paths}


@contextmanager
def calling_gdal(action: str) -> Iterator[None]:
    """Its errors become ours. Its warnings are about shapes, which we check ourselves."""
    from pyogrio import errors

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield
        except (errors.DataSourceError, errors.DataLayerError, OSError) as error:
            raise DataError(f"Cannot {action}: {str(error).partition('; It might')[0]}") from None


class LayerSource(ArrowSource):
    """One layer, with the metadata that it would have as GeoParquet."""

    def __init__(
        self, blob: Blob, kind: str, layer: str | None, encoding: str | None, scratch: Scratch
    ) -> None:
        require_geo(f"The map {blob.name}")
        self.blob, self.name, self._kind, self._scratch = blob, blob.name, kind, scratch
        with calling_gdal(f"read {blob.name}"):
            table, doubts = self._read(layer, encoding), []
            if table is None and encoding is None and kind != "gpkg":
                table = self._read(layer, encoding := OLD_ENCODING)
                doubts = [f"{blob.name} is not UTF-8, and was read as {encoding}. See --encoding."]
        if table is None:
            raise DataError(
                f"{blob.name} has text that is not {encoding or 'UTF-8'}. See --encoding."
            )
        self._table = table
        super().__init__(blob, kind)
        if kind == "shapefile" and table.num_columns == 1:
            doubts.append(f"{blob.name} has no columns but its shapes. Is its .dbf file missing?")
        self.notes.warnings += doubts
        self.notes.detected |= {"layer": self._layer} if self._layer else {}

    def _local(self, encoding: str | None) -> str:
        """A file that GDAL can open. It tells some formats by their suffix."""
        blob, kind = self.blob, self._kind
        blob = recoded(blob, encoding, self._scratch) if encoding and kind == "geojson" else blob
        path, bare = Path(blob.location or ""), blob.read(0, 4) == SHAPEFILE
        local = not (blob.location is None or blob.temporary or is_url(blob.location))
        if bare and not (local and path.suffix.lower() == ".shp"):
            raise DataError(
                f"{self.name} is only one of a shapefile's files. Name the .shp on disk, or "
                "zip them all."
            )
        if bare and not any(path.with_suffix(end).exists() for end in (".shx", ".SHX")):
            raise DataError(f"{self.name} lacks its .shx file, which has to lie beside it.")
        if kind == "geojson" and LINKED_CRS.search(blob.read(0, blob.size)):
            raise DataError(
                f"{self.name} links to its reference system. Save it in degrees, as RFC 7946 asks."
            )
        # pyogrio reads some marks in a name as those of an archive or a URL.
        odd = re.search("[!?;#{}]", str(path))
        if local and not odd and path.suffix.lower() in (f".{kind}", ".shp", ".json", ".zip"):
            return str(path)
        copy = self._scratch.file() / (
            "layer.shp" if bare else "layer.zip" if kind == "shapefile" else f"layer.{kind}"
        )
        copy.parent.mkdir()
        for file in path.parent.iterdir() if bare else ():
            if file.stem == path.stem and file != path and file.is_file():
                copy.with_suffix(file.suffix.lower()).write_bytes(file.read_bytes())
        copy.write_bytes(blob.read(0, blob.size))
        return str(copy)

    def _chosen(self, names: list[str], maps: list[str], wanted: str | None) -> str:
        """Of all layers' `names`, the one that is wanted, or else the only one of the `maps`."""
        alike = [name for name in names if name.lower() == (wanted or "").lower()]
        fitting = (maps or names) if wanted is None else [wanted] if wanted in names else alike
        if len(fitting) == 1:
            return fitting[0]
        if not names:
            raise DataError(f"{self.name} has no layer.")
        fault = "several layers" if wanted is None else f"no layer {shown(wanted)}, but"
        raise UsageError(
            f"{self.name} has {fault}: {listing(names)}. "
            f"Name one, as in {self.name}#{(maps or names)[0]}."
        )

    def _read(self, wanted: str | None, encoding: str | None) -> ArrowTable | None:
        """None if its text is in another encoding."""
        import pyogrio

        path, zipped = self._local(encoding), _zipped(self.blob)
        if zipped:
            self._layer = self._chosen(list(zipped), [], wanted)
            path = f"/vsizip/{{{path}}}/{zipped[self._layer]}"
        elif self._kind == "gpkg" or wanted or b'"Topology"' in self.blob.read(0, LOOKED_AT):
            layers = pyogrio.list_layers(path).tolist()
            self._layer = self._chosen(
                [name for name, _ in layers], [name for name, kind in layers if kind], wanted
            )
        else:
            self._layer = ""
        options = {"geojson": {"DATE_AS_STRING": "YES"}, "shapefile": {"encoding": encoding}}
        try:
            facts, table = pyogrio.read_arrow(
                path,
                None if zipped else self._layer or None,
                return_fids=True,
                **options.get(self._kind, {}),  # type: ignore[arg-type]
            )
            table.validate(full=True)
        except (pa.ArrowInvalid, UnicodeError):
            return None
        return self._as_geoparquet(table, facts)

    def _as_geoparquet(self, table: ArrowTable, facts: dict[str, Any]) -> ArrowTable:
        """GDAL's feature numbers come first. They are kept if they do more than count the rows."""
        from balclust.io.maps.shapes import geoparquet_metadata

        names, columns = table.column_names, table.columns
        names[0] = names[0] if self._kind == "gpkg" else "id"
        counting = np.arange(len(table)) + (self._kind == "gpkg")
        counts = np.array_equal(convert.numbers(columns[0]), counting) and table.column_names[
            0
        ] in ("fid", "OGC_FID")
        if counts or self._kind == "shapefile" or names[0] in names[1:]:
            names, columns = names[1:], columns[1:]
        if facts["geometry_type"] is None:
            return pa.table(columns, names)
        names = [f"{name}_input" if name.lower() == "geometry" else name for name in names[:-1]] + [
            "geometry"
        ]
        columns[-1] = convert.plain(columns[-1])
        return pa.table(columns, names, metadata=geoparquet_metadata(facts["crs"], []))

    def _describe(self) -> tuple[Any, int]:
        return self._table.schema, len(self._table)

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        yield from self._table.select(places).to_batches(rows)
