"""From arguments to sources, by what the files hold and not by what they are called."""

import csv
from collections.abc import Callable, Sequence

import pyarrow as pa

from balclust.errors import DataError, UsageError
from balclust.io.formats.blob import Blob, expand, open_blob
from balclust.io.formats.columnar import IpcSource, NpySource, ParquetSource
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.source import Source
from balclust.io.reading import Reading
from balclust.io.scratch import Scratch

TYPED_SOURCES: dict[str, Callable[[Blob], Source]] = {
    "parquet": ParquetSource,
    "arrow": IpcSource,
    "npy": NpySource,
}


def limit_threads(threads: int) -> None:
    pa.set_cpu_count(threads)


def open_sources(locations: Sequence[str], reading: Reading, scratch: Scratch) -> list[Source]:
    """A source for each file, folders opened out."""
    files = [file for location in locations for file in expand(location)]
    sources = [open_source(open_blob(file, scratch), reading, scratch) for file in files]
    if reading != Reading() and not any(isinstance(source, TextSource) for source in sources):
        raise UsageError(
            "--delimiter, --decimal, --encoding, --header and --skip-rows are for text files, "
            f"and {sources[0].name} is {sources[0].notes.detected['format']}."
        )
    filled = [source for source in sources if source.rows != 0]
    if not filled:
        raise DataError(f"{sources[0].name} has no rows.")
    return filled


def open_source(blob: Blob, reading: Reading, scratch: Scratch) -> Source:
    kind = blob.format()
    source: Source
    if kind == "csv":
        try:
            source = TextSource(blob, reading, scratch)
        except csv.Error as error:
            raise DataError(f"{blob.name} cannot be read as a text table: {error}") from None
    else:
        source = TYPED_SOURCES[kind](blob)
    if blob.compression:
        source.notes.detected["compression"] = blob.compression
    return source
