"""Shards of embeddings: memory, recall, and equal bytes."""

import json
from pathlib import Path

import faiss
import numpy as np
import pyarrow as pa
from pyarrow import parquet

import balclust
from benchmarks import datasets
from benchmarks.harness import Check, command, process, workspace
from benchmarks.real import EMBEDDINGS, with_balclust, with_faiss

QUERIES, NEIGHBOURS, PROBES = 1000, 10, (1, 2, 4)


def _memory(work, points):
    with workspace() as folder:
        np.save(path := Path(folder, "points.npy"), points)
        idle = process("-c", "from balclust import fit; fit([0, 1], 2)")[1]
        for k, effort in ((1024, "normal"), (4096, "fast")):
            fit = f"balclust.fit(numpy.load({str(path)!r}), {k}, effort={effort!r})"
            peak = process("-c", f"import balclust, numpy; {fit}")[1] - idle
            name, size = f"{work}, k = {k:,}, `{effort}`: memory", points.nbytes / 1e6
            yield Check(name, f"{peak:,.0f} MB; the points {size:,.0f} MB", peak / size, most=2)


def wide_memory(_):
    for name in ("Tokens", "Crowded Tokens") if datasets.present() else ():
        yield from _memory(name, EMBEDDINGS[name]())


def recall(_):
    sets = {"Tokens": datasets.tokens, "GloVe": datasets.glove} if datasets.present() else {}
    methods = {
        "faiss": with_faiss,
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
                yield {
                    "Set": name,
                    "k": str(k),
                    "Shards by": method,
                    **{f"Recall in {count}": f"{found[:count].sum():.0%}" for count in PROBES},
                    "Rows in those 4": f"{sizes[probed].sum(axis=1).mean() / len(points):.1%}",
                    "Largest shard over mean": f"{sizes.max() / sizes.mean():.1f}",
                }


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
                yield Check(f"{name} (3 GB), k = {k}, `{place}`", detail, seconds / by_rows, most=2)
