"""Rows of the input as points, a chunk at a time, with missing values refused or dropped."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.implied import batches_of
from balclust.io.formats.numerals import MISSING
from balclust.io.formats.source import Batch, Field, Source
from balclust.io.input.layout import Layout

CHUNK_BYTES = 16 * 2**20
# Columns are turned into rows in tiles of this many numbers, which stay in cache.
TILE_CELLS, LEAST_TILE_ROWS = 2**15, 512


class MissingError(DataError):
    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        return (
            f"{self.fault} Use --missing drop to leave such rows without a cluster, or --exclude "
            "if the run does not need the column."
        )


@dataclass(frozen=True, eq=False)
class Chunk:
    """`count` input rows, with their `copied` columns. The other arrays cover the `valid` ones.

    `valid` is None where all are.
    """

    count: int
    valid: Array | None
    points: Array
    amounts: dict[str, Array]
    names: dict[str, Column]
    copied: list[Column]


@dataclass(frozen=True, eq=False)
class Piece:
    """A source, or a part of one, and the parts that its columns play."""

    source: Source
    layout: Layout
    narrow: bool

    def chunks(
        self,
        size: int = CHUNK_BYTES,
        copied: Sequence[Field] | None = None,
        pool: Pool | None = None,
    ) -> Iterator[Chunk]:
        """`copied` replaces the layout's copied columns. A `pool` parses a batch ahead."""
        layout = self.layout
        numeric = [*layout.features, *layout.amounts.values()]
        texts = [*(layout.copied if copied is None else copied), *layout.names.values()]
        for batch in (pool or Pool()).ahead(batches_of(self.source, numeric, texts, size)):
            if batch.count:
                yield self._chunk(batch, numeric)

    def _chunk(self, batch: Batch, numeric: list[Field]) -> Chunk:
        layout, count = self.layout, len(self.layout.features)
        points = as_rows(batch.numbers[:count], np.float32 if self.narrow else np.float64)
        amounts = batch.numbers[count:]
        first = len(batch.copied) - len(layout.names)
        names = dict(zip(layout.names, map(convert.as_text, batch.copied[first:]), strict=True))
        for role, field in layout.names.items():
            names[role] = _without_rows(names[role], list(batch.gaps.get(field.name, ())))
        needed = {role: names[role] for role in names if role not in layout.blanks}
        valid = _valid(points, amounts, list(needed.values()), layout.gaps)
        if valid is not None:
            if not layout.drop_missing:
                raise self._missing(batch, numeric, needed, int(valid.argmin()))
            points, amounts = points[valid], [values[valid] for values in amounts]
            names = {
                role: texts.filter(convert.from_numbers(valid)) for role, texts in names.items()
            }
        by_role = {role: v.astype(float) for role, v in zip(layout.amounts, amounts, strict=True)}
        return Chunk(batch.count, valid, points, by_role, names, batch.copied[:first])

    def _missing(
        self, batch: Batch, numeric: list[Field], names: dict[str, Column], row: int
    ) -> DataError:
        skipped = len(self.layout.features) * self.layout.gaps
        faults = [
            (field, "infinite" if np.isinf(values[row]).any() else "missing (empty, NA or NaN)")
            for field, values in zip(numeric[skipped:], batch.numbers[skipped:], strict=True)
            if not np.isfinite(values[row]).all()
        ]
        faults += [
            (self.layout.names[role], "missing")
            for role in names
            if not has_label(names[role])[row]
        ]
        field, fault = faults[0]
        fault = batch.gaps.get(field.name, {}).get(row, fault)
        if field.centroid:
            return DataError(
                f"{batch.place(row)}: the shape is empty. Use --missing drop to leave such rows "
                "without a cluster."
            )
        return MissingError(
            f"{batch.place(row)}, column {shown(field.name)}: the value is {fault}."
        )


def _without_rows(texts: Column, rows: list[int]) -> Column:
    """With nulls in these rows."""
    if not rows:
        return texts
    places = np.arange(len(texts))
    return texts.take(convert.from_numbers(places, ~np.isin(places, rows)))


def pieces_of(sources: Sequence[Source], layout: Layout) -> list[Piece]:
    layouts = [layout.within(source, sources[0]) for source in sources]
    narrow = all(each.narrow for each in layouts)
    pieces = [Piece(source, each, narrow) for source, each in zip(sources, layouts, strict=True)]
    for part in layout.amounts.values():
        if part.kind == "vector":
            raise DataError(
                f"Column {shown(part.name)} holds lists; a size or weight is one number."
            )
    for piece in pieces:
        _refuse_units(piece.source, piece.layout)
    return pieces


def _refuse_units(source: Source, layout: Layout) -> None:
    """Reading would fail at such a row too, but would blame one cell."""
    if source.notes.units is None:
        return
    place, cells = source.notes.units
    for field in (*layout.features, *layout.amounts.values()):
        cell = cells.get(field.name)
        if cell and not (cell.lower() in MISSING and (layout.drop_missing or layout.gaps)):
            raise DataError(
                f"{place}, column {shown(field.name)}: {shown(cell)} is not a number, and the row "
                "has none. If it holds units or a second header, delete it; otherwise correct it."
            )


def as_rows(columns: list[Array], dtype: type) -> Array:
    """Columns, (m,) or (m, w), side by side in row order."""
    if len(columns) == 1:
        return np.ascontiguousarray(columns[0].reshape(len(columns[0]), -1), dtype)
    if any(column.ndim > 1 for column in columns):
        return np.column_stack(columns).astype(dtype, copy=False)
    rows: Array = np.empty((len(columns[0]), len(columns)), dtype)
    step = max(TILE_CELLS // len(columns), LEAST_TILE_ROWS)
    for first in range(0, len(rows), step):
        tile = slice(first, first + step)
        rows[tile] = np.array([column[tile] for column in columns]).T
    return rows


def _valid(points: Array, amounts: list[Array], names: list[Column], gaps: bool) -> Array | None:
    checks: list[Any] = [np.isfinite(values) for values in amounts]
    if not gaps and not (np.isfinite(points.min()) and np.isfinite(points.max())):
        checks.append(np.isfinite(points).all(axis=1))
    checks += map(has_label, names)
    valid: Array = np.logical_and.reduce(checks) if checks else np.ones(1, bool)
    return None if valid.all() else valid


def has_label(labels: Column) -> Array:
    pc = convert.compute()
    blank = pc.is_in(pc.utf8_trim_whitespace(labels), convert.from_texts(["", "nan", "NaN"]))
    known: Array = convert.present(labels) & ~convert.flags(blank)
    return known
