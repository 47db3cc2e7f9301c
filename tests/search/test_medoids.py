"""The parts of the medoid search, against enumeration."""

import itertools

import numpy as np
import pytest

from balclust.model import Bounds, Budget
from balclust.search.cover import covering_medoids
from balclust.search.lagrange import relax
from balclust.search.swaps import CostTable, descend
from tests import oracles
from tests.problems import problem_on

N, K = 12, 3


def case(seed, **limits):
    points = np.random.default_rng(seed).normal(size=(N, 2))
    problem, run = problem_on(points, K, **limits)
    matrix = oracles.distances(points, points)
    ones = np.ones(N, np.int64)
    return matrix, CostTable(matrix, np.arange(N), ones, problem.bounds, ones > 0), run


@pytest.mark.parametrize("seed", range(5))
def test_swap_descent_leaves_no_swap_that_gains(seed):
    matrix, table, run = case(seed, min_size=(1,))
    found = descend(table, table.evaluate(np.arange(K), np.zeros(K), run), Budget(run))
    for slot, entering in itertools.product(range(K), range(N)):
        medoids = np.append(np.delete(found.medoids, slot), entering)
        assert matrix[medoids].min(axis=0).sum() >= found.cost - 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_the_lagrangian_bound_is_below_the_optimum_and_near_it(seed):
    matrix, table, run = case(seed)
    sets = itertools.combinations(range(N), K)
    best = min(oracles.transport(matrix[:, medoids], N // K, N // K) for medoids in sets)
    bound, _ = relax(table, table.evaluate(np.arange(K), np.zeros(K), run), 1.0, run)
    assert 0.9 * best <= bound <= best


@pytest.mark.parametrize("seed", range(5))
def test_covering_finds_the_least_radius(seed):
    matrix, _, run = case(seed)
    best = min(matrix[list(s)].min(axis=0).max() for s in itertools.combinations(range(N), K))
    assert matrix[covering_medoids(matrix, K, 0, 1.0, run)].min(axis=0).max() == best


def test_sets_that_cannot_keep_the_bounds_leave_the_next_one_its_true_cost():
    matrix, _, run = case(0)
    sizes = np.append(5, np.ones(N - 1, np.int64))
    bounds = Bounds(np.zeros(K, np.int64), np.array([4, 8, 8]), int(sizes.sum()))
    table, prices = CostTable(matrix * sizes, np.arange(N), sizes, bounds, sizes > 0), np.zeros(K)
    # Row 0 is too large for the first cluster, whose medoid it is.
    for others in itertools.combinations(range(1, N), 2):
        found = table.evaluate(np.array([0, *others]), prices, run)
        prices = found.prices
        assert found.cost == np.inf
    medoids = np.array([1, 0, 2])
    units = np.repeat(matrix[3:, medoids], sizes[3:], axis=0)
    best = oracles.transport(units, 0, bounds.upper - sizes[medoids])
    assert table.evaluate(medoids, prices, run).cost == pytest.approx(best)
