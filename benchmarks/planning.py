"""Capacities, a least sum, a radius and pairs, against records and exact solvers."""

import csv
import statistics
from pathlib import Path

import networkx
import numpy as np
from scipy.optimize import LinearConstraint, milp
from sklearn.metrics.pairwise import haversine_distances

import balclust
from benchmarks import datasets
from benchmarks.harness import Row, load, percent_above, references, timed
from benchmarks.real import EARTH_RADIUS_KM, yardstick

AIRPORTS = Path(__file__).parent.parent / "sample_data" / "airports.csv"
# Country and least population.
LEAST_SUMS = (("US", 30_000), ("DE", 30_000), ("IN", 30_000), ("FR", 5000), ("MX", 200_000))
# The exact cover gets this long. If that is not enough, its best cover stands in for the optimum.
COVER_SECONDS = 60
# The exact matching runs on each place's nearest so many, which keeps it to a few minutes.
MATCHED_AMONG = 50


def kilometres(*degrees):
    """Among one set of places, or from one to another."""
    return EARTH_RADIUS_KM * haversine_distances(*map(np.radians, degrees))


def _capacitated(data, effort):
    """For each instance: its name, the seconds, and the percentage above the best known cost."""
    for known in references(data / "capacitated_large"):
        table = load(data / "capacitated_large" / known["file"])
        points, demands, k = table[:, :2], table[:, 2], int(known["k"])
        options = {"size_column": demands, "max_size": int(known["capacity"]), "effort": effort}
        seconds, result = timed(
            lambda p=points, k=k, o=options: balclust.fit(
                p, k, objective="median", medoids=True, **o
            )
        )
        # Checked from the labels and the medoids' rows alone.
        rows, labels = result.center_rows, result.labels
        assert np.array_equal(labels[rows], np.arange(k))
        assert np.bincount(labels, demands).max() <= int(known["capacity"])
        cost = np.linalg.norm(points - points[rows[labels]], axis=1).sum()
        proven = (
            f"proven within {percent_above(cost, result.lower_bound):.1f}%"
            if result.lower_bound
            else "no bound"
        )
        name = f"{known['file'].split('_')[0]}, k = {k:,}"
        yield name, seconds, proven, percent_above(cost, float(known["best_known"]))


def capacitated(data):
    if not (data and datasets.present()):
        return
    runs = []
    for name, seconds, proven, gap in _capacitated(data, "normal"):
        runs.append((seconds, gap))
        yield Row(name, f"{seconds:.1f} s; {proven}", gap, "%", 3)
    times, gaps = zip(*runs, strict=True)
    yield Row("Mean gap", "", statistics.mean(gaps), "%", 1)
    yield Row("The slowest", f"yardstick {yardstick():.1f} s", max(times) / yardstick(), most=3)


def capacitated_thorough(data):
    if not data:
        return
    names, times, _, gaps = zip(*_capacitated(data, "thorough"), strict=True)
    yield Row(
        "`thorough`: mean gap", f"slowest {max(times):.0f} s", statistics.mean(gaps), "%", 0.5
    )
    yield Row("`thorough`: largest gap", names[int(np.argmax(gaps))], max(gaps), "%")
    yield Row("`thorough`: least gap", names[int(np.argmin(gaps))], min(gaps), "%")


def least_sums(_):
    for country, least in LEAST_SUMS if datasets.present() else ():
        table = datasets.places(country)
        people, options = np.array(table["population"]), {"metric": "haversine", "min_size": least}
        seconds, result = timed(
            lambda t=table, p=people, o=options: balclust.fit(
                datasets.degrees(t), size_column=p, **o
            )
        )
        assert np.bincount(result.labels, people).min() >= least
        most = int(np.minimum(people, least).sum() // least)
        work = f"{country}, {len(table):,} places, `--min-size {least}`"
        yield Row(
            work, f"k = {result.k:,} of at most {most:,}", -percent_above(result.k, most), "%", 10
        )
        yield Row("The same: yardsticks", f"{seconds:.1f} s", seconds / yardstick(), most=1)


def pairs(_):
    if not datasets.present():
        return
    every = datasets.degrees(datasets.places())
    for n in (400, 1000):
        points = every[np.random.default_rng(n).choice(len(every), n, replace=False)]
        table, graph = kilometres(points), networkx.Graph()
        ends = np.argsort(table, axis=1)[:, 1 : MATCHED_AMONG + 1]
        graph.add_weighted_edges_from(
            (a, b, table[a, b]) for a in range(n) for b in ends[a].tolist()
        )
        matching = networkx.min_weight_matching(graph)
        result = balclust.fit(points, max_size=2, objective="median", metric="haversine")
        cost = table[*np.argsort(result.labels).reshape(-1, 2).T].sum()
        above = percent_above(cost, sum(table[pair] for pair in matching))
        yield Row(f"Pairs of {n:,} places", f"{cost:,.0f} km", above, "%", 1)


def covers(_):
    with AIRPORTS.open(encoding="utf-8") as file:
        points = np.array([[float(row["lat"]), float(row["lon"])] for row in csv.DictReader(file)])
    table = kilometres(points)
    for radius in (50, 100, 300):
        program = {
            "constraints": LinearConstraint(1.0 * (table <= radius), 1),
            "options": {"time_limit": COVER_SECONDS},
        }
        exact = milp(np.ones(len(table)), integrality=1, bounds=(0, 1), **program)
        best, least = round(exact.fun), int(np.ceil(exact.mip_dual_bound - 1e-6))
        known = f"HiGHS {best}" + f", and no fewer than {least}" * (least < best)
        for medoids, most in ((True, 3), (False, 0)):
            options = {
                "metric": "haversine",
                "max_radius": radius,
                "min_size": 1,
                "medoids": medoids,
            }
            seconds, result = timed(lambda o=options: balclust.fit(points, **o))
            assert result.distances.max() <= radius * (1 + 1e-9)
            detail = f"{seconds:.1f} s; k = {result.k}, proven at least {result.k_lower_bound}"
            work = f"Airports within {radius} km, {'medoids' if medoids else 'free centers'}"
            yield Row(
                work,
                f"{detail}; {known}" if medoids else detail,
                percent_above(result.k, best),
                "%",
                most,
            )
