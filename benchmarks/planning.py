"""A least sum, a radius and pairs, against bounds and exact solvers."""

import csv
from pathlib import Path

import networkx
import numpy as np
from scipy.optimize import LinearConstraint, milp
from sklearn.metrics.pairwise import haversine_distances

import balclust
from benchmarks import datasets
from benchmarks.harness import Check, percent_above, timed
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
        yield Check(
            work, f"k = {result.k:,} of at most {most:,}", -percent_above(result.k, most), "%", 10
        )
        yield Check("The same: yardsticks", f"{seconds:.1f} s", seconds / yardstick(), most=1)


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
        yield Check(f"Pairs of {n:,} places", f"{cost:,.0f} km", above, "%", 1)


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
            yield Check(
                work,
                f"{detail}; {known}" if medoids else detail,
                percent_above(result.k, best),
                "%",
                most,
            )
