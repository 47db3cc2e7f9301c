"""Many clusters on real data, beside the tools that people use for them, which keep no bounds."""

import json
import statistics
from functools import cache
from pathlib import Path

import faiss
import numpy as np
from pyarrow import parquet
from sklearn.cluster import KMeans
from superkmeans import SuperKMeans

import balclust
from benchmarks import datasets
from benchmarks.harness import (
    Check,
    above,
    command,
    duration,
    means_cost,
    over_seeds,
    percent_above,
    timed,
    workspace,
)

EARTH_RADIUS_KM = 6371.0088
EMBEDDINGS = {
    "Tokens": datasets.tokens,
    "Crowded Tokens": datasets.crowded_tokens,
    "GloVe": datasets.glove,
    "Raw GloVe": datasets.raw_glove,
    "30,000 raw GloVe rows": lambda: datasets.raw_glove(30_000),
    "Fashion-MNIST": datasets.fashion,
}
PLACES = {"Places": (), "US and Mexico": ("US", "MX"), "US": ("US",)}
# For each set, the k at which both efforts run, and those at which faiss would take too long.
PEERED = {
    "Tokens": ((16, 256, 1024), (4096,)),
    "Crowded Tokens": ((16, 256, 1024), (4096,)),
    "GloVe": ((256, 1024, 4096), ()),
    "Raw GloVe": ((), (1000, 4096)),
    "Fashion-MNIST": ((10, 256), ()),
}
# Set and options, and the most yardsticks.
SMALL_CLUSTERS = (
    ("US and Mexico", "-k 2000", 0.5),
    ("30,000 raw GloVe rows", "-k 1000", 0.5),
    ("30,000 raw GloVe rows", "--max-size 8", 1),
    ("30,000 raw GloVe rows", "-k 100 --metric manhattan --objective median", 1),
)


def with_faiss(points, k):
    model = faiss.Kmeans(points.shape[1], k, min_points_per_centroid=1)
    model.train(points)
    return model.index.search(points, 1)[1][:, 0]


def with_superkmeans(points, k):
    model = SuperKMeans(k, points.shape[1])
    return model.assign(points, model.train(points)).astype(np.intp)


def with_balclust(points, k, effort="normal"):
    return balclust.fit(points, k, effort=effort).labels


def measured(fit, points, *arguments):
    """Seconds and cost. A run of under three seconds is timed three times, for the median."""
    seconds, labels = timed(lambda: fit(points, *arguments))
    more = [timed(lambda: fit(points, *arguments))[0] for _ in range(2 * (seconds < 3))]
    return statistics.median([seconds, *more]), means_cost(points, labels)


@cache
def places_by_sklearn():
    """The seconds of scikit-learn's KMeans with k = 1,000 on Places, and its labels by seed."""
    points = datasets.on_sphere(datasets.degrees(datasets.places())).astype(np.float32)
    return over_seeds(lambda seed: KMeans(1000, n_init=1, random_state=seed).fit_predict(points))


def yardstick():
    """The unit in which checks state their times, so that they hold on any machine."""
    return places_by_sklearn()[0]


def embeddings(_):
    for name, (both, only_fast) in PEERED.items() if datasets.present() else ():
        points = EMBEDDINGS[name]()
        for k in both + only_fast:
            cells = {"Set": name, "k": f"{k:,}"}
            for effort, title, peer, fit in (
                ("normal", "Default", "faiss", with_faiss),
                ("fast", "`fast`", "SuperKMeans", with_superkmeans),
            ):
                figures = "", "", ""
                if k in both or effort == "fast":
                    seconds, cost = measured(with_balclust, points, k, effort)
                    theirs, their_cost = measured(fit, points, k)
                    figures = duration(seconds), duration(theirs), above(cost, their_cost)
                cells |= zip((title, peer, f"Cost above {peer}"), figures, strict=True)
            yield cells


def whole_command(folder, name, options):
    """The seconds, labels and report of `balclust fit` on a set, as a file."""
    path, out, report = (Path(folder, file) for file in (name, "out.parquet", "report.json"))
    if not path.exists():
        with path.open("wb") as file:
            if name in PLACES:
                parquet.write_table(datasets.places(*PLACES[name]), file)
            else:
                np.save(file, EMBEDDINGS[name]())
    words = options.split() + ["--metric", "haversine"] * (name in PLACES)
    seconds, _ = command("fit", path, *words, "-o", out, "--report", report)
    labels = parquet.read_table(out)["cluster"].to_numpy()
    facts = json.loads(report.read_text())
    for cluster, size in zip(facts["clusters"], np.bincount(labels), strict=True):
        assert cluster["min_size"] <= size <= cluster["max_size"]
    return seconds, labels, facts


def cost_of(name, options, labels):
    """From the labels alone, around centers that are worked out here."""
    if name in PLACES:
        return great_circle_cost(datasets.degrees(datasets.places(*PLACES[name])), labels)
    points = EMBEDDINGS[name]()
    if "manhattan" not in options:
        return means_cost(points, labels)
    groups = (points[labels == label].astype(float) for label in np.unique(labels))
    return sum(np.abs(group - np.median(group, axis=0)).sum() for group in groups)


def great_circle_cost(degrees, labels):
    """Squared kilometres to each cluster's Karcher mean."""
    points = datasets.on_sphere(degrees)
    pulls = np.ones(len(points))
    for _ in range(8):
        centers = np.column_stack([np.bincount(labels, axis * pulls) for axis in points.T])
        centers /= np.linalg.norm(centers, axis=1, keepdims=True)
        angles = 2 * np.arcsin(np.linalg.norm(points - centers[labels], axis=1) / 2)
        pulls = 1 / np.sinc(angles / np.pi)
    return float(((EARTH_RADIUS_KM * angles) ** 2).sum())


def places(_):
    if not datasets.present():
        return
    with workspace() as folder:
        runs = [whole_command(folder, "Places", f"-k 1000 --seed {seed}") for seed in range(5)]
    ours = statistics.median(seconds for seconds, _, _ in runs), [run[1] for run in runs]
    for tool, (seconds, seeds) in {"balclust": ours, "scikit-learn": places_by_sklearn()}.items():
        costs, sizes = [cost_of("Places", "", labels) for labels in seeds], np.bincount(seeds[0])
        yield {
            "Tool": tool,
            "Time": duration(seconds),
            "Sizes": f"{sizes.min():,} to {sizes.max():,}",
            "Cost, in millions of km²": f"{min(costs) / 1e6:,.0f} to {max(costs) / 1e6:,.0f}",
        }


def small_clusters(_):
    with workspace() as folder:
        for name, options, most in SMALL_CLUSTERS if datasets.present() else ():
            seconds, labels, facts = whole_command(folder, name, options)
            detail = f"{seconds:.1f} s; k = {facts['k']:,}; gap {facts['assignment_gap']:.3%}"
            detail += f"; cost {cost_of(name, options, labels):.5g}"
            yield Check(f"{name}, `{options}`", detail, seconds / yardstick(), most=most)


def elsewhere(_):
    if not datasets.present():
        return
    with workspace() as folder:
        base, labels, _ = whole_command(folder, "GloVe", "-k 1024")
        held = cost_of("GloVe", "", labels)
        for place in ("--memory-limit 1G", "--scheduler local"):
            seconds, labels, facts = whole_command(folder, "GloVe", f"-k 1024 {place}")
            detail = f"{seconds:.1f} s in {facts['passes']} passes; {base:.1f} s in memory; "
            detail += f"cost {percent_above(cost_of('GloVe', '', labels), held):+.2f}%"
            yield Check(f"GloVe, k = 1,024, `{place}`", detail, seconds / base)
