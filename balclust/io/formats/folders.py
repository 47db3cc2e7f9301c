"""The files that a folder stands for: all that hold its rows, once each, or a refusal by name."""

import json
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Literal
from urllib.parse import quote, unquote

import pyarrow as pa

from balclust.errors import DataError
from balclust.io.formats.blob import JSON_OBJECT, STDIN, Blob, file_system, is_url, stamp_of
from balclust.io.formats.encoding import wide_encoding
from balclust.io.formats.geojson import is_geojson
from balclust.io.formats.shapefiles import SIDECARS, sidecars_of
from balclust.io.formats.source import listing

Kind = Literal["table", "json lines", "map", "no table", "unknown"]

# Tables in formats that are not read are listed too, so that they are refused and not left out.
TABLES = {"parquet", "pq", "csv", "tsv", "arrow", "feather", "ipc", "npy", "jsonl", "ndjson"}
TABLES |= {"xlsx", "orc", "avro", "xls"}
MAPS = re.compile(r".*\.(gpkg|shp|(geo|topo)json(\.gz|\.zst)?)", re.I)
# As Spark, Hadoop and Hive name their parts, with any suffix or none.
PART = re.compile(r"part[-_.].*|\d{6}_\d+.*")
NO_TABLES = re.compile(r"(readme|licen[cs]e)\b.*|.*\.(md|png|svg|pdf|crc|ya?ml|log)", re.I)
# What marks a table whose log says which of its files still count.
LOGGED = {
    re.compile(r"(.*/)?_delta_log(/.*)?"): "a Delta",
    re.compile(r"(.*/)?metadata/[^/]*\.metadata\.json(\.gz)?"): "an Iceberg",
    re.compile(r"(.*/)?\.hoodie(/.*)?"): "a Hudi",
}
JSON, JSON_LINES = (
    re.compile(r".*\.json(\.gz|\.zst)?", re.I),
    re.compile(r".*\.(nd)?jsonl?\b.*", re.I),
)
# So much of a .json file is read, to tell JSON lines from a report or from settings.
JSON_BYTES = 2**20
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class Member:
    """A file, and the columns that the names of its Hive partitions give it."""

    location: str
    keys: tuple[tuple[str, str | None], ...] = ()
    #: The sheet or layer that FILE#SHEET asks for.
    sheet: str | None = None


def split_sheet(argument: str) -> tuple[str, str | None]:
    """FILE#SHEET as its two parts. A file whose own name has a # is just that file."""
    if is_url(argument):
        found = re.fullmatch(r"([^#]*\.(?:xls[xm]|gpkg|zip)[^#]*)#(.*)", argument, re.IGNORECASE)
        return (found[1], unquote(found[2])) if found else (argument, None)
    # The name of a sheet may have a # too, so the longest name that exists is the file's.
    for end in reversed([*(mark.start() for mark in re.finditer("#", argument)), len(argument)]):
        if os.path.lexists(argument[:end]):
            return argument[:end], argument[end + 1 :] if end < len(argument) else None
    return argument, None


def expand(argument: str) -> tuple[list[Member], list[str]]:
    """The files behind an argument, in order of name; and warnings of any that it passes over."""
    location, sheet = split_sheet(argument)
    names = _remote_names(location) if is_url(location) else _local_names(location)
    if names is None:
        return [Member(location, sheet=sheet)], []
    _refuse_logged(location, names)
    kinds = {name: _kind(location, name) for name in sorted(filter(_is_visible, names))}
    # Beside tables of another format, JSON lines in a .json file may well be a log.
    all_json = all(JSON_LINES.fullmatch(name) for name in kinds if kinds[name] == "table")
    read = ("table", "json lines") if all_json else ("table",)
    tables = [Member(_inside(location, n), _keys(n), sheet) for n in kinds if kinds[n] in read]
    others = [name for name in kinds if kinds[name] not in (*read, "no table")]
    if not tables:
        # Beside tables, a map may well be an earlier output.
        tables = [Member(_inside(location, n), _keys(n), sheet) for n in kinds if kinds[n] == "map"]
        others = [n for n in others if kinds[n] != "map" and not n.lower().endswith(SIDECARS)]
    if not tables:
        raise DataError(
            f"The folder {location} has no Parquet, CSV, Arrow, .npy, .jsonl or .xlsx file, "
            "and no map."
        )
    warning = f"{location}: did not read {listing(others)}. To read a file as a table, name it."
    return _once_each(tables), [warning] * bool(others)


def _kind(folder: str, name: str) -> Kind:
    file, base = _inside(folder, name), PurePosixPath(name).name
    if base.endswith(".crc"):
        return "no table"
    if MAPS.fullmatch(base):
        return "map"
    if base.lower().endswith(SIDECARS):
        return "unknown"
    if TABLES & set(base.lower().split(".")[1:][-2:]) or PART.fullmatch(base):
        return "table"
    if JSON.fullmatch(base):
        return _json_kind(file, base)
    if NO_TABLES.fullmatch(base):
        return "no table"
    return "table" if _is_typed(file) else "unknown"


def _json_kind(location: str, base: str) -> Kind:
    """A report, or one object on several lines, is no table. One object on one line may be."""
    packing = {"gz": "gzip", "zst": "zstd"}.get(base.rpartition(".")[2].lower())
    try:
        with Blob(location, location, stamp=stamp_of(location)).open() as file:
            head = (pa.CompressedInputStream(file, packing) if packing else file).read(JSON_BYTES)
    except OSError:
        return "unknown"
    text = head.decode(wide_encoding(head[:4096]) or "utf-8-sig", "ignore").strip()
    if not (found := JSON_OBJECT.match(text.encode())) or found[2]:
        return "unknown" if found else "no table"
    if is_geojson(text.encode()):
        return "map"
    first, _, rest = text.partition("\n")
    try:
        report = {"schema_version", "clusters"} <= json.loads(first).keys()
    except (ValueError, RecursionError):
        return "no table" if rest else "unknown"
    return "no table" if report else "json lines" if rest else "unknown"


def protected_paths(argument: str) -> list[str]:
    """What no output may replace: an argument's file or folder, and all files behind it."""
    location, _ = split_sheet(argument)
    if is_url(location):
        if not location.lower().startswith("file:"):
            return [location]
        location = file_system(location)[1]
    try:
        files = [member.location for member in expand(location)[0]]
    except DataError:
        # Such a folder is refused when it is read; `--labels` may also name a column.
        return [location]
    return [location, *files, *(str(part) for file in files for part in sidecars_of(Path(file)))]


def _remote_names(url: str) -> list[str] | None:
    from pyarrow import fs

    system, path = file_system(url)
    if system.type_name == "local":
        return _local_names(path)
    try:
        if system.get_file_info(path).type != fs.FileType.Directory:
            return None
        infos = system.get_file_info(fs.FileSelector(path, recursive=True))
    except OSError as error:
        raise DataError(f"Cannot read {url}: {error.strerror or error}") from None
    return [info.path[len(path) :].lstrip("/") for info in infos if info.is_file]


def _local_names(location: str) -> list[str] | None:
    if location == STDIN or not Path(location).is_dir():
        return None
    # A partition of a Delta table holds removed files just as the whole does.
    root = Path(location).resolve()
    while "=" in root.name:
        root = root.parent
        _refuse_logged(
            location, [name for name in ("_delta_log", ".hoodie") if (root / name).exists()]
        )
    return list(_walk(Path(location), "", set()))


def _walk(folder: Path, prefix: str, seen: set[tuple[int, int]]) -> Iterator[str]:
    """Links are followed, but into no folder twice. A hidden folder is listed and not entered."""
    try:
        status = folder.stat()
        if (key := (status.st_dev, status.st_ino)) in seen:
            return
        seen.add(key)
        entries = sorted(os.scandir(folder), key=lambda entry: (entry.is_symlink(), entry.name))
    except OSError as error:
        raise DataError(f"Cannot read the folder {folder}: {error.strerror}.") from None
    for entry in entries:
        if not _is_visible(entry.name) or entry.is_file():
            yield prefix + entry.name
        elif entry.is_dir():
            yield from _walk(Path(entry.path), f"{prefix}{entry.name}/", seen)
        elif entry.is_symlink():
            raise DataError(f"{entry.path} is a link that leads to no file. Mend it, or remove it.")


def _refuse_logged(folder: str, names: list[str]) -> None:
    for pattern, kind in LOGGED.items():
        if any(map(pattern.fullmatch, names)):
            raise DataError(
                f"{folder} holds {kind} table, whose files include rows that were removed. "
                "Export its current rows as Parquet, or name its current files."
            )


def _is_visible(name: str) -> bool:
    """Spark's and Arrow's bookkeeping starts with . or _, and Excel's locks with ~$."""
    parts = name.split("/")
    return not any(p.startswith((".", "~$")) or (p[:1] == "_" and "=" not in p) for p in parts)


def _inside(folder: str, name: str) -> str:
    if not is_url(folder):
        return str(Path(folder, name))
    base, mark, query = folder.partition("?")
    return f"{base.rstrip('/')}/{quote(name, '/=')}{mark}{query}"


def _is_typed(location: str) -> bool:
    try:
        kind = Blob(location, location, stamp=stamp_of(location)).format()
        return kind in ("parquet", "arrow", "npy")
    except OSError as error:
        raise DataError(f"Cannot read {location}: {error.strerror or error}.") from None


def _keys(name: str) -> tuple[tuple[str, str | None], ...]:
    pairs = (part.split("=", 1) for part in name.split("/")[:-1] if "=" in part[1:])
    return tuple((unquote(key), None if text == NO_VALUE else unquote(text)) for key, text in pairs)


def _once_each(members: list[Member]) -> list[Member]:
    """Without the links to files that are there already."""
    if is_url(members[0].location):
        return members
    firsts = {os.path.realpath(member.location): member for member in reversed(members)}
    kept = set(firsts.values())
    return [member for member in members if member in kept]
