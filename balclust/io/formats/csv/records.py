"""The first records of a text table under one separator, read with Python's csv module."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from balclust.io.formats.numerals import MISSING, readings, vector_items
from balclust.io.reading import WHITESPACE

COMMENT_MARKS = ("#", "//", "%")
COMMENT_CHARACTERS = "".join(COMMENT_MARKS) + " "
# Records, and cells in all, that are enough to tell a layout by.
MOST_RECORDS, MOST_CELLS, LEAST_RECORDS = 120, 8000, 12


@dataclass(frozen=True, eq=False)
class Record:
    """Trimmed cells, and the lines they take: from `line` up to, not including, `end`."""

    cells: list[str]
    line: int
    end: int

    @property
    def blank(self) -> bool:
        return not any(self.cells)

    @property
    def comment(self) -> bool:
        return self.cells[0].startswith(COMMENT_MARKS)


def records(text: str, delimiter: str) -> Iterator[Record]:
    """All records, blank ones too. Lines count from 0."""
    csv.field_size_limit(2**31 - 1)
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip(" \r\n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    for cells in reader:
        yield Record([cell.strip() for cell in cells], line, reader.line_num)
        line = reader.line_num


def is_numeric(cell: str) -> bool:
    return bool(readings(cell)) or vector_items(cell) is not None


class Sample:
    """`rows` are the records that are not blank, and `body` those that have the usual `width`.

    `agreement` is the share of rows with that width. `numeric` and `used` are the columns that
    hold numbers, and that hold anything. A `known` name counts as a number throughout.
    """

    def __init__(self, text: str, delimiter: str, known: Callable[[str], bool] | None) -> None:
        self.delimiter, self.rows, self.known = delimiter, _first_rows(text, delimiter), known
        rows = [row for row in self.rows if not row.comment] or self.rows
        # Rows with a number in them are the table; titles may well outnumber a short one.
        counted = [row for row in rows if any(map(self.is_value, row.cells))] or rows
        widths = Counter(len(row.cells) for row in reversed(counted))
        self.width = max(widths, key=lambda width: widths[width], default=0)
        self.body = [row for row in counted if len(row.cells) == self.width]
        self.agreement = sum(len(row.cells) == self.width for row in rows) / max(len(rows), 1)
        columns = range(self.width)
        self.numeric = [at for at in columns if self._holds_numbers(at)]
        self.used = [at for at in columns if any(row.cells[at] for row in self.body)] or [0]

    @property
    def splits_lists(self) -> bool:
        """Whether the separator cuts through an embedding such as [0.1, 0.2]."""
        last = self.body[-1].cells if self.body else []
        return any(re.search(r"\[[-\d. ][^\]]*$", cell) for cell in last)

    def is_name(self, cell: str) -> bool:
        return self.known is not None and self.known(cell)

    def is_value(self, cell: str) -> bool:
        return is_numeric(cell) or self.is_name(cell)

    def _holds_numbers(self, column: int) -> bool:
        cells = [row.cells[column] for row in self.body[-LEAST_RECORDS:]]
        cells = [cell for cell in cells if cell.lower() not in MISSING]
        return bool(cells) and 2 * sum(map(self.is_value, cells)) >= len(cells)

    def words(self, cells: list[str]) -> int:
        """How many of the numeric columns hold a word in this row."""
        cells = [cells[at] for at in self.numeric if at < len(cells)]
        return sum(not self.is_value(cell) and cell.lower() not in MISSING for cell in cells)

    def is_data(self, row: Record) -> bool:
        if len(row.cells) != self.width:
            return all(map(self.is_value, row.cells)) and len(row.cells) > 1
        values = (self.is_value(row.cells[at]) for at in self.numeric)
        return not self.words(row.cells) and any(values)


def _first_rows(text: str, delimiter: str) -> list[Record]:
    rows, cells = [], 0
    for record in records(text, delimiter):
        if not record.blank:
            rows.append(record)
            cells += len(record.cells)
        plenty = len(rows) >= MOST_RECORDS or cells >= MOST_CELLS
        if plenty and sum(not row.comment for row in rows) >= LEAST_RECORDS:
            break
    return rows
