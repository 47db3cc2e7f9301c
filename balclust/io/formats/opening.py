"""From arguments to sources, by what the files hold and not by what they are called."""

import csv
from collections.abc import Callable, Sequence

import pyarrow as pa

from balclust.errors import DataError, UsageError
from balclust.io.formats.blob import Blob, open_blob
from balclust.io.formats.columnar import IpcSource, NpySource
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.folders import expand
from balclust.io.formats.implied import add_keys, align
from balclust.io.formats.json_lines import JsonSource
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
    "encoding": ({"csv"}, "text files"),
    "decimal": ({"csv", "xlsx"}, "text files and workbooks"),
    "header": ({"csv", "xlsx"}, "text files and workbooks"),
    "skip_rows": ({"csv", "xlsx"}, "text files and workbooks"),
    "sheet": ({"xlsx"}, "workbooks"),
}


def limit_threads(threads: int) -> None:
    pa.set_cpu_count(threads)


def open_sources(locations: Sequence[str], reading: Reading, scratch: Scratch) -> list[Source]:
    """A source for each file that has rows, folders opened out."""
    sources, warnings, empty = list[Source](), list[str](), list[DataError]()
    for files, passed_over in map(expand, locations):
        warnings += passed_over
        for file in files:
            try:
                source = open_source(open_blob(file.location, scratch), reading, scratch)
                if source.rows == 0:
                    raise NoRowsError(f"{source.name} has no rows.")
            except NoRowsError as error:
                empty.append(error)
            else:
                add_keys(source, file.keys)
                sources.append(source)
    if not sources:
        raise empty[0]
    formats = {source.notes.detected["format"] for source in sources}
    for name, (suited, called) in APPLIES.items():
        if getattr(reading, name) is not None and not formats & suited:
            raise UsageError(
                f"--{name.replace('_', '-')} is for {called}, "
                f"and {sources[0].name} is {sources[0].notes.detected['format']}."
            )
    sources[0].notes.warnings += warnings
    align(sources)
    return sources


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
        source = TYPED_SOURCES[kind](blob)
    if blob.compression:
        source.notes.detected["compression"] = blob.compression
    return source
