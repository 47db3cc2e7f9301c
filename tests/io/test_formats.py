"""Typed files, several files, matrices and graphs, through the real command."""

import gzip
import io
import os
import threading
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather

X = np.array([[0, 0], [1, 0], [0, 2], [9, 9], [9, 8], [8, 9]])
LABELS = list("000111")


def test_every_numeric_type_of_parquet(shell, embeddings):
    columns = {
        "__index_level_0__": [50, 1, 7, 3, 9, 2],
        "half": X[:, 0].astype(np.float16),
        "exact": [Decimal(int(v)) / 10 for v in X[:, 1]],
        "coded": pa.array(X[:, 0]).dictionary_encode(),
        "list": X.tolist(),
        "large": pa.array(X.tolist(), pa.large_list(pa.uint8())),
        "fixed": embeddings(X.astype(np.float32)),
        "a.b": [str(row) for row in X.tolist()],
        "flag": [True] * 6,
    }
    shell.write("t.parquet", columns)
    shell(
        "fit t.parquet -k 2 --keep flag,list -o out.parquet --report r.json --centers-out c.parquet"
    )
    report, out = shell.json("r.json"), shell.table("out.parquet")
    assert report["columns"] == list(columns)[1:-1]
    whole = np.column_stack([X[:, 0], X[:, 1] / 10, X[:, 0], X, X, X, X])
    assert report["cost"] == pytest.approx(
        3 * (whole[:3].var(axis=0) + whole[3:].var(axis=0)).sum()
    )
    assert out.column_names == ["row", "__index_level_0__", "list", "flag", "cluster", "distance"]
    assert out["list"].to_pylist() == X.tolist()
    assert shell.table("c.parquet")["fixed"][0].as_py() == pytest.approx([1 / 3, 2 / 3])
    assert shell("assign t.parquet --centers c.parquet --keep list").rows[3]["list"] == "[9, 9]"


def test_a_named_pandas_index_is_an_identifier(shell):
    table = pa.table({"x": X[:, 0], "store": [90, 0, 90, 0, 90, 0]})
    feather.write_feather(
        table.replace_schema_metadata({"pandas": '{"index_columns": ["store"]}'}),
        shell.folder / "t",
    )
    assert shell("fit t -k 2").column("cluster") == LABELS


@pytest.mark.parametrize("kind", ["parquet", "gzip", "npy", "arrow"])
def test_any_format_on_stdin_and_from_a_pipe(shell, kind):
    buffer, table = io.BytesIO(), pa.table({"x": X[:, 0], "y": X[:, 1]})
    if kind == "npy":
        np.save(buffer, np.asfortranarray(X.astype(">f4")))
    elif kind == "arrow":
        with pa.ipc.new_stream(buffer, table.schema) as writer:
            writer.write_table(table)
    elif kind == "gzip":
        buffer.write(gzip.compress((shell.folder / "p.csv").read_bytes()))
    else:
        pa.parquet.write_table(table, buffer)
    assert shell.in_subprocess("fit - -k 2", buffer.getvalue()).column("cluster") == LABELS
    os.mkfifo(shell.folder / "pipe")
    threading.Thread(target=shell.write, args=("pipe", buffer.getvalue()), daemon=True).start()
    assert shell("fit pipe -k 2").column("cluster") == LABELS


def test_several_files_with_columns_in_any_order(shell):
    shell.write("in/a.parquet", {"id": [1, 2], "x": X[:2, 0], "y": X[:2, 1]})
    shell.write("in/b.parquet", {"Y": X[2:4, 1] + 0.0, "x": X[2:4, 0], "id": [3, 4]})
    shell.write("in/_SUCCESS", "")
    shell.write("c.csv", "y;id;x\n8;05;9\n9;06;8\n")
    ran = shell("fit in c.csv -k 2")
    assert (ran.column("cluster"), ran.column("id")) == (LABELS, ["1", "2", "3", "4", "05", "06"])
    shell.write("d.csv", "id,x\n1,2\n")
    assert shell("fit in d.csv -k 2").refused(1, "d.csv has no column 'y'")
    assert shell("fit d.csv in -k 2").refused(1, "'y', which d.csv lacks")


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ([[1, 2], [3, 4], [5]], "row 2, column 'e': this embedding has length 1"),
        ([[1, 2], None, [3, 4]], "row 1"),
        ([1.0, None, 2.0], "--missing drop"),
    ],
)
def test_faults_in_parquet_are_found_by_row(shell, column, words):
    shell.write("t.parquet", {"e": column})
    assert shell("fit t.parquet -k 1").refused(1, words)


def test_a_cut_off_parquet_file(shell):
    path = shell.write("t.parquet", {"x": [1, 2]})
    path.write_bytes(path.read_bytes()[:-20])
    assert shell("fit t.parquet -k 1").refused(1, "is it complete?")


MATRIX = [[0, 1, 9, 8], [1, 0, 7, 9], [9, 7, 0, 2], [8, 9, 2, 0]]


def matrix_text(rows, header=None, order=range(4)):
    lines = [
        [*rows[at : at + 1], *(str(line[column]) for column in order)]
        for at, line in enumerate(MATRIX)
    ]
    return "".join(",".join(line) + "\n" for line in ([header] if header else []) + lines)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (matrix_text([]), "0123"),
        (matrix_text([], list("abcd")), "abcd"),
        (matrix_text(list("abcd")), "abcd"),
        (matrix_text(list("abcd"), ["", *"abcd"]), "abcd"),
        (matrix_text(list("abcd"), ["city", *"dcba"], [3, 2, 1, 0]), "abcd"),
        (matrix_text(list("0123"), ["", *"0123"]), "0123"),
        (matrix_text(list("7594"), ["id", *"7594"]), "7594"),
        (matrix_text(list("7594"), ["", *"7594"]), "7594"),
        (matrix_text(list("7594")), "7594"),
        (matrix_text([], list("7594")), "7594"),
        (matrix_text([], list("0123")), "0123"),
    ],
)
def test_matrices_with_and_without_names(shell, text, names):
    ran = shell("fit - -k 2 --metric precomputed --objective median", text.encode())
    assert list(ran.rows[0]) == ["row", "id", "cluster", "distance"]
    assert (ran.column("id"), ran.column("cluster")) == (list(names), list("0011"))
    assert sum(map(float, ran.column("distance"))) == 3


def test_a_mapped_matrix_and_its_centers(shell):
    np.save(shell.folder / "m.npy", np.array(MATRIX, np.float32))
    fitted = shell("fit m.npy -k 2 --metric precomputed --centers-out c.csv --report r.json")
    assert (shell.folder / "c.csv").read_text().startswith("cluster,center_id,center_row\n")
    assert shell("assign m.npy --centers r.json").rows == fitted.rows
    assert shell("assign m.npy --centers c.csv --metric precomputed").rows == fitted.rows


def test_a_matrix_with_a_size_column(shell):
    text = "id,a,b,c,load\na,0,1,5,3\nb,1,0,4,1\nc,5,4,0,2\n"
    ran = shell("fit - -k 2 --metric precomputed --size-column load --max-size 3", text.encode())
    assert ran.column("cluster") == list("011")


def test_a_graph_with_names(shell):
    shell.write("g.csv", "weight,from,to\n1,007,b\n9,b,c\n2,c,d\n5,d,c\n")
    ran = shell("fit g.csv -k 2 --metric graph --objective center -o a.csv --report -")
    assert ran.report["cost"] == 2
    assert (shell.folder / "a.csv").read_text().splitlines()[1].startswith("0,007,0,")
    assert (
        shell("score g.csv --metric graph --objective center --labels a.csv --report -").report[
            "cost"
        ]
        == 2
    )


@pytest.mark.parametrize(
    ("text", "metric", "words"),
    [
        ("0,1,2\n1,0,-3\n", "precomputed", "distance -3"),
        ("0,1\n-1,0\n", "precomputed", "Row 1"),
        ("a,b\n0,\n1,0\n", "precomputed", "Row 0"),
        ("u,v,weight\n1,2,1\n3,4,1\n", "graph", "disconnected"),
        ("u,v\n1,2\n", "graph", "three columns"),
    ],
)
def test_bad_matrices_and_graphs(shell, text, metric, words):
    assert shell(f"fit - -k 1 --metric {metric}", text.encode()).refused(1, words)
