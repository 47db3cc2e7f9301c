"""Writing a command's outputs, after the work."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path, PurePath
from typing import IO, Any

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks.sized import Sizing
from balclust.errors import DataError
from balclust.io.formats.source import Field
from balclust.io.formats.writers import Format
from balclust.io.input.dataset import Dataset, Part
from balclust.io.input.layout import Layout
from balclust.io.output.copies import split_metadata
from balclust.io.output.labelled import (
    Labelled,
    Labeller,
    center_columns,
    labelled,
    write_assignments,
    write_columns,
)
from balclust.io.output.plan import Plan, Table, all_columns
from balclust.io.output.splitting import Sorted, Splitting
from balclust.io.request import MAP_FORMATS
from balclust.model import Labelling, Run
from balclust.result import Result

# Parts of the assignments that are on their way from the workers at one time.
PARTS_AHEAD = 8
# A layer is named after its file, if a GeoPackage allows that name.
LAYER_NAME = re.compile(r"(?!gpkg|sqlite_|rtree_)\w[\w .-]*", re.I)
FORMULAS = (
    "Some text in the output starts with =, +, - or @, and a spreadsheet would run it as a "
    "formula. It was copied as typed; --escape-formulas puts an apostrophe before it."
)


def write_all(
    plan: Plan,
    dataset: Dataset,
    result: Result,
    labelling: Labelling | None,
    report: Callable[[], dict[str, Any]],
    run: Run,
) -> None:
    """Files first, then streams, which cannot be taken back; then all files appear at once."""
    claimed, table = plan.claimed, plan.assignments
    targets, outputs = claimed.targets, claimed.outputs
    sizing = Sizing(float(dataset.task.units.per_unit))
    answer = Labeller(result.labels, result.distances, labelling, dataset.task.frame, sizing)

    def check(counts: Array, formulas: bool) -> None:
        if counts.tolist() != [cluster.count for cluster in result.clusters]:
            raise DataError("The input changed between passes, so the labels no longer fit it.")
        if formulas:
            run.warn(FORMULAS)

    atlas = dataset.atlas
    if atlas:
        from balclust.io.output import maps

    def as_map(file: IO[bytes], form: Format, name: str | None) -> "maps.MapFile":
        assert atlas is not None
        stem = PurePath((name or "").partition("?")[0]).stem
        return maps.MapFile(
            file, form, stem if LAYER_NAME.fullmatch(stem) else "clusters", atlas.crs
        )

    def assignments(file: IO[bytes]) -> None:
        assert table is not None
        if atlas and table.is_map:
            target, rows = as_map(file, table.form, targets.output), _rows(dataset, answer)
            return check(
                maps.write_assignments(target, rows, table.copies, atlas, result.k, run.warn), False
            )
        return check(
            *write_assignments(file, table.form, _rows(dataset, answer), table.copies, result.k)
        )

    def centers(file: IO[bytes]) -> None:
        assert plan.centers is not None
        columns = center_columns(result, dataset)
        if atlas and plan.centers.kind in MAP_FORMATS:
            maps.write_centers(
                as_map(file, plan.centers, targets.centers_out), columns, atlas, result
            )
        elif write_columns(file, plan.centers, columns):
            run.warn(FORMULAS)

    def outlines(file: IO[bytes]) -> None:
        assert atlas and plan.outlines
        called = [each["label"] for each in report()["clusters"] if "label" in each]
        maps.write_outlines(
            as_map(file, plan.outlines, targets.outlines), atlas, result, called or None
        )

    def plot(file: IO[bytes]) -> None:
        # No window is opened, and matplotlib would not even load with a backend that it lacks.
        os.environ.pop("MPLBACKEND", None)
        from balclust.io.output.plot import draw_plot

        names = [field.name for field in dataset.layout.features]
        draw_plot(file, targets.plot_format, dataset.task, result, labelling, names, atlas)

    def facts(file: IO[bytes]) -> None:
        file.write(json.dumps(report(), indent=2, allow_nan=False).encode() + b"\n")

    with run.phase("write"):
        if claimed.output_folder and table:
            with outputs.filling(claimed.output_folder, run.warn) as folder:
                task = partial(_write_part, folder, answer, table, result.k)
                check(np.sum(dataset.each(task, list(enumerate(dataset.parts))), axis=0), False)
        if claimed.split_folder and plan.split:
            with outputs.filling(claimed.split_folder, run.warn) as folder:
                check(*_split(folder, plan.split, dataset, answer, result.k))
    single = None if claimed.output_folder else targets.output
    writers = [
        (single, assignments),
        (targets.centers_out, centers),
        (targets.outlines, outlines),
        (targets.plot, plot),
        (targets.report, facts),
    ]
    named = [(name, write) for name, write in writers if name is not None]
    for name, write in sorted(named, key=lambda pair: outputs.is_stream(pair[0])):
        with run.phase("write", quiet=outputs.is_stream(name)), outputs.open(name) as file:
            write(file)
    outputs.publish()


def _labelled(answer: Labeller, part: Part) -> Iterator[Labelled]:
    return labelled(part.chunks(), part.shard.first_row, part.shard.start, answer)


def _listed(answer: Labeller, part: Part) -> list[Labelled]:
    return list(_labelled(answer, part))


def _rows(dataset: Dataset, answer: Labeller) -> Iterator[Labelled]:
    parts: Iterable[Iterable[Labelled]] = map(partial(_labelled, answer), dataset.parts)
    if dataset.workers:
        parts = dataset.workers.each(partial(_listed, answer), dataset.parts, PARTS_AHEAD)
    for batch in chain.from_iterable(parts):
        dataset.task.points.pool.progress.rows += len(batch.valid)
        yield batch


def _write_part(
    folder: Path, answer: Labeller, table: Table, k: int, numbered: tuple[int, Part]
) -> Array:
    number, part = numbered
    with (folder / f"part-{number:05d}.parquet").open("wb") as file:
        return write_assignments(file, table.form, _labelled(answer, part), table.copies, k)[0]


def _split(
    folder: Path, table: Table, dataset: Dataset, answer: Labeller, k: int
) -> tuple[Array, bool]:
    first, fields = dataset.sources[0], all_columns(dataset)
    splitting = Splitting(folder, table.form, table.copies, split_metadata(first), k)
    parts = [replace(part, held=None) for part in dataset.parts]
    wanted = [Layout((), fields).within(part.shard.piece.source, first).copied for part in parts]
    jobs = list(enumerate(zip(parts, wanted, strict=True)))
    runs = dataset.each(partial(_sort_part, splitting, answer), jobs)
    formulas = dataset.each(partial(splitting.gather, runs), range(k + 1))
    for sorted_run in runs:
        sorted_run.path.unlink()
    counts: Array = np.sum([sorted_run.counts for sorted_run in runs], axis=0)
    return counts, any(formulas)


def _sort_part(
    splitting: Splitting, answer: Labeller, job: tuple[int, tuple[Part, tuple[Field, ...]]]
) -> Sorted:
    number, (part, fields) = job
    shard = part.shard
    rows = labelled(shard.chunks(fields), shard.first_row, shard.start, answer)
    return splitting.sort(rows, f"run-{number}")
