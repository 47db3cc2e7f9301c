"""Options for reading input files. Imports nothing heavy."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from balclust.errors import UsageError

WHITESPACE = " "
DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": WHITESPACE,
    "whitespace": WHITESPACE,
}


@dataclass(frozen=True)
class Reading:
    """Overrides for what is otherwise detected in a text file or a workbook."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    sheet: str | None = None
    #: A matrix's shape tells whether a first row of numbers holds names, so nothing is guessed.
    matrix: bool = field(default=False, compare=False)
    #: For a table that names rows or sites of the input: whether a cell is such a name. Those are
    #: data as numbers are, so a table without any number still shows its separator and header.
    known: Callable[[str], bool] | None = field(default=None, compare=False)
    #: What the columns of such a table are usually called.
    headings: re.Pattern[str] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        mark = self.delimiter
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            raise UsageError(
                f"--delimiter is {mark!r}; give one ASCII character, or one of comma, semicolon, "
                "tab, pipe and whitespace."
            )
        if self.encoding is not None:
            try:
                b"".decode(codecs.lookup(self.encoding).name)
                "".encode(self.encoding)
            except LookupError:
                raise UsageError(
                    f"--encoding {self.encoding!r} is unknown; try cp1252 or utf-16."
                ) from None


@dataclass(frozen=True, eq=False)
class Choosing:
    """Which columns play which part, and what becomes of rows with missing values."""

    columns: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    weight_column: str | None = None
    label_column: str | None = None
    #: Each is a column's name, or several with commas between, as in `columns`.
    size_column: tuple[str, ...] = ()
    group_by: tuple[str, ...] = ()
    stratify: tuple[str, ...] = ()
    together: tuple[str, ...] = ()
    apart: tuple[str, ...] = ()
    pin: str | None = None
    previous_column: str | None = None
    #: The names that limits are given for, which may be COLUMN:VALUE.
    limited: tuple[str, ...] = ()
    id_column: str | None = None
    #: Whether a row without a label is one that was left out, and not one with a missing value.
    allow_unassigned: bool = False
    drop_missing: bool = False

    @property
    def by_option(self) -> dict[str, tuple[str, ...]]:
        """The columns that describe each point, as they were typed."""
        single = {
            "--weight-column": self.weight_column,
            "--pin": self.pin,
            "--previous": self.previous_column,
        }
        several = {"--size-column": self.size_column, "--stratify": self.stratify}
        several |= {"--together": self.together, "--apart": self.apart}
        several["a limit on COLUMN:VALUE"] = tuple(
            name.partition(":")[0] for name in self.limited if ":" in name
        )
        given = several | {flag: (name,) for flag, name in single.items() if name is not None}
        return {flag: names for flag, names in given.items() if names}


def possible_names(lists: tuple[str, ...]) -> list[str]:
    """Each of the `lists` is a column's name, or several with commas between."""
    return [name for text in lists for name in (text, *text.split(","))]
