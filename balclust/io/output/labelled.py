"""The output tables: input rows with their clusters, and the centers."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Pool, Rows, joined
from balclust.blocks.base import Pass
from balclust.blocks.sized import Sizing
from balclust.geometry import Frame
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.writers import Format, writing
from balclust.io.input.centers import CENTER_COLUMNS
from balclust.io.input.chunks import Chunk
from balclust.io.input.dataset import Dataset
from balclust.io.input.groups import GROUP_PREFIX, group_values
from balclust.io.output.copies import Copies
from balclust.model import Labelling
from balclust.model.cheapest import scan_width
from balclust.result import Result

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

    def columns(self, copies: Copies) -> list[Column]:
        """The row's number, its copies, its cluster and its distance."""
        numbers = convert.from_numbers(self.first_row + np.arange(len(self.valid)))
        valid = None if self.valid.all() else self.valid
        found = (convert.from_numbers(each, valid) for each in (self.labels, self.distances))
        return [numbers, *copies.conform(self.copied), *found]


@dataclass(frozen=True, eq=False)
class Labeller:
    """Labels and distances in memory or, where those are empty, the rule that works them out."""

    labels: Array
    distances: Array
    rule: Labelling | None
    frame: Frame
    sizing: Sizing

    def of(self, chunk: Chunk, start: int) -> tuple[Array, ...]:
        if len(self.labels) or not len(chunk.points) or self.rule is None:
            span = slice(start, start + len(chunk.points))
            return self.labels[span], self.distances[span]
        job = Pass(
            self.rule.apply,
            joined,
            scan_width(self.rule.costs, self.rule.costs.centers.at.shape[1]),
            self.frame,
        )
        labels, distances = job.over(self.sizing(Rows(chunk.points, start, chunk.amounts)), Pool())
        return labels, distances * self.frame.unit


def labelled(
    chunks: Iterable[Chunk], first_row: int, start: int, answer: Labeller
) -> Iterator[Labelled]:
    for chunk in chunks:
        valid = np.ones(chunk.count, bool) if chunk.valid is None else chunk.valid
        labels, distances = np.zeros(chunk.count, np.int64), np.zeros(chunk.count)
        labels[valid], distances[valid] = answer.of(chunk, start)
        if (left := labels < 0).any():
            valid, labels[left], distances[left] = valid & ~left, 0, 0
        yield Labelled(first_row, valid, labels, distances, chunk.copied)
        first_row, start = first_row + chunk.count, start + len(chunk.points)


def write_assignments(
    file: IO[bytes], form: Format, rows: Iterable[Labelled], copies: Copies, k: int
) -> tuple[Array, bool]:
    """Returns the rows written for each cluster, and whether any cell is a formula."""
    counts = np.zeros(k, np.int64)
    with writing(file, form, [OWN_COLUMNS[0], *copies.fields, *OWN_COLUMNS[1:]]) as writer:
        for batch in rows:
            writer.write(batch.columns(copies))
            counts += batch.counts(k)
    return counts, writer.formulas


def write_columns(file: IO[bytes], form: Format, columns: dict[str, Column]) -> bool:
    """True if any cell is a formula."""
    with writing(file, form, list(columns)) as writer:
        writer.write(list(columns.values()))
    return writer.formulas


def center_columns(result: Result, dataset: Dataset) -> dict[str, Column]:
    """`cluster`, `group`, the features or `center_id`, `center_row`, and a candidate's identifiers.

    With several group columns, each follows `group`.
    """
    centers, rows, features = result.centers, result.center_rows, dataset.layout.features
    columns = {"cluster": convert.from_numbers(np.arange(result.k))}
    if dataset.task.groups is not None:
        columns["group"] = convert.from_texts([cluster.group for cluster in result.clusters])
    if len(fields := dataset.layout.groups.values()) > 1:
        combinations = [
            group_values(cluster.group, len(dataset.layout.groups)) for cluster in result.clusters
        ]
        for field, cells in zip(fields, zip(*combinations, strict=True), strict=True):
            columns[GROUP_PREFIX + field.name] = convert.from_texts(cells)
    if dataset.sites is not None:
        columns["center_id"] = convert.from_texts([dataset.sites[at] for at in centers.tolist()])
    else:
        edges, taken = (
            np.cumsum([field.width for field in features])[:-1],
            {*CENTER_COLUMNS, *columns},
        )
        for field, values in zip(features, np.hsplit(centers, edges), strict=True):
            name = f"{field.name}_input" if field.name in taken else field.name
            columns[name] = convert.from_numbers(values if field.kind == "vector" else values[:, 0])
    if rows is not None:
        columns["center_row"] = convert.from_numbers(rows.astype(np.int64), rows >= 0)
        for name, texts in dataset.identifiers.items():
            cells = convert.from_texts([text or "" for text in texts])
            columns.setdefault(name, cells.take(columns["center_row"]))
    return columns
