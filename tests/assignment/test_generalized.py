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
    # Every third case has two centers in one place.
    centers = points[np.maximum(np.arange(k), seed % 3 == 0)] + 0.3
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


@pytest.mark.parametrize("seed", range(60))
def test_large_and_fractional_sizes_are_solved_exactly(seed):
    rng = np.random.default_rng(seed)
    n, k, objective = 8, int(rng.integers(2, 4)), oracles.OBJECTIVES[seed // 3 % 3]
    nearly_round = rng.integers(1, 5, n) * 10**8 + rng.integers(0, 4, n)
    sizes = [nearly_round, rng.integers(1, 10**12, n), rng.uniform(1, 10, n)][seed % 3]
    points, centers = rng.normal(size=(n, 2)), rng.normal(size=(k, 2))
    every = oracles.labellings(n, k, 0, n)
    fullest = np.max([(every == cluster) @ sizes for cluster in range(k)], axis=0)
    upper = np.sort(fullest)[rng.integers(20)]
    result = balclust.assign(
        points, centers, objective=objective, size_column=sizes, max_size=upper
    )
    own = oracles.distances(points, centers)[np.arange(n), every[fullest <= upper]]
    assert result.cost == pytest.approx(oracles.cost_of(own, objective).min())


@pytest.mark.parametrize(
    ("sizes", "upper"), [([10, np.pi, np.e], 10), ([1 / 3, 2 / 3, 1 / 3, 2 / 3], 1)]
)
def test_rounding_does_not_keep_a_sum_from_its_bound(sizes, upper):
    result = balclust.fit(np.arange(len(sizes)), 2, size_column=sizes, max_size=upper)
    assert np.bincount(result.labels, sizes).max() == upper


def test_what_fails_only_by_rounding_is_not_called_impossible():
    with pytest.raises(balclust.InfeasibleError, match="rounding") as refusal:
        balclust.fit(np.arange(3000), 2, size_column=np.full(3000, 1 / 3), max_size=500)
    assert not refusal.value.proven


def test_k_grows_until_whole_rows_fit():
    result = balclust.fit([1, 2, 3], size_column=[6, 6, 6], max_size=10)
    assert result.k == 3 and "fit 2 clusters" in result.warnings[0]


def test_a_tight_packing_ends_with_a_result_and_a_warning():
    rng = np.random.default_rng(0)
    points, sizes = rng.random((100, 2)), rng.integers(30, 60, 100)
    result = balclust.fit(points, size_column=sizes, max_size=200, effort="fast")
    assert np.bincount(result.labels, sizes).max() <= 200
    assert "little room" in result.warnings[-1]
