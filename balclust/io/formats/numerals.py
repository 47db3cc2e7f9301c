"""Numbers as people type them: decimal commas, grouped digits, odd minus signs, and lists."""

import re
from typing import Literal

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import shown
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.source import CellError, Field

Decimal = Literal[".", ","]

_NOT_AVAILABLE = "|na|n/a|n.a.|#n/a|#na|<na>|nan|-nan|+nan|null|none|nil|?|-|--|.|\\n"
_INFINITE = "inf|+inf|-inf|infinity|+infinity|-infinity"
MISSING = frozenset(f"{_NOT_AVAILABLE}|{_INFINITE}".split("|"))
_GROUP_MARKS = " '\u00a0\u202f\u2009\u2019"
_MINUS = "\u2212\u2013"
_CURRENCY = "$€£¥"
_PLAIN = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
# Rewrites toward a plain number, as (pattern, replacement). Both Python and RE2 read them.
_SIGNS = (
    (f"[{_MINUS}]", "-"),
    (rf"^([-+(]?)[{_CURRENCY}] ?", r"\1"),
    (f"[ \u00a0]?[{_CURRENCY}]$", ""),
    (r"^\((.+)\)$", r"-\1"),
    (r"^([0-9.,].*)-$", r"-\1"),
)
_QUICK = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")


def _grouped(decimal: str) -> tuple[str, str]:
    """The pattern of a number with grouped digits, and that of the marks between its groups."""
    marks = f"[{_GROUP_MARKS}{',' if decimal == '.' else '.'}]"
    return (
        rf"^[+-]?[1-9][0-9]{{0,2}}({marks}[0-9]{{2,3}})*{marks}[0-9]{{3}}([{decimal}][0-9]*)?$",
        marks,
    )


def readings(cell: str) -> str:
    """The decimal marks under which the cell is a number: "", ".", "," or both."""
    if quick := _QUICK.fullmatch(cell):
        fraction = quick[1]
        if fraction is None or len(fraction) != 4:
            return "." if fraction else ".,"
    elif len(cell) > 400 or not any(map(str.isdigit, cell)):
        return ""
    for pattern, replacement in _SIGNS:
        cell = re.sub(pattern, replacement, cell)
    # A percentage counts as a number here, so that it is refused by name instead of ignored.
    cell = cell.removesuffix("%").rstrip()
    return "".join(
        mark
        for mark, other in (".,", ",.")
        if re.match(_grouped(mark)[0], cell)
        or (other not in cell and re.fullmatch(_PLAIN, cell.replace(mark, ".")))
    )


def vector_items(cell: str) -> list[str] | None:
    """The items of "[0.1, 0.2]", "[0.1 0.2]" or "{0.1,0.2}", if most look like numbers."""
    if cell[:1] + cell[-1:] not in ("[]", "{}"):
        return None
    items = re.split(r"[\s,;]+", cell[1:-1].strip())
    first = items[:9]
    return items if 2 * sum(bool(_QUICK.match(item)) for item in first) > len(first) else None


def parse_field(column: Column, field: Field, decimal: str) -> Array:
    """A column of strings as the numbers or the vectors that the field says it holds."""
    if field.kind == "vector":
        return parse_vectors(column, field.width)
    return parse_numbers(column, decimal)


def parse_numbers(column: Column, decimal: str) -> Array:
    """Strings to float64, with NaN for what is missing. Raises CellError for anything else."""
    pc = convert.compute()
    cells = typed = pc.utf8_trim_whitespace(convert.plain(column).cast(pa.string()))
    if decimal == ".":
        try:
            return convert.numbers(cells.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    lowered = pc.utf8_lower(cells)
    missing = convert.flags(pc.is_in(lowered, convert.from_texts(sorted(MISSING))))
    missing |= ~convert.present(cells)
    for pattern, replacement in _SIGNS:
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    grouped, marks = _grouped(decimal)
    ungrouped = pc.replace_substring_regex(cells, marks, "")
    cells = pc.if_else(pc.match_substring_regex(cells, grouped), ungrouped, cells)
    if decimal == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
    valid = convert.flags(pc.match_substring_regex(cells, f"^{_PLAIN}$"))
    if (stray := np.flatnonzero(~valid & ~missing)).size:
        value = typed[int(stray[0])].as_py()
        other = readings(value).replace(decimal, "") and "%" not in value
        row, fault = int(stray[0]), f"{shown(value)} is not a number."
        if other:
            remedy = f"The decimal mark is {decimal!r}; set it with --decimal."
            raise CellError(row, f"{fault} {remedy}", settled_by=("decimal",))
        raise CellError(row, f"{fault} Correct it, or leave the column out with --exclude.")
    # Infinity stays what it is, as it bars a pair in a table of costs.
    infinite = pc.is_in(lowered, convert.from_texts(_INFINITE.split("|")))
    others = pc.if_else(infinite, lowered, convert.text("nan"))
    return convert.numbers(
        pc.if_else(convert.from_numbers(valid), cells, others).cast(pa.float64())
    )


def parse_vectors(column: Column, width: int) -> Array:
    """Strings such as "[0.1, 0.2]" to (m, width)."""
    pc = convert.compute()
    cells = pc.utf8_trim_whitespace(convert.plain(column).cast(pa.string()))
    missing = pc.is_in(pc.utf8_lower(cells), convert.from_texts(sorted(MISSING)))
    cells = pc.if_else(missing, pa.nulls(len(cells), pa.string()), cells)
    inner = pc.utf8_trim(cells, "[]{} \t\r\n")
    commas = bool(convert.flags(pc.match_substring(inner[:100], ",")).any())
    if commas:
        return vectors(pc.split_pattern(inner, ","), width)
    return vectors(pc.ascii_split_whitespace(pc.replace_substring(inner, ";", " ")), width)


def vectors(column: Column, width: int) -> Array:
    """A list column to (m, width), with a row of NaN for a null."""
    lists = convert.plain(column)
    rows = np.flatnonzero(convert.present(lists))
    if not isinstance(lists.type, pa.FixedSizeListType) or lists.type.list_size != width:
        lengths = convert.numbers(convert.compute().list_value_length(lists))
        if (odd := rows[lengths[rows] != width]).size:
            raise CellError(
                int(odd[0]),
                f"this embedding has length {lengths[odd[0]]:.0f}, and the others {width}. "
                "All must be equally long.",
            )
    flat = lists.flatten()
    try:
        values = parse_numbers(flat, ".") if convert.is_text(flat.type) else convert.numbers(flat)
    except CellError as error:
        error.row = int(rows[error.row // width])
        raise
    if len(rows) == len(lists):
        return values.reshape(-1, width)
    table = np.full((len(lists), width), np.nan)
    table[rows] = values.reshape(-1, width)
    return table
