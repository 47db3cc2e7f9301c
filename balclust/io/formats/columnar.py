"""Files whose columns have types: Parquet, Arrow and .npy."""

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import BalclustError, DataError
from balclust.io.formats import convert
from balclust.io.formats.blob import Blob, is_url
from balclust.io.formats.convert import ArrowTable, Column
from balclust.io.formats.numerals import parse_field, readings, vector_items, vectors
from balclust.io.formats.source import Batch, CellError, Field, Notes, unique_names

# Rows that are read first, to see how long the lists are and what the strings hold.
PEEK_ROWS = 64
# Parquet is read through a buffer of about this size in all, never a whole row group at once.
BUFFER_BYTES = 8 * 2**20
TEXT_BYTES = 64


class ArrowSource(ABC):
    """Anything that yields Arrow record batches."""

    named = True
    rows: int | None
    schema: Any
    #: The number of the first row, for a source that is a part of its file.
    first = 0

    def __init__(self, blob: Blob, kind: str) -> None:
        self.blob, self.name, self.notes = blob, blob.name, Notes({"format": kind})
        with self._reading():
            self.schema, self.expected_rows = self._describe()
            self.rows = self.expected_rows
            self.fields = self._fields()

    @abstractmethod
    def _describe(self) -> tuple[Any, int]:
        """The schema and the number of rows."""

    @abstractmethod
    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        """The columns at these ascending places, at most `rows` rows at a time."""

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except BalclustError:
            raise
        except (pa.ArrowException, OSError, ValueError, EOFError) as error:
            if isinstance(error, MemoryError):
                raise
            self.blob.check()
            kind = self.notes.detected["format"]
            raise DataError(f"Cannot read {self.name} as {kind}; is it complete? {error}") from None

    def _fields(self) -> list[Field]:
        pandas = json.loads((self.schema.metadata or {}).get(b"pandas", b"{}"))
        indexes = [name for name in pandas.get("index_columns", []) if isinstance(name, str)]
        kinds = [convert.plain_type(kind) for kind in self.schema.types]
        unsure = [
            at for at, kind in enumerate(kinds) if convert.is_list(kind) or convert.is_text(kind)
        ]
        peeked: dict[int, list[Any]] = {at: [] for at in unsure}
        for table in self._tables(unsure, PEEK_ROWS) if unsure else ():
            for at, column in zip(unsure, table.columns, strict=True):
                peeked[at] = peeked[at] or list(filter(None, convert.plain(column).to_pylist()))
            if all(peeked[at] or convert.is_text(kinds[at]) for at in unsure):
                break
        labels = self.schema.names
        indexed = [label in indexes or (at == 0 and not label) for at, label in enumerate(labels)]
        return [
            _field(name, labels[at], kinds[at], peeked.get(at, []), indexed[at])
            for at, name in enumerate(unique_names(labels))
        ]

    def batches(
        self, numeric: Sequence[Field], copied: Sequence[Field], size: int
    ) -> Iterator[Batch]:
        places = {field.name: at for at, field in enumerate(self.fields)}
        wanted = sorted({places[field.name] for field in (*numeric, *copied)})
        slots = {self.fields[at].name: slot for slot, at in enumerate(wanted)}
        fields = [self.fields[at] for at in wanted]
        row_bytes = sum(
            TEXT_BYTES if f.kind == "text" else f.width * (8 - 4 * f.narrow) for f in fields
        )
        first = self.first
        with self._reading():
            for table in self._tables(wanted, max(size // max(row_bytes, 1), 1)):
                place, numbers = partial(_place, self.name, first), []
                for field in numeric:
                    try:
                        numbers.append(_numbers(table.column(slots[field.name]), field))
                    except CellError as error:
                        raise error.located(place, field.name) from None
                columns = [table.column(slots[field.name]) for field in copied]
                yield Batch(len(table), numbers, columns, place)
                first += len(table)
            self.blob.check()


def _place(name: str, first: int, row: int) -> str:
    return f"{name}, row {first + row}"


def _field(name: str, label: str, kind: Any, values: list[Any], index: bool) -> Field:
    item = kind.value_type if convert.is_list(kind) else kind
    if convert.is_number(item):
        narrow = bool(np.can_cast(convert.dtype_of(item), np.float32))
        if item is kind:
            return Field(name, label, "number", 1, narrow, index)
        lengths = [len(value) for value in values]
        width = max(lengths, key=lengths.count, default=0)
        return Field(name, label, "vector" if width else "empty", width or 1, narrow, index)
    texts = [value.strip() for value in values] if convert.is_text(kind) else []
    if texts and (items := vector_items(texts[0])):
        return Field(name, label, "vector", len(items), index=index)
    doubtful = 2 * sum(bool(readings(text)) for text in texts) > len(texts)
    return Field(name, label, "text", index=index, doubtful=doubtful)


def _numbers(column: Column, field: Field) -> Array:
    kind = convert.plain_type(column.type)
    if convert.is_text(kind):
        return parse_field(column, field, ".")
    if field.kind == "vector":
        return vectors(column, field.width)
    if convert.is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return convert.numbers(column)
    raise CellError(0, f"its type is {kind}, not a number. Leave it out of --columns.")


class ParquetSource(ArrowSource):
    #: The row groups that this source covers; None for all.
    groups: list[int] | None = None

    def __init__(self, blob: Blob) -> None:
        super().__init__(blob, "parquet")

    @contextmanager
    def _opened(self, columns: int = 1) -> Iterator[Any]:
        from pyarrow import parquet

        with self.blob.open() as file:
            buffer = min(max(BUFFER_BYTES // columns, 2**14), 2**20)
            yield parquet.ParquetFile(file, buffer_size=buffer, pre_buffer=False)

    def _describe(self) -> tuple[Any, int]:
        with self._opened() as file:
            groups = range(file.num_row_groups)
            self.group_rows: list[int] = [file.metadata.row_group(at).num_rows for at in groups]
            return file.schema_arrow, file.metadata.num_rows

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        labels = self.schema.names
        # pyarrow selects by name, and takes a dot for a path into a struct.
        by_name = len(set(labels)) == len(labels) and not any("." in label for label in labels)
        wanted = [labels[at] for at in places] if by_name else None
        with self._opened(len(places) or 1) as file:
            # One reader for each row group: across groups, pyarrow holds on to what it has read.
            for group in range(len(self.group_rows)) if self.groups is None else self.groups:
                for batch in file.iter_batches(rows, [group], wanted, use_threads=False):
                    yield batch if by_name else batch.select(places)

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


class IpcSource(ArrowSource):
    """An Arrow file (Feather version 2) or stream."""

    def __init__(self, blob: Blob) -> None:
        super().__init__(blob, "arrow")

    def _record_batches(self) -> Iterator[ArrowTable]:
        with self.blob.open() as file:
            if self.blob.read(0, 6) == b"ARROW1":
                reader = pa.ipc.open_file(file)
                yield from map(reader.get_batch, range(reader.num_record_batches))
            else:
                yield from pa.ipc.open_stream(file)

    def _describe(self) -> tuple[Any, int]:
        schema, rows = pa.schema([]), 0
        for batch in self._record_batches():
            schema, rows = batch.schema, rows + len(batch)
        return schema, rows

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        for batch in self._record_batches():
            for first in range(0, len(batch), rows):
                yield batch.select(places).slice(first, rows)


class NpySource(ArrowSource):
    """An array of one or two dimensions, as one vector column."""

    named = False

    def __init__(self, blob: Blob) -> None:
        super().__init__(blob, "npy")

    def array(self) -> Array:
        """The array, mapped where it is a local file."""
        location = self.blob.location
        with self._reading():
            self.blob.check()
            if location is None or is_url(location):
                array: Array = np.load(io.BytesIO(self.blob.read(0, self.blob.size)))
            else:
                array = np.load(location, mmap_mode="r")
        numeric = array.dtype.kind in "fiub" and array.itemsize <= 8
        if not numeric or array.ndim not in (1, 2) or not array.size:
            raise DataError(
                f"{self.name} holds {array.dtype} in shape {array.shape}, not a table of numbers."
            )
        return array

    def _describe(self) -> tuple[Any, int]:
        array = self.array()
        return pa.schema([("vector", self._column(array[:1]).type)]), len(array)

    def _column(self, rows: Array) -> Column:
        return convert.from_numbers(np.array(rows, np.uint8 if rows.dtype == bool else None))

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        for first in range(0, self.expected_rows, rows):
            # Mapped anew each time, so that pages already read stop counting as our memory.
            column = self._column(self.array()[first : first + rows])
            yield pa.RecordBatch.from_arrays([column], names=["vector"])
