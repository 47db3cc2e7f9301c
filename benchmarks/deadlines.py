"""Whole commands under a time limit, where even a first valid result is hard to find."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from benchmarks import datasets
from benchmarks.harness import Check, command, duration, percent_above, workspace, write_embeddings
from tests import oracles

GLOBE = "--metric haversine --columns lat,lon"
SIZED, WEIGHTED = "--size-column pop", "--size-column pop --weight-column pop"
# The set, the options, and whether the clusters have to be connected.
CONNECTED = (
    ("A 10 x 10 grid", "--size-column pop --min-size 50", True),
    ("8,000 towns", f"{SIZED} --min-size 300000", True),
    ("8,000 towns", f"-k 200 {SIZED} --min-size 300000", True),
    ("20,000 towns", f"-k 200 {WEIGHTED}", True),
    ("8,000 towns", f"-k 10 {WEIGHTED} --tolerance 1%", True),
)
LEAVING = "--allow-unassigned --objective center --max-radius 300"
OTHERS = (
    ("2,000 towns", f"-k 200 --medoids {SIZED} --max-size 4000000 --max-radius 200", False),
    ("20,000 towns", f"-k 200 {SIZED} --max-size 1000000 {LEAVING}", False),
    ("Tarragona", "--min-size 3", False),
    ("Tarragona", "--min-size 5", False),
    ("Places", "-k 1000", False),
    ("Places", "-k 200 --size-column population", False),
    ("US places", "-k 200 --size-column population", False),
    ("Places ten times over", "-k 1000", False),
    ("Places", "--max-size 25", False),
    ("Places", "--min-size 5", False),
    ("US places", "--max-radius 100 --max-size 400", False),
    ("GloVe", "-k 1024", False),
    ("GloVe", "-k 4096", False),
)


def write_tenfold(path, jitter):
    """Places ten times, each moved by a normal step of so many degrees."""
    degrees = np.tile(datasets.degrees(datasets.places()), (10, 1))
    lat, lon = (degrees + np.random.default_rng(0).normal(0, jitter, degrees.shape)).T
    parquet.write_table(pa.table({"lat": lat.clip(-90, 90), "lon": (lon + 180) % 360 - 180}), path)


def files_of(name, data, folder):
    """The table, the options that say how to read it, and its edges if it has any."""
    made, edges = Path(folder, "table.parquet"), Path(folder, "edges.csv")
    if name.endswith("towns"):
        count = name.split()[0].replace(",", "")
        return data / f"towns/towns_{count}.csv", GLOBE, data / f"towns/edges_{count}.csv"
    if name in ("Tarragona", "Census"):
        return data / f"small_groups/{name.lower()}.csv", "", None
    if name == "GloVe":
        write_embeddings(made, datasets.glove())
        return made, "", None
    if name.endswith("grid"):
        rng, (points, pairs) = np.random.default_rng(0), oracles.grid(10, 10)
        sizes = np.rint(rng.lognormal(2, 1.2, 100)) * (rng.random(100) > 0.3)
        columns = {"id": np.arange(100), "x": points[:, 0], "y": points[:, 1], "pop": sizes}
        parquet.write_table(pa.table(columns), made)
        csv.write_csv(pa.table({"u": pairs[:, 0], "v": pairs[:, 1]}), edges)
        return made, "--columns x,y", edges
    if name.endswith("over"):
        write_tenfold(made, 0.03)
    else:
        parquet.write_table(datasets.places(*["US"] * name.startswith("US")), made)
    return made, GLOBE, None


def checked_fit(table, reading, edges, options, folder):
    """Seconds, peak megabytes and the report. Bounds and connectivity are checked on the labels."""
    out, report, words = Path(folder, "out.parquet"), Path(folder, "report.json"), options.split()
    graph = ("--adjacency", edges) if edges else ()
    seconds, peak = command(
        "fit", table, *reading.split(), *words, *graph, "-o", out, "--report", report
    )
    facts, sizes = json.loads(report.read_text()), None
    labels = parquet.read_table(out)["cluster"].fill_null(-1).to_numpy()
    if "--size-column" in words:
        rows = (csv.read_csv if table.suffix == ".csv" else parquet.read_table)(table)
        sizes = rows[words[words.index("--size-column") + 1]].to_numpy()
    loads = np.bincount(labels + 1, sizes, facts["k"] + 1)[1:]
    assert labels.min() >= 0 or "--allow-unassigned" in words
    for cluster, load in zip(facts["clusters"], loads, strict=True):
        assert cluster["min_size"] <= load <= cluster["max_size"]
    if edges:
        assert (
            oracles.pieces(labels, np.loadtxt(edges, int, delimiter=",", skiprows=1)) == 1
        ).all()
    return seconds, peak, facts


def runs(jobs, data):
    """Each job's title, and a function that runs it with more options."""
    for name, options, connected in jobs if data and datasets.present() else ():
        with workspace() as folder:
            table, reading, edges = files_of(name, data, folder)
            job = table, reading, edges if connected else None
            title = f"{name}, `{options}`" + ", connected" * connected
            yield (
                title,
                lambda more="", j=job, o=options, f=folder: checked_fit(*j, f"{o} {more}", f),
            )


def gap_of(facts):
    return "none" if facts["assignment_gap"] is None else f"{facts['assignment_gap']:.1%}"


def time_limits(data):
    for title, fit in runs(CONNECTED + OTHERS, data):
        seconds, _, facts = fit("--time-limit 5")
        yield {"Job": title, "Time": duration(seconds), "Gap": gap_of(facts)}


def third_of_the_time(data):
    for title, fit in runs(CONNECTED + OTHERS[2:5], data):
        seconds, _, full = fit()
        taken, _, cut = fit(f"--time-limit {seconds / 3:.2f}")
        detail = f"{taken:.1f} s of {seconds:.1f} s"
        detail += f"; k = {cut['k']} against {full['k']}" * (cut["k"] != full["k"])
        yield Check(title, detail, percent_above(cut["cost"], full["cost"]), "%", 10)
