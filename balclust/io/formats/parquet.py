"""Parquet files, read a row group at a time and within a given amount of memory."""

import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from balclust.io.formats import convert
from balclust.io.formats.blob import Blob
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import ArrowTable
from balclust.io.formats.source import Field

# Parquet is read through a buffer of about this size in all, never a whole row group at once.
BUFFER_BYTES = 8 * 2**20
# An open column holds a page and a dictionary, packed and unpacked: about this many times its
# stored bytes, and with the usual pages no more than the second.
COLUMN_FACTOR, COLUMN_BYTES = 2.5, 4 * 2**20
# Nanoseconds in an int64 reach this many microseconds from 1970, to the years 1677 and 2262.
NANOSECOND_REACH = 2**63 // 1000


class ParquetSource(ArrowSource):
    #: The row groups that this source covers; None for all.
    groups: list[int] | None = None
    #: The memory that one reader's open columns may take; None for any.
    reader_bytes: int | None = None
    #: Spark's INT96 timestamps have nanoseconds and any year, and Arrow's only one of the two.
    int96_unit = "ns"

    def __init__(self, blob: Blob) -> None:
        super().__init__(blob, "parquet")

    @contextmanager
    def _opened(self, columns: int = 1) -> Iterator[Any]:
        from pyarrow import parquet

        with self.blob.open() as file:
            buffer = min(max(BUFFER_BYTES // columns, 2**14), 2**20)
            yield parquet.ParquetFile(
                file,
                buffer_size=buffer,
                pre_buffer=False,
                coerce_int96_timestamp_unit=self.int96_unit,
            )

    def _describe(self) -> tuple[Any, int]:
        with self._opened() as file:
            groups = [file.metadata.row_group(at) for at in range(file.num_row_groups)]
            self.group_rows: list[int] = [group.num_rows for group in groups]
            #: For each column, its bytes in the largest row group.
            self.stored = Counter[str]()
            largest = max(groups, key=lambda group: group.total_byte_size, default=None)
            chunks = [largest.column(at) for at in range(largest.num_columns)] if largest else []
            names, schema = set(file.schema_arrow.names), file.schema_arrow
            for chunk in chunks:
                path = chunk.path_in_schema
                self.stored[path if path in names else path.split(".")[0]] += (
                    chunk.total_uncompressed_size
                )
            old = [c.path_in_schema for c in chunks if c.physical_type == "INT96"]
        if old:
            schema = self._with_int96_unit(old, schema)
        # The row groups are what is read, whatever the footer's total says.
        return schema, sum(self.group_rows)

    def _with_int96_unit(self, paths: list[str], schema: Any) -> Any:
        """Microseconds if any time is out of the reach of nanoseconds, or lies inside a list."""
        self.int96_unit = "us"
        with self._opened() as file:
            if not set(paths) <= set(schema.names):
                return file.schema_arrow
            for batch in file.iter_batches(columns=paths, use_threads=False):
                times = (convert.numbers(column.cast(pa.int64())) for column in batch.columns)
                if any((np.abs(each) >= NANOSECOND_REACH).any() for each in times):
                    return file.schema_arrow
        self.int96_unit = "ns"
        return schema

    def cell_bytes(self, field: Field) -> int:
        """Documents and images beside the features can be far longer than the usual text."""
        stored = self.stored[field.label] // max(self.group_rows) if field.kind == "text" else 0
        return max(super().cell_bytes(field), stored)

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        labels = self.schema.names
        # pyarrow selects by name, and takes a dot for a path into a struct.
        by_name = len(set(labels)) == len(labels) and not any(
            label.rpartition(".")[0] in self.stored for label in labels if "." in label
        )
        bands = self._bands([labels[at] for at in places]) if by_name else [None]
        with self._opened(len(bands[0] or places) or 1) as file:
            # One reader for each row group: across groups, pyarrow holds on to what it has read.
            for group in range(len(self.group_rows)) if self.groups is None else self.groups:
                readers = (
                    file.iter_batches(rows, [group], band, use_threads=False) for band in bands
                )
                for batch in next(readers) if len(bands) == 1 else _side_by_side(readers):
                    yield batch if by_name else batch.select(places)

    def _bands(self, labels: list[str]) -> list[Any]:
        """The columns, in runs that a reader can hold open together."""
        if self.reader_bytes is None or not labels:
            return [labels]
        taken = np.cumsum([min(COLUMN_FACTOR * self.stored[name], COLUMN_BYTES) for name in labels])
        numbers = (
            (taken // (taken[-1] / -(-taken[-1] // self.reader_bytes) + 1)).tolist()
            if taken[-1]
            else [0] * len(labels)
        )
        bands: dict[float, list[str]] = {}
        for number, name in zip(numbers, labels, strict=True):
            bands.setdefault(number, []).append(name)
        return list(bands.values())

    def parts(self, rows: int) -> list["ParquetSource"]:
        """This source as runs of row groups with about so many rows."""
        parts: list[ParquetSource] = []
        first = 0
        for group, count in enumerate(self.group_rows):
            if not parts or parts[-1].expected_rows + count > rows:
                parts.append(copy(self))
                parts[-1].groups, parts[-1].first, parts[-1].expected_rows = [], first, 0
            part = parts[-1]
            part.groups = [*(part.groups or ()), group]
            part.rows = part.expected_rows = part.expected_rows + count
            first += count
        return parts


def _side_by_side(readers: Iterator[Iterator[ArrowTable]]) -> Iterator[ArrowTable]:
    """Batches with the columns of all readers. Each is first read on its own, into a file."""
    with ExitStack() as stack:
        streams = []
        for reader in readers:
            file, writer = stack.enter_context(tempfile.TemporaryFile()), None
            for batch in reader:
                writer = writer or pa.ipc.new_stream(file, batch.schema)
                writer.write_batch(batch)
            if writer is None:
                return
            file.seek(0)
            streams.append(pa.ipc.open_stream(file))
        for batches in zip(*streams, strict=True):
            columns = [column for batch in batches for column in batch.columns]
            yield pa.RecordBatch.from_arrays(columns, list(map(str, range(len(columns)))))
