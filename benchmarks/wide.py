"""Embeddings of 768 columns: time beside tools that keep no bounds, memory, recall, equal bytes."""

import json
import statistics
from pathlib import Path

import faiss
import numpy as np
import pyarrow as pa
from pyarrow import parquet

import balclust
from benchmarks import datasets
from benchmarks.harness import Row, command, means_cost, percent_above, process, timed, workspace
from benchmarks.real import with_balclust, with_faiss, with_superkmeans

FORMS = {"Tokens": datasets.tokens, "Crowded": datasets.crowded_tokens}
PEERS = {"SuperKMeans": with_superkmeans, "faiss": with_faiss}
# Effort, k and peer; the most time over the peer's, and the most cost above it in percent.
TARGETS = (
    ("fast", 16, "faiss", 3, None),
    ("fast", 256, "SuperKMeans", 1, 1),
    ("fast", 1024, "SuperKMeans", 1.5, 0),
    ("fast", 4096, "SuperKMeans", 2, 0),
    ("normal", 256, "faiss", 1, 0.5),
    ("normal", 1024, "faiss", 0.25, 0.5),
)
# A peer that takes longer than this is run once.
LONG_SECONDS = 7
QUERIES, NEIGHBOURS, PROBES = 1000, 10, (1, 2, 4)


def _product_seconds(points, k):
    centers, strips = points[:k].T.copy(), np.array_split(points, len(points) // 2000)
    return timed(lambda: [(strip @ centers).shape for strip in strips])[0]


def _beside(work, points, effort, k, peer, most, most_cost):
    runs = []
    while len(runs) < 3 and not (runs and runs[0][0][0] > LONG_SECONDS):
        theirs = timed(lambda: PEERS[peer](points, k))
        runs.append((theirs, timed(lambda: balclust.fit(points, k, effort=effort))))
    theirs, ours = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
    (_, labels), (_, result) = runs[0]
    detail = (
        f"{ours:.1f} s, {ours / _product_seconds(points, k):.1f} products; {peer} {theirs:.1f} s"
    )
    yield Row(f"{work}, k = {k:,}, `{effort}`", detail, ours / theirs, most=most)
    cost = means_cost(points, result.labels)
    above = percent_above(cost, means_cost(points, labels))
    detail = f"{cost:.6g}; gap {result.assignment_gap:.2%}"
    yield Row("The same: cost over the peer's", detail, above, "%", most_cost)


def _memory(work, points):
    with workspace() as folder:
        np.save(path := Path(folder, "points.npy"), points)
        idle = process("-c", "from balclust import fit; fit([0, 1], 2)")[1]
        for k, effort in ((1024, "normal"), (4096, "fast")):
            fit = f"balclust.fit(numpy.load({str(path)!r}), {k}, effort={effort!r})"
            peak = process("-c", f"import balclust, numpy; {fit}")[1] - idle
            name, size = f"{work}, k = {k:,}, `{effort}`: memory", points.nbytes / 1e6
            yield Row(name, f"{peak:,.0f} MB; the points {size:,.0f} MB", peak / size, most=2)


def wide(_):
    if not datasets.present():
        return
    for work, form in FORMS.items():
        points = form()
        for target in TARGETS:
            yield from _beside(work, points, *target)
        yield from _memory(work, points)
    points = datasets.raw_glove()
    for k in (1000, 4096):
        yield from _beside("Raw GloVe", points, "fast", k, "SuperKMeans", 2.5, None)


def recall(_):
    sets = {"Tokens": datasets.tokens, "GloVe": datasets.glove} if datasets.present() else {}
    methods = {
        "faiss's k-means": with_faiss,
        "equal sizes": with_balclust,
        "`--tolerance 20%`": lambda points, k: balclust.fit(points, k, tolerance="20%").labels,
    }
    for name, load in sets.items():
        queries, points = np.split(np.random.default_rng(0).permutation(load()), [QUERIES])
        neighbours = faiss.knn(queries, points, NEIGHBOURS)[1]
        for k in (16, 256):
            for method, fit in methods.items():
                labels = fit(points, k)
                sizes = np.bincount(labels, minlength=k)
                means = np.array([points[labels == j].mean(axis=0) for j in range(k)])
                probed = faiss.knn(queries, means, max(PROBES))[1]
                found = (labels[neighbours][..., None] == probed[:, None]).mean(axis=(0, 1))
                shares = ", ".join(f"{found[:count].sum():.0%}" for count in PROBES)
                read = sizes[probed].sum(axis=1).mean() / len(points)
                detail = f"recall from 1, 2 and 4 shards: {shares}; 4 hold {read:.2%} of the rows"
                yield Row(f"{name}, k = {k}, {method}", detail, sizes.max() / sizes.mean())


def _write_shards(folder, parts):
    rng = np.random.default_rng(0)
    folder.mkdir()
    for number, points in enumerate(parts):
        column = pa.FixedSizeListArray.from_arrays(points.ravel(), points.shape[1])
        table = pa.table({"e": column, "bytes": np.ceil(rng.lognormal(6, 1, len(points)))})
        path, rows = folder / f"{number:02d}.parquet", 2**24 // points.shape[1]
        parquet.write_table(table, path, use_dictionary=False, row_group_size=rows)


def equal_bytes(_):
    normal = np.random.default_rng(0).standard_normal
    blobs = (normal((500_000, 128), np.float32) + normal(128, np.float32) for _ in range(12))
    jobs = [("6M x 128", blobs, 8)]
    if datasets.present():
        turned = (np.roll(datasets.tokens(), turn, axis=1) for turn in range(8))
        jobs.append(("956,376 x 768", turned, 256))
    for name, parts, k in jobs:
        with workspace() as folder:
            _write_shards(files := Path(folder, "files"), parts)
            outputs = "-o", Path(folder, "out.parquet"), "--report", Path(folder, "report.json")
            for place in ("--memory-limit 1G", "--memory-limit 1G --scheduler local"):
                fit = "fit", files, "--columns", "e", "-k", k, *outputs, *place.split()
                by_rows, _ = command(*fit)
                seconds, peak = command(*fit, "--size-column", "bytes")
                passes = json.loads(outputs[-1].read_text())["passes"]
                detail = f"{seconds:.0f} s in {passes} passes; {by_rows:.0f} s by rows"
                detail += f"; peak {peak:,.0f} MB" * ("local" not in place)
                yield Row(f"{name} (3 GB), k = {k}, `{place}`", detail, seconds / by_rows, most=2)
