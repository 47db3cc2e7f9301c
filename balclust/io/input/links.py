"""The table of `--links`: pairs of rows that go together or stay apart."""

import re
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.source import NoRowsError
from balclust.io.input import headings
from balclust.io.input.adjacency import row_pairs
from balclust.io.input.dataset import Dataset
from balclust.io.input.names import Names
from balclust.io.input.row_keys import RowKey, known_to, row_keys
from balclust.io.input.tables import INPUT, SideTable, Tables
from balclust.model.rule_columns import LINK_WORDS

HEADINGS = re.compile(f"{headings.EDGE_HEADINGS.pattern}|link|kind|type|rule", re.IGNORECASE)
FORM = "--links takes a line for each pair: two rows, and together or apart."


def read_links(tables: Tables, dataset: Dataset) -> tuple[Array | None, Array | None]:
    """The points that go together, and those that stay apart, (2, e). Dropped rows have none."""
    keys = row_keys(dataset)
    is_row = known_to(keys)

    def known(cell: str) -> bool:
        return cell.strip().lower() in LINK_WORDS or is_row(cell)

    try:
        rows, together = tables.read("links", partial(_links, dataset, keys), known, HEADINGS)
    except NoRowsError as error:
        tables.opened[INPUT].warnings.append(f"{error} So there are no links.")
        return None, None
    kept = ~np.isin(rows, dataset.dropped).any(axis=0)
    points = rows - np.searchsorted(dataset.dropped, rows)
    must, cannot = (points[:, kept & own] if own.any() else None for own in (together, ~together))
    return must, cannot


def _links(dataset: Dataset, keys: list[RowKey], table: SideTable) -> tuple[Array, Array]:
    """The input rows of each link, and whether it keeps them together."""
    columns, words = table.names(table.fields), Names(list(LINK_WORDS))
    if len(columns) < 3:
        raise DataError(f"{table.name} has {table.listed}. {FORM}")
    lowered = convert.compute().utf8_lower
    places = {field: words.find(Names(lowered(names.column))) for field, names in columns.items()}
    field = max(reversed(places), key=lambda each: int((places[each] >= 0).sum()))
    # Where all cells are text, a first link can pass for a header, and a header for a link.
    headless = (
        table.named
        and field.label.lower() in LINK_WORDS
        and "header" in table.sources[0].notes.detected
    )
    if headless or (
        not table.named
        and places[field][0] < 0 <= places[field][1:].min(initial=0)
        and HEADINGS.fullmatch(columns[field][0])
    ):
        table.reopen(header=not headless)
        return _links(dataset, keys, table)
    if len(unknown := np.flatnonzero(places[field] < 0)):
        word = shown(columns[field][unknown[0]])
        raise DataError(f"Link {unknown[0]} of {table.name} (from 0) is called {word}. {FORM}")
    del columns[field]
    rows = row_pairs(table, columns, keys, dataset)
    table.took(link=[field])
    together = np.array(list(LINK_WORDS.values()))[places[field]]
    if len(loops := np.flatnonzero((rows[0] == rows[1]) & ~together)):
        raise DataError(
            f"Link {loops[0]} of {table.name} (from 0) keeps row {rows[0, loops[0]]} apart from "
            "itself."
        )
    return rows, together
