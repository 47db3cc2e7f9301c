"""Assignment in many dimensions to a proven gap, with crowds of near-duplicates, against an LP."""

from dataclasses import replace

import numpy as np
import pytest

import balclust
from balclust.assignment.assign import assign
from balclust.assignment.transport import annealing
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.assignment.transport.crowds import Crowds
from balclust.assignment.transport.low_rank import low_rank_lists
from balclust.assignment.transport.shifts import shifted
from balclust.assignment.transport.warm_start import WarmStart
from balclust.blocks import InMemory, Rows
from balclust.model import Centers, Costs
from balclust.model.screening import screen
from tests import oracles
from tests.problems import problem_on

K = 44


def crowded(seed, n=440, radius=1e-3):
    """Points of which a quarter are a crowd, and centers of which ten are in it."""
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, 24)).astype(np.float32)
    points[: n // 4] = points[0] + radius * rng.normal(size=(n // 4, 24))
    return rng, points, np.vstack([points[:10], 0.5 * points[10 - K :]]).astype(float)


def given(points, centers, columns=None, **options):
    problem, run = problem_on(points, K, columns, **options)
    problem = replace(problem, allowed_gap=1e-3)
    return problem, Costs.of(problem, Centers(problem.frame.embed(centers))), run


@pytest.mark.parametrize("seed", range(12))
def test_bounds_hold_and_the_gap_is_true(seed, monkeypatch):
    rng, points, centers = crowded(seed, radius=[0, 1e-3, 3e-2, 1][seed % 4])
    options = [{}, {"metric": "cosine", "objective": "median"}, {"objective": "median"}][seed % 3]
    weights = rng.integers(0, 4, len(points)) if seed % 5 == 1 else np.ones(len(points))
    options |= {"min_size": (7,), "max_size": (12,)} if seed % 2 else {}
    problem, costs, run = given(
        points, centers, {"weight": weights} if seed % 5 == 1 else {}, **options
    )
    if seed >= 8:
        # As beyond memory, where a crowd is shared out in parts.
        monkeypatch.setattr(InMemory, "most_rows", lambda _: 20)
    annealed = annealing.anneal(problem, costs, WarmStart(np.zeros(K)), run)
    found, bounds = annealed.measured(problem, costs), problem.bounds
    assert annealed.crowded.any() == (seed % 4 < 3)
    assert bounds.hold(np.bincount(found.labels, minlength=K))
    table = oracles.distances(points.astype(float), centers, options.get("metric", "euclidean"))
    best = oracles.transport(table**problem.power * weights[:, None], bounds.lower, bounds.upper)
    assert found.dual_bound(bounds) <= best * (1 + 1e-12) and found.total <= 1.03 * best
    nearest = table.min(axis=1) ** problem.power @ weights
    assert found.nearest == pytest.approx(nearest, rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_rows_with_sizes_keep_their_bounds_and_a_true_gap(seed):
    rng, points, centers = crowded(seed, n=1320)
    sizes = rng.integers(0, 20, len(points)) + 120 * (np.arange(len(points)) % 400 == seed)
    problem, costs, run = given(points, centers, {"size": sizes}, tolerance=0.05)
    found = assign(problem, costs.centers, run)
    assert problem.bounds.hold(np.bincount(found.labels, sizes, K))
    # The dual of the same prices, worked out from the whole table.
    prices, table = found.labelling.prices, oracles.distances(points.astype(float), centers) ** 2
    dual = (table - sizes[:, None] * prices).min(axis=1).sum() + problem.bounds.dual_term(prices)
    assert 0.9 * found.cost < found.assignment_bound <= dual * (1 + 1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e9, 1e14])
@pytest.mark.parametrize("d", [12, 200])
def test_float32_stays_within_its_error(scale, d):
    rng = np.random.default_rng(d)
    points = (scale * (rng.normal(size=(300, d)) + 5)).astype(np.float32)
    problem, _ = problem_on(points, 50)
    costs = Costs(problem.geometry, Centers(points[:50] * (1 + 1e-7)), 2)
    costs = replace(costs, centers=Centers(costs.centers.at.astype(float)))
    prices, each = scale**2 * rng.normal(size=50), np.arange(300)
    found = screen(costs, Rows(points), prices, 4, proving=True)
    table = oracles.distances(points.astype(float), costs.centers.at) ** 2
    error = found.error + 1e-12 * table.max()
    assert (np.abs(found.costs - table[each, found.clusters]) <= error).all()
    assert (found.nearest == table.argmin(axis=1)).all()
    table[each, found.clusters] = np.inf
    assert (found.beyond <= (table - prices).min(axis=1) + 1e-12 * scale**2 * d).all()


def test_a_crowd_is_one_cluster_and_a_shift_finds_its_price():
    _, points, centers = crowded(0)
    problem, costs, _ = given(points, centers)
    crowds = Crowds.of(problem, costs)
    assert [crowd.tolist() for crowd in crowds.members] == [list(range(10))]
    scan = Scan(np.zeros(K), 6, precision="rough", crowds=crowds.members)
    merged = crowds.lists(list_candidates(problem.points, costs, scan))
    bounds = crowds.bounds(problem.bounds)
    prices = shifted(merged, bounds, np.zeros(bounds.k), crowds.groups)
    assert merged.sizes(merged.cheapest(0 * prices))[0] >= 110 and not prices[1:].any()
    assert abs(merged.sizes(merged.cheapest(prices))[0] - 100) <= 1


def test_a_large_wide_fit_is_the_same_at_any_thread_count(monkeypatch):
    monkeypatch.setattr(annealing, "EXACT_PRODUCTS", 0)
    points = np.tile(crowded(0, n=9000)[1], 12)
    before = points.copy()
    one, two = (balclust.fit(points, 45, effort="fast", threads=count) for count in (1, 2))
    oracles.check(one, points.astype(float), 200, 200)
    assert (one.labels == two.labels).all() and one.assignment_gap < 0.01
    assert (points == before).all()


def test_equal_centers_leave_no_lead_to_scale_by():
    points = np.random.default_rng(0).normal(size=(8, 8))[np.arange(528) % 8]
    problem, costs, run = given(points, points[:K] * (1 + 1e-19 * np.arange(K)[:, None]))
    found = assign(problem, costs.centers, run)
    assert (found.counts == 12).all()
    best = oracles.transport(oracles.distances(points, points[:K]) ** 2, 12, 12)
    assert found.assignment_bound <= best * (1 + 1e-9) and found.cost <= 1.01 * best


def test_sizes_that_are_mostly_0():
    _, points, centers = crowded(0, n=1320)
    sizes = 1 * (np.arange(1320) % 11 == 0)
    problem, costs, run = given(points, centers, {"size": sizes}, max_size=(3,))
    assert np.bincount(assign(problem, costs.centers, run).labels, sizes).max() == 3
    labels = annealing.anneal(problem, costs, WarmStart(np.zeros(K)), run).labels
    assert (labels == oracles.distances(points, centers).argmin(axis=1))[sizes == 0].all()


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_centers_of_low_rank_are_ranked_as_in_all_dimensions(metric):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(500, 40)).astype(np.float32)
    centers = rng.normal(size=(K, 6)) @ rng.normal(size=(6, 40)) / 3
    objective = "median" if metric == "cosine" else "means"
    problem, costs, _ = given(points, centers, metric=metric, objective=objective)
    problem = replace(problem.in_memory().typed(np.float32), scan_rank=8)
    prices = 0.1 * rng.normal(size=K)
    listed = low_rank_lists(problem, costs, Scan(prices, 3, precision="rough"))
    table = oracles.distances(points, centers, metric) ** problem.power
    assert (listed.clusters == (table - prices).argsort(axis=1)[:, :3].T).mean() > 0.998
    assert listed.costs == pytest.approx(table[np.arange(500), listed.clusters], abs=1e-4)


def test_a_crowd_whose_rows_all_have_size_0():
    _, points, centers = crowded(0, n=880)
    points[:220] += 4
    centers[:10], sizes = points[:10], 1 * (np.arange(880) >= 220)
    problem, costs, run = given(points, centers, {"size": sizes}, min_size=(0,), max_size=(660,))
    annealed = annealing.anneal(problem, costs, WarmStart(np.zeros(K)), run)
    assert annealed.crowded.any()
    assert (annealed.labels == oracles.distances(points, centers).argmin(axis=1))[:220].all()
