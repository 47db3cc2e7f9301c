"""A sheet as a table. Its titles, header and footer are found as they are in CSV."""

import csv
import datetime
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import DataError, UsageError, require_extra, shown
from balclust.io.formats import convert
from balclust.io.formats.blob import Blob
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import ArrowTable, Column
from balclust.io.formats.csv.guess import Marks, decimal_mark
from balclust.io.formats.csv.records import is_numeric
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.excel.archive import check_workbook
from balclust.io.formats.excel.markup import Markup, Place, as_shown, read_markup
from balclust.io.formats.numerals import parse_field
from balclust.io.formats.source import Batch, Field, NoRowsError, listing
from balclust.io.reading import Reading
from balclust.io.scratch import Scratch

# A sheet has a table, and not just notes, if this share of the cells of some column are numbers.
NUMERIC_SHARE = 0.9
# Up to this many rows it takes two such columns, since notes may pair names with numbers.
NOTE_ROWS = 10


def open_sheet(blob: Blob, reading: Reading, scratch: Scratch) -> "SheetSource":
    """The sheet that was asked for, or the first visible one with a table of numbers or names."""
    check_workbook(blob)
    require_extra("python_calamine", "excel", f"Reading {blob.name}")
    import python_calamine as calamine

    others: list[SheetSource | DataError] = []
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(blob.read(0, blob.size)))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
            and (reading.sheet is not None or sheet.visible == calamine.SheetVisibleEnum.Visible)
        ]
        for name in _asked_for(blob.name, names, reading.sheet):
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            try:
                others.append(source := SheetSource(blob, name, cells, reading, scratch))
            except DataError as error:
                others.append(error)
            else:
                source.other_sheets = [other for other in names if other != name]
                if source.has_names(reading.known) if reading.known else source.has_table():
                    return source
    except calamine.CalamineError as error:
        raise DataError(f"Cannot read {blob.name} as an Excel workbook: {error}") from None
    for other in others:
        if isinstance(other, SheetSource) and other.has_table():
            return other
    # With no clean table, the sheet that is nearest to one says best what is wrong.
    best = max(others, key=_promise, default=NoRowsError(f"{blob.name} has no visible sheet."))
    if isinstance(best, DataError):
        raise best
    return best


def _promise(found: "SheetSource | DataError") -> float:
    return (
        found.expected_rows
        if isinstance(found, SheetSource)
        else (NOTE_ROWS + 0.5) * (not isinstance(found, NoRowsError))
    )


def _asked_for(file: str, names: list[str], wanted: str | None) -> list[str]:
    if wanted is None:
        return names
    if found := [name for name in names if name.casefold() == wanted.casefold()]:
        return found
    raise UsageError(f"{file} has no sheet {shown(wanted)}. Its sheets are {listing(names)}.")


class SheetSource(ArrowSource):
    """A column whose cells have one type keeps it. Any other is text.

    Cells are copied as the sheet shows them, and computed with as it stores them.
    """

    other_sheets: Sequence[str] = ()

    def __init__(
        self, blob: Blob, sheet: str, cells: list[list[Any]], reading: Reading, scratch: Scratch
    ) -> None:
        self.where, self.decimal = f"{blob.name}, sheet {shown(sheet)}", reading.decimal
        markup = read_markup(blob, sheet, len(cells))
        displayed = [list(row) for row in cells]
        for row, at in (formatted := _inside(markup.formats, cells)):
            displayed[row][at] = as_shown(cells[row][at], markup.formats[row, at])
        lines = io.StringIO()
        csv.writer(lines).writerows(
            [" ".join(_text(cell).split()) for cell in row] for row in displayed
        )
        rendered = Blob(self.where, None, lines.getvalue().encode())
        text = TextSource(rendered, replace(reading, delimiter=",", encoding=None), scratch)
        self.dialect, self.named, self.detected = text.dialect, text.named, text.fields
        end = len(cells) - rendered.data.count(b"\n", text.end)
        filled = (at for at in range(text.dialect.line, end) if any(map(_is_filled, cells[at])))
        self.lines = list(filled)
        self.cells = [[cells[line][at] for line in self.lines] for at in range(text.width)]
        self.shown = [[displayed[line][at] for line in self.lines] for at in range(text.width)]
        notes = self._apply(markup)
        self.table = pa.Table.from_arrays(list(map(_column, self.shown)), text.dialect.labels)
        super().__init__(blob, "xlsx")
        self.notes.detected.update(
            sheet=sheet, header=text.named, skipped_lines=text.dialect.skipped
        )
        self.notes.warnings += text.notes.warnings + notes
        self.notes.settled_by |= text.notes.settled_by
        if text.notes.units:
            self.notes.units = self._place(0, 0), text.notes.units[1]
        self.notes.unpadded = {
            displayed[row][at].strip(): _text(cells[row][at])
            for row, at in formatted
            if type(cells[row][at]) in (int, float) and isinstance(displayed[row][at], str)
        }

    def _apply(self, markup: Markup) -> list[str]:
        """Show errors and merged cells, note where they are, and return any warnings."""
        rows = {line: row for row, line in enumerate(self.lines)}
        names = dict(enumerate(field.name for field in self.detected))
        self.errors: dict[str, dict[int, str]] = {}
        self.merged: dict[str, dict[int, str]] = {}
        for (line, at), error in markup.errors.items():
            if line in rows and at in names:
                self.shown[at][rows[line]] = error
                self.errors.setdefault(names[at], {})[rows[line]] = f"the error {error}"
        for (line, at), top in markup.merged.items():
            if line in rows and top in rows and at in names:
                self.shown[at][rows[line]] = self.shown[at][rows[top]]
                self.merged.setdefault(names[at], {})[rows[line]] = f"merged into row {top + 1}"
        below = (at for line, at in markup.uncalculated if line >= self.dialect.line)
        return [
            f"{self.where}: column {shown(names[at])} has formulas that were never calculated, so "
            "they read as 0 or as empty. Open the workbook in a spreadsheet, and save it."
            for at in sorted(set(below) & names.keys())
        ]

    def batches(
        self, numeric: Sequence[Field], copied: Sequence[Field], size: int
    ) -> Iterator[Batch]:
        """A merged number is not repeated, since it may be each row's or the sum of them all."""
        gaps = self.errors | {
            f.name: self.merged.get(f.name, {}) | self.errors.get(f.name, {}) for f in numeric
        }
        return (replace(batch, gaps=gaps) for batch in super().batches(numeric, copied, size))

    def _first_cells(self) -> Iterator[list[str]]:
        return ([_text(cell) for cell in cells[:200] if _is_filled(cell)] for cells in self.shown)

    def has_names(self, known: Callable[[str], bool]) -> bool:
        return any(2 * sum(map(known, each)) > len(each) for each in self._first_cells())

    def has_table(self) -> bool:
        columns = self._first_cells()
        numeric = sum(
            sum(map(is_numeric, each)) >= max(NUMERIC_SHARE * len(each), 2) for each in columns
        )
        return numeric >= (1 if len(self.lines) > NOTE_ROWS else 2)

    def _describe(self) -> tuple[Any, int]:
        return self.table.schema, len(self.lines)

    def _fields(self) -> list[Field]:
        return self.detected

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        yield self.table.select(places).to_batches()[0]

    def _place(self, first: int, row: int) -> str:
        return f"{self.where}, row {self.lines[first + row] + 1}"

    def _numbers(self, column: Column, field: Field) -> Array:
        """Only numbers that are stored as text have a decimal mark to be found."""
        cells = self.cells[[own.name for own in self.fields].index(field.name)]
        if not convert.is_text((column := _column(cells)).type):
            return super()._numbers(column, field)
        stored = np.array([np.nan if type(cell) not in (int, float) else cell for cell in cells])
        texts, marks = (
            [_text(c) * bool(np.isnan(v)) for c, v in zip(cells, stored, strict=True)],
            Marks(),
        )
        for text in texts:
            marks.see(text)
        where = f"{self.where}, column {shown(field.name)}"
        mark = self.decimal or decimal_mark(marks, Counter(), self.dialect, where, self.notes)
        parsed = parse_field(convert.from_texts(texts), field, mark)
        return parsed if parsed.ndim > 1 else np.where(np.isnan(stored), parsed, stored)


def _inside(places: Iterable[Place], cells: list[list[Any]]) -> list[Place]:
    """An empty cell beyond the values may have a format too."""
    return [(row, at) for row, at in places if row < len(cells) and at < len(cells[row])]


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip())


def _text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return str(int(cell) if whole else as_shown(cell, None)).strip()


def _column(cells: list[Any]) -> Column:
    values = [cell if _is_filled(cell) else None for cell in cells]
    kinds = {type(value) for value in values if value is not None}
    if kinds == {datetime.date, datetime.datetime}:
        midnight = datetime.time()
        values = [
            datetime.datetime.combine(v, midnight) if type(v) is datetime.date else v
            for v in values
        ]
    elif kinds and kinds <= {int, float}:
        numbers = np.array(values, float)
        valid = ~np.isnan(numbers)
        whole = (numbers[valid] % 1 == 0).all() and np.abs(numbers[valid]).max() < 2**53
        return convert.from_numbers(
            np.nan_to_num(numbers).astype(np.int64) if whole else numbers, valid
        )
    elif len(kinds) != 1 or kinds & {str, datetime.timedelta}:
        return convert.from_texts([_text(cell) for cell in cells])
    return pa.array(values)
