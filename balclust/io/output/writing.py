"""Claiming a command's outputs before the work, and writing them after it."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, UsageError, require_extra
from balclust.io.formats.blob import local_paths
from balclust.io.formats.source import Field
from balclust.io.formats.writers import Format
from balclust.io.input.dataset import Dataset, Part
from balclust.io.input.layout import Layout
from balclust.io.output.labelled import (
    OWN_COLUMNS,
    Copies,
    Labelled,
    Labeller,
    copies_of,
    labelled,
    output_names,
    write_assignments,
    write_centers,
)
from balclust.io.output.publishing import Folder, Outputs
from balclust.io.output.splitting import PART_NAME, Sorted, Splitting
from balclust.io.request import Request
from balclust.model import Labelling, Run
from balclust.result import Result

ASSIGNMENT_PART = re.compile(r"part-\d{5,}\.parquet")
# Parts of the assignments that are on their way from the workers at one time.
PARTS_AHEAD = 8


@dataclass(frozen=True, eq=False)
class Claimed:
    """The outputs of a request, known to be writable."""

    request: Request
    outputs: Outputs
    output_folder: Folder | None
    split_folder: Folder | None


def claim(request: Request, outputs: Outputs) -> Claimed:
    targets = request.targets
    if targets.plot is not None:
        require_extra("matplotlib", "plot", "--plot")
    read = [*request.inputs, *filter(None, (request.centers, request.labels))]
    outputs.protect([path for location in read for path in local_paths(location)])
    output = targets.output
    to_folder = output is not None and (output.endswith("/") or Path(output).is_dir())
    for flag, name in (
        ("-o", None if to_folder else output),
        ("--centers-out", targets.centers_out),
    ):
        if name is not None:
            Format.of_path(name, flag)
            outputs.claim(flag, name, table=True)
    for flag, name in (("--report", targets.report), ("--plot", targets.plot)):
        if name is not None:
            outputs.claim(flag, name)
    parts = outputs.claim_folder("-o", output, ASSIGNMENT_PART) if output and to_folder else None
    split = targets.split_dir and outputs.claim_folder("--split-dir", targets.split_dir, PART_NAME)
    return Claimed(request, outputs, parts, split or None)


def check_splittable(dataset: Dataset) -> None:
    """Every file must have the first one's columns, so that no cell is lost on the way."""
    if dataset.names is not None:
        raise UsageError(
            "--split-dir writes rows of features; a matrix or a graph has none. Use -o."
        )
    first = dataset.sources[0]
    for source in dataset.sources[1:]:
        # This refuses a file that lacks a column.
        Layout((), _all_columns(dataset)).within(source, first)
        if sum(field.real for field in source.fields) > len(_all_columns(dataset)):
            raise DataError(
                f"--split-dir needs the same columns in all files; {source.name} has more "
                f"than {first.name}."
            )


def write_all(
    claimed: Claimed,
    dataset: Dataset,
    result: Result,
    labelling: Labelling,
    report: Callable[[], dict[str, Any]],
    run: Run,
) -> None:
    """Files first, then streams, which cannot be taken back; then all files appear at once."""
    targets, outputs = claimed.request.targets, claimed.outputs
    answer = Labeller(result.labels, result.distances, labelling, dataset.task.frame)
    copies = _assignment_copies(dataset)

    def check(counts: Array) -> None:
        if counts.tolist() != [cluster.count for cluster in result.clusters]:
            raise DataError("The input changed between passes, so the labels no longer fit it.")

    def assignments(file: IO[bytes]) -> None:
        form = Format.of_path(targets.output or "", "-o")
        check(write_assignments(file, form, _rows(dataset, answer), copies, result.k))

    def centers(file: IO[bytes]) -> None:
        form = Format.of_path(targets.centers_out or "", "--centers-out")
        write_centers(
            file, form, dataset.layout.features, result.centers, result.center_rows, dataset.names
        )

    def plot(file: IO[bytes]) -> None:
        from balclust.io.output.plot import draw_plot

        names = [field.name for field in dataset.layout.features]
        draw_plot(file, targets.plot_format, dataset.task, result, labelling, names)

    def facts(file: IO[bytes]) -> None:
        file.write(json.dumps(report(), indent=2, allow_nan=False).encode() + b"\n")

    with run.phase("write"):
        if claimed.output_folder:
            with outputs.filling(claimed.output_folder, run.warn) as folder:
                task = partial(_write_part, folder, answer, copies, result.k)
                check(np.sum(dataset.each(task, list(enumerate(dataset.parts))), axis=0))
        if claimed.split_folder:
            with outputs.filling(claimed.split_folder, run.warn) as folder:
                check(_split(folder, dataset, answer, result.k))
    single = None if claimed.output_folder else targets.output
    writers = [
        (single, assignments),
        (targets.centers_out, centers),
        (targets.plot, plot),
        (targets.report, facts),
    ]
    named = [(name, write) for name, write in writers if name is not None]
    for name, write in sorted(named, key=lambda pair: outputs.is_stream(pair[0])):
        with run.phase("write", quiet=outputs.is_stream(name)), outputs.open(name) as file:
            write(file)
    outputs.publish()


def _assignment_copies(dataset: Dataset) -> Copies:
    taken = [*OWN_COLUMNS, *(["id"] if dataset.names else [])]
    names = output_names(dataset.layout.copied, taken)
    copies = copies_of(dataset.sources, dataset.layout.copied, names)
    return copies.after_text("id") if dataset.names else copies


def _labelled(answer: Labeller, part: Part) -> Iterator[Labelled]:
    return labelled(part.chunks(), part.shard.first_row, part.shard.start, answer)


def _listed(answer: Labeller, part: Part) -> list[Labelled]:
    return list(_labelled(answer, part))


def _rows(dataset: Dataset, answer: Labeller) -> Iterator[Labelled]:
    if dataset.workers:
        for batches in dataset.workers.each(partial(_listed, answer), dataset.parts, PARTS_AHEAD):
            yield from batches
    else:
        for part in dataset.parts:
            yield from _labelled(answer, part)


def _write_part(
    folder: Path, answer: Labeller, copies: Copies, k: int, numbered: tuple[int, Part]
) -> Array:
    number, part = numbered
    with (folder / f"part-{number:05d}.parquet").open("wb") as file:
        return write_assignments(file, Format("parquet"), _labelled(answer, part), copies, k)


def _all_columns(dataset: Dataset) -> tuple[Field, ...]:
    return tuple(field for field in dataset.sources[0].fields if field.real)


def _split(folder: Path, dataset: Dataset, answer: Labeller, k: int) -> Array:
    first, fields = dataset.sources[0], _all_columns(dataset)
    copies = copies_of(dataset.sources, fields, [field.label for field in fields])
    metadata = getattr(getattr(first, "schema", None), "metadata", None)
    splitting = Splitting(folder, Format.of_source(first), copies, metadata, k)
    parts = [replace(part, held=None) for part in dataset.parts]
    wanted = [Layout((), fields).within(part.shard.piece.source, first).copied for part in parts]
    jobs = list(enumerate(zip(parts, wanted, strict=True)))
    runs = dataset.each(partial(_sort_part, splitting, answer), jobs)
    dataset.each(partial(splitting.gather, runs), range(k + 1))
    for sorted_run in runs:
        sorted_run.path.unlink()
    counts: Array = np.sum([sorted_run.counts for sorted_run in runs], axis=0)
    return counts


def _sort_part(
    splitting: Splitting, answer: Labeller, job: tuple[int, tuple[Part, tuple[Field, ...]]]
) -> Sorted:
    number, (part, fields) = job
    shard = part.shard
    rows = labelled(shard.chunks(fields), shard.first_row, shard.start, answer)
    return splitting.sort(rows, f"run-{number}")
