"""Centers as a table."""

from dataclasses import dataclass
from typing import IO

import numpy as np
import pyarrow as pa

from balclust.arrays import Array
from balclust.blocks import Pool
from balclust.errors import DataError
from balclust.geometry.frame import Scaling
from balclust.tables import convert
from balclust.tables.chunks import CHUNK_BYTES, pieces_of
from balclust.tables.convert import Column
from balclust.tables.holding import hold
from balclust.tables.layout import Layout, is_identifier, lookup
from balclust.tables.source import Field, Source, shown
from balclust.tables.writers import Format, writing

BOUND_COLUMNS = ("min_size", "max_size")
OWN_COLUMNS = ("cluster", "center_row", "center_id", *BOUND_COLUMNS)


@dataclass(frozen=True, eq=False)
class GivenCenters:
    """Centers from a table or a report: `values`, (k, d), for `features`; or vertices' `names`.

    The features are `named` unless the file had no header. The rest is None if it did not say.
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


def read_centers(source: Source, vertices: bool, pool: Pool) -> GivenCenters:
    """With `vertices`, the centers are named by a `center_id` or `id` column, or the only one."""
    own = {name: lookup(source.fields, name) for name in OWN_COLUMNS}
    rest = [field for field in source.fields if field not in own.values()]
    if own["center_id"] and not vertices and not rest:
        raise DataError(
            f"{source.name} names vertices. Give --metric precomputed or --metric graph."
        )
    features = tuple(f for f in rest if f.numeric and not is_identifier(f))
    names = None
    if vertices:
        field = own["center_id"] or lookup(rest, "id") or (rest[0] if len(rest) == 1 else None)
        if field is None:
            raise DataError(
                f"{source.name} needs a center_id column, which names each center's vertex."
            )
        names, features = read_texts(source, field).to_pylist(), ()
    elif not features:
        raise DataError(f"{source.name} has no numeric column to take centers from.")
    extras = [own[name] for name in ("cluster", *BOUND_COLUMNS)]
    numeric = (*features, *(f for f in extras[1:] if f))
    table = np.empty((len(names or ()), 0))
    if numeric:
        table = hold(pieces_of([source], Layout(numeric)), pool).points.astype(float)
    order = np.arange(len(table))
    numbers = read_texts(source, extras[0]).to_pylist() if extras[0] else []
    if set(numbers) == set(map(str, order)):
        order = np.argsort(np.array(numbers, int))
    d = sum(field.width for field in features)
    bounds = iter(table[order, d:].T.tolist())
    lower, upper = (tuple(next(bounds)) if field else None for field in extras[1:])
    names = names and [names[at] for at in order]
    return GivenCenters(source.name, features, table[order, :d], source.named, names, lower, upper)


def read_texts(source: Source, field: Field) -> Column:
    texts = [convert.as_text(batch.copied[0]) for batch in source.batches([], [field], CHUNK_BYTES)]
    return pa.concat_arrays([convert.from_texts([]), *texts])


def positions_of(wanted: list[str], names: list[str], where: str) -> Array:
    places = {name: at for at, name in enumerate(names)}
    if unknown := [name for name in wanted if name not in places]:
        raise DataError(f"{where} names {shown(unknown[0])}, which is not a vertex of the input.")
    return np.array([places[name] for name in wanted], np.intp)


def write_centers(
    file: IO[bytes],
    form: Format,
    features: tuple[Field, ...],
    centers: Array,
    rows: Array | None,
    names: list[str] | None,
) -> None:
    """`cluster`, the features or `center_id`, and for medoids `center_row`."""
    columns = {"cluster": convert.from_numbers(np.arange(len(centers)))}
    if names is not None:
        columns["center_id"] = convert.from_texts([names[at] for at in centers.tolist()])
    else:
        edges = np.cumsum([field.width for field in features])[:-1]
        for field, values in zip(features, np.hsplit(centers, edges), strict=True):
            name = f"{field.name}_input" if field.name in OWN_COLUMNS else field.name
            columns[name] = convert.from_numbers(values if field.kind == "vector" else values[:, 0])
    if rows is not None:
        columns["center_row"] = convert.from_numbers(rows.astype(np.int64))
    with writing(file, form, list(columns)) as writer:
        writer.write(list(columns.values()))
