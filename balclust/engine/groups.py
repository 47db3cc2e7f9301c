"""Groups of rows that are clustered each on its own."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from balclust._util.arrays import Array, members
from balclust.errors import BalclustError, DataError, InfeasibleError, shown
from balclust.geometry.lookup import positions
from balclust.model import Labelling, Run, Task
from balclust.model.joining import GroupResult, joined_result
from balclust.model.places import Places
from balclust.model.sites import SIDES
from balclust.result import Result

ResultAndRule = tuple[Result, Labelling | None]
#: Solves one group, given its task, its rows, which of the given centers are its own, and its run.
Solver = Callable[[Task, Array, Array, Run], Result]

# All groups together get this many times the work of one fit, as small searches end early.
WORK = 2
# A kind of warning is given for this many groups, and then only counted.
MOST_WARNED = 3


def by_group(task: Task, given: Places | None, run: Run, solve: Solver) -> Result:
    """Cluster numbers run on through the groups, unless the `given` centers have groups."""
    assert task.groups is not None
    names, waiting = task.groups.names, task.points.n
    tables = [_with_groups(task, places) for places in (given, task.candidates, task.fixed)]
    centers, candidates, fixed = serving = [_members(places, names) for places in tables]
    leaving, failure = task.options.limits.allow_unassigned, None
    if tables[2] and (idle := set(map(str, _groups_of(tables[2]))) - set(map(str, names))):
        run.warn(f"Group {shown(min(idle))} has fixed centers but no rows, so they are not used.")
    parts, warnings = [], dict[str, list[str]]()
    for at, rows in enumerate(members(task.groups.codes, len(names))):
        own = run.part(rows, min(WORK * len(rows) / task.points.n, 1), len(rows) / waiting)
        waiting, name = waiting - len(rows), f"Group {shown(names[at])}"
        try:
            if (given or task.candidates) and not any(len(each[at]) for each in serving):
                remedy = " Add --allow-unassigned to leave them out." * (not leaving)
                raise InfeasibleError(f"It has no center for {run.name_rows(rows)}.{remedy}")
            part = _part(task, rows, len(given or ()), centers[at], candidates[at], fixed[at])
            result = solve(part, rows, centers[at], own)
            parts.append(GroupResult(names[at], rows, centers[at], result))
        except BalclustError as error:
            own.warn(f"{error} Its {len(rows):,} rows have no cluster.")
            error.args, failure = (f"{name}: {error}",), failure or error
            if not (leaving and isinstance(error, InfeasibleError)):
                raise
        run.cut_short |= own.cut_short
        for warning in own.warnings:
            warnings.setdefault(re.sub(r"[\d\W]", "", warning), []).append(f"{name}: {warning}")
    for alike in warnings.values():
        if (more := len(alike) - MOST_WARNED) > 0:
            alike[MOST_WARNED - 1] += f" Likewise {more:,} more groups."
        for warning in alike[:MOST_WARNED]:
            run.warn(warning)
    if failure and not parts:
        raise failure
    return joined_result(task, parts, tables[0], run)


def _with_groups(task: Task, places: Places | None) -> Places | None:
    """A vertex is in one group, so as a center it serves that one alone."""
    vertices = task.medoids and not task.options.goal.has_coordinates
    if places is None or places.groups is not None or not vertices:
        return places
    assert task.groups is not None
    rows = positions(task.centers(places.values).at)
    return replace(places, groups=np.fromiter(task.groups.names, object)[task.groups.codes[rows]])


def _groups_of(places: Places) -> list[Any]:
    return [] if places.groups is None else list(places.groups.tolist())


def _members(places: Places | None, names: list[Any]) -> list[Array]:
    """For each group, the places that serve it."""
    if places is None or places.groups is None:
        return [np.arange(len(places or ()))] * len(names)
    numbers = {name: at for at, name in enumerate(names)}
    codes = np.array([numbers.get(name, len(names)) for name in _groups_of(places)])
    return members(codes, len(names) + 1)[:-1]


def _part(task: Task, rows: Array, k: int, centers: Array, candidates: Array, fixed: Array) -> Task:
    """A group's task. Of a list with a bound for each of the k given centers, it gets its own."""
    limits = task.options.limits
    own: dict[str, Any] = {
        side: tuple(listed[at] for at in centers.tolist())
        for side in SIDES
        if len(listed := getattr(limits, side) or ()) == k > 1
    }
    staying = task.fixed.subset(fixed) if task.fixed and len(fixed) else None
    return replace(
        task.restricted_to(rows),
        options=replace(task.options, limits=replace(limits, **own)),
        # A group without candidates has its fixed centers to choose from, and no others.
        candidates=task.candidates and (task.candidates.subset(candidates) or staying),
        fixed=staying,
    )


def labels_in_group(labels: Array, centers: Array, run: Run) -> tuple[Array, int]:
    """A group's labels numbered from 0, among its given `centers` if there are any; and its k."""
    names = centers if len(centers) else np.unique(labels[labels >= 0])
    if (foreign := (labels >= 0) & ~np.isin(labels, names)).any():
        named = run.name_rows(np.flatnonzero(foreign))
        raise DataError(f"Some rows are labelled with a center of another group: {named}.")
    if not len(names):
        raise InfeasibleError("None of its rows has a label.")
    return np.where(labels >= 0, np.searchsorted(names, labels), -1), len(names)
