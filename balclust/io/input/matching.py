"""The centers that a command is given, and how they match its input."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from balclust.errors import DataError, UsageError, shown
from balclust.geometry.frame import Scaling
from balclust.io.formats.source import Source, listing
from balclust.io.input import headings
from balclust.io.input.centers import GivenCenters
from balclust.io.input.layout import Layout, choose, geographic, lookup
from balclust.io.input.maps import plane_of
from balclust.io.input.tables import Table
from balclust.io.reading import possible_names
from balclust.io.request import Request


def with_report(request: Request, given: GivenCenters) -> tuple[Request, GivenCenters]:
    """The request with what a report brings along, and its centers. An option wins over it."""
    brought: dict[str, Any] = {name: getattr(given, name) for name in request.defaulted}
    goal = replace(request.options.goal, **brought)
    if goal.has_coordinates != (given.names is None):
        raise UsageError(f"{given.name} is a fit with --metric {given.metric}, not {goal.metric}.")
    choosing = replace(request.choosing, group_by=request.choosing.group_by or given.group_by)
    given = given if goal.scale == "standard" else replace(given, scaling=None)
    return replace(request, choosing=choosing, options=replace(request.options, goal=goal)), given


def in_inputs_words(given: GivenCenters, source: Source) -> GivenCenters:
    """A report's latitude and longitude, as the input calls them if it lacks their names."""
    here, there = geographic(given.features), geographic(source.fields)
    if not (here and there) or any(lookup(source.fields, field.name) for field in here):
        return given
    names = {field: twin.name for field, twin in zip(here, there, strict=True)}
    return replace(
        given, features=tuple(replace(f, name=names.get(f, f.name)) for f in given.features)
    )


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


def matched_layout(
    sources: Sequence[Source], request: Request, given: GivenCenters
) -> tuple[Layout, list[str]]:
    """The input's layout for these centers, and warnings."""
    choosing, metric, source = request.choosing, request.options.goal.metric, sources[0]
    by_name = given.named and source.named
    warnings: list[str] = []
    if by_name and not choosing.columns:
        excluded = [*possible_names(choosing.exclude), *filter(None, [choosing.id_column])]
        wanted = [f.name for f in given.features if not any(lookup([f], name) for name in excluded)]
        if lacking := [name for name in wanted if not lookup(source.fields, name)]:
            raise _lacking(given, source, lacking, shared=len(lacking) < len(wanted))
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


def _lacking(given: GivenCenters, source: Source, lacking: list[str], shared: bool) -> DataError:
    """`--columns` helps only if the two have some features that are `shared`."""
    remedy = "Call its features as the input does"
    remedy += ", or name those to use with --columns" * shared
    return DataError(
        f"{given.name} has column {shown(lacking[0])}, which {source.name} lacks; it has "
        f"{listing([f.name for f in source.fields])}. {remedy}; bounds go in columns min_size and "
        "max_size." + " For its groups, give --group-by." * (lacking[0] == "group")
    )


def aligned(given: GivenCenters, layout: Layout, source: Source) -> GivenCenters:
    """The centers in the input's order of features."""
    if given.plane and (plane := plane_of(layout.features)) not in (None, given.plane):
        raise DataError(
            f"{given.name} has centers in the plane of {given.plane}, and "
            f"{source.name} is in {plane}. Save it in the first."
        )
    edges = np.cumsum([0] + [field.width for field in given.features])
    starts = dict(zip(given.features, edges, strict=False))
    places, features = list(range(given.values.shape[1])), given.features
    if given.named and source.named:
        twins = [lookup(given.features, field.name) for field in layout.features]
        if None in twins:
            name = layout.features[twins.index(None)].name
            raise DataError(
                f"{given.name} has no column {shown(name)}; it has "
                f"{listing([f.name for f in given.features])}."
            )
        features = tuple(filter(None, twins))
        places = [starts[twin] + at for twin in features for at in range(twin.width)]
    if len(places) != layout.d:
        raise DataError(
            f"{given.name} has {len(places)} features, and {source.name} has {layout.d}. See "
            "--columns."
        )
    scaling = given.scaling and Scaling(given.scaling.mean[places], given.scaling.deviation[places])
    return replace(given, features=features, values=given.values[:, places], scaling=scaling)


def note_features(table: Table, given: GivenCenters) -> None:
    """Record the `aligned` features, and warn of a column that looks like a bound and is none."""
    if given.features:
        table.columns = {"features": [f.label or f.name for f in given.features]} | table.columns
    used = {name for names in table.columns.values() for name in names}
    spare = [field for field in table.fields if field.numeric and field.name not in used]
    table.warnings += [
        f"Column {shown(field.name)} of {table.name} is not used. To make it each center's bound, "
        f"call it {side}."
        for side, like in headings.LIKE_BOUNDS.items()
        for field in headings.called(like, spare)
        if getattr(given, side) is None
    ]


def unrepeated(given: GivenCenters, request: Request) -> list[str]:
    """Warnings about what shaped a report's centers, and that it does not bring along."""
    lacking = [
        f"--{role}-column {shown(name)}"
        for role, name in given.amounts
        if f"--{role}-column" not in request.choosing.by_option
    ]
    repeated = {*request.choosing.by_option, *["--links"] * bool(request.links), "--max-moves"}
    lacking += [rule for rule in given.rules if rule[0] == "-" and rule.split()[0] not in repeated]
    sums = {name.lower() for name in (*request.options.limits.by_name, *(given.by_name or ()))}
    sums |= {name.lower() for name in possible_names(request.choosing.size_column)}
    if "--size-column" not in repeated and request.options.limits.has_bounds:
        sums.add("rows")
    bounded = (rule for rule in given.rules if rule.startswith("the bounds on "))
    lacking += [rule for rule in bounded if rule.removeprefix("the bounds on ").lower() not in sums]
    if given.connected and request.adjacency is None and not request.options.limits.connected:
        lacking.append("--adjacency or --connected")
    warnings = [
        f"{given.name} was made with {each}, which this run does not have." for each in lacking
    ]
    if given.idle_groups:
        warnings.append(f"{given.name} has groups, which count only with --group-by.")
    return warnings
