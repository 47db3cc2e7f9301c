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
from benchmarks.harness import Row, command, means_cost, over_seeds, percent_above, timed, workspace

EARTH_RADIUS_KM = 6371.0088
EMBEDDINGS = {
    "GloVe": datasets.glove,
    "30,000 raw GloVe rows": lambda: datasets.raw_glove(30_000),
    "Fashion-MNIST": datasets.fashion,
}
PLACES = {"Places": (), "US and Mexico": ("US", "MX"), "US": ("US",)}
# Set and k; the most time over faiss's, and over SuperKMeans's for fast; the cost of release 0.1.0.
PEERED = (
    ("GloVe", 256, 2, None, 214_164),
    ("GloVe", 1024, 0.5, 2.5, 196_389),
    ("GloVe", 4096, 0.5, 2.5, 178_488),
    ("30,000 raw GloVe rows", 1000, 1, 2.5, 442_070),
    ("Fashion-MNIST", 10, None, None, 1.4949e11),
    ("Fashion-MNIST", 256, 1, None, 8.139e10),
)
# Set and options; the most yardsticks; the cost of release 0.1.0, where it finishes.
YARDSTICKED = (
    ("Places", "-k 1000", 1, 6.897e9),
    ("US and Mexico", "-k 2000", 0.5, 3.632e7),
    ("Places", "--max-size 25", 2, None),
    ("Places", "--min-size 5", 1.5, None),
    ("30,000 raw GloVe rows", "--max-size 8", 1, 345_017),
    ("30,000 raw GloVe rows", "-k 100 --metric manhattan --objective median", 1, 1.04136e6),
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
def yardstick():
    """The seconds of scikit-learn's KMeans with k = 1,000 on Places."""
    points = datasets.on_sphere(datasets.degrees(datasets.places())).astype(np.float32)
    return over_seeds(lambda seed: KMeans(1000, n_init=1, random_state=seed).fit(points).n_iter_)[0]


def embeddings(_):
    for name, k, most, most_fast, released in PEERED if datasets.present() else ():
        points, work = EMBEDDINGS[name](), f"{name}, k = {k:,}"
        seconds, cost = measured(with_balclust, points, k)
        quick, rough = measured(with_balclust, points, k, "fast")
        theirs, their_cost = measured(with_faiss, points, k)
        quickest, quickest_cost = measured(with_superkmeans, points, k)
        above = percent_above(cost, their_cost)
        detail = f"{seconds:.2f} s; faiss {theirs:.2f} s; our cost {above:+.1f}%"
        yield Row(work, detail, seconds / theirs, most=most)
        yield Row(
            "The same: cost over 0.1.0's", f"{cost:.6g}", percent_above(cost, released), "%", 0.5
        )
        detail = f"{quick:.2f} s; SuperKMeans {quickest:.2f} s"
        yield Row("The same, `fast`", detail, quick / quickest, most=most_fast)
        above = percent_above(rough, quickest_cost)
        yield Row("`fast`: cost over SuperKMeans's", f"{rough:.6g}", above, "%", most_fast and 0)
        if k == 10:
            yield Row("`fast`: time over faiss's", "", quick / theirs, most=4)
            yield Row("`fast`: cost over the default's", "", percent_above(rough, cost), "%", 1)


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


def yardsticks(_):
    with workspace() as folder:
        for name, options, most, released in YARDSTICKED if datasets.present() else ():
            seeds = range(5 if options == "-k 1000" else 1)
            runs = [whole_command(folder, name, f"{options} --seed {seed}") for seed in seeds]
            costs = [cost_of(name, options, labels) for _, labels, _ in runs]
            seconds, facts = statistics.median(run[0] for run in runs), runs[0][2]
            detail = f"{seconds:.1f} s; yardstick {yardstick():.1f} s; k = {facts['k']:,}"
            detail += f"; cost {costs[0]:.5g}; gap {facts['assignment_gap']:.3%}"
            yield Row(f"{name}, `{options}`", detail, seconds / yardstick(), most=most)
            if released:
                above = percent_above(costs[0], released)
                yield Row(
                    "The same: cost over 0.1.0's", "", above, "%", 1 if name in PLACES else 0.5
                )
            if len(costs) > 1:
                spread = percent_above(max(costs), min(costs))
                yield Row("The same: worst of five seeds over the best", "", spread, "%", 3)


def time_limit(_):
    jobs = [(name, f"-k {k}") for name, k, *_ in PEERED]
    jobs += [(name, f"-k {k} --effort fast") for name, k, _, fast, _ in PEERED if fast or k == 10]
    jobs += [(name, options) for name, options, *_ in YARDSTICKED]
    jobs += [("US", "--max-radius 100 --max-size 400")]
    with workspace() as folder:
        for name, options in jobs if datasets.present() else ():
            seconds, labels, facts = whole_command(folder, name, f"{options} --time-limit 5")
            detail = f"`{facts['stop_reason']}`; cost {cost_of(name, options, labels):.5g}"
            detail += f"; gap {facts['assignment_gap']:.1%}"
            yield Row(f"{name}, `{options}`", detail, seconds, " s", 7)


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
            yield Row(f"GloVe, k = 1,024, `{place}`", detail, seconds / base)
