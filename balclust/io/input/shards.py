"""Input that is not held in memory: parts of files, or a spill, to be read any number of times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from balclust.blocks import Rows
from balclust.errors import DataError
from balclust.io.formats import convert
from balclust.io.formats.blob import spill_error
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.json_lines import JsonSource
from balclust.io.formats.parquet import ParquetSource
from balclust.io.formats.source import Field
from balclust.io.input.chunks import Chunk, Piece
from balclust.io.scratch import Scratch
from balclust.model.survey import checked_columns

# Numbers in a shard, where row groups allow: enough to make a task worth its overhead.
SHARD_CELLS = 2**24


@dataclass(frozen=True, eq=False)
class FileShard:
    """`rows` input rows from `first_row`, which hold `count` points from number `start`.

    With a `spill`, the piece's text was parsed once into that Arrow file.
    """

    piece: Piece
    chunk_bytes: int
    rows: int = 0
    count: int = 0
    first_row: int = 0
    start: int = 0
    spill: Path | None = None

    def chunks(self, copied: Sequence[Field] | None = None) -> Iterator[Chunk]:
        """With the layout's copied columns, or with these."""
        if self.spill is None or copied:
            return self.piece.chunks(self.chunk_bytes, copied)
        return _unspilled(self.spill, self.piece)

    def blocks(self) -> Iterator[Rows]:
        start = self.start
        for chunk in self.chunks(()):
            if len(chunk.points):
                yield Rows(chunk.points, start, checked_columns(chunk.amounts, start))
            start += len(chunk.points)
        if start != self.start + self.count:
            raise DataError(
                f"{self.piece.source.name} changed between passes. Run again when it is still."
            )


def split(piece: Piece) -> list[Piece]:
    """A Parquet file as runs of row groups; any other file whole."""
    if not isinstance(piece.source, ParquetSource):
        return [piece]
    parts = piece.source.parts(max(SHARD_CELLS // piece.layout.d, 1))
    return [replace(piece, source=part) for part in parts if part.rows]


def counted(shard: FileShard) -> tuple[int, int]:
    """A shard's rows, and how many of them are points. This reads it."""
    counts = [(chunk.count, len(chunk.points)) for chunk in shard.chunks(())]
    return sum(rows for rows, _ in counts), sum(points for _, points in counts)


def numbered(shards: Sequence[FileShard]) -> list[FileShard]:
    first_rows = np.cumsum([0] + [shard.rows for shard in shards]).tolist()
    starts = np.cumsum([0] + [shard.count for shard in shards]).tolist()
    return [
        replace(shard, first_row=first_row, start=start)
        for shard, first_row, start in zip(shards, first_rows, starts, strict=False)
    ]


def shards_of(pieces: Sequence[Piece], chunk_bytes: int, scratch: Scratch) -> list[FileShard]:
    """Text is spilled here. Other shards count every row as a point until they are `counted`."""
    shards = []
    for piece in (part for whole in pieces for part in split(whole)):
        rows = piece.source.expected_rows
        shard = FileShard(piece, chunk_bytes, rows, rows)
        text = isinstance(piece.source, TextSource | JsonSource)
        shards.append(_spilled(shard, scratch.file()) if text else shard)
    return shards


def _spilled(shard: FileShard, path: Path) -> FileShard:
    """Each chunk becomes a batch of points, amounts (both NaN in dropped rows) and copied text."""
    rows = count = 0
    try:
        with path.open("wb") as file:
            writer = None
            for chunk in shard.chunks():
                keep = slice(None) if chunk.valid is None else chunk.valid
                columns = []
                for values in (chunk.points, *chunk.amounts.values()):
                    padded = np.full((chunk.count, *values.shape[1:]), np.nan)
                    padded[keep] = values
                    columns.append(convert.from_numbers(padded))
                columns += chunk.copied
                batch = pa.RecordBatch.from_arrays(columns, list(map(str, range(len(columns)))))
                writer = writer or pa.ipc.new_stream(file, batch.schema)
                writer.write_batch(batch)
                rows, count = rows + chunk.count, count + len(chunk.points)
    except OSError as error:
        raise spill_error(shard.piece.source.name, path, error) from None
    return replace(shard, rows=rows, count=count, spill=path)


def _unspilled(path: Path, piece: Piece) -> Iterator[Chunk]:
    with path.open("rb") as file:
        for batch in pa.ipc.open_stream(file):
            points = convert.numbers(batch.column(0).values).reshape(len(batch), -1)
            valid = ~np.isnan(points[:, 0])
            keep = slice(None) if valid.all() else valid
            roles = enumerate(piece.layout.amounts, 1)
            amounts = {role: convert.numbers(batch.column(at))[keep] for at, role in roles}
            copied, mask = batch.columns[1 + len(amounts) :], None if valid.all() else valid
            yield Chunk(len(batch), mask, points[keep], amounts, {}, copied)
