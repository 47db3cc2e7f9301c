"""The groups of `--group-by`: those of the input's rows, and those that centers serve."""

import csv
from collections.abc import Sequence

import numpy as np

from balclust.errors import DataError, UsageError, shown
from balclust.io.formats.source import Field, listing
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import lookup
from balclust.io.input.names import Names, sorted_names
from balclust.io.input.tables import Table
from balclust.model.places import Groups

# A table of centers that was written with several group columns has each under this prefix.
GROUP_PREFIX = "group:"
MOST_WARNED = 3


def group_name(values: Sequence[str]) -> str:
    """A combination as one name, such as north/mon. Quotes keep two combinations apart."""
    if len(values) == 1:
        return values[0]
    quoted = ('"' + v.replace('"', '""') + '"' if set('/"\r\n') & set(v) else v for v in values)
    return "/".join(quoted)


def group_values(name: str, count: int) -> list[str]:
    """The values in `count` columns that a `group_name` stands for."""
    if count == 1:
        return [name]
    return [*next(csv.reader([name], delimiter="/")), *[""] * count][:count]


def row_groups(dataset: Dataset) -> tuple[Groups, list[str]]:
    """A group for each combination that occurs, sorted by one column after another; warnings."""
    columns = [sorted_names(dataset.named(role)) for role in dataset.layout.groups]
    codes = columns[0][1]
    for names, places in columns[1:]:
        codes = np.unique(codes * len(names) + places, return_inverse=True)[1]
    firsts = np.unique(codes, return_index=True)[1]
    combinations = zip(*(np.array(n, object)[places[firsts]] for n, places in columns), strict=True)
    warnings = [each for names, _ in columns for each in Names(names).near_twins("groups")]
    return Groups(list(map(group_name, combinations)), codes), warnings


def group_fields(table: Table, columns: Sequence[str], ours: bool) -> list[Field]:
    """The columns of a table of centers that say which group each serves: one for each of the
    input's group `columns`, a column `group` with whole names, or none. In a table of `ours`, a
    column that is called like the input's is a feature.
    """
    fields, whole = table.fields, lookup(table.fields, "group")
    prefixed = [lookup(fields, GROUP_PREFIX + name) for name in columns]
    plain = [lookup(fields, name) for name in columns]
    for choice in (prefixed, [whole if ours else None], plain, [whole]):
        if columns and all(choice):
            return list(filter(None, choice))
    if any(plain):
        raise DataError(
            f"{table.name} has column {shown(next(filter(None, plain)).name)}, but not "
            f"{shown(columns[plain.index(None)])}. It needs all columns of --group-by, or none if "
            "each of its rows serves every group."
        )
    return []


def served_groups(
    name: str, values: Sequence[Names], made_by: Sequence[str], dataset: Dataset
) -> list[str]:
    """Each center's group, from its `values` in one or more columns, spelled as in the input.

    A report's are those of the columns that it was `made_by`, which may come in another order than
    the input's group columns now do.
    """
    columns = [field.name for field in dataset.layout.groups.values()]
    own = dict(zip(map(str.casefold, made_by), values, strict=False))
    if len(own) > 1 and all(column.casefold() in own for column in columns):
        values = [own[column.casefold()] for column in columns]
    elif made_by and len(made_by) != len(columns):
        raise UsageError(
            f"{name} has groups by {listing(made_by)}, not by {listing(columns)}. Drop --group-by, "
            "and the report brings its own."
        )
    parts = [each.column.to_pylist() for each in values]
    if len(values) == len(columns) and (dataset.unpadded or values[0].unpadded):
        parts = list(map(_respelled, values, map(dataset.named, dataset.layout.groups)))
    return list(map(group_name, zip(*parts, strict=True)))


def _respelled(values: Names, rows: Names) -> list[str]:
    """Each value that some of the `rows` have, as their group is called; any other as it is."""
    called, groups = sorted_names(rows)
    return [
        values[at] if row < 0 else called[groups[row]] for at, row in enumerate(rows.find(values))
    ]


def idle_warnings(name: str, served: list[str], groups: Groups, expected: bool) -> list[str]:
    """Warnings of centers whose group has no rows. Where that is to be `expected`, as with an
    earlier fit's centers, only a blank group or a near miss is worth one.
    """
    known, warnings = Names(groups.names), []
    for group in sorted(set(served) - set(groups.names)):
        near = known.near_miss(group)
        if near or not group or not expected:
            which = f"group {shown(group)}, which the input lacks" if group else "no group"
            count = served.count(group)
            warnings.append(f"{name}: {count:,} of its rows have {which}, and are not used.{near}")
        if len(warnings) == MOST_WARNED:
            break
    return warnings
