"""Checking the arrays that the Python functions are given."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from balclust._util.arrays import Array
from balclust.errors import DataError, shown

#: One value for each row, or a dict of such arrays by name.
Columns = ArrayLike | Mapping[Any, ArrayLike]


def as_table(values: ArrayLike, name: str) -> Array:
    """A two-dimensional array of real numbers, without a copy if it is one already."""
    if hasattr(values, "toarray"):
        raise DataError(
            f"{name} is a sparse matrix. Give its .toarray(), or its entries as a graph or pairs."
        )
    try:
        table = np.asarray(values)
        if table.dtype.kind in "Ob" or table.dtype == np.float16:
            table = table.astype(np.float32 if table.dtype.kind != "O" else float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} is not an array of numbers: {error}") from None
    if table.dtype.kind not in "fiu" or table.ndim not in (1, 2) or not table.size:
        raise DataError(
            f"{name} must be a non-empty table of real numbers; it is {table.dtype}, {table.shape}."
        )
    if np.ma.is_masked(values):
        raise DataError(f"{name} has masked values. Remove or fill them.")
    return table.reshape(len(table), -1)


def as_names(values: ArrayLike, count: int, what: str) -> Array:
    """A label or a group for each of some rows."""
    named = np.asarray(values)
    if named.shape != (count,):
        raise DataError(
            f"The {what}s have shape {named.shape}; give one for each of {count:,} rows."
        )
    missing = are_missing(named) if named.dtype.kind in "fO" else np.zeros(count, bool)
    if named.dtype.kind in "UO" and what == "group":
        missing[~missing] = named[~missing] == ""
    if missing.any():
        raise DataError(f"Row {missing.argmax()} has no {what}. Remove it, or give it one.")
    return named


def are_missing(column: Array) -> Array:
    """Where it has None, NaN, NaT or pandas' NA. A text is a value, whatever it spells."""
    if column.dtype.kind != "O":
        return np.asarray(column != column)
    return np.asarray(np.frompyfunc(_is_missing, 1, 1)(column), bool)


def _is_missing(cell: object) -> bool:
    # pandas' NA answers a comparison with itself, which is neither true nor false.
    differs = cell != cell
    return cell is None or not isinstance(differs, bool | np.bool_) or bool(differs)


def distinct_names(names: Array, what: str) -> tuple[Array, Array]:
    try:
        return np.unique(names, return_inverse=True)
    except TypeError:
        raise DataError(f"The {what}s are of types that cannot be sorted together.") from None


def rows_named(given: Any, ids: Array, name: str) -> Any:
    """The edges with row numbers for their identifiers. A sparse matrix has no names."""
    if hasattr(given, "toarray") or not (named := np.asarray(given)).size:
        return given
    if len(kinds := {ids.dtype.kind, named.dtype.kind}) > 1:
        # Left to itself, numpy would match large whole numbers of two types as floats.
        common = str if "U" in kinds else object
        ids, named = (each.astype(object).astype(common) for each in (ids, named))
    distinct, codes = distinct_names(np.append(ids, named), "id")
    own = codes[: len(ids)]
    if (counts := np.bincount(own)).max() > 1:
        again = distinct[counts.argmax()]
        raise DataError(f"id_column has {shown(again)} twice, so edges cannot tell the rows apart.")
    row_of = np.full(len(distinct), -1)
    row_of[own] = np.arange(len(ids))
    if (rows := row_of[codes[len(ids) :]].reshape(named.shape)).min() < 0:
        raise DataError(f"{name} names {shown(named[rows < 0][0])}, which is not in id_column.")
    return rows


def as_edges(given: Any, n: int, name: str) -> Array:
    if hasattr(given, "toarray") and given.shape == (n, n):
        given = np.transpose(given.nonzero())
    empty = not np.asarray(given, object).size
    edges = np.empty((0, 2)) if empty else as_table(given, name)
    if edges.shape[1] != 2:
        raise DataError(f"{name} has shape {edges.shape}; give (e, 2), the two rows of each edge.")
    if not are_numbers(edges, n):
        unknown = next(value for value in np.unique(edges) if not are_numbers(value, n))
        raise DataError(f"{name} names row {unknown:.15g}, but the rows run from 0 to {n - 1}.")
    return edges.T.astype(np.intp)


def are_numbers(values: Array, count: int) -> bool:
    return bool(((values >= 0) & (values < count)).all() and not (values % 1).any())


def row_pairs(given: Any, ids: Array | None, n: int, name: str) -> Array:
    """Pairs of rows, (2, e), from (e, 2) numbers or `ids`."""
    return as_edges(given if ids is None else rows_named(given, ids, name), n, name)
