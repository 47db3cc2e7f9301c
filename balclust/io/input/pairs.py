"""A long table of point, site and cost, as routers write it."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.source import Field, listing
from balclust.io.input import headings
from balclust.io.input.chunks import Chunk, has_label, pieces_of
from balclust.io.input.holding import Held, hold
from balclust.io.input.layout import Layout, find_all, lookup, roles_of
from balclust.io.input.names import vertex_names
from balclust.io.input.spaces import Named, refuse_array, without_own_id
from balclust.io.input.tables import Table
from balclust.io.reading import Choosing


def read_pairs(read: Table, choosing: Choosing, pool: Pool) -> Named:
    """The other columns belong to the points. With `--missing drop`, a pair without a cost is
    absent, and a point that lacks another value is dropped.
    """
    sources, source = read.sources, read.sources[0]
    roles = roles_of(source, choosing)
    point, site, cost = _pair_fields(read, choosing, roles)
    read.took(point=[point], site=[site], cost=[cost])
    kept = tuple(f for f in roles.copied if f not in (point, site, cost) and f.real)
    # Amounts are read as features and names as copies, so that no row is dropped on the way.
    amounts, texts = list(roles.amounts.values()), [point, site, *kept, *roles.names.values()]
    held = hold(pieces_of(sources, Layout((cost, *amounts), tuple(texts), gaps=True)), pool)
    chunks, table = held.all_chunks(), held.points.astype(float, copy=False)

    def text(place: int) -> Column:
        return pa.concat_arrays([convert.as_text(chunk.copied[place]) for chunk in chunks])

    def coded(place: int) -> tuple[list[str], Array]:
        return vertex_names(text(place), read.unpadded)

    (names, rows), (sites, heads) = coded(0), coded(1)
    if (blank := (rows < 0) | (heads < 0)).any():
        raise DataError(
            f"Row {blank.argmax()} of {source.name} (from 0) lacks its point or its site."
        )
    firsts = np.unique(rows, return_index=True)[1]
    others = [*table[:, 1:].T, *(coded(at)[1] for at in range(2, len(texts)))]
    for field, values in zip([*amounts, *texts[2:]], others, strict=True):
        _refuse_differences(field, values, rows, firsts, names)
    own = convert.from_numbers(firsts)
    named = {role: text(at).take(own) for at, role in enumerate(roles.names, 2 + len(kept))}
    known = [(field, np.isfinite(table[firsts, at])) for at, field in enumerate(amounts, 1)]
    known += [
        (roles.names[role], has_label(named[role])) for role in named if role not in roles.blanks
    ]
    valid, costs = _complete(known, names, choosing.drop_missing), table[:, 0]
    if (absent := np.isnan(costs)).any() and not choosing.drop_missing:
        raise DataError(
            f"Row {absent.argmax()} of {source.name} (from 0) has no cost. If such pairs may not "
            "be used, add --missing drop."
        )
    costs, ends = np.where(absent, np.inf, costs), np.stack([(np.cumsum(valid) - 1)[rows], heads])
    if not valid.all():
        costs, ends = costs[valid[rows]], ends[:, valid[rows]]
    chunk = Chunk(
        len(names),
        None if valid.all() else valid,
        np.empty((int(valid.sum()), 0)),
        {role: table[firsts[valid], at] for at, role in enumerate(roles.amounts, 1)},
        {role: texts.filter(convert.from_numbers(valid)) for role, texts in named.items()},
        [_first_rows(chunks, 2 + at, firsts) for at in range(len(kept))],
    )
    used = {cost, *amounts, *texts}
    unused = tuple(field for field in source.fields if field not in used and field.real)
    layout = replace(roles, features=(point, site, cost), copied=kept, unused=unused)
    return Named((ends, costs), names, layout, Held(chunk.points, [[chunk]]), sites)


def _pair_fields(table: Table, choosing: Choosing, roles: Layout) -> list[Field]:
    source = table.sources[0]
    refuse_array(source, "--metric pairs", "point,site,cost")
    excluded = find_all(source, choosing.exclude, "--exclude")
    # A table's own row numbers are passed over; a named index holds its points.
    fields = [
        f
        for f in source.fields
        if f.real
        and f not in excluded
        and not (f.index and f.name.lower().startswith(("column", "unnamed", "__")))
    ]
    # A size, a weight, a group or a label may stand anywhere.
    free = [f for f in fields if f not in (*roles.amounts.values(), *roles.names.values())]
    if len(free) >= 3 and set(_plainly_in_place(fields)) <= set(free):
        fields = free
    if choosing.columns:
        fields = find_all(source, choosing.columns, "--columns")
    elif len(fields) >= 3:
        fields = _by_heading(table, without_own_id(table, fields))
    if len(fields) != 3 or any(field.kind == "vector" for field in fields):
        raise DataError(
            f"--metric pairs needs three columns, point, site and cost, and {source.name} has "
            f"{listing([field.name for field in fields])}. Name them with --columns."
        )
    return fields


def _plainly_in_place(fields: list[Field]) -> list[Field]:
    """Those of the first three columns whose names make them the point, the site or the cost,
    even if an option names them too, as `--labels site` does.
    """
    costs = headings.called(headings.COST, fields[:3])
    if fields[2] not in costs or headings.called(headings.SITE, fields[3:]):
        return costs
    ends = headings.called(headings.POINT, fields[:1]) + headings.called(headings.SITE, fields[1:2])
    return ends + costs


def _by_heading(table: Table, fields: list[Field]) -> list[Field]:
    """Point, site and cost: by their names where those say so, and otherwise in that order."""
    points, sites = (headings.called(each, fields) for each in (headings.POINT, headings.SITE))
    point, site = _only(points, "point"), _only(sites, "site")
    if not (point and site):
        # One name alone is weak: the points of a delivery round may well be called sites.
        point, site = lookup(points, "point"), None
    rest = [field for field in fields if field not in (point, site)]
    due = rest[2 - bool(point) - bool(site)]
    costs = [field for field in headings.called(headings.COST, rest) if field.numeric]
    early = [f for f in headings.called(headings.PLAIN_COST, fields[:3]) if f in costs]
    cost = due if due in costs else lookup(costs, "cost") or next(iter(early), due)
    if not cost.numeric and costs:
        cost = costs[0]
    others = (field for field in rest if field is not cost)
    chosen = [point or next(others), site or next(others), cost]
    doubts = [f for f in sites if f is chosen[0] and chosen[1] not in sites]
    doubts += [f for f in costs if f.name.lower() == "cost" and f is not cost]
    doubts += [f for f in costs if f not in chosen and cost not in costs]
    if doubts:
        table.warnings.append(
            f"{table.name}: read {listing([f.name for f in chosen])} as point, site and cost, "
            f"whatever the name {shown(doubts[0].name)} suggests. Give their order with --columns."
        )
    return chosen


def _only(fields: list[Field], name: str) -> Field | None:
    """Of the columns that are called like a role, the one that has it."""
    return fields[0] if len(fields) == 1 else lookup(fields, f"{name}_id")


def _refuse_differences(
    field: Field, values: Array, rows: Array, firsts: Array, names: list[str]
) -> None:
    first = values[firsts][rows]
    if (differs := (values != first) & ((values == values) | (first == first))).any():
        row = int(differs.argmax())
        raise DataError(
            f"Point {shown(names[rows[row]])} has two values of {shown(field.name)}, in rows "
            f"{firsts[rows[row]]} and {row} (from 0). It must be the same on all of a point's rows."
        )


def _complete(known: list[tuple[Field, Array]], names: list[str], drop: bool) -> Array:
    """Which points have all their values."""
    valid = np.ones(len(names), bool)
    for field, present in known:
        valid &= present
        if not (valid.any() if drop else valid.all()):
            raise DataError(
                f"Point {shown(names[int(present.argmin())])} has no value in {shown(field.name)}."
                + " Use --missing drop to leave such points without a cluster." * (not drop)
            )
    return valid


def _first_rows(chunks: list[Chunk], place: int, firsts: Array) -> Column:
    parts = [convert.without_views(convert.single(chunk.copied[place])) for chunk in chunks]
    if len({part.type for part in parts}) > 1:
        parts = list(map(convert.as_text, parts))
    return pa.concat_arrays(parts).take(convert.from_numbers(firsts))
