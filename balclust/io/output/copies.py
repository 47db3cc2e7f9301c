"""The input columns that are copied to an output: one type for each, tried before the work."""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from balclust.errors import BalclustError, DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.columnar import ArrowSource, IpcSource
from balclust.io.formats.convert import Column
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.excel.writer import cells_of
from balclust.io.formats.implied import arrow_field, batches_of
from balclust.io.formats.source import Field, Source
from balclust.io.formats.writers import Format, writing
from balclust.io.input.layout import Layout

# Bytes at a time, where a column is read only to see whether it can be written.
TRIAL_BYTES, TRIAL_ROWS = 2**20, 2500


@dataclass(frozen=True, eq=False)
class Copies:
    """Arrow fields, as the output has them. Their metadata holds enums and extension types."""

    fields: list[Any]
    #: The name of the one that holds a map's shapes, if that is among them.
    shapes: str | None = None

    def after_text(self, name: str) -> "Copies":
        return Copies([pa.field(name, pa.string()), *self.fields])

    def conform(self, columns: Sequence[Column]) -> list[Column]:
        return [_as(column, f.type) for column, f in zip(columns, self.fields, strict=True)]


def _as(column: Column, kind: Any) -> Column:
    if column.type == kind:
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), kind)
    if kind == pa.string():
        return convert.as_text(column)
    return convert.without_views(convert.single(column)).cast(kind)


def copies_of(
    sources: Sequence[Source], fields: Sequence[Field], names: list[str], form: Format
) -> Copies:
    """For these fields of the first source. Raises DataError for one that `form` cannot hold."""
    twins = [Layout((), tuple(fields)).within(source, sources[0]).copied for source in sources]
    columns = (_Column(list(zip(sources, own, strict=True))) for own in zip(*twins, strict=True))
    return Copies(
        [column.output(form).with_name(n) for column, n in zip(columns, names, strict=True)]
    )


@dataclass(frozen=True, eq=False)
class _Column:
    """One column, as each file has it."""

    parts: list[tuple[Source, Field]]

    def output(self, form: Format) -> Any:
        stored = [arrow_field(*part) for part in self.parts]
        kinds = list(dict.fromkeys(field.type for field in stored if field.type != pa.null()))
        kind = (
            next(filter(self._holds_all, _wider(kinds)))
            if len(kinds) > 1
            else (*kinds, pa.null())[0]
        )
        (source, field), alone = self.parts[0], len(self.parts) == 1
        if form.kind == "arrow" and not (
            alone and isinstance(source, IpcSource) and source.is_file
        ):
            kind = _with_changing_dictionaries(kind)
        if form.kind == "parquet" and kind != convert.retyped(kind, _null_for_empty_struct):
            # Parquet has no struct without fields, which is what {} in JSON becomes.
            kind = pa.string()
        try:
            kind = self._written(kind, form)
        except BalclustError:
            raise
        except (pa.ArrowException, ValueError, OverflowError) as error:
            raise DataError(
                f"Column {shown(field.name)} cannot be written as {form.kind}: {error}. "
                "Choose another format, or leave the column out."
            ) from None
        same = all(each.metadata == stored[0].metadata for each in stored) and len(kinds) == 1
        nullable = any(each.nullable for each in stored)
        return pa.field(field.name, kind, nullable, stored[0].metadata if same else None)

    def _batches(self, parts: Sequence[tuple[Source, Field]]) -> Iterator[Column]:
        for source, field in parts:
            yield from (batch.copied[0] for batch in batches_of(source, [], [field], TRIAL_BYTES))

    def _holds_all(self, kind: Any) -> bool:
        """Whether every value keeps its meaning. Only the files of another type are read."""
        others = [part for part in self.parts if arrow_field(*part).type != kind]
        try:
            for column in self._batches(others) if kind != pa.string() else ():
                _as(column, kind)
        except pa.ArrowException:
            return False
        return True

    def _written(self, kind: Any, form: Format) -> Any:
        """The type in which the first rows could be written. A sheet has to hold every cell."""
        if form.kind == "xlsx":
            for column in self._batches(self.parts) if not convert.is_number(kind) else ():
                cells_of(_as(column, kind))
            return kind
        ordinary = convert.is_number(kind) or kind in (pa.string(), pa.large_string())
        if ordinary or form.kind == "npy" or isinstance(self.parts[0][0], TextSource):
            return kind
        (column,), name = islice(self._batches(self.parts), 1), self.parts[0][1].name
        if form.kind == "parquet" and kind != convert.unviewed(kind):
            # Some Parquet writers fail on nested views only once they have to cut a batch.
            again = convert.from_numbers(np.arange(TRIAL_ROWS) % len(column))
            column = convert.without_views(convert.single(column)).take(again)
        try:
            _try_writing(_as(column, kind), name, form)
        except pa.ArrowNotImplementedError:
            _try_writing(_as(column, kind := convert.unviewed(kind)), name, form)
        return kind


def _null_for_empty_struct(kind: Any) -> Any:
    return pa.null() if pa.types.is_struct(kind) and not kind.num_fields else kind


def _try_writing(column: Column, name: str, form: Format) -> None:
    with writing(io.BytesIO(), replace(form, compression=None), [name]) as writer:
        writer.write([column])


def _wider(kinds: list[Any]) -> Iterator[Any]:
    """Types that may hold a column whose files disagree, the most faithful first."""
    whole = list(map(pa.types.is_integer, kinds))
    # A float cannot hold every integer.
    if all(whole) or not any(whole):
        for each in (kinds, [convert.unviewed(convert.plain_type(kind)) for kind in kinds]):
            schemas = [pa.schema([("column", kind)]) for kind in each]
            try:
                yield pa.unify_schemas(schemas, promote_options="permissive").types[0]
            except pa.ArrowException:
                continue
    if all(whole):
        yield from (pa.uint64(), pa.decimal128(20))
    elif all(pa.types.is_timestamp(kind) and kind.tz == kinds[0].tz for kind in kinds):
        yield from kinds
    yield pa.string()


def _with_changing_dictionaries(kind: Any) -> Any:
    """For an Arrow file: room for a dictionary to grow, and none inside another type."""
    if not pa.types.is_dictionary(kind):
        return convert.retyped(
            kind, lambda k: convert.unviewed(k.value_type) if pa.types.is_dictionary(k) else k
        )
    index = kind.index_type if kind.index_type.bit_width >= 32 else pa.int32()
    return pa.dictionary(index, kind.value_type, kind.ordered)


def split_metadata(source: Source) -> dict[bytes, bytes] | None:
    """The table's metadata for a file of some of its rows, where a RangeIndex is a column."""
    if not isinstance(source, ArrowSource) or not source.schema.metadata:
        return None
    metadata = dict(source.schema.metadata)
    if b"pandas" in metadata:
        pandas = json.loads(metadata[b"pandas"])
        added = [field.name for field in source.fields if field.index and field.implied]
        stored = [name for name in pandas.get("index_columns", []) if isinstance(name, str)]
        pandas["index_columns"] = stored + added
        whole = {"pandas_type": "int64", "numpy_type": "int64", "metadata": None}
        pandas["columns"] = pandas.get("columns", []) + [
            {"name": None if name.startswith("__index") else name, "field_name": name, **whole}
            for name in added
        ]
        metadata[b"pandas"] = json.dumps(pandas).encode()
    return metadata


def output_names(wanted: Sequence[str], taken: Sequence[str], any_case: bool = False) -> list[str]:
    """The columns' names, with a suffix where one clashes with a name that is `taken`.

    With `any_case`, two that differ only in letter case clash too.
    """
    used, names = {name.lower() for name in taken}, []
    given = {name.lower() for name in wanted}
    for stem in wanted:
        name, count = stem, 0
        while name.lower() in used or (count and name.lower() in given):
            count += 1
            name = f"{stem}_input{count if count > 1 else ''}"
        if count or any_case:
            used.add(name.lower())
        names.append(name)
    return names
