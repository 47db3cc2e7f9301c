"""Heavy tails, millions of places, small groups, slack bounds and uneven mixtures."""

import statistics
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
from k_means_constrained import KMeansConstrained

import balclust
from balclust.algorithms import sums
from benchmarks import datasets
from benchmarks.deadlines import GLOBE, SIZED, checked_fit, runs, write_tenfold
from benchmarks.harness import Row, load, means_cost, mixture, percent_above, timed, workspace
from benchmarks.real import yardstick

# The set and options, and the most yardsticks.
HEAVY = (
    ("Places", "-k 200 --size-column population", 2),
    ("Places", "-k 1000 --size-column population", 2),
    ("US places", "-k 200 --size-column population", 2),
    ("20,000 towns", "-k 20 --max-size 900 --allow-unassigned", 0.5),
    ("20,000 towns", "-k 200 --max-size 90 --allow-unassigned", 0.5),
    ("20,000 towns", f"-k 200 {SIZED} --max-size 1000000 --allow-unassigned", 0.5),
)
# MDAV's loss in groups of at least 3, 5 and 10.
MDAV = {"census": (5.692, 9.088, 14.156), "tarragona": (16.933, 22.462, 33.193)}


def heavy_tails(data):
    jobs = runs([(name, options, False) for name, options, _ in HEAVY], data)
    for (title, fit), (*_, most) in zip(jobs, HEAVY, strict=False):
        seconds, _, facts = fit()
        detail = f"{seconds:.1f} s; yardstick {yardstick():.1f} s; cost {facts['cost']:.4g}; "
        left, gap = facts["unassigned_rows"], facts["assignment_gap"]
        detail += f"{left:,} rows left out" if left else f"gap {gap:.1%}"
        yield Row(title, detail, seconds / yardstick(), most=most)


def tenfold(_):
    for jitter in (0.003, 0.03, 0.3) if datasets.present() else ():
        with workspace() as folder:
            write_tenfold(table := Path(folder, "places.parquet"), jitter)
            seconds, peak, facts = checked_fit(table, GLOBE, None, "-k 1000", folder)
        detail = f"{seconds:.1f} s; cost {facts['cost']:.4g}; gap {facts['assignment_gap']:.3%}"
        yield Row(f"Moved by {jitter} degrees", detail, seconds / yardstick(), most=3)
        yield Row("The same: peak memory", "", peak, " MB", 1500)


def small_groups(data):
    changes = []
    for name, losses in MDAV.items() if data else ():
        points = load(data / f"small_groups/{name}.csv")
        total = means_cost(points, np.zeros(len(points), int)) / 100
        for least, theirs in zip((3, 5, 10), losses, strict=True):
            fits = [
                timed(lambda k=k, o=options, x=points, m=least: balclust.fit(x, k, min_size=m, **o))
                for k, options in ((None, {"effort": "fast"}), (None, {}), ("best", {}))
            ]
            assert all(np.bincount(result.labels).min() >= least for _, result in fits)
            fast, normal, best = (means_cost(points, each.labels) / total for _, each in fits)
            detail = f"MDAV {theirs:.2f}; `fast` {fast:.2f} in {fits[0][0]:.1f} s; "
            detail += f"default {normal:.2f} in {fits[1][0]:.1f} s; "
            detail += f"`-k best` {best:.2f} in {fits[2][0]:.1f} s"
            above = percent_above(max(fast, normal), theirs)
            yield Row(f"{name}, at least {least}", detail, above, "%", 0)
            changes.append(percent_above(best, theirs))
    if changes:
        yield Row("`-k best`, on average", "", statistics.mean(changes), "%", -10)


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
        yield Row(f"{name}, k = {k}, within {room}", detail, above, "%", 0.3)


def mixtures(_):
    changes, size = [], 10_000
    for seed in range(10):
        points = mixture(10 * size, 64, 20, seed)
        theirs = KMeansConstrained(10, size, size, n_init=1, random_state=0).fit_predict(points)
        costs = (means_cost(points, each) for each in (balclust.fit(points, 10).labels, theirs))
        changes.append(percent_above(*costs))
    detail = f"the median is {statistics.median(changes):+.1f}%"
    yield Row("The worst of ten mixtures", detail, max(changes), "%", 0.1)
