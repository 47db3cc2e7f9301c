"""`assign` against a full LP."""

from dataclasses import replace

import numpy as np
import pytest

import balclust
from balclust.assignment.transport import exact, widths
from balclust.assignment.transport.network import rebalance
from balclust.blocks import Pool
from balclust.engine import assign_task
from balclust.model import Bounds, Centers, Costs, Run
from balclust.model.places import Places
from balclust.model.survey import memory_task
from balclust.options import Options
from balclust.solvers.flow import Arcs, cheapest_flow, cost_limit, potentials
from tests import oracles
from tests.problems import problem_on


def same(found, best, scale=0):
    assert found == pytest.approx(best, rel=1e-8, abs=1e-12 * scale)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("seed", range(40))
def test_equals_the_full_lp_at_every_scale(seed, objective):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 90))
    k = int(rng.integers(1, min(n, 16) + 1))
    scale = 10.0 ** rng.integers(-9, 13)
    points = oracles.random_points(rng, n + k) * scale
    points, centers = points[:n], points[n:]
    keywords, lower, upper = oracles.random_bounds(rng, n, k)
    result = balclust.assign(points, centers, objective=objective, **keywords)
    table = oracles.check(result, points, lower, upper)
    same(result.cost, oracles.best_assignment(table, objective, lower, upper))
    assert result.assignment_gap < 1e-8
    same(result.nearest_center_cost, oracles.cost_of(table.min(axis=1), objective))


@pytest.mark.parametrize("active", [False, True])
@pytest.mark.parametrize("seed", range(14))
def test_samples_active_sets_and_short_lists_lose_nothing(seed, active, monkeypatch):
    if active:
        monkeypatch.setattr(exact, "FEW_POINTS", 0)
        monkeypatch.setattr(exact, "FEW_PER_CLUSTER", 0)
    rng = np.random.default_rng(seed)
    n, k = [(3000, 4), (1500, 9), (700, 25)][seed % 3]
    points = oracles.random_points(rng, n)
    centers = points[rng.integers(n, size=k)] * (0.1 if seed % 5 == 0 else 1)
    keywords, lower, upper = oracles.random_bounds(rng, n, k)
    objective = oracles.OBJECTIVES[seed % 2]
    result = balclust.assign(points, centers, objective=objective, **keywords)
    table = oracles.check(result, points, lower, upper)
    same(result.cost, oracles.best_assignment(table, objective, lower, upper))
    assert result.assignment_gap < 1e-8


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("metric", oracles.COORDINATE_METRICS[1:])
@pytest.mark.parametrize("seed", range(4))
def test_every_metric(seed, metric, objective):
    rng = np.random.default_rng(seed)
    points, centers = np.split(oracles.random_points(rng, 44, metric), [40])
    keywords, lower, upper = oracles.random_bounds(rng, 40, 4)
    result = balclust.assign(points, centers, objective=objective, metric=metric, **keywords)
    table = oracles.check(result, points, lower, upper, metric)
    same(result.cost, oracles.best_assignment(table, objective, lower, upper), 1)


@pytest.mark.parametrize("seed", range(12))
def test_center_is_compact_at_the_best_radius(seed):
    rng = np.random.default_rng(seed)
    k = [3, 20, 70][seed % 3]
    points, centers = rng.normal(size=(150, 2)), rng.normal(size=(k, 2))
    result = balclust.assign(points, centers, objective="center")
    bounds = 150 // k, -(-150 // k)
    table = oracles.check(result, points, *bounds)
    same(result.cost, oracles.best_assignment(table, "center", *bounds))
    allowed = np.where(table <= result.cost * (1 + 1e-10), table, np.inf)
    same(result.distances.sum(), oracles.transport(allowed, *bounds))


@pytest.mark.parametrize("seed", range(10))
def test_bounds_per_cluster_weights_and_a_radius(seed):
    rng = np.random.default_rng(seed)
    points, centers = rng.normal(size=(60, 2)), rng.normal(size=(4, 2))
    lower, weights = rng.integers(0, 15, 4), rng.integers(0, 9, 60)
    upper = np.maximum(lower, rng.permutation([5, 12, 20, 30]))
    table = oracles.distances(points, centers)
    radius = table.min(axis=1).max() * rng.uniform(1, 1.3)
    costs = np.where(table <= radius, table**2 * weights[:, None], np.inf)
    keywords = {
        "min_size": lower,
        "max_size": upper,
        "max_radius": radius,
        "weight_column": weights,
    }
    if (best := oracles.transport(costs, lower, upper)) is None:
        with pytest.raises(balclust.InfeasibleError, match="Proved"):
            balclust.assign(points, centers, **keywords)
    else:
        result = balclust.assign(points, centers, **keywords)
        oracles.check(result, points, lower, upper, weights=weights)
        same(result.cost, best)


def test_a_price_is_what_one_more_unit_saves():
    points, centers = np.linspace(0, 1, 400), [0.2, 2.0]
    tight, loose = (
        balclust.assign(points, centers, min_size=0, max_size=[u, 400]) for u in (250, 251)
    )
    assert tight.clusters[0].price == pytest.approx(tight.cost - loose.cost, rel=0.01)
    assert tight.clusters[1].price == 0


def test_rows_out_of_reach_are_named():
    with pytest.raises(balclust.InfeasibleError, match="row 1, 3"):
        balclust.assign([0, 50, 1, 60], [0, 1], max_radius=5)


@pytest.mark.parametrize("nodes", [3, 100, 3000])
def test_the_solver_takes_costs_up_to_our_limit(nodes):
    chain, limit = np.arange(nodes - 1), cost_limit(nodes)
    arcs = Arcs.of(chain, chain + 1, 2**48, limit)
    supplies = np.zeros(nodes, np.int64)
    supplies[[0, -1]] = 2**47, -(2**47)
    flows = cheapest_flow(arcs, supplies)
    assert (flows == 2**47).all()
    assert (np.diff(potentials(arcs, flows, nodes)) == limit).all()


def test_made_up_sizes_far_outside_the_bounds_are_rebalanced():
    bounds = Bounds(np.full(2, 5), np.full(2, 5), 10)
    arcs = Arcs.of(np.array([0]), 1, 3, 1)
    found = rebalance(arcs, np.array([110, -100]), bounds, np.zeros(2), 1.0, 1000)
    assert (found.sizes.tolist(), found.stranded) == ([5, 5], 102)


def test_costs_beyond_the_solver_raise_instead_of_giving_flows():
    arcs = Arcs.of(np.array([0]), 1, 1, 2**62)
    with pytest.raises(RuntimeError, match="BAD_COST_RANGE"):
        cheapest_flow(arcs, np.array([1, -1]))


def cramped(points, centers, allowance):
    """`assign` on points that claim to be out of memory, with so many bytes to work in."""
    options = Options.of({})
    task = memory_task(points, {}, options, Pool(), run := Run(options.method))
    task.points.allowance = allowance
    return assign_task(task, Places.of(centers), run)[0]


def test_an_active_set_too_large_for_memory_is_narrowed_or_refused(monkeypatch):
    rng, passes = np.random.default_rng(0), []
    points, centers = rng.normal(size=(200_000, 2)), rng.normal(size=(4, 2))
    monkeypatch.setattr(
        exact, "correct_prices", lambda *a: passes.append(1) or widths.correct_prices(*a)
    )
    result = cramped(points, centers, 3_000_000)
    assert passes and result.cost == pytest.approx(balclust.assign(points, centers).cost, rel=1e-11)
    with pytest.raises(balclust.DataError, match="Raise --memory-limit"):
        cramped(points * [0, 1], np.array([[-1, 0], [1, 0]]), 1_000_000)


@pytest.mark.parametrize("seed", range(4))
def test_an_active_set_narrowed_to_fit_memory_is_still_wide_enough(seed, monkeypatch):
    rng, attempts, attempt = np.random.default_rng(seed), [], exact._attempt
    points, centers = rng.normal(size=(200_000, 6)), rng.normal(size=(6, 6))
    monkeypatch.setattr(exact, "_attempt", lambda *a: attempts.append(1) or attempt(*a))
    result = cramped(points, centers, 5_000_000)
    assert len(attempts) == 1 and result.assignment_gap <= 1e-9


def test_a_cluster_with_no_room_is_emptied_within_the_memory_limit():
    rng = np.random.default_rng(0)
    points, sizes = rng.normal(size=(20_000, 2)), 1 + (10 * rng.pareto(1.2, 20_000)).astype(int)
    sizes, centers = np.minimum(sizes, 2000), rng.normal(size=(8, 2))
    upper = np.append(0, np.full(7, sizes.sum() // 6))
    problem, _ = problem_on(points, 8, {"size": sizes})
    problem = replace(problem, bounds=Bounds(0 * upper, upper, int(sizes.sum())))
    problem.points.allowance = 4_000_000
    found = exact.solve_transport(problem, Costs.of(problem, Centers(problem.frame.embed(centers))))
    prices, table = found.labelling.prices, oracles.distances(points, centers) ** 2
    dual = (table - sizes[:, None] * prices).min(axis=1).sum() + problem.bounds.dual_term(prices)
    assert found.sizes[0] == 0 and found.total == pytest.approx(dual, rel=1e-3)
