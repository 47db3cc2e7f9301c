"""Crowds that do not fill whole clusters: which of them share one."""

import numpy as np
import pytest

import balclust
from balclust.assignment.transport.pricing import WarmStart
from balclust.search.bridges import improve_bridges
from balclust.search.lloyd import Iterate, Stop, from_labels, lloyd
from balclust.search.params import PLANS
from tests.problems import problem_on

SIZE, WIDTH, HEIGHT = 20, 30.0, 20.0


def four_towns(rng):
    """Towns of 6.5 clusters each on the corners of a rectangle, joined along its long sides."""
    corners = np.array([[0, 0], [WIDTH, 0], [0, HEIGHT], [WIDTH, HEIGHT]])
    points = np.repeat(corners, 13 * SIZE // 2, axis=0)
    return points + rng.normal(scale=0.01, size=points.shape), np.arange(len(points)) // SIZE


@pytest.mark.parametrize("seed", range(3))
def test_bridges_move_to_the_short_sides(seed):
    points, labels = four_towns(np.random.default_rng(seed))
    problem, run = problem_on(points, 26)
    problem = problem.held()
    stuck = lloyd(problem, from_labels(problem, labels), Stop(1e-6, 20), run)
    found = improve_bridges(problem, stuck, PLANS["normal"], run)
    assert found.cost / stuck.cost == pytest.approx((HEIGHT / WIDTH) ** 2, rel=0.01)


def test_an_upsampled_iterate_keeps_each_clusters_share():
    labels = np.random.default_rng(0).permutation(np.arange(60) % 3)
    fit = Iterate(np.zeros((3, 2)), WarmStart.of_labels(labels, 3))
    assert np.array_equal(fit.upsampled(420).warm.labels, np.repeat(labels, 7))


@pytest.mark.parametrize(
    ("objective", "column"), [("means", "size_column"), ("median", "weight_column")]
)
def test_many_clusters_of_crowds_with_weights_or_sizes(objective, column):
    rng, n, k = np.random.default_rng(0), 40_000, 44
    points = rng.uniform(0, 100, (12, 2))[rng.integers(12, size=n)] + rng.normal(size=(n, 2))
    values = rng.integers(1, 4, n)
    result = balclust.fit(points, k, objective=objective, tolerance="1%", **{column: values})
    loads = np.bincount(result.labels, values if column == "size_column" else None, k)
    assert np.abs(loads - loads.mean()).max() <= 0.01 * loads.mean() + 1
