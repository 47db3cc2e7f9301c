"""Workbooks in and out, and text that a spreadsheet would run."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

from balclust import errors
from balclust.errors import DataError, UsageError
from balclust.io.formats.blob import open_blob
from balclust.io.formats.excel import archive, writer
from balclust.io.formats.opening import open_source
from balclust.io.reading import Reading
from balclust.io.scratch import Scratch

TEXTS = ["=2+3", "007", "http://a.example/", "2020-01-02", "<r><t>x</t></r>", "-3.5"]


def workbook(shell, name="w.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(shell.folder / name)
    return shell.folder / name


def cells(path):
    return list(openpyxl.load_workbook(path).active.iter_rows())


def test_an_untidy_workbook_gives_the_labels_of_the_clean_table(shell):
    points = np.random.default_rng(0).normal(size=(30, 2)).round(3).tolist()
    rows = [[f"{at:03d}", x, y] for at, (x, y) in enumerate(points)]
    shell.write(
        "c.csv", "\n".join(",".join(map(str, row)) for row in [["shop_id", "x", "y"], *rows])
    )
    typed = [[None, name, str(x), y if at % 2 else f" {y}"] for at, (name, x, y) in enumerate(rows)]
    table = [["Shops, spring"], [], [None, "shop_id", "x", "y"], *typed[:9], [], *typed[9:]]
    notes = [["Notes"], ["Author", "the planning team"], ["Version", 2], ["Year", 2026]]
    workbook(shell, Notes=notes, Shops=[*table, [None, "Total", 1, 2]], More=[["a"], [1], [2]])
    clean = shell("fit c.csv -k 3")
    assert shell("fit w.xlsx -k 3").rows == clean.rows
    assert len(shell("fit w.xlsx -k 2 --sheet more").rows) == 2
    assert shell("fit w.xlsx -k 2 --sheet x").refused(2, "Notes, Shops, More")
    assert shell("fit c.csv -k 2 --sheet x").refused(2, "for workbooks")


def test_a_bad_cell_is_named_by_sheet_and_row(shell):
    workbook(shell, Data=[[], ["x"], *([at] for at in range(20)), ["oops"]])
    assert shell("fit w.xlsx -k 2").refused(1, "sheet 'Data', row 23", "oops")


def test_a_decimal_comma_in_text_leaves_real_numbers_alone(shell):
    workbook(shell, Data=[["x", "y"], ["1,5", 1.234], [2.125, 2.345]])
    shell("fit w.xlsx -k 2 --centers-out c.parquet")
    assert shell.table("c.parquet").select(["x", "y"]).to_pydict() == {
        "x": [1.5, 2.125],
        "y": [1.234, 2.345],
    }


def test_text_stays_text_in_a_workbook(shell):
    shell.write("t.parquet", {"id": TEXTS, "x": np.arange(6.0), "big_id": [2**60 + 1] * 6})
    assert shell("fit t.parquet -k 2 -o o.xlsx --centers-out c.xlsx").code == 0
    rows = cells(shell.folder / "o.xlsx")[1:]
    assert [(row[1].value, row[1].data_type, row[1].hyperlink) for row in rows] == [
        (t, "s", None) for t in TEXTS
    ]
    assert rows[0][2].value == str(2**60 + 1) and [row[3].value for row in rows] == [
        0,
        0,
        0,
        1,
        1,
        1,
    ]
    assert shell("score t.parquet --labels o.xlsx --centers c.xlsx --report -").report["cost"] == 4
    assert not list(shell.temporary.iterdir())


def test_a_split_workbook_keeps_its_types(shell):
    rows = [[f"0{at}", at + 0.5, datetime.datetime(2020, 1, 1 + at, at), at > 2] for at in range(4)]
    workbook(shell, Data=[["id", "x", "when", "open"], *rows])
    shell("fit w.xlsx -k 2 --split-dir s")
    parts = sorted((shell.folder / "s").glob("*.xlsx"))
    assert [[cell.value for cell in row] for part in parts for row in cells(part)[1:]] == rows
    assert len(shell("fit s -k 2").rows) == 4


def test_more_rows_than_a_sheet_holds_are_refused_before_the_work(shell):
    writer.check_shape("o.xlsx", 2**20 - 1, 2**14)
    np.save(shell.folder / "x.npy", np.zeros(2**20, np.int8))
    assert shell("fit x.npy -k 2 --max-size 1 -o o.xlsx").refused(1, "1,048,576 rows", "1,048,575")


@pytest.mark.parametrize("length", [32_767, 32_768])
def test_the_longest_cell(shell, length):
    shell.write("t.parquet", {"id": ["a", "b" * length], "x": [0, 1]})
    assert shell("fit t.parquet -k 2 -o o.xlsx").code == (length > 32_767)


def test_a_workbook_that_unpacks_too_far_is_refused(shell, monkeypatch):
    path = workbook(shell, Data=[["x"], [1], [2]])
    with zipfile.ZipFile(path) as packed:
        size = sum(member.file_size for member in packed.infolist())
    monkeypatch.setattr(archive, "MOST_UNPACKED", size)
    archive.check_workbook(blob := open_blob(str(path), Scratch()))
    monkeypatch.setattr(archive, "MOST_UNPACKED", size - 1)
    with pytest.raises(DataError, match="unpacks to"):
        archive.check_workbook(blob)


def test_a_stray_cell_far_away_is_refused(shell):
    book = openpyxl.load_workbook(path := workbook(shell, Data=[["x"], [1], [2]]))
    book.active["XFD1048576"] = 1
    book.save(path)
    assert shell("fit w.xlsx -k 2").refused(1, "stray cells")


def test_without_the_extra_the_error_gives_the_command(shell, monkeypatch):
    path = workbook(shell, Data=[["x"], [1], [2]])
    monkeypatch.setattr(errors, "find_spec", lambda _: None)
    with pytest.raises(UsageError, match=r"pip install '\.\[excel\]'"):
        open_source(open_blob(str(path), Scratch()), Reading(), Scratch())


def test_formulas_are_copied_with_a_warning_or_escaped(shell):
    texts = ["=2+3", "@a", "-b", "+1 23", "-3.5", "a=b"]
    shell.write("t.csv", "id,x\n" + "".join(f"{text},{at}\n" for at, text in enumerate(texts)))
    plain, escaped = (
        shell("fit t.csv -k 1"),
        shell("fit t.csv -k 1 --escape-formulas --split-dir s"),
    )
    assert plain.column("id") == texts and "--escape-formulas" in plain.err
    assert escaped.column("id") == ["'" + text for text in texts[:4]] + texts[4:]
    assert "formula" not in escaped.err and b"'=2+3" in shell.files()["cluster-00000.csv"]
    assert shell("fit t.csv -k 1 --escape-formulas -o o.parquet").refused(2, "CSV and TSV")
