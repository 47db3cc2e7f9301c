"""Reading centers, candidates or fixed centers from a table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, shown
from balclust.geometry.frame import Scaling
from balclust.io.formats import convert
from balclust.io.formats.source import Field, Source
from balclust.io.input import headings
from balclust.io.input.chunks import MissingError, pieces_of
from balclust.io.input.groups import GROUP_PREFIX, group_fields
from balclust.io.input.holding import hold
from balclust.io.input.layout import (
    Layout,
    column_and_value,
    find_all,
    geographic,
    is_identifier,
    lookup,
    roles_of,
)
from balclust.io.input.maps import place_sites
from balclust.io.input.names import Names, canonical_name
from balclust.io.input.tables import Table
from balclust.io.reading import possible_names
from balclust.io.request import Request
from balclust.options import ROWS

BOUND_COLUMNS = ("min_size", "max_size")
CENTER_COLUMNS = ("cluster", "center_row", "center_id", *BOUND_COLUMNS)
SUM_BOUND = re.compile("(min|max)_size_.+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class GivenCenters:
    """Centers from a table or a report: `values`, (k, d), for `features`; or vertices' `names`.

    The features are `named` unless the file had no header. The rest is None if it did not say.
    `keys` are the table's other columns, which labels may refer to, and `passed_over` the
    numeric ones among them.
    """

    name: str
    features: tuple[Field, ...]
    values: Array
    named: bool = True
    names: list[str] | None = None
    min_size: tuple[float, ...] | None = None
    max_size: tuple[float, ...] | None = None
    objective: str | None = None
    metric: str | None = None
    scale: str | None = None
    scaling: Scaling | None = None
    keys: tuple[Names, ...] = ()
    passed_over: tuple[str, ...] = ()
    #: The per-row columns of the run that made a report, as pairs of role and name.
    amounts: tuple[tuple[str, str], ...] = ()
    #: The centers' values in each group column; and for a report, the names of those columns.
    groups: tuple[list[str], ...] = ()
    group_by: tuple[str, ...] = ()
    idle_groups: bool = False
    #: Whether a report's clusters had to be connected.
    connected: bool = False
    identifiers: Mapping[str, list[str]] | None = None
    #: As in the `Notes` of a workbook.
    unpadded: Mapping[str, str] | None = None
    #: The least and the most of other sums, (2, k), or NaN.
    by_name: Mapping[str, Array] | None = None
    #: The rules of the run that made a report.
    rules: tuple[str, ...] = ()
    #: The reference system in whose plane a report's centers lie.
    plane: str | None = None

    def subset(self, rows: Array) -> "GivenCenters":
        """Some sites, as far as `inputs.places_of` reads them."""

        def some(values: Sequence[Any] | None) -> Any:
            return values and [values[row] for row in rows.tolist()]

        return replace(
            self,
            values=self.values[rows],
            names=some(self.names),
            min_size=some(self.min_size),
            max_size=some(self.max_size),
            groups=tuple(map(some, self.groups)),
            by_name={name: sides[:, rows] for name, sides in (self.by_name or {}).items()},
        )


def read_centers(
    request: Request, main: Table, sites: Names | None, pool: Pool, table: Table
) -> GivenCenters:
    """The centers for the `main` input: some of its `sites`, or where that is None, coordinates.

    `--centers` are put in the order of their `cluster` column. The other tables hold sites, which
    may be rows of the input with all its columns.
    """
    if sites is None:
        place_sites(request, main, table)
    choosing, fields, ordered = request.choosing, table.sources[0].fields, table.role == "centers"
    own = _own_fields(table, main, request)
    group_by = [field.name for field in find_all(main.sources[0], choosing.group_by, "--group-by")]
    groups = group_fields(table, group_by, ours=bool(own["cluster"]))
    named = possible_names(choosing.columns)
    # A table of sites may be rows of the input, with all the columns that describe those. In
    # --centers, a column that is called like the input's size or weight is a feature.
    typed = (
        each for flag, each in choosing.by_option.items() if not (ordered and "column" in flag)
    )
    described = [name for each in typed for name in possible_names(each) if name not in named]
    like_sums = [
        f for f in fields if SUM_BOUND.fullmatch(f.name) and not lookup(main.fields, f.name)
    ]
    sums = _bounded_sums(table, like_sums, main.sources[0], request)
    spoken_for = {*own.values(), *groups, *like_sums, *(lookup(fields, name) for name in described)}
    rest = [f for f in fields if f not in spoken_for and not f.name.startswith(GROUP_PREFIX)]
    if own["center_id"] and sites is None and not rest:
        raise DataError(f"{table.name} names vertices. Give --metric precomputed, graph or pairs.")
    id_field = lookup(rest, choosing.id_column) if choosing.id_column else None
    idle_groups = lookup(rest, "group") if own["cluster"] and not group_by else None
    features = {}
    if sites is None:
        features = _features(
            table, [f for f in rest if f is not id_field], main.sources[0], request
        )
    texts = table.texts([field for field in table.fields if field not in features])
    unpadded, numbers = table.unpadded, texts.get(own["cluster"]) if own["cluster"] else None
    order = _order(Names(numbers, unpadded)) if ordered and numbers is not None else None
    if order is not None:
        texts = {field: cells.take(convert.from_numbers(order)) for field, cells in texts.items()}
    columns = {field: Names(cells, unpadded) for field, cells in texts.items()}
    others = [field for field in rest if field in texts]
    identifiers = [f for f in others if f is id_field or (is_identifier(f) and f.label)]
    site = None
    if sites is not None:
        called = [*main.columns.get("site", ()), *main.columns.get("names", ())]
        site = own["center_id"] or _site_field(
            table, {f: columns[f] for f in others}, sites, called
        )
        _check_heading(table, site, called)
    values = _numbers(table, tuple(features), False, pool, order) if features else None
    # A site may leave a bound of its own empty.
    lower, upper = (
        tuple(_numbers(table, (field,), not ordered, pool, order)[:, 0].tolist()) if field else None
        for field in (own[name] for name in BOUND_COLUMNS)
    )
    by_name: dict[str, Array] = {}
    for field, (side, name) in sums.items():
        cells = _numbers(table, (field,), not ordered, pool, order)[:, 0]
        by_name.setdefault(name, np.full((2, len(cells)), np.nan))[side] = cells
    table.took(site=[site], bounds=[*(own[name] for name in BOUND_COLUMNS), *sums], group=groups)
    naming = [own["cluster"], *(field for field in others if not field.index), own["center_id"]]
    # In a table of ours, the features come before `center_row`.
    ours = set(takewhile(lambda f: own["cluster"] and f is not own["center_row"], fields))
    return GivenCenters(
        table.name,
        tuple(features.values()),
        np.empty((len(columns[site]), 0)) if site else np.asarray(values),
        table.named,
        columns[site].column.to_pylist() if site else None,
        lower,
        upper,
        keys=tuple(columns[field] for field in naming if field in columns),
        passed_over=tuple(f.name for f in identifiers if f.numeric and f in ours - {id_field}),
        groups=tuple(texts[field].to_pylist() for field in groups),
        idle_groups=idle_groups is not None and idle_groups not in features,
        identifiers={
            f.name: texts[f].to_pylist() for f in (*identifiers, *filter(None, [own["center_id"]]))
        },
        unpadded=unpadded,
        by_name=by_name,
    )


def _own_fields(table: Table, main: Table, request: Request) -> dict[str, Field | None]:
    """The `CENTER_COLUMNS`. "Max Size" is max_size too, unless the input has such a column, or an
    option already sets the bounds.
    """
    limits = request.options.limits
    by_option = limits.has_bounds or limits.tolerance is not None or limits.unbounded
    spelled = {
        re.sub("[ ._-]", "", field.name.lower()): field
        for field in table.fields
        if not lookup(main.fields, field.name) and not by_option
    }
    return {
        name: lookup(table.fields, name) or spelled.get(name.replace("_", ""))
        for name in CENTER_COLUMNS
    }


def _bounded_sums(
    table: Table, fields: list[Field], main: Source, request: Request
) -> dict[Field, tuple[int, str]]:
    """Of the columns like max_size_kg, those whose sum this run has: the place of each in
    `BOUND_COLUMNS`, and the sum's name as the input spells it. The others get a warning.
    """
    sizes = find_all(main, request.choosing.size_column, "--size-column")
    ruled = roles_of(main, request.choosing).names
    sums: dict[Field, tuple[int, str]] = {}
    for field in fields:
        side, name = field.name[: len("max_size")].lower(), field.name[len("max_size_") :]
        if size := lookup(sizes, name):
            name = size.name
        elif (found := column_and_value(main, name)) and f"rule {found[0].name}" in ruled:
            name = f"{found[0].name}:{canonical_name(found[1])}"
        elif name.lower() == ROWS:
            name = ROWS
        else:
            table.warnings.append(
                f"Column {shown(field.name)} of {table.name} is not used, as this run does not add "
                f"up {shown(name)}. Give that as a --size-column, or as COLUMN:VALUE in a limit."
            )
            continue
        if (bound := (BOUND_COLUMNS.index(side), name)) in sums.values():
            raise DataError(f"{table.name} has two columns for the {side} of {shown(name)}.")
        sums[field] = bound
    return sums


def _features(
    table: Table, fields: list[Field], main: Source, request: Request
) -> dict[Field, Field]:
    """Each feature of the table, and the same under the name that the input has for it."""
    choosing = request.choosing
    named, excluded = possible_names(choosing.columns), possible_names(choosing.exclude)
    features = {field: field for field in fields if field.numeric}
    centroids = [field for field in table.sources[0].fields if field.centroid]
    own = [field for field in main.fields if field.centroid]
    if (
        own
        and geographic(own)
        and lookup(fields, "x")
        and not (centroids or geographic(list(features)))
    ):
        raise DataError(
            f"{table.name} has x and y. If they are in the plane of {main.name}, "
            "add --metric euclidean."
        )
    if own and (placed := centroids or geographic(list(features))):
        if bool(geographic(placed)) != bool(geographic(own)):
            raise DataError(
                f"Of {table.name} and {main.name}, only one is on the globe. Give the other a "
                "reference system; or if its shapes are in degrees, add --metric haversine."
            )
        return {
            field: replace(field, name=twin.name) for field, twin in zip(placed, own, strict=True)
        }
    features = {field: field for field in centroids} or features
    here, there = geographic(list(features)), geographic(main.fields)
    if here and there:
        # Latitude and lat are one feature.
        for field, twin in zip(here, there, strict=True):
            if not lookup(main.fields, field.name) and not lookup(fields, twin.name):
                features[field] = replace(field, name=twin.name)

    def called(names: Sequence[str]) -> list[Field]:
        twins = {lookup(list(features.values()), name) for name in names}
        return [field for field in features if features[field] in twins]

    by_name = table.named and main.named
    wanted, unwanted = called(named), called(excluded) if by_name else []
    chosen = [f for f in features if f not in unwanted and (f in wanted or not is_identifier(f))]
    if by_name and wanted:
        chosen = [field for field in chosen if field in wanted]
    elif request.options.goal.metric == "haversine" and not named:
        chosen = geographic(chosen) or chosen
    if not chosen:
        raise DataError(
            f"{table.name} has no numeric column to take centers from, among {table.listed}."
        )
    return {field: features[field] for field in chosen}


def _order(clusters: Names) -> Array | None:
    """The rows by their `cluster`, if that numbers them from 0."""
    order = clusters.find(Names(list(map(str, range(len(clusters))))))
    return order if (order >= 0).all() else None


def _site_field(
    table: Table, columns: dict[Field, Names], sites: Names, called: Sequence[str]
) -> Field:
    """The column that names each row's site. The input's own such column is `called` so."""
    bounds = [f for like in headings.LIKE_BOUNDS.values() for f in headings.called(like, columns)]
    fields = [f for f in columns if f not in bounds and not (f.index and f.numeric)] or list(
        columns
    )
    usual = [field for name in ("id", "site") if (field := lookup(fields, name))]
    same = [field for name in called if (field := lookup(fields, name))]
    identifiers = [field for field in fields if is_identifier(field)]
    # Any small numbers may pass for sites, so beside a telling name only text is tried.
    texts = [f for f in fields if not f.numeric or not (same or usual or identifiers)]
    choices = same, usual, identifiers, texts
    for choice in choices:
        fitting = [field for field in choice if sites.share_of(columns[field]) > 0.5]
        whole = [field for field in fitting if sites.share_of(columns[field]) == 1] or fitting
        if rival := next((f for f in whole if columns[f].column != columns[whole[0]].column), None):
            raise DataError(
                f"Columns {shown(whole[0].name)} and {shown(rival.name)} of {table.name} both name "
                "sites of the input. Call the right one center_id."
            )
        if whole:
            return whole[0]
    # No column fits. The likeliest one gives the message that helps most.
    if likely := [field for choice in choices for field in choice]:
        return max(likely, key=lambda field: sites.share_of(columns[field]))
    raise DataError(
        f"{table.name} needs a center_id column, which names each center's vertex or site."
    )


def _check_heading(table: Table, site: Field, called: Sequence[str]) -> None:
    """In a bare list, a first site that the input lacks cannot be told from a header."""
    usual = headings.SITE_HEADINGS.fullmatch(site.name) or any(lookup([site], n) for n in called)
    if len(table.fields) == 1 and table.sources[0].notes.detected.get("header") and not usual:
        table.warnings.append(
            f"{shown(site.name)} is no site of the input, so it was taken for the header of "
            f"{table.name}. If it is the header, call it center_id."
        )


def _numbers(
    table: Table, fields: tuple[Field, ...], gaps: bool, pool: Pool, order: Array | None
) -> Array:
    try:
        values = hold(pieces_of(table.sources, Layout(fields, gaps=gaps)), pool).points
    except MissingError as error:
        raise DataError(f"{error.fault} Every center needs one.") from None
    return (values if order is None else values[order]).astype(float)


def site_positions(given: GivenCenters, sites: Names) -> Array:
    """Where each of the centers' names is among the input's vertices or sites."""
    wanted = Names(given.names, given.unpadded)
    if ((places := sites.find(wanted)) < 0).any():
        name = wanted[int(places.argmin())]
        raise DataError(
            f"{given.name} names {shown(name)}, which is not a vertex or site of the input."
            + sites.near_miss(name)
        )
    return places
