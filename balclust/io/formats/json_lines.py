"""JSON lines: one object a line, parsed by pyarrow a stretch at a time."""

import codecs
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from balclust.errors import DataError
from balclust.io.formats import convert
from balclust.io.formats.blob import Blob, check_lines
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import ArrowTable

STRETCH_BYTES = 4 * 2**20
# Whole numbers that are too long for an int64 would be read as floats, and lose digits.
LONG_WHOLE = rb'"%b"\s*:\s*-?\d{19,}\s*[,}]'


class JsonSource(ArrowSource):
    """It is read once for its types, since a key may first turn up on the last line."""

    def __init__(self, blob: Blob) -> None:
        super().__init__(blob, "jsonl")

    def _stretches(self) -> Iterator[bytes]:
        start, size = 3 * (self.blob.read(0, 3) == codecs.BOM_UTF8), STRETCH_BYTES
        while start < self.blob.size:
            data = self.blob.read(start, size)
            check_lines(self.name, data)
            cut = len(data) if start + len(data) == self.blob.size else data.rfind(b"\n") + 1
            if data[:cut].strip():
                yield data[:cut]
            start, size = start + cut, STRETCH_BYTES if cut else 2 * size

    def _parse(self, data: bytes, schema: Any, before: int) -> ArrowTable:
        from pyarrow import json

        try:
            return json.read_json(
                pa.BufferReader(data),
                json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                json.ParseOptions(
                    explicit_schema=schema,
                    unexpected_field_behavior="ignore" if schema else "infer",
                ),
            )
        except pa.ArrowInvalid as error:
            fault = re.sub(r"row (\d+)", lambda row: f"row {before + int(row[1])}", str(error))
            raise DataError(
                f"{self.name} must have one object a line, with one type for each key. {fault}"
            ) from None

    def _describe(self) -> tuple[Any, int]:
        schemas, rows, long = [], 0, set[str]()
        for data in self._stretches():
            table = self._parse(data, None, rows)
            # JSON has no times. Text that looks like one stays as it was typed.
            schemas.append(pa.schema(convert.retyped(pa.struct(table.schema), _text_for_time)))
            floats = (field.name for field in table.schema if pa.types.is_floating(field.type))
            if re.search(rb":\s*-?\d{19}", data):
                long |= {n for n in floats if re.search(LONG_WHOLE % re.escape(n.encode()), data)}
            rows += len(table)
        try:
            schema = pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise DataError(f"{self.name} must have one type for each key. {error}") from None
        schema = convert.retyped(pa.struct(schema), _without_null_items)
        return pa.schema(
            f.with_type(pa.decimal128(38)) if f.name in long else f for f in schema
        ), rows

    def _tables(self, places: list[int], rows: int) -> Iterator[ArrowTable]:
        schema, before = pa.schema(self.schema.field(at) for at in places), 0
        for data in self._stretches():
            table = self._parse(data, schema, before)
            yield from table.combine_chunks().to_batches(rows)
            before += len(table)


def _without_null_items(kind: Any) -> Any:
    """pyarrow builds a broken array for lists that hold nulls and nothing else."""
    nulls = convert.is_list(kind) and pa.types.is_null(kind.value_type)
    return pa.list_(pa.string()) if nulls else kind


def _text_for_time(kind: Any) -> Any:
    return pa.string() if pa.types.is_timestamp(kind) else kind
