"""Rows with sizes: few in a cluster, a least sum, and the default bounds."""

import itertools

import numpy as np
import pytest

import balclust
from tests import oracles


def sums_of(result, sizes):
    return np.bincount(result.labels, sizes, result.k)


def skewed(rng, n):
    """Like the populations of places: a few are thousands of times the usual, and some are 0."""
    return np.rint(rng.lognormal(7, 1.6, n) * (rng.random(n) > 0.03))


@pytest.mark.parametrize("seed", range(4))
def test_capacitated_medoids_reach_the_optimum_and_bound_it(seed):
    rng = np.random.default_rng(seed)
    points, sizes, k = rng.random((27, 2)), rng.integers(1, 100, 27), 8
    upper = int(sizes.sum() / k / 0.85)
    lower = upper // 2 * (seed % 2)
    result = balclust.fit(
        points,
        k,
        objective="median",
        medoids=True,
        size_column=sizes,
        min_size=lower,
        max_size=upper,
    )
    table = oracles.distances(points, points)
    best = oracles.best_sites(table, k, lower, upper, sizes, members=True)
    assert (
        result.lower_bound <= best * (1 + 1e-9) and best * (1 - 1e-9) <= result.cost <= best * 1.01
    )
    assert result.lower_bound > 0.8 * best


@pytest.mark.parametrize("seed", range(48))
def test_tight_skewed_and_zero_sizes_keep_their_bounds(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(15, 300))
    k = max(n // int(rng.choice([2, 3, 6, 20])), 2)
    points = oracles.random_points(rng, n, d=int(rng.choice([2, 9])))
    sizes = [rng.integers(1, 100, n), skewed(rng, n), rng.integers(0, 3, n)][seed % 3]
    # The bounds are those of some labels, so they can be met.
    sums = np.bincount(rng.permutation(n) % k, sizes)
    lower, upper = sums.min() * rng.integers(2), sums.max()
    if seed % 3 == 0 and seed % 2:
        lower, upper = 0, max(int(sizes.sum() / k * 1.06), 140)
    result = balclust.fit(
        points,
        k,
        objective=oracles.OBJECTIVES[seed // 3 % 3] if n < 100 else "means",
        medoids=seed % 4 < 2,
        size_column=sizes,
        min_size=lower,
        max_size=upper,
        effort="normal" if n < 40 else "fast",
    )
    oracles.check(result, points, 1, n)
    assert lower <= sums_of(result, sizes).min() <= sums_of(result, sizes).max() <= upper


def test_no_cluster_is_left_empty_where_rows_are_few():
    rng = np.random.default_rng(0)
    points, sizes = rng.random((3000, 2)) ** 3, rng.integers(1, 101, 3000)
    keywords = {"objective": "median", "medoids": True, "size_column": sizes, "max_size": 191}
    result = balclust.fit(points, 1000, effort="fast", **keywords)
    oracles.check(result, points, 1, 3000)
    assert sums_of(result, sizes).max() <= 191


@pytest.mark.parametrize(("n", "least"), [(200, 8000), (200, 30_000), (3000, 10_000)])
@pytest.mark.parametrize("time_limit", [None, 0])
def test_a_least_sum_makes_about_as_many_clusters_as_can_be(n, least, time_limit):
    rng = np.random.default_rng(n)
    points, sizes = rng.random((n, 2)), skewed(rng, n)
    result = balclust.fit(
        points, size_column=sizes, min_size=least, effort="fast", time_limit=time_limit
    )
    assert sums_of(result, sizes).min() >= least
    assert [cluster.size for cluster in result.clusters] == sums_of(result, sizes).tolist()
    assert result.k >= (0.9 if time_limit is None else 0.6) * (
        np.minimum(sizes, least).sum() // least
    )


@pytest.mark.parametrize("medoids", [False, True])
def test_default_sums_are_within_five_percent_beside_a_large_row(medoids):
    rng = np.random.default_rng(0)
    points, sizes = rng.random((600, 2)), rng.integers(1, 100, 600)
    sizes[7] = sizes.sum() // 10
    result = balclust.fit(points, 10, size_column=sizes, medoids=medoids, effort="fast")
    assert np.abs(sums_of(result, sizes) - sizes.sum() / 10).max() <= sizes.sum() / 200 + 1
    assert result.tolerance == 0.05


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_a_heavy_row_loosens_no_other_bound(objective):
    rng = np.random.default_rng(0)
    points, sizes = rng.random((300, 2)), rng.integers(1, 100, 300)
    sizes[[7, 90]] = 20_000, 9000
    keywords = {"size_column": sizes, "objective": objective}
    fitted = balclust.fit(points, 8, effort="fast", **keywords)
    again = balclust.assign(points, fitted.centers, **keywords)
    for result in fitted, again, balclust.score(points, fitted.labels, **keywords):
        others = np.sort(sums_of(result, sizes))[:-2]
        assert np.abs(others - others.mean()).max() <= others.mean() / 20 + 1
        assert result.feasible and all(cluster.within_bounds for cluster in result.clusters)
        assert any("row 7, 90" in warning for warning in result.warnings)


def test_fewer_rows_than_clusters_may_have_a_size():
    points = np.random.default_rng(0).random((20, 2))
    points[:4] /= 1000
    result = balclust.fit(points, 8, size_column=[5] * 4 + [0] * 16, effort="fast")
    assert len(set(result.labels[:4])) == 4


def test_default_bounds_widen_only_as_far_as_they_must():
    result = balclust.fit([0, 1, 2, 3, 4], 2, size_column=[400, 400, 400, 400, 400])
    assert result.tolerance == 0.2 and "allow 20%" in result.warnings[0]


@pytest.mark.parametrize("seed", range(8))
def test_score_never_offers_worse_labels(seed):
    rng = np.random.default_rng(seed)
    points, sizes = rng.random((400, 2)), rng.integers(20, 60, 400)
    labels = np.argsort(np.argsort(points[:, 0] // 0.1 + points[:, 1])) // 4
    sums = np.bincount(labels, sizes)
    sizes[np.unique(labels, return_index=True)[1]] += (sums.max() - sums).astype(int)
    objective = oracles.OBJECTIVES[seed % 2]
    result = balclust.score(
        points, labels, objective=objective, size_column=sizes, max_size=sums.max()
    )
    assert result.feasible and result.best_cost <= result.cost and result.best_gap >= 0


@pytest.mark.parametrize("n", [40, 41])
@pytest.mark.parametrize("objective", ["means", "median"])
@pytest.mark.parametrize("seed", range(3))
def test_pairs_are_the_least_matching(seed, objective, n):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(n, 2)) + 20 * rng.normal(size=(9, 2))[rng.integers(9, size=n)]
    table = oracles.distances(points, points)
    groups = [*itertools.combinations(range(n), 2), *itertools.combinations(range(n * (n % 2)), 1)]
    costs = [
        table[g[0], g[-1]] ** 2 / 2 if objective == "means" else table[g[0], g[-1]] for g in groups
    ]
    best = oracles.best_partition(n, groups, costs, (n + 1) // 2)
    assert balclust.fit(points, max_size=2, objective=objective).cost == pytest.approx(
        best, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_triples_are_near_the_best(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(21, 3)) * np.exp(rng.normal(size=(21, 1)))
    groups = list(itertools.combinations(range(21), 3))
    best = oracles.best_partition(
        21, groups, 3 * points[np.array(groups)].var(axis=1).sum(axis=1), 7
    )
    assert best * (1 - 1e-9) <= balclust.fit(points, min_size=3).cost <= best * 1.01


def test_clusters_move_to_where_the_demand_is():
    """A town has nine tenths of the demand. Sizes as weights equal rows repeated that often."""
    rng = np.random.default_rng(0)
    points = np.vstack([rng.normal(size=(400, 2)), rng.uniform(-30, 30, (400, 2))])
    sizes = np.repeat([9, 1], 400)
    options = {"tolerance": "15%", "effort": "fast"}
    result = balclust.fit(points, 45, size_column=sizes, weight_column=sizes, **options)
    assert result.cost <= 1.15 * balclust.fit(points.repeat(sizes, axis=0), 45, **options).cost


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("k", [12, 42])
def test_rows_that_fill_clusters_among_many_small_ones(k, medoids):
    rng = np.random.default_rng(k)
    points, sizes = rng.random((3000, 2)), np.ceil(rng.lognormal(3, 1, 3000))
    sizes[:2] = sizes.sum() // 4
    result = balclust.fit(points, k, size_column=sizes, medoids=medoids, effort="fast")
    assert np.bincount(result.labels)[result.labels[:2]].tolist() == [1, 1]
    others = balclust.fit(points[2:], k - 2, size_column=sizes[2:], medoids=medoids, effort="fast")
    assert result.cost <= 1.1 * others.cost


@pytest.mark.parametrize("seed", range(4))
def test_a_heavy_tail_is_rounded_near_the_best_whole_rows(seed):
    rng = np.random.default_rng(seed)
    points, centers = rng.random((1300, 2)), rng.random((5, 2))
    sizes = np.minimum(np.rint(rng.lognormal(3, 2, 1300)), 20_000)
    result = balclust.assign(points, centers, size_column=sizes, tolerance="2%")
    lower, upper = result.clusters[0].min_size, result.clusters[0].max_size
    sums = np.bincount(result.labels, sizes)
    assert lower <= sums.min() <= sums.max() <= upper and result.assignment_gap < 0.02
