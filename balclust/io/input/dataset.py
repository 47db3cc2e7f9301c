"""The input of a command as a task, and its rows again when it is time to write them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.blocks.cluster import Workers
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.source import ShapeColumn, Source, unpadded_in
from balclust.io.input.chunks import Chunk
from balclust.io.input.layout import Layout
from balclust.io.input.names import Names
from balclust.io.input.shards import FileShard
from balclust.model import Task

if TYPE_CHECKING:
    from balclust.io.maps.atlas import Atlas

Out = TypeVar("Out")


@dataclass(frozen=True, eq=False)
class Part:
    """A run of input rows: a shard, whose chunks may be `held` in memory already."""

    shard: FileShard
    held: list[Chunk] | None = None

    def chunks(self) -> Iterable[Chunk]:
        """With the layout's copied columns."""
        return self.shard.chunks() if self.held is None else self.held


@dataclass(frozen=True, eq=False)
class Dataset:
    """Without coordinates, `names` are the points' and `sites` those of the places for centers.
    `dropped` are the rows that are not points.

    Out of memory only their number is known, as `rows` less the task's n.
    """

    task: Task
    sources: Sequence[Source]
    layout: Layout
    parts: list[Part]
    names: list[str] | None = None
    dropped: Array = field(default_factory=lambda: np.empty(0, np.intp))
    workers: Workers | None = None
    sites: list[str] | None = None
    #: The identifier columns of the candidates.
    identifiers: Mapping[str, list[str]] = field(default_factory=dict)
    #: The label of each point, for `score`.
    labels: Names | None = None
    #: What each table gave, for the report.
    tables: Sequence[dict[str, Any]] = ()
    #: The first source's shapes; and all rows as a map, if an option needs that.
    shapes: ShapeColumn | None = None
    atlas: "Atlas | None" = None

    @property
    def rows(self) -> int:
        return sum(part.shard.rows for part in self.parts)

    @cached_property
    def point_rows(self) -> Array:
        """The input row of each point. Beyond memory, finding those that were dropped is a pass."""
        if self.rows - len(self.dropped) == self.task.points.n:
            return np.delete(np.arange(self.rows), self.dropped)
        chunks = (chunk for part in self.parts for chunk in part.chunks())
        valid = [np.ones(each.count, bool) if each.valid is None else each.valid for each in chunks]
        return np.flatnonzero(np.concatenate(valid))

    @property
    def mode(self) -> str:
        return "dask" if self.workers else "stream" if self.parts[0].held is None else "memory"

    @property
    def unpadded(self) -> dict[str, str]:
        return unpadded_in(self.sources)

    def named(self, role: str) -> Names:
        """One of the layout's `names`, for each point of an input in memory."""
        chunks = (chunk for part in self.parts for chunk in part.chunks())
        return Names(pa.chunked_array([chunk.names[role] for chunk in chunks]), self.unpadded)

    def amounts(self, role: str) -> Array:
        """One of the layout's `amounts`, for each point. Beyond memory that takes a pass."""
        return np.concatenate(
            [chunk.amounts[role] for part in self.parts for chunk in part.chunks()]
        )

    def copied(self, place: int) -> Column:
        """A copied column of an input in memory, as text."""
        chunks = (chunk for part in self.parts for chunk in part.chunks())
        return pa.concat_arrays([convert.as_text(chunk.copied[place]) for chunk in chunks])

    def of_points(self, names: Names) -> Names:
        """Of a name for each input row, those of the points."""
        return names if self.rows == self.task.points.n else names.take(self.point_rows)

    def row_names(self) -> Callable[[Array], list[str]] | None:
        """For an input in memory that has identifiers, a function that gives those of some rows."""
        if (names := self.names) is not None:
            return lambda rows: [names[row] for row in rows.tolist()]
        places = [self.layout.copied.index(column) for column in self.layout.identifiers]
        if not places:
            return None
        return lambda rows: list(
            self.copied(places[0]).take(convert.from_numbers(rows)).to_pylist()
        )

    def each(self, function: Callable[[Any], Out], items: Sequence[Any]) -> list[Out]:
        """Map on the workers, or on the run's threads."""
        if self.workers:
            return list(self.workers.each(function, items))
        return self.task.points.pool.map(function, items)


def input_rows(points: Array, dropped: Array) -> Array:
    """The input row of each of these points, given the ascending rows that were dropped."""
    rows: Array = points + np.searchsorted(dropped - np.arange(len(dropped)), points, side="right")
    return rows
