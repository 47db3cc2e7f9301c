"""Rows, subproblems and bounds."""

import itertools

import numpy as np
import pytest

from balclust.blocks import Rows
from balclust.blocks.rows import stacked
from balclust.model import Bounds
from tests.problems import problem_on


def test_every_column_follows_its_rows():
    rows = Rows(np.arange(6.0)[:, None], 0, {"size": np.arange(6), "other": -np.arange(6)})
    mixed = stacked([rows.subset(np.array([4, 1])), rows.subset(slice(2, 4))])
    assert mixed.points.ravel().tolist() == mixed.sizes.tolist() == [4, 1, 2, 3]
    assert mixed.columns["other"].tolist() == [-4, -1, -2, -3]


def test_a_subproblem_has_its_clusters_bounds_and_rows():
    problem = problem_on(np.arange(12.0)[:, None], 3, max_size=(3, 4, 5))[0].in_memory()
    part = problem.restricted_to(np.array([2, 0]), np.arange(4, 12))
    assert (part.n, part.bounds.total, part.bounds.upper.tolist()) == (8, 8, [5, 3])
    assert np.array_equal(part.block.points, problem.block.points[4:])


@pytest.mark.parametrize("seed", range(20))
def test_the_dual_term_is_the_least_price_of_any_sizes(seed):
    rng = np.random.default_rng(seed)
    lower, prices = rng.integers(0, 4, 3), rng.normal(size=3)
    upper = lower + rng.integers(0, 4, 3)
    total = int(rng.integers(lower.sum(), upper.sum() + 1))
    every = itertools.product(*map(range, lower, upper + 1))
    least = min(prices @ sizes for sizes in every if sum(sizes) == total)
    assert Bounds(lower, upper, total).dual_term(prices) == pytest.approx(least)
