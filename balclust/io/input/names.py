"""The one rule by which names match: those of rows, vertices, sites, groups and labels.

Two cells hold the same name if they differ only in the spaces around them, in their Unicode normal
form, or in how a whole number is written: 2 and 2.0, or 100000 and 1e+05. Letter case and leading
zeros tell names apart. A name that only just misses another is pointed out, and never matched.

A workbook's cell that shows 01001 may store 1001. Other tables may have been made from either, so
it matches both: `unpadded` is that of a table's `Notes`.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array
from balclust.errors import shown
from balclust.io.formats import convert
from balclust.io.formats.convert import Column

# pandas writes 2.0 once a value is missing. With three zeros, 2.000 may be two thousand.
POINT_ZERO = r"^(-?[0-9]+)\.(?:0|00|0000+)$"
# R writes 1e+05, and Arrow 3.60610001e+10. Without the sign, 1e5 is more likely a code.
EXPONENT = r"^-?[1-9](?:\.[0-9]+)?[eE]\+[01]?[0-9]$"
WHOLE = re.compile(r"-?[0-9]{1,18}")

Texts = Column | Sequence[str]


def canonical_name(text: str) -> str:
    """The spelling that all spellings of a name share."""
    text = unicodedata.normalize("NFC", text.strip())
    if re.match(EXPONENT, text) and (number := Decimal(text)) == int(number):
        return str(int(number))
    return re.sub(POINT_ZERO, r"\1", text)


def canonical(texts: Texts) -> Column:
    """`canonical_name` of each text, and "" for a null. Python sees only the unusual ones."""
    pc = convert.compute()
    names = pc.utf8_trim_whitespace(_as_column(texts))
    if convert.flags(pc.match_substring(names, ".0")).any():
        names = pc.replace_substring_regex(names, POINT_ZERO, r"\1")
    unusual = pc.match_substring_regex(names, f"[^[:ascii:]]|{EXPONENT}")
    if not convert.flags(unusual).any():
        return names
    # Arrow's own utf8_normalize does not compose characters in every version.
    coded = pc.dictionary_encode(names.filter(unusual))
    spelled = convert.from_texts(list(map(canonical_name, coded.dictionary.to_pylist())))
    return pc.replace_with_mask(names, unusual, spelled.take(coded.indices))


def _as_column(texts: Texts) -> Column:
    if not isinstance(texts, pa.Array | pa.ChunkedArray):
        return convert.from_texts([text or "" for text in texts])
    return convert.compute().fill_null(convert.single(texts), convert.text(""))


class Names:
    """Some names in order, among which others are looked up."""

    def __init__(self, texts: Texts, unpadded: Mapping[str, str] | None = None) -> None:
        self.column, self.unpadded = canonical(texts), unpadded or {}

    def __len__(self) -> int:
        return len(self.column)

    def __getitem__(self, place: int) -> str:
        return str(self.column[int(place)].as_py())

    def take(self, places: Array) -> "Names":
        """The names at these places, and a blank for -1."""
        return Names(
            self.column.take(convert.from_numbers(places.clip(0), places >= 0)), self.unpadded
        )

    def find(self, wanted: "Names") -> Array:
        """The first place of each wanted name, or -1. A blank is nobody's name."""
        pc = convert.compute()
        places = convert.numbers(pc.index_in(wanted.column, self.column))
        blank = convert.numbers(pc.binary_length(wanted.column)) == 0
        lacking = np.isnan(places) | blank
        again = lacking.any() and (self.unpadded or wanted.unpadded)
        second = self.stored.find(wanted.stored) if again else -1
        return np.where(lacking, second, places).astype(np.intp)

    @cached_property
    def stored(self) -> "Names":
        """The same names without the padding of a sheet's formats."""
        if not self.unpadded:
            return self
        pc = convert.compute()
        places = pc.index_in(self.column, canonical(list(self.unpadded)))
        return Names(pc.coalesce(canonical(list(self.unpadded.values())).take(places), self.column))

    def spelled_alike(self) -> Column:
        """As they are shown; or as they are stored, if one name is shown in two ways."""
        unique = convert.compute().unique
        mixed = self.unpadded and len(unique(self.stored.column)) < len(unique(self.column))
        return self.stored.column if mixed else self.column

    def share_of(self, wanted: "Names") -> float:
        """How much of the wanted names is found here."""
        return float((self.find(wanted) >= 0).mean())

    def knows(self, cell: str) -> bool:
        """Whether a cell is meant as one of these names, if perhaps in another letter case."""
        return bool(cell) and canonical_name(cell).lower() in self._lowered

    @cached_property
    def _lowered(self) -> frozenset[str]:
        lowered = frozenset(convert.compute().utf8_lower(self.column).to_pylist())
        return lowered | self.stored._lowered if self.unpadded else lowered

    @cached_property
    def repeated(self) -> str | None:
        """The first name that comes twice, if one does."""
        firsts = convert.numbers(convert.compute().index_in(self.column, self.column))
        again = firsts != np.arange(len(self))
        return self[int(again.argmax())] if again.any() else None

    @property
    def counts_rows(self) -> bool:
        """Whether they are 0, 1, 2 and so on, or 1, 2, 3."""
        if len(self) < 2 or self[0] not in ("0", "1"):
            return False
        numbers = convert.from_numbers(np.arange(len(self)) + int(self[0]))
        return bool(self.column.equals(convert.as_text(numbers)))

    @cached_property
    def loose(self) -> "Names":
        """The same names without any of the differences that make a near miss."""
        names = self.column
        for _, loosened in _loosenings():
            names = loosened(names)
        return Names(names)

    def near_miss(self, name: str) -> str:
        """A sentence, after a space, on a name here that this one nearly is; or nothing."""
        for difference, loosened in _loosenings() if name else ():
            alike = convert.compute().equal(loosened(self.column), loosened(canonical([name]))[0])
            for at in np.flatnonzero(convert.flags(alike))[:1]:
                return f" There is {shown(self[at])}, but for its {difference}."
        return ""

    def near_twins(self, what: str) -> list[str]:
        """A warning if two of these names are nearly one. `what` is their plural."""
        pc = convert.compute()
        distinct = Names(pc.unique(self.column))
        for difference, loosened in _loosenings():
            loose = loosened(distinct.column)
            if loose.equals(distinct.column):
                continue
            firsts = convert.numbers(pc.index_in(loose, loose))
            for at in np.flatnonzero(firsts != np.arange(len(distinct)))[:1]:
                return [
                    f"{shown(distinct[firsts[at]])} and {shown(distinct[at])} differ only in "
                    f"{difference}, and count as two {what}."
                ]
        return []


def _loosenings() -> list[tuple[str, Callable[[Column], Column]]]:
    """The differences that are more often slips than meant, each with what removes it."""
    pc = convert.compute()

    def without(pattern: str, kept: str = "") -> Callable[[Column], Column]:
        return lambda names: pc.replace_substring_regex(names, pattern, kept)

    return [
        ("letter case", pc.utf8_lower),
        ("leading zeros", without("^0+([0-9])", r"\1")),
        ("spaces or unseen characters", without(r"[\s\pZ\pC]+")),
        ("decimal comma", without(r"^(-?[0-9]+),00?$", r"\1")),
        ("final period", without(r"\.$")),
        ("width or form of characters", lambda names: pc.utf8_normalize(names, "NFKD")),
    ]


def sorted_names(texts: Names) -> tuple[list[str], Array]:
    """The distinct names, whole numbers first and by value, and each text's place among them."""
    coded = convert.compute().dictionary_encode(texts.spelled_alike())
    names = coded.dictionary.to_pylist()

    def rank(at: int) -> tuple[float, str]:
        return int(names[at]) if names[at].removeprefix("-").isdecimal() else np.inf, names[at]

    return _in_order(names, np.array(sorted(range(len(names)), key=rank), np.intp), coded)


def vertex_names(texts: Texts, unpadded: Mapping[str, str]) -> tuple[list[str], Array]:
    """The distinct names, and each text's place among them, or -1 if it is blank.

    They come in numeric order if they are whole numbers, and otherwise as first seen. They are
    spelled as they were typed, unless one of them was typed in two ways.
    """
    pc = convert.compute()
    coded = pc.dictionary_encode(pc.utf8_trim_whitespace(_as_column(texts)))
    merged = pc.dictionary_encode(Names(coded.dictionary, unpadded).spelled_alike())
    if len(merged.dictionary) < len(coded.dictionary):
        coded = merged.take(coded.indices)
    names = coded.dictionary.to_pylist()
    order = np.flatnonzero(convert.numbers(pc.binary_length(coded.dictionary)))
    if all(map(WHOLE.fullmatch, filter(None, names))):
        order = order[np.argsort(np.array(list(filter(None, names)), np.int64), kind="stable")]
    return _in_order(names, order, coded)


def _in_order(names: list[str], order: Array, coded: Column) -> tuple[list[str], Array]:
    places = np.full(len(names), -1)
    places[order] = np.arange(len(order))
    return [names[at] for at in order], places[convert.numbers(coded.indices).astype(np.intp)]
