"""How GeoJSON is told from JSON lines, and what GDAL would get wrong in it without a word."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from balclust.errors import DataError
from balclust.io.formats import convert
from balclust.io.formats.convert import Column

LOOKED_AT = 2**16
GEOJSON = re.compile(
    rb'"type"\s*:\s*"(FeatureCollection|Topology)"|"features"\s*:\s*\[\s*\{.*"coordinates"'
    rb'|"type"\s*:\s*"Feature"\s*,.*"coordinates"\s*:',
    re.DOTALL,
)
TOP_KEYS = {"FeatureCollection": "features", "Feature": "geometry", "Topology": "arcs"}


def is_geojson(head: bytes) -> bool:
    """Whether a file that starts with a JSON object is GeoJSON or TopoJSON."""
    if not GEOJSON.search(head[:LOOKED_AT]):
        return False
    # A row of JSON lines may have such words further in.
    with suppress(ValueError, RecursionError):
        row = json.loads(head[:LOOKED_AT].strip().partition(b"\n")[0])
        return any(row.get("type") == name and key in row for name, key in TOP_KEYS.items())
    return True


def check_sequence(name: str, data: bytes, rows: int) -> None:
    """In a file of one feature a line, GDAL passes over a line that it cannot parse."""
    lines = [(at, line) for at, line in enumerate(data.splitlines(), 1) if line.strip()]
    if 1 < len(lines) != rows and _is_feature(lines[0][1]):
        faulty = next((f", line {at}" for at, line in lines if not _is_feature(line)), "")
        raise DataError(f"{name}{faulty}: each line must be one whole GeoJSON feature.")


def _is_feature(line: bytes) -> bool:
    try:
        return bool(json.loads(line)["type"] == "Feature")
    except (ValueError, LookupError, TypeError, RecursionError):
        return False


def feature_ids(data: bytes, rows: int) -> Column | None:
    """The features' own `id`; or None if they have none, or it only counts the rows from 0.

    GDAL's feature numbers will not do: it makes one up where an id is missing, repeated or text.
    """
    ids: list[Any] = []

    def note(members: dict[str, Any]) -> None:
        # Returning nothing frees each object's coordinates at once.
        if members.get("type") == "Feature" and "geometry" in members:
            ids.append(members.get("id"))

    if b'"id"' not in data:
        return None
    text = data.decode("utf-8-sig", "replace").strip()
    # As one array, a sequence of features is parsed like a collection.
    text = "[" + re.sub(r"\}\s*\n\s*\{", "},{", text) + "]"
    with suppress(ValueError, RecursionError):
        json.loads(text, object_hook=note, parse_float=str, strict=False)
    given = np.array([each is not None for each in ids])
    if len(ids) != rows or not given.any() or ids == list(range(rows)):
        return None
    if all(each is None or (type(each) is int and abs(each) < 2**63) for each in ids):
        return convert.from_numbers(np.array([each or 0 for each in ids], np.int64), given)
    texts = convert.from_texts(list(map(str, ids)))
    return texts.take(convert.from_numbers(np.arange(rows), given))
