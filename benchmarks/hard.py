"""Very many clusters, heavy tails, millions of places, small groups and slack bounds."""

from functools import partial
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

import balclust
from balclust.algorithms import sums
from benchmarks import datasets
from benchmarks.deadlines import GLOBE, SIZED, checked_fit, gap_of, runs, write_tenfold
from benchmarks.harness import Check, duration, load, means_cost, percent_above, timed, workspace
from benchmarks.real import yardstick

LARGE_JOBS = (
    ("Places", "--max-size 25"),
    ("Places", "--min-size 5"),
    ("Places ten times over", "-k 1000"),
    ("Places", "-k 200 --size-column population"),
    ("Places", "-k 1000 --size-column population"),
    ("US places", "-k 200 --size-column population"),
    ("20,000 towns", "-k 200 --max-size 90 --allow-unassigned"),
    ("20,000 towns", f"-k 200 {SIZED} --max-size 1000000 --allow-unassigned"),
)
# MDAV's loss in groups of at least 3, 5 and 10.
MDAV = {"census": (5.692, 9.088, 14.156), "tarragona": (16.933, 22.462, 33.193)}


def large_jobs(data):
    for title, fit in runs([(*job, False) for job in LARGE_JOBS], data):
        seconds, peak, facts = fit()
        used = {"Time": duration(seconds), "Memory": f"{peak:,.0f} MB"}
        yield {"Job": title, "k": f"{facts['k']:,}", **used, "Gap": gap_of(facts)}


def tenfold(_):
    for jitter in (0.003, 0.03, 0.3) if datasets.present() else ():
        with workspace() as folder:
            write_tenfold(table := Path(folder, "places.parquet"), jitter)
            seconds, peak, facts = checked_fit(table, GLOBE, None, "-k 1000", folder)
        detail = f"{seconds:.1f} s; cost {facts['cost']:.4g}; gap {facts['assignment_gap']:.3%}"
        yield Check(f"Moved by {jitter} degrees", detail, seconds / yardstick(), most=3)
        yield Check("The same: peak memory", "", peak, " MB", 1500)


def small_groups(data):
    variants = {"`fast`": {"effort": "fast"}, "Default": {}, "`-k best`": {"k": "best"}}
    for name, losses in MDAV.items() if data else ():
        points = load(data / f"small_groups/{name}.csv")
        total = means_cost(points, np.zeros(len(points), int))
        for least, theirs in zip((3, 5, 10), losses, strict=True):
            cells = {"Set": name.title(), "Least size": str(least), "MDAV": f"{theirs:.2f}%"}
            for title, options in variants.items():
                seconds, result = timed(partial(balclust.fit, points, min_size=least, **options))
                assert np.bincount(result.labels).min() >= least
                loss = means_cost(points, result.labels) / total
                cells[title] = f"{loss:.2%} in {duration(seconds)}"
            yield cells


def slack(data):
    if not data:
        return
    towns = np.loadtxt(data / "towns/towns_8000.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    names = "kmeans/yeast", "kmeans/image_segmentation", "large/s1", "large/letter", "large/birch1"
    sets = [(name.split("/")[1], load(data / f"{name}.csv"), "euclidean") for name in names]
    sets.append(("8,000 towns", towns, "haversine"))
    for (name, points, metric), (k, room) in product(sets, ((60, "50%"), (100, "20%"))):

        def fit(points=points, k=k, room=room, metric=metric):
            return timed(lambda: balclust.fit(points, k, tolerance=room, metric=metric).cost)

        seconds, cost = fit()
        with mock.patch.object(sums, "FEW_CLUSTERS", k):
            theirs, their_cost = fit()
        detail, above = f"{seconds:.1f} s against {theirs:.1f} s", percent_above(cost, their_cost)
        yield Check(f"{name}, k = {k}, within {room}", detail, above, "%", 0.3)
