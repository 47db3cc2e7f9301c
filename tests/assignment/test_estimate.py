"""Estimates from rings, against the full LP."""

import numpy as np
import pytest

from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.estimate import MANY_MOVES, estimate
from tests import oracles
from tests.problems import problem_on


@pytest.mark.parametrize("skew", [0, 4])
def test_an_estimate_is_close_whether_prices_have_far_to_go_or_not(skew):
    rng, k, n = np.random.default_rng(skew), 8, 2600
    assert n * k > MANY_MOVES
    costs = 10 + rng.normal(size=(k, n)) + skew * np.arange(k)[:, None]
    listed = ArcLists(np.arange(n), None, costs, np.ones(n, np.int64), np.zeros(k, np.int64))
    found = estimate(listed, problem_on(costs.T, k)[0].bounds, np.zeros(k), None, 0.002)
    assert not found.stranded
    assert np.abs(np.bincount(found.labels) - n // k).sum() <= 0.01 * n
    assert found.cost == pytest.approx(oracles.transport(costs.T, n // k, n // k), rel=1e-3)
