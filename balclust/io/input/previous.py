"""The table of `--previous`: earlier labels, of rows that may have come and gone since."""

from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.formats.source import Field, NoRowsError
from balclust.io.input.dataset import Dataset
from balclust.io.input.labels import (
    IN_ORDER,
    LABEL_HEADINGS,
    Join,
    agreed_places,
    order_warnings,
    pairs_equal,
    split_columns,
)
from balclust.io.input.layout import lookup
from balclust.io.input.names import Names
from balclust.io.input.row_keys import ROW_NUMBER, RowKey, known_to, row_keys, row_numbers
from balclust.io.input.tables import SideTable, Table, Tables


def read_previous(tables: Tables, dataset: Dataset) -> Names:
    """A label or a blank for each input row, from an earlier output that may have other rows."""
    keys = [key for key in row_keys(dataset) if key.called != ROW_NUMBER]
    reader = partial(_previous, dataset, keys)
    try:
        return tables.read("previous", reader, known_to(keys), LABEL_HEADINGS)
    except NoRowsError:
        return Names([""] * dataset.rows)


def _previous(dataset: Dataset, keys: list[RowKey], table: SideTable) -> Names:
    columns, field, joins = split_columns(table, keys, dataset)
    if not joins and keys and dataset.layout.id_column:
        raise DataError(
            f"--previous {table.name} has no column {shown(keys[0].called)}, which --id-column "
            f"names; it has {table.listed}. An output has it if its run had {keys[0].option} too."
        )
    unique = [
        (key, twin)
        for key, twin in joins
        if key.names.repeated is None and columns[twin].repeated is None
    ]
    if unique:
        return columns[field].take(_by_name(table, columns, unique))
    twice = {
        key: f"{shown(key.names.repeated or columns[twin].repeated or '')} is {key.described} twice"
        for key, twin in joins
    }
    places = _by_place(table, columns, dataset, next(iter(twice.values()), None))
    # An identifier that repeats, as a household's does, can only confirm the places.
    rows = np.flatnonzero(places >= 0)
    for key, twin in joins:
        if not pairs_equal(key.names.take(rows), columns[twin], places[rows]):
            raise DataError(
                f"{twice[key]}, and {table.name} has those in another order, so rows cannot be "
                "matched. Name each row, and see --id-column."
            )
    if table.matched == IN_ORDER:
        others = {f: names for f, names in columns.items() if f is not field}
        table.warnings += order_warnings(table, others, keys, dataset)
    return columns[field].take(places)


def _by_name(table: Table, columns: dict[Field, Names], joins: list[Join]) -> Array:
    """Where each input row is in the table, or -1, by joins whose names do not repeat."""
    joins = [join for join in joins if join[0].called.lower() == "id"] or joins
    readings = {key: columns[twin].find(key.names) for key, twin in joins}
    found = {key: places for key, places in readings.items() if (places >= 0).any()}
    if not found:
        key, twin = joins[0]
        raise DataError(
            f"No {shown(twin.name)} of {table.name} is {key.described} in the input."
            + columns[twin].near_miss(key.names[0])
        )
    places = agreed_places(table, joins, found)
    key, twin = next(join for join in joins if join[0] in found)
    table.warnings += _nearly_known(table, key, columns[twin], places)
    return places


def _nearly_known(table: Table, key: RowKey, theirs: Names, places: Array) -> list[str]:
    """A warning if a row is new only by its spelling, as when a spreadsheet has dropped zeros."""
    new = key.names.take(np.flatnonzero(places < 0))
    gone = theirs.take(np.flatnonzero(np.bincount(places + 1, minlength=len(theirs) + 1)[1:] == 0))
    if not len(near := np.flatnonzero(gone.loose.find(new.loose) >= 0)):
        return []
    name = new[near[0]]
    return [
        f"{len(near):,} of the rows count as new, though {table.name} nearly has their names, such "
        f"as {shown(name)}.{gone.near_miss(name)}"
    ]


def _by_place(
    table: Table, columns: dict[Field, Names], dataset: Dataset, fault: str | None
) -> Array:
    """Where each input row is in the table, or -1: by its column `row`, or else in order.

    `fault` says why an identifier that both have is of no use.
    """
    count = len(next(iter(columns.values())))
    if not (field := lookup(list(columns), "row")):
        if count != dataset.rows:
            raise DataError(
                f"--previous {table.name} has {count:,} labels for {dataset.rows:,} rows, and "
                f"{fault or 'no identifier of the input'}. See --id-column."
            )
        table.matched = IN_ORDER
        return np.arange(count)
    numbers = columns[field]
    if numbers.repeated is not None:
        raise DataError(f"--previous {table.name} has the same number twice in column 'row'.")
    # As for --labels, they may count from 1, if they are just one for each row.
    places = numbers.find(row_numbers(dataset, first=1).names)
    if count != dataset.rows or (places < 0).any():
        places = numbers.find(row_numbers(dataset).names)
    if (places < 0).all():
        raise DataError(f"No 'row' of {table.name} is the number, from 0, of a row in the input.")
    table.matched = ROW_NUMBER
    table.took(rows=[field])
    table.warnings.append(
        f"{table.name} shares no identifier with the input that names each row, so its rows were "
        "matched by number. That is right only if no row has changed its place. See --id-column."
    )
    return places
