"""Text files as people save them give the result of their clean twin, or a clear message."""

import csv
import gzip
import io

import numpy as np
import pyarrow as pa
import pytest

from balclust import BalclustError, DataError
from balclust.io.formats import blob
from balclust.io.formats.blob import open_blob
from balclust.io.formats.opening import open_source
from balclust.io.input.chunks import pieces_of
from balclust.io.input.layout import choose
from balclust.io.reading import Choosing, Reading
from balclust.io.scratch import Scratch

CLEAN = "shop_id,name,x,y\n007,Zoë,1.5,-2\n008,b c,1234.25,4\n009,NA,-0.125,6\n"
POINTS = [[1.5, -2], [1234.25, 4], [-0.125, 6]]
LINES = CLEAN.splitlines()


@pytest.fixture
def read(tmp_path):
    scratch = Scratch()

    def read(data, size=2**20, choosing=None, **reading):
        """The points, the copied columns, the features' names, and the source's notes."""
        path = tmp_path / "t.csv"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        source = open_source(open_blob(str(path), scratch), Reading(**reading), scratch)
        layout, warnings = choose([source], choosing or Choosing(), "euclidean")
        chunks = list(pieces_of([source], layout)[0].chunks(size))
        source.notes.warnings += warnings
        copied = [
            [cell for part in parts for cell in part.to_pylist()]
            for parts in zip(*(c.copied for c in chunks), strict=True)
        ]
        points = [point for chunk in chunks for point in chunk.points.tolist()]
        return points, copied, [field.name for field in layout.features], source.notes

    yield read
    scratch.clear()


def each_line(change):
    return "".join(change(line) + "\n" for line in LINES)


SEMICOLONS = CLEAN.replace(",", ";")
TWINS = {
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": each_line(
        lambda line: "".join(f"{cell:>12}" for cell in line.replace("b c", '"b c"').split(","))
    ),
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "decimal comma": SEMICOLONS.replace(".", ","),
    "german thousands": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "french thousands": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "swiss thousands": SEMICOLONS.replace("1234", "1'234"),
    "english thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "quoted decimal comma": CLEAN.replace("1.5", '"1,5"')
    .replace("1234.25", '"1234,25"')
    .replace("-0.125", '"-0,125"'),
    "bom": "\ufeff" + CLEAN,
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed ends": CLEAN.replace("\n", "\r\n", 2),
    "no last end": CLEAN.rstrip(),
    "dos end of file": CLEAN + "\x1a",
    "title": "Shops of the north\n\n" + CLEAN,
    "padded title": "Shops,,,\n,,,\n" + CLEAN,
    "export details": "Exported,2026-01-05\nRows,3\n\n" + CLEAN,
    "comments": "# made by hand, twice\n# 1,2,3,4\n" + CLEAN + "# end\n",
    "commented header": "# " + CLEAN,
    "group names": ",,place,place\n" + CLEAN,
    "code fence": "```csv\n" + CLEAN + "```\n",
    "blank rows": CLEAN.replace("\n008", "\n\n   \n008") + "\n\n",
    "rows of separators": CLEAN.replace("\n008", "\n,,,\n008") + ",,,\n,,\n",
    "trailing columns": each_line(lambda line: line + ",,"),
    "trailing separator on rows": each_line(lambda line: line + "," * (line != LINES[0])),
    "trailing separator on the header": CLEAN.replace(",y", ",y,"),
    "trailing separator on one row": CLEAN.replace("-2", "-2,"),
    "padded": each_line(lambda line: " " + line.replace(",", " , ") + "\u00a0"),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quotes after spaces": each_line(lambda line: '"' + line.replace(",", '", "') + '"'),
    "exponents": CLEAN.replace("1234.25", "1.23425E+03").replace(",4", ",+4"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "accountants": CLEAN.replace("-2", "(2)").replace("-0.125", "0.125-").replace("1.5", "$1.50"),
    "totals": CLEAN + "Total,,1235.625,8\n",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zstd": pa.compress(CLEAN.encode("utf-16"), "zstd", asbytes=True),
}


@pytest.mark.parametrize("size", [30, 2**20])
@pytest.mark.parametrize("form", TWINS)
def test_a_form_reads_like_its_clean_twin(read, form, size):
    points, copied, names, _ = read(TWINS[form], size, Choosing(keep=("NAME",)))
    assert (points, names) == (POINTS, ["x", "y"])
    assert copied == [["007", "008", "009"], ["Zoë", "b c", "NA"]]


@pytest.mark.parametrize(
    ("text", "points", "names"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]], ["column1", "column2"]),
        ("1,2,3\n9,4,7\n", [[1, 2, 3], [9, 4, 7]], ["column1", "column2", "column3"]),
        ("a,1,2\nb,3,4\n", [[1, 2], [3, 4]], ["column2", "column3"]),
        ("5\n", [[5]], ["column1"]),
        ("x\n1.5\n2\n", [[1.5], [2]], ["x"]),
        ("1,5;2,5\n3,5;4\n", [[1.5, 2.5], [3.5, 4]], ["column1", "column2"]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]], ["column1", "column2"]),
        ("# x y\n 1  2\n 3\t4 \n", [[1, 2], [3, 4]], ["x", "y"]),
        ("0,1\n0.5,1.5\n2.5,3.5\n", [[0.5, 1.5], [2.5, 3.5]], ["0", "1"]),
        (",0,1\n0,5,6\n1,7,9\n", [[5, 6], [7, 9]], ["0", "1"]),
        ('"x" "y"\n"a" 1 2\n"b" 3 4\n', [[1, 2], [3, 4]], ["x", "y"]),
        ("id,2019,2020\n1,5,6\n2,7,9\n", [[5, 6], [7, 9]], ["2019", "2020"]),
        ("land,1990,2000\na,5.5,6.5\nb,7.5,9.5\n", [[5.5, 6.5], [7.5, 9.5]], ["1990", "2000"]),
        ("a,1990,2000\nb,1950,1999\n", [[1990, 2000], [1950, 1999]], ["column2", "column3"]),
        ("x,x,X\n1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]], ["x", "x_2", "X"]),
        ('"a\nb",t\n1,"two\nlines"\n2,5" pipe\n', [[1], [2]], ["a\nb"]),
        ("x,tags\n1,a;b\n2,c;d\n", [[1], [2]], ["x"]),
        ("Shop Id,x,day\n1,2,2026-01-02\n2,3,2026-01-03\n", [[2], [3]], ["x"]),
        ("row,x,cluster,distance\n0,2,1,0.5\n", [[2]], ["x"]),
        ("x,distance\n2,0.5\n", [[2, 0.5]], ["x", "distance"]),
        ('id,e\n1,"[0.1, 0.2]"\n2,"[-3e-1,4]"\n', [[0.1, 0.2], [-0.3, 4]], ["e"]),
        ('id,e\n1,"[0.1  0.2\n 0.3]"\n2,[ 1. 2. 3.]\n', [[0.1, 0.2, 0.3], [1, 2, 3]], ["e"]),
        ("t\te\na\t[1, 2, 3, 4]\nb\t[5, 6, 7, 8]\n", [[1, 2, 3, 4], [5, 6, 7, 8]], ["e"]),
    ],
)
def test_layouts(read, text, points, names):
    found = read(text)
    assert (found[0], found[2]) == (points, names)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("x,y\n", "no rows"),
        ("a,b\nc,d\n", "no numeric column"),
        ("x,y\n1,2\n3,oops\n5,6\n", "line 3, column 'y': 'oops' is not a number"),
        ("x,y\nabc,def\n1,2\n3,4\n", "line 2, column 'x': 'abc'"),
        ("1,oops\n3,4\n5,6\n", "line 1, column 'column2': 'oops'"),
        ("x,y\n1,5%\n3,7%\n", "'5%' is not a number"),
        ('t,x\n"a\nb",1\n\nc,\nd,2\n', "line 5, column 'x': the value is missing.*--missing drop"),
        ("x,y\n1,2\n3,N/A\n", "line 3, column 'y': the value is missing"),
        ("x,y\n1,2\n3,-inf\n", "line 3, column 'y': the value is infinite"),
        ("x,y\n1,2\n3\n5,6\n", "line 3: 1 cell"),
        ("x,y\n1,2\n3,4,5\n5,6\n", "line 3: 3 cells"),
        ("1,2,3\n3,4\n5,6\n", "line 1: 3 cells"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2: 4 cells"),
        ('x,t\n1,a\n2,"b\n3,c\n', "line 3: a quote opens"),
        ("x;y\n1,5;2\n2,5;3\n3.5;4\n", "line 4, column 'x'.*--decimal"),
        ("x\ty\n1,234\t2\n5,678\t3\n", "fraction or a thousand.*--decimal"),
        ("x;y\n1.234;2\n567;3\n", "fraction or a thousand"),
        ("x\n1,5\n2,5\n", "--decimal.*--skip-rows"),
        ("name,2019,2020\na,5,6\nb,7,8\n", "--header or --no-header"),
        ("id,400,450,500\na,0.1,0.2,0.3\nb,0.4,0.5,0.6\n", "--header or --no-header"),
        ("0,1,2,3\n5,7,1,0\n", "--header or --no-header"),
        ('e\n"[1, 2]"\n"[3, 4]"\n"[5]"\n', "line 4, column 'e': this embedding has length 1"),
        ('e\n"[1, 2]"\n"[3, x]"\n"[5, 6]"\n', "line 3, column 'e'.*'x' is not a number"),
        ("id,e\n1,[1, 2, 3]\n2,[4, 5, 6]\n", "line 2|no numeric"),
        (b"PK\x03\x04xyz", "Excel workbook"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "Cannot read"),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "reading", "points"),
    [
        ("x\n1,5\n2,5\n", {"decimal": ","}, [[1.5], [2.5]]),
        ("x\n1,5\n2,5\n", {"skip_rows": 1}, [[1, 5], [2, 5]]),
        ("x\ty\n1,234\t2\n", {"decimal": "."}, [[1234, 2]]),
        ("0,1,2,3\n5,7,1,0\n", {"header": True}, [[5, 7, 1, 0]]),
        ("0,1,2,3\n5,7,1,0\n", {"header": False}, [[0, 1, 2, 3], [5, 7, 1, 0]]),
        ("9,9\nx:y\n1:2\n", {"delimiter": ":", "skip_rows": 1}, [[1, 2]]),
    ],
)
def test_overrides(read, text, reading, points):
    assert read(text, **reading)[0] == points


@pytest.mark.parametrize(
    ("page", "word"),
    [("cp1251", "Москва и область"), ("cp932", "ソニーの表示能力"), ("gbk", "北京市海淀区")],
)
def test_other_code_pages(read, page, word):
    data = f"id|x\n{word}|1\nb|2\n".encode(page)
    assert read(data, encoding=page)[:2] == ([[1], [2]], [[word, "b"]])
    points, _, _, notes = read(data)
    assert points == [[1], [2]] and "--encoding" in notes.warnings[0]


@pytest.mark.parametrize(
    ("cell", "message"), [("oops", "'oops' is not a number"), ("1,2", "3 cells")]
)
def test_a_fault_far_down_is_found_by_line(read, cell, message):
    with pytest.raises(DataError, match=f"line 900001.*{message}"):
        read("x,y\r\n" + "1,2\r\n" * 899_999 + f"3,{cell}\r\n" + "1,2\r\n" * 1000)


def test_a_column_that_starts_untypically_stays_a_feature(read):
    with pytest.raises(DataError, match="line 2, column 'y': 'pending'"):
        read("x,y\n" + "1,pending\n" * 20_000 + "1,2.000001\n" * 60_000)


def test_a_nearly_empty_column_is_not_passed_over_in_silence(read):
    notes = read("x,y\n" + "1,\n" * 99_990 + "1,7\n" + "1,\n" * 9)[3]
    assert "'y' is nearly empty" in notes.warnings[0]


def test_dropping_rows(read):
    points, copied, *_ = read(
        "id,x\na,1\nb,NA\nc,\nd,inf\ne,2\n", choosing=Choosing(drop_missing=True)
    )
    assert (points, copied) == ([[1], [2]], [list("abcde")])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_endless_line_is_refused(read, pack):
    with pytest.raises(DataError, match="line of over 64 MB"):
        read(pack(b"1" * (blob.LONGEST_LINE + blob.MOST_HELD)))


@pytest.mark.parametrize("seed", range(300))
def test_generated_tables_round_trip(read, seed):
    rng = np.random.default_rng(seed)
    n, d = int(rng.integers(1, 30)), int(rng.integers(2, 5))
    values = (rng.normal(size=(n, d)) * 10.0 ** rng.integers(0, 5, d)).round(2) + 0.0625
    delimiter, decimal = rng.choice(list(",;\t|")), rng.choice(list(".,"))
    texts = rng.choice(
        ["a", "b c", 'say "hi"', "x,y", "p;q", "two\nlines", "é|ü", "t\tu"], n
    ).tolist()
    header, place = rng.random() < 0.8, int(rng.integers(d + 1))
    cells = [[f"{value:.4f}".replace(".", decimal) for value in row] for row in values]
    rows = [[*row[:place], text, *row[place:]] for row, text in zip(cells, texts, strict=True)]
    out = io.StringIO()
    out.write(rng.choice(["", "A title\n\n", "# a comment\n", "\n"]))
    quoting = int(rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    end = rng.choice(["\n", "\r\n"])
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows([[f"column{at + 1}" for at in range(d + 1)]] * int(header) + rows)
    data = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    points, copied, *_ = read(
        data, int(rng.choice([200, 2**20])), Choosing(keep=(f"column{place + 1}",))
    )
    np.testing.assert_allclose(points, values, atol=1e-9)
    assert copied == [texts]


@pytest.mark.parametrize("seed", range(20))
def test_arbitrary_bytes_give_a_result_or_our_own_error(read, seed):
    rng = np.random.default_rng(seed)
    pieces = [
        *(bytes([byte]) for byte in b'0123456789.,,,;\t| "\n\n\n\r-e[]#x\x00\xff\xe9'),
        b"sep=",
        b"NA",
        b"\xff\xfe",
    ]
    pieces += [b"PAR1", b"\x1f\x8b", b"ARROW1", b"\x93NUMPY", b"Total", b"\xc2\xb2"]
    results = 0
    for _ in range(60):
        data = bytearray(CLEAN.encode() if rng.random() < 0.6 else b"")
        for _ in range(rng.integers(1, 6 if data else 60)):
            at = rng.integers(len(data) + 1)
            data[at:at] = pieces[rng.integers(len(pieces))] if rng.random() < 0.9 else rng.bytes(3)
        try:
            points = read(bytes(data))[0]
        except BalclustError:
            continue
        results += 1
        assert np.isfinite(points).all()
    assert results


def test_a_row_of_separators_is_told_of_where_it_shifts_the_rows(read):
    assert "line 3: rows without any value" in read("x,y\n1,2\n,\n3,4\n")[3].warnings[0]
    assert not read("x,y\n1,2\n3,4\n,\n,\n")[3].warnings


def test_a_name_that_starts_like_a_comment_can_be_asked_for(read):
    assert read("% share,x\n1,2\n3,4\n", choosing=Choosing(columns=("% share",)))[0] == [[1], [3]]


@pytest.mark.parametrize("units", [",m,kg", "text,(km),", "-,-,-", ",,$"])
def test_a_row_of_units_is_named(shell, units):
    shell.write("t.csv", f"name,x,y\n{units}\na,0,0\nb,9,9\n")
    for line in ("fit t.csv -k 2", "assign p.csv --centers t.csv"):
        ran = shell(line)
        assert ran.refused(1, "t.csv, line 2", "units") and "--exclude" not in ran.err


def test_a_first_row_of_dashes_may_be_dropped(shell):
    shell.write("t.csv", "x,y\n-,-\n0,0\n9,9\n")
    assert shell("fit t.csv -k 2 --missing drop").column("cluster") == ["", "0", "1"]


@pytest.mark.parametrize("text", [",x\n0,5\n1,7\n", '"","name","x"\n"1","a",5\n"2","b",7\n'])
def test_one_numeric_column_beside_row_numbers_has_a_header(shell, text):
    shell.write("t.csv", text)
    report = shell("fit t.csv -k 1 -o a.csv --report -").report
    assert (report["columns"], report["cost"]) == (["x"], 2)
