"""Workbooks in and out, and text that a spreadsheet would run."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
import xlsxwriter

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


HOMES = [["id", "x", "y"], ["a", 0, 0], ["b", 1, 0], ["c", 9, 9], ["d", 8, 9]]


def test_any_table_may_be_a_sheet(shell):
    sites = [["site_id", "x", "y"], ["s", 0, 3], ["n", 9, 5]]
    edges, labels = [["a", "b"], ["c", "d"]], [["red"], ["red"], ["blue"], ["blue"]]
    workbook(shell, Homes=HOMES, Edges=edges, Labels=labels, **{"Sites #2": sites})
    tables = ["w.xlsx#homes", "--candidates", "w.xlsx#Sites #2", "--adjacency", "w.xlsx#Edges"]
    ran = shell(["fit", "-k", "2", *tables, "--report", "r.json"])
    assert ran.column("distance")[0] == "3" and "sheet 'Sites #2'; features x, y" in ran.err
    sheets = [table["sheet"] for table in shell.json("r.json")["tables"]]
    assert sheets == ["Homes", "Sites #2", "Edges"]
    assert shell("score w.xlsx --labels w.xlsx#Labels --report -").report["cost"] == 1
    ran = shell("fit w.xlsx --sheet Homes -k 2 --candidates w.xlsx -q")
    assert "sheet 'Homes', which is the input" in ran.err and "w.xlsx#Edges" in ran.err
    assert shell("fit w.xlsx#None -k 2").refused(2, "Its sheets are Homes")
    assert shell("fit p.csv#Homes -k 2").refused(2, "not a workbook")


def test_a_workbook_named_with_a_sheet_is_not_overwritten(shell):
    workbook(shell, Homes=HOMES)
    for tables in ("w.xlsx#Homes", "p.csv --candidates w.xlsx#Homes"):
        assert shell(f"fit {tables} -k 2 -o w.xlsx").refused(2, "also an input")


def test_a_files_own_name_may_have_the_mark(shell):
    workbook(shell, "a#b.xlsx", Other=[["x", "y"], [1, 2], [3, 4]], Homes=HOMES)
    workbook(shell, "a", Homes=HOMES)
    assert [len(shell(f"fit a#b.xlsx{sheet} -k 2").rows) for sheet in ("", "#Homes")] == [2, 4]


def edited(shell, rows, change):
    book = openpyxl.load_workbook(path := workbook(shell, Data=rows))
    change(book.active)
    book.save(path)


def test_cells_are_trimmed_and_a_merged_one_fills_its_rows(shell):
    rows = [["area", "x", "load"], ["N", 0, 1], ["N ", 1, 1], ["S", 8, 2], [None, 9, None]]
    edited(shell, rows, lambda sheet: [sheet.merge_cells(span) for span in ("A4:A5", "C4:C5")])
    line = "fit w.xlsx -k 1 --group-by area --columns x --keep area"
    ran = shell(line)
    assert (ran.column("cluster"), ran.column("area")) == (list("0011"), list("NNSS"))
    assert shell(f"{line} --size-column load").refused(1, "row 5", "merged into row 4")


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (datetime.timedelta(hours=26, minutes=5), "[h]:mm", "26:05"),
        (datetime.timedelta(hours=26, minutes=5), "[h]:mm:ss", "26:05:00"),
        (datetime.timedelta(minutes=66, seconds=5), "[mm]:ss", "66:05"),
        (1001, "00000", "01001"),
        (123456, "00000", "123456"),
        (12345678, r"00000\-0000", "01234-5678"),
        (7, '"No. "000', "No. 007"),
        (1.5, "00", "1.5"),
        ("#N/A", "General", "#N/A"),
    ],
)
def test_cells_are_copied_as_the_sheet_shows_them(shell, value, code, text):
    rows = [["x", "y", "note"], [0, 0, value], [1, 1, None]]
    edited(shell, rows, lambda sheet: setattr(sheet["C2"], "number_format", code))
    assert shell("fit w.xlsx -k 1 --columns x --keep note").column("note") == [text, ""]


@pytest.mark.parametrize("zeros", ["", "00"])
def test_a_padded_identifier_matches_as_shown_and_as_stored(shell, zeros):
    def pad(sheet):
        sheet["A2"].number_format = sheet["A3"].number_format = "000"

    edited(shell, [["id", "x"], [7, 0], [8, 1]], pad)
    shell.write("e.csv", f"{zeros}7,{zeros}8\n")
    shell.write("l.csv", f"id,cluster\n{zeros}8,0\n{zeros}7,0\n")
    ran = shell("score w.xlsx --labels l.csv --adjacency e.csv -o -")
    assert ran.column("id") == ["007", "008"]


def test_a_padded_number_is_still_a_feature(shell):
    edited(shell, HOMES, lambda sheet: setattr(sheet["B4"], "number_format", '"km "000'))
    assert shell("fit w.xlsx -k 2 -o a.csv --report -").report["cost"] == 1


@pytest.mark.parametrize("row", [["e", "#DIV/0!", 1, "N"], ["e", 1, 1, "#DIV/0!"]])
def test_an_error_cell_is_named_or_dropped(shell, row):
    workbook(shell, Data=[[*HOMES[0], "area"], *([*home, "N"] for home in HOMES[1:]), row])
    line = "fit w.xlsx -k 2 --group-by area"
    assert shell(line).refused(1, "row 6", "the error #DIV/0!", "--missing drop")
    assert shell(f"{line} --missing drop").column("cluster") == [*"0011", ""]


@pytest.mark.parametrize("engine", ["xlsxwriter", "openpyxl", "calculated"])
def test_formulas_that_were_never_calculated_are_warned_of(shell, engine):
    rows = [["x", "y", "twice"], *([at, at % 2, f"=A{at + 2}*2"] for at in range(4))]
    if engine == "openpyxl":
        workbook(shell, Data=rows)
    else:
        with xlsxwriter.Workbook(shell.folder / "w.xlsx") as book:
            sheet = book.add_worksheet()
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
                if at and engine == "calculated":
                    sheet.write_formula(at, 2, row[2], value=2 * row[0])
    warned = "'twice' has formulas that were never calculated" in shell("fit w.xlsx -k 2").err
    assert warned == (engine != "calculated")


def padded(shell, rows, cells="A", name="w.xlsx"):
    """A workbook with the format 000 in one column, or in a range of cells."""
    book = openpyxl.load_workbook(path := workbook(shell, name, Data=rows))
    for cell in np.ravel(book.active[cells]):
        cell.number_format = "000"
    book.save(path)


@pytest.mark.parametrize("cells", ["A", "A2:A2"])
@pytest.mark.parametrize("zeros", ["", "00"])
def test_padded_groups_and_labels_match_as_shown_and_as_stored(shell, cells, zeros):
    padded(shell, [["zone", "x"], [7, 0], [7, 1], [100, 8], [100, 9]], cells)
    shell.write("c.csv", f"zone,x\n100,9\n{zeros}7,0\n")
    ran = shell("assign w.xlsx --group-by zone --centers c.csv -q")
    assert (ran.column("distance"), ran.err) == (list("0110"), "")
    if cells == "A" or not zeros:
        shell.write("c.csv", f"zone_id,x\n100,9\n{zeros}7,0\n")
        assert shell("score w.xlsx --labels zone --centers c.csv --report -").report["cost"] == 2


@pytest.mark.parametrize("site", ["2", "002"])
def test_padded_vertices_match_as_shown_and_as_stored(shell, site):
    shell.write("c.csv", f"center_id\n{site}\n")
    line = "assign w.xlsx --centers c.csv -q --metric"
    padded(shell, [["u", "v", "w"], [1, 2, 4], [2, 3, 5]], "A2:B3")
    assert shell(f"{line} graph").column("id") == ["001", "002", "003"]
    padded(shell, [["point", "site", "cost"], [1, 2, 4], [3, 2, 5]], "B")
    assert shell(f"{line} pairs").column("distance") == ["4", "5"]
    padded(shell, [[None, 2, 1, 3], [1, 4, 0, 9], [2, 0, 4, 5], [3, 5, 9, 0]])
    ran = shell(f"{line} precomputed")
    assert (ran.column("distance"), ran.err) == (list("405"), "")


def test_a_vertex_that_is_padded_in_one_column_is_one(shell):
    padded(shell, [["u", "v", "w"], [1, 2, 4], [2, 3, 5]])
    assert shell("fit w.xlsx --metric graph -k 1").column("id") == list("123")


def test_padded_side_tables_match_a_plain_input(shell):
    shell.write("t.csv", "id,zone,x\n1,7,0\n2,7,1\n3,8,8\n4,8,9\n")
    padded(shell, [["u", "v"], [1, 2], [3, 4]], name="e.xlsx")
    padded(shell, [["id", "cluster"], [3, 1], [1, 0], [2, 0], [4, 1]], "A2:B5", "l.xlsx")
    padded(shell, [["cluster", "zone", "x"], [1, 8, 9], [0, 7, 0]], "A2:B3", "c.xlsx")
    tables = "--adjacency e.xlsx --labels l.xlsx --centers c.xlsx --group-by zone"
    report = shell(f"score t.csv {tables} --report -").report
    assert (report["cost"], report["warnings"]) == (2, [])


def test_a_row_of_units_in_a_sheet_is_named(shell):
    workbook(shell, Data=[HOMES[0], [None, "m", "m"], *HOMES[1:]])
    assert shell("fit w.xlsx -k 2").refused(1, "sheet 'Data', row 2", "units")
