"""Folders and files as pandas, polars and Spark write them."""

import datetime
import gzip
import json
import os
import struct

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from balclust.errors import DataError
from balclust.io.formats import blob, folders
from balclust.io.formats.opening import open_sources
from balclust.io.reading import Reading
from balclust.io.scratch import Scratch

X = [0.0, 1.5, 2.0, 10.0, 11.5, 12.0]


def rows_in(folder):
    return sum(source.rows for source in open_sources([str(folder)], Reading(), Scratch()))


def shards(shell, name="s"):
    return sorted((shell.folder / name).glob("cluster-*"))


@pytest.mark.parametrize("log", ["_delta_log/00.json", "metadata/v1.metadata.json", ".hoodie/x"])
def test_a_table_with_a_log_is_refused(shell, log):
    shell.write("t/a.parquet", {"x": X})
    shell.write(f"t/{log}", "{}")
    with pytest.raises(DataError, match=r"rows that were removed\. Export"):
        rows_in(shell.folder / "t")


def test_a_folder_gives_each_row_once(shell):
    for name in ("t/a.parquet", "t/000000_0", "t/0a1b2c", "other/b.parquet"):
        shell.write(name, {"x": X})
    folder = shell.folder / "t"
    (folder / "linked").symlink_to("../other")
    (folder / "loop").symlink_to(".")
    (folder / "again.parquet").symlink_to("a.parquet")
    shell.write("t/_SUCCESS", "")
    shell.write("t/more.txt", "x\n1\n")
    assert rows_in(folder) == 24 and "more.txt" in folders.expand(str(folder))[1][0]
    (folder / "lost").symlink_to("nowhere")
    with pytest.raises(DataError, match="lost is a link"):
        rows_in(folder)


def test_an_unreadable_subfolder_is_refused_by_name(shell, monkeypatch):
    shell.write("t/a.parquet", {"x": X})
    shell.write("t/shut/b.parquet", {"x": X})
    scan = os.scandir

    def refusing(path):
        if path.name == "shut":
            raise PermissionError(13, "Permission denied")
        return scan(path)

    monkeypatch.setattr(os, "scandir", refusing)
    with pytest.raises(DataError, match="shut: Permission denied"):
        rows_in(shell.folder / "t")


@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_hive_partitions_are_columns_and_no_features(shell, writer):
    columns = {"x": X, "year": [2020, 2021] * 3, "region": ["a/b", "c d", None] * 2}
    if writer == "pandas":
        pd.DataFrame(columns).to_parquet(shell.folder / "t", partition_cols=["year", "region"])
    else:
        pl.DataFrame(columns).write_parquet(shell.folder / "t", partition_by=["year", "region"])
    ran = shell("fit t -k 2 --keep x,region,year --split-dir s --report r.json")
    assert shell.json("r.json")["columns"] == ["x"]
    wanted = {(x, str(y), r or "") for x, y, r in zip(*columns.values(), strict=True)}
    assert {(float(row["x"]), row["year"], row["region"]) for row in ran.rows} == wanted
    split = parquet.read_table(shards(shell)).to_pylist()
    assert {(row["x"], str(row["year"]), row["region"] or "") for row in split} == wanted


@pytest.mark.parametrize("index", [pd.RangeIndex(6, name="shop"), pd.RangeIndex(100, 118, 3)])
def test_a_range_index_is_an_identifier(shell, index):
    frame = pd.DataFrame({"x": X}, index)
    frame.to_parquet(shell.folder / "t.parquet")
    ran = shell("fit t.parquet -k 2 --split-dir s")
    assert ran.column(index.name or "__index_level_0__") == list(map(str, index))
    pd.testing.assert_frame_equal(pd.concat(map(pd.read_parquet, shards(shell))), frame)


def test_parts_may_differ_in_index_and_have_no_embeddings(shell):
    (shell.folder / "t").mkdir()
    pd.DataFrame({"v": [None, None]}).to_parquet(shell.folder / "t/0.parquet")
    pd.DataFrame({"v": [[x, 1] for x in X]}, [5, 3, 9, 8, 7, 2]).to_parquet(
        shell.folder / "t/1.parquet"
    )
    shell.write("t/2.parquet", {"v": pa.nulls(1, pa.list_(pa.float64()))})
    ran = shell("fit t -k 2 --missing drop --split-dir s")
    assert ran.column("cluster") == ["", "", *"000111", ""]
    assert ran.column("__index_level_0__") == [*"01539872", ""]


@pytest.mark.parametrize("name", ["p.csv", "p.npy", "p.arrow"])
def test_a_split_with_an_empty_cluster_reads_back(shell, name):
    shell.write("p.csv", "x\n" + "\n".join(map(str, X)))
    np.save(shell.folder / "p.npy", np.array(X)[:, None])
    feather.write_feather(pa.table({"x": X}), shell.folder / "p.arrow")
    shell(f"fit {name} --min-size 0 --max-size 0,6 --split-dir s")
    shell.write("s/part-9.csv", "")
    assert len(shards(shell)) == 2 and len(shell("fit s -k 2").rows) == 6


@pytest.mark.parametrize("last", [datetime.datetime(9999, 12, 31), datetime.datetime(2020, 1, 1)])
def test_int96_times_keep_their_values(shell, last):
    times = [datetime.datetime(2001, 2, 3, 4, 5, 6, 7)] * 5 + [last]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(pa.table({"x": X, "t": times}), shell.folder / "t.parquet", **options)
    shell("fit t.parquet -k 2 --split-dir s")
    assert parquet.read_table(shards(shell))["t"].to_pylist() == times


def test_pandas_types_survive_a_split(shell):
    grade = pd.Categorical(list("bacbab"), list("cbaz"), ordered=True)
    spans = pd.IntervalIndex.from_breaks(range(7), closed="left")
    months = pd.period_range("2020-01", periods=6, freq="M")
    frame = pd.DataFrame({"x": X, "grade": grade, "span": spans, "month": months})
    frame.to_parquet(shell.folder / "t.parquet")
    frame.to_feather(shell.folder / "t.arrow")
    for name, read in (("parquet", pd.read_parquet), ("arrow", pd.read_feather)):
        shell(f"fit t.{name} -k 2 --columns x --split-dir {name}")
        pd.testing.assert_frame_equal(
            pd.concat(map(read, shards(shell, name)), ignore_index=True), frame
        )


@pytest.mark.parametrize("suffix", ["arrow", "parquet"])
def test_polars_types_survive(shell, suffix):
    columns = {
        "x": X,
        "kind": list("abcabc"),
        "level": list("lhlhll"),
        "tags": [["a" * 20, "b"]] * 6,
    }
    types = {"kind": pl.Categorical, "level": pl.Enum(["l", "m", "h"])}
    frame = pl.DataFrame(columns | {"box": [{"raw": b"ab", "s": "t"}] * 6}, schema_overrides=types)
    write, read = (
        (frame.write_ipc, pl.read_ipc)
        if suffix == "arrow"
        else (frame.write_parquet, pl.read_parquet)
    )
    write(shell.folder / f"t.{suffix}")
    assert shell(f"fit t.{suffix} -k 2 --keep all --split-dir s").column("kind") == list("abcabc")
    joined = pl.concat(map(read, shards(shell)))
    assert joined.schema == frame.schema and joined.rows() == frame.rows()
    shell(f"fit t.{suffix} -k 2 --keep all -o o.parquet")
    assert pl.read_parquet(shell.folder / "o.parquet")[frame.columns].rows() == frame.rows()


@pytest.mark.parametrize("output", ["o.parquet", "o.arrow"])
def test_files_that_disagree_on_a_type_keep_their_values(shell, output):
    (shell.folder / "t").mkdir()
    far, near = datetime.datetime(9999, 1, 1), datetime.datetime(2000, 1, 1)
    parts = [
        {"n": pa.array([-1] * 120), "t": pa.array([near] * 120, pa.timestamp("ns"))},
        {"n": pa.array([2**64 - 1] * 120, pa.uint64()), "t": pa.array([far] * 120)},
    ]
    for at, part in enumerate(parts):
        names = [f"{at}-{row}" for row in range(120)]
        coded = {"c": pd.Categorical(names), "i": pd.Categorical(np.arange(120) + 120 * at)}
        parts[at] = pa.table(
            {"x": np.arange(120.0), **part, **{k: pa.array(v) for k, v in coded.items()}}
        )
        feather.write_feather(parts[at], shell.folder / f"t/{at}.arrow")
    assert shell(f"fit t -k 2 --columns x --keep all --split-dir s -o {output}").code == 0
    read = feather.read_table if "arrow" in output else parquet.read_table
    kept, wanted = read(shell.folder / output), [row for part in parts for row in part.to_pylist()]
    assert kept.select(list("xntci")).to_pylist() == wanted
    split = [row for file in shards(shell) for row in feather.read_table(file).to_pylist()]
    assert sorted(split, key=lambda row: row["i"]) == wanted


def test_what_cannot_be_written_is_refused_before_the_work(shell):
    mixed = pa.UnionArray.from_sparse(pa.array([0] * 6, pa.int8()), [pa.array(X)])
    feather.write_feather(pa.table({"x": X, "u": mixed}), shell.folder / "t.arrow")
    # These bounds would fail with exit code 3, were the work begun.
    assert shell("fit t.arrow -k 2 --max-size 1 --keep u -o o.parquet").refused(1, "'u' cannot be")
    shell.write("s/cluster-00001.csv", "theirs")
    assert shell("fit p.csv -k 2 --max-size 1 --split-dir s").refused(1, "cluster-00001.csv")


def test_a_footer_is_not_trusted_over_the_row_groups(shell):
    path = shell.write("t.parquet", {"x": np.arange(41.0)})
    data = path.read_bytes()
    footer = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    path.write_bytes(data[:footer] + data[footer:].replace(b"\x16\x52\x19", b"\x16\x10\x19", 1))
    assert parquet.read_metadata(path).num_rows == 8 and rows_in(path) == 41


@pytest.mark.parametrize("start", ["PAR1", "FEA1", "ARROW1", "ORC"])
def test_a_header_may_begin_like_a_format(shell, start):
    path = shell.write("t.csv", f"{start},y\n1,2\n3,4\n")
    assert blob.open_blob(str(path), Scratch()).format() == "csv"


def test_zstd_from_pzstd(shell):
    frames = [pa.compress(text, "zstd", asbytes=True) for text in (b"x\n1\n2\n", b"8\n9\n")]
    shell.write("t.zst", b"".join(struct.pack("<III", 0x184D2A50, 4, len(f)) + f for f in frames))
    assert shell("fit t.zst -k 2").column("cluster") == list("0011")


def test_a_url_may_have_a_percent_sign(shell):
    shell.write("100%/a %41#.csv", "x\n1\n2\n")
    assert len(shell(["fit", (shell.folder / "100%").as_uri(), "-k", "2"]).rows) == 2


def test_json_lines(shell):
    rows = [{"id": 2**63 + at, "day": "2020-01-01", "v": [x, 1]} for at, x in enumerate(X)]
    rows[-1]["note"] = {"late": "key"}
    data = ("\ufeff" + "\n".join(map(json.dumps, rows)) + "\n\n").encode()
    shell.write("t.jsonl.gz", gzip.compress(data))
    shell.write("c.jsonl", '{"v": [0, 1]}\n{"v": [11, 1]}\n')
    for line in (
        "fit t.jsonl.gz -k 2 --split-dir s",
        "assign - --centers c.jsonl --memory-limit 1G",
    ):
        ran = shell(f"{line} --keep day", stdin=data)
        assert ran.column("cluster") == list("000111") and set(ran.column("day")) == {"2020-01-01"}
        assert ran.column("id") == [str(row["id"]) for row in rows]
    assert parquet.read_table(shards(shell))["note"].to_pylist()[-1] == {"late": "key"}
    assert shell("fit - -k 1", stdin=b'{"x": 1}\n{"x": "a"}\n').refused(1, "one type", "row 1")
    assert shell("fit - -k 1", stdin=b'[{"x": 1}]').refused(1, "JSON array")
