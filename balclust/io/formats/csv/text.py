"""CSV and its relatives: what a text file holds, and its stretches of whole lines."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import islice

from balclust.errors import DataError, shown
from balclust.io.formats import encoding
from balclust.io.formats.blob import LONGEST_LINE, Blob, check_lines, long_line, recoded
from balclust.io.formats.csv.dialect import detect
from balclust.io.formats.csv.guess import decimal_mark, guess_fields
from balclust.io.formats.csv.header import may_be_units
from balclust.io.formats.csv.parser import Parser
from balclust.io.formats.csv.records import MOST_CELLS, Record, records
from balclust.io.formats.source import Batch, Field, NoRowsError, Notes
from balclust.io.formats.unreadable import is_binary
from balclust.io.reading import DELIMITER_NAMES, Reading
from balclust.io.scratch import Scratch

# The head is at least this long, and has this many lines if the file does.
HEAD_BYTES, HEAD_LINES = 2**16, 40
# Columns are also sampled in this many windows further on, since a file may start untypically.
WINDOWS = 12
LINE_END = re.compile(rb"\r\n|\r|\n")
TOTALS = re.compile(r"(grand )?totals?:?|sum:?|summe|gesamt", re.IGNORECASE)


class TextSource:
    rows: int | None = None
    first = 0
    #: The code page in use once bytes have turned up that are not UTF-8.
    legacy: str | None = None

    def __init__(self, blob: Blob, reading: Reading, scratch: Scratch) -> None:
        self.name, self.reading, self.notes = blob.name, reading, Notes()
        given = reading.encoding or encoding.wide_encoding(blob.read(0, 4096))
        self.blob = blob if given is None else self._recoded(blob, given, scratch)
        self.notes.detected.update(format="csv", encoding=given or "utf-8")
        self.origin = 3 * (self.blob.read(0, 3) == codecs.BOM_UTF8)
        head = self._lines(self.origin, HEAD_BYTES, HEAD_LINES + (reading.skip_rows or 0))
        if is_binary(head[:HEAD_BYTES], reading.delimiter):
            raise self._binary()
        self.dialect = dialect = detect(self.decoded(head), self.name, reading)
        self.named, self.width = dialect.header, len(dialect.labels)
        ends = [0, *(match.end() for match in islice(LINE_END.finditer(head), dialect.line))]
        skipped = ends[-1] if len(ends) > dialect.line else len(head)
        self.start, self.end = self.origin + skipped, self.blob.size
        sample = self._sample(head[skipped:])
        self.fields, self.marks = guess_fields(dialect, sample)
        first = next(self.records(head[skipped:]))
        if self.named and len(first.cells) == self.width and may_be_units(first.cells, self.fields):
            cells = dict(zip((field.name for field in self.fields), first.cells, strict=True))
            self.notes.units = f"{self.name}, line {dialect.line + first.line + 1}", cells
        names = {mark: name for name, mark in DELIMITER_NAMES.items() if name.isalpha()}
        self.notes.detected.update(
            delimiter=names.get(dialect.delimiter, dialect.delimiter),
            header=dialect.header,
            skipped_lines=dialect.skipped,
        )

    def _recoded(self, blob: Blob, given: str, scratch: Scratch) -> Blob:
        try:
            return recoded(blob, given, scratch)
        except DataError as error:
            # Binary numbers can have their zero bytes where UTF-16 has.
            if self.reading.encoding is None and "encoding" in error.settled_by:
                raise self._binary() from None
            raise

    def _binary(self) -> DataError:
        return DataError(
            f"{self.name} is binary, and not Parquet, Arrow or .xlsx. Save an array as .npy, with "
            "numpy.save. If it is text, give --encoding or --delimiter.",
            settled_by=("encoding", "delimiter"),
        )

    def _lines(self, start: int, size: int, count: int) -> bytes:
        """Whole lines from `start`: `size` bytes and `count` lines, if there are so many."""
        while True:
            data = self.blob.read(start, size)
            lines = max(data.count(b"\n"), data.count(b"\r"))
            check_lines(self.name, data)
            if len(data) < size:
                return data
            if lines >= count or (lines > 1 and size > LONGEST_LINE // 8):
                return data[: _last_line_end(data)]
            size *= 4

    def decoded(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError:
            if self.legacy is None:
                self.legacy = self.notes.detected["encoding"] = encoding.legacy_encoding(data)
                self.notes.warnings.append(
                    f"{self.name} is not UTF-8, and was read as {self.legacy}. Numbers are "
                    "unaffected; if text looks wrong, give --encoding."
                )
                self.notes.settled_by.add("encoding")
            return encoding.decoded(data, self.legacy)

    def records(self, data: bytes) -> Iterator[Record]:
        return (r for r in records(self.decoded(data), self.dialect.delimiter) if not r.blank)

    def _sample(self, head: bytes) -> list[list[str]]:
        """Rows from all over the file. Also estimates their number, and cuts off a footer."""
        rows = [record.cells for record in self.records(head)]
        if not rows:
            raise NoRowsError(f"{self.name} has a header but no rows.")
        per_row = len(head) // len(rows)
        self.expected_rows = (self.end - self.start) // max(per_row, 1) + 1
        self._cut_footer(rows, 4 * per_row + 1024)
        rest = self.end - self.start - len(head)
        each = max(MOST_CELLS // (self.width * (WINDOWS + 1)), 2)
        if rest <= 0:
            rows = rows[:: len(rows) * self.width // (2 * MOST_CELLS) + 1]
        else:
            rows = rows[:each]
            for window in range(WINDOWS):
                start = self.start + len(head) + rest * window // WINDOWS
                size = min((each + 2) * per_row, rest // WINDOWS + 2 * per_row)
                data = self.blob.read(start, size)
                if found := LINE_END.search(data):
                    lines = data[found.end() : _last_line_end(data)]
                    rows += [record.cells for record in self.records(lines)]
        whole = [row for row in rows if len(row) == self.width or not any(row[self.width :])]
        if not whole:
            raise self.ragged(self.start, next(self.records(head)))
        return [(row + [""] * self.width)[: self.width] for row in whole]

    def _cut_footer(self, rows: list[list[str]], reach: int) -> None:
        """End the table before a closing code fence, comment lines and a totals row."""
        start = max(self.end - reach, self.start)
        tail = self.blob.read(start, reach).rstrip(b"\r\n ,;\t\x1a")
        while (cut := max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1) > 0:
            cells = next((record.cells for record in self.records(tail[cut:])), [""])
            label = next(filter(None, cells), "")
            known = self.reading.known is not None and self.reading.known(label)
            total = TOTALS.fullmatch(label) and not known
            if total and sum(label in row for row in rows) <= 1 < len(rows) - 1:
                self.notes.warnings.append(
                    f"{self.name}: left out the last row, {shown(label)}, as a totals row."
                )
            elif label != "```" and not (label.startswith("#") and len(cells) != self.width):
                break
            self.end, tail = start + cut, tail[:cut].rstrip(b"\r\n ,;\t")

    def batches(
        self, numeric: Sequence[Field], copied: Sequence[Field], size: int
    ) -> Iterator[Batch]:
        places = {field.name: at for at, field in enumerate(self.fields)}
        votes = sum((self.marks[places[field.name]].votes for field in numeric), Counter[str]())
        decimals = [
            self.reading.decimal
            or decimal_mark(
                self.marks[places[f.name]],
                votes,
                self.dialect,
                f"{self.name}, column {shown(f.name)}",
                self.notes,
            )
            for f in numeric
        ]
        if numeric or "decimal" not in self.notes.detected:
            self.notes.detected["decimal"] = max(".,", key=decimals.count)
        parser = Parser(self, numeric, copied, decimals)
        for start, data in self._stretches(size):
            yield parser.batch(start, data)
        self.blob.check()

    def _stretches(self, size: int) -> Iterator[tuple[int, bytes]]:
        start = self.start
        while start < self.end:
            end = min(start + size, self.end)
            if end < self.end:
                # A look at the end first, so that the stretch seldom has to be copied to cut it.
                near = self.blob.read(max(end - HEAD_BYTES, start), min(HEAD_BYTES, size))
                end -= len(near) - (near.rfind(b"\n") + 1 or len(near))
            data = self.blob.read(start, end - start)
            check_lines(self.name, data)
            cut = len(data) if start + len(data) == self.end else _last_line_end(data)
            if not cut and size > LONGEST_LINE:
                raise long_line(self.name)
            if cut:
                yield start, data if cut == len(data) else data[:cut]
            start, size = start + cut, size if cut else size * 4

    def ragged(self, start: int, record: Record) -> DataError:
        cells = record.cells
        count = f"{len(cells)} cell{'s' * (len(cells) != 1)}"
        return DataError(
            f"{self.line_of(start, record.line)}: {count}, where the table has {self.width} "
            f"columns: {shown(self.dialect.delimiter.join(cells))}. "
            "Correct the row, or see --delimiter and --skip-rows.",
            settled_by=("delimiter",),
        )

    def line_of(self, start: int, line: int) -> str:
        """Where line `line` of the stretch at `start` is. Earlier lines are counted only now."""
        for at, data in self._stretches(2**24):
            part = data[: max(start - at, 0)]
            line += part.count(b"\n") + part.count(b"\r") - part.count(b"\r\n")
            if at + len(data) >= start:
                break
        return f"{self.name}, line {self.dialect.line + line + 1}"


def _last_line_end(data: bytes) -> int:
    """The end of the last whole line, outside quotes if that can be told; 0 if there is none."""
    mark = b"\n" if b"\n" in data else b"\r"
    cut = last = data.rfind(mark, 0, len(data) - (mark == b"\r")) + 1
    quotes = data.count(b'"', 0, cut) if b'"' in data else 0
    while quotes % 2:
        quote = data.rfind(b'"', 0, cut)
        before, cut = cut, data.rfind(mark, 0, quote) + 1
        quotes -= data.count(b'"', cut, before)
        # A lone quote inside a cell, as in 5" pipe, opens nothing.
        if not cut or last - cut > 2**20:
            return last
    return cut
