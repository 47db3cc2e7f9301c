"""From the Python functions' keywords for rules to their columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.engine.arrays import are_missing, as_table, distinct_names, row_pairs
from balclust.errors import DataError, UsageError, shown
from balclust.model import Task
from balclust.model.row_rules import Coded
from balclust.model.rule_columns import LINK_WORDS, RuleColumns, marked_rows, pins_by_number

# What a size column is called that is given without a name.
SIZE = "size"


def by_name(given: Any, keyword: str) -> dict[str, Any]:
    """Columns by name. A lone array's is empty."""
    if not isinstance(given, Mapping):
        return {} if given is None else {"": given}
    if not given:
        raise UsageError(f"The dict for {keyword} is empty.")
    return {str(name): column for name, column in given.items()}


def value_name(value: object) -> str:
    """A whole number is spelled alike whatever its type."""
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def rule_columns(given: Mapping[str, Any], task: Task, ids: Array | None) -> RuleColumns:
    """`given` has the keywords that are not None."""
    n, limits = task.points.n, task.options.limits

    def columns(keyword: str) -> dict[str, Coded]:
        return {
            name: _coded(each, n, keyword)
            for name, each in by_name(given.get(keyword), keyword).items()
        }

    def clusters(keyword: str) -> Coded | None:
        return _coded(given[keyword], n, keyword).without({"-1"}) if keyword in given else None

    sizes = {
        name or SIZE: as_table(each, "size_column").ravel()
        for name, each in by_name(given.get("size_column"), "size_column").items()
    }
    for name, each in sizes.items():
        if len(each) != n:
            raise DataError(f"size_column {shown(name)} has {len(each):,} values for {n:,} points.")
    stratify, together, apart = map(columns, ("stratify", "together", "apart"))
    if "" in stratify and "stratify" in limits.by_name:
        stratify = {"stratify": stratify[""]}
    known, marked = {**stratify, **together, **apart}, {}
    for name in limits.by_name.keys() - {*sizes, *stratify}:
        column, _, value = name.partition(":")
        if value and column in known:
            marked[name] = marked_rows(known[column], column, value)
    first, pins = next(iter(sizes), None), clusters("pin")
    return RuleColumns(
        first,
        {name: each for name, each in sizes.items() if name != first},
        marked,
        stratify,
        together,
        apart,
        *_links(given.get("links"), ids, n),
        pins and pins_by_number(pins),
        previous=clusters("previous"),
    )


def _coded(values: Any, n: int, keyword: str) -> Coded:
    column = np.asarray(values)
    if column.shape != (n,):
        raise DataError(
            f"{keyword} has shape {column.shape}; give one value for each of {n:,} rows."
        )
    # In a list of texts, numpy spells a NaN out.
    spelled = column.dtype.kind == "U" and isinstance(values, list | tuple)
    free = are_missing(np.asarray(values, object) if spelled else column)
    if np.ma.isMaskedArray(values):
        free |= np.ma.getmaskarray(values)
    if column.dtype.kind in "OUT":
        free[~free] = column[~free] == ""
    codes = np.full(n, -1)
    names, codes[~free] = distinct_names(column[~free], "value")
    return Coded(list(map(value_name, names.tolist())), codes)


def _links(given: Any, ids: Array | None, n: int) -> tuple[Array | None, Array | None]:
    """The pairs that go together, and those that stay apart."""
    if given is None:
        return None, None
    if not isinstance(given, Mapping):
        table = np.asarray(given, object)
        if table.size and (table.ndim != 2 or table.shape[1] != 3):
            raise DataError(
                f"links has shape {table.shape}; give (e, 3): two rows, and together or apart."
            )
        table = table.reshape(-1, 3)
        words = table[:, 2].astype(str)
        given = {word: np.array(table[words == word, :2].tolist()) for word in np.unique(words)}
    kinds: dict[bool, list[Array]] = {True: [], False: []}
    for word, pairs in given.items():
        if (together := LINK_WORDS.get(str(word).lower())) is None:
            raise DataError(f"A link is called {shown(word)}; write together or apart.")
        kinds[together].append(row_pairs(pairs, ids, n, "links"))
    must, cannot = (np.hstack(each) if each else None for each in kinds.values())
    return must, cannot
