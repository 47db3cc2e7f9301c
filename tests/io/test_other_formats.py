"""JSON as it comes, and files that are no tables."""

import gzip
import pickle

import numpy as np
import pytest
from scipy import sparse

LINES = '{"id": "é", "x": 1}\n{"id": "b", "x": 2}\n'
VECTORS = np.random.default_rng(0).normal(size=(40, 8)).astype(np.float32)
SPARSE = sparse.csr_array(np.arange(16.0).reshape(4, 4) / 10)


def test_a_folder_of_json_lines_is_read_whatever_their_suffix(shell):
    shell.write("in/a.jsonl", LINES)
    shell.write("in/b.json", LINES)
    shell.write("in/c.json.gz", gzip.compress(LINES.encode()))
    shell.write("in/settings.json", '{\n  "x": 1\n}\n')
    shell("fit p.csv -k 2 --report in/fit.json")
    ran = shell("fit in -k 2 -q")
    assert (len(ran.rows), ran.err) == (6, "")


@pytest.mark.parametrize("text", [LINES, '{"x": 1}\n', '[{"x": 1}, {"x": 2}]'])
def test_json_that_may_hold_rows_is_not_passed_over_in_silence(shell, text):
    shell.write("in/a.csv", "x\n1\n2\n")
    shell.write("in/b.json", text)
    ran = shell("fit in -k 2")
    assert len(ran.rows) == 2 and "did not read b.json" in ran.err


@pytest.mark.parametrize(
    ("encoding", "option"), [("utf-16", ""), ("utf-16-be", ""), ("cp1252", "--encoding cp1252")]
)
def test_json_lines_in_other_encodings(shell, encoding, option):
    shell.write("t.jsonl", LINES.encode(encoding))
    assert shell(f"fit t.jsonl -k 2 {option}").column("id") == ["é", "b"]


def test_a_report_and_centers_in_utf_16(shell):
    shell.write("t.jsonl", LINES.encode("utf-16"))
    report = shell("fit t.jsonl -k 2 -o a.csv --report -").out.decode()
    shell.write("r.json", report.encode("utf-16"))
    for centers in ("r.json", "t.jsonl"):
        assert shell(f"assign t.jsonl --centers {centers}").column("cluster") == ["0", "1"]


@pytest.mark.parametrize(
    ("value", "kept"),
    [("[null, null]", [None, None]), ("[]", []), ("{}", "{}"), ('{"a": [null]}', {"a": [None]})],
)
def test_json_values_without_a_type(shell, value, kept):
    shell.write("t.jsonl", "".join(f'{{"x": {x}, "odd": {value}}}\n' for x in (1, 2)))
    assert shell("fit t.jsonl -k 1 --split-dir s").code == 0
    assert shell.table("s").to_pydict() == {"x": [1, 2], "odd": [kept, kept]}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("v.fvecs", np.insert(VECTORS.view("i4"), 0, 8, axis=1).tobytes(), [".fvecs", ".npy"]),
        ("v.fbin", np.int32([40, 8]).tobytes() + VECTORS.tobytes(), [".fbin", ".npy"]),
        ("v", b'\x02\0\0\0\0\0\0\0{"e": {}}' + VECTORS.tobytes(), ["safetensors", ".npy"]),
        ("v", b"\x89HDF\r\n\x1a\n" + bytes(64), ["HDF5", ".npy"]),
        ("v", pickle.dumps(VECTORS), ["pickle", ".npy"]),
        ("v", b"SQLite format 3\0" + bytes(64), ["SQLite"]),
        ("v.dat", VECTORS.tobytes(), ["is binary", ".npy"]),
        ("v.dat", VECTORS.astype(float).tobytes(), ["is binary", ".npy"]),
        ("v.dat", np.arange(200, dtype="<i2").tobytes(), ["is binary", ".npy"]),
        ("m", "(0, 1)\t0.5\n(0, 2)\t0.1\n(1, 0)\t0.6\n", ["sparse matrix"]),
        ("m", str(SPARSE), ["sparse matrix"]),
        ("m", "1 1:0.5 4:2\n0 2:0.25\n", ["sparse matrix"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_other_formats_are_refused_by_name(shell, name, content, words):
    shell.write(name, content)
    assert shell(f"fit {name} -k 1").refused(1, *words)
    assert shell(f"assign p.csv --centers {name}").refused(1, *words)


def test_text_that_is_separated_by_a_control_character_is_text(shell):
    shell.write("t", "1\x012\n3\x014\n" * 9)
    assert len(shell(["fit", "t", "-k", "2", "--delimiter", "\x01"]).rows) == 18
