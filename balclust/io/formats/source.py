"""What every kind of input file offers: its fields, and its rows in batches."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.formats.blob import Blob
from balclust.io.formats.convert import Column

Kind = Literal["number", "vector", "text", "empty"]
MOST_NAMED = 12


@dataclass(frozen=True)
class Field:
    """A column. `width` is a vector's length; `narrow`, whether float32 holds its values.

    `label` is its name in the file, which may be empty or repeated; `name` never is. An `index`
    is an unnamed first column or a pandas index. `doubtful` text holds a good share of numbers.
    A `key` is what a folder is partitioned by. An `implied` column is not stored in the file: it
    has one text or null for all rows, or is a range. Nor is a `centroid`. A `code` names a
    map's rows.
    """

    name: str
    label: str
    kind: Kind
    width: int = 1
    narrow: bool = False
    index: bool = False
    doubtful: bool = False
    key: bool = False
    implied: tuple[str | None] | range | None = None
    centroid: "Centroid | None" = None
    code: bool = field(default=False, compare=False)

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "vector")

    @property
    def real(self) -> bool:
        """False for a centroid, and for what a trailing separator leaves: no name and no values."""
        return not self.centroid and (bool(self.label) or self.kind != "empty")


@dataclass(frozen=True)
class ShapeColumn:
    """Shapes in an `encoding` such as WKB. `crs` is the reference system, as PROJ reads one."""

    field: Field
    encoding: str
    crs: str | None
    #: The number that the first shape itself gives for that system; or 0.
    srid: int = 0


@dataclass(frozen=True)
class Centroid:
    """One `axis` of each shape's centroid: latitude and longitude `on_globe`, or else x and y."""

    column: ShapeColumn
    on_globe: bool
    axis: int


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive rows. `numbers` are (m,) or (m, width), with NaN where a value is missing.

    `place` says where in the file one of the rows is, for a message. `gaps` has, by column name
    and row, the cells that count as missing though they are not empty, and what is in them.
    """

    count: int
    numbers: list[Array]
    copied: list[Column]
    place: Callable[[int], str]
    gaps: Mapping[str, Mapping[int, str]] = field(default_factory=dict)


@dataclass
class Notes:
    """What was detected in a file, and what the user should hear about it.

    `unpadded` has the numbers that a sheet shows with leading zeros, each with what it stores.
    `units` is where the first row is and its cells by column, if that row may hold units.
    `settled_by` has the reading options that would settle what the warnings leave in doubt.
    """

    detected: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    unpadded: dict[str, str] = field(default_factory=dict)
    units: tuple[str, dict[str, str]] | None = None
    settled_by: set[str] = field(default_factory=set)


class Source(Protocol):
    name: str
    blob: Blob
    fields: list[Field]
    notes: Notes
    #: Whether the fields' names come from the file.
    named: bool
    #: The number of rows, or None where only `expected_rows` is known.
    rows: int | None
    expected_rows: int
    #: The number of the first row, for a source that is a part of its file.
    first: int

    def batches(
        self, numeric: Sequence[Field], copied: Sequence[Field], size: int
    ) -> Iterator[Batch]:
        """The rows, about `size` bytes at a time. `copied` columns come as they were typed."""


def unpadded_in(sources: Sequence[Source]) -> dict[str, str]:
    return {text: stored for each in sources for text, stored in each.notes.unpadded.items()}


def unique_names(labels: Sequence[str]) -> list[str]:
    """Names without blanks or repeats: a repeat of x becomes x_2, a blank third column, column3."""
    wanted = [label.strip() or f"column{at + 1}" for at, label in enumerate(labels)]
    taken, names, seen = set(wanted), [], set()
    for name in wanted:
        stem, count = name, 1
        while name in seen or (count > 1 and name in taken):
            count += 1
            name = f"{stem}_{count}"
        seen.add(name)
        names.append(name)
    return names


def listing(names: Sequence[str]) -> str:
    more = len(names) - MOST_NAMED
    return ", ".join(names[:MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")


class NoRowsError(DataError):
    """A file without rows, which among others is no fault."""


class CellError(DataError):
    """A fault in row `row` of a batch; `located` adds where that is."""

    def __init__(self, row: int, fault: str, *, settled_by: tuple[str, ...] = ()) -> None:
        super().__init__(fault, settled_by=settled_by)
        self.row = row

    def located(self, place: Callable[[int], str], column: str) -> DataError:
        message = f"{place(self.row)}, column {shown(column)}: {self}"
        return DataError(message, settled_by=self.settled_by)
