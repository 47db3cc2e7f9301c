"""The centers that a command is given, and how they match its input."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from balclust.blocks import Pool
from balclust.errors import DataError, UsageError
from balclust.geometry.frame import Scaling
from balclust.io.formats.blob import Blob, open_blob
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.opening import open_source
from balclust.io.formats.source import Source, listing, shown
from balclust.io.input.centers import GivenCenters, read_centers
from balclust.io.input.layout import Layout, choose, lookup
from balclust.io.input.report import read_report
from balclust.io.reading import Choosing, Reading, possible_names
from balclust.io.request import Request
from balclust.io.scratch import Scratch


def load_centers(request: Request, pool: Pool, scratch: Scratch) -> tuple[GivenCenters, Request]:
    """The centers, and the request with what they bring along. An option given outright wins."""
    assert request.centers is not None
    goal, limits = request.options.goal, request.options.limits
    blob = open_blob(request.centers, scratch)
    if _is_report(blob):
        given = read_report(blob.name, blob.read(0, blob.size))
    else:
        # The reading options are the input's, but its encoding beats a guess.
        source = open_source(blob, Reading(), scratch)
        if isinstance(source, TextSource) and source.legacy and request.reading.encoding:
            source = open_source(blob, Reading(encoding=request.reading.encoding), scratch)
        named = possible_names(request.choosing.columns)
        given = read_centers(source, not goal.has_coordinates, named, pool)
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
            columns=frozenset(side for side in ("min_size", "max_size") if getattr(given, side)),
        )
    if request.k not in (None, k := len(given.values)):
        raise UsageError(f"-k is {request.k}, but {given.name} has {k} centers. Drop -k.")
    given = given if goal.scale == "standard" else replace(given, scaling=None)
    return given, replace(request, options=replace(request.options, goal=goal, limits=limits))


def _is_report(blob: Blob) -> bool:
    """Whether it is one JSON object, and not one on each line."""
    if not blob.read(0, 256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        return False
    data = blob.read(0, blob.size)
    lines = data.partition(b"\n")[0].strip().endswith(b"}") and blob.format() == "jsonl"
    return b'"clusters"' in data or b'"schema_version"' in data or not lines


def matched_layout(
    sources: Sequence[Source], request: Request, given: GivenCenters
) -> tuple[Layout, GivenCenters, list[str]]:
    """The input's layout for these centers, the centers in its order of features, and warnings."""
    choosing, metric, source = request.choosing, request.options.goal.metric, sources[0]
    by_name = given.named and source.named
    warnings: list[str] = []
    if by_name and not choosing.columns:
        excluded = possible_names(choosing.exclude)
        wanted = [f.name for f in given.features if not any(lookup([f], name) for name in excluded)]
        if lacking := [name for name in wanted if not lookup(source.fields, name)]:
            raise DataError(
                f"{given.name} has column {shown(lacking[0])}, which {source.name} lacks; it has "
                f"{listing([f.name for f in source.fields])}. Name the features with --columns; "
                "bounds go in columns min_size and max_size."
            )
        layout = choose(sources, replace(choosing, columns=tuple(wanted)), metric)[0]
        spare = [f.name for f in layout.unused if f.numeric and f.name not in excluded]
        if spare and given.metric is None:
            warnings = [f"{given.name} has no column {listing(spare)}, so that is not a feature."]
        warnings += [
            f"Column {shown(name)} of {given.name} is named like an identifier, so it is not a "
            "feature. If it is one, name the features with --columns."
            for name in given.passed_over
            if lookup(source.fields, name) and name not in excluded
        ]
    else:
        layout, warnings = choose(sources, choosing, metric)
    edges = np.cumsum([0] + [field.width for field in given.features])
    starts = dict(zip(given.features, edges, strict=False))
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
    scaling = given.scaling and Scaling(given.scaling.mean[places], given.scaling.deviation[places])
    return layout, replace(given, values=given.values[:, places], scaling=scaling), warnings


def unrepeated(given: GivenCenters, choosing: Choosing) -> list[str]:
    """Warnings about columns that shaped a report's centers, and that it does not bring along."""
    return [
        f"{given.name} was made with --{role}-column {shown(name)}, which this run does not have."
        for role, name in given.amounts
        if role not in choosing.amounts
    ]
