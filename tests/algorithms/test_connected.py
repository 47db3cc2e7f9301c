"""Connected clusters, against scipy's components and an integer program."""

import os

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import Delaunay

import balclust
from tests import oracles

FEATURES = "plain sizes center median matrix derived fixed candidates groups radius islands listed"
CASES = range(int(os.environ.get("BALCLUST_CASES", len(FEATURES.split()))))


def planar(rng, n):
    """Points, and a planar graph that differs from their nearness, as one across a lake does."""
    points = rng.uniform(0, 100, (n, 2))
    corners = Delaunay(points + rng.normal(0, 10, (n, 2))).simplices
    return points, corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


@pytest.mark.parametrize("seed", CASES)
def test_every_option_gives_connected_clusters_within_bounds(seed):
    rng, names = np.random.default_rng(seed), FEATURES.split()
    features = {names[seed % len(names)], *rng.choice(names[:6], 2 * (seed >= len(names)))}
    (points, edges), sizes = planar(rng, 60), np.ones(60)
    if features & {"groups", "islands"}:
        points, edges = np.vstack([points, points + 5]), np.vstack([edges, edges + 60])
        sizes = np.ones(120)
    objective = next((name for name in ("center", "median") if name in features), "means")
    options = {"objective": objective, "k": 4 + 4 * ("islands" in features), "effort": "fast"}
    if "sizes" in features:
        options["size_column"] = sizes = np.resize(rng.integers(1, 20, 60), len(points))
    share = sizes[:60].sum() / 4
    lower, upper = int(0.9 * share), np.ceil(1.1 * share)
    upper = upper + np.arange(4) if "listed" in features else upper
    matrix = "matrix" in features
    places = np.arange(len(points)) if matrix else points
    options |= {
        "k": None if "derived" in features else options["k"],
        "metric": "precomputed" if matrix else "euclidean",
        "fixed_centers": places[[7, 30]] if "fixed" in features else None,
        "candidates": places[::3] if "candidates" in features else None,
        "group_by": np.arange(120) // 60 if "groups" in features else None,
        "max_radius": 60 if "radius" in features else None,
    }
    data = oracles.distances(points, points) if matrix else points
    result = balclust.fit(data, min_size=lower, max_size=upper, adjacency=edges, **options)
    loads = np.bincount(result.labels, sizes)
    assert (oracles.pieces(result.labels, edges) == 1).all()
    assert (loads >= lower).all() and (loads <= upper).all()
    centers = points[result.centers] if matrix else result.centers
    own = np.linalg.norm(points - centers[result.labels], axis=1)
    assert result.cost == pytest.approx(oracles.cost_of(own, objective))
    assert own.max() <= (options["max_radius"] or np.inf) * (1 + 1e-9)
    assert "fixed" not in features or np.array_equal(centers[:2], points[[7, 30]])


@pytest.mark.parametrize("seed", range(2))
def test_tight_sizes_come_within_one_percent_of_the_optimum(seed):
    rng = np.random.default_rng(seed)
    (points, edges), sizes = planar(rng, 18), rng.integers(50, 400, 18)
    options = {"size_column": sizes, "weight_column": sizes, "tolerance": "0.5%"}
    result = balclust.fit(points, 2, medoids=True, adjacency=edges, **options)
    bounds = result.clusters[0].min_size, result.clusters[0].max_size
    costs = oracles.distances(points, points) ** 2 * sizes[:, None]
    best = oracles.best_districts(costs, edges, 2, *bounds, sizes)
    assert (oracles.pieces(result.labels, edges) == 1).all()
    assert (result.lower_bound or 0) <= best * (1 + 1e-6) and result.cost <= 1.01 * best


def test_a_grid_splits_into_equal_connected_clusters():
    _, edges = oracles.grid(30, 40)
    graph = np.column_stack([edges, np.ones(len(edges))])
    result = balclust.fit(graph, 15, metric="graph", connected=True, effort="fast")
    assert (np.bincount(result.labels) == 80).all()
    assert (oracles.pieces(result.labels, edges) == 1).all()


def test_a_large_graph_gets_coordinates_and_compact_clusters():
    points, edges = oracles.grid(90, 100)
    graph = np.column_stack([edges, np.ones(len(edges))])
    result = balclust.fit(graph, 90, metric="graph", connected=True, effort="fast")
    assert (oracles.pieces(result.labels, edges) == 1).all()
    own = np.abs(points - points[result.centers][result.labels]).sum(axis=1)
    squares = (np.abs(points % 10 - 5).sum(axis=1) ** 2).sum()
    assert result.cost == (own**2).sum() <= 1.05 * squares


def test_assign_connects_and_claims_only_what_holds():
    points, edges = np.random.default_rng(0).random((9, 2)), oracles.grid(3, 3)[1]
    matrix = sparse.coo_array((np.ones(len(edges)), edges.T), (9, 9))
    result = balclust.assign(points, points[:3], adjacency=matrix)
    costs = oracles.distances(points, points[:3]) ** 2
    ranked = sorted(oracles.labellings(9, 3, 3, 3), key=lambda each: costs[range(9), each].sum())
    best = next(labels for labels in ranked if oracles.pieces(labels, edges).max() == 1)
    assert best is not ranked[0] and np.array_equal(result.labels, best)
    assert np.array_equal(result.centers, points[:3]) and result.lower_bound is None


@pytest.mark.parametrize(("n", "proven"), [(6, True), (30, False)])
def test_a_star_has_no_two_equal_connected_clusters(n, proven):
    edges = [(0, leaf) for leaf in range(1, n)]
    with pytest.raises(balclust.InfeasibleError) as caught:
        balclust.fit(np.arange(n), 2, adjacency=edges, time_limit=None if proven else 0.5)
    assert caught.value.proven == proven == ("Proved impossible" in str(caught.value))


@pytest.mark.parametrize("seed", range(8))
def test_equal_costs_do_not_shatter_a_territory(seed):
    rng = np.random.default_rng(seed)
    points, edges = oracles.grid(*(2 * rng.integers(2, 5, 2) if seed else (4, 4)))
    centers, half = rng.choice(len(points), 2, False) if seed else [0, 4], len(points) // 2
    graph = np.column_stack([edges, np.ones(len(edges))])
    result = balclust.assign(graph, centers, metric="graph", objective="median")
    table = oracles.distances(points, points[centers], "manhattan")
    assert result.cost == oracles.transport(table, half, half) and result.assignment_gap < 1e-9
    assert (oracles.pieces(result.labels, edges) == 1).all()


@pytest.mark.parametrize("k", [2, 3, 6])
def test_ties_go_to_the_least_squared_distance(k):
    points, _ = oracles.grid(6, 8)
    centers = np.random.default_rng(k).permutation(points)[:k]
    result = balclust.assign(points, centers, metric="manhattan", objective="median")
    table = oracles.distances(points, centers, "manhattan")
    best = oracles.transport(1000 * table + table**2, 48 // k, 48 // k)
    assert 1000 * result.cost + (result.distances**2).sum() == pytest.approx(best)


def test_sites_follow_the_connected_clusters():
    options = {"adjacency": [[0, 2], [1, 3]], "effort": "fast"}
    assert balclust.fit([0, 1, 10, 11], 2, candidates=[0.5, 10.5, 5, 6], **options).cost == 100
    options |= {"points": [0, 1, 2, 3], "k": 2, "max_radius": 1.1}
    assert balclust.fit(candidates=[0.5, 2.5, 1, 2], **options).cost == 4
    with pytest.raises(balclust.InfeasibleError) as caught:
        balclust.fit(candidates=[0.5, 2.5, 9], **options)
    assert caught.value.proven
