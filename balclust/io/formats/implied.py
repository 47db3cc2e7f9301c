"""Columns that a file does not store: its Hive partitions, and a pandas RangeIndex."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from balclust.io.formats import convert
from balclust.io.formats.centroids import with_centroids
from balclust.io.formats.columnar import UNNAMED, ArrowSource
from balclust.io.formats.convert import Column
from balclust.io.formats.numerals import parse_numbers
from balclust.io.formats.source import Batch, CellError, Field, Source


def add_keys(source: Source, keys: Sequence[tuple[str, str | None]]) -> None:
    """Some writers leave a partition's column in its files too."""
    values, stored = dict(keys), {field.name for field in source.fields}
    source.fields = [
        replace(field, key=True) if field.name in values else field for field in source.fields
    ]
    source.fields += [
        Field(name, name, "text", key=True, implied=(value,))
        for name, value in values.items()
        if name not in stored
    ]


def align(sources: Sequence[Source]) -> None:
    """Give each file what only the others can tell: an index, and the length of null embeddings.

    A range from 0 with no name says nothing, unless other files have an index in its place.
    """
    ranges = [
        source.range_index() if isinstance(source, ArrowSource) else None for source in sources
    ]
    told = [
        r for r in ranges if r and (r.label != UNNAMED or r.implied != range(len(r.implied or ())))
    ]
    stored = [field for source in sources for field in source.fields]
    indexes = {field.name: field for field in (*told, *stored) if field.index and field.label}
    vectors = {field.name: field for field in stored if field.kind == "vector"}
    for source, own in zip(sources, ranges, strict=True):
        fields = [
            replace(field, kind="vector", width=vectors[field.name].width)
            if field.kind == "empty" and field.name in vectors
            else field
            for field in source.fields
        ]
        for name in [name for name in indexes if name not in {field.name for field in fields}]:
            nulls = Field(name, indexes[name].label, "text", index=True, implied=(None,))
            fields.append(own if own and own.name == name else nulls)
        source.fields = fields


def arrow_field(source: Source, field: Field) -> Any:
    """The type and the metadata with which a column is copied."""
    if isinstance(field.implied, range):
        return pa.field(field.name, pa.int64())
    if field.centroid:
        return pa.field(field.name, pa.float64())
    if field.implied:
        return pa.field(field.name, pa.null() if field.index else pa.string())
    if not isinstance(source, ArrowSource):
        return pa.field(field.name, pa.string())
    return source.schema.field([own.name for own in source.fields].index(field.name))


def batches_of(
    source: Source, numeric: Sequence[Field], copied: Sequence[Field], size: int
) -> Iterator[Batch]:
    """`Source.batches`, for implied columns and centroids too."""
    if shapes := next((f.centroid.column.field for f in (*numeric, *copied) if f.centroid), None):
        numbers, texts = ([f for f in fields if not f.centroid] for fields in (numeric, copied))
        for batch in _with_implied(source, numbers, [*texts, shapes], size):
            yield with_centroids(source, batch, numeric, copied)
    else:
        yield from _with_implied(source, numeric, copied, size)


def _with_implied(
    source: Source, numeric: Sequence[Field], copied: Sequence[Field], size: int
) -> Iterator[Batch]:
    stored = [[field for field in fields if field.implied is None] for fields in (numeric, copied)]
    if len(stored[0]) + len(stored[1]) == len(numeric) + len(copied):
        yield from source.batches(numeric, copied, size)
        return
    first = source.first
    # Some column has to be read, to count the rows.
    for batch in source.batches(stored[0], stored[1] or source.fields[: not stored[0]], size):
        numbers, columns, rows = (
            iter(batch.numbers),
            iter(batch.copied),
            slice(first, first + batch.count),
        )
        yield replace(
            batch,
            numbers=[
                next(numbers) if f.implied is None else _numbers(f, rows, batch) for f in numeric
            ],
            copied=[next(columns) if f.implied is None else _column(f, rows) for f in copied],
        )
        first += batch.count


def _column(field: Field, rows: slice) -> Column:
    if isinstance(field.implied, range):
        own = field.implied[rows]
        return convert.from_numbers(np.arange(own.start, own.stop, own.step, dtype=np.int64))
    count, (text,) = rows.stop - rows.start, field.implied or (None,)
    if text is None:
        return pa.nulls(count, pa.null() if field.index else pa.string())
    return pa.repeat(convert.text(text), count)


def _numbers(field: Field, rows: slice, batch: Batch) -> Any:
    try:
        return parse_numbers(_column(field, rows), ".")
    except CellError as error:
        raise error.located(batch.place, field.name) from None
