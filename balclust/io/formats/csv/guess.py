"""What each column of a text table holds, and with which decimal mark, from sampled rows."""

from collections import Counter
from dataclasses import dataclass, field

from balclust.errors import DataError, shown
from balclust.io.formats.centroids import is_hexadecimal_wkb
from balclust.io.formats.csv.dialect import Dialect
from balclust.io.formats.numerals import MISSING, readings, vector_items
from balclust.io.formats.source import Field, Kind, Notes, unique_names

# Text with this share of numbers is worth a warning. At a half, it is a column of numbers.
DOUBTFUL = 0.2


@dataclass
class Marks:
    """A column's cells that need a decimal point or comma, and one that reads both ways."""

    votes: Counter[str] = field(default_factory=Counter)
    either: str | None = None
    has_integers: bool = False

    def see(self, cell: str) -> bool:
        """Count a cell in, and say whether it is a number."""
        ways = readings(cell)
        if len(ways) == 1:
            self.votes[ways] += 1
        elif ways and ("." in cell or "," in cell):
            self.either = cell
        elif ways:
            self.has_integers = True
        return bool(ways)


def guess_fields(dialect: Dialect, rows: list[list[str]]) -> tuple[list[Field], list[Marks]]:
    fields, marks = [], []
    for at, name in enumerate(unique_names(dialect.labels)):
        cells = [row[at] for row in rows if row[at].lower() not in MISSING]
        seen, numbers, widths = Marks(), 0, Counter[int]()
        for cell in () if cells and is_hexadecimal_wkb(name, cells[0]) else cells:
            if seen.see(cell):
                numbers += 1
            elif items := vector_items(cell):
                widths[len(items)] += 1
        kind: Kind = "number" if 2 * numbers >= len(cells) else "text"
        kind = "empty" if not cells else "vector" if 2 * widths.total() >= len(cells) else kind
        width = widths.most_common(1)[0][0] if kind == "vector" else 1
        index = at == 0 and dialect.header and not dialect.labels[0]
        doubtful = kind == "text" and numbers >= DOUBTFUL * len(cells)
        fields.append(Field(name, dialect.labels[at], kind, width, index=index, doubtful=doubtful))
        marks.append(seen if kind == "number" else Marks())
    return fields, marks


def decimal_mark(own: Marks, file: Counter[str], dialect: Dialect, where: str, notes: Notes) -> str:
    """The column's own evidence, else the file's, else what its separator makes likely."""
    if own.votes:
        return own.votes.most_common(1)[0][0]
    if len(file) == 1:
        return next(iter(file))
    usual = "," if dialect.delimiter == ";" else "."
    if own.either is None:
        return usual
    mark = "," if "," in own.either else "."
    if mark == usual:
        return mark
    # 1.234 beside semicolons is a fraction unless whole numbers say otherwise; "1,234" beside
    # commas is a thousand only if they say so.
    if own.has_integers == (dialect.delimiter == ",") and dialect.delimiter in ",;":
        notes.warnings.append(
            f"{where}: read {shown(own.either)} with a decimal point; see --decimal."
        )
        notes.settled_by.add("decimal")
        return "."
    raise DataError(
        f"{where}: {shown(own.either)} could be a fraction or a thousand. "
        "Give the decimal mark with --decimal . or --decimal ,",
        settled_by=("decimal",),
    )
