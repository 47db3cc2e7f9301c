"""Many clusters on real data, beside the tools that people use for them, which keep no bounds."""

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


def with_faiss(points, k):
    model = faiss.Kmeans(points.shape[1], k)
    model.train(points)
    return model.index.search(points, 1)[1][:, 0]


def with_superkmeans(points, k):
    model = SuperKMeans(k, points.shape[1])
    return model.assign(points, model.train(points)).astype(np.intp)


@cache
def yardstick():
    """The seconds of scikit-learn's KMeans with k = 1,000 on Places."""
    points = datasets.on_sphere(datasets.degrees(datasets.places())).astype(np.float32)
    return over_seeds(lambda seed: KMeans(1000, n_init=1, random_state=seed).fit(points).n_iter_)[0]


def embeddings(_):
    if not datasets.present():
        return
    for name, points, counts in (
        ("GloVe", datasets.glove(), (256, 1024, 4096)),
        ("Fashion-MNIST", datasets.fashion(), (10, 256)),
    ):
        for k in counts:
            seconds, result = timed(lambda p=points, k=k: balclust.fit(p, k))
            cost = means_cost(points, result.labels)
            for peer, fit in (("faiss", with_faiss), ("SuperKMeans", with_superkmeans)):
                theirs, labels = timed(lambda p=points, k=k, fit=fit: fit(p, k))
                above = percent_above(cost, means_cost(points, labels))
                detail = f"{seconds:.1f} s; {theirs:.2f} s; our cost {cost:.6g}, {above:+.1f}%"
                yield Row(f"{name}, k = {k:,}, against {peer}", detail, seconds / theirs)


def places(_):
    if not datasets.present():
        return
    points = datasets.on_sphere(datasets.degrees(datasets.places()))
    with workspace() as folder:
        out = Path(folder, "out.parquet")
        seconds, _ = command("fit", datasets.PLACES, "--metric", "haversine", "-k", 1000, "-o", out)
        cost = means_cost(6371.0088 * points, parquet.read_table(out)["cluster"].to_numpy())
    detail = f"{seconds:.1f} s; scikit-learn {yardstick():.1f} s; cost {cost:.4g}"
    yield Row("Places, k = 1,000", detail, seconds / yardstick())
