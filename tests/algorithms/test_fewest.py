"""A radius with no k, against integer programs."""

import numpy as np
import pytest

import balclust
from tests import oracles


def test_three_groups_on_a_line():
    result = balclust.fit([0, 1, 2, 10, 11, 12, 20, 21, 22], max_radius=2)
    assert result.k == result.k_lower_bound == 3


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "haversine"])
@pytest.mark.parametrize("seed", range(4))
def test_the_fewest_balls_are_found_and_free_centers_need_no_more(seed, metric):
    rng = np.random.default_rng(seed)
    points = oracles.random_points(rng, 120, metric, d=2)
    table = oracles.distances(points, points, metric)
    radius = np.quantile(table, rng.uniform(0.03, 0.2)) + 1e-6
    keywords = {"metric": metric, "max_radius": radius, "min_size": 1, "effort": "fast"}
    medoids, free = (balclust.fit(points, medoids=each, **keywords) for each in (True, False))
    best = oracles.fewest_balls(table <= radius)
    assert 0.8 * best <= medoids.k_lower_bound <= best <= medoids.k <= best + 1
    assert free.k_lower_bound <= free.k <= medoids.k
    for result in medoids, free:
        oracles.check(result, points, 1, 120, metric)
        assert result.distances.max() <= radius * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_the_fewest_balls_under_bounds(seed):
    rng = np.random.default_rng(seed)
    points, lower = rng.random((30, 2)), seed % 3
    sizes, upper = (rng.integers(1, 4, 30), 10) if seed > 5 else (np.ones(30), 5)
    table = oracles.distances(points, points)
    keywords = {"max_radius": 0.3, "min_size": lower, "max_size": upper, "effort": "fast"}
    keywords |= {"size_column": sizes} if seed > 5 else {}
    best = oracles.best_sites(np.where(table <= 0.3, 0, np.inf), None, lower, upper, sizes, True)
    medoids, free = (balclust.fit(points, medoids=each, **keywords) for each in (True, False))
    assert medoids.k_lower_bound <= round(best) <= medoids.k <= best + 1.5 and free.k <= medoids.k
    for result in medoids, free:
        sums = np.bincount(result.labels, sizes)
        assert lower <= sums.min() <= sums.max() <= upper and result.distances.max() <= 0.3 + 1e-9


def test_windows_keep_every_row_covered():
    points = np.random.default_rng(0).random((5000, 2))
    result = balclust.fit(points, max_radius=0.04, min_size=1, effort="fast")
    assert result.distances.max() <= 0.04 + 1e-9 and result.k < 2 * result.k_lower_bound + 40


def test_a_matrix_is_covered_too():
    points = np.random.default_rng(0).random((60, 2))
    table = oracles.distances(points, points)
    result = balclust.fit(table, metric="precomputed", max_radius=0.2, min_size=1, effort="fast")
    assert result.k == oracles.fewest_balls(table <= 0.2)


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("metric", oracles.COORDINATE_METRICS)
def test_a_radius_of_zero_gives_each_distinct_row_a_cluster(metric, medoids):
    points = np.tile(np.random.default_rng(0).uniform(1, 70, (7, 2)), (3, 1))
    result = balclust.fit(points, metric=metric, medoids=medoids, max_radius=0)
    assert result.k == 7 and (result.labels.reshape(3, 7) == result.labels[:7]).all()


def test_the_least_radius_of_many_medoids_is_kept_to_the_last_digit(airports):
    keywords = {"metric": "haversine", "objective": "center", "medoids": True, "effort": "fast"}
    for k in (46, 138):
        assert balclust.fit(airports, k, **keywords).assignment_gap < 1e-9


def test_the_sample_airports_within_100_km(airports):
    result = balclust.fit(airports, metric="haversine", max_radius=100, min_size=1, medoids=True)
    assert result.k_lower_bound <= 286 <= result.k <= 1.03 * 286
