"""The columns and tables of a command's rules, and its centers' bounds on other sums."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from balclust._util.arrays import Array
from balclust._util.machine import show_bytes
from balclust.errors import DataError, UsageError, shown
from balclust.io.formats.source import Field
from balclust.io.input.centers import BOUND_COLUMNS, GivenCenters
from balclust.io.input.dataset import Dataset
from balclust.io.input.groups import row_groups
from balclust.io.input.layout import column_and_value, find_all, lookup, rule_fields
from balclust.io.input.links import read_links
from balclust.io.input.names import Names, canonical_name, sorted_names
from balclust.io.input.previous import read_previous
from balclust.io.input.tables import INPUT, Tables
from balclust.io.request import Request
from balclust.model import Task
from balclust.model.row_rules import NO_CENTER, Coded, is_number
from balclust.model.rule_columns import RuleColumns, marked_rows, pins_by_number, with_rules
from balclust.options import BY_NAME, ROWS, Limits

Centers = dict[str, GivenCenters]
BLANKS = {"", "nan", "NaN"}
# How R, pandas, spreadsheets and databases write an empty cell. Among names, each may be a name.
NULLS = {"NA", "<NA>", "N/A", "#N/A", "NULL", "null", "\\N"}
NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
# Beyond memory, the rules and the labels of all rows are held, in so many bytes for each.
RULE_BYTES = 80


def with_their_rules(
    request: Request, dataset: Dataset, centers: Centers, tables: Tables
) -> tuple[Task, Centers]:
    """The task with its rules; and the centers with their bounds by the input's names."""
    task, layout, source = dataset.task, dataset.layout, dataset.sources[0]
    choosing = request.choosing
    warnings, sizes = tables.opened[INPUT].warnings, list(layout.sizes.values())
    _check_room(request, dataset)

    @cache
    def coded(field: Field) -> Coded:
        if dataset.mode == "memory":
            names = dataset.named(f"rule {field.name}")
        else:
            names = dataset.of_points(tables.opened[INPUT].names([field])[field])
        return _coded(names, shown(field.name), warnings)

    def columns(flag: str) -> dict[str, Coded]:
        return {field.name: coded(field) for field in rule_fields(source, choosing, flag)}

    strata, marked = columns("--stratify"), dict[str, Array]()

    def spelled(name: str) -> str:
        """A name that has a limit, as the input spells it."""
        if field := lookup([*sizes, *find_all(source, choosing.stratify, "--stratify")], name):
            return field.name
        if (found := column_and_value(source, name)) and f"rule {found[0].name}" in layout.names:
            column, value = coded(found[0]), canonical_name(found[1])
            hint = Names(column.names).near_miss(value)
            marked[name := f"{found[0].name}:{value}"] = marked_rows(
                column, found[0].name, value, hint
            )
        return ROWS if name.lower() == ROWS else name

    by_name = dict[str, Limits]()
    for name, named in task.options.limits.by_name.items():
        by_name[spelled(name)] = _merged(by_name.get(spelled(name)), named, name)
    first, task = sizes[0].name if sizes else ROWS, task.with_limits(by_name=by_name)
    for role, given in centers.items():
        for name in given.by_name or ():
            # This marks the rows of a COLUMN:VALUE that only the centers bound.
            spelled(name)
        task, centers[role] = _with_bounds_of(task, given, role, first)
    previous = next(iter(columns("--previous").values()), None)
    if request.previous is not None:
        previous = _coded(dataset.of_points(read_previous(tables, dataset)), "--previous", warnings)
    previous, names_centers = _earlier(previous, centers, warnings) if previous else (None, False)
    pins, by_center = next(iter(columns("--pin").values()), None), False
    if pins is not None:
        pins = _clusters_only(pins, "--pin", centers, warnings)
        pins, by_center = _pins(pins, centers, dataset, request, warnings)
    must, cannot = (None, None) if request.links is None else read_links(tables, dataset)
    given_columns = RuleColumns(
        sizes[0].name if sizes else None,
        {field.name: dataset.amounts(role) for role, field in list(layout.sizes.items())[1:]},
        marked,
        strata,
        columns("--together"),
        columns("--apart"),
        must,
        cannot,
        pins,
        by_center,
        previous,
        names_centers,
    )
    return with_rules(task, given_columns), centers


def _coded(names: Names, called: str, warnings: list[str]) -> Coded:
    """The column of a rule, with no value in the rows that it leaves free."""
    column = Coded(*sorted_names(names)).without(BLANKS)
    if all(NUMBER.fullmatch(name) or name in NULLS for name in column.names):
        column = column.without(NULLS)
    warnings.extend(Names(column.names).near_twins(f"values of {called}"))
    return column


def _clusters_only(labels: Coded, flag: str, centers: Centers, warnings: list[str]) -> Coded:
    """Without -1, which is no cluster; nor is NA, unless a center is called so."""
    keys = (key for given in centers.values() for key in given.keys if key.repeated is None)
    if "NA" in labels.names and not any(key.share_of(Names(["NA"])) for key in keys):
        warnings.append(f"{flag} has 'NA' among names, which was read as an empty cell.")
        labels = labels.without({"NA"})
    return labels.without({"-1"})


def _merged(first: Limits | None, second: Limits, name: str) -> Limits:
    """Those that were given under two spellings of one name."""
    for option in BY_NAME:
        if first and (value := getattr(first, option)) is not None:
            if getattr(second, option) is not None:
                raise UsageError(f"--{option.replace('_', '-')} is given twice for {shown(name)}.")
            second = replace(second, **{option: value})
    return second


def _earlier(labels: Coded, centers: Centers, warnings: list[str]) -> tuple[Coded, bool]:
    """By the rows of the given centers if some labels name those, and whether they do.

    Numbers below the count of centers are those of clusters, as in an earlier output.
    """
    labels = _clusters_only(labels, "--previous", centers, warnings)
    if not labels.names:
        warnings.append("--previous has no label for any row, so all rows are new.")
    given = centers.get("centers") or centers.get("fixed_centers")
    if given is None or not labels.names:
        return labels, False
    numbers, every = all(map(is_number, labels.names)), "centers" in centers
    found = [key.find(Names(labels.names)) for key in given.keys if key.repeated is None]
    places = max(found, key=lambda each: int((each >= 0).sum()), default=np.full(1, -1))
    counted = sum(is_number(name) and int(name) < len(given.values) for name in labels.names)
    if (places >= 0).sum() <= counted or (numbers and not every and places.min() < 0):
        if places.min() >= 0 and list(map(str, places.tolist())) != list(labels.names):
            warnings.append(
                "--previous was taken to hold the numbers of clusters, from 0, though a column of "
                f"{given.name} has the same values."
            )
        return labels, False
    # A label that names none of all the centers is gone. Beside fixed ones it is a free cluster.
    others = [NO_CENTER if every else f"cluster {name}" for name in labels.names]
    names = [
        str(at) if at >= 0 else other for at, other in zip(places.tolist(), others, strict=True)
    ]
    return Coded(names, labels.codes), True


def _check_room(request: Request, dataset: Dataset) -> None:
    layout, points = dataset.layout, dataset.task.points
    ruled = request.previous or request.choosing.limited or len(layout.sizes) > 1 or layout.names
    if (
        ruled
        and points.allowance is not None
        and (needed := RULE_BYTES * points.n) > points.allowance
    ):
        raise DataError(
            f"Rules hold the labels of all {points.n:,} rows, which takes about "
            f"{show_bytes(needed)} of working space, and there is {show_bytes(points.allowance)}. "
            "Raise --memory-limit."
        )


def _with_bounds_of(
    task: Task, given: GivenCenters, role: str, first: str
) -> tuple[Task, GivenCenters]:
    """Bounds of `--centers` are limits by cluster. Those of sites stay with them."""
    limits, own = task.options.limits, dict(given.by_name or {})
    for name, sides in (given.by_name or {}).items():
        listed = {
            s: tuple(v.tolist())
            for s, v in zip(BOUND_COLUMNS, sides, strict=True)
            if not np.isnan(v).all()
        }
        bare = name == first == ROWS
        named = limits if bare else limits.by_name.get(name, Limits())
        twice = name == first and any(getattr(given, side) for side in listed)
        if (
            twice
            or named.tolerance is not None
            or (role == "centers" and any(getattr(named, s) for s in listed))
        ):
            raise UsageError(f"{given.name} has bounds on {shown(name)}. Drop them, or the others.")
        if role == "centers":
            named = replace(named, **listed)  # type: ignore[arg-type]
        elif name == first:
            given = replace(given, **listed)  # type: ignore[arg-type]
            del own[name]
        limits = named if bare else replace(limits, by_name={**limits.by_name, name: named})
    task = replace(task, options=replace(task.options, limits=limits))
    return task, replace(given, by_name={} if role == "centers" else own)


def _pins(
    pins: Coded, centers: Centers, dataset: Dataset, request: Request, warnings: list[str]
) -> tuple[Coded, bool]:
    """By the rows of the given centers if the values name those, and otherwise by number.

    A candidate that is named becomes a fixed center, in `centers`.
    """
    wanted, numbered = Names(pins.names, dataset.unpadded), all(map(is_number, pins.names))
    readings = [
        (role, key, key.find(wanted))
        for role in ("centers", "fixed_centers", "candidates")
        for key in (centers[role].keys if role in centers and pins.names else ())
        if key.repeated is None
    ]
    for role, _, places in readings:
        if places.min() < 0:
            continue
        numbers = list(map(str, places.tolist()))
        if numbers == list(pins.names) and role == "centers":
            return pins, False
        if numbers != list(pins.names) and numbered:
            warnings.append(
                f"--pin was taken to hold identifiers of {centers[role].name}, and not the "
                "numbers of clusters."
            )
        if role == "candidates":
            return _opened(centers, pins.recoded(places), dataset, request), True
        return Coded(numbers, pins.codes), True
    if readings and not numbered:
        role, key, places = max(readings, key=lambda each: int((each[2] >= 0).sum()))
        if places.max() >= 0 or key.near_miss(wanted[0]):
            name = wanted[int(places.argmin())]
            raise DataError(
                f"--pin has {shown(name)}, which is no identifier of {centers[role].name}."
                + (key.near_miss(name) or " All pins must name rows of one table.")
            )
    hint, sites = "", Names(dataset.sites or [], dataset.unpadded)
    if pins.names and not centers and (share := sites.share_of(wanted)):
        hint = " To pin rows to sites, list the sites as --candidates."
        # In a square matrix or a graph the sites are the points, and often called 0, 1, 2.
        if numbered and share == 1 and dataset.sites != dataset.names:
            warnings.append(f"--pin was taken to hold the numbers of clusters, not sites.{hint}")
    return pins_by_number(pins, hint), False


def _opened(centers: Centers, sites: Array, dataset: Dataset, request: Request) -> Coded:
    """Make fixed centers of the candidates that points are pinned to; and the pins by their rows.

    `sites` has each point's candidate, or -1. One that serves every group is opened only for the
    groups that have such a point.
    """
    if "fixed_centers" in centers or request.command == "score":
        remedy = (
            "Add them to --fixed-centers" if request.command == "fit" else "Give them as --centers"
        )
        raise UsageError(
            f"--pin names candidates, which have no number until they are chosen. {remedy}."
        )
    candidates, pinned = centers["candidates"], sites >= 0
    groups = row_groups(dataset)[0] if dataset.layout.groups and not candidates.groups else None
    wanted = np.stack([sites, groups.codes if groups else np.zeros_like(sites)])[:, pinned]
    (rows, served), places = np.unique(wanted, axis=1, return_inverse=True)
    fixed = candidates.subset(rows)
    if groups:
        fixed = replace(fixed, groups=([groups.names[at] for at in served],))
    centers["fixed_centers"], codes = fixed, np.full(len(sites), -1)
    codes[pinned] = places.ravel()
    return Coded(list(map(str, range(len(rows)))), codes)
