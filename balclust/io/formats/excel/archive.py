"""What a zip archive holds, checked before a reader that trusts it is let in."""

import re
import zipfile
import zlib

from balclust._util.machine import show_bytes
from balclust.errors import DataError
from balclust.io.formats.blob import READ_BYTES, Blob
from balclust.io.formats.excel.markup import column_number
from balclust.io.formats.unreadable import ARRAY, READABLE, SPARSE

MOST_UNPACKED = 512 * 2**20
# The reader makes a cell for every place up to the last row and column in use.
MOST_CELLS = 50_000_000
ROW, WIDE_COLUMN = re.compile(rb' r="[A-Z]*(\d{4,})"'), re.compile(rb' r="([A-Z]{2,})\d')


def check_workbook(blob: Blob) -> None:
    try:
        with blob.open() as file, zipfile.ZipFile(file) as archive:
            _check_kind(blob.name, set(archive.namelist()))
            if (size := sum(member.file_size for member in archive.infolist())) > MOST_UNPACKED:
                raise DataError(
                    f"{blob.name} unpacks to {show_bytes(size)}, and the limit for a workbook is "
                    f"{show_bytes(MOST_UNPACKED)}. Save the sheet as CSV."
                )
            # Reading each member also finds one that is longer than it says.
            if max(_cells(archive, member) for member in archive.infolist()) > MOST_CELLS:
                raise DataError(
                    f"A sheet of {blob.name} spans over {MOST_CELLS:,} cells, which is the limit. "
                    "Clear stray cells far from the table, or save it as CSV."
                )
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(
            f"Cannot read {blob.name} as an Excel workbook; is it complete? {error}"
        ) from None


def _check_kind(name: str, members: set[str]) -> None:
    if {"format.npy", "data.npy"} <= members:
        raise DataError(f"{name} is a sparse matrix. {SPARSE}")
    if members and all(member.endswith(".npy") for member in members):
        raise DataError(f"{name} is an .npz archive. Save the one array with numpy.save.")
    if any(member.endswith("/data.pkl") for member in members):
        raise DataError(f"{name} is a PyTorch file. {ARRAY}")
    if "xl/workbook.xml" not in members:
        raise DataError(f"{name} is a zip archive, and no .xlsx workbook. {READABLE}")


def _cells(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> int:
    """About the cells that a sheet spans. Up to 1,000 rows and 26 columns are not looked for."""
    rows, columns, tail = 1000, 26, b""
    with archive.open(member) as file:
        while piece := file.read(READ_BYTES):
            piece, tail = tail + piece, piece[-32:]
            rows = max(rows, *map(int, set(ROW.findall(piece))), 0)
            columns = max(columns, *map(column_number, set(WIDE_COLUMN.findall(piece))), 0)
    return rows * columns
