"""Parsing a stretch of a text table with pyarrow.

A stretch is first parsed as clean. Only one that fails is parsed again as text and tidied, so odd
files cost what they must and clean ones nothing.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import Protocol

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.convert import ArrowTable, Column
from balclust.io.formats.csv.dialect import Dialect
from balclust.io.formats.csv.records import Record
from balclust.io.formats.numerals import MISSING, parse_field, readings
from balclust.io.formats.source import Batch, CellError, Field, Source
from balclust.io.reading import WHITESPACE

# Stands in for a run of whitespace: the ASCII unit separator.
UNIT = "\x1f"
SPACER = "rows without any value are passed over, and `row` in the output does not count them."


class TextFile(Source, Protocol):
    """What the parser asks of its source, beyond the columns. `text.TextSource` says more."""

    dialect: Dialect
    width: int
    legacy: str | None

    def decoded(self, data: bytes) -> str: ...
    def records(self, data: bytes) -> Iterator[Record]: ...
    def ragged(self, start: int, record: Record) -> DataError: ...
    def line_of(self, start: int, line: int) -> str: ...


class Parser:
    """Turns stretches of a source into batches with the chosen columns."""

    def __init__(
        self,
        source: TextFile,
        numeric: Sequence[Field],
        copied: Sequence[Field],
        decimals: list[str],
    ) -> None:
        self.source, self.numeric, self.copied, self.decimals = source, numeric, copied, decimals
        self.names = [field.name for field in source.fields[: source.width]]
        self.watched = [
            f for f in source.fields if f.kind == "empty" and f not in (*numeric, *copied)
        ]
        self.decimal = source.notes.detected["decimal"]
        texts = {field.name for field in (*copied, *self.watched)}
        self.types = {name: pa.string() for name in texts}
        for field, decimal in zip(numeric, decimals, strict=True):
            direct = field.kind == "number" and decimal == self.decimal and field.name not in texts
            self.types[field.name] = pa.float64() if direct else pa.string()

    def batch(self, start: int, data: bytes) -> Batch:
        place = partial(self._place, start, data)
        table = self._clean(data)
        if table is None:
            table = self._tidied(start, data)
        numbers = []
        for field, decimal in zip(self.numeric, self.decimals, strict=True):
            try:
                numbers.append(_numbers(table[field.name], field, decimal))
            except CellError as error:
                raise error.located(place, field.name) from None
        for field in self.watched:
            self._watch(field, table[field.name])
        return Batch(len(table), numbers, [_trimmed(table[f.name]) for f in self.copied], place)

    def _read(self, data: bytes, delimiter: str, types: dict[str, object]) -> ArrowTable:
        """Raises ArrowInvalid for ragged rows, stray words and invalid UTF-8."""
        longest = 4 * len(data) // max(data.count(b"\n", 0, 2**16) * len(data) // 2**16, 1)
        parsing = arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in data)
        converting = arrow_csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            decimal_point=self.decimal,
            null_values=[],
        )

        def read(block_size: int) -> ArrowTable:
            reading = arrow_csv.ReadOptions(column_names=self.names, block_size=block_size)
            return arrow_csv.read_csv(pa.BufferReader(data), reading, parsing, converting)

        try:
            return read(max(2**20, min(longest, 2**30)))
        except pa.ArrowInvalid as error:
            # A line must fit in a block, and the first lines need not be the longest.
            if "straddl" not in str(error):
                raise
            return read(len(data) + 1)

    def _plain(self, data: bytes) -> tuple[bytes, str] | None:
        """The stretch and its separator as pyarrow can take them; None if quotes forbid that."""
        delimiter = self.source.dialect.delimiter
        if b'"' in data:
            loose = delimiter == WHITESPACE or f'{delimiter} "'.encode() in data or b'  "' in data
            closed = data.count(b'"') % 2 == 0
            return (data, delimiter) if closed and not loose else None
        if delimiter != WHITESPACE:
            return data, delimiter
        codes = np.frombuffer(b"\n" + data + b"\n", np.uint8)
        blank = (codes == 32) | (codes == 9)
        codes = np.where(blank, np.uint8(ord(UNIT)), codes)[~blank | ~np.roll(blank, 1)]
        ends = (codes == 10) | (codes == 13)
        return codes[(codes != ord(UNIT)) | ~(np.roll(ends, 1) | np.roll(ends, -1))].tobytes(), UNIT

    def _clean(self, data: bytes) -> ArrowTable | None:
        """The stretch if pyarrow takes it as it is. A float column rules out blank rows."""
        plain = None if self.source.legacy else self._plain(data)
        if plain is None or pa.float64() not in self.types.values():
            return None
        try:
            return self._read(*plain, self.types)
        except pa.ArrowInvalid:
            return None

    def _tidied(self, start: int, data: bytes) -> ArrowTable:
        """All columns as text, less blank rows."""
        self._note_empty_row(start, data)
        types = dict.fromkeys(self.names, pa.string())
        plain = self._plain(self.source.decoded(data).rstrip("\x1a").encode())
        try:
            table = self._read(*plain, types) if plain else None
        except pa.ArrowInvalid:
            table = None
        if table is None:
            table = self._rewritten(start, data, types)
        pc, blank = convert.compute(), np.ones(len(table), bool)
        for column in table.columns:
            blank &= convert.numbers(pc.binary_length(_trimmed(column))) == 0
            if not blank.any():
                return table
        return table.filter(convert.from_numbers(~blank))

    def _note_empty_row(self, start: int, data: bytes) -> None:
        """Between rows, a row of separators may be a spacer, or have all its values missing."""
        source, mark = self.source, re.escape(self.source.dialect.delimiter.encode())
        said = any(SPACER in warning for warning in source.notes.warnings)
        if said or source.dialect.delimiter == WHITESPACE:
            return
        if found := re.search(rb'(?m)^[%b"]+[\r\n]+[^\r\n%b]' % (mark, mark), data):
            place = source.line_of(start, data.count(b"\n", 0, found.start()))
            source.notes.warnings.append(f"{place}: {SPACER}")

    def _rewritten(self, start: int, data: bytes, types: dict[str, object]) -> ArrowTable:
        """The slow way, for loose quotes and uneven trailing separators. It finds ragged rows."""
        source, out = self.source, io.StringIO()
        writer = csv.writer(out, quoting=csv.QUOTE_ALL)
        needed = max(
            (at + 1 for at, f in enumerate(source.fields[: source.width]) if f.real), default=0
        )
        # A sentinel line shows whether the last quote was closed.
        *rows, sentinel = source.records(data.rstrip(b"\x1a") + b"\n\x00\n")
        if sentinel.cells != ["\x00"]:
            raise DataError(
                f"{source.line_of(start, sentinel.line)}: a quote opens and is never closed."
            )
        for record in rows:
            cells = record.cells
            if len(cells) < needed or any(cells[source.width :]):
                raise source.ragged(start, record)
            writer.writerow((cells + [""] * source.width)[: source.width])
        rewritten = out.getvalue().encode() or b"\n"
        try:
            return self._read(rewritten, ",", types)
        except pa.ArrowInvalid as error:
            raise DataError(
                f"{source.line_of(start, 0)} onward cannot be parsed: {error}"
            ) from None

    def _watch(self, field: Field, column: Column) -> None:
        """A column that was empty wherever we looked must not turn out to hold numbers."""
        cells = {
            cell.strip().lower() for cell in convert.compute().unique(column).to_pylist()[:100]
        }
        if numbers := sorted(cell for cell in cells - MISSING if readings(cell)):
            warning = (
                f"{self.source.name}: column {shown(field.name)} is nearly empty and was not used, "
                f"though it holds numbers such as {shown(numbers[0])}. Name it in --columns "
                "or --exclude."
            )
            if not any(shown(field.name) in known for known in self.source.notes.warnings):
                self.source.notes.warnings.append(warning)

    def _place(self, start: int, data: bytes, row: int) -> str:
        record = next(islice(self.source.records(data), row, None), None)
        return self.source.line_of(start, record.line if record else row)


def _numbers(column: Column, field: Field, decimal: str) -> Array:
    if not convert.is_text(column.type):
        return convert.numbers(column)
    return parse_field(column, field, decimal)


def _trimmed(column: Column) -> Column:
    return convert.compute().utf8_trim_whitespace(convert.single(column))
