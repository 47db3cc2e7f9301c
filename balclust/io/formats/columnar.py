"""Files whose columns have types: what they share, and Arrow and .npy."""

import io
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import BalclustError, DataError
from balclust.io.formats import convert
from balclust.io.formats.blob import Blob, is_url
from balclust.io.formats.convert import ArrowTable, Column
from balclust.io.formats.numerals import parse_field, readings, vector_items, vectors
from balclust.io.formats.source import Batch, CellError, Field, NoRowsError, Notes, unique_names

# Rows that are read first, to see how long the lists are and what the strings hold.
PEEK_ROWS = 64
# So much of a mapped file is read before its pages are given back.
MAPPED_BYTES = 16 * 2**20
TEXT_BYTES = 64
# What pandas calls an index without a name.
UNNAMED = "__index_level_0__"


class ArrowSource(ABC):
    """Anything that yields Arrow record batches."""

    named = True
    rows: int | None
    schema: Any
    first = 0
    #: The memory that the largest of its stored batches takes, which cannot be read in parts.
    batch_bytes = 0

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

    def _indexes(self) -> list[Any]:
        """The names of pandas' index columns, or for a RangeIndex its description."""
        pandas = json.loads((self.schema.metadata or {}).get(b"pandas", b"{}"))
        return list(pandas.get("index_columns", []))

    def range_index(self) -> Field | None:
        """A pandas RangeIndex, unless another tool has since changed the number of rows."""
        for index in self._indexes():
            if isinstance(index, dict) and index.get("kind") == "range":
                values, name = range(index["start"], index["stop"], index["step"]), index["name"]
                name = UNNAMED if name is None or str(name) in self.schema.names else str(name)
                if len(values) == self.rows:
                    return Field(name, name, "number", index=True, implied=values)
        return None

    def _fields(self) -> list[Field]:
        indexes = [name for name in self._indexes() if isinstance(name, str)]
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

    def cell_bytes(self, field: Field) -> int:
        return TEXT_BYTES if field.kind == "text" else field.width * (8 - 4 * field.narrow)

    def batches(
        self, numeric: Sequence[Field], copied: Sequence[Field], size: int
    ) -> Iterator[Batch]:
        places = {field.name: at for at, field in enumerate(self.fields)}
        wanted = sorted({places[field.name] for field in (*numeric, *copied)})
        slots = {self.fields[at].name: slot for slot, at in enumerate(wanted)}
        fields = [self.fields[at] for at in wanted]
        row_bytes = sum(self.cell_bytes(f) for f in fields)
        first = self.first
        with self._reading():
            for table in self._tables(wanted, max(size // max(row_bytes, 1), 1)):
                place, numbers = partial(self._place, first), []
                for field in numeric:
                    try:
                        numbers.append(self._numbers(table.column(slots[field.name]), field))
                    except CellError as error:
                        raise error.located(place, field.name) from None
                columns = [table.column(slots[field.name]) for field in copied]
                yield Batch(len(table), numbers, columns, place)
                first += len(table)
            self.blob.check()

    def _place(self, first: int, row: int) -> str:
        return f"{self.name}, row {first + row}"

    def _numbers(self, column: Column, field: Field) -> Array:
        kind = convert.plain_type(column.type)
        if column.null_count == len(column) and field.kind == "vector":
            return np.full((len(column), field.width), np.nan)
        if convert.is_text(kind):
            return parse_field(column, field, ".")
        if field.kind == "vector":
            return vectors(column, field.width)
        if convert.is_number(kind) or pa.types.is_boolean(kind) or pa.types.is_null(kind):
            return convert.numbers(column)
        raise CellError(0, f"its type is {kind}, not a number. Leave it out of --columns.")


def _field(name: str, label: str, kind: Any, values: list[Any], index: bool) -> Field:
    item = kind.value_type if convert.is_list(kind) else kind
    if convert.is_number(item):
        narrow = bool(np.can_cast(convert.dtype_of(item), np.float32))
        if item is kind:
            return Field(name, label, "number", 1, narrow, index)
        lengths = [len(value) for value in values]
        width = max(lengths, key=lengths.count, default=0)
        return Field(name, label, "vector" if width else "empty", width or 1, narrow, index)
    if pa.types.is_null(item):
        return Field(name, label, "empty", index=index)
    texts = [value.strip() for value in values] if convert.is_text(kind) else []
    if texts and (items := vector_items(texts[0])):
        return Field(name, label, "vector", len(items), index=index)
    doubtful = 2 * sum(bool(readings(text)) for text in texts) > len(texts)
    return Field(name, label, "text", index=index, doubtful=doubtful)


class IpcSource(ArrowSource):
    """An Arrow file (Feather version 2) or stream.

    A local one is mapped. Unless it is compressed, a batch of any size then takes no memory.
    """

    def __init__(self, blob: Blob) -> None:
        #: Whether it is a file, in which a column has one dictionary throughout.
        self.is_file = blob.read(0, 6) == b"ARROW1"
        super().__init__(blob, "arrow")

    def _record_batches(self, first: int = 0) -> Iterator[ArrowTable]:
        location = self.blob.location
        self.blob.check()
        mapped = location is not None and not is_url(location) and location.isprintable()
        with pa.memory_map(location) if mapped else self.blob.open() as file:
            if self.is_file:
                reader = pa.ipc.open_file(file)
                yield from map(reader.get_batch, range(first, reader.num_record_batches))
            else:
                yield from islice(pa.ipc.open_stream(file), first, None)

    def _describe(self) -> tuple[Any, int]:
        schema, rows, before = pa.schema([]), 0, pa.total_allocated_bytes()
        local = self.blob.location is None or not is_url(self.blob.location)
        for batch in self._record_batches():
            schema, rows = batch.schema, rows + len(batch)
            held = pa.total_allocated_bytes() - before if local else convert.byte_count(batch)
            self.batch_bytes = max(self.batch_bytes, held)
            del batch
        return schema, rows

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        number, first, read = 0, 0, 0
        while True:
            for batch in self._record_batches(number):
                while first < len(batch) and read < MAPPED_BYTES:
                    part = batch.select(places).slice(first, rows)
                    yield part
                    first += rows
                    read += convert.byte_count(part) * (self.batch_bytes < MAPPED_BYTES // 16)
                if first < len(batch):
                    break
                number, first = number + 1, 0
            else:
                return
            # Mapped anew, so that pages already read stop counting as our memory.
            read = 0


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
            if location is None:
                array: Array = np.load(io.BytesIO(self.blob.read(0, self.blob.size)))
            else:
                array = np.load(location, mmap_mode="r")
        numeric = array.dtype.kind in "fiub" and array.itemsize <= 8
        if array.shape[:1] == (0,):
            raise NoRowsError(f"{self.name} has no rows.")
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
