"""Rows with sizes, against brute force."""

import numpy as np
import pytest

import balclust
from tests import oracles


def tiny_case(seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(3, 9)), int(rng.integers(2, 4))
    sizes = rng.integers(0, 12, n) + (np.arange(n) == 0)
    mean = sizes.sum() / k
    lower = max(int(mean) - int(rng.integers(0, 4)), 0)
    upper = int(mean) + int(rng.integers(0, 4))
    keywords = {"size_column": sizes, "min_size": lower, "max_size": upper}
    return rng.normal(size=(n, 2)), k, keywords, oracles.labellings(n, k, lower, upper, sizes)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("seed", range(30))
def test_assign_is_optimal_or_proves_there_is_no_way(seed, objective):
    points, k, keywords, allowed = tiny_case(seed)
    centers = points[:k] + 0.3
    if not len(allowed):
        with pytest.raises(balclust.InfeasibleError) as refusal:
            balclust.assign(points, centers, objective=objective, **keywords)
        assert refusal.value.proven
        return
    result = balclust.assign(points, centers, objective=objective, **keywords)
    assert (allowed == result.labels).all(axis=1).any()
    own = oracles.distances(points, centers)[np.arange(len(points)), allowed]
    assert result.cost == pytest.approx(oracles.cost_of(own, objective).min())
    assert result.assignment_gap < 1e-6


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("seed", range(30, 60))
def test_fit_says_impossible_only_when_it_is(seed, medoids):
    points, k, keywords, allowed = tiny_case(seed)
    if medoids:
        allowed = allowed[[len(set(labels)) == k for labels in allowed]]
    keywords |= {"objective": oracles.OBJECTIVES[seed % 3], "medoids": medoids, "effort": "fast"}
    if len(allowed):
        assert (allowed == balclust.fit(points, k, **keywords).labels).all(axis=1).any()
    else:
        with pytest.raises(balclust.InfeasibleError, match=r"Proved impossible: "):
            balclust.fit(points, k, **keywords)


@pytest.mark.parametrize("seed", range(6))
def test_skewed_and_fractional_sizes_keep_their_sums(seed):
    rng = np.random.default_rng(seed)
    points, sizes = rng.normal(size=(3000, 2)), rng.lognormal(0, 1.5, 3000)
    sizes = sizes.round(2) if seed % 2 else sizes
    objective = oracles.OBJECTIVES[seed % 3]
    result = balclust.fit(
        points, 14, objective=objective, size_column=sizes, tolerance="1%", effort="fast"
    )
    sums = np.bincount(result.labels, sizes)
    assert np.abs(sums - sizes.sum() / 14).max() <= sizes.sum() / 1400 + 0.01 * (seed % 2)
    np.testing.assert_allclose([cluster.size for cluster in result.clusters], sums)


def test_decimal_sizes_add_up_exactly():
    result = balclust.fit([0, 1, 10], 2, size_column=[0.1, 0.2, 0.3], max_size=0.3)
    assert result.labels[0] == result.labels[1] != result.labels[2]


@pytest.mark.parametrize("column", ["size_column", "weight_column"])
def test_a_negative_amount_is_refused_by_row(column):
    with pytest.raises(balclust.DataError, match="Row 2 has -1"):
        balclust.fit([0, 1, 2, 3], 2, **{column: [1, 1, -1, 1]})
