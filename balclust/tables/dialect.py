"""How a text table is laid out: its separator, and where its header and data begin.

This looks at a sample only, with Python's csv module. The parsing itself is pyarrow's.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from balclust.errors import DataError
from balclust.reading import WHITESPACE, Reading
from balclust.tables.numerals import MISSING, readings, vector_items
from balclust.tables.source import shown

# In order of preference: a comma is also a decimal mark and part of prose, and the others are not.
DELIMITERS = ("\t", ";", "|", ",")
COMMENT_MARKS = ("#", "//", "%")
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


@dataclass(frozen=True, eq=False)
class Dialect:
    """`labels` has one entry a column, empty where there is no header. Data starts at `line`."""

    delimiter: str
    labels: list[str]
    header: bool
    skipped: int
    line: int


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


def detect(text: str, name: str, reading: Reading) -> Dialect:
    """The layout of a file that starts with `text`, which ends at the end of a line."""
    lines = io.StringIO(text, newline="")
    skipped = len(list(islice(lines, reading.skip_rows or 0)))
    text, delimiter = lines.read(), reading.delimiter
    if told := re.match(r'"?sep=([^\r\n])"?[^\w\r\n]*(\r\n|\r|\n)', text, re.IGNORECASE):
        text, skipped, delimiter = text[told.end() :], skipped + 1, delimiter or told[1]
    if delimiter in ('"', "\0") or (delimiter and not delimiter.isascii()):
        raise DataError(f"{name} names {shown(delimiter)} as its separator. Give --delimiter.")
    delimiter = delimiter or _delimiter(text, reading.decimal)
    sample = _Sample(text, delimiter)
    if not sample.rows:
        raise DataError(f"{name} has no rows.")
    header, first = sample.header(name, reading)
    labels = [""] * sample.width if header is None else sample.labels(header)
    start = first.line if header is None else header.line
    line = first.line if header is None else header.end
    return Dialect(delimiter, labels, header is not None, skipped + start, skipped + line)


def _delimiter(text: str, decimal: str | None) -> str:
    """The separator that gives the most rows of one width, with numbers in them."""
    present = [mark for mark in DELIMITERS if mark in text]
    samples = [_Sample(text, mark) for mark in present]
    good = [s for s in samples if s.width > 1 and s.agreement > 0.3 and not s.splits_lists]
    if decimal == ",":
        good = [s for s in good if s.delimiter != "," or '"' in text]
    best = max(good, key=lambda s: (bool(s.numeric), s.agreement), default=None)
    if best and best.numeric and (best.delimiter not in ",\t" or not re.search(r"\d +[-\d]", text)):
        return best.delimiter
    spaced = _Sample(text, WHITESPACE)
    if spaced.width > 1 and spaced.agreement > 0.5 and spaced.numeric and not spaced.splits_lists:
        # Beside another separator, spaces win only if they leave nothing but numbers.
        rival = (
            best and best.agreement > 0.5 and (best.numeric or best.agreement >= spaced.agreement)
        )
        if not rival or (
            best
            and len(spaced.numeric) == spaced.width
            and len(best.numeric) < best.width
            and spaced.agreement >= best.agreement
        ):
            return WHITESPACE
    if best:
        return best.delimiter
    # One column: any separator will do that does not occur.
    return next((mark for mark in (",", *DELIMITERS) if mark not in present), ",")


class _Sample:
    """The first records under one separator, and which of their columns hold numbers."""

    def __init__(self, text: str, delimiter: str) -> None:
        self.delimiter, self.rows = delimiter, []
        self.after_blank = 0
        cells = 0
        for record in records(text, delimiter):
            if not record.blank:
                self.rows.append(record)
                cells += len(record.cells)
            plenty = len(self.rows) >= MOST_RECORDS or cells >= MOST_CELLS
            if plenty and sum(not row.comment for row in self.rows) >= LEAST_RECORDS:
                break
        rows = [row for row in self.rows if not row.comment] or self.rows
        # Rows with a number in them are the table; titles may well outnumber a short one.
        counted = [row for row in rows if any(map(is_numeric, row.cells))] or rows
        widths = Counter(len(row.cells) for row in reversed(counted))
        self.width = max(widths, key=lambda width: widths[width], default=0)
        self.body = [row for row in counted if len(row.cells) == self.width]
        self.agreement = sum(len(row.cells) == self.width for row in rows) / max(len(rows), 1)
        self.numeric = [at for at in range(self.width) if self._holds_numbers(at)]
        last = self.body[-1].cells if self.body else []
        self.splits_lists = any(re.search(r"\[[-\d. ][^\]]*$", cell) for cell in last)

    def _holds_numbers(self, column: int) -> bool:
        cells = [row.cells[column] for row in self.body[-LEAST_RECORDS:]]
        cells = [cell for cell in cells if cell.lower() not in MISSING]
        return bool(cells) and 2 * sum(map(is_numeric, cells)) >= len(cells)

    def _words(self, row: Record) -> int:
        """How many of the numeric columns hold a word in this row."""
        cells = [row.cells[at] for at in self.numeric if at < len(row.cells)]
        return sum(not is_numeric(cell) and cell.lower() not in MISSING for cell in cells)

    def _is_data(self, row: Record) -> bool:
        if len(row.cells) != self.width:
            return all(is_numeric(cell) for cell in row.cells) and len(row.cells) > 1
        return not self._words(row) and any(is_numeric(row.cells[at]) for at in self.numeric)

    def header(self, name: str, reading: Reading) -> tuple[Record | None, Record]:
        """The header, if there is one, and the first record of the table.

        Only rows that cannot be data are passed over. Any doubt leaves a row in, where a word in
        a numeric column is then reported.
        """
        rows = self.rows
        if reading.skip_rows is not None and reading.header is not None:
            return rows[0] if reading.header else None, rows[0]
        at = next((at for at, row in enumerate(rows) if self._is_data(row)), None)
        if at is None:
            first = next(
                (row for row in rows if len(row.cells) == self.width and not row.comment), rows[0]
            )
            return None if reading.header is False else first, first
        above = rows[:at]
        fitting = [row for row in above if self._fits(row) and not row.comment]
        if reading.header is False:
            return None, (fitting or [rows[at]])[0]
        if header := self._best_header(fitting, bool(reading.header)):
            return header, header
        if (
            above
            and self._fits(last := self._uncommented(above[-1]))
            and above[-1].comment
            and self._words(last)
        ):
            return last, last
        first = (fitting or [rows[at]])[0]
        if reading.header or (
            not first.cells[0] if reading.matrix else self._counts_columns(first, name)
        ):
            return first, first
        if above and not above[-1].comment and above[-1].end == first.line and not fitting:
            return self._misfit(above[-1], name), first
        return None, first

    def _fits(self, row: Record) -> bool:
        """Whether the row is as wide as the table, but for empty columns or R's row names."""
        count = len(row.cells)
        filled = [at for at, cell in enumerate(row.cells) if cell]
        if count >= self.width:
            return (
                bool(filled)
                and filled[-1] < self.width
                and (len(filled) > 1 or len(self._used()) <= 2)
            )
        return count > self._used()[-1] or (count == self.width - 1 and self._has_row_names())

    def _used(self) -> list[int]:
        return [at for at in range(self.width) if any(row.cells[at] for row in self.body)] or [0]

    def _has_row_names(self) -> bool:
        firsts = [row.cells[0] for row in self.body]
        counting = len(firsts) > 2 and firsts == [str(row + 1) for row in range(len(firsts))]
        return self.width > 2 and (
            counting or (0 not in self.numeric and len(set(firsts)) == len(firsts))
        )

    def labels(self, header: Record) -> list[str]:
        cells = header.cells
        if (
            len(cells) == self.width - 1
            and len(cells) <= self._used()[-1]
            and self._has_row_names()
        ):
            return ["", *cells]
        return (cells + [""] * self.width)[: self.width] if self._fits(header) else cells

    def _uncommented(self, row: Record) -> Record:
        cells = [row.cells[0].lstrip("#/% "), *row.cells[1:]]
        return Record(
            cells[1:] if self.delimiter == WHITESPACE and not cells[0] else cells, row.line, row.end
        )

    def _best_header(self, fitting: list[Record], certain: bool) -> Record | None:
        """The row with the most distinct names; of equals, the first after the last gap."""
        headers = []
        for row in fitting:
            named = Record(self.labels(row), row.line, row.end)
            words = self._words(named)
            whole = all(cell.isdigit() or not is_numeric(cell) for cell in named.cells)
            # A lone word among numbers is a header only if it is the first cell and they are whole.
            leading = (
                whole
                and bool(named.cells[0])
                and not is_numeric(named.cells[0])
                and len(self.numeric) > 2
            )
            if certain or 2 * words > len(self.numeric) or (words and leading):
                headers.append(row)
        if not headers:
            return None
        starts = {
            row.line
            for row, ahead in zip(self.rows[1:], self.rows, strict=False)
            if row.line > ahead.end
        }
        return max(
            headers,
            key=lambda row: (
                len(set(row.cells) - {""}),
                row.line * (row.line in starts),
                -row.line,
            ),
        )

    def _counts_columns(self, first: Record, name: str) -> bool:
        """Whether a first row of numbers is a header such as pandas' 0,1,2, or years."""
        cells = [
            first.cells[at] for at in self.numeric if at < len(first.cells) and first.cells[at]
        ]
        rest = [row.cells[at] for row in self.body if row is not first for at in self.numeric]
        if (
            len(cells) < 2
            or not rest
            or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells)
        ):
            return False
        if not first.cells[0] and 0 in self._used() and all(row.cells[0] for row in self.body[1:]):
            return len(set(cells)) == len(cells) and (
                0 not in self.numeric or int(cells[-1]) - int(cells[0]) == len(cells) - 1
            )
        start = int(cells[0])
        if list(map(int, cells)) != list(range(start, start + len(cells))) or 1 < start < 1900:
            return False
        if not any(cell.lstrip("-").isdigit() for cell in rest):
            return True
        if len(cells) < 4 or (start == 1 and len(cells) < 6) or rest[:2] == ["1", "0"]:
            return False
        raise DataError(
            f"{name}, line {first.line + 1}: {shown(self.delimiter.join(cells))} could be column "
            "names or data. Say which with --header or --no-header."
        )

    def _misfit(self, row: Record, name: str) -> Record | None:
        """A row of another width right above the data: a title, or a header of ragged rows."""
        pairs = self.width == 2 and self.delimiter == "," and len(row.cells) == 1
        if pairs and all(re.fullmatch(r"-?\d+,\d+", ",".join(r.cells)) for r in self.body):
            raise DataError(
                f"{name} could be one column with decimal commas, or two columns under a title. "
                "Give --decimal , for the first, or --skip-rows 1 for the second."
            )
        titled = len(row.cells) == 1 or (
            self.delimiter == WHITESPACE and abs(len(row.cells) - self.width) > 1
        )
        return None if titled or sum(map(bool, row.cells)) == 1 else row
