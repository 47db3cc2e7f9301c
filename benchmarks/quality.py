"""Costs against published results and proven optima."""

import statistics

import numpy as np

import balclust
from benchmarks.harness import Row, load, lumpy, mixture, percent_above, references, timed

# k, and the lowest equal-size cost seen from any tool.
LARGE = {
    "letter.csv": (26, 6.415e5),
    "mnist_test.parquet": (10, 2.542e10),
    "s1.csv": (15, 1.08876e13),
    "birch1.csv": (100, 9.2878e13),
}
# The references have eight digits.
ROUNDING = 1e-7


def kmeans(data):
    if not data:
        return
    slowest = 0
    for known in references(data / "kmeans"):
        points = load(data / "kmeans" / known["file"])
        k = int(known["k"])
        best = float(known["best_seen"])
        seconds, normal = timed(lambda points=points, k=k: balclust.fit(points, k))
        thorough = balclust.fit(points, k, effort="thorough").cost
        slowest = max(slowest, seconds)
        published = float(known["published_3_figures"])
        reached = thorough <= best * (1 + ROUNDING) and float(f"{thorough:.2e}") <= published
        detail = (
            f"{seconds:.1f} s; thorough {thorough:.8g} "
            f"({percent_above(thorough, best):+.3f}%), published {published:.2e}"
        )
        name = f"{known['file'].removesuffix('.csv')}, k = {k}"
        yield Row(
            name,
            detail + ("" if reached else ", **missed**"),
            percent_above(normal.cost, best),
            "%",
            0.1,
        )
    yield Row("The slowest of these", "", slowest, " s", 5)
    for file, (k, best) in LARGE.items():
        points = load(data / "large" / file)
        seconds, normal = timed(lambda points=points, k=k: balclust.fit(points, k))
        detail = f"{seconds:.1f} s; cost {normal.cost:.6g}"
        yield Row(
            f"{file.split('.')[0]}, k = {k}", detail, percent_above(normal.cost, best), "%", 0.2
        )


def effort(data):
    sets = {
        "1M x 64, k = 10": lambda: (mixture(10**6, 64, 14), 10),
        "100,000 x 64, k = 10": lambda: (mixture(100_000, 64, 14), 10),
        "200,000 x 768, k = 16": lambda: (mixture(200_000, 768, 22), 16),
        "350,000 x 2, k = 500, lumpy": lambda: (lumpy(350_000), 500),
    }
    for file, (k, _) in LARGE.items() if data else ():
        sets[f"{file.split('.')[0]}, k = {k}"] = lambda file=file, k=k: (
            load(data / "large" / file),
            k,
        )
    for name, make in sets.items():
        points, k = make()
        runs = [
            timed(lambda points=points, k=k, level=level: balclust.fit(points, k, effort=level))
            for level in ("fast", "normal", "thorough")
        ]
        fast, normal, thorough = (result.cost for _, result in runs)
        times = ", ".join(f"{seconds:.1f}" for seconds, _ in runs)
        detail = f"{times} s; fast is {percent_above(fast, thorough):+.2f}%"
        yield Row(name, detail, percent_above(normal, thorough), "%", 0.3)


def _gaps(name, runs, mean, worst=None):
    """`runs` are (seconds, result) with the optimum."""
    gaps = [percent_above(result.cost, optimum) for (_, result), optimum in runs]
    optimal = sum(gap < 1e-4 for gap in gaps)
    slowest = max(seconds for (seconds, _), _ in runs)
    yield Row(
        f"{name}: mean gap",
        f"{optimal} of {len(gaps)} optimal; slowest {slowest:.1f} s",
        statistics.mean(gaps),
        "%",
        mean,
    )
    yield Row(f"{name}: largest gap", "", max(gaps), "%", worst)


def optima(data):
    if not data:
        return
    for objective, mean in (("median", 0.1), ("center", 3)):
        runs = []
        for known in references(data / "pmed"):
            edges = load(data / "pmed" / known["file"]) - [1, 1, 0]
            options = {
                "k": int(known["k"]),
                "metric": "graph",
                "objective": objective,
                "min_size": 1,
            }
            runs.append(
                (
                    timed(lambda e=edges, o=options: balclust.fit(e, **o)),
                    float(known[f"{objective}_optimum"]),
                )
            )
        yield from _gaps(f"pmed, {objective}", runs, mean)
    runs = []
    for known in references(data / "capacitated"):
        table = load(data / "capacitated" / known["file"])
        points, options = table[:, :2], {"medoids": True}
        if known["distance"] == "floor":
            points = np.floor(np.linalg.norm(points[:, None] - points, axis=2))
            options = {"metric": "precomputed"}
        options |= {
            "k": int(known["k"]),
            "objective": "median",
            "size_column": table[:, 2],
            "max_size": int(known["capacity"]),
        }
        runs.append(
            (
                timed(lambda p=points, o=options: balclust.fit(p, **o)),
                float(known["median_optimum"]),
            )
        )
    yield from _gaps("Capacitated median", runs, 0.5, 1.5)
