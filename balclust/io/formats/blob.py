"""An input's bytes in a form that can be read again and again, whatever they came from."""

import codecs
import io
import os
import re
import shutil
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from balclust._util.machine import show_bytes
from balclust.errors import DataError, redacted
from balclust.io.formats.encoding import wide_encoding
from balclust.io.formats.unreadable import foreign_format, starting
from balclust.io.scratch import Scratch

STDIN = "-"
# pzstd starts with a frame that readers skip.
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"\x50\x2a\x4d\x18": "zstd"}
FORMATS = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "xlsx",
}
# Bytes that tell a format.
HEAD_BYTES = 72
GEOPACKAGE = re.compile(rb"SQLite format 3\0.{52}GP", re.DOTALL)
JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"')
# Bytes from a pipe or a decompressor stay in memory up to this, and then go to a temporary file.
MOST_HELD, READ_BYTES = 32 * 2**20, 2**20
# No line of text may be longer. That is about 3 million numbers.
LONGEST_LINE = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Blob:
    """Bytes held in memory, or a file's location: a path or a URL.

    `stamp` is the file's size and time when first seen, by which a change is noticed.
    """

    name: str
    location: str | None = field(repr=False)
    data: bytes = b""
    stamp: tuple[int, int | None] = (0, None)
    compression: str | None = None
    temporary: bool = False
    #: The encoding that the text had, if it has been turned into UTF-8.
    encoding: str | None = None

    @property
    def size(self) -> int:
        return len(self.data) if self.location is None else self.stamp[0]

    def open(self) -> Any:
        """A seekable binary file."""
        if self.location is None:
            return pa.BufferReader(self.data)
        self.check()
        if is_url(self.location):
            system, path = file_system(self.location)
            return system.open_input_file(path)
        # By Python, since pyarrow cannot open a name that is not valid UTF-8.
        return Path(self.location).open("rb")

    def check(self) -> None:
        if self.location is not None and stamp_of(self.location) != self.stamp:
            raise DataError(
                f"{self.name} changed while it was being read. Run again when it is still."
            )

    def read(self, start: int, count: int) -> bytes:
        with self.open() as file:
            file.seek(min(start, self.size))
            return bytes(file.read(max(min(count, self.size - start), 0)))

    def format(self) -> str:
        return _format(self.read(0, HEAD_BYTES))


def is_url(location: str) -> bool:
    scheme, marker, _ = location.partition("://")
    return bool(marker) and scheme.isalnum()


def file_system(url: str) -> tuple[Any, str]:
    from pyarrow import fs

    try:
        system, path = fs.FileSystem.from_uri(url)
    except (pa.ArrowException, OSError) as error:
        # pyarrow repeats the URL, whose password may hold anything.
        shown = redacted(url.replace(" ", "%20"))
        raise DataError(f"Cannot open {shown}: {str(error).replace(url, shown)}") from None
    return system, path


def open_blob(location: str, scratch: Scratch) -> Blob:
    """A file stays where it is. A pipe is read to its end, and compression is undone."""
    name = "stdin" if location == STDIN else redacted(location)
    try:
        if location == STDIN:
            if sys.stdin is None:
                raise DataError("stdin is closed.")
            blob = _spooled(name, _pieces(sys.stdin.buffer.read), scratch)
        elif is_url(location):
            blob = Blob(name, location, stamp=stamp_of(location))
        elif stat.S_ISREG(Path(location).stat().st_mode):
            blob = Blob(name, str(Path(location).absolute()), stamp=stamp_of(location))
        else:
            with Path(location).open("rb") as pipe:
                blob = _spooled(name, _pieces(pipe.read), scratch)
        if compression := starting(blob.read(0, HEAD_BYTES), COMPRESSIONS):
            with blob.open() as file, pa.CompressedInputStream(file, compression) as stream:
                blob = _spooled(name, _pieces(stream.read), scratch)
            blob = replace(blob, compression=compression)
        elif is_url(location) and blob.format() in ("npy", "xlsx"):
            # These are read whole or mapped, so they are fetched once.
            with blob.open() as file:
                blob = _spooled(name, _pieces(file.read), scratch)
        head = blob.read(0, HEAD_BYTES)
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}.") from None
    known = starting(head, FORMATS) or GEOPACKAGE.match(head)
    if not known and (kind := foreign_format(name, head)):
        raise DataError(f"{name} is {kind}")
    # JSON is parsed as UTF-8 alone, and PowerShell writes it in UTF-16.
    wide = wide_encoding(head)
    if wide and JSON_OBJECT.match(head.decode(wide, "ignore").encode()):
        blob = recoded(blob, wide, scratch)
        head = blob.read(0, HEAD_BYTES)
    if (found := JSON_OBJECT.match(head)) and found[2]:
        raise DataError(f"{name} is one JSON array. Write an object a line, as `jq -c '.[]'` does.")
    return blob


def recoded(blob: Blob, encoding: str, scratch: Scratch) -> Blob:
    """The text as UTF-8."""
    try:
        with blob.open() as file:
            texts = codecs.iterdecode(_pieces(file.read), encoding)
            fresh = _spooled(blob.name, (text.encode() for text in texts), scratch)
    except UnicodeError as error:
        raise DataError(
            f"{blob.name} is not {encoding} text ({error}). Name it with --encoding.",
            settled_by=("encoding",),
        ) from None
    return replace(fresh, compression=blob.compression, encoding=encoding)


def long_line(name: str) -> DataError:
    return DataError(
        f"{name} has a line of over {show_bytes(LONGEST_LINE)}, which is the limit. "
        "Is it a table, and are its quotes closed?"
    )


def check_lines(name: str, data: bytes) -> None:
    """Refuse text that has a line above the limit."""
    start = 0
    while len(data) - start > LONGEST_LINE:
        end = start + LONGEST_LINE + 1
        if not (start := max(data.rfind(b"\n", start, end), data.rfind(b"\r", start, end)) + 1):
            raise long_line(name)


def _format(head: bytes) -> str:
    return starting(head[:HEAD_BYTES], FORMATS) or ("jsonl" if JSON_OBJECT.match(head) else "csv")


def _pieces(read: Callable[[int], bytes]) -> Iterator[bytes]:
    while piece := read(READ_BYTES):
        yield piece


def _spooled(name: str, pieces: Iterator[bytes], scratch: Scratch) -> Blob:
    held, line, is_text = io.BytesIO(), 0, None
    for piece in pieces:
        is_text = (
            _format(piece) == "csv" and not GEOPACKAGE.match(piece) if is_text is None else is_text
        )
        held.write(piece)
        line = 0 if not is_text or b"\n" in piece or b"\r" in piece else line + len(piece)
        if held.tell() > MOST_HELD:
            break
    else:
        return Blob(name, None, held.getvalue())
    path = scratch.file()
    try:
        with path.open("wb") as file:
            room = shutil.disk_usage(path).free // 2
            file.write(held.getbuffer())
            for piece in pieces:
                line = 0 if not is_text or b"\n" in piece or b"\r" in piece else line + len(piece)
                if line > LONGEST_LINE:
                    raise long_line(name)
                if file.tell() > room:
                    raise OSError(28, f"it is over {show_bytes(room)}, half of the free space")
                file.write(piece)
    except OSError as error:
        raise spill_error(name, path, error) if error.errno else error from None
    return Blob(name, str(path), stamp=stamp_of(str(path)), temporary=True)


def spill_error(name: str, path: Path, error: OSError) -> DataError:
    return DataError(
        f"Cannot spill {name} to {path.parent.parent}: {error.strerror or error}. "
        "Point TMPDIR at a disk with more room."
    )


def stamp_of(location: str) -> tuple[int, int | None]:
    if not is_url(location):
        status = os.stat(location)  # noqa: PTH116
        return status.st_size, status.st_mtime_ns
    system, path = file_system(location)
    info = system.get_file_info(path)
    if not info.is_file:
        raise FileNotFoundError(2, "No such file or directory", location)
    return info.size, info.mtime_ns
