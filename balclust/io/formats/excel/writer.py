"""Writing a table as a workbook. Text is only ever written as text."""

import datetime
import math
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import pyarrow as pa

from balclust.errors import DataError
from balclust.io.formats import convert
from balclust.io.formats.convert import Column

# What a sheet holds: rows below its header, columns, and characters in a cell.
MOST_ROWS, MOST_COLUMNS, LONGEST_CELL = 2**20 - 1, 2**14, 2**15 - 1
# A spreadsheet keeps 15 digits, and has no dates before this year.
LARGEST_WHOLE, FIRST_YEAR = 10**15, 1901
DATE_FORMATS = {datetime.date: "yyyy-mm-dd", datetime.datetime: "yyyy-mm-dd hh:mm:ss"}


def check_shape(name: str, rows: int, columns: int) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > most:
            raise DataError(
                f"{name} would have {count:,} {what}, and a sheet holds {most:,}. "
                "Write .csv or .parquet."
            )


def cells_of(column: Column) -> list[Any]:
    """Numbers, truth values and dates where a sheet holds them exactly, and otherwise text."""
    array = convert.plain(column)
    kind, texts = array.type, convert.as_text(array).to_pylist()
    if (longest := max(map(len, filter(None, texts)), default=0)) > LONGEST_CELL:
        raise ValueError(f"a cell has {longest:,} characters, and a sheet's hold {LONGEST_CELL:,}")
    if pa.types.is_boolean(kind):
        return list(array.to_pylist())
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        most = LARGEST_WHOLE if pa.types.is_integer(kind) else math.inf
        return [float(text) if text and abs(float(text)) < most else text for text in texts]
    if pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None):
        return [text and _date(text, pa.types.is_date(kind)) for text in texts]
    return list(texts)


def _date(text: str, day: bool) -> Any:
    """A sheet keeps milliseconds."""
    if text[4:5] != "-" or int(text[:4]) < FIRST_YEAR or text[23:].strip("0"):
        return text
    return (datetime.date if day else datetime.datetime).fromisoformat(text[:23])


class SheetWriter:
    """Rows go to a file in the `spill` folder as they come, and into the workbook at the end."""

    def __init__(self, file: IO[bytes], names: Sequence[str] | None, spill: Path | None) -> None:
        from xlsxwriter import Workbook

        self.book = Workbook(file, {"constant_memory": True, "tmpdir": spill, "use_zip64": True})
        # A fixed date, so that the same run writes the same bytes.
        self.book.set_properties({"created": datetime.datetime(2000, 1, 1)})
        self.sheet, self.row = self.book.add_worksheet(), 0
        self.formats = {
            kind: self.book.add_format({"num_format": f}) for kind, f in DATE_FORMATS.items()
        }
        if names is not None:
            self._put(names)

    def write(self, columns: Sequence[Column]) -> None:
        for cells in zip(*map(cells_of, columns), strict=True):
            self._put(cells)

    def _put(self, cells: Sequence[Any]) -> None:
        check_shape("A workbook", self.row, len(cells))
        for at, cell in enumerate(cells):
            if isinstance(cell, str) and cell.startswith("<r>"):
                # XlsxWriter would take this for its own markup.
                self.sheet.write_rich_string(self.row, at, cell[0], cell[1], cell[2:])
            elif isinstance(cell, str) and cell:
                self.sheet.write_string(self.row, at, cell)
            elif isinstance(cell, bool):
                self.sheet.write_boolean(self.row, at, cell)
            elif isinstance(cell, float):
                self.sheet.write_number(self.row, at, cell)
            elif isinstance(cell, datetime.date):
                self.sheet.write_datetime(self.row, at, cell, self.formats[type(cell)])
        self.row += 1

    def close(self) -> None:
        from xlsxwriter.exceptions import FileCreateError

        try:
            self.book.close()
        except FileCreateError as error:
            raise error.args[0] from None
