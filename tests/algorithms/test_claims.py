"""Every factor and lower bound, against brute-force optima."""

import itertools

import numpy as np
import pytest

import balclust
from balclust.assignment import subsets
from tests import oracles


def tiny_case(seed, metric="euclidean"):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(4, 9)), int(rng.integers(2, 4))
    return oracles.random_points(rng, n, metric, d=2), k, *oracles.random_bounds(rng, n, k)


def claims_hold(result, optimum):
    assert result.cost >= optimum * (1 - 1e-6) - 1e-12
    assert (result.lower_bound or 0) <= optimum * (1 + 1e-9) + 1e-12
    if result.guarantee:
        assert result.cost <= result.guarantee.factor * optimum * (1 + 1e-7) + 1e-12


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("seed", range(20))
def test_free_centers(seed, objective):
    points, k, keywords, lower, upper = tiny_case(seed)
    cost = oracles.free_cost(points, objective)
    optimum = oracles.best_clustering(len(points), k, lower, upper, cost, objective)
    for algorithm in ["auto", "approx"] + ["ptas"] * (objective != "center"):
        extra = {"epsilon": 0.05} if algorithm == "ptas" else {}
        result = balclust.fit(
            points, k, objective=objective, algorithm=algorithm, **keywords, **extra
        )
        table = oracles.check(result, points, lower, upper)
        claims_hold(result, optimum)
        assert result.cost == pytest.approx(oracles.best_assignment(table, objective, lower, upper))
        if objective == "center":
            assert result.guarantee.factor == 4
        if algorithm != "approx":
            assert result.cost <= optimum * (1.05 if algorithm == "ptas" else 1 + 1e-7) + 1e-12
        if algorithm == "ptas":
            assert (result.guarantee.factor, result.stop_reason) == (1.05, "complete")


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("metric", [*oracles.COORDINATE_METRICS, "precomputed"])
@pytest.mark.parametrize("seed", range(6))
def test_medoids(seed, metric, objective):
    points, k, keywords, lower, upper = tiny_case(seed, metric)
    if metric == "precomputed":
        # Every third is a metric; the others are only symmetric, or not even that.
        matrix = oracles.distances(points, points)
        noise = np.random.default_rng(seed).lognormal(0, 1.5, matrix.shape)
        points = matrix = matrix * [1, noise * noise.T, noise][seed % 3]
    else:
        matrix = oracles.distances(points, points, metric)
    cost, lower = oracles.medoid_cost(matrix, objective), max(lower, 1)
    optimum = oracles.best_clustering(len(points), k, lower, upper, cost, objective)
    keywords |= {"objective": objective, "metric": metric, "medoids": True}
    for algorithm in ["auto", "approx"] + ["ptas"] * (objective != "center"):
        budget = {"budget": 40} if algorithm == "ptas" else {}
        result = balclust.fit(points, k, algorithm=algorithm, **keywords, **budget)
        oracles.check(result, points, lower, upper, metric)
        claims_hold(result, optimum)
        if algorithm == "auto":
            assert result.cost == pytest.approx(optimum, rel=1e-9, abs=1e-12)
        if metric == "precomputed" and seed % 3 == 2:
            assert result.guarantee is None
            assert "not symmetric" in result.warnings[0]


@pytest.mark.parametrize("seed", range(20))
def test_algorithm_1_equals_plain_enumeration(seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(6, 20)), int(rng.integers(2, 5))
    points = rng.normal(size=(n, 2)) + 20 * rng.normal(size=(3, 2))[rng.integers(3, size=n)]
    keywords, lower, upper = oracles.random_bounds(rng, n, k)
    matrix, sites = oracles.distances(points, points), [0]
    while len(sites) < k:
        sites.append(matrix[:, sites].min(axis=1).argmax())
    tuples = itertools.combinations_with_replacement(sites, k)
    best = min(oracles.best_assignment(matrix[:, list(t)], "center", lower, upper) for t in tuples)
    result = balclust.fit(points, k, objective="center", algorithm="approx", **keywords)
    assert result.cost == pytest.approx(best)
    assert result.stop_reason == "complete"


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_a_cut_search_says_so_and_claims_only_what_a_bound_proves(objective):
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(90, 2)), 50 * rng.normal(size=(10, 2))])
    result = balclust.fit(points, 6, objective=objective, algorithm="approx", budget=1)
    assert result.stop_reason == "budget"
    assert result.cost <= result.guarantee.factor * result.lower_bound * (1 + 1e-8)
    assert "--budget" in result.warnings[0]


def test_auto_certifies_k_center_where_gonzalez_cannot():
    # Unbounded, three balls of radius 0 would do; balance forces one across the gap.
    result = balclust.fit([0] * 13 + [100, 200], 3, objective="center")
    assert result.cost == pytest.approx(100)
    assert result.guarantee.factor == 4
    assert 25 * (1 - 1e-6) <= result.lower_bound <= 100


@pytest.mark.parametrize("seed", range(8))
def test_the_spectral_bound(seed, monkeypatch):
    monkeypatch.setattr(subsets, "MOST_ROWS", 0)
    rng = np.random.default_rng(seed)
    points, weights = rng.normal(size=(8, 5)), rng.uniform(0.1, 3, 8)

    def cost(rows):
        offsets = points[rows] - np.average(points[rows], 0, weights[rows])
        return (offsets**2).sum(axis=1) @ weights[rows]

    optimum = oracles.best_clustering(8, 2, 4, 4, cost, "means")
    assert 0.4 * optimum < balclust.fit(points, 2, weight_column=weights).lower_bound <= optimum


def test_algorithm_2_has_a_factor_for_a_large_k():
    points = np.random.default_rng(0).normal(size=(45, 2))
    result = balclust.fit(points, 9, algorithm="approx", budget=10**6)
    assert result.stop_reason == "converged" and result.guarantee.after_run
    assert result.guarantee.factor == pytest.approx(result.cost / result.lower_bound)
