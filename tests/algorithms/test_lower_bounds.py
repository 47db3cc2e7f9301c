"""The neighbour and semidefinite bounds, and the optimum of tiny inputs in every geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

import balclust
from balclust.algorithms.lower_bounds import best
from balclust.algorithms.lower_bounds.knapsacks import knapsack_bound
from balclust.algorithms.lower_bounds.neighbours import neighbour_bound
from balclust.assignment import subsets
from tests import oracles
from tests.problems import problem_on


def local_points(rng, n, metric):
    return rng.uniform(1, 9, (n, 2 if metric == "haversine" else int(rng.integers(2, 4))))


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("metric", oracles.COORDINATE_METRICS)
@pytest.mark.parametrize("seed", range(2))
def test_tiny_inputs_are_solved_and_bounded_in_every_geometry(seed, metric, objective, monkeypatch):
    rng = np.random.default_rng(seed)
    points = local_points(rng, 6, metric)

    def cost(rows):
        def around(center):
            return oracles.cost_of(oracles.distances([center], points[rows], metric), objective)[0]

        return minimize(around, points[rows].mean(axis=0), method="Nelder-Mead", tol=1e-9).fun

    optimum = oracles.best_clustering(6, 2, 3, 3, cost, objective)
    result = balclust.fit(points, 2, metric=metric, objective=objective)
    assert result.lower_bound <= result.cost <= optimum * (1 + 1e-6)
    assert result.lower_bound >= result.cost * (0.999 if metric != "manhattan" else 0.8)
    monkeypatch.setattr(subsets, "MOST_ROWS", 0)
    searched = balclust.fit(points, 2, metric=metric, objective=objective, effort="thorough")
    assert 0 < searched.lower_bound <= result.cost * (1 + 1e-9)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_a_dozen_rows_are_optimal(objective):
    points = np.random.default_rng(0).normal(size=(12, 3))
    assert balclust.fit(points, 4, objective=objective, min_size=1).optimal


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("metric", "objective"),
    [("euclidean", "means"), ("haversine", "median"), ("manhattan", "median")],
)
@pytest.mark.parametrize("k", [6, 600])
def test_groups_find_the_exact_neighbours(k, metric, objective, weighted):
    rng = np.random.default_rng(k)
    points = (
        rng.uniform(-60, 60, (40, 2))[rng.integers(40, size=3000)]
        + rng.normal(size=(3000, 2)) ** 3 / 9
    )
    least, weight = 3000 // k, 2.0 if weighted else 1.0
    columns = {"weight": np.full(3000, weight)} if weighted else {}
    problem, run = problem_on(points, k, columns, metric=metric, objective=objective)
    near = np.sort(oracles.distances(points, points, metric), axis=1)[:, :least]
    divisor = 2 * (least if weighted or objective == "means" else least - 1)
    found = neighbour_bound(problem, run) * problem.frame.unit**problem.power
    assert found == pytest.approx(
        oracles.cost_of(near.ravel(), objective) * weight / divisor, rel=1e-6
    )


@pytest.mark.parametrize("objective", ["means", "median"])
def test_a_default_fit_has_a_bound_that_tells_something(objective, airports):
    result = balclust.fit(airports, 12, metric="haversine", objective=objective, effort="fast")
    assert result.lower_bound < result.cost < 2.5 * result.lower_bound


@pytest.mark.parametrize("metric", oracles.COORDINATE_METRICS)
@pytest.mark.parametrize("objective", ["means", "median"])
def test_the_knapsack_bound_holds_for_free_centers(objective, metric):
    """Two pairs, served from their middles. No member would keep the radius that those keep."""
    points = np.array([[10.0, 0], [10, 1], [0, 10], [1, 10]])
    problem = problem_on(points, 2, metric=metric, objective=objective)[0].in_memory()
    unit, middles = problem.frame.unit, (points[::2] + points[1::2]) / 2
    own = oracles.distances(points, middles, metric).min(axis=1)
    limited = replace(problem, max_radius=1.01 * own.max() / unit)
    for each in (problem, limited):
        for value in np.geomspace(0.1, 100, 13) * (own.max() / unit) ** problem.power:
            bound = knapsack_bound(each, (2, 2), np.full(4, value), np.zeros(4))
            assert bound * unit**problem.power <= oracles.cost_of(own, objective)


def blobs(n):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 4)) + 4 * np.eye(4)[np.arange(n) % 3]


@pytest.mark.parametrize("weighted", [False, True])
def test_thorough_proves_a_small_gap(weighted):
    weights = {"weight_column": np.random.default_rng(0).uniform(1, 2, 90)} if weighted else {}
    result = balclust.fit(blobs(90), 3, effort="thorough", **weights)
    assert result.cost <= 1.02 * result.lower_bound


def test_parts_carry_the_semidefinite_bound_further(monkeypatch):
    monkeypatch.setattr(best, "MOST_WHOLE", 80)
    monkeypatch.setattr(best, "PART_ROWS", 80)
    parts, near = (balclust.fit(blobs(240), 3, effort=each) for each in ("thorough", "fast"))
    assert near.lower_bound < parts.lower_bound < parts.cost < 1.1 * parts.lower_bound


def test_ptas_stops_as_soon_as_it_can_claim_its_factor():
    result = balclust.fit(blobs(90), 3, algorithm="ptas", epsilon=0.2, budget=10**9)
    assert (result.guarantee.factor, result.guarantee.after_run) == (1.2, False)
    assert result.stop_reason == "complete" and result.cost <= 1.2 * result.lower_bound


def test_the_summary_says_what_the_bound_means(shell):
    assert "optimal: no clustering costs less" in shell("fit p.csv -k 2").err
    shell.write("b.csv", "\n".join(",".join(map(str, row)) for row in blobs(90)))
    assert "% above the best possible" in shell("fit b.csv -k 3").err
    assert "best possible" not in shell("fit b.csv -k 3 --min-size 2 --objective median").err
