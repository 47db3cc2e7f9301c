"""Writing tables as CSV, Parquet, Arrow, .xlsx or .npy, a batch at a time."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, Any

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from balclust.errors import UsageError, printable
from balclust.io.formats import convert
from balclust.io.formats.blob import is_url
from balclust.io.formats.convert import Column
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.excel.writer import SheetWriter
from balclust.io.formats.layers import LAYER_FORMATS
from balclust.io.formats.numerals import vectors
from balclust.io.formats.source import Source

COMPRESSIONS = {".gz": "gzip", ".zst": "zstd"}
SUFFIXES = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".arrow": "arrow",
    ".feather": "arrow",
    ".xlsx": "xlsx",
    ".geoparquet": "parquet",
    ".geojson": "geojson",
    ".gpkg": "gpkg",
}
UNWRITTEN = {".npy", ".npz", ".json", ".jsonl", ".ndjson", ".xls", ".zip", ".bz2", ".xz"}
UNWRITTEN |= {".shp", ".topojson", ".geojsonl", ".kml", ".kmz", ".gml", ".fgb"}
# Text that a spreadsheet would run, unless it is a plain number.
FORMULA, NUMBER = r"^ *[-=+@\t\r]", r"^ *[-+]?[0-9.,]*([eE][-+]?[0-9]+)?%?$"
# Room for a .npy header, which is written last, when the number of rows is known.
NPY_HEADER = 128


@dataclass(frozen=True, eq=False)
class Format:
    kind: str = "csv"
    delimiter: str = ","
    header: bool = True
    compression: str | None = None
    #: Whether text that a spreadsheet would run gets a leading apostrophe.
    escapes: bool = False
    #: A folder for temporary files, which a workbook needs.
    spill: Path | None = None

    @classmethod
    def of_path(cls, path: str, flag: str) -> "Format":
        """By suffix. One that names no format means CSV."""
        name = PurePath(path.partition("?")[0].lower() if is_url(path) else path.lower())
        compression = COMPRESSIONS.get(name.suffix)
        suffix = name.with_suffix("").suffix if compression else name.suffix
        if re.search(r"\.gpkg#", name.name):
            raise UsageError(
                f"{flag} {path}: a GeoPackage is written whole, with one layer named after it."
            )
        if suffix in UNWRITTEN or (compression and suffix in SUFFIXES):
            raise UsageError(
                f"{flag} {path}: that format is not written. Use .csv or .tsv, either with .gz or "
                ".zst, or .parquet, .arrow, .xlsx, .gpkg or .geojson."
            )
        delimiter = "\t" if suffix == ".tsv" else ","
        return cls(SUFFIXES.get(suffix, "csv"), delimiter, compression=compression)

    @classmethod
    def of_source(cls, source: Source) -> "Format":
        """The one that writes rows as the source has them, in UTF-8; for JSON or a map, Parquet."""
        kind = source.notes.detected["format"]
        found = cls("parquet" if kind in ("jsonl", *LAYER_FORMATS) else kind, header=source.named)
        if not isinstance(source, TextSource):
            return found
        dialect = source.dialect
        return replace(
            found,
            delimiter=dialect.delimiter,
            header=dialect.header,
            compression=source.blob.compression,
        )

    @property
    def suffix(self) -> str:
        kind = "tsv" if self.kind == "csv" and self.delimiter == "\t" else self.kind
        packed = [suffix for suffix, name in COMPRESSIONS.items() if name == self.compression]
        return "".join([f".{kind}", *packed])


class Writer:
    """Takes columns for the `fields`, batch after batch. The first batch fixes their types.

    `formulas` says whether it has written text that a spreadsheet would run.
    """

    def __init__(self, file: IO[bytes], form: Format, fields: Sequence[Any], metadata: Any) -> None:
        self.file, self.form, self.metadata, self.formulas = file, form, metadata, False
        self.fields = [pa.field(f, pa.null()) if isinstance(f, str) else f for f in fields]
        self._inner: Any = None
        self._dictionaries: dict[int, Any] = {}
        self._rows, self._row = 0, np.empty(0)
        names = [field.name for field in self.fields]
        if form.kind == "csv" and form.header:
            risky = [bool(re.match(FORMULA, name)) and not re.match(NUMBER, name) for name in names]
            self.formulas = any(risky) and not form.escapes
            names = ["'" * (r and form.escapes) + n for n, r in zip(names, risky, strict=True)]
            self._put(_header(names, form.delimiter))
        elif form.kind == "xlsx":
            self._inner = SheetWriter(file, names if form.header else None, form.spill)
        elif form.kind == "npy":
            file.write(bytes(NPY_HEADER))

    def write(self, columns: Sequence[Column]) -> None:
        kind = self.form.kind
        if kind == "csv":
            self._put(_lines(list(map(self._as_cells, columns)), self.form.delimiter))
        elif kind == "xlsx":
            self._inner.write(columns)
        elif kind == "npy":
            (column,) = columns
            listed = convert.is_list(column.type)
            rows = vectors(column, column.type.list_size) if listed else convert.numbers(column)
            rows = rows.astype(convert.dtype_of(column.type.value_type if listed else column.type))
            self._rows, self._row = self._rows + len(rows), rows[:0]
            self.file.write(rows.tobytes())
        else:
            if kind == "arrow":
                columns = list(map(self._in_one_dictionary, range(len(columns)), columns))
            fields = (f.with_type(c.type) for f, c in zip(self.fields, columns, strict=True))
            table = pa.Table.from_arrays(columns, schema=pa.schema(fields, self.metadata))
            self._inner = self._inner or self._start(table.schema)
            self._inner.write_table(table)

    def _as_cells(self, column: Column) -> Column:
        """A column of numbers as it is, and any other as text, with formulas noted or escaped."""
        if convert.is_number(column.type) and column.type != pa.float16():
            return column if convert.long_wholes(column) is None else convert.as_text(column)
        pc, texts = convert.compute(), convert.as_text(column)
        risky = convert.flags(pc.match_substring_regex(texts, FORMULA))
        if (
            risky.any()
            and (risky := risky & ~convert.flags(pc.match_substring_regex(texts, NUMBER))).any()
        ):
            self.formulas |= not self.form.escapes
            if self.form.escapes:
                escaped = pc.binary_join_element_wise(convert.text("'"), texts, convert.text(""))
                return pc.if_else(convert.from_numbers(risky), escaped, texts)
        return texts

    def _in_one_dictionary(self, at: int, column: Column) -> Column:
        """An Arrow file lets a column's dictionary grow from batch to batch, but not change."""
        if not pa.types.is_dictionary(column.type):
            return column
        array = convert.single(column)
        known = self._dictionaries[at] = self._dictionaries.get(at, array.dictionary)
        if known.equals(array.dictionary):
            return array
        pc, kind = convert.compute(), array.type
        known, own = map(convert.without_views, (known, array.dictionary))
        known = pa.concat_arrays([known, own.filter(pc.invert(pc.is_in(own, known)))])
        indices = pc.index_in(own, known).take(array.indices).cast(kind.index_type)
        self._dictionaries[at] = known.cast(kind.value_type)
        return pa.DictionaryArray.from_arrays(indices, self._dictionaries[at], ordered=kind.ordered)

    def _start(self, schema: Any) -> Any:
        if self.form.kind == "arrow":
            options = pa.ipc.IpcWriteOptions(emit_dictionary_deltas=True)
            return pa.ipc.new_file(_Unclosed(self.file), schema, options=options)
        from pyarrow import parquet

        return parquet.ParquetWriter(_Unclosed(self.file), schema)

    def _put(self, data: Any) -> None:
        if self.file.isatty():
            data = printable(bytes(data).decode(errors="replace"), keep="\n\t").encode()
        # Compressed members may follow one another, so each batch is its own.
        self.file.write(pa.compress(data, self.form.compression) if self.form.compression else data)

    def close(self) -> None:
        if self._inner is not None:
            self._inner.close()
        elif self.form.kind == "npy":
            shape = (self._rows, *self._row.shape[1:])
            text = repr({"descr": self._row.dtype.str, "fortran_order": False, "shape": shape})
            self.file.seek(0)
            self.file.write(b"\x93NUMPY\x01\x00" + (NPY_HEADER - 10).to_bytes(2, "little"))
            self.file.write(text.ljust(NPY_HEADER - 11).encode() + b"\n")


@contextmanager
def writing(
    file: IO[bytes], form: Format, fields: Sequence[Any], metadata: Any = None
) -> Iterator[Writer]:
    """A field may be given by its name alone."""
    writer = Writer(file, form, fields, metadata)
    yield writer
    writer.close()


class _Unclosed(io.RawIOBase):
    """Lets pyarrow write to a file that may be a pipe, and that is someone else's to close."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._written = file, 0

    def write(self, data: Any) -> int:
        # After a failure pyarrow still tries to finish the file, when it is collected.
        count = len(data) if self._file.closed else self._file.write(data)
        self._written += count
        return count

    def tell(self) -> int:
        return self._written

    def writable(self) -> bool:
        return True


def _header(names: list[str], delimiter: str) -> bytes:
    special = set('"\r\n' + delimiter)
    cells = ['"' + name.replace('"', '""') + '"' if special & set(name) else name for name in names]
    return (delimiter.join(cells) + "\n").encode()


def _lines(simple: Sequence[Column], delimiter: str) -> Any:
    """CSV lines with quotes only where needed. pyarrow's own writer quotes all text or none."""
    try:
        if delimiter == " ":
            raise pa.ArrowInvalid("an empty cell needs quotes here")
        sink = pa.BufferOutputStream()
        options = arrow_csv.WriteOptions(
            include_header=False, delimiter=delimiter, quoting_style="none"
        )
        arrow_csv.write_csv(pa.Table.from_arrays(simple, names=[""] * len(simple)), sink, options)
        return sink.getvalue()
    except pa.ArrowInvalid:
        pc, quote, nothing = convert.compute(), convert.text('"'), convert.text("")
    special = f'["\\r\\n\\x{ord(delimiter):02x}]' + ("|^$|\\t" if delimiter == " " else "")
    cells = []
    for column in simple:
        texts = pc.fill_null(convert.as_text(column), nothing)
        escaped = pc.replace_substring(texts, '"', '""')
        quoted = pc.binary_join_element_wise(quote, escaped, quote, nothing)
        cells.append(pc.if_else(pc.match_substring_regex(texts, special), quoted, texts))
    lines = pc.binary_join_element_wise(*cells, convert.text(delimiter))
    lines = pc.binary_join_element_wise(lines, nothing, convert.text("\n"))
    return lines.buffers()[2][: int(np.frombuffer(lines.buffers()[1], np.int32)[len(lines)])]
