"""Which record of a text table is its header, and which is its first row.

Only rows that cannot be data are passed over. Any doubt leaves a row in, where a word in a numeric
column is then reported.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from balclust.errors import DataError, shown
from balclust.io.formats.csv.records import COMMENT_CHARACTERS, Record, Sample, is_numeric
from balclust.io.formats.numerals import MISSING
from balclust.io.formats.source import Field
from balclust.io.reading import WHITESPACE, Reading

YEARS = range(1900, 2101)
# Fewer cells than this may well all have decimals by chance.
FEW_CELLS = 6
# In a table that shows no data by which to tell, a header is looked for in so many rows.
TITLE_ROWS = 10


def find_header(sample: Sample, name: str, reading: Reading) -> tuple[Record | None, Record]:
    """The header, if there is one, and the first record of the table."""
    rows = sample.rows
    if reading.skip_rows is not None and reading.header is not None:
        return rows[0] if reading.header else None, rows[0]
    at = next((at for at, row in enumerate(rows) if sample.is_data(row)), None)
    if reading.headings and reading.header is not False:
        usual = _usual_header(sample, rows[: TITLE_ROWS if at is None else at], reading.headings)
        if usual:
            return usual, usual
    if at is None:
        whole = (row for row in rows if len(row.cells) == sample.width and not row.comment)
        first = next(whole, rows[0])
        return None if reading.header is False else first, first
    above = rows[:at]
    fitting = [row for row in above if _fits(sample, row) and not row.comment]
    first = (fitting or [rows[at]])[0]
    if reading.header is False:
        return None, first
    named = _best_header(sample, fitting, certain=bool(reading.header))
    if header := named or (above and _commented_header(sample, above[-1])):
        return header, header
    if reading.header:
        return first, first
    if not first.cells[0] if reading.matrix else _numbers_as_names(sample, first, name):
        return first, first
    if above and not above[-1].comment and above[-1].end == first.line and not fitting:
        return _misfit(sample, above[-1], name), first
    return None, first


def labels_of(sample: Sample, header: Record) -> list[str]:
    """A name for each column. R writes none above its row names."""
    cells, width = header.cells, sample.width
    if len(cells) == width - 1 and len(cells) <= sample.used[-1] and _has_row_names(sample):
        return ["", *cells]
    return (cells + [""] * width)[:width] if _fits(sample, header) else cells


def may_be_units(cells: list[str], fields: Sequence[Field]) -> bool:
    """Whether a row has no number, and a word where one is due, or nothing but dashes."""
    if any(map(is_numeric, cells)):
        return False
    due = (cell for cell, field in zip(cells, fields, strict=False) if field.kind == "number")
    return any(cell.lower() not in MISSING for cell in due) or not "".join(cells).strip("-")


def _usual_header(sample: Sample, rows: list[Record], headings: re.Pattern[str]) -> Record | None:
    """The fullest row that calls a column what such a table's columns are usually called."""

    def is_heading(cell: str) -> bool:
        return bool(headings.fullmatch(cell)) and not sample.is_name(cell)

    usual = [row for row in rows if _fits(sample, row) and any(map(is_heading, row.cells))]
    return max(usual, key=lambda row: sum(map(bool, row.cells)), default=None)


def _fits(sample: Sample, row: Record) -> bool:
    """Whether the row is as wide as the table, but for empty columns or R's row names."""
    count, width = len(row.cells), sample.width
    if count < width:
        return count > sample.used[-1] or (count == width - 1 and _has_row_names(sample))
    filled = [at for at, cell in enumerate(row.cells) if cell]
    # A spreadsheet pads a title to the width of its table.
    title = len(filled) == 1 and len(sample.used) > 2
    if sample.known and len(sample.used) == 2 and filled == [0]:
        title = not sample.is_value(row.cells[0])
    return bool(filled) and filled[-1] < width and not title


def _has_row_names(sample: Sample) -> bool:
    firsts = [row.cells[0] for row in sample.body]
    counting = len(firsts) > 2 and firsts == [str(row + 1) for row in range(len(firsts))]
    distinct_words = 0 not in sample.numeric and len(set(firsts)) == len(firsts)
    return sample.width > 2 and (counting or distinct_words)


def _commented_header(sample: Sample, row: Record) -> Record | None:
    """A header behind a comment mark, as numpy's savetxt writes it."""
    if not row.comment:
        return None
    cells = [row.cells[0].lstrip(COMMENT_CHARACTERS), *row.cells[1:]]
    if sample.delimiter == WHITESPACE and not cells[0]:
        cells = cells[1:]
    bare = replace(row, cells=cells)
    return bare if _fits(sample, bare) and sample.words(cells) else None


def _best_header(sample: Sample, fitting: list[Record], certain: bool) -> Record | None:
    """The row with the most distinct names; of equals, the first after the last gap."""
    after_gap = {row.line for ahead, row in pairwise(sample.rows) if row.line > ahead.end}

    def merit(row: Record) -> tuple[int, int, int]:
        return len(set(row.cells) - {""}), row.line * (row.line in after_gap), -row.line

    headers = [row for row in fitting if certain or _has_names(sample, labels_of(sample, row))]
    return max(headers, key=merit, default=None)


def _has_names(sample: Sample, cells: list[str]) -> bool:
    words = sample.words(cells)
    # pandas and R write no name above their row numbers.
    corner = not cells[0] and 0 in sample.numeric
    if 2 * words > len(sample.numeric) - corner and words:
        return True
    # A lone word among numbers is a header only if it is the first cell and they are whole.
    leading = bool(cells[0]) and not is_numeric(cells[0])
    whole = all(cell.isdigit() or not is_numeric(cell) for cell in cells)
    return words > 0 and leading and whole and len(sample.numeric) > 2


def _numbers_as_names(sample: Sample, first: Record, name: str) -> bool:
    """Whether a first row of numbers is a header such as pandas' 0,1,2, or years."""
    cells = [first.cells[at] for at in sample.numeric if at < len(first.cells) and first.cells[at]]
    rest = [row.cells[at] for row in sample.body if row is not first for at in sample.numeric]
    if len(cells) < 2 or not rest or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return False
    if all(map(sample.is_name, cells)) and first.cells[0]:
        return False
    numbers = list(map(int, cells))
    start, count = numbers[0], len(numbers)
    if not first.cells[0] and 0 in sample.used and all(row.cells[0] for row in sample.body[1:]):
        # The corner above a column of row names is empty.
        consecutive = numbers[-1] - start == count - 1
        return len(set(cells)) == count and (0 not in sample.numeric or consecutive)
    whole = [int(cell) for cell in rest if re.fullmatch("-?[0-9]{1,18}", cell)]
    rising = all(left < right for left, right in pairwise(numbers))
    counting = start <= 1 and numbers == list(range(start, start + count))
    years = rising and all(number in YEARS for number in numbers)
    if not whole and (counting or years):
        return True
    if counting:
        doubtful = count >= (6 if start else 4) and rest[:2] != ["1", "0"]
    elif years:
        near = range(YEARS.start - len(YEARS), YEARS.stop + len(YEARS))
        doubtful = sum(number in near for number in whole) < len(rest) / 10
    else:
        doubtful = rising and not whole and len(rest) >= FEW_CELLS
    if not doubtful:
        return False
    raise DataError(
        f"{name}, line {first.line + 1}: {shown(sample.delimiter.join(cells))} could be column "
        "names or data. Say which with --header or --no-header.",
        settled_by=("header",),
    )


def _misfit(sample: Sample, row: Record, name: str) -> Record | None:
    """A row of another width right above the data: a title, or a header of ragged rows."""
    pairs = sample.width == 2 and sample.delimiter == "," and len(row.cells) == 1
    if pairs and all(re.fullmatch(r"-?\d+,\d+", ",".join(r.cells)) for r in sample.body):
        raise DataError(
            f"{name} could be one column with decimal commas, or two columns under a title. "
            "Give --decimal , for the first. For the second, remove the title or give "
            "--skip-rows 1.",
            settled_by=("decimal",),
        )
    prose = sample.delimiter == WHITESPACE and abs(len(row.cells) - sample.width) > 1
    return None if prose or sum(map(bool, row.cells)) == 1 else row
