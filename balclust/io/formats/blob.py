"""An input's bytes in a form that can be read again and again, whatever they came from."""

import codecs
import io
import os
import shutil
import stat
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa

from balclust._util.machine import show_bytes
from balclust.errors import DataError
from balclust.io.scratch import Scratch

STDIN = "-"
COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
FORMATS = {
    b"PAR1": "parquet",
    b"ARROW1": "arrow",
    b"\xff\xff\xff\xff": "arrow",
    b"\x93NUMPY": "npy",
}
UNREAD = {
    b"PK\x03\x04": "a zip archive or an Excel workbook",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh91AY": "compressed with bzip2",
    b"%PDF": "a PDF",
    b"FEA1": "Feather version 1",
}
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
    location: str | None
    data: bytes = b""
    stamp: tuple[int, int | None] = (0, None)
    compression: str | None = None
    temporary: bool = False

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
        if self.location is not None and _stamp(self.location) != self.stamp:
            raise DataError(
                f"{self.name} changed while it was being read. Run again when it is still."
            )

    def read(self, start: int, count: int) -> bytes:
        with self.open() as file:
            file.seek(min(start, self.size))
            return bytes(file.read(max(min(count, self.size - start), 0)))

    def format(self) -> str:
        return _format(self.read(0, 8))


def is_url(location: str) -> bool:
    scheme, marker, _ = location.partition("://")
    return bool(marker) and scheme.isalnum()


def file_system(url: str) -> tuple[Any, str]:
    from pyarrow import fs

    try:
        system, path = fs.FileSystem.from_uri(url)
    except pa.ArrowException as error:
        raise DataError(f"Cannot read {url}: {error}") from None
    return system, path


def expand(location: str) -> list[str]:
    """The files behind an argument: itself, or a folder's, in order of name."""
    if is_url(location):
        from pyarrow import fs

        system, path = file_system(location)
        if system.get_file_info(path).type != fs.FileType.Directory:
            return [location]
        infos = system.get_file_info(fs.FileSelector(path, recursive=True))
        names = [info.path[len(path) :].lstrip("/") for info in infos if info.is_file]
        base, mark, query = location.partition("?")
        return [
            f"{base.rstrip('/')}/{name}{mark}{query}" for name in _tables_among(location, names)
        ]
    if location == STDIN or not Path(location).is_dir():
        return [location]
    names = [p.relative_to(location).as_posix() for p in Path(location).rglob("*") if p.is_file()]
    return [str(Path(location, name)) for name in _tables_among(location, names)]


def local_paths(location: str) -> list[str]:
    """What an argument stands for on this machine: itself, and a folder's tables."""
    if is_url(location):
        if not location.lower().startswith("file:"):
            return []
        location = file_system(location)[1]
    try:
        return [location, *expand(location)]
    except DataError:
        # A folder without tables is refused when it is read; `--labels` may also name a column.
        return [location]


def _tables_among(folder: str, names: list[str]) -> list[str]:
    """Names that start with . or _ are bookkeeping, by the convention of Spark and Arrow."""
    suffixes = {"parquet", "pq", "csv", "tsv", "arrow", "feather", "npy"}
    visible = [n for n in names if not any(part[0] in "._" for part in n.split("/"))]
    tables = sorted(
        n
        for n in visible
        if suffixes & set(n.lower().split(".")[1:][-2:]) and not n.endswith(".crc")
    )
    if not tables:
        raise DataError(f"The folder {folder} has no Parquet, CSV, Arrow or .npy file.")
    return tables


def open_blob(location: str, scratch: Scratch) -> Blob:
    """A file stays where it is. A pipe is read to its end, and compression is undone."""
    name = "stdin" if location == STDIN else location
    try:
        if location == STDIN:
            if sys.stdin is None:
                raise DataError("stdin is closed.")
            blob = _spooled(name, _pieces(sys.stdin.buffer.read), scratch)
        elif is_url(location):
            blob = Blob(name, location, stamp=_stamp(location))
        elif stat.S_ISREG(Path(location).stat().st_mode):
            blob = Blob(name, str(Path(location).absolute()), stamp=_stamp(location))
        else:
            with Path(location).open("rb") as pipe:
                blob = _spooled(name, _pieces(pipe.read), scratch)
        head = blob.read(0, 8)
        if compression := _starting(head, COMPRESSIONS):
            with blob.open() as file, pa.CompressedInputStream(file, compression) as stream:
                blob = _spooled(name, _pieces(stream.read), scratch)
            blob = replace(blob, compression=compression)
            head = blob.read(0, 8)
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror or error}.") from None
    if kind := _starting(head, UNREAD):
        raise DataError(
            f"{name} is {kind}. Give CSV, Parquet, Arrow or .npy, plain or as gzip or zstd."
        )
    return blob


def recoded(blob: Blob, encoding: str, scratch: Scratch) -> Blob:
    """The text as UTF-8."""
    try:
        with blob.open() as file:
            texts = codecs.iterdecode(_pieces(file.read), encoding)
            fresh = _spooled(blob.name, (text.encode() for text in texts), scratch)
    except UnicodeError as error:
        raise DataError(
            f"{blob.name} is not {encoding} text ({error}). Name it with --encoding."
        ) from None
    return replace(fresh, compression=blob.compression)


def long_line(name: str) -> DataError:
    return DataError(
        f"{name} has a line of over {show_bytes(LONGEST_LINE)}, which is the limit. "
        "Is it a table, and are its quotes closed?"
    )


def _format(head: bytes) -> str:
    return _starting(head, FORMATS) or "csv"


def _starting(head: bytes, kinds: dict[bytes, str]) -> str | None:
    return next((kind for magic, kind in kinds.items() if head.startswith(magic)), None)


def _pieces(read: Callable[[int], bytes]) -> Iterator[bytes]:
    while piece := read(READ_BYTES):
        yield piece


def _spooled(name: str, pieces: Iterator[bytes], scratch: Scratch) -> Blob:
    held, line, is_text = io.BytesIO(), 0, None
    for piece in pieces:
        is_text = _format(piece) == "csv" if is_text is None else is_text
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
    return Blob(name, str(path), stamp=_stamp(str(path)), temporary=True)


def spill_error(name: str, path: Path, error: OSError) -> DataError:
    return DataError(
        f"Cannot spill {name} to {path.parent.parent}: {error.strerror or error}. "
        "Point TMPDIR at a disk with more room."
    )


def _stamp(location: str) -> tuple[int, int | None]:
    if not is_url(location):
        status = os.stat(location)  # noqa: PTH116
        return status.st_size, status.st_mtime_ns
    system, path = file_system(location)
    info = system.get_file_info(path)
    if not info.is_file:
        raise FileNotFoundError(2, "No such file or directory", location)
    return info.size, info.mtime_ns
