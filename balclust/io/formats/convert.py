"""Between Arrow and numpy through buffers.

`to_numpy`, `pa.array` and `pa.scalar` all import pandas if it is installed, and OR-Tools installs
it. That would double the time of a small run.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from balclust._util.arrays import Array

Column: TypeAlias = Any  # A pyarrow Array or ChunkedArray.
ArrowTable: TypeAlias = Any

# Arrow writes floats from this size on with an exponent. Up to the second, all digits are exact.
EXPONENT_FROM, LARGEST_EXACT = 1e10, 2.0**53


def compute() -> Any:
    """pyarrow.compute, which takes a while to import and which clean files do not need."""
    import pyarrow.compute

    return pyarrow.compute


def single(column: Column) -> Column:
    """One array for a column that may be chunked."""
    if not isinstance(column, pa.ChunkedArray):
        return column
    if column.num_chunks == 0:
        return pa.nulls(0, column.type)
    return column.chunk(0) if column.num_chunks == 1 else pa.concat_arrays(column.chunks)


def is_number(kind: Any) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def is_list(kind: Any) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def is_text(kind: Any) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def plain_type(kind: Any) -> Any:
    """The type of the values behind a dictionary or an extension type."""
    kind = getattr(kind, "storage_type", kind)
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def plain(column: Column) -> Column:
    array = single(column)
    array = array.storage if isinstance(array, pa.ExtensionArray) else array
    return without_views(array).dictionary_decode() if pa.types.is_dictionary(array.type) else array


def retyped(kind: Any, change: Callable[[Any], Any]) -> Any:
    """The type with `change` applied to each type inside it, and then to itself."""

    def inner(field: Any) -> Any:
        return field.with_type(retyped(field.type, change))

    if pa.types.is_dictionary(kind):
        kind = pa.dictionary(kind.index_type, retyped(kind.value_type, change), kind.ordered)
    elif pa.types.is_struct(kind):
        kind = pa.struct(map(inner, kind))
    elif pa.types.is_map(kind):
        kind = pa.map_(inner(kind.key_field), inner(kind.item_field), kind.keys_sorted)
    elif pa.types.is_fixed_size_list(kind):
        kind = pa.list_(inner(kind.value_field), kind.list_size)
    elif is_list(kind):
        kind = (pa.large_list if pa.types.is_large_list(kind) else pa.list_)(
            inner(kind.value_field)
        )
    return change(kind)


def byte_count(batch: Any) -> int:
    """The size of a batch. Older pyarrow cannot measure a slice of views, so all of those count."""
    try:
        return int(batch.nbytes)
    except pa.ArrowTypeError:
        return int(batch.get_total_buffer_size())


def unviewed(kind: Any) -> Any:
    """The type with plain strings and bytes for views, which few of Arrow's functions take."""
    larger = {"string_view": pa.large_string(), "binary_view": pa.large_binary()}
    return retyped(kind, lambda each: larger.get(str(each), each))


def without_views(array: Column) -> Column:
    kind = unviewed(array.type)
    return array if kind == array.type else array.cast(kind)


def dtype_of(kind: Any) -> np.dtype[Any]:
    """The numpy type that `numbers` gives for an Arrow type without nulls."""
    if pa.types.is_integer(kind):
        return np.dtype(str(kind))
    return np.dtype(f"f{kind.bit_width // 8}" if pa.types.is_floating(kind) else "f8")


def _bits(buffer: Any, offset: int, count: int) -> Array:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), count=offset + count, bitorder="little")
    return bits[offset:].view(bool)


def present(array: Column) -> Array:
    """Which entries are not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    return _bits(array.buffers()[0], array.offset, len(array))


def flags(column: Column) -> Array:
    """A boolean column, with nulls as false."""
    array = single(column)
    if not len(array):
        return np.zeros(0, bool)
    values: Array = _bits(array.buffers()[1], array.offset, len(array)) & present(array)
    return values


def numbers(column: Column) -> Array:
    """A numeric column, as a view where it can be. Nulls become NaN."""
    array = plain(column)
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    if pa.types.is_decimal(array.type):
        # By way of text, since the direct cast does not round to the nearest float.
        array = array.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_boolean(array.type):
        array = array.cast(pa.uint8())
    dtype = dtype_of(array.type)
    values = np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
    return np.where(present(array), values, np.nan) if array.null_count else values


def from_numbers(values: Array, valid: Array | None = None) -> Column:
    """An Arrow array of (m,) numbers or booleans, null where not `valid`; or lists, of (m, w)."""
    if values.ndim == 2:
        return pa.FixedSizeListArray.from_arrays(from_numbers(values.ravel()), values.shape[1])
    bitmap = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [bitmap, pa.py_buffer(data)])


def from_texts(texts: Sequence[str]) -> Column:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def text(value: str) -> Any:
    """A string scalar."""
    return from_texts([value])[0]


def long_wholes(column: Column) -> Array | None:
    """Which floats are whole numbers that Arrow would write with an exponent; None if none is.

    Such a float is often an identifier, in a column that became floats for a missing value.
    """
    if column.type != pa.float64():
        return None
    sizes = np.abs(numbers(column))
    whole: Array = (sizes >= EXPONENT_FROM) & (sizes <= LARGEST_EXACT)
    whole[whole] = sizes[whole] % 1 == 0
    return whole if whole.any() else None


def as_text(column: Column) -> Column:
    """Any column as strings. Lists are written as "[1, 2]"."""
    array, pc = plain(column), compute()
    if is_list(array.type) and is_number(array.type.value_type):
        items = array.cast(pa.list_(array.type.value_type))
        values = pc.fill_null(as_text(items.values), text("nan"))
        inner = pc.binary_join(pa.ListArray.from_arrays(items.offsets, values), text(", "))
        lists = pc.binary_join_element_wise(text("["), inner, text("]"), text(""))
        return pc.if_else(pc.is_valid(array), lists, pa.nulls(len(array), pa.string()))
    if array.type == pa.float16():
        array = from_numbers(numbers(array).astype(np.float32), present(array))
    if (whole := long_wholes(array)) is not None:
        digits = from_numbers(np.where(whole, numbers(array), 0).astype(np.int64))
        return pc.if_else(from_numbers(whole), digits.cast(pa.string()), array.cast(pa.string()))
    try:
        return array.cast(pa.string())
    except pa.ArrowException:
        values = array.to_pylist()
        texts = from_texts([v.hex() if isinstance(v, bytes) else str(v) for v in values])
        return pc.if_else(
            from_numbers(np.array([v is not None for v in values], bool)),
            texts,
            pa.nulls(len(array), pa.string()),
        )
