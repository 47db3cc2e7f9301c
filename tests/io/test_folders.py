"""--split-dir, -o DIR/ and --plot."""

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather, parquet


def parts(shell, folder="parts"):
    return sorted(path.name for path in (shell.folder / folder).glob("[!.]*"))


def test_rows_come_out_as_they_went_in(shell):
    shell.write("t.csv", 'id;x;note\n01;0,50;"a;b"\n02;9;\n03;;c\n04;1;NA\n05;8;d\n')
    assert shell("fit t.csv -k 2 --missing drop --split-dir deep/parts").code == 0
    texts = [
        (shell.folder / "deep/parts" / name).read_text() for name in parts(shell, "deep/parts")
    ]
    header = "id;x;note\n"
    assert texts == [
        header + '01;0,50;"a;b"\n04;1;NA\n',
        header + "02;9;\n05;8;d\n",
        header + "03;;c\n",
    ]


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "npy"])
def test_typed_formats_keep_their_format(shell, suffix):
    values = np.array([[0, 1], [9, 9], [1, 0], [8, 9]], np.float32)
    table = pa.table(
        {
            "e": values.tolist(),
            "tag": pa.array(list("abab")).dictionary_encode(),
            "more": [{"a": 1}] * 4,
        }
    )
    path, part = shell.folder / f"t.{suffix}", shell.folder / f"parts/cluster-00001.{suffix}"
    if suffix == "npy":
        np.save(path, values)
    else:
        (parquet.write_table if suffix == "parquet" else feather.write_feather)(table, path)
    assert shell(f"fit {path.name} -k 2 --split-dir parts").code == 0
    if suffix == "npy":
        np.testing.assert_array_equal(np.load(part), values[1::2], strict=True)
    else:
        found = (parquet.read_table if suffix == "parquet" else feather.read_table)(part)
        assert found.to_pylist() == table.to_pylist()[1::2]


def test_a_rerun_removes_only_its_own_stale_parts(shell):
    shell("fit p.csv -k 4 --split-dir parts")
    shell.write("parts/notes.txt", "mine")
    shell("fit p.csv -k 2 --split-dir parts")
    assert parts(shell) == ["cluster-00000.csv", "cluster-00001.csv", "notes.txt"]
    shell.write("parts/cluster-00009.csv", "mine")
    assert shell("fit p.csv -k 3 --split-dir parts").code == 0
    assert (shell.folder / "parts/cluster-00009.csv").read_text() == "mine"
    shell.write("parts/cluster-00001.csv", "edited")
    before = shell.files()
    assert shell("fit p.csv -k 2 --split-dir parts").refused(
        1, "cluster-00001.csv", "did not write"
    )
    assert shell("fit parts/cluster-00000.csv -k 1 --split-dir parts").refused(2, "also an input")
    assert shell.files() == before


def test_an_empty_cluster_gets_a_file_without_rows(shell):
    shell.write("c.csv", "x,y\n0,0\n99,99\n")
    shell("assign p.csv --centers c.csv --unbounded --split-dir parts -o out/")
    assert (shell.folder / "parts/cluster-00001.csv").read_text() == "customer_id,name,x,y\n"
    assert shell.table("out")["cluster"].to_pylist() == [0] * 6


@pytest.mark.parametrize(
    ("options", "suffix", "magic"),
    [
        ("p.csv -k 2", "png", b"\x89PNG"),
        ("p.csv -k 2 --columns x", "svg", b"<?xml"),
        ("p.csv -k 6 --metric haversine --memory-limit 1G", "pdf", b"%PDF"),
        ("wide.parquet -k 70 --effort fast --max-size 9", "png", b"\x89PNG"),
        ("m.csv -k 1 --metric precomputed", "PNG", b"\x89PNG"),
    ],
)
def test_plots(shell, options, suffix, magic):
    shell.write(
        "wide.parquet", {"$\\bad{": np.random.default_rng(0).normal(size=(300, 5)).tolist()}
    )
    shell.write("m.csv", "0,1\n1,0\n")
    ran = shell(f"fit {options} -q --plot plot.{suffix}")
    assert (ran.code, ran.err) == (0, "")
    assert (shell.folder / f"plot.{suffix}").read_bytes().startswith(magic)


def test_two_kinds_of_parts_share_a_folder(shell):
    for options in ("-o parts/", "--split-dir parts", "-o parts/", "--split-dir parts"):
        assert shell(f"fit p.csv -k 2 {options}").code == 0
    assert parts(shell) == ["cluster-00000.csv", "cluster-00001.csv", "part-00000.parquet"]


def test_a_part_that_was_edited_in_place_stays_and_is_told_of(shell):
    shell("fit p.csv -k 3 --split-dir parts")
    part = shell.folder / "parts/cluster-00002.csv"
    part.write_text(edited := part.read_text().upper())
    assert "still holds cluster-00002.csv" in shell("fit p.csv -k 2 --split-dir parts -q").err
    assert part.read_text() == edited


def test_an_input_is_protected_under_any_name(shell):
    (shell.folder / "in").mkdir()
    (shell.folder / "in/link.csv").symlink_to("../p.csv")
    before = shell.files()
    url = (shell.folder / "p.csv").as_uri()
    for line in (f"{url} -o p.csv", "in -o p.csv", "in -o /dev/null --report in/link.csv"):
        assert shell(f"fit -k 2 {line}").refused(2, "also an input")
    assert shell.files() == before
