"""Reading centers from a table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError, shown
from balclust.geometry.frame import Scaling
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.implied import batches_of
from balclust.io.formats.source import Field, Source
from balclust.io.input.chunks import CHUNK_BYTES, MissingError, pieces_of
from balclust.io.input.holding import hold
from balclust.io.input.layout import Layout, geographic, is_identifier, lookup
from balclust.io.reading import possible_names
from balclust.io.request import Request

BOUND_COLUMNS = ("min_size", "max_size")
CENTER_COLUMNS = ("cluster", "center_row", "center_id", *BOUND_COLUMNS)


@dataclass(frozen=True, eq=False)
class GivenCenters:
    """Centers from a table or a report: `values`, (k, d), for `features`; or vertices' `names`.

    The features are `named` unless the file had no header. The rest is None if it did not say.
    `keys` are the table's other columns as text, which labels may refer to, and `passed_over` the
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
    keys: tuple[list[str], ...] = ()
    passed_over: tuple[str, ...] = ()
    #: The per-row columns of the run that made a report, as pairs of role and name.
    amounts: tuple[tuple[str, str], ...] = ()
    #: Each center's group; and for a report, the input's column that those came from.
    groups: list[str] | None = None
    group_by: str | None = None
    idle_groups: bool = False
    #: Whether a report's clusters had to be connected.
    connected: bool = False
    identifiers: Mapping[str, list[str]] | None = None


def read_centers(source: Source, request: Request, ordered: bool, pool: Pool) -> GivenCenters:
    """Without coordinates, the centers are named by `center_id`, an identifier, or the only column.

    `ordered` centers are put in the order of their `cluster` column. Others are sites, which may
    be rows of the input with all its columns.
    """
    goal, choosing = request.options.goal, request.choosing
    vertices, named = not goal.has_coordinates, possible_names(choosing.columns)
    own = {name: lookup(source.fields, name) for name in CENTER_COLUMNS}
    group = None
    if choosing.group_by is not None:
        group = lookup(source.fields, choosing.group_by) or lookup(source.fields, "group")
        group = (own["cluster"] and lookup(source.fields, "group")) or group
    amounts = [] if ordered else [name for name in choosing.amounts.values() if name not in named]
    spoken_for = {*own.values(), group, *(lookup(source.fields, name) for name in amounts)}
    rest = [field for field in source.fields if field not in spoken_for]
    if own["center_id"] and not vertices and not rest:
        raise DataError(f"{source.name} names vertices. Give --metric precomputed, graph or pairs.")
    features = () if vertices else _features(source, rest, named)
    if goal.metric == "haversine" and not named:
        features = tuple(geographic(features) or features)
    others = [f for f in source.fields if f not in features and f.real and f.kind != "vector"]
    texts = {field: read_texts(source, field).to_pylist() for field in others}
    identifiers = [
        field for field in others if field in rest and is_identifier(field) and field.label
    ]
    vertex = own["center_id"] or lookup(rest, "id") or lookup(rest, "site")
    vertex = vertex or next((some[0] for some in (identifiers, rest) if len(some) == 1), None)
    if vertices and vertex not in texts:
        raise DataError(
            f"{source.name} needs a center_id column, which names each center's vertex or site."
        )
    bounds = [own[name] for name in BOUND_COLUMNS]
    # A site may leave a bound of its own empty.
    given = (features, False), (tuple(filter(None, bounds)), not ordered)
    parts = [_numbers(source, fields, gaps, pool) for fields, gaps in given if fields]
    table = np.hstack(parts) if parts else np.empty((0, 0))
    order = np.arange(len(texts[vertex]) if vertices and vertex else len(table))
    if ordered and own["cluster"] and set(texts[own["cluster"]]) == set(map(str, order)):
        order = np.argsort(np.array(texts[own["cluster"]], int))
    texts = {field: [cells[at] for at in order] for field, cells in texts.items()}
    table = table[order] if table.size else np.empty((len(order), 0))
    d = sum(field.width for field in features)
    sides = iter(table[:, d:].T.tolist())
    lower, upper = (tuple(next(sides)) if field else None for field in bounds)
    naming = [own["cluster"], *(f for f in others if f in rest and not f.index), own["center_id"]]
    # In a table of ours, the features come before `center_row`.
    ours = set(takewhile(lambda f: own["cluster"] and f is not own["center_row"], source.fields))
    return GivenCenters(
        source.name,
        features,
        table[:, :d],
        source.named,
        texts[vertex] if vertices and vertex else None,
        lower,
        upper,
        keys=tuple(texts[field] for field in naming if field in texts),
        passed_over=tuple(f.name for f in others if f.numeric and f in ours and f in rest),
        groups=texts.get(group) if group else None,
        idle_groups=not group and bool(own["cluster"]) and lookup(others, "group") is not None,
        identifiers={f.name: texts[f] for f in (*identifiers, *filter(None, [own["center_id"]]))},
    )


def _features(source: Source, fields: list[Field], named: Sequence[str]) -> tuple[Field, ...]:
    wanted = {lookup(fields, name) for name in named}
    features = tuple(f for f in fields if f.numeric and (f in wanted or not is_identifier(f)))
    if not features:
        raise DataError(f"{source.name} has no numeric column to take centers from.")
    return features


def _numbers(source: Source, fields: tuple[Field, ...], gaps: bool, pool: Pool) -> Array:
    try:
        return hold(pieces_of([source], Layout(fields, gaps=gaps)), pool).points.astype(float)
    except MissingError as error:
        raise DataError(f"{error.fault} Every center needs one.") from None


def read_texts(source: Source, field: Field) -> Column:
    texts = [
        convert.as_text(batch.copied[0]) for batch in batches_of(source, [], [field], CHUNK_BYTES)
    ]
    return pa.concat_arrays([convert.from_texts([]), *texts])


def positions_of(wanted: list[str], names: list[str], where: str) -> Array:
    places = {name: at for at, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in places]:
        raise DataError(
            f"{where} names {shown(unknown[0])}, which is not a vertex or site of the input."
        )
    return np.array([places[name] for name in wanted], np.intp)
