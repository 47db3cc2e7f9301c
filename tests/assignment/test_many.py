"""Assignment to many centers, where each point lists only a few, against a full LP."""

from dataclasses import replace

import numpy as np
import pytest

import balclust
from balclust.assignment.assign import assign
from balclust.assignment.transport import borders, columns
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.assignment.transport.cycles import cancel_cycles
from balclust.assignment.transport.repair import repaired
from balclust.assignment.transport.sinkhorn import Scaling, scale_prices
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Centers, Costs
from tests import oracles
from tests.problems import problem_on


def case(seed, metric="euclidean"):
    """Points in few or many dimensions, and centers among them or far from balance."""
    rng = np.random.default_rng(seed)
    k = int(rng.integers(41, 70))
    n = k * int(rng.integers(4, 8)) + int(rng.integers(2) * rng.integers(k))
    points = oracles.random_points(rng, n, metric, d=int(rng.choice([2, 3, 12])))
    centers = points[rng.choice(n, k, replace=False)]
    if metric == "euclidean":
        centers = centers * rng.choice([1, 0.3]) + rng.choice([0, 0.1]) * rng.normal(
            size=centers.shape
        )
    return rng, points, centers, *oracles.random_bounds(rng, n, k)


@pytest.mark.parametrize("seed", range(48))
def test_equals_the_full_lp(seed):
    objective, metric = (
        oracles.OBJECTIVES[seed % 3],
        oracles.COORDINATE_METRICS[seed // 3 % 8 % 7 % 4],
    )
    _, points, centers, keywords, lower, upper = case(seed, metric)
    result = balclust.assign(points, centers, objective=objective, metric=metric, **keywords)
    table = oracles.check(result, points, lower, upper, metric)
    best = oracles.best_assignment(table, objective, lower, upper)
    assert result.cost == pytest.approx(best, rel=1e-7, abs=1e-9)
    assert result.assignment_gap < 1e-7 or result.cost < 1e-9
    nearest = oracles.cost_of(table.min(axis=1), objective)
    assert result.nearest_center_cost == pytest.approx(nearest, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_weights_medoids_and_a_radius(seed):
    rng, points, centers, keywords, lower, upper = case(seed)
    points, k = points + 1e-3 * rng.normal(size=points.shape), len(centers)
    rows, weights = rng.choice(len(points), k, replace=False), rng.integers(0, 9, len(points))
    table, medoids = oracles.distances(points, points[rows]), seed % 2 == 0
    if medoids:
        lower, table[rows] = max(lower, 1), np.where(np.eye(k), 0, np.inf)
    radius = np.quantile(table[table < np.inf], rng.choice([0.2, 0.6, 1])) + 1e-6
    keywords |= {"max_radius": radius, "weight_column": weights, "medoids": medoids}
    costs = np.where(table <= radius, np.minimum(table, radius) ** 2 * weights[:, None], np.inf)
    if (best := oracles.transport(costs, lower, upper)) is None:
        with pytest.raises(balclust.InfeasibleError) as refusal:
            balclust.assign(points, points[rows], **keywords)
        assert refusal.value.proven
    else:
        result = balclust.assign(points, points[rows], **keywords)
        oracles.check(result, points, lower, upper, weights=weights)
        assert result.cost == pytest.approx(best, rel=1e-7)


@pytest.mark.parametrize("seed", range(18))
def test_a_run_out_of_time_keeps_the_bounds_and_claims_a_true_gap(seed):
    _, points, centers, keywords, lower, upper = case(seed)
    objective = oracles.OBJECTIVES[seed % 3]
    result = balclust.assign(points, centers, objective=objective, time_limit=0, **keywords)
    best = oracles.best_assignment(
        oracles.check(result, points, lower, upper), objective, lower, upper
    )
    assert result.cost * (1 - result.assignment_gap) <= best * (1 + 1e-8) + 1e-12


@pytest.mark.parametrize("seed", range(12))
def test_an_allowed_gap_is_kept_and_is_true(seed):
    _, points, centers, *_ = case(seed)
    problem, run = problem_on(points, k := len(centers))
    centers = Centers(problem.frame.embed(centers))
    found = assign(replace(problem, allowed_gap=0.02), centers, run)
    table = oracles.distances(problem.in_memory().block.points, centers.at)
    best = oracles.transport(table**2, len(points) // k, -(-len(points) // k))
    assert found.gap <= 0.02 and found.assignment_bound <= best * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize("seed", range(4))
def test_cancelling_takes_over_from_box_steps(seed, monkeypatch):
    monkeypatch.setattr(columns, "MOST_BOXED", 0)
    rng = np.random.default_rng(seed)
    points, centers = rng.normal(size=(300, 10)), rng.normal(size=(50, 10))
    result = balclust.assign(points, centers)
    best = oracles.transport(oracles.check(result, points, 6, 6) ** 2, 6, 6)
    assert result.cost == pytest.approx(best, rel=1e-8)


def listed_case(seed, d, length, **limits):
    rng = np.random.default_rng(seed)
    problem, _ = problem_on(rng.normal(size=(1000, d)), 50, **limits)
    problem = problem.in_memory()
    costs = Costs.of(problem, Centers(problem.block.points[:50] * 0.5))
    return problem, costs, list_candidates(problem.points, costs, Scan(np.zeros(50), length))


@pytest.mark.parametrize("limits", [{}, {"min_size": (15,), "max_size": (23,)}, {"min_size": (1,)}])
@pytest.mark.parametrize("seed", range(3))
def test_cancelling_cycles_solves_the_lp_of_its_lists(seed, limits):
    problem, costs, listed = listed_case(seed, 2, 4, **limits)
    bounds, zeros = problem.bounds, np.zeros(50)
    listed, labels = repaired(problem, costs, listed, zeros)
    assert bounds.hold(np.bincount(labels))
    found, _ = cancel_cycles(listed.best(labels, zeros, 9), bounds, zeros, 1e-12, np.inf, None)
    table = np.full((1000, 50), np.inf)
    np.minimum.at(table, (np.arange(1000), listed.clusters), listed.costs)
    assert bounds.hold(np.bincount(found.clusters[0]))
    best = oracles.transport(table, bounds.lower, bounds.upper)
    assert found.costs[0].sum() == pytest.approx(best, rel=1e-9)


def test_matrix_scaling_comes_near_the_best_prices():
    problem, costs, listed = listed_case(0, 30, 25)
    prices, scaling = np.zeros(50), Scaling(temperature=0.2, box=4, steps=30, misfit=1e-3)
    for _ in range(3):
        prices = scale_prices(listed, problem.bounds, prices, scaling, problem.points.pool).prices
    table = costs(problem.block).T
    dual = (table - prices).min(axis=1).sum() + 20 * prices.sum()
    assert dual == pytest.approx(oracles.transport(table, 20, 20), rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_solving_along_the_borders_equals_the_full_lp(seed, monkeypatch):
    monkeypatch.setattr(borders, "LEAST_ROWS", 0)
    monkeypatch.setattr(borders, "LEAST_PER_CLUSTER", 0)
    rng = np.random.default_rng(seed)
    points, k = oracles.random_points(rng, 900, d=2) + 0.05 * rng.normal(size=(900, 2)), 45
    _, lower, upper = oracles.random_bounds(rng, 900, k)
    problem, run = problem_on(points, k, min_size=(lower,), max_size=(upper,))
    places = problem.in_memory().block.points
    table, centers = oracles.distances(places, places[:k]), Centers(places[:k])
    assert borders.has_thin_borders(problem, Costs.of(problem, centers))
    start = WarmStart.of_labels(table.argmin(axis=1), k)
    found, best = assign(problem, centers, run, start), oracles.transport(table**2, lower, upper)
    assert problem.holds(found.labels)
    assert found.cost == pytest.approx(best, rel=1e-7)
    assert found.assignment_bound == pytest.approx(best, rel=1e-7)
    # With no time, the labels still keep the bounds, and nothing false is claimed.
    found = assign(problem, centers, problem_on(points, k, time_limit=1e-9)[1], start)
    assert problem.holds(found.labels) and found.assignment_bound <= best * (1 + 1e-9)


def test_rows_of_weight_0_fill_many_clusters_in_few_rounds(monkeypatch):
    rounds, price_out = [], columns.price_out
    monkeypatch.setattr(columns, "price_out", lambda *a: rounds.append(1) or price_out(*a))
    points, weights = np.random.default_rng(0).normal(size=(900, 12)), 1 * (np.arange(900) < 150)
    result = balclust.assign(points, points[-90:], weight_column=weights)
    table = oracles.check(result, points, 10, 10, weights=weights)
    # The other rows fill whatever room these leave.
    assert result.cost == pytest.approx(oracles.transport(table[:150] ** 2, 0, 10), rel=1e-7)
    assert len(rounds) <= 16


def test_early_rounds_that_are_cut_short_do_not_end_the_search(monkeypatch):
    monkeypatch.setattr(columns, "MOST_FLOWED", 0)
    monkeypatch.setattr(columns, "EARLY_STEPS", (1, 1, 1))
    points = np.random.default_rng(0).lognormal(size=(300, 2))
    problem, run = problem_on(points, 60)
    places = problem.in_memory().block.points
    start = WarmStart.of_labels(np.arange(300) % 60, 60)
    found = assign(replace(problem, allowed_gap=1e-3), Centers(places[:60]), run, start)
    best = oracles.transport(oracles.distances(places, places[:60]) ** 2, 5, 5)
    assert found.cost <= best * 1.0011 and found.gap <= 1e-3


def test_an_assignment_that_is_out_of_time_is_no_worse_than_its_start():
    points = np.random.default_rng(0).standard_t(1.5, (500, 12))
    problem, run = problem_on(points, 100)
    centers = Centers(problem.in_memory().block.points[:100])
    best, late = assign(problem, centers, run), problem_on(points, 100, time_limit=1e-9)[1]
    found = assign(problem, centers, late, WarmStart.of_labels(best.labels, 100))
    assert found.cost == pytest.approx(best.cost)


@pytest.mark.parametrize("seed", range(20, 40))
def test_the_row_that_sets_the_radius_survives_a_table_that_rounds_otherwise(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((130, 2)) * 0.03 + rng.random((7, 2))[rng.integers(7, size=130)]
    centers = points[:41] + 0.001 * rng.random((41, 2))
    radius = balclust.assign(points, centers, objective="center", max_size=12).cost
    closer = oracles.distances(points, centers) < radius * (1 - 1e-9)
    assert not oracles.has_assignment(closer, 1, 12)
