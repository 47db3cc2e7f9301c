"""How a text table is laid out: its separator, and where its header and data begin.

This looks at a sample only. The parsing itself is pyarrow's.
"""

import io
import re
from dataclasses import dataclass
from itertools import islice

from balclust.errors import DataError, shown
from balclust.io.formats.csv.header import find_header, labels_of
from balclust.io.formats.csv.records import Sample
from balclust.io.formats.source import NoRowsError
from balclust.io.formats.unreadable import SPARSE, is_sparse_text
from balclust.io.reading import WHITESPACE, Reading

# In order of preference: a comma is also a decimal mark and part of prose, and the others are not.
DELIMITERS = ("\t", ";", "|", ",")
# The share of rows that must have one width under a separator. Titles and notes take the rest.
SOME_AGREE, MOST_AGREE = 0.3, 0.5


@dataclass(frozen=True, eq=False)
class Dialect:
    """`labels` has one entry a column, empty where there is no header. Data starts at `line`."""

    delimiter: str
    labels: list[str]
    header: bool
    skipped: int
    line: int


def detect(text: str, name: str, reading: Reading) -> Dialect:
    """The layout of a file that starts with `text`, which ends at the end of a line."""
    lines = io.StringIO(text, newline="")
    skipped = len(list(islice(lines, reading.skip_rows or 0)))
    text, delimiter = lines.read(), reading.delimiter
    if told := re.match(r'"?sep=([^\r\n])"?[^\w\r\n]*(\r\n|\r|\n)', text, re.IGNORECASE):
        text, skipped, delimiter = text[told.end() :], skipped + 1, delimiter or told[1]
    if delimiter in ('"', "\0") or (delimiter and not delimiter.isascii()):
        raise DataError(
            f"{name} names {shown(delimiter)} as its separator. Give --delimiter.",
            settled_by=("delimiter",),
        )
    if delimiter is None and is_sparse_text(text):
        raise DataError(f"{name} lists the entries of a sparse matrix. {SPARSE}")
    delimiter = delimiter or _delimiter(text, reading)
    sample = Sample(text, delimiter, reading.known)
    if not sample.rows:
        raise NoRowsError(f"{name} has no rows.")
    header, first = find_header(sample, name, reading)
    labels = [""] * sample.width if header is None else labels_of(sample, header)
    start = first.line if header is None else header.line
    line = first.line if header is None else header.end
    return Dialect(delimiter, labels, header is not None, skipped + start, skipped + line)


def _delimiter(text: str, reading: Reading) -> str:
    """The separator that gives the most rows of one width, with numbers in them."""
    present = [mark for mark in DELIMITERS if mark in text]
    # For one column, any separator will do that does not occur.
    absent = next((mark for mark in (",", *DELIMITERS) if mark not in present), ",")
    if reading.known and _lists_names(Sample(text, absent, reading.known)):
        return absent
    samples = [Sample(text, mark, reading.known) for mark in present]
    good = [s for s in samples if s.width > 1 and s.agreement > SOME_AGREE and not s.splits_lists]
    if reading.decimal == ",":
        good = [s for s in good if s.delimiter != "," or '"' in text]
    best = max(good, key=lambda s: (bool(s.numeric), s.agreement), default=None)
    if best and best.numeric and (best.delimiter not in ",\t" or not re.search(r"\d +[-\d]", text)):
        return best.delimiter
    if _spaces_win(Sample(text, WHITESPACE, reading.known), best):
        return WHITESPACE
    return best.delimiter if best else absent


def _lists_names(lines: Sample) -> bool:
    """Whether most lines are one known name each, such as "Depot 1" or "Paris, Texas"."""
    names = sum(len(row.cells) == 1 and lines.is_name(row.cells[0]) for row in lines.rows)
    return 2 * names >= len(lines.rows) > 0


def _spaces_win(spaced: Sample, rival: Sample | None) -> bool:
    tabular = spaced.width > 1 and spaced.agreement > MOST_AGREE and not spaced.splits_lists
    if not tabular or not spaced.numeric:
        return False
    if rival is None or rival.agreement <= MOST_AGREE:
        return True
    if not rival.numeric and rival.agreement < spaced.agreement:
        return True
    # Beside a good separator, spaces win only if they alone leave nothing but numbers.
    only_numbers = len(spaced.numeric) == spaced.width and len(rival.numeric) < rival.width
    return only_numbers and spaced.agreement >= rival.agreement
