"""Kept and split columns come out as they went in, for random Arrow types."""

import datetime
import decimal

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

ROWS = 40
LEAVES = [
    *(
        (kind, lambda rng: int(rng.integers(100)))
        for kind in (pa.int8(), pa.uint16(), pa.duration("ms"))
    ),
    (pa.int64(), lambda rng: int(rng.integers(-(2**63), 2**63 - 1))),
    (pa.uint64(), lambda rng: 2**64 - int(rng.integers(1, 9))),
    *((kind, lambda rng: float(rng.integers(99)) / 4) for kind in (pa.float32(), pa.float64())),
    (pa.bool_(), lambda rng: bool(rng.integers(2))),
    *(
        (kind, lambda rng: str(rng.choice(["", " 007", "é\n,", "a text of over twelve bytes"])))
        for kind in (pa.string(), pa.large_string(), pa.string_view())
    ),
    *((kind, lambda rng: rng.bytes(14)) for kind in (pa.binary(), pa.binary(14), pa.binary_view())),
    (pa.decimal128(30, 4), lambda rng: decimal.Decimal(int(rng.integers(10**18))) / 100),
    (pa.date32(), lambda rng: datetime.date(int(rng.integers(1, 9999)), 2, 3)),
    (pa.timestamp("us", "UTC"), lambda rng: int(rng.integers(2**55))),
    (pa.time64("us"), lambda rng: int(rng.integers(10**10))),
    (pa.dictionary(pa.int8(), pa.string(), True), lambda rng: f"c{rng.integers(9)}"),
]


def random_type(rng, depth=0):
    """A type, and a function that draws one of its values or None."""
    shape = rng.integers(9) if depth < 2 else 9
    if shape > 4:
        kind, draw = LEAVES[rng.integers(len(LEAVES))]
    else:
        (inner, one), (other, two) = random_type(rng, depth + 1), random_type(rng, depth + 1)
        kind, draw = [
            (pa.list_(inner), lambda rng: [one(rng) for _ in range(rng.integers(3))]),
            (pa.large_list(inner), lambda rng: [one(rng)]),
            (pa.list_(inner, 2), lambda rng: [one(rng), one(rng)]),
            (pa.struct([("a", inner), ("b", other)]), lambda rng: {"a": one(rng), "b": two(rng)}),
            (pa.map_(pa.string(), inner), lambda rng: [("k", one(rng))]),
        ][shape]
    return kind, lambda rng: None if rng.random() < 0.15 else draw(rng)


def survives(column, write, read, path):
    """Whether pyarrow itself can store the column in this format, in several batches."""
    try:
        write(pa.table({"c": column}), path)
        return read(path)["c"].to_pylist() == column.to_pylist()
    except pa.ArrowException:
        return False


@pytest.mark.parametrize("seed", range(8))
def test_columns_keep_their_values_and_types(shell, seed):
    rng, suffix = np.random.default_rng(seed), ["parquet", "arrow"][seed % 2]
    read = [parquet.read_table, feather.read_table][seed % 2]
    write = [
        lambda table, path: parquet.write_table(table, path, row_group_size=15),
        lambda table, path: feather.write_feather(table, path, chunksize=15),
    ][seed % 2]
    columns, path = {"x": rng.permutation(ROWS).astype(float)}, shell.folder / f"t.{suffix}"
    while len(columns) < 40:
        kind, draw = random_type(rng)
        column = pa.array([draw(rng) for _ in range(ROWS)], kind)
        if survives(column, write, read, path):
            columns[f"c{len(columns)}"] = column
    write(pa.table(columns), path)
    given, place = read(path), ["", "--memory-limit 1G"][seed // 2 % 2]
    ran = shell(f"fit t.{suffix} -k 3 --columns x --keep all -o o.{suffix} --split-dir s {place}")
    assert ran.code == 0, ran.err
    kept = read(shell.folder / f"o.{suffix}")
    parts = [read(file) for file in sorted((shell.folder / "s").glob("cluster-*"))]
    order = np.argsort(kept["cluster"].to_numpy(), kind="stable")
    for name in columns:
        values = given[name].to_pylist()
        assert kept[name].to_pylist() == values
        assert [value for part in parts for value in part[name].to_pylist()] == [
            values[at] for at in order
        ]
        assert {kept[name].type, *(part[name].type for part in parts)} == {given[name].type}
