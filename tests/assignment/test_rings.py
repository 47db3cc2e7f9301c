import numpy as np
import pytest

import balclust
from tests import oracles


@pytest.mark.parametrize("objective", ["means", "median"])
@pytest.mark.parametrize("seed", range(20))
def test_rings_stay_within_their_factor(seed, objective):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(5, 200))
    k = int(rng.integers(1, 5))
    epsilon = rng.choice([0.01, 0.1, 1])
    points = oracles.random_points(rng, n) * 10.0 ** rng.integers(-9, 13)
    centers = points[rng.integers(n, size=k)]
    keywords, lower, upper = oracles.random_bounds(rng, n, k)
    result = balclust.assign(
        points, centers, objective=objective, partition="rings", epsilon=epsilon, **keywords
    )
    best = oracles.best_assignment(
        oracles.check(result, points, lower, upper), objective, lower, upper
    )
    assert result.cost <= best * (1 + epsilon) ** (2 if objective == "means" else 1) * (1 + 1e-9)
    assert result.cost * (1 - result.assignment_gap) <= best * (1 + 1e-9)
    assert 1 <= result.regions <= n


def test_regions_are_the_distinct_ring_signatures():
    # Rings end at 1, 2, 4 and 8. The center itself has a ring of its own.
    result = balclust.assign([0, 1, 1.5, 1.9, 3, 3.9, 5], [0], partition="rings", epsilon=1)
    assert result.regions == 5


def test_many_points_make_few_regions():
    points = np.random.default_rng(0).normal(size=(20_000, 16))
    result = balclust.assign(points, points[:3] / 2, partition="rings", epsilon=0.5)
    assert result.regions < 100
    assert sorted(np.bincount(result.labels)) == [6666, 6667, 6667]
