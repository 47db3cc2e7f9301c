"""What the columns of edge lists, pairs and tables of sites are usually called."""

import re
from collections.abc import Iterable, Sequence

from balclust.io.formats.source import Field


def _words(words: str) -> re.Pattern[str]:
    return re.compile(words, re.IGNORECASE)


def _with_affix(words: str) -> re.Pattern[str]:
    """One of the words, alone or as in src_GEOID, fromNode and node_from."""
    return _words(rf"({words})([ _.-].*|(?-i:[A-Z][a-z].*)|id|node)?|.*[ _.-]({words})")


TAILS = "source|src|from|start|origin|orig|focal|left"
HEADS = "target|dst|dest|destination|to|end|nbr|neighbou?r|right"
#: The two ends of an edge: by their plain names, by any name that holds such a word, and as the
#: entries of a sparse matrix.
PLAIN_ENDS = _words("u|source|src|from|start"), _words("v|target|dst|to|end")
TAIL, HEAD = _with_affix(f"u|{TAILS}"), _with_affix(f"v|{HEADS}")
EDGE_ENDS = PLAIN_ENDS, (TAIL, HEAD), (_words("row"), _words("col|column"))
EDGE_HEADINGS = _words(f"{TAIL.pattern}|{HEAD.pattern}")
EDGE_WEIGHT = _words("weight|w|length|distance|cost|time")
COSTS = "cost|fare|price|distance|dist|length|weight|time|duration|minutes|seconds|km|miles|meters"
#: Plainly a cost; and perhaps one, as travel_time is and cost_center is not.
PLAIN_COST, COST = _words(COSTS), _with_affix(COSTS)
# Such as start_date and from_lat, which describe an end and do not name it.
OF_AN_END = _words(r"(.*[ _.-])?(date|time|year|x|y|lat|lon|lng|latitude|longitude)([ _.-].*)?")
#: A table's own number for each of its rows, as GIS programs and databases add it.
OWN_ID = _words(r"(object|f|o|g|ogc_f|row_?|edge_?|link_?|pair_?)id_?")
#: Such a number, or just as well the name of a point.
ANY_ID = _words("id|row|index")

POINT = _words(r"(point|customer|client|home|household)([ _]?(id|name))?")
SITE = _words(r"(site|facility|depot|warehouse|candidate|center|centre)([ _]?(id|name))?")
SITE_HEADINGS = _words(
    rf"{SITE.pattern}|(.*[ _])?(id|name|code)|(site|candidate|center)s|vertex|node"
)
#: What is meant as a site's bound, by the name that the column needs to count as one.
LIKE_BOUNDS = {
    "max_size": _words(
        r"(.*[ _.-])?capacity([ _.(-].*)?|cap|seats|max(imum)?([ _.-]?(size|load|cap.*))?"
    ),
    "min_size": _words(r"min(imum)?([ _.-]?(size|load))?"),
}


def called(pattern: re.Pattern[str], fields: Iterable[Field]) -> list[Field]:
    return [field for field in fields if pattern.fullmatch(field.name)]


def named_ends(fields: Sequence[Field]) -> list[tuple[Field, Field]]:
    """The pairs of columns that are called like an edge's two ends, the plainest first."""
    pairs: list[tuple[Field, Field]] = []
    fields = [field for field in fields if not OF_AN_END.fullmatch(field.name)]
    for tail, head in EDGE_ENDS:
        tails, heads = called(tail, fields), called(head, fields)
        # A name such as from_to says nothing.
        both = set(tails) & set(heads)
        tails, heads = ([f for f in side if f not in both] for side in (tails, heads))
        if len(tails) == len(heads):
            pairs += zip(tails, heads, strict=True)
    return list(dict.fromkeys(pairs))
