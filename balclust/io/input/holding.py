"""Reading the whole input into memory, into one array and without a second copy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError
from balclust.io.input.chunks import Chunk, Piece
from balclust.io.input.shards import split

# A text file's rows are estimated. Room that is never written to costs no memory.
HEADROOM = 1.25
# Bytes that a run needs for each row beside its point, and for each copied cell.
ROW_BYTES, CELL_BYTES = 100, 32


@dataclass(frozen=True, eq=False)
class Held:
    """The points, (n, d), and for each piece its chunks, which have everything else."""

    points: Array
    chunks: list[list[Chunk]]

    def all_chunks(self) -> list[Chunk]:
        return [chunk for chunks in self.chunks for chunk in chunks]

    def amounts(self) -> dict[str, Array]:
        """The per-row columns of all points."""
        parts = [chunk.amounts for chunk in self.all_chunks()]
        return {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}

    def dropped(self) -> Array:
        """The input rows that are not points."""
        chunks = self.all_chunks()
        firsts = np.cumsum([0] + [chunk.count for chunk in chunks])
        rows = [
            first + np.flatnonzero(~chunk.valid)
            for first, chunk in zip(firsts, chunks, strict=False)
            if chunk.valid is not None
        ]
        return np.concatenate([np.empty(0, np.intp), *rows])


def memory_needed(pieces: Sequence[Piece]) -> int:
    layout = pieces[0].layout
    per_row = layout.d * (4 if pieces[0].narrow else 8) + ROW_BYTES
    per_row += CELL_BYTES * sum(field.width for field in layout.copied)
    return per_row * sum(piece.source.expected_rows for piece in pieces)


def hold(pieces: Sequence[Piece], pool: Pool) -> Held:
    layout, dtype = pieces[0].layout, np.float32 if pieces[0].narrow else np.float64
    expected = sum(piece.source.expected_rows for piece in pieces)
    if all(piece.source.rows is not None for piece in pieces) and not layout.drop_missing:
        return _side_by_side(pieces, np.empty((expected, layout.d), dtype), pool)
    points, n = np.empty((int(expected * HEADROOM) + 1, layout.d), dtype), 0
    held: list[list[Chunk]] = []
    for piece in pieces:
        held.append([])
        for chunk in piece.chunks(pool=pool):
            if n + len(chunk.points) > len(points):
                points.resize((int((n + len(chunk.points)) * HEADROOM), layout.d), refcheck=False)
            held[-1].append(_moved(chunk, points, n))
            n += len(chunk.points)
            pool.progress.rows += chunk.count
    if not n:
        raise no_points(pieces[0])
    return Held(points[:n], held)


def no_points(piece: Piece) -> DataError:
    return DataError(
        f"{piece.source.name} has no row with all of its values. Leave sparse columns out "
        "with --exclude."
    )


def _side_by_side(pieces: Sequence[Piece], points: Array, pool: Pool) -> Held:
    """Where every row's place is known beforehand, parts are read on all threads."""
    parts = [(owner, part) for owner, piece in enumerate(pieces) for part in split(piece)]
    starts = np.cumsum([0] + [part.source.expected_rows for _, part in parts]).tolist()

    def read(at: int) -> list[Chunk]:
        start, chunks = starts[at], []
        for chunk in parts[at][1].chunks():
            chunks.append(_moved(chunk, points, start))
            start += chunk.count
            pool.progress.rows += chunk.count
        if start != starts[at + 1]:
            raise DataError(
                f"{parts[at][1].source.name} does not have the rows that it says it has."
            )
        return chunks

    held: list[list[Chunk]] = [[] for _ in pieces]
    for (owner, _), chunks in zip(parts, pool.map(read, range(len(parts))), strict=True):
        held[owner] += chunks
    return Held(points, held)


def _moved(chunk: Chunk, points: Array, start: int) -> Chunk:
    """Copy the chunk's points into place, and keep only their number."""
    points[start : start + len(chunk.points)] = chunk.points
    return replace(chunk, points=np.empty((len(chunk.points), 0)))
