"""The input's rows, one file for each cluster.

Each part of the input is first sorted into a temporary Arrow file, with a batch for each cluster
at a time. Each cluster's file is then gathered from those. Both steps can run on any worker, and
neither holds more than a few files open, however large k is.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array, members
from balclust.io.formats import convert
from balclust.io.formats.writers import Format, writing
from balclust.io.output.labelled import Copies, Labelled

PART_NAME = re.compile(r"cluster-(\d{5,}|none)\.(csv|tsv|parquet|arrow|npy)(\.gz|\.zst)?")
# Rows are gathered up to this many bytes before they are written, so that row groups are not tiny.
GROUP_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class Sorted:
    """A temporary file, the cluster of each of its batches, and its rows for each cluster.

    Cluster k stands for the rows that have none.
    """

    path: Path
    clusters: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class Splitting:
    folder: Path
    form: Format
    copies: Copies
    metadata: Any
    k: int

    def sort(self, rows: Iterable[Labelled], name: str) -> Sorted:
        path, clusters, counts = self.folder / name, [], np.zeros(self.k, np.int64)
        with path.open("wb") as file, pa.ipc.new_file(file, self._schema()) as writer:
            for batch in rows:
                columns = [_storable(column) for column in self.copies.conform(batch.copied)]
                table = pa.RecordBatch.from_arrays(columns, schema=self._schema())
                labels = np.where(batch.valid, batch.labels, self.k)
                for cluster, own in enumerate(members(labels, self.k + 1)):
                    if len(own):
                        writer.write_batch(table.take(convert.from_numbers(own)))
                        clusters.append(cluster)
                counts += batch.counts(self.k)
        return Sorted(path, np.array(clusters), counts)

    def gather(self, parts: list[Sorted], cluster: int) -> None:
        """An empty cluster gets a file without rows; the rows without a cluster, only if any."""
        parts = [part for part in parts if (part.clusters == cluster).any()]
        if cluster == self.k and not parts:
            return
        name = f"cluster-{'none' if cluster == self.k else f'{cluster:05d}'}{self.form.suffix}"
        with (
            (self.folder / name).open("wb") as file,
            writing(file, self.form, self.copies.names, self.metadata) as writer,
        ):
            waiting: list[Any] = []

            def flush() -> None:
                table = pa.Table.from_batches(waiting, self._schema())
                writer.write(self.copies.conform(list(map(convert.single, table.columns))))
                waiting.clear()

            for part in parts:
                with part.path.open("rb") as source:
                    reader = pa.ipc.open_file(source)
                    for at in np.flatnonzero(part.clusters == cluster).tolist():
                        if sum(batch.nbytes for batch in waiting) > GROUP_BYTES:
                            flush()
                        waiting.append(reader.get_batch(at))
            flush()

    def _schema(self) -> Any:
        kinds = [_storable(pa.nulls(0, kind)).type for kind in self.copies.types]
        return pa.schema([(str(at), kind) for at, kind in enumerate(kinds)])


def _storable(column: Any) -> Any:
    """Without a dictionary, which an Arrow file cannot change from batch to batch."""
    array = convert.single(column)
    if pa.types.is_string_view(array.type):
        return array.cast(pa.string())
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
