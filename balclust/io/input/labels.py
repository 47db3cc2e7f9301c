"""A table of labels: which column holds them, and which of its rows is which input row."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, UsageError, shown
from balclust.io.formats import convert
from balclust.io.formats.blob import STDIN, is_url
from balclust.io.formats.folders import split_sheet
from balclust.io.formats.source import Field, Source
from balclust.io.input.chunks import has_label
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import is_identifier, lookup
from balclust.io.input.names import Names
from balclust.io.input.row_keys import (
    ROW_NUMBER,
    RowKey,
    ambiguity,
    known_to,
    other_keys,
    row_keys,
    row_numbers,
)
from balclust.io.input.tables import SideTable, Table, Tables
from balclust.io.request import Request

LABEL_COLUMNS = ("cluster", "label", "labels")
LABEL_HEADINGS = re.compile("|".join(LABEL_COLUMNS), re.IGNORECASE)
IN_ORDER = "order"
# So many cells of a column tell whether it is meant to name the rows.
LOOKED_AT = 1000

#: A key of the input, and the column of the labels' table that has the same names.
Join = tuple[RowKey, Field]


def with_label_columns(request: Request, source: Source) -> Request:
    """Each option names a column if the input has it, and otherwise a file."""

    def is_column(name: str) -> bool:
        is_file = name == STDIN or is_url(name) or Path(split_sheet(name)[0]).exists()
        return bool(lookup(source.fields, name) or not (is_file or Path(name).suffix))

    if (name := request.labels) is not None and is_column(name):
        request = replace(
            request, labels=None, choosing=replace(request.choosing, label_column=name)
        )
    if (name := request.previous) is not None and is_column(name):
        choosing = replace(request.choosing, previous_column=name)
        request = replace(request, previous=None, choosing=choosing)
    return request


def read_labels(tables: Tables, dataset: Dataset) -> Names:
    """A label for each point, from a file or folder that has one for each input row."""
    keys = [key for key in row_keys(dataset) if key.called != ROW_NUMBER]
    return tables.read("labels", partial(_labels, dataset, keys), known_to(keys), LABEL_HEADINGS)


def _labels(dataset: Dataset, keys: list[RowKey], table: SideTable) -> Names:
    columns, field, joins = split_columns(table, keys, dataset)
    if len(columns[field]) != dataset.rows:
        raise DataError(
            f"--labels {table.name} has {len(columns[field]):,} labels for {dataset.rows:,} rows."
        )
    places = _places(table, columns, joins)
    if table.matched == IN_ORDER:
        others = {f: names for f, names in columns.items() if f is not field}
        table.warnings += order_warnings(table, others, keys, dataset)
    points = dataset.point_rows
    labels = columns[field].column.take(convert.from_numbers(places[points]))
    if not dataset.task.options.limits.allow_unassigned and not (known := has_label(labels)).all():
        raise DataError(
            f"--labels {table.name} has no label for row {points[known.argmin()]}, which is a "
            "point. If it was left out, add --allow-unassigned."
        )
    return Names(labels, table.unpadded)


def split_columns(
    table: SideTable, keys: list[RowKey], dataset: Dataset
) -> tuple[dict[Field, Names], Field, list[Join]]:
    """The table's columns, the one that has the labels, and the joins of the others."""
    columns = _columns(table, keys, dataset.rows)
    joins = _joins(table, columns, keys, dataset)
    field = _label_field(table, list(columns), joins)
    table.took(label=[field])
    return columns, field, [join for join in joins if join[1] is not field]


def _columns(table: SideTable, keys: list[RowKey], rows: int) -> dict[Field, Names]:
    """All of the table. Labels can be any text, so what detection cannot tell is settled here."""
    columns = table.names(table.fields or table.sources[0].fields)
    detected = table.sources[0].notes.detected
    if detected.get("delimiter") == "whitespace" and not table.named:
        shares = (key.names.share_of(names) for key in keys for names in columns.values())
        if max(shares, default=0) < 1 and not all(field.numeric for field in columns):
            # "Team 1" is one label.
            table.reopen(delimiter=",")
            columns = table.names(table.fields)
    if "header" not in detected:
        return columns
    (field, names), *others = columns.items()
    if table.named and not others and len(names) == rows - 1:
        # A list of words without a header looks like one with.
        header = bool(LABEL_HEADINGS.fullmatch(field.name))
    elif not table.named and len(names) == rows + 1:
        # pandas calls a column without a name 0, and gives its index none.
        header = [each[0] for each in columns.values()] in (["0"], ["", "0"])
    else:
        return columns
    table.reopen(header=header)
    return table.names(table.fields)


def _joins(
    table: Table, columns: dict[Field, Names], keys: list[RowKey], dataset: Dataset
) -> list[Join]:
    """The identifiers that both tables have; or else any columns with the same distinct names."""
    fields = [f for f in columns if f.name.lower() not in ("row", *LABEL_COLUMNS)]
    twins = [
        (key, lookup(fields, key.called if key.field else "id"))
        for key in keys
        if not key.field or key.field.label or dataset.layout.id_column
    ]
    if dataset.layout.id_column:
        # Our outputs rename a copied column that is called like one of their own.
        twins = [(key, twin or lookup(fields, f"{key.called}_input")) for key, twin in twins]
    joins = [(key, twin) for key, twin in twins if twin]
    if joins or len(columns) == 1:
        return joins
    fields = [field for field in fields if not (field.index and field.numeric)]
    pairs = [(key, lookup(fields, key.called)) for key in other_keys(dataset, fields)]
    pairs += [(key, field) for key in keys for field in fields]
    # Our own outputs number their lines in `row`, and have the input's `row` as `row_input`.
    numbers = None if lookup(fields, "row_input") else lookup(list(columns), "row")

    def alike(pairs: list[tuple[RowKey, Field | None]]) -> list[Join]:
        return [
            (key, field)
            for key, field in pairs
            if field
            and key.names.repeated is None
            and len(columns[field]) == len(key.names)
            and columns[field].share_of(key.names) == 1
            and not _only_counts(table, key, field, columns[field], dataset)
        ]

    return alike(pairs) or alike([(key, numbers) for key in keys if key.called.lower() == "row"])


def _only_counts(table: Table, key: RowKey, field: Field, names: Names, dataset: Dataset) -> bool:
    """Whether a column of another name than the key's may just number the lines of its table."""
    if not names.counts_rows or key.names.counts_rows or dataset.layout.id_column:
        return False
    if not lookup([field], key.called):
        table.warnings.append(
            f"Column {shown(field.name)} of {table.name} was taken to number its lines. If it "
            f"holds {key.described}, {_how_to_join(key)}."
        )
    return not lookup([field], key.called)


def _how_to_join(key: RowKey) -> str:
    if key.field and not key.field.label:
        return "call it id in both tables"
    return f"call it {key.called if key.field else 'row' if key.called == ROW_NUMBER else 'id'}"


def order_warnings(
    table: Table, columns: dict[Field, Names], keys: list[RowKey], dataset: Dataset
) -> list[str]:
    """A warning if labels were taken in order, and a column seems to name the rows in another."""
    fields = [f for f, names in columns.items() if not (names.counts_rows or names.repeated)]
    pairs = [(key, field) for field in fields for key in keys]
    pairs += [(row_numbers(dataset), field) for field in fields if field.index]
    pairs += [(k, f) for k in other_keys(dataset, fields) if (f := lookup(fields, k.called))]
    for key, field in pairs:
        names = columns[field]
        places = key.names.loose.find(Names(names.column[:LOOKED_AT]).loose)
        found = np.flatnonzero(places >= 0)
        if 2 * len(found) > len(places) and (places[found] != found).any():
            remedy = f"If it does, {_how_to_join(key)}."
            for at in np.flatnonzero(names.find(key.names) < 0)[:1]:
                remedy = f"It lacks {shown(key.names[at])}.{names.near_miss(key.names[at])}"
            return [
                f"The labels of {table.name} were taken in order, though its column "
                f"{shown(field.name)} seems to hold {key.described} in another. {remedy}"
            ]
    return []


def _label_field(table: Table, fields: list[Field], joins: list[Join]) -> Field:
    """The column named cluster or label, or the only one that does not name the rows."""
    named = [field for name in LABEL_COLUMNS if (field := lookup(fields, name))]
    others = [field for field in fields if not is_identifier(field)]
    unjoined = [field for field in others if all(field is not twin for _, twin in joins)]
    lone = fields if len(fields) == 1 and not joins else []
    for choice in (named[:1], lone, others, unjoined):
        if len(choice) == 1:
            return choice[0]
    raise DataError(
        f"--{table.role} {table.name} needs a column named cluster or label, as -o writes it; it "
        f"has {table.listed}."
    )


def _places(table: Table, columns: dict[Field, Names], joins: list[Join]) -> Array:
    """Where each input row is among the labels: by a join, by `row`, or in order."""
    places, table.matched = np.arange(len(next(iter(columns.values())))), IN_ORDER
    if numbers := lookup(list(columns), "row"):
        texts = columns[numbers].stored.column
        if convert.flags(convert.compute().match_substring_regex(texts, "^[0-9]{1,18}$")).all():
            _, places = np.unique(convert.numbers(texts.cast("int64")), return_index=True)
            table.matched = ROW_NUMBER
        if len(places) < len(texts):
            raise DataError(f"--labels {table.name} has the same number twice in column 'row'.")
    # A key whose names repeat can only confirm the order, so one without repeats comes first.
    joins = [join for join in joins if join[0].names.repeated is None] or joins
    joins = [join for join in joins if join[0].called.lower() == "id"] or joins
    readings = {key: _joined(key.names, columns[twin], places) for key, twin in joins}
    found = {key: each for key, each in readings.items() if each is not None}
    if joins and not found:
        raise _unmatched(joins[0][0], joins[0][1], columns[joins[0][1]])
    return agreed_places(table, joins, found) if found else places


def agreed_places(table: Table, joins: list[Join], found: dict[RowKey, Array]) -> Array:
    """The places that were `found` by some of the joins' keys, which all have to give the same."""
    key, twin = next(join for join in joins if join[0] in found)
    if any(not np.array_equal(found[key], other) for other in found.values()):
        raise UsageError(ambiguity(table, list(found)))
    table.matched = key.called
    table.took(rows=[twin])
    return found[key]


def _joined(ours: Names, theirs: Names, places: Array) -> Array | None:
    """`places`, if they pair equal names; otherwise the places that do, if there are such."""
    if pairs_equal(ours, theirs, places):
        return places
    found = theirs.find(ours)
    return found if ours.repeated is None and (found >= 0).all() else None


def pairs_equal(ours: Names, theirs: Names, places: Array) -> bool:
    """Whether each of our names is at its place among theirs, as they are shown or as stored."""
    return any(
        one.column.equals(other.column.take(convert.from_numbers(places)))
        for one, other in ((ours, theirs), (ours.stored, theirs.stored))
    )


def _unmatched(key: RowKey, twin: Field, theirs: Names) -> DataError:
    if ((found := theirs.find(key.names)) < 0).any():
        lacking = key.names[int(found.argmin())]
        return DataError(
            f"--labels has no row whose {shown(twin.name)} is {shown(lacking)}."
            + theirs.near_miss(lacking)
        )
    return DataError(
        f"--labels has column {shown(twin.name)} in another order than the input, and its values "
        "repeat, so rows cannot be matched. Sort both alike, or see --id-column."
    )
