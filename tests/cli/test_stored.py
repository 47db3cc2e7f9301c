"""Files that earlier releases wrote still open, and mean what they meant."""

import shutil

import pytest

from tests.conftest import ROOT

LABELS, STOPS = list("000111"), "points.csv --columns x,y"
# The release; what its NAME-report, NAME-centers and NAME-assignments are called; the input and the
# options that no file brings along; and those that the report brings, and the table does not.
RUNS = [
    ("0.1.0", "scaled", "points.csv", "--scale standard"),
    ("0.1.0", "medoids", "points.csv --size-column load --weight-column load --max-size 4", ""),
    ("0.1.0", "vectors", "vectors.parquet", "--metric cosine --objective median"),
    ("0.1.0", "graph", "graph.csv", "--metric graph"),
    ("0.1.0", "matrix", "matrix.csv", "--metric precomputed"),
    ("0.1.0", "assign", "points.csv", "--scale standard"),
    ("0.1.0", "score", "points.csv", ""),
    ("0.2.0", "connected", "points.csv --adjacency edges.csv", ""),
    ("0.2.0", "graph", "graph.csv --connected --metric graph", ""),
    ("0.2.0", "candidates", "points.csv", ""),
    ("0.2.0", "grouped", "points.csv", "--group-by day"),
    ("0.2.0", "unassigned", "points.csv --max-size 2 --allow-unassigned", ""),
    ("0.2.0", "costs", "costs.csv", "--metric precomputed"),
    ("0.2.0", "floats", "floats.parquet", "--metric graph"),
    ("0.2.0", "padded", "padded.xlsx", "--group-by zip"),
    ("0.2.0", "assign", "points.csv", "--group-by day"),
    ("0.2.0", "score", "points.csv", "--group-by day"),
    ("0.3.0", "sums", f"{STOPS} --size-column kg,litres --max-size 5 --max-size rows=3", ""),
    ("0.3.0", "rules", f"{STOPS} --stratify role --together car --pin van --links links.csv", ""),
    ("0.3.0", "moved", f"{STOPS} --previous earlier.csv --max-moves 1", ""),
    ("0.3.0", "grouped", f"{STOPS} --max-size 2", "--group-by region,day"),
    ("0.3.0", "globe", "zones.geojson --size-column people --connected", ""),
    ("0.3.0", "plane", "zones.geojson", "--metric euclidean"),
    ("0.3.0", "assign", f"{STOPS} --id-column stop_id", ""),
    ("0.3.0", "score", f"{STOPS} --stratify role", ""),
]


@pytest.mark.parametrize(("release", "name", "common", "brought"), RUNS)
def test_a_stored_run_is_repeated_and_scored(shell, release, name, common, brought):
    shutil.copytree(ROOT / "tests/stored" / release, shell.folder, dirs_exist_ok=True)
    report, centers, labels = (
        next(shell.folder.glob(f"{name}-{kind}.*")).name
        for kind in ("report", "centers", "assignments")
    )
    assert shell.json(report)["version"] == release
    for line in (
        f"assign {common} --centers {report} -o out.csv",
        f"assign {common} --centers {centers} {brought} -o out.csv",
        f"score {common} --centers {report} --labels {labels}",
    ):
        ran = shell(f"{line} --report -")
        assert ran.code == 0, ran.err
        assert ran.report["cost"] == pytest.approx(shell.json(report)["cost"])


def test_stored_anticlusters_are_scored_and_serve_as_earlier_labels(shell):
    shutil.copytree(ROOT / "tests/stored/0.3.0", shell.folder, dirs_exist_ok=True)
    job, labels = f"{STOPS} --objective anticluster --report -", "alike-assignments.csv"
    for line in (
        f"score {job} --labels {labels}",
        f"fit {job} --previous {labels} --max-moves 0 -o out.csv",
    ):
        assert shell(line).report["cost"] == pytest.approx(shell.json("alike-report.json")["cost"])


@pytest.mark.parametrize(
    ("release", "options"), [("0.1.0", "--exclude load"), ("0.2.0", ""), ("0.3.0", "--columns x,y")]
)
def test_stored_folders_are_read_and_replaced(shell, release, options):
    shutil.copytree(ROOT / "tests/stored" / release, shell.folder, dirs_exist_ok=True)
    assert shell(f"score points.csv {options} --labels folder").code == 0
    assert len(shell(f"fit parts {options} -k 2").rows) == 6
    assert shell(f"fit points.csv {options} -k 1 -o folder/ --split-dir parts").code == 0
    assert [file.name for file in (shell.folder / "parts").glob("c*")] == ["cluster-00000.csv"]
    assert shell.table("folder")["cluster"].to_pylist() == [0] * 6


@pytest.mark.parametrize("name", ["report-1.json", "centers-1.csv", "centers-1.parquet"])
def test_stored_files_still_open(shell, name):
    shutil.copy(ROOT / "tests/stored" / name, shell.folder)
    assert shell(f"assign p.csv --centers {name}").column("cluster") == LABELS


@pytest.fixture
def stored(shell):
    """What release 0.2.0 wrote for points.csv and trips.csv."""
    shutil.copytree(ROOT / "tests/stored/0.2.0", shell.folder, dirs_exist_ok=True)
    return shell


@pytest.mark.parametrize(
    ("line", "clusters"),
    [
        ("points.csv --centers report.json", "001122"),
        ("points.csv --centers centers.csv --group-by day", "001122"),
        ("points.csv --centers centers.parquet --group-by day", "001122"),
        ("trips.csv --centers trips-report.json", "0011"),
        ("trips.csv --centers trips-centers.csv --metric pairs", "0011"),
    ],
)
def test_stored_sites_and_groups_still_open(stored, line, clusters):
    assert stored(f"assign {line}").column("cluster") == list(clusters)


def test_stored_assignments_and_folders_still_open(stored):
    scored = stored("score points.csv --labels assignments.csv --centers report.json --report -")
    assert scored.report["cost"] == stored.json("report.json")["cost"]
    assert stored("fit points.csv -k 1 --split-dir parts").code == 0
    assert [file.name for file in (stored.folder / "parts").glob("c*")] == ["cluster-00000.csv"]
