"""The output tables: input rows with their clusters, and the centers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.blocks import Pool, Rows, joined
from balclust.blocks.base import Pass
from balclust.geometry import Frame
from balclust.io.formats import convert
from balclust.io.formats.columnar import ArrowSource
from balclust.io.formats.convert import Column
from balclust.io.formats.source import Field, Source
from balclust.io.formats.writers import Format, writing
from balclust.io.input.centers import CENTER_COLUMNS
from balclust.io.input.chunks import Chunk
from balclust.io.input.layout import Layout
from balclust.model import Labelling
from balclust.model.cheapest import scan_width

OWN_COLUMNS = ("row", "cluster", "distance")


@dataclass(frozen=True, eq=False)
class Labelled:
    """Input rows from `first_row`. Labels and distances are 0 where a row is not `valid`."""

    first_row: int
    valid: Array
    labels: Array
    distances: Array
    copied: list[Column]

    def counts(self, k: int) -> Array:
        return np.bincount(self.labels[self.valid], minlength=k)


@dataclass(frozen=True, eq=False)
class Labeller:
    """Labels and distances in memory or, where those are empty, the rule that works them out."""

    labels: Array
    distances: Array
    rule: Labelling
    frame: Frame

    def of(self, chunk: Chunk, start: int) -> tuple[Array, ...]:
        if len(self.labels) or not len(chunk.points):
            span = slice(start, start + len(chunk.points))
            return self.labels[span], self.distances[span]
        job = Pass(
            self.rule.apply,
            joined,
            scan_width(self.rule.costs, self.rule.costs.centers.at.shape[1]),
            self.frame,
        )
        labels, distances = job.over(Rows(chunk.points, start, chunk.amounts), Pool())
        return labels, distances * self.frame.unit


def labelled(
    chunks: Iterable[Chunk], first_row: int, start: int, answer: Labeller
) -> Iterator[Labelled]:
    for chunk in chunks:
        valid = np.ones(chunk.count, bool) if chunk.valid is None else chunk.valid
        labels, distances = np.zeros(chunk.count, np.int64), np.zeros(chunk.count)
        labels[valid], distances[valid] = answer.of(chunk, start)
        yield Labelled(first_row, valid, labels, distances, chunk.copied)
        first_row, start = first_row + chunk.count, start + len(chunk.points)


@dataclass(frozen=True, eq=False)
class Copies:
    """Copied columns' names in the output, and their types: text, where files disagree."""

    names: list[str]
    types: list[Any]

    def after_text(self, name: str) -> "Copies":
        return Copies([name, *self.names], [pa.string(), *self.types])

    def conform(self, columns: Sequence[Column]) -> list[Column]:
        pairs = zip(columns, self.types, strict=True)
        return [
            c if c.type == kind else convert.as_text(c) if kind == pa.string() else c.cast(kind)
            for c, kind in pairs
        ]


def copies_of(sources: Sequence[Source], fields: Sequence[Field], names: list[str]) -> Copies:
    """For these fields of the first source."""
    kinds: list[set[Any]] = [set() for _ in fields]
    for source in sources:
        types = source.schema.types if isinstance(source, ArrowSource) else None
        places = {field.name: at for at, field in enumerate(source.fields)}
        twins = Layout((), tuple(fields)).within(source, sources[0]).copied
        for seen, twin in zip(kinds, twins, strict=True):
            seen.add(pa.string() if types is None else types[places[twin.name]])
    return Copies(names, [_common_type(seen) for seen in kinds])


def _common_type(kinds: set[Any]) -> Any:
    """One type for a column that several files have."""
    if len(kinds) == 1:
        return kinds.pop()
    # A float cannot hold every integer, so a mix of the two becomes text.
    if len({pa.types.is_integer(kind) for kind in kinds - {pa.null()}}) > 1:
        return pa.string()
    try:
        schemas = [pa.schema([("column", kind)]) for kind in kinds]
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        return pa.string()


def output_names(fields: Sequence[Field], taken: Sequence[str]) -> list[str]:
    """The copied columns' names, with a suffix where one clashes with a column of ours."""
    used, names = {name.lower() for name in taken}, []
    given = {field.name.lower() for field in fields}
    for field in fields:
        name, count = field.name, 0
        while name.lower() in used or (count and name.lower() in given):
            count += 1
            name = f"{field.name}_input{count if count > 1 else ''}"
        if count:
            used.add(name.lower())
        names.append(name)
    return names


def write_assignments(
    file: IO[bytes], form: Format, rows: Iterable[Labelled], copies: Copies, k: int
) -> Array:
    """Returns the rows written for each cluster."""
    counts = np.zeros(k, np.int64)
    with writing(file, form, [OWN_COLUMNS[0], *copies.names, *OWN_COLUMNS[1:]]) as writer:
        for batch in rows:
            numbers = convert.from_numbers(batch.first_row + np.arange(len(batch.valid)))
            valid = None if batch.valid.all() else batch.valid
            labels = convert.from_numbers(batch.labels, valid)
            distances = convert.from_numbers(batch.distances, valid)
            writer.write([numbers, *copies.conform(batch.copied), labels, distances])
            counts += batch.counts(k)
    return counts


def write_centers(
    file: IO[bytes],
    form: Format,
    features: tuple[Field, ...],
    centers: Array,
    rows: Array | None,
    names: list[str] | None,
) -> None:
    """`cluster`, the features or `center_id`, and for medoids `center_row`."""
    columns = {"cluster": convert.from_numbers(np.arange(len(centers)))}
    if names is not None:
        columns["center_id"] = convert.from_texts([names[at] for at in centers.tolist()])
    else:
        edges = np.cumsum([field.width for field in features])[:-1]
        for field, values in zip(features, np.hsplit(centers, edges), strict=True):
            name = f"{field.name}_input" if field.name in CENTER_COLUMNS else field.name
            columns[name] = convert.from_numbers(values if field.kind == "vector" else values[:, 0])
    if rows is not None:
        columns["center_row"] = convert.from_numbers(rows.astype(np.int64))
    with writing(file, form, list(columns)) as writer:
        writer.write(list(columns.values()))
