"""The centers that a command is given, and how they match its input."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from balclust.blocks import Pool
from balclust.errors import DataError, UsageError, shown
from balclust.geometry.frame import Scaling
from balclust.io.formats.blob import Blob, open_blob
from balclust.io.formats.csv.text import TextSource
from balclust.io.formats.opening import open_source
from balclust.io.formats.source import Source, listing
from balclust.io.input.centers import GivenCenters, read_centers
from balclust.io.input.layout import Layout, choose, lookup
from balclust.io.input.report import read_report
from balclust.io.reading import Reading, possible_names
from balclust.io.request import Request
from balclust.io.scratch import Scratch


def load_table(
    location: str, request: Request, pool: Pool, scratch: Scratch
) -> tuple[GivenCenters, Request]:
    """Centers or sites, and the request with what a report brings along. An option wins over it."""
    goal, choosing = request.options.goal, request.choosing
    blob = open_blob(location, scratch)
    if _is_report(blob):
        given = read_report(blob.name, blob.read(0, blob.size))
    else:
        given = read_centers(
            open_beside(blob, request, scratch), request, location == request.centers, pool
        )
    brought: dict[str, Any] = {
        name: getattr(given, name) for name in request.defaulted if getattr(given, name) is not None
    }
    goal = replace(goal, **brought)
    if goal.has_coordinates != (given.names is None):
        raise UsageError(f"{given.name} is a fit with --metric {given.metric}, not {goal.metric}.")
    choosing = replace(choosing, group_by=choosing.group_by or given.group_by)
    given = given if goal.scale == "standard" else replace(given, scaling=None)
    return given, replace(request, choosing=choosing, options=replace(request.options, goal=goal))


def open_beside(blob: Blob, request: Request, scratch: Scratch) -> Source:
    """A second table. The reading options are the input's, but its encoding beats a guess."""
    source = open_source(blob, Reading(), scratch)
    if isinstance(source, TextSource) and source.legacy and request.reading.encoding:
        source = open_source(blob, Reading(encoding=request.reading.encoding), scratch)
    return source


def with_their_bounds(request: Request, given: GivenCenters) -> Request:
    """The request with the bounds in the columns of `--centers`."""
    limits = request.options.limits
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
    return replace(request, options=replace(request.options, limits=limits))


def _is_report(blob: Blob) -> bool:
    """Whether it is one JSON object, and not one on each line."""
    if not blob.read(0, 256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        return False
    data = blob.read(0, blob.size)
    lines = data.partition(b"\n")[0].strip().endswith(b"}") and blob.format() == "jsonl"
    return b'"clusters"' in data or b'"schema_version"' in data or not lines


def matched_layout(
    sources: Sequence[Source], request: Request, given: GivenCenters
) -> tuple[Layout, list[str]]:
    """The input's layout for these centers, and warnings."""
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
                + " For its groups, give --group-by."
                * (lacking[0] == "group")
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
    return layout, warnings


def aligned(given: GivenCenters, layout: Layout, source: Source) -> GivenCenters:
    """The centers in the input's order of features."""
    edges = np.cumsum([0] + [field.width for field in given.features])
    starts = dict(zip(given.features, edges, strict=False))
    places = list(range(given.values.shape[1]))
    if given.named and source.named:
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
    return replace(given, values=given.values[:, places], scaling=scaling)


def unrepeated(given: GivenCenters, request: Request) -> list[str]:
    """Warnings about what shaped a report's centers, and that it does not bring along."""
    lacking = [
        f"--{role}-column {shown(name)}"
        for role, name in given.amounts
        if role not in request.choosing.amounts
    ]
    if given.connected and request.adjacency is None and not request.options.limits.connected:
        lacking.append("--adjacency or --connected")
    warnings = [
        f"{given.name} was made with {each}, which this run does not have." for each in lacking
    ]
    if given.idle_groups:
        warnings.append(f"{given.name} has groups, which count only with --group-by.")
    return warnings
