"""The table of `--adjacency`: which rows of the input touch."""

import re
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, UsageError, shown
from balclust.geometry.adjacency import Adjacency
from balclust.io.formats.source import Field
from balclust.io.input import headings
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import is_identifier
from balclust.io.input.names import Names
from balclust.io.input.row_keys import ROW_NUMBER, RowKey, ambiguity, known_to, other_keys, row_keys
from balclust.io.input.spaces import refuse_array
from balclust.io.input.tables import SideTable, Table, Tables

ONE_EACH = "--adjacency takes a line for each edge, with the two rows that touch."


def read_adjacency(tables: Tables, dataset: Dataset) -> Adjacency:
    """The graph on the points. Edges to dropped rows are dropped too."""
    keys = row_keys(dataset)
    reader = partial(_edges, dataset, keys)
    ends = tables.read("adjacency", reader, known_to(keys), headings.EDGE_HEADINGS)
    return Adjacency.of(ends, dataset.rows).among(dataset.point_rows)


def _edges(dataset: Dataset, keys: list[RowKey], table: SideTable) -> Array:
    """The input rows at the ends of each edge, (2, e)."""
    refuse_array(table.sources[0], "--adjacency", "u,v")
    columns = table.names(table.fields)
    if len(columns) < 2:
        spaced = any(" " in names[len(names) - 1] for names in columns.values())
        for names in columns.values():
            _refuse_list(table, max(names[0], names[len(names) - 1], key=len), keys, 3)
        raise DataError(
            f"--adjacency needs two columns, the rows that touch, and {table.name} has "
            f"{table.listed}."
            + " If spaces separate two names, give the input's column of those with --id-column."
            * spaced
        )
    if not table.named and _starts_with_headings(columns, keys):
        table.reopen(header=True)
        columns = table.names(table.fields)
        table.warnings.append(
            f"The first line of {table.name} was taken for its header, though it names rows of "
            "the input, or would in another letter case. If it is an edge, put the line from,to "
            "above it."
        )
    _refuse_matrix(table, columns, dataset.rows)
    return row_pairs(table, columns, keys, dataset)


def row_pairs(
    table: Table, columns: dict[Field, Names], keys: list[RowKey], dataset: Dataset
) -> Array:
    """The input rows that two of these columns name, (2, e)."""
    fields = _end_fields(table, columns, keys)
    ends = [columns[field] for field in fields]
    key = _matching_key(table, fields, ends, keys, dataset)
    table.took(ends=fields)
    table.matched = key.called
    return _rows(key, ends)


def _rows(key: RowKey, ends: list[Names]) -> Array:
    return np.stack([key.names.find(side) for side in ends])


def _starts_with_headings(columns: dict[Field, Names], keys: list[RowKey]) -> bool:
    """Where rows are named by letters, the header u,v looks like an edge, and a,b nearly does."""
    ends = list(columns.values())[:2]
    if all(map(re.Pattern.fullmatch, headings.PLAIN_ENDS, (names[0] for names in ends))):
        return True
    if len(ends[0]) < 2 or not all(known_to(keys)(names[0]) for names in ends):
        return False
    found = [_rows(key, ends) >= 0 for key in keys]
    return any(each[:, 1:].all() for each in found) and not any(each[:, 0].any() for each in found)


def _refuse_list(table: Table, cell: str, keys: list[RowKey], least: int) -> None:
    """Refuse a cell that holds the names of at `least` so many rows."""
    parts = re.findall(r"""[^\s,;|\[\]{}'"]+""", cell)
    if len(parts) >= least and all(map(known_to(keys), parts)):
        raise DataError(f"{table.name} lists several neighbours in {shown(cell)}. {ONE_EACH}")


def _refuse_matrix(table: Table, columns: dict[Field, Names], n: int) -> None:
    """The zeros and ones of an adjacency matrix would pass for row numbers."""
    last, bits = list(columns.values())[-n:], Names(["0", "1"])
    if len(last) == len(last[0]) == n > 3 and all(bits.share_of(each) == 1 for each in last):
        raise DataError(f"{table.name} is a matrix of 0 and 1. {ONE_EACH}")


def _end_fields(table: Table, columns: dict[Field, Names], keys: list[RowKey]) -> list[Field]:
    """The columns that are called like ends; or else the first two that name rows."""

    def names_rows(field: Field) -> bool:
        return any(key.names.share_of(columns[field]) > 0.5 for key in keys)

    fields = list(columns)
    if pairs := headings.named_ends(fields):
        # The a and b of a,b,left_lanes,right_lanes are a better pair, but never better than u,v.
        plain = all(map(re.Pattern.fullmatch, headings.PLAIN_ENDS, (f.name for f in pairs[0])))
        if not plain and _are_alike(*fields[:2]):
            pairs.insert(0, (fields[0], fields[1]))
        fitting = [pair for pair in pairs if all(map(names_rows, pair))]
        if fitting or plain or not all(map(names_rows, fields[:2])):
            return list((fitting or pairs)[0])
    for keeps in (
        lambda field: not headings.COST.fullmatch(field.name),
        lambda field: not (field.index and field.numeric),
        lambda field: not (headings.OWN_ID.fullmatch(field.name) and not columns[field].repeated),
        names_rows,
    ):
        if len(fields) > 2 and len(kept := list(filter(keeps, fields))) >= 2:
            fields = kept
    return fields if len(fields) == 2 else _two_of_three(table, columns, fields[:3], keys)


def _two_of_three(
    table: Table, columns: dict[Field, Names], fields: list[Field], keys: list[RowKey]
) -> list[Field]:
    """The first column may number the edges, or be an end that happens to have no repeats."""
    first, second, third = fields
    ids = columns[first]
    numbers = ids.counts_rows or (headings.ANY_ID.fullmatch(first.name) and not ids.repeated)
    if not numbers or _are_alike(first, second):
        return [first, second]
    ends = [first, second] if headings.HEAD.fullmatch(second.name) else None
    if _are_alike(second, third):
        ends = ends or [second, third]
        if any(len(ids) == len(key.names) and ids.share_of(key.names) == 1 for key in keys):
            table.warnings.append(
                f"{table.name} may list several neighbours of each row, and only "
                f"{shown(ends[0].name)} and {shown(ends[1].name)} were read. {ONE_EACH}"
            )
    if ends:
        return ends
    doubt = (
        f"Column {shown(first.name)} of {table.name} may be one end of each edge, or only number "
        "the edges. Call the two ends from and to, in a header."
    )
    # A last column of one value is more likely a weight than an end.
    weight = Names([columns[third][0]]).share_of(columns[third]) == 1
    if is_identifier(first) and ids.counts_rows and not weight:
        raise DataError(doubt)
    table.warnings.append(f"{doubt} It was read as an end.")
    return [first, second]


def _are_alike(one: Field, other: Field) -> bool:
    """Whether two columns are called as a pair is: a1 and a2, i and j, or zone and zone_2."""
    stems = {
        re.sub(r"[ _.]?\d+$|(^|[ _.])[a-z]($|(?=[ _.]))", "", f.label.lower()) for f in (one, other)
    }
    return bool(one.label and other.label) and len(stems) == 1


def _matching_key(
    table: Table, fields: list[Field], ends: list[Names], keys: list[RowKey], dataset: Dataset
) -> RowKey:
    """The key that has every end. Of several, the one that the header names, or else `id`."""
    unknown = {key: int((_rows(key, ends) < 0).sum()) for key in keys}
    complete = [key for key in keys if not unknown[key]]
    if not complete:
        raise _unknown_name(table, ends, min(keys, key=unknown.__getitem__), dataset)
    fitting = [key for key in complete if key.names.repeated is None]
    if not fitting:
        raise DataError(
            f"{shown(complete[0].names.repeated)} is {complete[0].described} twice, so "
            f"{table.name} cannot tell them apart."
        )
    if fitting[0].called == ROW_NUMBER:
        table.warnings += [
            f"{table.name} was read as row numbers from 0, though it fits column "
            f"{shown(other.called)} too. If that names the rows, add {other.option}."
            for other in other_keys(dataset)
            if (_rows(other, ends) >= 0).all() and not _agree([fitting[0], other], ends)
        ][:1]
    in_header = [k for k in fitting if all(k.called.lower() in f.name.lower() for f in fields)]
    called_id = [key for key in fitting if key.called.lower() == "id"]
    if in_header or called_id:
        return max(in_header or called_id, key=lambda key: len(key.called))
    if len(fitting) > 1 and not _agree(fitting, ends):
        raise UsageError(ambiguity(table, fitting))
    return fitting[0]


def _agree(keys: list[RowKey], ends: list[Names]) -> bool:
    """Whether all of these keys give the same graph."""
    first, *others = (Adjacency.of(_rows(key, ends), len(key.names)) for key in keys)
    return all(
        np.array_equal([first.tails, first.heads], [other.tails, other.heads]) for other in others
    )


def _unknown_name(table: Table, ends: list[Names], key: RowKey, dataset: Dataset) -> DataError:
    edge, side = np.argwhere(_rows(key, ends).T < 0)[0]
    if not (name := ends[side][edge]):
        what = "Link" if table.role == "links" else "Edge"
        return DataError(f"{what} {edge} of {table.name} (from 0) lacks one of its two ends.")
    if table.role == "adjacency" and not key.names.near_miss(name):
        _refuse_list(table, name, [key], 2)
    found = max((_rows(key, ends) >= 0).mean(), 0.5)
    better = [other for other in other_keys(dataset) if (_rows(other, ends) >= 0).mean() > found]
    remedy = key.names.near_miss(name)
    if better:
        remedy = f" Column {shown(better[0].called)} has its names: add {better[0].option}."
    elif not remedy and dataset.names is None and not dataset.layout.id_column:
        remedy = " If another column names the rows, give it with --id-column."
    return DataError(
        f"{table.name} names {shown(name)}, which is not {key.described} in the input.{remedy}"
    )
