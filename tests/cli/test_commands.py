"""What the commands write, and what they refuse."""

import gzip
import io
import json
import re

import numpy as np
import pytest

from docs import reference
from tests.conftest import ROOT

LABELS = list("000111")


def test_fit_copies_identifiers_as_typed_and_reports(shell):
    ran = shell("fit p.csv -k 2 --keep name,y --report r.json --centers-out c.tsv")
    assert ran.out.decode().splitlines()[0] == "row,customer_id,name,y,cluster,distance"
    assert ran.column("customer_id")[0] == "001" and ran.column("y")[2] == "1.50"
    assert ran.column("name") == ["a", "b, c", "d", "e", "NA", "f"]
    assert ran.column("cluster") == LABELS
    report = shell.json("r.json")
    assert (report["schema_version"], report["columns"], report["n"], report["d"]) == (
        1,
        ["x", "y"],
        6,
        2,
    )
    assert report["cost"] == pytest.approx(sum(float(d) ** 2 for d in ran.column("distance")))
    assert {"size", "min_size", "max_size", "cost", "radius", "center", "price"} <= set(
        report["clusters"][0]
    )
    assert report["inputs"][0]["delimiter"] == "comma"
    assert (shell.folder / "c.tsv").read_text().startswith("cluster\tx\ty\n0\t0.333")
    assert "x, y" in ran.err and "\x1b" not in ran.err


def test_an_earlier_output_is_not_read_as_features(shell):
    shell("fit p.csv -k 2 --keep all -o a.csv.gz")
    assert gzip.decompress((shell.folder / "a.csv.gz").read_bytes()).count(b"\n") == 7
    ran = shell("fit a.csv.gz -k 3 --report r.json")
    assert shell.json("r.json")["columns"] == ["x", "y"]
    assert ran.column("cluster_input") == LABELS and ran.column("row_input") == ran.column("row")


def test_a_report_brings_its_settings_but_not_its_bounds(shell):
    values = np.random.default_rng(0).normal(size=(2000, 2)) * [1, 1000]
    shell.write("big.parquet", {"a": values[:, 0], "b": values[:, 1]})
    shell.write(
        "new.parquet", {"B": values[:500, 1], "extra": values[:500, 0] * 9, "a": values[:500, 0]}
    )
    shell(
        "fit big.parquet -k 30 --min-size 50 --scale standard --metric manhattan --objective "
        "median --effort fast -o a.csv --report fit.json"
    )
    fitted = shell.json("fit.json")
    again = shell("assign big.parquet --centers fit.json --min-size 50 -o b.csv --report -").report
    assert again["cost"] == pytest.approx(fitted["cost"], rel=1e-9)
    new = shell("assign new.parquet --centers fit.json -o b.csv --report -").report
    assert {cluster["size"] for cluster in new["clusters"]} == {16, 17}
    assert all(new[key] == fitted[key] for key in ("scaling", "metric", "objective"))


def test_centers_bring_their_own_capacities(shell):
    shell.write("schools.csv", "school_id,Y,x,max_size\nfar,9,9,5\nnear,0,0,1\n")
    assert shell("assign p.csv --centers schools.csv").column("cluster") == list("100000")
    assert shell("assign p.csv --centers schools.csv --max-size 4").refused(2, "bounds of its own")


def test_dropped_rows_stay_and_bounds_apply_to_the_rest(shell):
    text = b"id,x\na,\nb,0\nc,1\nd,NA\ne,2\nf,9\n"
    ran = shell("fit - -k 2 --missing drop --medoids --report r.json", text)
    assert ran.column("cluster") == ["", "0", "0", "", "1", "1"]
    report = shell.json("r.json")
    assert (report["n"], report["dropped_rows"]) == (4, 2)
    assert all(ran.rows[cluster["center_row"]]["distance"] == "0" for cluster in report["clusters"])
    assert shell("fit - -k 1 --missing drop --metric cosine", text).refused(
        1, "Row 1 ", "zero vector"
    )


def test_haversine_finds_its_columns_in_either_order(shell):
    text = b"Longitude,population,LAT\n179.5,1,0\n-179.5,9000,0\n1,1,0\n2,9000,0\n"
    ran = shell("fit - -k 2 --metric haversine -q --centers-out c.csv", text)
    assert [float(d) for d in ran.column("distance")] == pytest.approx([55.5975] * 4, rel=1e-5)
    assert ran.err == ""


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("lat,lon\n1,2\n3,4\n", "--metric haversine"),
        ("0,1,2\n1,0,3\n2,3,0\n", "--metric precomputed"),
        ("n,x\n" + "".join(f"{at},{at * 7 % 11}\n" for at in range(20)), "row number"),
        (
            "age,pay\n" + "".join(f"{at % 7},{at * 7 % 11}000\n" for at in range(20)),
            "--scale standard",
        ),
        ("x,y\n" + "1,2\n3,1\n" * 6 + "24,18\n", "totals row"),
        ("shopId,x\n1,2\n3,4\n", "identifier"),
    ],
)
def test_likely_mistakes_are_warned_of_even_when_quiet(shell, text, remedy):
    ran = shell("fit - -k 2 -q", text.encode())
    assert ran.rows and remedy in ran.err


def test_sizes_without_bounds_state_their_tolerance(shell):
    text = "x,load\n" + "".join(f"{at / 2},{1 + at % 3}\n" for at in range(300))
    ran = shell(
        "fit - -k 3 --size-column load --weight-column load --keep load --effort fast",
        text.encode(),
    )
    sums = np.bincount(
        [int(c) for c in ran.column("cluster")], [int(v) for v in ran.column("load")]
    )
    assert "within 5% of equal" in ran.err and (abs(sums - 200) <= 10).all()


def test_score_from_a_column_and_from_files(shell):
    shell.write("t.csv", "x,team\n0,red\n1,blue\n10,red\n11,blue\n")
    report = shell("score t.csv --labels team --report -").report
    assert (report["cost"], report["saving"]) == (100, pytest.approx(18))
    assert [cluster["label"] for cluster in report["clusters"]] == ["blue", "red"]
    saved = io.BytesIO()
    np.save(saved, np.array([7, 3, 7, 3]))
    for content in (
        "a\nb\na\nb\n",
        "1\n0\n1.0\n0\n",
        "row,cluster\n3,0\n0,1\n1,0\n2,1\n",
        saved.getvalue(),
    ):
        shell.write("labels", content)
        assert shell("score t.csv --labels labels --report -").report["cost"] == 100
    shell.write("labels", "0\n0\n0\n1\n")
    broken = shell("score t.csv --labels labels --report r.json")
    assert (broken.code, shell.json("r.json")["feasible"]) == (
        3,
        False,
    ) and "(broken)" in broken.err
    assert shell("score t.csv --labels labels --max-size 3").code == 0
    assert shell("score p.csv --labels labels").refused(1, "4 labels for 6 rows")


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("fit nowhere.csv -k 2", 1, "nowhere.csv"),
        ("fit p.csv -k 2 --columns name", 1, "'a' is not a number"),
        ("fit p.csv -k 2 --exclude x,y", 1, "no numeric column"),
        ("assign p.csv --centers other.csv", 1, "column 'z', which p.csv lacks"),
        ("assign p.csv --centers cut.json", 1, "not a whole report"),
        ("assign p.csv --centers newer.json", 1, "newer balclust"),
        ("fit p.csv -k 2 --centers-out missing/c.csv", 1, "missing/c.csv"),
        ("fit p.csv", 2, "Give -k"),
        ("fit p.csv -k 0", 2, "-k is 0"),
        ("fit p.csv -k two", 2, "--help"),
        ("fit p.csv -k 2 --columns z", 2, "customer_id, name, x, y"),
        ("fit p.csv --max-size 1,000", 2, "write 1000"),
        ("fit p.csv -k 2 --unbounded", 2, "--unbounded does not apply"),
        ("assign p.csv --centers p.csv --effort fast", 2, "--effort does not apply"),
        ("assign p.csv --centers p.csv -k 2", 2, "has 6 centers"),
        ("fit p.csv -k 2 --centers-out p.csv", 2, "also an input"),
        ("fit p.csv -k 2 --centers-out ./old.csv", 2, "also the output of -o"),
        ("fit . -k 2", 2, "input folder"),
        ("fit p.csv -k 2 --plot p.gif", 2, ".png"),
        ("fit p.csv -k 2 --centers-out c.xls", 2, "not written"),
        ("fit p.csv -k 2 --medoids --memory-limit 1G", 2, "because --medoids"),
        ("fit p.csv -k 2 --memory-limit lots", 2, "2G"),
        ("fit p.csv -k 2 --encoding rot13", 2, "--encoding"),
        ("fit p.csv -k 7", 3, "n=6"),
        ("fit p.csv -k 2 --max-size 2", 3, "--max-size to 3, or set -k to 3"),
    ],
)
def test_a_refusal_has_its_code_and_changes_nothing(shell, line, code, words):
    for name, text in {
        "old.csv": "old",
        "old.json": "old",
        "other.csv": "x,z\n1,2\n",
        "cut.json": "{",
    }.items():
        shell.write(name, text)
    shell.write("newer.json", json.dumps({"schema_version": 2}))
    before = shell.files()
    assert shell(f"{line} -o old.csv --report old.json").refused(code, words)
    assert shell.files() == before


def test_two_outputs_cannot_share_stdout(shell):
    assert shell("fit p.csv -k 2 --report -").refused(2, "Give -o a file")


def test_options_come_from_variables(shell):
    variables = {"BALCLUST_K": "3", "BALCLUST_KEEP": "name", "BALCLUST_QUIET": "1"}
    ran = shell("fit p.csv", env=variables)
    assert (len(set(ran.column("cluster"))), ran.column("name")[0], ran.err) == (3, "a", "")
    assert shell("fit p.csv -k 2", env=variables).column("cluster") == LABELS


def test_a_refusal_names_the_variable_behind_an_option(shell):
    ran = shell("fit p.csv -k 2 --algorithm approx", env={"BALCLUST_EFFORT": "fast"})
    assert ran.refused(2, "--effort is set by BALCLUST_EFFORT")


def test_shell_completion(shell):
    asking = {
        "_BALCLUST_COMPLETE": "bash_complete",
        "COMP_WORDS": "balclust fit --metric ha",
        "COMP_CWORD": "3",
    }
    assert b"haversine" in shell("", env=asking).out


def test_help_names_every_option_and_help_all_explains_them(shell):
    short, whole = (shell(f"fit {flag}").out.decode() for flag in ("--help", "--help-all"))
    assert all(flag in short for flag in re.findall(r"(?m)^  (--[a-z-]+)", whole))
    assert "cp1252" in whole and "cp1252" not in short


def test_the_reference_is_current():
    assert (ROOT / "docs/commands.md").read_text() == reference.page(), "run `make docs`"
