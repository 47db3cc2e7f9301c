"""Opening the tables of a command. Each goes through the same detection, and keeps its warnings."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pyarrow as pa

from balclust.errors import DataError, shown
from balclust.io.formats import convert
from balclust.io.formats.convert import Column
from balclust.io.formats.implied import batches_of
from balclust.io.formats.opening import Files, open_sources
from balclust.io.formats.source import Field, NoRowsError, ShapeColumn, Source, listing, unpadded_in
from balclust.io.input.chunks import CHUNK_BYTES
from balclust.io.input.layout import Layout
from balclust.io.input.names import Names
from balclust.io.reading import Reading
from balclust.io.request import Request
from balclust.io.scratch import Scratch

Read = TypeVar("Read")

# The input's reading options that also settle a doubt about another table.
SHARED_OPTIONS = ("decimal", "encoding", "delimiter", "header")
INPUT = "input"


class Table:
    """The files behind the input, or behind an option, as one table.

    Its reader notes which `columns` it took for which role, and by which of the input's columns
    the rows were `matched`. The report and the summary pass that on.
    """

    def __init__(self, role: str, sources: list[Source]) -> None:
        self.role, self.sources = role, sources
        self.columns: dict[str, list[str]] = {}
        self.matched: str | None = None
        self.warnings: list[str] = []
        self.shapes: ShapeColumn | None = None

    @property
    def name(self) -> str:
        return self.sources[0].name

    @property
    def named(self) -> bool:
        return self.sources[0].named

    @property
    def sheet(self) -> str | None:
        return self.sources[0].notes.detected.get("sheet")

    @property
    def fields(self) -> list[Field]:
        """The columns that can hold a name or a single number."""
        return [field for field in self.sources[0].fields if field.real and field.kind != "vector"]

    @property
    def unpadded(self) -> dict[str, str]:
        return unpadded_in(self.sources)

    @property
    def listed(self) -> str:
        return listing([field.name for field in self.sources[0].fields if field.real])

    def texts(self, fields: Sequence[Field]) -> dict[Field, Column]:
        """These columns as text, in one pass over the files."""
        parts: list[list[Column]] = [[convert.from_texts([])] for _ in fields]
        for source in self.sources if fields else ():
            twins = Layout((), tuple(fields)).within(source, self.sources[0]).copied
            for batch in batches_of(source, [], twins, CHUNK_BYTES):
                for own, column in zip(parts, batch.copied, strict=True):
                    own.append(convert.as_text(column))
        return dict(zip(fields, map(pa.concat_arrays, parts), strict=True))

    def names(self, fields: Sequence[Field]) -> dict[Field, Names]:
        unpadded = self.unpadded
        return {field: Names(texts, unpadded) for field, texts in self.texts(fields).items()}

    def took(self, **roles: Sequence[Field | None]) -> None:
        named = {role: [f.name for f in fields if f] for role, fields in roles.items()}
        self.columns |= {role: names for role, names in named.items() if names}

    def all_warnings(self) -> list[str]:
        noted = [warning for source in self.sources for warning in source.notes.warnings]
        return noted + self.warnings

    def described(self) -> dict[str, Any]:
        """Its entry in the report."""
        return {
            "role": self.role,
            "name": self.name,
            "files": len(self.sources),
            "sheet": self.sheet,
            "columns": self.columns,
            "matched_by": self.matched,
            "detected": self.sources[0].notes.detected,
        }


class SideTable(Table):
    """A table beside the input. Its reader may find that it has to be read in another way."""

    def __init__(self, role: str, files: Files, reading: Reading, scratch: Scratch) -> None:
        super().__init__(role, files.sources(reading, scratch))
        self._files, self._reading, self._scratch = files, reading, scratch

    def reopen(self, **overrides: Any) -> None:
        self._reading = replace(self._reading, **overrides)
        self.sources = self._files.sources(self._reading, self._scratch)


class Tables:
    """All that a request reads, by role: "input", or the field of the request that names it."""

    def __init__(self, request: Request, scratch: Scratch) -> None:
        self._request, self._scratch = request, scratch
        self._files: dict[str, Files] = {}
        self.opened: dict[str, Table] = {}

    def open_input(self, matrix: bool) -> Table:
        request = self._request
        shared = SHARED_OPTIONS if request.side_tables else ()
        reading = replace(request.reading, matrix=matrix)
        sources = open_sources(request.inputs, reading, self._scratch, shared)
        self.opened[INPUT] = Table(INPUT, sources)
        return self.opened[INPUT]

    def files(self, role: str) -> Files:
        if role not in self._files:
            self._files[role] = Files.of([getattr(self._request, role)], self._scratch)
        return self._files[role]

    def read(
        self,
        role: str,
        reader: Callable[[SideTable], Read],
        known: Callable[[str], bool] | None = None,
        headings: re.Pattern[str] | None = None,
    ) -> Read:
        """What `reader` makes of a side table. `known` and `headings` are as in `Reading`.

        The table is detected on its own, since it often comes from another program than the input.
        Only where that ends in an error or a warning that one of the input's reading options would
        settle, and that option was given, is it read again with it.
        """
        reading, failure = Reading(known=known, headings=headings), None
        while True:
            try:
                table = SideTable(role, self.files(role), reading, self._scratch)
                self.opened[role] = table
                self._check_sheet(table)
                result = reader(table)
                doubts = {name for source in table.sources for name in source.notes.settled_by}
                if not (options := self._settling(doubts, reading)):
                    return result
            except DataError as error:
                if isinstance(error, NoRowsError):
                    # Its reader may do without it, and then it gave nothing to report.
                    self.opened.pop(role, None)
                failure = failure or error
                if not (options := self._settling(error.settled_by, reading)):
                    raise _with_scope(failure) from None
            reading = replace(reading, **options)

    def _settling(self, names: Iterable[str], reading: Reading) -> dict[str, Any]:
        """Those of these options that the input was given, and that `reading` does not have yet."""
        given = {name: getattr(self._request.reading, name) for name in names}
        return {
            name: value
            for name, value in given.items()
            if value is not None and getattr(reading, name) is None
        }

    def _check_sheet(self, table: Table) -> None:
        """Warn if the input's workbook, named without a sheet, gave the input's own sheet again."""
        (member, _), *_ = self.files(table.role).members
        others = getattr(table.sources[0], "other_sheets", ())
        first, main = table.sources[0], self.opened[INPUT].sources[0]
        if not others or member.sheet is not None or table.sheet != self.opened[INPUT].sheet:
            return
        if (first.blob.location or first.blob.name) == (main.blob.location or main.blob.name):
            table.warnings.append(
                f"--{table.role.replace('_', '-')} was read from sheet {shown(table.sheet)}, which "
                f"is the input. For another sheet, write {table.name}#{others[0]}."
            )

    def warnings(self) -> list[str]:
        return [warning for table in self.opened.values() for warning in table.all_warnings()]


def _with_scope(error: DataError) -> DataError:
    """Advice to give an option has to say that the option is the input's too."""
    if not {"decimal", "header"} & set(error.settled_by):
        return error
    return DataError(
        f"{str(error).removesuffix('.')}; if the option is wrong for the input, which it holds for "
        "too, change this table instead."
    )
