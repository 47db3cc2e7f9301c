"""GeoJSON, GeoPackages and shapefiles, which GDAL reads whole, through pyogrio."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from balclust.errors import DataError, UsageError, shown
from balclust.io.formats import convert
from balclust.io.formats.blob import GEOPACKAGE, Blob, is_url, recoded
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import ArrowTable, Column
from balclust.io.formats.geojson import LOOKED_AT, check_sequence, feature_ids, is_geojson
from balclust.io.formats.shapefiles import SHAPEFILE, check_whole, sidecars_of, zipped_layers
from balclust.io.formats.source import listing
from balclust.io.maps import require_geo
from balclust.io.scratch import Scratch

LAYER_FORMATS = ("geojson", "gpkg", "shapefile")
# An old form of GeoJSON could point to a reference system on the web, and GDAL would fetch it.
LINKED_CRS = re.compile(rb'"crs"\s*:\s*\{[^{}]*(\{[^{}]*\}[^{}]*)?"type"\s*:\s*"(link|url)"', re.I)
OLD_ENCODING = "cp1252"


def layer_format(blob: Blob) -> str | None:
    """One of `LAYER_FORMATS`, or None for any other file."""
    head, kind = blob.read(0, LOOKED_AT), blob.format()
    if GEOPACKAGE.match(head):
        return "gpkg"
    if head.startswith(SHAPEFILE) or (kind == "xlsx" and zipped_layers(blob)):
        return "shapefile"
    return "geojson" if kind == "jsonl" and is_geojson(head) else None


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
        self.blob, self.name, self._kind = blob, blob.name, kind
        with calling_gdal(f"read {blob.name}"):
            table, doubts = self._read(layer, encoding, scratch), []
            if table is None and encoding is None and kind != "gpkg":
                table = self._read(layer, encoding := OLD_ENCODING, scratch)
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
        self.notes.detected |= {"compression": blob.compression} if blob.compression else {}
        self.notes.detected |= {"layer": self._layer} if self._layer else {}

    def _local(self, encoding: str | None, scratch: Scratch) -> str:
        """A file that GDAL can open. It tells some formats by their suffix."""
        blob, kind = self.blob, self._kind
        blob = recoded(blob, encoding, scratch) if encoding and kind == "geojson" else blob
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
        copy = scratch.file() / (
            "layer.shp" if bare else "layer.zip" if kind == "shapefile" else f"layer.{kind}"
        )
        copy.parent.mkdir()
        for file in sidecars_of(path) if bare else ():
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

    def _read(
        self, wanted: str | None, encoding: str | None, scratch: Scratch
    ) -> ArrowTable | None:
        """None if its text is in another encoding."""
        import pyogrio

        path = self._local(encoding, scratch)
        file, zipped = Path(path), zipped_layers(self.blob) if self._kind == "shapefile" else {}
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
        if self._kind == "shapefile":
            check_whole(self.name, file, zipped.get(self._layer))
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
        # GDAL's feature numbers come first.
        numbers, table = table.select([0]), table.remove_column(0)
        name, ids = "id", None
        if self._kind == "gpkg":
            name, ids = numbers.column_names[0], _primary_key(numbers)
        elif self._kind == "geojson":
            check_sequence(self.name, data := file.read_bytes(), len(table))
            ids = None if name in table.column_names else feature_ids(data, len(table))
        if ids is not None and name not in table.column_names:
            table = table.add_column(0, name, ids)
        return table if facts["geometry_type"] is None else _as_geoparquet(table, facts["crs"])

    def _describe(self) -> tuple[Any, int]:
        return self._table.schema, len(self._table)

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        yield from self._table.select(places).to_batches(rows)


def _primary_key(numbers: ArrowTable) -> Column | None:
    """A GeoPackage's, unless it is GDAL's own count of the rows."""
    counts = np.array_equal(convert.numbers(numbers[0]), np.arange(len(numbers)) + 1)
    return None if counts and numbers.column_names[0] in ("fid", "OGC_FID") else numbers[0]


def _as_geoparquet(table: ArrowTable, crs: str | None) -> ArrowTable:
    """From a table whose last column has the shapes."""
    from balclust.io.maps.shapes import geoparquet_metadata

    names = [name + "_input" * (name.lower() == "geometry") for name in table.column_names[:-1]]
    columns = [*table.columns[:-1], convert.plain(table.columns[-1])]
    return pa.table(columns, [*names, "geometry"], metadata=geoparquet_metadata(crs, []))
