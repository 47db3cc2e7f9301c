"""Deciding where the points are kept, and getting them there."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust._util.machine import free_memory, resident_memory, show_bytes
from balclust.blocks import Pool
from balclust.blocks.cluster import LOCAL, Scattered, Workers
from balclust.blocks.sized import SIZING_BYTES
from balclust.blocks.stream import Sharded, Streamed
from balclust.errors import DataError, UsageError
from balclust.geometry.checks import RowError
from balclust.geometry.frame import Scaling
from balclust.geometry.graph import graph_geometry
from balclust.geometry.lookup import Lookup
from balclust.geometry.matrix import matrix_geometry
from balclust.geometry.pairs import pairs_geometry
from balclust.io.formats import convert
from balclust.io.formats.columnar import ArrowSource, NpySource
from balclust.io.formats.parquet import ParquetSource
from balclust.io.formats.source import Source
from balclust.io.input.chunks import CHUNK_BYTES, MissingError, Piece, pieces_of
from balclust.io.input.dataset import Dataset, Part, input_rows
from balclust.io.input.holding import Held, hold, memory_needed, no_points
from balclust.io.input.layout import Layout, choose
from balclust.io.input.names import Names
from balclust.io.input.pairs import read_pairs
from balclust.io.input.shards import FileShard, counted, numbered, shards_of
from balclust.io.input.spaces import Named, read_graph, read_matrix
from balclust.io.input.tables import Table
from balclust.io.request import Request
from balclust.io.scratch import Scratch
from balclust.model import Run
from balclust.model.survey import checked_columns, memory_task, surveyed_task
from balclust.model.units import SizeUnits
from balclust.options import ROW_COLUMNS

# Memory that a run needs whatever its input, for samples, blocks and the readers' buffers.
WORKING_BYTES = 200 * 2**20
# Of a limit, this share is planned with; the rest is for what allocators keep back.
PLANNED_SHARE = 0.7
LEAST_ALLOWANCE = 32 * 2**20
# What the driver of a cluster may use if no limit is given.
DRIVER_BYTES = 2 * 2**30
# Reading a chunk takes up to this many times its bytes. All readers share half the allowance.
READING_FACTOR = 8
# The pages of open Parquet columns, and whole Arrow batches, may take this share besides.
READERS_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Loader:
    """`stack` closes what the dataset needs open, when the command is done."""

    request: Request
    pool: Pool
    scratch: Scratch
    stack: ExitStack
    run: Run

    def points(self, sources: Sequence[Source], layout: Layout, scaling: Scaling | None) -> Dataset:
        """Coordinates, in memory if they fit and no other place was asked for."""
        pieces = pieces_of(sources, layout)
        limit = self.request.placement.memory_limit
        if not self.request.placement.flag:
            limit = self._limit_if_too_large(pieces)
            if limit is None:
                held = hold(pieces, self.pool)
                return self._in_memory(sources, layout, held.points, held, scaling)
        return self._sharded(sources, pieces, limit or DRIVER_BYTES, scaling)

    def space(self, table: Table) -> Named:
        """A matrix, a graph or a table of pairs, as it was read."""
        request, sources = self.request, table.sources
        metric = request.options.goal.metric
        if request.choosing.drop_missing and metric != "pairs":
            raise UsageError(
                f"--missing drop cannot apply to --metric {metric}: every distance is needed."
            )
        if request.choosing.id_column is not None and metric != "precomputed":
            raise UsageError(
                f"With --metric {metric} a row is not a point, so --id-column cannot name it. "
                "Other tables use the names in this one; --columns says which columns hold them."
            )
        if metric == "precomputed" and not isinstance(sources[0], NpySource):
            layout, _ = choose(sources, request.choosing, metric)
            self._limit_if_too_large(pieces_of(sources, layout))
        read = {"graph": read_graph, "pairs": read_pairs, "precomputed": read_matrix}[metric]
        try:
            named = read(table, request.choosing, self.pool)
        except MissingError as error:
            raise DataError(
                f"{error.fault} No row of a matrix or graph can be dropped, so fill it in."
            ) from None
        table.warnings += Names(named.names).near_twins("points")
        table.warnings += Names(named.sites or []).near_twins("sites")
        return named

    def vertices(self, sources: Sequence[Source], named: Named) -> Dataset:
        dropped = named.held.dropped()
        with _naming_rows(sources, None if len(dropped) else dropped):
            if not isinstance(named.values, tuple):
                space: Lookup = matrix_geometry(named.values, self.run.warn, bool(named.sites))
            elif named.sites:
                points = np.delete(np.array(named.names, object), dropped).tolist()
                space = pairs_geometry(*named.values, points, named.sites)
            else:
                space = graph_geometry(*named.values, named.names)
        ids, chunks, first = convert.from_texts(named.names), [], 0
        for chunk in named.held.chunks[0]:
            chunks.append(replace(chunk, copied=[ids.slice(first, chunk.count), *chunk.copied]))
            first += chunk.count
        held = replace(named.held, chunks=[chunks])
        dataset = self._in_memory(sources[:1], named.layout, space, held, None)
        return replace(
            dataset, sources=sources, names=named.names, sites=named.sites or named.names
        )

    def _limit_if_too_large(self, pieces: Sequence[Piece]) -> int | None:
        needed, free = memory_needed(pieces), free_memory()
        if needed + min(WORKING_BYTES, 20 * needed) <= free:
            return None
        sizes = (
            f"The input needs about {show_bytes(needed + WORKING_BYTES)} of memory, and "
            f"{show_bytes(free)} is free"
        )
        if reason := self.request.needs_memory():
            raise DataError(f"{sizes}. It cannot be streamed, because {reason}.")
        self.run.warn(f"{sizes}, so it is streamed from disk, as with --memory-limit.")
        return free + resident_memory()

    def _in_memory(
        self,
        sources: Sequence[Source],
        layout: Layout,
        data: Array | Lookup,
        held: Held,
        scaling: Scaling | None,
    ) -> Dataset:
        with _naming_rows(sources, held.dropped()):
            amounts = checked_columns(held.amounts())
            own = {role: amounts[role] for role in ROW_COLUMNS if role in amounts}
            task = memory_task(data, own, self.request.options, self.pool, self.run, scaling)
        shards = []
        for piece, chunks in zip(pieces_of(sources, layout), held.chunks, strict=True):
            count = sum(len(chunk.points) for chunk in chunks)
            shards.append(FileShard(piece, CHUNK_BYTES, sum(c.count for c in chunks), count))
        parts = [Part(*pair) for pair in zip(numbered(shards), held.chunks, strict=True)]
        return Dataset(task, sources, layout, parts, dropped=held.dropped())

    def _sharded(
        self, sources: Sequence[Source], pieces: list[Piece], limit: int, scaling: Scaling | None
    ) -> Dataset:
        layout, workers = pieces[0].layout, self._workers(sources)
        allowance = self._allowance(limit)
        chunk_bytes = min(CHUNK_BYTES, allowance // (8 * READING_FACTOR))
        self.pool.threads = min(self.pool.threads, allowance // (2 * READING_FACTOR * chunk_bytes))
        self._fit_readers(sources, allowance, limit)
        shards = shards_of(pieces, chunk_bytes, self.scratch)
        unsure = [at for at, shard in enumerate(shards) if layout.drop_missing and not shard.spill]
        each = workers.each if workers else self.pool.map
        counts = each(counted, [shards[at] for at in unsure])
        for at, (rows, count) in zip(unsure, counts, strict=True):
            shards[at] = replace(shards[at], rows=rows, count=count)
        shards = numbered(shards)
        filled = [shard for shard in shards if shard.count]
        if not filled:
            raise no_points(pieces[0])
        points: Sharded = Streamed(filled, layout.d, allowance, self.pool)
        if workers:
            points = Scattered(filled, layout.d, allowance, self.pool, workers)
        if "size" in layout.amounts and (needed := SIZING_BYTES * points.n) > allowance:
            raise DataError(
                f"--size-column holds the sizes of all {points.n:,} rows, which takes about "
                f"{show_bytes(needed)} of working space, and there is {show_bytes(allowance)}. "
                "Raise --memory-limit."
            )
        points.columns = tuple(layout.amounts)
        points.reads = int(bool(unsure) or any(shard.spill for shard in shards))
        some_dropped = points.n < sum(shard.rows for shard in shards)
        with _naming_rows(sources, None if some_dropped else np.empty(0, np.intp)):
            task = surveyed_task(
                points, SizeUnits(points.n, points.n), self.request.options, scaling
            )
        return Dataset(task, sources, layout, [Part(shard) for shard in shards], workers=workers)

    def _fit_readers(self, sources: Sequence[Source], allowance: int, limit: int) -> None:
        """Keep what the readers hold, beyond their chunks, within a share of the allowance."""
        room = int(READERS_SHARE * allowance)
        for source in sources:
            if isinstance(source, ArrowSource) and source.batch_bytes:
                if source.batch_bytes > max(2 * room, CHUNK_BYTES):
                    raise DataError(
                        f"{source.name} has a batch of {show_bytes(source.batch_bytes)}, too much "
                        f"for a limit of {show_bytes(limit)}. Write it uncompressed or in smaller "
                        "batches, or raise --memory-limit."
                    )
                self.pool.threads = min(self.pool.threads, max(room // source.batch_bytes, 1))
        for source in sources:
            if isinstance(source, ParquetSource):
                source.reader_bytes = room // self.pool.threads

    def _allowance(self, limit: int) -> int:
        # In steps of 256 MB, so that the plan, and with it the labels, do not vary from run to run.
        used = -(-resident_memory() // 2**28) * 2**28
        if limit < (least := resident_memory() + 2 * LEAST_ALLOWANCE):
            self.run.warn(
                f"A memory limit of {show_bytes(limit)} cannot be kept: the libraries and the "
                f"least working space take about {show_bytes(least)}."
            )
        return max(int((limit - used) * PLANNED_SHARE), LEAST_ALLOWANCE)

    def _workers(self, sources: Sequence[Source]) -> Workers | None:
        address = self.request.placement.scheduler
        if address is None:
            return None
        for source in sources if address != LOCAL else ():
            blob = source.blob if isinstance(source, ParquetSource) else None
            if blob is None or blob.location is None or blob.temporary:
                raise UsageError(
                    f"Workers read their own parts of Parquet files, and {source.name} is not such "
                    "a file. Convert it, or use --scheduler local or --memory-limit."
                )
        connection = Workers.connect(address, self.pool.threads, self.scratch.folder)
        workers = self.stack.enter_context(connection)
        workers.progress = self.run.progress
        return workers


@contextmanager
def _naming_rows(sources: Sequence[Source], dropped: Array | None) -> Iterator[None]:
    """Say a fault in a point as one in a row of the input. `dropped` is None if it is not known."""
    try:
        yield
    except RowError as error:
        row = error.row if dropped is None else int(input_rows(np.array(error.row), dropped))
        counting = "from 0" if dropped is not None else "from 0, without dropped rows"
        name = sources[0].name if len(sources) == 1 else "the input"
        raise DataError(f"Row {row} of {name} ({counting}) {error.fault}") from None
