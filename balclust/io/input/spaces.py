"""Tables that describe a space instead of points: a distance matrix, or a graph's edges."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, UsageError, shown
from balclust.io.formats import convert
from balclust.io.formats.columnar import NpySource
from balclust.io.formats.source import Field, Source, listing
from balclust.io.input import headings
from balclust.io.input.chunks import Chunk, pieces_of
from balclust.io.input.holding import Held, hold
from balclust.io.input.layout import Layout, choose, find_all
from balclust.io.input.names import Names, vertex_names
from balclust.io.input.tables import Table
from balclust.io.reading import Choosing


@dataclass(frozen=True, eq=False)
class Named:
    """A matrix, or edges or pairs as (ends, costs), with the points' names and the other columns.

    `sites` are the names of the places for centers, unless those are the points.
    """

    values: Array | tuple[Array, Array]
    names: list[str]
    layout: Layout
    held: Held
    sites: list[str] | None = None


def read_matrix(read: Table, choosing: Choosing, pool: Pool) -> Named:
    """Names may stand in the first column or the `--id-column`, in the header, both or nowhere."""
    sources, source = read.sources, read.sources[0]
    layout = choose(sources, choosing, "precomputed")[0]
    if isinstance(source, NpySource) and len(sources) == 1 and not layout.copied:
        table = source.array()
        sites = None if len(table) == table.shape[1] else _positions(table.shape[1])
        return Named(table, _positions(len(table)), layout, _rows_only(len(table)), sites)
    # With one triangle and the diagonal empty, the first or last column has no values.
    blank = [f for f in layout.unused if f.kind == "empty" and f.label and not choosing.columns]
    if len(blank) == 1 and blank[0].name not in choosing.exclude:
        features = tuple(f for f in source.fields if f in {*layout.features, *blank})
        layout = replace(layout, features=features, unused=tuple(set(layout.unused) - {*blank}))
    first = layout.id_column or source.fields[0]
    spare = first in (*layout.amounts.values(), *layout.names.values()) or first.kind == "vector"
    spare = spare and not layout.id_column
    lead = () if spare or (first.name in choosing.exclude and not layout.id_column) else (first,)
    copied = tuple(field for field in layout.copied if field is not first or spare)
    held = hold(pieces_of(sources, replace(layout, copied=lead + copied, gaps=True)), pool)
    chunks = held.all_chunks()
    leading = [
        name or ""
        for chunk in chunks
        if lead
        for name in convert.as_text(chunk.copied[0]).to_pylist()
    ]
    table, on_top = held.points, [field.label for field in layout.features]
    if first in layout.features:
        # Names that are numbers were read as distances. The shape and the diagonal give them away.
        if _is_distances(table[:, 1:]) and len(set(leading)) == len(table):
            table, on_top = table[:, 1:], on_top[1:]
        else:
            leading = []
            if len(table) != table.shape[1] and _are_names(table[:, 0], table[:, 1:]):
                read.warnings.append(
                    f"Column {shown(first.name)} was read as the distances to a site. If it names "
                    "the points, give it as --id-column."
                )
    names_on_top = _is_distances(table[1:]) and len(np.unique(table[0])) == table.shape[1]
    if not source.named and names_on_top:
        on_top, table, leading = [f"{name:.15g}" for name in table[0]], table[1:], leading[1:]
        held = _rows_only(len(table))
    else:
        chunks = [replace(chunk, copied=chunk.copied[len(lead) :]) for chunk in chunks]
        held = replace(held, chunks=[chunks])
    headed = len(on_top) == table.shape[1] and all(on_top) and not isinstance(source, NpySource)
    above = Names(on_top, read.unpadded)
    # A square table is one of sites too, if its rows and columns are plainly not the same things.
    unrelated = headed and leading and not above.share_of(Names(leading, read.unpadded))
    sites = None
    if len(table) != table.shape[1] or (unrelated and not _is_distances(table)):
        sites, headed = on_top if headed else _positions(table.shape[1]), False
    names = leading or (on_top if headed else _positions(len(table)))
    for what, some in (("rows", names), ("columns", sites or [])):
        if (repeated := Names(some).repeated) is not None:
            raise DataError(
                f"{source.name} has two {what} named {shown(repeated)}. Names must differ."
            )
    if leading and on_top:
        both = Names([*names, *on_top], read.unpadded).spelled_alike()
        read.warnings += Names(both).near_twins("names")
    places = above.find(Names(names, read.unpadded))
    if headed and (places >= 0).all() and (np.diff(places) < 0).any():
        table = table[:, places]
    read.took(names=lead if leading else ())
    unused = tuple(field for field in layout.unused if field not in lead)
    layout = replace(layout, copied=copied, unused=unused)
    return Named(table, names, layout, held, sites)


def _are_names(first: Array, rest: Array) -> bool:
    """Whether a column looks like numbers that name the rows, and unlike the other columns."""
    whole = (
        np.isfinite(first).all()
        and not (first % 1).any()
        and len(np.unique(first)) == len(first) > 3
    )
    return bool(whole and ((np.diff(first) > 0).all() or (rest[np.isfinite(rest)] % 1).any()))


def _is_distances(table: Array) -> bool:
    return table.shape[0] == table.shape[1] > 0 and not np.nan_to_num(table.diagonal()).any()


def _positions(n: int) -> list[str]:
    return [str(at) for at in range(n)]


def _rows_only(n: int) -> Held:
    nothing = np.empty((n, 0))
    return Held(nothing, [[Chunk(n, None, nothing, {}, {}, [])]])


def read_graph(table: Table, choosing: Choosing, pool: Pool) -> Named:
    for flag, given in (
        *choosing.by_option.items(),
        ("--labels COLUMN", choosing.label_column),
        ("--group-by", choosing.group_by),
        ("--keep", choosing.keep),
    ):
        if given:
            raise UsageError(
                f"A graph's rows are edges, not points, so {flag} has nothing to apply to."
            )
    sources, source = table.sources, table.sources[0]
    refuse_array(source, "--metric graph", "u,v,weight")
    tail, head, weight = _edge_fields(table, choosing)
    table.took(ends=[tail, head], weight=[weight])
    unused = tuple(
        field for field in source.fields if field not in (tail, head, weight) and field.label
    )
    layout = Layout((weight,), (tail, head), unused=unused)
    held = hold(pieces_of(sources, layout), pool)
    chunks = held.all_chunks()
    texts = pa.concat_arrays([convert.as_text(c.copied[side]) for side in (0, 1) for c in chunks])
    edges = len(held.points)
    interleaved = texts.take(convert.from_numbers(np.arange(2 * edges).reshape(2, -1).T.ravel()))
    names, codes = vertex_names(interleaved, table.unpadded)
    if (codes < 0).any():
        raise DataError(f"{source.name}: edge {int(codes.argmin()) // 2} lacks a vertex.")
    values = codes.reshape(-1, 2).T, held.points[:, 0].astype(float)
    return Named(values, names, Layout((tail, head, weight), unused=unused), _rows_only(len(names)))


def refuse_array(source: Source, option: str, columns: str) -> None:
    if isinstance(source, NpySource):
        raise DataError(f"{option} reads a table with columns {columns}; {source.name} is .npy.")


def without_own_id(table: Table, fields: list[Field]) -> list[Field]:
    """The columns of edges or pairs, less a first one that only numbers the rows."""
    if len(fields) <= 3:
        return fields
    first = fields[0]
    # In id,site,cost,load the cost is in its place already, so id names the points.
    spare = headings.ANY_ID.fullmatch(first.name) and not headings.COST.fullmatch(fields[2].name)
    named = spare or headings.OWN_ID.fullmatch(first.name)
    return fields[1:] if named and table.names([first])[first].repeated is None else fields


def _in_edge_order(fields: list[Field]) -> list[Field]:
    """The two ends and the weight. Columns whose names say what they are take their places, and
    the others the rest. Where there are too many, the result is not three.
    """
    lone = [headings.called(pattern, fields) for pattern in headings.PLAIN_ENDS]
    ends = next(iter(headings.named_ends(fields)), [f[0] if len(f) == 1 else None for f in lone])
    others = [field for field in fields if field not in ends]
    likely = headings.COST if len(fields) > 3 else headings.PLAIN_COST
    weights = headings.called(headings.EDGE_WEIGHT, others) or headings.called(likely, others)
    known = [*ends, weights[0] if len(weights) == 1 else None]
    unknown = [field for field in fields if field not in known]
    if None in known and len(unknown) != known.count(None):
        return fields
    return [field or unknown.pop(0) for field in known]


def _edge_fields(table: Table, choosing: Choosing) -> list[Field]:
    source = table.sources[0]
    excluded = find_all(source, choosing.exclude, "--exclude")
    fields = [f for f in source.fields if f not in excluded and not f.index and f.real]
    if choosing.columns:
        fields = find_all(source, choosing.columns, "--columns")
    else:
        fields = _in_edge_order(without_own_id(table, fields))
    if len(fields) != 3:
        raise DataError(
            f"--metric graph needs three columns, u,v,weight, and {source.name} has "
            f"{listing([field.name for field in fields])}. Name them with --columns."
        )
    return fields
