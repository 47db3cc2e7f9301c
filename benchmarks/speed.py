"""`balclust.fit` in process, against tools with and without bounds."""

import numpy as np
from k_means_constrained import KMeansConstrained
from ortools.graph.python import min_cost_flow
from sklearn.cluster import KMeans

import balclust
from benchmarks.harness import (
    Check,
    above,
    duration,
    load,
    lumpy,
    means_cost,
    mixture,
    over_seeds,
    timed,
)


def ours(points, k, **options):
    return over_seeds(lambda seed: balclust.fit(points, k, seed=seed, **options))


def _generated(data):
    """Names, points and k. The variants of one mixture are shapes that might mislead a sample."""
    yield "1,000,000 x 64", mixture(10**6, 64, 14), 10
    yield "200,000 x 768", mixture(200_000, 768, 22), 16
    rng, n = np.random.default_rng(0), 500_000
    plain = mixture(n, 32, 14)
    dominant = np.vstack([rng.standard_normal((n * 9 // 10, 32), np.float32), plain[: n // 10]])
    yield "500,000 x 32", plain, 10
    yield "The same, sorted", plain[np.argsort(plain[:, 0])], 10
    yield "The same, 200 distinct points", plain[rng.integers(200, size=n)], 10
    yield "The same, 90% in one blob", dominant, 10
    yield "500,000 x 32, uniform noise", rng.random((n, 32), np.float32), 10
    yield "10,000 x 8", mixture(10_000, 8, 30), 1000
    yield "350,000 x 2, sixty uneven towns", lumpy(350_000), 500
    if data:
        yield "birch1, 100,000 x 2", load(data / "large/birch1.csv"), 100


def generated(data):
    for name, points, k in _generated(data):
        theirs, _ = over_seeds(
            lambda seed, x=points, k=k: KMeans(k, n_init=1, random_state=seed).fit(x).n_iter_
        )
        times = {"balclust": duration(ours(points, k)[0]), "scikit-learn": duration(theirs)}
        yield {"Points": name, "k": f"{k:,}", **times}


def full_flow(points, centers):
    """Equal-size labels from a flow over all n x k arcs."""
    n, k = len(points), len(centers)
    costs = np.stack([((points - center) ** 2).sum(axis=1) for center in centers.astype(float)], 1)
    solver = min_cost_flow.SimpleMinCostFlow()
    tails, heads = np.repeat(np.arange(n), k), np.tile(n + np.arange(k), n)
    scaled = np.rint(costs.ravel() * (1e9 / costs.max())).astype(np.int64)
    arcs = solver.add_arcs_with_capacity_and_unit_cost(
        tails, heads, np.ones(n * k, np.int64), scaled
    )
    solver.set_nodes_supplies(
        np.arange(n + k), np.append(np.ones(n, np.int64), np.full(k, -n // k))
    )
    assert solver.solve() == solver.OPTIMAL
    return float(costs.ravel() @ solver.flows(arcs))


def _beside_constrained(points, k):
    """Our seconds, k-means-constrained's, and our cost over its cost."""
    peer = KMeansConstrained(k, len(points) // k, -(-len(points) // k), n_init=1, random_state=0)
    theirs, labels = timed(lambda: peer.fit_predict(points))
    seconds, result = timed(lambda: balclust.fit(points, k))
    return seconds, theirs, means_cost(points, result.labels) / means_cost(points, labels)


def bounded(data):
    def row(job, peer, seconds, theirs, *ratios):
        times = {"balclust": duration(seconds), "Peer's time": duration(theirs)}
        cost = " to ".join(above(ratio, 1) for ratio in ratios)
        return {"Job": job, "Peer": peer, **times, "Cost above the peer's": cost}

    peer = "k-means-constrained"
    sets = ("s1.csv", 15), ("letter.csv", 26), ("mnist_test.parquet", 10)
    for file, k in sets if data else ():
        points = load(data / "large" / file)
        job = f"{file.split('.')[0]}, {len(points):,} x {points.shape[1]}, k = {k}"
        yield row(job, peer, *_beside_constrained(points, k))
    runs = [_beside_constrained(mixture(100_000, 64, 20, seed), 10) for seed in range(10)]
    (seconds, theirs, _), ratios = np.median(runs, axis=0), [run[2] for run in runs]
    yield row("Ten mixtures, 100,000 x 64, k = 10", peer, seconds, theirs, min(ratios), max(ratios))

    points = mixture(10**6, 64, 14)
    centers = points[np.random.default_rng(0).choice(len(points), 10)]
    theirs, cost = timed(lambda: full_flow(points, centers))
    seconds, (result, *_) = over_seeds(lambda _: balclust.assign(points, centers))
    job = "`assign`, a mixture, 1,000,000 x 64, k = 10"
    yield row(job, "The full flow", seconds, theirs, result.cost / cost)


def variants(_):
    def compared(work, seconds, base, most):
        return Check(work, f"{seconds:.2f} s against {base:.2f} s", seconds / base, most=most)

    small, large = mixture(100_000, 64, 14), mixture(10**6, 64, 14)
    base, equal = ours(small, 10)[0], ours(large, 10)[0]
    yield compared(
        "`--tolerance 10%` over equal sizes, 100,000 x 64",
        ours(small, 10, tolerance="10%")[0],
        base,
        1.5,
    )
    yield compared("The same, 1M x 64", ours(large, 10, tolerance="10%")[0], equal, 1.5)
    for objective in ("median", "center"):
        yield compared(
            f"{objective} over means, 1M x 64", ours(large, 10, objective=objective)[0], equal, 3
        )
    yield compared("1M over 100,000 points", equal, base, 11)
    paper = [
        ours(points, 10, objective="center", algorithm="approx")[0] for points in (large, small)
    ]
    yield compared("Algorithm 1, k = 10: 1M over 100,000 points", *paper, 12)


def geography(data):
    def compared(work, points, k, **options):
        seconds, results = ours(points, k, metric="haversine", **options)
        base, _ = ours(points, results[0].k)
        return Check(
            work,
            f"{seconds:.2f} s against {base:.2f} s; k = {results[0].k}",
            seconds / base,
            most=3,
        )

    if data:
        lines = (data / "geo/cities15000.csv").read_text().splitlines()[1:]
        cities = np.array([line.split(",")[-3:] for line in lines], float)
        yield compared(
            "cities15000, population within 5%",
            cities[:, :2],
            40,
            size_column=cities[:, 2],
            tolerance="5%",
        )
    places = lumpy(350_000) * [0.25, 0.55] + [24, -124]
    yield compared(
        "350,000 places in groups of 500 to 1,000", places, None, min_size=500, max_size=1000
    )
