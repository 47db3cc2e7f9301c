"""The table of `--adjacency`: which rows of the input touch."""

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.geometry.adjacency import Adjacency
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.source import Field, Source, listing
from balclust.io.input.centers import read_texts
from balclust.io.input.dataset import Dataset
from balclust.io.input.labels import without_point_zero
from balclust.io.input.layout import is_identifier
from balclust.io.input.spaces import EDGE_ENDS, refuse_array


def read_adjacency(source: Source, dataset: Dataset) -> Adjacency:
    """The graph on the points. Edges to dropped rows are dropped too."""
    fields, pc = _end_fields(source), convert.compute()
    texts = pa.concat_arrays([without_point_zero(read_texts(source, field)) for field in fields])
    matches = [
        (name, ids, convert.numbers(pc.index_in(texts, ids)).astype(float))
        for name, ids in _identifiers(dataset)
    ]
    name, ids, rows = min(matches, key=lambda match: int(np.isnan(match[2]).sum()))
    if np.isnan(rows).any():
        unknown = texts[int(np.isnan(rows).argmax())].as_py()
        raise DataError(
            f"{source.name} names {shown(unknown or '')}, which is not {name} in the input."
        )
    if len(pc.unique(ids)) < len(ids):
        again = convert.numbers(pc.index_in(ids, ids)) != np.arange(len(ids))
        raise DataError(
            f"{shown(ids[int(again.argmax())].as_py())} is {name} twice, so {source.name} "
            "cannot tell them apart."
        )
    ends: Array = rows.astype(np.intp).reshape(2, -1)
    # Without a header, a first edge between two names looks like one.
    heading = convert.numbers(
        pc.index_in(convert.from_texts([field.label for field in fields]), ids)
    )
    if source.named and not np.isnan(heading).any() and [f.label for f in fields] != ["0", "1"]:
        ends = np.column_stack([ends, heading.astype(np.intp)])
    points = np.delete(np.arange(dataset.rows), dataset.dropped)
    return Adjacency.of(ends, dataset.rows).among(points)


def _end_fields(source: Source) -> list[Field]:
    refuse_array(source, "--adjacency", "u,v")
    spare = len(source.fields) > 2
    fields = [f for f in source.fields if f.real and not (spare and f.index and f.numeric)]
    named = [[f for f in fields if pattern.fullmatch(f.name)] for pattern in EDGE_ENDS]
    fields = (
        [found[0] for found in named] if all(len(found) == 1 for found in named) else fields[:2]
    )
    if len(fields) < 2 or any(field.kind == "vector" for field in fields):
        raise DataError(
            f"--adjacency needs two columns, the rows that touch, and {source.name} has "
            f"{listing([field.name for field in source.fields])}."
        )
    return fields


def _identifiers(dataset: Dataset) -> list[tuple[str, Column]]:
    """Each way in which the input names its rows, with what a message calls it."""
    if dataset.names is not None:
        return [("the name of a point", without_point_zero(convert.from_texts(dataset.names)))]
    columns = [
        (f"the {shown(field.name)} of a row", without_point_zero(dataset.copied(at)))
        for at, field in enumerate(dataset.layout.copied)
        if is_identifier(field)
    ]
    numbers = convert.as_text(convert.from_numbers(np.arange(dataset.rows)))
    return columns or [("the number, from 0, of a row", numbers)]
