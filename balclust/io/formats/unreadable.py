"""Formats that are not read, each refused by name and with the way to get its data in."""

import re
from pathlib import PurePosixPath

READABLE = "Give CSV, Parquet, Arrow, .npy, JSON lines, .xlsx or a map."
ARRAY = "Load its vectors in Python, and save them as .npy with numpy.save."
SPARSE = "Save its dense form with numpy.save, or give its entries as edges to --metric graph."
BY_FIRST_BYTES = {
    b"\xd0\xcf\x11\xe0": "an old or a locked Excel workbook. Save it as .xlsx, with no password.",
    b"\xfd7zXZ": "compressed with xz. Unpack it, or use gzip or zstd.",
    b"BZh91AY": "compressed with bzip2. Unpack it, or use gzip or zstd.",
    b"\x04\x22\x4d\x18": "compressed with LZ4. Unpack it, or use gzip or zstd.",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it.",
    b"%PDF-": f"a PDF. {READABLE}",
    b"\x89PNG": f"a picture. {READABLE}",
    b"\xff\xd8\xff": f"a picture. {READABLE}",
    b"FEA1": f"Feather version 1. {READABLE}",
    b"ORC": f"an ORC file. {READABLE}",
    b"Obj\x01": f"an Avro file. {READABLE}",
    b"SQLite format 3\0": f"an SQLite database. {READABLE}",
    b"<stata_dta>": f"a Stata file. {READABLE}",
    b"$FL2@": f"an SPSS file. {READABLE}",
    b"X\n\0\0\0": f"an R object. {READABLE}",
    b"RDX3\n": f"an R workspace. {READABLE}",
    b"\x89HDF": f"an HDF5 file. {ARRAY}",
    b"MATLAB 5.0 MAT": f"a MATLAB file. {ARRAY}",
    b"GGUF": f"a GGUF file. {ARRAY}",
    **{b"\x80%c" % protocol: f"a Python pickle. {ARRAY}" for protocol in range(2, 6)},
    b"%%MatrixMarket": f"a sparse matrix in Matrix Market form. {SPARSE}",
}
# These begin with nothing but a count, so only their names tell them.
VECTOR_SUFFIXES = re.compile(r"\.([fib]vecs|(f|f16|i|i8|u8)bin|faiss)")
# The length of its header in eight bytes, and then that header in JSON.
SAFETENSORS = re.compile(rb'.{4}\0{4}\{\s*"', re.DOTALL)
# Text has none of these bytes.
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
# A line of a sparse matrix as SciPy prints it, and of one in LIBSVM's format.
PRINTED_ENTRY = re.compile(r"\s*\((np\.int\d+\()?\d+\)?, (np\.int\d+\()?\d+\)?\)\t\S+\s*")
LIBSVM_ROW = re.compile(r"[-+\d.,]+( qid:\d+)?( (0|[1-9]\d*):[-+.\de]+)+\s*")
CLOCK_TIMES = re.compile(r"\S+( \d\d?:\d\d)+\s*")
LINES_LOOKED_AT = 20


def starting(head: bytes, kinds: dict[bytes, str]) -> str | None:
    """The kind whose magic bytes a file starts with. A table's header may start like those that
    are letters, but it has no control characters.
    """
    for magic, kind in kinds.items():
        if head.startswith(magic) and (
            not magic.isalnum() or CONTROL.search(head) or magic[:3] == b"BZh"
        ):
            return kind
    return None


def foreign_format(name: str, head: bytes) -> str | None:
    """What a file is and what to do about it, if its name or first bytes rule out reading it."""
    if kind := starting(head, BY_FIRST_BYTES):
        return kind
    if SAFETENSORS.match(head):
        return f"a safetensors file. {ARRAY}"
    suffixes = filter(VECTOR_SUFFIXES.fullmatch, PurePosixPath(name.lower()).suffixes[-2:])
    if (suffix := next(suffixes, None)) and CONTROL.search(head):
        return f"a {suffix} file of binary vectors. {ARRAY}"
    return None


def is_binary(head: bytes, delimiter: str | None) -> bool:
    """One in twelve random bytes is a control character. Text may have a stray one, be padded with
    a few zero bytes, or be separated by a control character, as Hive's is.
    """
    if delimiter:
        head = head.replace(delimiter.encode(), b"")
    zeros = head.count(0)
    others = len(head) - len(CONTROL.sub(b"", head)) - zeros
    return zeros > len(head) // 20 + 8 or others > len(head) // 25 + 2


def is_sparse_text(text: str) -> bool:
    """Whether the lines list a sparse matrix's entries, which would pass for points."""
    lines = [line for line in text.split("\n", LINES_LOOKED_AT)[:LINES_LOOKED_AT] if line.strip()]
    if lines and re.match(r"<.* sparse (matrix|array) of ", lines[0]):
        return True
    # SciPy shortens a long printout with a line of colons.
    entries = [line for line in lines if line.split() != [":", ":"]]
    libsvm = all(map(LIBSVM_ROW.fullmatch, lines)) and not all(map(CLOCK_TIMES.fullmatch, lines))
    return bool(entries) and (libsvm or all(map(PRINTED_ENTRY.fullmatch, entries)))
