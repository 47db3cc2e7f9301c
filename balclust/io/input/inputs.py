"""All that a command reads, joined into one dataset."""

from dataclasses import replace

import numpy as np

from balclust.errors import UsageError, require_extra
from balclust.io.formats import convert
from balclust.io.formats.blob import open_blob
from balclust.io.formats.opening import open_sources
from balclust.io.input.adjacency import read_adjacency
from balclust.io.input.advice import advice
from balclust.io.input.centers import GivenCenters, positions_of
from balclust.io.input.dataset import Dataset
from balclust.io.input.labels import distinct_names, with_label_column, without_point_zero
from balclust.io.input.layout import choose
from balclust.io.input.loading import Loader
from balclust.io.input.matching import (
    aligned,
    load_table,
    matched_layout,
    open_beside,
    unrepeated,
    with_their_bounds,
)
from balclust.io.request import Request
from balclust.model.places import Groups, Places
from balclust.model.sites import with_sites
from balclust.model.survey import with_adjacency

# The fields of a request that name tables of centers. The first that is given picks the features.
TABLES = ("centers", "fixed_centers", "candidates")


def read_inputs(loader: Loader) -> tuple[Request, Dataset, GivenCenters | None]:
    """The request as the files complete it, the dataset, and any `--centers`."""
    request, tables = loader.request, dict[str, GivenCenters]()
    if request.centers is not None and request.candidates is not None:
        raise UsageError(
            "--candidates is for choosing centers, but --centers gives them. Drop one."
        )
    for role in TABLES:
        if (location := getattr(request, role)) is not None:
            tables[role], request = load_table(location, request, loader.pool, loader.scratch)
    if "centers" in tables:
        request = with_their_bounds(request, tables["centers"])
    _check_before_reading(request)
    request, dataset = _read(replace(loader, request=request), tables)
    if request.options.goal.has_coordinates:
        tables = {
            role: aligned(table, dataset.layout, dataset.sources[0])
            for role, table in tables.items()
        }
    task = dataset.task
    if request.choosing.group_by is not None:
        task = replace(task, groups=Groups(*distinct_names(dataset.named("group"))))
    if request.adjacency is not None:
        source = open_beside(open_blob(request.adjacency, loader.scratch), request, loader.scratch)
        task = with_adjacency(task, read_adjacency(source, dataset))
    if "centers" not in tables:
        candidates, fixed = (
            _sites(tables[role], dataset, role == "candidates") if role in tables else None
            for role in ("candidates", "fixed_centers")
        )
        task = with_sites(task, candidates, fixed)
    identifiers = (tables["candidates"].identifiers if "candidates" in tables else None) or {}
    return request, replace(dataset, task=task, identifiers=identifiers), tables.get("centers")


def _check_before_reading(request: Request) -> None:
    if (flag := request.placement.flag) and (reason := request.needs_memory()):
        raise UsageError(f"{flag} cannot be used here, because {reason}. Drop one of them.")
    if request.placement.scheduler is not None:
        require_extra("distributed", "dask", "--scheduler")
    if request.options.goal.metric == "graph":
        require_extra("scipy", "graph", "--metric graph")


def _read(loader: Loader, tables: dict[str, GivenCenters]) -> tuple[Request, Dataset]:
    request, goal = loader.request, loader.request.options.goal
    reading = replace(request.reading, matrix=goal.metric == "precomputed")
    sources = open_sources(request.inputs, reading, loader.scratch)
    request = with_label_column(request, sources[0])
    loader, given = replace(loader, request=request), next(iter(tables.values()), None)
    warnings: list[str] = []
    if not goal.has_coordinates:
        dataset = loader.vertices(sources)
    elif given is None:
        layout, warnings = choose(sources, request.choosing, goal.metric)
        dataset = loader.points(sources, layout, None)
    else:
        layout, warnings = matched_layout(sources, request, given)
        dataset = loader.points(sources, layout, aligned(given, layout, sources[0]).scaling)
    if given and not request.options.limits.unbounded:
        warnings += unrepeated(given, request)
    noted = [warning for source in sources for warning in source.notes.warnings]
    for warning in (*noted, *warnings, *advice(dataset)):
        loader.run.warn(warning)
    if dropped := dataset.rows - dataset.task.points.n:
        loader.run.warn(
            f"{dropped:,} of {dataset.rows:,} rows have missing values, and were dropped: "
            "they have no cluster."
        )
    return request, dataset


def places_of(given: GivenCenters, dataset: Dataset, numbered: bool = False) -> Places:
    """Centers in the terms of the task."""
    values, groups = given.values, None
    if given.names is not None and dataset.sites is not None:
        values = positions_of(given.names, dataset.sites, given.name)[:, None]
    if given.groups is not None:
        texts = convert.from_texts([name or "" for name in given.groups])
        groups = np.array(without_point_zero(texts).to_pylist(), object)
    return Places.of(values, numbered, groups)


def _sites(given: GivenCenters, dataset: Dataset, numbered: bool) -> Places:
    places = places_of(given, dataset, numbered)
    for side, sizes in enumerate((given.min_size, given.max_size)):
        places = places.with_sizes(side, np.array(sizes)) if sizes else places
    return places
