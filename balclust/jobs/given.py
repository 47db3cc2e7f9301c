"""What a command is given beside its input: centers, and labels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from balclust.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, UsageError
from balclust.jobs.dataset import Dataset
from balclust.reading import Reading
from balclust.report.json import read_report
from balclust.request import Request
from balclust.scratch import Scratch
from balclust.tables import convert
from balclust.tables.blob import STDIN, is_url, open_blob
from balclust.tables.centers import (
    LABEL_COLUMNS,
    GivenCenters,
    label_field,
    positions_of,
    read_centers,
    read_texts,
)
from balclust.tables.chunks import has_label
from balclust.tables.convert import Column
from balclust.tables.layout import Layout, choose, listing, lookup
from balclust.tables.opening import open_source
from balclust.tables.source import Source, shown
from balclust.tables.text import TextSource


def load_centers(request: Request, pool: Pool, scratch: Scratch) -> tuple[GivenCenters, Request]:
    """The centers, and the request with what they bring along. An option given outright wins."""
    assert request.centers is not None
    goal, limits = request.options.goal, request.options.limits
    blob = open_blob(request.centers, scratch)
    if blob.read(0, 256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        given = read_report(blob.name, blob.read(0, blob.size))
    else:
        # The reading options are the input's, but its encoding beats a guess.
        source = open_source(blob, Reading(), scratch)
        if isinstance(source, TextSource) and source.legacy and request.reading.encoding:
            source = open_source(blob, Reading(encoding=request.reading.encoding), scratch)
        given = read_centers(source, not goal.has_coordinates, pool)
    brought: dict[str, Any] = {
        name: getattr(given, name) for name in request.defaulted if getattr(given, name) is not None
    }
    goal = replace(goal, **brought)
    if goal.has_coordinates != (given.names is None):
        raise UsageError(f"{given.name} is a fit with --metric {given.metric}, not {goal.metric}.")
    if given.min_size or given.max_size:
        clash = (given.min_size and limits.min_size) or (given.max_size and limits.max_size)
        if clash or limits.tolerance is not None or limits.unbounded:
            raise UsageError(f"{given.name} has bounds of its own. Drop its column, or the option.")
        limits = replace(
            limits,
            min_size=given.min_size or limits.min_size,
            max_size=given.max_size or limits.max_size,
        )
    if request.k not in (None, k := len(given.values)):
        raise UsageError(f"-k is {request.k}, but {given.name} has {k} centers. Drop -k.")
    given = given if goal.scale == "standard" else replace(given, scaling=None)
    return given, replace(request, options=replace(request.options, goal=goal, limits=limits))


def matched_layout(
    sources: Sequence[Source], request: Request, given: GivenCenters
) -> tuple[Layout, GivenCenters, list[str]]:
    """The input's layout for these centers, the centers in its order of features, and warnings."""
    choosing, metric, source = request.choosing, request.options.goal.metric, sources[0]
    by_name = given.named and source.named
    warnings: list[str] = []
    if by_name and not choosing.columns:
        excluded = [name for text in choosing.exclude for name in (text, *text.split(","))]
        wanted = [f.name for f in given.features if not any(lookup([f], name) for name in excluded)]
        if lacking := [name for name in wanted if not lookup(source.fields, name)]:
            raise DataError(
                f"{given.name} has column {shown(lacking[0])}, which {source.name} lacks; it has "
                f"{listing([f.name for f in source.fields])}. Name the features with --columns."
            )
        layout = choose(sources, replace(choosing, columns=tuple(wanted)), metric)[0]
        spare = [
            f.name
            for f in layout.unused
            if f.kind in ("number", "vector") and f.name not in excluded
        ]
        if spare and given.metric is None:
            warnings = [f"{given.name} has no column {listing(spare)}, so that is not a feature."]
    else:
        layout, warnings = choose(sources, choosing, metric)
    starts = dict(
        zip(given.features, np.cumsum([0] + [f.width for f in given.features]), strict=False)
    )
    places = list(range(given.values.shape[1]))
    if by_name:
        twins = [lookup(given.features, field.name) for field in layout.features]
        if None in twins:
            name = layout.features[twins.index(None)].name
            raise DataError(
                f"{given.name} has no column {shown(name)}; it has "
                f"{listing([f.name for f in given.features])}."
            )
        places = [starts[twin] + at for twin in twins if twin for at in range(twin.width)]
    if len(places) != layout.d:
        raise DataError(
            f"{given.name} has {len(places)} features, and {source.name} has {layout.d}. See "
            "--columns."
        )
    scaling = given.scaling and replace(
        given.scaling, mean=given.scaling.mean[places], deviation=given.scaling.deviation[places]
    )
    return layout, replace(given, values=given.values[:, places], scaling=scaling), warnings


def with_label_column(request: Request, source: Source) -> Request:
    """`--labels` names a column if the input has it, and otherwise a file."""
    name = request.labels
    if name is None:
        return request
    is_file = name == STDIN or is_url(name) or Path(name).exists()
    if lookup(source.fields, name) or not (is_file or Path(name).suffix):
        return replace(request, labels=None, choosing=replace(request.choosing, label_column=name))
    return request


def file_labels(location: str, dataset: Dataset, scratch: Scratch) -> Column:
    """A label for each point, from a file with one for each input row, or each vertex by `id`."""
    blob = open_blob(location, scratch)
    source = open_source(blob, Reading(), scratch)
    labels = read_texts(source, label_field(source))
    lone = isinstance(source, TextSource) and len(source.fields) == 1 and source.named
    if (
        lone
        and len(labels) == dataset.rows - 1
        and source.fields[0].name.lower() not in LABEL_COLUMNS
    ):
        # A list of words without a header looks like one with.
        source = open_source(blob, Reading(header=False, skip_rows=0), scratch)
        labels = read_texts(source, source.fields[0])
    if len(labels) != dataset.rows:
        raise DataError(
            f"--labels {source.name} has {len(labels):,} labels for {dataset.rows:,} rows."
        )
    rows = np.delete(np.arange(dataset.rows), dataset.dropped)
    if dataset.names is not None and (ids := lookup(source.fields, "id")):
        rows = positions_of(dataset.names, read_texts(source, ids).to_pylist(), "The input")
    elif numbers := lookup(source.fields, "row"):
        order = read_texts(source, numbers).to_pylist()
        if all(text and text.isdigit() for text in order):
            rows = np.argsort(np.array(order, int), kind="stable")[rows]
    labels = labels.take(convert.from_numbers(rows))
    if not (known := has_label(labels)).all():
        raise DataError(
            f"--labels {source.name} has no label for row {rows[known.argmin()]}, which is a point."
        )
    return labels


def label_places(names: list[str], numbered: Array, k: int | None) -> tuple[list[str], Array]:
    """With k given, labels from 0 to k - 1 keep their numbers, and a cluster may be empty."""
    if k is None:
        return names, numbered
    if all(name.isdigit() and int(name) < k for name in names):
        return [str(cluster) for cluster in range(k)], np.array(names, int)[numbered]
    if len(names) != k:
        raise DataError(
            f"There are {len(names)} distinct labels, not k={k}, and they do not run from 0."
        )
    return names, numbered
