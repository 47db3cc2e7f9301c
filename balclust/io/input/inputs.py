"""All that a command reads, joined into one dataset."""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust.errors import UsageError, require_extra
from balclust.io.formats.layers import layer_format
from balclust.io.input import headings
from balclust.io.input.adjacency import read_adjacency
from balclust.io.input.advice import advice
from balclust.io.input.centers import GivenCenters, read_centers, site_positions
from balclust.io.input.dataset import Dataset
from balclust.io.input.groups import idle_warnings, row_groups, served_groups
from balclust.io.input.labels import read_labels, with_label_columns
from balclust.io.input.layout import choose
from balclust.io.input.loading import Loader
from balclust.io.input.maps import map_adjacency, with_atlas, with_centroid_features
from balclust.io.input.matching import (
    aligned,
    in_inputs_words,
    matched_layout,
    note_features,
    unrepeated,
    with_report,
    with_their_bounds,
)
from balclust.io.input.names import Names
from balclust.io.input.report import is_report, read_report
from balclust.io.input.rules import Centers, with_their_rules
from balclust.io.input.spaces import Named
from balclust.io.input.tables import INPUT, Table, Tables
from balclust.io.request import Request
from balclust.model.places import Places
from balclust.model.sites import with_sites
from balclust.model.survey import with_adjacency

# The fields of a request that name tables of centers. The first that is given picks the features.
CENTER_ROLES = ("centers", "fixed_centers", "candidates")


def read_inputs(loader: Loader) -> tuple[Request, Dataset, GivenCenters | None]:
    """The request as the files complete it, the dataset, and any `--centers`."""
    request = loader.request
    if request.centers is not None and request.candidates is not None:
        raise UsageError(
            "--candidates is for choosing centers, but --centers gives them. Drop one."
        )
    tables = Tables(request, loader.scratch)
    try:
        request, dataset, centers = _read(loader, tables)
        dataset = _with_side_tables(request, dataset, centers, tables)
    finally:
        # Also after an error, whose cause may be a row that was left out or a garbled name.
        for warning in tables.warnings():
            loader.run.warn(warning)
    described = [table.described() for table in tables.opened.values()]
    return request, replace(dataset, tables=described), centers.get("centers")


def _check_before_reading(request: Request) -> None:
    if (flag := request.placement.flag) and (reason := request.needs_memory()):
        raise UsageError(f"{flag} cannot be used here, because {reason}. Drop one of them.")
    if (option := request.map_option) and not request.options.goal.has_coordinates:
        remedy = " Give the edges with --adjacency." * (option == "--connected")
        raise UsageError(
            f"{option} needs a map, and --metric {request.options.goal.metric} has none.{remedy}"
        )
    if request.options.limits.connected and request.adjacency is not None:
        raise UsageError("--connected and --adjacency each name a graph. Drop one.")
    if request.placement.scheduler is not None:
        require_extra("distributed", "dask", "--scheduler")
    if request.options.goal.metric == "graph":
        require_extra("scipy", "graph", "--metric graph")


def _read(loader: Loader, tables: Tables) -> tuple[Request, Dataset, Centers]:
    """The input and the centers, which depend on each other.

    A report comes first, as it may bring the metric. A space comes before tables of its sites,
    which are read by its names. Points come after tables of centers, which pick their features.
    """
    request, reports = loader.request, Centers()
    roles = [role for role in CENTER_ROLES if getattr(request, role) is not None]
    for role in roles:
        (_, blob), *others = tables.files(role).members
        if not others and is_report(blob):
            report = read_report(blob.name, blob.read(0, blob.size))
            request, reports[role] = with_report(request, report)
    _check_before_reading(request)
    goal = request.options.goal
    main = tables.open_input(matrix=goal.metric == "precomputed")
    request = with_label_columns(request, main.sources[0])
    if goal.has_coordinates:
        reported = next((each.features for each in reports.values()), None)
        sited = any(layer_format(tables.files(role).members[0][1]) for role in roles)
        request = with_centroid_features(request, main, reported, sited)
        reports = {role: in_inputs_words(each, main.sources[0]) for role, each in reports.items()}
    space = None if goal.has_coordinates else replace(loader, request=request).space(main)
    sites = None if space is None else Names(space.sites or space.names, main.unpadded)
    reader = partial(read_centers, request, main, sites, loader.pool)
    hints = () if sites is None else (sites.knows, headings.SITE_HEADINGS)
    centers = {role: reports.get(role) or tables.read(role, reader, *hints) for role in roles}
    if "centers" in centers:
        request = with_their_bounds(request, centers["centers"])
    dataset = _load(
        replace(loader, request=request), main, space, next(iter(centers.values()), None)
    )
    if goal.has_coordinates:
        main.took(features=dataset.layout.features)
        centers = {r: aligned(each, dataset.layout, main.sources[0]) for r, each in centers.items()}
    for role in centers.keys() & tables.opened.keys():
        note_features(tables.opened[role], centers[role])
    return request, with_atlas(request, replace(dataset, shapes=main.shapes)), centers


def _load(loader: Loader, main: Table, space: Named | None, given: GivenCenters | None) -> Dataset:
    """`given` are the centers that pick the features."""
    request, sources = loader.request, main.sources
    warnings: list[str] = []
    if space is not None:
        dataset = loader.vertices(sources, space)
    elif given is None:
        layout, warnings = choose(sources, request.choosing, request.options.goal.metric)
        dataset = loader.points(sources, layout, None)
    else:
        layout, warnings = matched_layout(sources, request, given)
        dataset = loader.points(sources, layout, aligned(given, layout, sources[0]).scaling)
    if given and not request.options.limits.unbounded:
        warnings += unrepeated(given, request)
    main.warnings += [*warnings, *advice(dataset)]
    if dropped := dataset.rows - dataset.task.points.n:
        main.warnings.append(
            f"{dropped:,} of {dataset.rows:,} rows have missing values, and were dropped: "
            "they have no cluster."
        )
    return dataset


def _with_side_tables(
    request: Request, dataset: Dataset, centers: Centers, tables: Tables
) -> Dataset:
    """The dataset with its rules, its groups, its graph, its sites and its labels."""
    task, centers = with_their_rules(request, dataset, centers, tables)
    warnings = tables.opened[INPUT].warnings
    if request.choosing.group_by:
        groups, doubts = row_groups(dataset)
        task = replace(task, groups=groups)
        warnings += doubts
        for role, given in centers.items():
            if served := _served(given, dataset):
                warnings += idle_warnings(given.name, served, groups, role != "candidates")
    if request.options.limits.connected and dataset.atlas:
        task = with_adjacency(task, map_adjacency(task, dataset, warnings))
    if request.adjacency is not None:
        task = with_adjacency(task, read_adjacency(tables, dataset))
    if "centers" not in centers:
        candidates, fixed = (
            _sites(centers[role], dataset, role == "candidates") if role in centers else None
            for role in ("candidates", "fixed_centers")
        )
        task = with_sites(task, candidates, fixed)
    identifiers = (centers["candidates"].identifiers if "candidates" in centers else None) or {}
    labels = dataset.named("label") if "label" in dataset.layout.names else None
    if request.labels is not None:
        labels = read_labels(tables, dataset)
    return replace(dataset, task=task, identifiers=identifiers, labels=labels)


def places_of(given: GivenCenters, dataset: Dataset, numbered: bool = False) -> Places:
    """Centers in the terms of the task."""
    values, served = given.values, _served(given, dataset)
    if given.names is not None and dataset.sites is not None:
        values = site_positions(given, Names(dataset.sites, dataset.unpadded))[:, None]
    return Places.of(values, numbered, None if served is None else np.array(served, object))


def _served(given: GivenCenters, dataset: Dataset) -> list[str] | None:
    if not given.groups:
        return None
    values = [Names(each, given.unpadded) for each in given.groups]
    return served_groups(given.name, values, given.group_by, dataset)


def _sites(given: GivenCenters, dataset: Dataset, numbered: bool) -> Places:
    places = replace(places_of(given, dataset, numbered), by_name=given.by_name or {})
    for side, sizes in enumerate((given.min_size, given.max_size)):
        places = places.with_sizes(side, np.array(sizes)) if sizes else places
    return places
