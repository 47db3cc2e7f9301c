"""A command's outputs, claimed before the input is read and tried before the work."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from balclust.blocks.cluster import LOCAL
from balclust.errors import DataError, UsageError, require_extra, shown
from balclust.io.formats.blob import file_system, is_url
from balclust.io.formats.excel.writer import LONGEST_CELL, check_shape
from balclust.io.formats.folders import protected_paths
from balclust.io.formats.source import Field
from balclust.io.formats.writers import Format
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import Layout
from balclust.io.input.maps import is_map
from balclust.io.output.copies import Copies, copies_of, output_names
from balclust.io.output.folder import Folder
from balclust.io.output.labelled import OWN_COLUMNS
from balclust.io.output.publishing import Outputs
from balclust.io.output.splitting import PART_NAME
from balclust.io.request import MAP_FORMATS, Request, Targets

ASSIGNMENT_PART = re.compile(r"part-(\d{5,})\.parquet")
# Characters that a number in a list can take as text.
NUMBER_LENGTH = 26


@dataclass(frozen=True, eq=False)
class Claimed:
    """The outputs of a request, known to be writable."""

    targets: Targets
    outputs: Outputs
    output_folder: Folder | None
    split_folder: Folder | None

    def form(self, found: Format) -> Format:
        spill = self.outputs.scratch.folder() if found.kind in ("xlsx", *MAP_FORMATS) else None
        return replace(found, escapes=self.targets.escape_formulas, spill=spill)


@dataclass(frozen=True, eq=False)
class Table:
    """An output's format, and the input columns that it copies."""

    form: Format
    copies: Copies
    #: Whether it has each row's shape.
    is_map: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    """The tables that will be written; None for those that are not wanted."""

    claimed: Claimed
    assignments: Table | None
    centers: Format | None
    split: Table | None
    outlines: Format | None = None


def claim(request: Request, outputs: Outputs) -> Claimed:
    named = {name: _as_path(value) for name, value in vars(request.targets).items()}
    targets = Targets(**named)
    if targets.plot is not None:
        require_extra("matplotlib", "plot", "--plot")
    outputs.protect([path for location in request.locations for path in protected_paths(location)])
    output = targets.output
    to_folder = output is not None and (
        output.partition("?")[0].endswith("/") or Path(output).is_dir()
    )
    for flag, name in (
        ("-o", None if to_folder else output),
        ("--centers-out", targets.centers_out),
        ("--outlines", targets.outlines),
    ):
        if name is not None:
            if Format.of_path(name, flag).kind == "xlsx":
                require_extra("xlsxwriter", "excel", f"{flag} {name}")
            outputs.claim(flag, name, table=True)
    for flag, name in (("--report", targets.report), ("--plot", targets.plot)):
        if name is not None:
            outputs.claim(flag, name)
    folders = output if to_folder else None, targets.split_dir
    if request.placement.scheduler not in (None, LOCAL) and any(is_url(f or "") for f in folders):
        raise UsageError("Workers write a folder's files to a shared disk, so it cannot be a URL.")
    parts = outputs.claim_folder("-o", output, ASSIGNMENT_PART) if output and to_folder else None
    split = targets.split_dir and outputs.claim_folder("--split-dir", targets.split_dir, PART_NAME)
    return Claimed(targets, outputs, parts, split or None)


def _as_path(target: Any) -> Any:
    """A file: URL as the path that it stands for."""
    if not (isinstance(target, str) and target.lower().startswith("file://")):
        return target
    return file_system(target)[1] + "/" * target.endswith("/")


def plan(claimed: Claimed, dataset: Dataset, k: int | None) -> Plan:
    """Refuses now what could not be written after the work. `k` is None if it is not known yet."""
    targets, assignments, centers, split = claimed.targets, None, None, None
    if targets.output is not None:
        form = Format("parquet") if claimed.output_folder else Format.of_path(targets.output, "-o")
        shaped = form.kind == "parquet" and not claimed.output_folder and is_map(dataset)
        assignments = _assignments(claimed.form(form), dataset, shaped or form.kind in MAP_FORMATS)
    if claimed.output_folder:
        claimed.output_folder.refuse_foreign(lambda name: int(name[1]) < len(dataset.parts))
    if targets.centers_out is not None:
        centers = claimed.form(Format.of_path(targets.centers_out, "--centers-out"))
        if centers.kind == "xlsx" and dataset.names is None:
            _check_sheet_of_centers(dataset.layout.features)
    if claimed.split_folder:
        split = _split(claimed.form(Format.of_source(dataset.sources[0])), dataset)
        task, suffix = dataset.task, split.form.suffix
        dropped = dataset.rows > task.points.n or task.options.limits.allow_unassigned

        def written(name: re.Match[str]) -> bool:
            exists = dropped if name[1] == "none" else k is None or int(name[1]) < k
            return exists and name[0] == f"cluster-{name[1]}{suffix}"

        claimed.split_folder.refuse_foreign(written)
    forms = (assignments and assignments.form, centers, split and split.form)
    if targets.escape_formulas and not any(form and form.kind == "csv" for form in forms):
        raise UsageError("--escape-formulas is for CSV and TSV, and no output is either. Drop it.")
    outlines = targets.outlines and claimed.form(Format.of_path(targets.outlines, "--outlines"))
    planned = Plan(claimed, assignments, centers, split, outlines or None)
    _check_maps(planned, dataset)
    return planned


def _check_maps(planned: Plan, dataset: Dataset) -> None:
    if (atlas := dataset.atlas) is None:
        return
    from balclust.io.output.maps import check_writable

    table, centers = planned.assignments, planned.centers
    for option, form in (
        ("-o", table and table.form),
        ("--centers-out", centers),
        ("--outlines", planned.outlines),
    ):
        if form:
            check_writable(form, atlas, option)
    if centers and centers.kind in MAP_FORMATS and atlas.axes is None:
        raise UsageError(
            "The features are not places, so the centers are no map. Write them as .csv."
        )


def _assignments(form: Format, dataset: Dataset, shaped: bool) -> Table:
    taken, copied = [*OWN_COLUMNS, *(["id"] if dataset.names else [])], dataset.layout.copied
    if form.kind == "xlsx":
        check_shape("The assignments' workbook", dataset.rows, len(taken) + len(copied))
    names = output_names([field.name for field in copied], taken + ["geometry"] * shaped)
    # Any column can go to a map, if need be as text.
    copies = copies_of(dataset.sources, copied, names, Format("parquet") if shaped else form)
    if shaped:
        own = (
            name
            for name, f in zip(names, copied, strict=True)
            if dataset.shapes and f == dataset.shapes.field
        )
        return Table(form, replace(copies, shapes=next(own, None)), True)
    return Table(form, copies.after_text("id") if dataset.names else copies)


def _check_sheet_of_centers(features: tuple[Field, ...]) -> None:
    check_shape("The centers' workbook", 0, len(features) + 2)
    for field in features:
        if field.width * NUMBER_LENGTH > LONGEST_CELL:
            raise DataError(
                f"The lists in {shown(field.name)} are too long for a cell. "
                "Write the centers as .csv or .parquet."
            )


def all_columns(dataset: Dataset) -> tuple[Field, ...]:
    return tuple(field for field in dataset.sources[0].fields if field.real)


def _split(form: Format, dataset: Dataset) -> Table:
    """Every file must have the first one's columns, so that no cell is lost on the way."""
    if dataset.names is not None:
        raise UsageError(
            "--split-dir writes rows of features; a matrix, a graph or pairs have none. Use -o."
        )
    first, fields = dataset.sources[0], all_columns(dataset)
    for source in dataset.sources[1:]:
        # This refuses a file that lacks a column.
        Layout((), fields).within(source, first)
        if sum(field.real for field in source.fields) > len(fields):
            raise DataError(
                f"--split-dir needs the same columns in all files; {source.name} has more "
                f"than {first.name}."
            )
    if form.kind == "xlsx":
        require_extra("xlsxwriter", "excel", "--split-dir for a workbook")
    if form.kind == "npy" and len(fields) > 1:
        form = replace(form, kind="parquet")
    return Table(form, copies_of(dataset.sources, fields, [field.label for field in fields], form))
