"""The files of a shapefile, on disk or in a zip archive, and whether they are whole."""

import struct
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import IO

from balclust.errors import DataError
from balclust.io.formats.blob import Blob

SHAPEFILE = b"\0\0\x27\x0a"
SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".sbn", ".sbx", ".qix", ".qmd", ".xml")
# The .shp and the .shx open with a header of this size. The .shx then has an entry for each shape.
HEADER_BYTES, ENTRY_BYTES = 100, 8


def sidecars_of(path: Path) -> list[Path]:
    """The other files of a shapefile on disk."""
    if path.suffix.lower() != ".shp":
        return []
    beside = (path.with_suffix(end) for suffix in SIDECARS for end in (suffix, suffix.upper()))
    return [file for file in beside if file.is_file()]


def zipped_layers(blob: Blob) -> dict[str, str]:
    """The shapefiles in an archive, by the name of their layer. macOS adds hidden twins."""
    try:
        with blob.open() as file, zipfile.ZipFile(file) as archive:
            paths = list(map(PurePosixPath, archive.namelist()))
    except (zipfile.BadZipFile, OSError, ValueError):
        return {}
    paths = [path for path in paths if path.suffix.lower() == ".shp" and path.name[0] != "."]
    alike = len({path.stem for path in paths}) < len(paths)
    return {str(path.with_suffix("")) if alike else path.stem: str(path) for path in paths}


def check_whole(name: str, path: Path, member: str | None) -> None:
    """Refuse the shapefile at `path`, or that `member` of the archive there, if rows are missing.

    GDAL stops without a word at the end of the shortest of its files.
    """
    heads, sizes = dict[str, bytes](), dict[str, int]()

    def note(suffix: str, file: IO[bytes], size: int) -> None:
        with file:
            heads[suffix.lower()], sizes[suffix.lower()] = file.read(HEADER_BYTES), size

    if member is None:
        for part in (path, *sidecars_of(path)):
            note(part.suffix, part.open("rb"), part.stat().st_size)
    else:
        try:
            with zipfile.ZipFile(path) as archive:
                for entry in archive.infolist():
                    stem, dot, suffix = entry.filename.rpartition(".")
                    if stem == member.rpartition(".")[0]:
                        note(dot + suffix, archive.open(entry), entry.file_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
            # GDAL unpacks more kinds of archive than Python does, and reports a broken one.
            return
    if fault := _fault(heads, sizes):
        raise DataError(f"{name} is not whole: {fault}. Copy or export it again.")


def _fault(heads: Mapping[str, bytes], sizes: Mapping[str, int]) -> str | None:
    """From the first bytes and the size of each file, by its suffix."""
    # The header gives the file's length in words of two bytes.
    if 2 * int.from_bytes(heads[".shp"][24:28], "big") > sizes[".shp"]:
        return "its .shp file is cut short"
    if ".dbf" not in heads or ".shx" not in heads:
        return None
    rows, header_bytes, row_bytes = struct.unpack("<IHH", heads[".dbf"].ljust(12, b"\xff")[4:12])
    if header_bytes + rows * row_bytes > sizes[".dbf"]:
        return "its .dbf file is cut short"
    if rows != (shapes := (sizes[".shx"] - HEADER_BYTES) // ENTRY_BYTES):
        return f"it has {shapes:,} shapes, and its .dbf file has {rows:,} rows"
    return None
