"""What a sheet's XML says of its cells and python-calamine does not pass on.

That library gives an error cell as empty, a formula as its stored value, and a number without its
format. Only such cells are looked for here, by regular expressions, since parsing every cell's XML
in Python would take many times as long as reading the sheet.
"""

import datetime
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from balclust.io.formats.blob import Blob

#: A cell's row and column, from 0.
Place = tuple[int, int]

CELL = rb'<(?:\w+:)?c (?=[^>]*?\br="([A-Z]+)(\d+)")'
ERROR = re.compile(CELL + rb'[^>]*?\bt="e"[^>/]*>(?:(?!</(?:\w+:)?c>).)*?v>(#[^<]*)<', re.DOTALL)
FORMULA = re.compile(
    CELL + rb"([^>/]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
MERGED = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
# Number formats that pad with zeros, such as 00000 and 000-00-0000, and those of elapsed time.
LITERAL = r'"[^"]*"|\\.|[- ]'
PADDED = re.compile(rf"(?:{LITERAL})*(?:0(?:{LITERAL})*){{2,}}")
ELAPSED = re.compile(r"\[(h+|m+)\](:mm)?(:ss)?")


@dataclass(frozen=True, eq=False)
class Markup:
    """`errors` are texts such as #DIV/0!, and `formats` those that `as_shown` applies.

    `merged` gives, for each cell that is merged into one above it, that one's row.
    """

    errors: dict[Place, str] = field(default_factory=dict)
    formats: dict[Place, str] = field(default_factory=dict)
    merged: dict[Place, int] = field(default_factory=dict)
    uncalculated: set[Place] = field(default_factory=set)


def read_markup(blob: Blob, sheet: str, height: int) -> Markup:
    """Of a sheet whose values take `height` rows. It is empty if the archive is laid out oddly."""
    with blob.open() as file, zipfile.ZipFile(file) as archive:
        try:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            xml, styles = archive.read(_path_of(archive, book, sheet)), _styles(archive)
        except (KeyError, ElementTree.ParseError):
            return Markup()
    errors = ERROR.findall(xml) if b't="e"' in xml else []
    styled = re.compile(CELL + rb'[^>]*?\bs="(%b)"' % b"|".join(styles))
    formats = styled.findall(xml) if styles else []
    merged = {
        (row, _place(letters, top)[1]): int(top) - 1
        for letters, top, bottom in MERGED.findall(xml)
        for row in range(int(top), min(int(bottom), height))
    }
    return Markup(
        {_place(letters, row): text.decode(errors="replace") for letters, row, text in errors},
        {_place(letters, row): styles[style] for letters, row, style in formats},
        merged,
        set(_uncalculated(xml, book)),
    )


def _place(letters: bytes, row: bytes) -> Place:
    return int(row) - 1, column_number(letters) - 1


def column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    return sum((letter - 64) * int(26**place) for place, letter in enumerate(letters[::-1]))


def _path_of(archive: zipfile.ZipFile, book: ElementTree.Element, sheet: str) -> str:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    ids = {
        entry.get("name"): value
        for entry in book.iterfind(".//{*}sheet")
        for key, value in entry.items()
        if key.endswith("}id")
    }
    target = targets[ids[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The number formats that matter here, by the number of the cell style that has them."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = {
        each.get("numFmtId"): each.get("formatCode", "").partition(";")[0]
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    }
    used = (codes.get(style.get("numFmtId"), "") for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {
        b"%d" % number: code
        for number, code in enumerate(used)
        if PADDED.fullmatch(code) or ELAPSED.fullmatch(code)
    }


def _uncalculated(xml: bytes, book: ElementTree.Element) -> Iterator[Place]:
    """openpyxl stores no value for a formula. XlsxWriter stores 0, and asks for a calculation."""
    formulas = FORMULA.findall(xml) if re.search(rb"[<:]f[ >]", xml) else []
    asks = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    calculated = {letters for letters, _, _, value in formulas if value not in (b"", b"0")}
    for letters, row, attributes, value in formulas:
        placeholder = value == b"0" and asks and letters not in calculated
        if placeholder or (not value and b't="str"' not in attributes):
            yield _place(letters, row)


def as_shown(value: object, code: str | None) -> object:
    """A duration or a zero-padded number as the text that the sheet shows; any other as it is."""
    if isinstance(value, datetime.timedelta):
        return _elapsed(value, code if code and ELAPSED.fullmatch(code) else "[h]:mm:ss")
    if not (code and PADDED.fullmatch(code)) or type(value) not in (int, float):
        return value
    assert isinstance(value, int | float)
    if value < 0 or value % 1:
        return value
    tokens = re.findall(f"{LITERAL}|0", code)
    digits = f"{int(value):0{tokens.count('0')}d}"
    # Digits beyond the format's zeros go with the first of them.
    spare = len(digits) - tokens.count("0") + 1
    parts = iter([digits[:spare], *digits[spare:]])
    return "".join(next(parts) if t == "0" else t.removeprefix("\\").strip('"') for t in tokens)


def _elapsed(value: datetime.timedelta, code: str) -> str:
    total = round(value.total_seconds())
    minutes, seconds = divmod(abs(total), 60)
    text = str(minutes) if code.startswith("[m") else f"{minutes // 60}:{minutes % 60:02d}"
    return "-" * (total < 0) + text + f":{seconds:02d}" * (code.endswith("ss") or seconds > 0)
