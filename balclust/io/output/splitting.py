"""The input's rows, one file for each cluster.

Each part of the input is first sorted into a temporary file, a chunk at a time, with a batch for
each cluster. Each cluster's file is then gathered from those. Both steps can run on any worker, and
neither holds more than a few files open, however large k is.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array, members
from balclust.io.formats import convert
from balclust.io.formats.convert import ArrowTable
from balclust.io.formats.writers import Format, writing
from balclust.io.output.copies import Copies
from balclust.io.output.labelled import Labelled

PART_NAME = re.compile(r"cluster-(\d{5,}|none)\.(csv|tsv|parquet|arrow|npy|xlsx)(\.gz|\.zst)?")
# Rows are gathered up to this many bytes before they are written, so that row groups are not tiny.
GROUP_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class Sorted:
    """A temporary file, and its rows for each cluster. Cluster k stands for rows that have none.

    Each chunk is an Arrow stream, as each has its own dictionaries. `batches`, (5, b), has each
    batch's cluster, the start and end of its stream's opening, and its own start and end.
    """

    path: Path
    batches: Array
    counts: Array

    def read(self, cluster: int) -> Iterator[ArrowTable]:
        with self.path.open("rb") as file:
            for spans in self.batches[1:, self.batches[0] == cluster].T.reshape(-1, 2, 2).tolist():
                data = b""
                for start, end in spans:
                    file.seek(start)
                    data += file.read(end - start)
                # The opening ends in a batch without rows, which has brought the dictionaries.
                yield list(pa.ipc.open_stream(data))[-1]


@dataclass(frozen=True, eq=False)
class Splitting:
    folder: Path
    form: Format
    copies: Copies
    metadata: Any
    k: int

    def sort(self, rows: Iterable[Labelled], name: str) -> Sorted:
        path, batches, counts = self.folder / name, [], np.zeros(self.k, np.int64)
        with path.open("wb") as file:
            for batch in rows:
                columns = map(convert.single, self.copies.conform(batch.copied))
                table = _batch_of(list(map(convert.without_views, columns)))
                labels, start = np.where(batch.valid, batch.labels, self.k), file.tell()
                writer = pa.ipc.new_stream(file, table.schema)
                writer.write_batch(table.take(convert.from_numbers(labels[:0])))
                opening = start, file.tell()
                for cluster, own in enumerate(members(labels, self.k + 1)):
                    if len(own):
                        start = file.tell()
                        writer.write_batch(table.take(convert.from_numbers(own)))
                        batches.append((cluster, *opening, start, file.tell()))
                counts += batch.counts(self.k)
        return Sorted(path, np.array(batches, np.int64).reshape(-1, 5).T, counts)

    def gather(self, parts: list[Sorted], cluster: int) -> bool:
        """An empty cluster gets a file without rows; the rows without a cluster, only if any.

        Returns whether any cell is a formula.
        """
        parts = [part for part in parts if (part.batches[0] == cluster).any()]
        if cluster == self.k and not parts:
            return False
        with (
            (self.folder / part_name(cluster, self.k, self.form)).open("wb") as file,
            writing(file, self.form, self.copies.fields, self.metadata) as writer,
        ):
            for batches in _groups(batch for part in parts for batch in part.read(cluster)):
                columns = map(convert.single, pa.Table.from_batches(batches).columns)
                writer.write(self.copies.conform(list(columns)))
            if not parts:
                writer.write([pa.nulls(0, field.type) for field in self.copies.fields])
        return writer.formulas


def part_name(cluster: int, k: int, form: Format) -> str:
    return f"cluster-{'none' if cluster == k else f'{cluster:05d}'}{form.suffix}"


def _batch_of(columns: list[Any]) -> ArrowTable:
    return pa.RecordBatch.from_arrays(columns, list(map(str, range(len(columns)))))


def _groups(batches: Iterable[ArrowTable]) -> Iterator[list[ArrowTable]]:
    """Runs of batches that are large enough to write, or that end where a dictionary changes."""
    waiting, size, known = list[Any](), 0, list[Any]()
    for batch in batches:
        own = [column.dictionary for column in batch.columns if pa.types.is_dictionary(column.type)]
        if waiting and (size > GROUP_BYTES or own != known):
            yield waiting
            waiting, size = [], 0
        waiting.append(batch)
        size, known = size + convert.byte_count(batch), own
    if waiting:
        yield waiting
