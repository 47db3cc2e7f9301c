"""From the columns that rules name, and the limits that are given by name, to a task's rules."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, UsageError, shown
from balclust.geometry.adjacency import Adjacency
from balclust.model.row_rules import Coded, RowRules, Sum, is_number, unpadded
from balclust.model.sites import SIDES
from balclust.model.survey import checked_columns
from balclust.model.task import Task
from balclust.model.units import SizeUnits
from balclust.options import BY_NAME, ROWS, Limits, flag_of

#: What a link may be called, and whether it then keeps its rows together.
LINK_WORDS = {
    "together": True,
    "must": True,
    "ml": True,
    "apart": False,
    "cannot": False,
    "cl": False,
}


@dataclass(frozen=True, eq=False)
class RuleColumns:
    """All by name, and with a value for each point. `sizes` are the size columns after the first.

    `marked` has the rows of each COLUMN:VALUE that has a limit. Links are pairs of points, (2, e).
    """

    size_name: str | None = None
    sizes: Mapping[str, Array] = field(default_factory=dict)
    marked: Mapping[str, Array] = field(default_factory=dict)
    stratify: Mapping[str, Coded] = field(default_factory=dict)
    together: Mapping[str, Coded] = field(default_factory=dict)
    apart: Mapping[str, Coded] = field(default_factory=dict)
    must_links: Array | None = None
    cannot_links: Array | None = None
    pins: Coded | None = None
    pins_centers: bool = False
    previous: Coded | None = None
    previous_centers: bool = False


def with_rules(task: Task, given: RuleColumns) -> Task:
    """The task's own limits become those of its first size column, or of its count of rows."""
    n, limits = task.points.n, task.options.limits
    if limits.max_moves is not None and given.previous is None:
        raise UsageError(
            "--max-moves limits the changes to earlier labels. Give those with --previous."
        )
    by_name = dict(limits.by_name)
    strata = {
        name: (c, _tolerance(name, by_name.pop(name, None))) for name, c in given.stratify.items()
    }
    columns = [*filter(None, [given.size_name]), *given.sizes]
    own = {
        name: _with_bare(by_name.pop(name, None), limits, name == given.size_name)
        for name in columns
    }
    _refuse_unused(limits, own)
    sums = {name: Sum(*_in_units(name, sizes), own[name]) for name, sizes in given.sizes.items()}
    for name, named in by_name.items():
        if name == ROWS:
            sums[name] = Sum(SizeUnits(n, n), np.ones(n, np.int64), named)
        elif name in given.marked:
            marks = given.marked[name].astype(np.int64)
            sums[name] = Sum(SizeUnits(n, int(marks.sum()), sized=True), marks, named)
        else:
            raise UsageError(
                f"A limit is given for {shown(name)}, which is neither rows, a --size-column, a "
                "column of --stratify, nor COLUMN:VALUE."
            )
    main = own.get(given.size_name or "", limits)
    first = {option: getattr(main, option) for option in (*BY_NAME, "unbounded")}
    cannot, pins, previous = given.cannot_links, given.pins, given.previous
    rules = RowRules(
        given.size_name,
        sums,
        strata,
        given.apart,
        _together(task, given),
        Adjacency.of(cannot, n) if cannot is not None else None,
        pins and Coded(unpadded(pins.names, distinct=False), pins.codes),
        given.pins_centers,
        previous and Coded(unpadded(previous.names), previous.codes),
        given.previous_centers,
    )
    if cannot is not None and len(loops := cannot[0, cannot[0] == cannot[1]]):
        raise DataError(f"--links keeps row {loops[0]} apart from itself.")
    return replace(task.with_limits(by_name={}, **first), row_rules=rules)


def marked_rows(column: Coded, name: str, value: str, hint: str = "") -> Array:
    if value not in column.names:
        raise DataError(f"A limit is given for {name}:{value}, but no row has that value.{hint}")
    return np.asarray(column.codes == column.names.index(value))


def pins_by_number(pins: Coded, hint: str = "") -> Coded:
    for name in pins.names:
        if not is_number(name):
            raise DataError(
                f"--pin has {shown(name)}, which is neither a cluster's number nor a given "
                f"center's identifier.{hint or ' To keep rows in one cluster, use --together.'}"
            )
    return pins


def _tolerance(name: str, limits: Limits | None) -> Fraction:
    if limits and limits.has_bounds:
        raise UsageError(
            f"A stratified column takes --tolerance {name}=10%. To bound the rows of one of its "
            f"values, write {name}:VALUE."
        )
    return (limits and limits.tolerance) or Fraction(0)


def _with_bare(named: Limits | None, bare: Limits, first: bool) -> Limits:
    """A size column's limits. The centers' own `min_size` and `max_size` are for the first."""
    named = named or Limits()
    if named.tolerance is not None:
        return named
    least, most = (
        getattr(named, side) or (getattr(bare, side) if first or side not in bare.columns else None)
        for side in SIDES
    )
    unbounded = bare.unbounded and not named.has_bounds
    return Limits(least, most, None if named.has_bounds else bare.tolerance, unbounded)


def _refuse_unused(bare: Limits, columns: Mapping[str, Limits]) -> None:
    for option in BY_NAME if columns else ():
        value = getattr(bare, option)
        if value is not None and all(getattr(own, option) != value for own in columns.values()):
            flag = flag_of(option)
            raise UsageError(
                f"A bare {flag} is for the size columns, and each has limits of its own. Drop it, "
                f"or for the count of rows write {flag} rows=..."
            )


def _in_units(name: str, sizes: Array) -> tuple[SizeUnits, Array]:
    checked = checked_columns({"size": sizes})["size"]
    if not checked.any():
        raise DataError(
            f"Every {shown(name)} is 0, so there is nothing to balance. Check --size-column."
        )
    return SizeUnits.of_sizes(checked)


def _together(task: Task, given: RuleColumns) -> tuple[Array, str] | None:
    """The connected components of all that ties rows together."""
    ends, options = [np.empty((2, 0), np.intp)], []
    for name, column in given.together.items():
        rows = np.flatnonzero(column.codes >= 0)
        _, firsts, places = np.unique(column.codes[rows], return_index=True, return_inverse=True)
        ends.append(np.stack([rows, rows[firsts[places]]]))
        options.append(f"--together {name}".strip())
    if given.must_links is not None:
        ends.append(given.must_links)
        options.append("--links (together)")
    if not options:
        return None
    groups = Adjacency.of(np.hstack(ends), task.points.n).components()
    return np.where(np.bincount(groups)[groups] > 1, groups, -1), " and ".join(options)
