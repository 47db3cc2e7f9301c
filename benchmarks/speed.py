"""`balclust.fit` in process, against tools with and without bounds."""

import statistics

import numpy as np
from k_means_constrained import KMeansConstrained
from ortools.graph.python import min_cost_flow
from sklearn.cluster import KMeans

import balclust
from benchmarks.harness import (
    Row,
    load,
    lumpy,
    means_cost,
    mixture,
    over_seeds,
    percent_above,
    timed,
)


def ours(points, k, **options):
    return over_seeds(lambda seed: balclust.fit(points, k, seed=seed, **options))


def against_sklearn(work, points, k, most=None):
    theirs, _ = over_seeds(lambda seed: KMeans(k, n_init=1, random_state=seed).fit(points).n_iter_)
    seconds, _ = ours(points, k)
    centers = points[:k].T.copy()
    strips = np.array_split(points, len(points) * k // 2**24 + 1)
    floor = min(timed(lambda: [(strip @ centers).shape for strip in strips])[0] for _ in range(3))
    detail = f"{seconds:.2f} s; scikit-learn {theirs:.2f} s; {seconds / floor:,.0f} products"
    return Row(work, detail, seconds / theirs, most=most)


def unbounded(data):
    yield against_sklearn("1M x 64, k = 10", mixture(10**6, 64, 14), 10, 0.5)
    yield against_sklearn("200,000 x 768, k = 16", mixture(200_000, 768, 22), 16, 0.5)
    if data:
        yield against_sklearn("birch1, k = 100", load(data / "large/birch1.csv"), 100, 4)
    yield against_sklearn("350,000 x 2, k = 500, lumpy", lumpy(350_000), 500, 2)


def shapes(_):
    rng, n = np.random.default_rng(0), 500_000
    plain = mixture(n, 32, 14)
    dominant = np.vstack([rng.standard_normal((n * 9 // 10, 32), np.float32), plain[: n // 10]])
    for name, points in {
        "mixture": plain,
        "sorted": plain[np.argsort(plain[:, 0])],
        "200 distinct points": plain[rng.integers(200, size=n)],
        "90% in one blob": dominant,
        "uniform noise": rng.random((n, 32), np.float32),
    }.items():
        yield against_sklearn(f"500,000 x 32, k = 10, {name}", points, 10)
    yield against_sklearn("10,000 x 8, k = 1,000", mixture(10_000, 8, 30), 1000)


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


def bounded(_):
    points = mixture(10**6, 64, 14)
    centers = points[np.random.default_rng(0).choice(len(points), 10)]
    theirs, cost = timed(lambda: full_flow(points, centers))
    seconds, results = over_seeds(lambda _: balclust.assign(points, centers))
    detail = (
        f"{seconds:.2f} s; full flow {theirs:.1f} s; costs differ by "
        f"{abs(results[0].cost / cost - 1):.0e}"
    )
    yield Row("Cold `assign`, 1M x 64, k = 10: speed-up", detail, theirs / seconds, least=20)

    points, size = mixture(100_000, 64, 14), 10_000
    theirs, peers = over_seeds(
        lambda seed: KMeansConstrained(10, size, size, n_init=1, random_state=seed).fit_predict(
            points
        )
    )
    seconds, results = ours(points, 10)
    detail = f"{seconds:.2f} s; k-means-constrained {theirs:.1f} s"
    yield Row("`fit`, 100,000 x 64, k = 10: speed-up", detail, theirs / seconds, least=50)
    costs = [
        statistics.median(means_cost(points, labels) for labels in runs)
        for runs in ([r.labels for r in results], peers)
    ]
    yield Row(
        "The same: cost", f"{costs[0]:.6g}; theirs {costs[1]:.6g}", percent_above(*costs), "%", 0
    )


def variants(_):
    def compared(work, seconds, base, most):
        return Row(work, f"{seconds:.2f} s against {base:.2f} s", seconds / base, most=most)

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
        return Row(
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
