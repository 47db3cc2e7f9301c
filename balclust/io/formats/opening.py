"""From arguments to sources, by what the files hold and not by what they are called."""

import csv
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from balclust.errors import DataError, UsageError
from balclust.io.formats.blob import Blob, open_blob, recoded
from balclust.io.formats.columnar import IpcSource, NpySource
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.folders import Member, expand
from balclust.io.formats.implied import add_keys, align
from balclust.io.formats.json_lines import JsonSource
from balclust.io.formats.layers import LayerSource, layer_format
from balclust.io.formats.parquet import ParquetSource
from balclust.io.formats.source import NoRowsError, Source
from balclust.io.reading import Reading
from balclust.io.scratch import Scratch

TYPED_SOURCES: dict[str, Callable[[Blob], Source]] = {
    "parquet": ParquetSource,
    "arrow": IpcSource,
    "npy": NpySource,
    "jsonl": JsonSource,
}
#: Each reading option, the formats that it applies to, and what those are called.
APPLIES = {
    "delimiter": ({"csv"}, "text files"),
    "encoding": ({"csv", "jsonl", "geojson", "shapefile"}, "text files and shapefiles"),
    "decimal": ({"csv", "xlsx"}, "text files and workbooks"),
    "header": ({"csv", "xlsx"}, "text files and workbooks"),
    "skip_rows": ({"csv", "xlsx"}, "text files and workbooks"),
    "sheet": ({"xlsx"}, "workbooks"),
}


def limit_threads(threads: int) -> None:
    pa.set_cpu_count(threads)


@dataclass(frozen=True, eq=False)
class Files:
    """The files behind some arguments, and warnings of those in a folder that were passed over.

    A pipe has been read to its end, so they can be opened as sources more than once.
    """

    members: list[tuple[Member, Blob]]
    warnings: list[str]

    @classmethod
    def of(cls, locations: Sequence[str], scratch: Scratch) -> "Files":
        found = list(map(expand, locations))
        members = [(m, open_blob(m.location, scratch)) for members, _ in found for m in members]
        return cls(members, [warning for _, warnings in found for warning in warnings])

    def sources(self, reading: Reading, scratch: Scratch) -> list[Source]:
        """A source for each file that has rows."""
        sources, empty = list[Source](), list[DataError]()
        for member, blob in self.members:
            try:
                source = _open_member(member, blob, reading, scratch)
                if source.rows == 0:
                    raise NoRowsError(f"{source.name} has no rows.")
            except NoRowsError as error:
                empty.append(error)
            else:
                add_keys(source, member.keys)
                sources.append(source)
        if not sources:
            raise empty[0]
        sources[0].notes.warnings += self.warnings
        align(sources)
        return sources


def open_sources(
    locations: Sequence[str], reading: Reading, scratch: Scratch, shared: Collection[str] = ()
) -> list[Source]:
    """The input's sources. A reading option must apply to one, unless other tables share it."""
    sources = Files.of(locations, scratch).sources(reading, scratch)
    formats = {source.notes.detected["format"] for source in sources}
    for name, (suited, called) in APPLIES.items():
        if getattr(reading, name) is not None and not formats & suited and name not in shared:
            raise UsageError(
                f"--{name.replace('_', '-')} is for {called}, "
                f"and {sources[0].name} is {sources[0].notes.detected['format']}."
                + " For a sheet of another table, write FILE.xlsx#SHEET."
                * (name == "sheet")
            )
    return sources


def _open_member(member: Member, blob: Blob, reading: Reading, scratch: Scratch) -> Source:
    if kind := layer_format(blob):
        layer = LayerSource(blob, kind, member.sheet, reading.encoding, scratch)
        layer.name += f"#{member.sheet}" * bool(member.sheet)
        return layer
    if member.sheet is None:
        return open_source(blob, reading, scratch)
    if blob.format() != "xlsx":
        raise UsageError(f"#{member.sheet} names a sheet, and {blob.name} is not a workbook.")
    source = open_source(blob, replace(reading, sheet=member.sheet), scratch)
    source.name += f"#{member.sheet}"
    return source


def open_source(blob: Blob, reading: Reading, scratch: Scratch) -> Source:
    kind = blob.format()
    source: Source
    if kind == "csv":
        try:
            source = TextSource(blob, reading, scratch)
        except csv.Error as error:
            raise DataError(f"{blob.name} cannot be read as a text table: {error}") from None
    elif kind == "xlsx":
        from balclust.io.formats.excel.sheets import open_sheet

        source = open_sheet(blob, reading, scratch)
    else:
        if kind == "jsonl" and reading.encoding and not blob.encoding:
            blob = recoded(blob, reading.encoding, scratch)
        source = TYPED_SOURCES[kind](blob)
    if blob.compression:
        source.notes.detected["compression"] = blob.compression
    return source
