"""The search for each point's cheapest clusters, against the whole table of costs."""

import numpy as np
import pytest

from balclust.model import Centers, Costs, cheapest, pruning
from tests import oracles
from tests.problems import problem_on


@pytest.mark.parametrize("seed", range(32))
def test_pruning_and_float32_lose_nothing(seed, monkeypatch):
    monkeypatch.setattr(cheapest, "LEAST_PRUNED", 0)
    for name, value in (
        ("FEW_CELLS", 0),
        ("LEAF_CELLS", 50),
        ("LEAF_ROWS", 4),
        ("TABLE_CELLS", 999),
    ):
        monkeypatch.setattr(pruning, name, value)
    rng, metric = np.random.default_rng(seed), oracles.COORDINATE_METRICS[seed % 4]
    points = oracles.random_points(rng, 900, metric, d=int(rng.choice([2, 3, 20])))
    # Differences that float32 cannot see.
    points = points + 1e-8 * rng.normal(size=points.shape)
    if seed % 5 == 0 and metric in ("euclidean", "manhattan"):
        # All other rows then lie in one cell of the first curve, and many are equal.
        points[-1], points[500:800] = 1e9, points[500]
    columns = {
        role: rng.choice([0, 1, 3, 500], 900) for role in ("size", "weight") if rng.random() < 0.3
    }
    problem = problem_on(points, 120, columns, metric=metric)[0].in_memory()
    block, power = problem.block, int(rng.integers(1, 3))
    plain = Costs(problem.geometry, Centers(block.points[:120]), power).distances(block)
    radius = np.quantile(plain, 0.3) ** (1 / power) if rng.random() < 0.3 else np.inf
    costs = Costs(problem.geometry, Centers(block.points[:120]), power, radius)
    prices = rng.choice([0, 0.1, 3]) * np.median(plain) * rng.normal(size=120)
    clusters, beyond, nearest = cheapest.cheapest(costs, block, prices, 4)
    table, each, rounding = (
        costs(block) - prices[:, None] * (block.demands > 0),
        np.arange(900),
        1e-9 * np.median(plain) + 1e-13 * np.abs(prices).max(),
    )
    rounding += 1e-13 * plain.max(axis=0) * block.factors.max()
    assert (table[clusters, each].min(axis=0) <= table.min(axis=0) + rounding).all()
    assert (plain[nearest, each] <= plain.min(axis=0) + rounding).all()
    table[clusters, each] = np.inf
    assert (beyond <= table.min(axis=0) + rounding).all()
