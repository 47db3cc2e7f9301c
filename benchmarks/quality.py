"""Costs against published results and proven optima."""

import statistics
from itertools import groupby

import numpy as np

import balclust
from benchmarks.harness import (
    Check,
    above,
    duration,
    load,
    lumpy,
    mixture,
    percent_above,
    references,
    timed,
)

# k, and the lowest equal-size cost seen from any tool.
LARGE = {
    "letter.csv": (26, 6.415e5),
    "mnist_test.parquet": (10, 2.542e10),
    "s1.csv": (15, 1.08876e13),
    "birch1.csv": (100, 9.2878e13),
}


def _equal_sizes(file, k, best, efforts):
    points = load(file)
    cells = {"Set": file.stem, "Rows": f"{len(points):,}", "k": str(k)}
    for level, title in (("normal", "Default"), ("thorough", "`thorough`")):
        figures = "", ""
        if level in efforts:
            seconds, result = timed(lambda level=level: balclust.fit(points, k, effort=level))
            proven = percent_above(result.cost, result.lower_bound) if result.lower_bound else None
            figures = (
                f"{above(result.cost, best)} in {duration(seconds)}",
                "none" if proven is None else f"{proven:,.1f}%",
            )
        cells |= zip((title, f"{title} proves"), figures, strict=True)
    return cells


def kmeans(data):
    for known in references(data / "kmeans") if data else ():
        job = data / "kmeans" / known["file"], int(known["k"]), float(known["best_seen"])
        yield _equal_sizes(*job, ("normal", "thorough"))
    for file, (k, best) in LARGE.items() if data else ():
        yield _equal_sizes(data / "large" / file, k, best, ("normal",))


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
        yield Check(name, detail, percent_above(normal, thorough), "%", 0.3)


def _summary(name, runs):
    """`runs` are the seconds, the cost and the best known cost of each instance."""
    ratios = [cost / best for _, cost, best in runs]
    return {
        "Instances": name,
        "Record reached": f"{sum(ratio < 1 + 1e-6 for ratio in ratios)} of {len(runs)}",
        "Mean above": above(statistics.mean(ratios), 1),
        "Worst": above(max(ratios), 1),
        "Slowest": duration(max(seconds for seconds, _, _ in runs)),
    }


def _pmed(folder, known, objective):
    edges, k = load(folder / known["file"]) - [1, 1, 0], int(known["k"])
    options = {"metric": "graph", "objective": objective, "min_size": 1}
    seconds, result = timed(lambda: balclust.fit(edges, k, **options))
    return seconds, result.cost, float(known[f"{objective}_optimum"])


def _capacitated(folder, known, effort="normal"):
    """Capacities and cost are checked from the labels and the medoids' rows alone."""
    table, k, capacity = load(folder / known["file"]), int(known["k"]), int(known["capacity"])
    points, demands, floored = table[:, :2], table[:, 2], known.get("distance") == "floor"
    given, options = points, {"medoids": True}
    if floored:
        given = np.floor(np.linalg.norm(points[:, None] - points, axis=2))
        options = {"metric": "precomputed"}
    options |= {"objective": "median", "size_column": demands, "max_size": capacity}
    seconds, result = timed(lambda: balclust.fit(given, k, effort=effort, **options))
    rows, labels = result.center_rows, result.labels
    assert np.array_equal(labels[rows], np.arange(k))
    assert np.bincount(labels, demands).max() <= capacity
    distances = np.linalg.norm(points - points[rows[labels]], axis=1)
    cost = (np.floor(distances) if floored else distances).sum()
    return seconds, cost, float(known.get("median_optimum") or known["best_known"])


def medians(data):
    if not data:
        return
    for objective in ("median", "center"):
        runs = [_pmed(data / "pmed", known, objective) for known in references(data / "pmed")]
        yield _summary(f"pmed graphs, k-{objective}, no bounds", runs)
    folder = data / "capacitated"
    yield _summary("pmedcap and sjc", [_capacitated(folder, each) for each in references(folder)])
    folder = data / "capacitated_large"
    for family, members in groupby(references(folder), lambda each: each["file"].split("_")[0]):
        counts, runs = zip(*((int(e["k"]), _capacitated(folder, e)) for e in members), strict=True)
        yield _summary(f"{family}, k = {min(counts)} to {max(counts):,}", runs)


def capacitated_thorough(data):
    for known in references(data / "capacitated_large") if data else ():
        seconds, cost, best = _capacitated(data / "capacitated_large", known, "thorough")
        yield Check(known["file"], f"{seconds:.1f} s", percent_above(cost, best), "%", 1.5)
