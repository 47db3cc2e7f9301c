"""The ways in which the input names its rows, by which other tables can refer to them."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from balclust.errors import shown
from balclust.io.formats import convert
from balclust.io.formats.source import Field
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import lookup
from balclust.io.input.names import Names
from balclust.io.input.tables import INPUT, Table

ROW_NUMBER, POINT_NAME = "row number", "point name"
# Of the columns that are no identifiers, so many are tried as keys. Features come last.
MOST_TRIED = 20


@dataclass(frozen=True, eq=False)
class RowKey:
    """A name for each input row: from a column, or else as `called` says."""

    called: str
    names: Names
    field: Field | None = None

    @property
    def described(self) -> str:
        if self.field:
            return f"the {shown(self.called)} of a row"
        return (
            "the name of a point" if self.called == POINT_NAME else "the number, from 0, of a row"
        )

    @property
    def option(self) -> str:
        return f"--id-column {shlex.quote(self.called)}"


def row_keys(dataset: Dataset) -> list[RowKey]:
    """The `--id-column`, or else every identifier. Row numbers stand in where there is none."""
    unpadded = dataset.unpadded
    if dataset.names is not None:
        return [RowKey(POINT_NAME, Names(dataset.names, unpadded))]
    copied = dataset.layout.copied
    keys = [
        RowKey(field.name, Names(dataset.copied(copied.index(field)), unpadded), field)
        for field in dataset.layout.identifiers
    ]
    return keys or [row_numbers(dataset)]


def row_numbers(dataset: Dataset, first: int = 0) -> RowKey:
    numbers = convert.from_numbers(np.arange(dataset.rows) + first)
    return RowKey(ROW_NUMBER, Names(convert.as_text(numbers)))


def other_keys(dataset: Dataset, among: Sequence[Field] | None = None) -> list[RowKey]:
    """Other columns that name each row differently, such as GEOID, which `--id-column` could name.

    Only those are tried that are called like one `among` some fields, if that is given.
    """
    layout, table = dataset.layout, Table(INPUT, list(dataset.sources))
    if dataset.names is not None or layout.id_column:
        return []
    fields = [
        field
        for field in table.fields
        if field not in layout.identifiers and (among is None or lookup(among, field.name))
    ]
    features = set(layout.features[1:])
    fields = sorted(fields, key=lambda field: field in features)[:MOST_TRIED]
    fields = [f for f in fields if all(lookup(source.fields, f.name) for source in table.sources)]
    keys = (RowKey(field.name, names, field) for field, names in table.names(fields).items())
    return [key for key in keys if key.names.repeated is None]


def known_to(keys: Sequence[RowKey]) -> Callable[[str], bool]:
    return lambda cell: any(key.names.knows(cell) for key in keys)


def ambiguity(table: Table, keys: Sequence[RowKey]) -> str:
    columns = " and ".join(shown(key.called) for key in keys)
    return (
        f"{table.name} fits the input's columns {columns} equally well, and reads differently by "
        f"each. Say which names the rows, as with {keys[-1].option}."
    )
