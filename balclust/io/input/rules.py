"""The columns and tables of a command's rules, and its centers' bounds on other sums."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from balclust._util.arrays import Array
from balclust._util.machine import show_bytes
from balclust.errors import DataError, UsageError, shown
from balclust.io.formats.source import Field
from balclust.io.input.centers import BOUND_COLUMNS, GivenCenters
from balclust.io.input.dataset import Dataset
from balclust.io.input.labels import read_previous
from balclust.io.input.layout import column_and_value, find_all, lookup
from balclust.io.input.links import read_links
from balclust.io.input.names import Names, canonical_name, sorted_names
from balclust.io.input.tables import INPUT, Tables
from balclust.io.request import Request
from balclust.model import Task
from balclust.model.row_rules import NO_CENTER, Coded, is_number
from balclust.model.rule_columns import RuleColumns, marked_rows, pins_by_number, with_rules
from balclust.options import BY_NAME, ROWS, Limits

Centers = dict[str, GivenCenters]
# What stands for an empty cell; and for no cluster.
BLANKS = {"", "nan", "NaN"}
NO_CLUSTER = {*BLANKS, "NA", "-1"}
NUMBER = re.compile(r"-?[\d.]+(e[-+]?\d+)?")
# Beyond memory, the rules and the labels of all rows are held, in so many bytes for each.
RULE_BYTES = 80


def with_their_rules(
    request: Request, dataset: Dataset, centers: Centers, tables: Tables
) -> tuple[Task, Centers]:
    """The task with its rules; and the centers with their bounds by the input's names."""
    task, choosing, source, layout = (
        dataset.task,
        request.choosing,
        dataset.sources[0],
        dataset.layout,
    )
    warnings, sizes = tables.opened[INPUT].warnings, list(layout.sizes.values())
    _check_room(request, dataset)

    @cache
    def coded(field: Field) -> Coded:
        if dataset.mode == "memory":
            names = dataset.named(f"rule {field.name}")
        else:
            names = dataset.of_points(tables.opened[INPUT].names([field])[field])
        column = Coded(*sorted_names(names)).without(BLANKS)
        # Among numbers, NA is how R leaves a cell empty. Among names it may be one.
        if all(NUMBER.fullmatch(name) for name in column.names if name != "NA"):
            column = column.without({"NA"})
        warnings.extend(Names(column.names).near_twins(f"values of {shown(field.name)}"))
        return column

    def columns(flag: str) -> dict[str, Coded]:
        return {f.name: coded(f) for f in find_all(source, choosing.by_option.get(flag, ()), flag)}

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
        own = {spelled(name): sides for name, sides in (given.by_name or {}).items()}
        _check_names(given, own, {ROWS, *marked, *(field.name for field in sizes)})
        task, centers[role] = _with_bounds_of(task, replace(given, by_name=own), role, first)
    previous = next(iter(columns("--previous").values()), None)
    if request.previous is not None:
        previous = Coded(*sorted_names(dataset.of_points(read_previous(tables, dataset))))
    previous, names_centers = _earlier(previous, centers, warnings) if previous else (None, False)
    pins, by_center = next(iter(columns("--pin").values()), None), False
    if pins is not None:
        pins, by_center = _pins(pins.without(NO_CLUSTER), centers, request, warnings)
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
    labels = labels.without(NO_CLUSTER)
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


def _check_names(
    given: GivenCenters, names: Sequence[str] | dict[str, Array], known: set[str]
) -> None:
    for name in names:
        if name not in known:
            raise UsageError(
                f"{given.name} has bounds on {shown(name)}, which this run does not add up. Give "
                "it as a --size-column, or as COLUMN:VALUE in a limit; or drop that column."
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
    pins: Coded, centers: Centers, request: Request, warnings: list[str]
) -> tuple[Coded, bool]:
    """By the rows of the given centers if the values name those, and otherwise by number.

    A candidate that is named becomes a fixed center, in `centers`.
    """
    wanted, hint = Names(pins.names), ""
    for role in ("centers", "fixed_centers", "candidates"):
        for key in centers[role].keys if role in centers and pins.names else ():
            places = key.find(wanted)
            numbers = list(map(str, places.tolist()))
            if key.repeated is not None or places.min() < 0:
                hint = hint or key.near_miss(wanted[int(places.argmin())])
            elif numbers == list(pins.names) and role == "centers":
                return pins, False
            else:
                if numbers != list(pins.names) and all(map(is_number, pins.names)):
                    warnings.append(
                        f"--pin was taken to hold identifiers of {centers[role].name}, and not the "
                        "numbers of clusters."
                    )
                if role == "candidates":
                    numbers = _opened(centers, places, request)
                return Coded(numbers, pins.codes), True
    if request.options.goal.metric == "pairs" and not centers:
        hint = " To pin rows to sites, list the sites as --candidates."
    return pins_by_number(pins, hint), False


def _opened(centers: Centers, places: Array, request: Request) -> list[str]:
    """Make these candidates the fixed centers, and give their new numbers."""
    if "fixed_centers" in centers or request.command == "score":
        remedy = (
            "Add them to --fixed-centers" if request.command == "fit" else "Give them as --centers"
        )
        raise UsageError(
            f"--pin names candidates, which have no number until they are chosen. {remedy}."
        )
    centers["fixed_centers"] = centers["candidates"].subset(np.sort(places))
    return list(map(str, np.argsort(np.argsort(places)).tolist()))
