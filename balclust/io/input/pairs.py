"""A long table of point, site and cost, as routers write it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.source import Field, Source, listing
from balclust.io.input.chunks import Chunk, has_label, pieces_of
from balclust.io.input.holding import Held, hold
from balclust.io.input.layout import Layout, find_all, roles_of
from balclust.io.input.spaces import Named, coded_names, refuse_array
from balclust.io.reading import Choosing


def read_pairs(sources: Sequence[Source], choosing: Choosing, pool: Pool) -> Named:
    """The other columns belong to the points. With `--missing drop`, a pair without a cost is
    absent, and a point that lacks another value is dropped.
    """
    source, roles = sources[0], roles_of(sources[0], choosing)
    point, site, cost = _pair_fields(source, choosing)
    kept = tuple(f for f in roles.copied if f not in (point, site, cost) and f.real)
    # Amounts are read as features and names as copies, so that no row is dropped on the way.
    amounts, texts = list(roles.amounts.values()), [point, site, *kept, *roles.names.values()]
    held = hold(pieces_of(sources, Layout((cost, *amounts), tuple(texts), gaps=True)), pool)
    chunks, table = held.all_chunks(), held.points.astype(float, copy=False)

    def text(place: int) -> Column:
        return pa.concat_arrays([convert.as_text(chunk.copied[place]) for chunk in chunks])

    (names, rows), (sites, heads) = coded_names(text(0)), coded_names(text(1))
    if (blank := (rows < 0) | (heads < 0)).any():
        raise DataError(
            f"Row {blank.argmax()} of {source.name} (from 0) lacks its point or its site."
        )
    firsts = np.unique(rows, return_index=True)[1]
    others = [*table[:, 1:].T, *(coded_names(text(at))[1] for at in range(2, len(texts)))]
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


def _pair_fields(source: Source, choosing: Choosing) -> list[Field]:
    excluded = find_all(source, choosing.exclude, "--exclude")
    fields = [f for f in source.fields if f not in excluded and f.real]
    # A table's own row numbers are passed over; a named index holds its points.
    fields = [
        f
        for f in fields
        if not (f.index and f.name.lower().startswith(("column", "unnamed", "__")))
    ]
    fields = find_all(source, choosing.columns, "--columns") or fields[:3]
    refuse_array(source, "--metric pairs", "point,site,cost")
    if len(fields) != 3 or any(field.kind == "vector" for field in fields):
        raise DataError(
            f"--metric pairs needs three columns, point, site and cost, and {source.name} has "
            f"{listing([field.name for field in fields])}. Name them with --columns."
        )
    return fields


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
