"""Starts, and the descent from them."""

import numpy as np
import pytest

from balclust.search.bisection import bisected
from balclust.search.levels import levels
from balclust.search.lloyd import Stop, from_labels, lloyd
from balclust.search.seeding import draw, farthest_rows, sampled_rows
from tests import oracles
from tests.problems import problem_on


def test_draws_follow_their_odds():
    drawn = draw(np.array([0, 1, 3, 0]), 4000, np.random.default_rng(0))
    assert np.bincount(drawn, minlength=4) == pytest.approx([0, 1000, 3000, 0], rel=0.1)


def test_k_means_plus_plus_takes_a_point_of_each_far_group():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(100, 2)) + 1e4 * (np.arange(100) // 20)[:, None]
    assert sorted(sampled_rows(problem_on(points, 5)[0].in_memory(), 5, rng) // 20) == list(
        range(5)
    )


def test_gonzalez_takes_the_farthest_point_each_time():
    points = np.random.default_rng(0).normal(size=(200, 3))
    problem, matrix = problem_on(points, 2)[0], oracles.distances(points, points)
    rows, apart = farthest_rows(problem.points, problem.geometry, 8, 0)
    for at in range(1, 8):
        nearest = matrix[:, rows[:at]].min(axis=1)
        assert (rows[at], apart[at]) == (nearest.argmax(), pytest.approx(nearest.max()))


@pytest.mark.parametrize("sizes", [(20, 20, 20), (5, 40, 15)])
def test_bisection_gives_each_cluster_its_size(sizes):
    rng = np.random.default_rng(0)
    problem = problem_on(rng.normal(size=(60, 4)), 3, max_size=sizes)[0].in_memory()
    assert tuple(np.bincount(bisected(problem, rng))) == sizes


@pytest.mark.parametrize("seed", range(4))
def test_lloyd_ends_where_the_exact_assignment_gains_little(seed):
    problem, run = problem_on(np.random.default_rng(seed).normal(size=(400, 2)), 8)
    problem = problem.in_memory()
    found = lloyd(problem, from_labels(problem, np.arange(400) % 8), Stop(1e-6, 100), run)
    table = oracles.distances(problem.block.points, found.centers)
    assert found.cost == pytest.approx(oracles.best_assignment(table, "means", 50, 50), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_keeps_the_sizes_of_a_heavy_tail(seed):
    rng = np.random.default_rng(seed)
    points, sizes = rng.random((8000, 2)), np.ceil(rng.lognormal(3, 2.5, 8000))
    problem, run = problem_on(points, 4, {"size": sizes})
    sample = levels(problem, 1200, 8000, run.rng).samples[0].block
    assert len(sample) == 1200 and sample.factors.sum() == pytest.approx(8000)
    assert sample.sizes.max() == sizes.max()
    assert sample.sizes.sum() == pytest.approx(sizes.sum(), rel=0.05)
