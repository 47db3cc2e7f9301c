"""Two real jobs for each route, run by this checkout and by an earlier commit in turn.

`make compare DATA=DIR BASE=COMMIT` fails if a route is over 10% slower or 0.3% costlier, or if a
job misses its published record.
"""

import argparse
import json
import os
import re
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import percent_above, workspace

ROOT = Path(__file__).parent.parent
MOST_SLOWER, MOST_COSTLIER = 1.10, 0.3
GLOBE = "--metric haversine --columns lat,lon"
TOWNS, FEW_TOWNS = (f"towns/towns_{n}.csv {GLOBE}" for n in (8000, 2000))
AIRPORTS = f"{ROOT}/sample_data/airports.csv {GLOBE}"
BY_PEOPLE = f"{GLOBE} --size-column population"
CAPACITATED = "--medoids --objective median --size-column demand"
#: For each route: a command, and the published cost that it has to reach, if there is one.
#: A number in braces is a file of so many towns.
JOBS = {
    "subsets": [(f"fit {{12}} {GLOBE} -k 3", None), (f"fit {{12}} {GLOBE} -k 4 --medoids", None)],
    "assignment": [
        (f"assign {TOWNS} --centers {{100}}", None),
        (f"assign {TOWNS} --centers {{12}} --size-column pop --tolerance 10%", None),
    ],
    "paper": [
        ("fit large/s1.csv -k 15 --algorithm approx --objective center", None),
        ("fit kmeans/wine.csv -k 3 --algorithm ptas", None),
    ],
    "sites": [
        (f"fit {TOWNS} --candidates {{300}} -k 30 --objective median --max-size 330", None),
        (
            f"fit {FEW_TOWNS} --candidates {{300}} --max-radius 1500 --max-size 120 "
            "--allow-unassigned",
            None,
        ),
    ],
    "stand-ins": [
        (f"fit {FEW_TOWNS} -k 30 --fixed-centers {{12}}", None),
        (f"fit {FEW_TOWNS} -k 10 --max-size 180 --allow-unassigned", None),
    ],
    "set partitioning": [
        (f"fit capacitated/sjc3a.csv -k 25 --max-size 740 {CAPACITATED}", 45335.16),
        ("fit small_groups/census.csv --min-size 5", None),
    ],
    "radius": [
        (f"fit {FEW_TOWNS} -k 40 --min-size 1 --max-radius 500", None),
        (f"fit {AIRPORTS} -k 30 --medoids --min-size 10 --max-radius 450", None),
    ],
    "radius cover": [
        (f"fit {AIRPORTS} --medoids --min-size 1 --max-radius 100", None),
        (f"fit {FEW_TOWNS} --max-size 40 --max-radius 300", None),
    ],
    "bin covering and packing": [
        (f"fit {FEW_TOWNS} --size-column pop --min-size 200000", None),
        ("fit capacitated_large/lin318_015.csv --size-column demand --max-size 1392", None),
    ],
    "medoids": [
        ("fit pmed/pmed23.csv --metric graph -k 50 --min-size 1 --objective median", 4619),
        (f"fit {TOWNS} -k 20 --medoids", None),
    ],
    "minimax": [
        (f"fit {TOWNS} -k 12 --objective center", None),
        ("fit large/birch1.csv -k 100 --objective center", None),
    ],
    "lloyd, few clusters": [
        ("fit kmeans/glass.csv -k 7", 504.64248),
        ("fit large/mnist_test.parquet -k 10", None),
    ],
    "lloyd, many clusters": [
        ("fit large/birch1.csv -k 100", None),
        ("fit large/letter.csv -k 200 --tolerance 10%", None),
    ],
    "lloyd, sizes": [
        (f"fit districts/arkansas.csv {BY_PEOPLE} -k 10", None),
        (f"fit {TOWNS} --size-column pop -k 20", None),
    ],
    "districting": [
        (
            f"fit districts/arkansas.csv {BY_PEOPLE} -k 4 --tolerance 0.5% "
            "--adjacency districts/arkansas_edges.csv",
            None,
        ),
        (f"fit {TOWNS} -k 10 --adjacency towns/edges_8000.csv", None),
    ],
    "general": [
        (f"fit {{40}} {GLOBE} -k 5 --medoids --size-column pop --tolerance 30%", None),
        (f"fit {{40}} {GLOBE} -k 14 --fixed-centers {{12}} --max-size 4", None),
    ],
    "groups": [
        (f"fit {FEW_TOWNS} --group-by state --max-size 25", None),
        (f"fit {TOWNS} --group-by state --max-size 100 --objective median", None),
    ],
}


def some_towns(count, data, folder):
    """A file of so many towns, drawn at random."""
    header, *lines = (data / "towns" / "towns_2000.csv").read_text().splitlines()
    path = folder / f"{count}.csv"
    path.write_text(
        "\n".join([header, *np.random.default_rng(count).permutation(lines)[:count], ""])
    )
    return str(path)


def run(source, line, seed, data, folder):
    """Seconds, and the report."""
    words = [sys.executable, "-m", "balclust", *line.split(), "--seed", str(seed), "-q"]
    words += ["-o", str(folder / "out.parquet"), "--report", "-"]
    env = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    started = time.perf_counter()
    done = subprocess.run(
        words, cwd=data, env=env | {"PYTHONPATH": str(source)}, capture_output=True
    )
    seconds = time.perf_counter() - started
    if done.returncode:
        raise SystemExit(f"{line} failed in {source}: {done.stderr.decode()}")
    return seconds, json.loads(done.stdout)


def compared(sources, line, data, folder):
    """Each side's median time, and its reports. One seed will do if both sides agree on it."""
    runs = [[], []]
    for seed in range(3):
        for side in (0, 1) if seed % 2 else (1, 0):
            runs[side].append(run(sources[side], line, seed, data, folder))
        (before, old), (after, new) = (each[0] for each in runs)
        if abs(percent_above(new["cost"], old["cost"])) < 0.1 and after < 1.05 * before:
            break
    return [(statistics.median(t for t, _ in each), [r for _, r in each]) for each in runs]


def mean(reports, key):
    return statistics.mean(report[key] for report in reports)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.routes", description=__doc__)
    parser.add_argument("routes", nargs="*", help="by default all")
    parser.add_argument("--data", type=Path, required=True, help="the folder of public sets")
    parser.add_argument("--base", required=True, help="the commit to compare with")
    given, missed = parser.parse_args(), []
    with workspace() as name:
        folder, data = Path(name), given.data.resolve()
        archive = subprocess.check_output(["git", "archive", given.base, "balclust"], cwd=ROOT)
        subprocess.run(["tar", "-xC", name], input=archive, check=True)
        sources = folder, ROOT
        for source in sources:
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", source / "balclust"], check=True
            )
        print("| Route | Job | Before | Now | Cost | k |\n|---|---|--:|--:|--:|--:|")
        for route in given.routes or JOBS:
            times, changes = np.zeros(2), []
            for job, record in JOBS[route]:
                line = re.sub(
                    r"\{(\d+)\}", lambda count: some_towns(int(count[1]), data, folder), job
                )
                (before, old), (after, new) = compared(sources, line, data, folder)
                times += before, after
                changes.append(percent_above(mean(new, "cost"), mean(old, "cost")))
                counts = f"{mean(old, 'k'):g}, {mean(new, 'k'):g}"
                shown = job.replace(f" {GLOBE}", "").replace(f"{ROOT}/", "")
                print(
                    f"| {route} | {shown} | {before:.2f} s | {after:.2f} s "
                    f"| {changes[-1]:+.2f}% | {counts} |",
                    flush=True,
                )
                if mean(new, "unassigned_rows") > mean(old, "unassigned_rows"):
                    missed.append(f"{route}: more rows are left out")
                if record and min(report["cost"] for report in new) > record * (1 + 1e-6):
                    missed.append(f"{route}: the record of {record} is not reached")
            if times[1] > MOST_SLOWER * times[0]:
                missed.append(f"{route}: {times[1] / times[0]:.2f} times as slow")
            if max(changes) > MOST_COSTLIER:
                missed.append(f"{route}: {max(changes):.2f}% costlier")
    print(*missed or ["No route is slower or costlier."], sep="\n")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
