"""The default recipe: every option with every other."""

import numpy as np
import pytest

import balclust
from tests import oracles


def blobs(sizes, d=2, seed=0):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=(len(groups), d)) + 30 * groups[:, None], groups


def same_partition(labels, groups):
    return len(set(zip(labels, groups, strict=True))) == len(set(groups)) == len(set(labels))


@pytest.mark.parametrize("seed", range(72))
def test_options_combine(seed):
    rng = np.random.default_rng(seed)
    objective, metric = oracles.OBJECTIVES[seed % 3], oracles.COORDINATE_METRICS[seed // 3 % 4]
    n, k = int(rng.integers(40, 300)), int(rng.choice([2, 5, 15]))
    points = oracles.random_points(rng, n, metric)
    keywords, lower, upper = oracles.random_bounds(rng, n, k)
    weights, sizes = 1, np.ones(n)
    if rng.random() < 0.3:
        sizes = keywords["size_column"] = rng.integers(0, 4, n)
        lower, upper = int(0.7 * sizes.sum() / k), int(1.3 * sizes.sum() / k) + 3
        keywords |= {"min_size": lower, "max_size": upper}
    if rng.random() < 0.3:
        upper = upper + rng.integers(0, 9, k)
        keywords |= {"min_size": lower, "max_size": upper}
    if rng.random() < 0.3 and objective != "center":
        weights = keywords["weight_column"] = rng.integers(0, 5, n)
    keywords |= {"metric": metric, "medoids": rng.random() < 0.4, "effort": "fast"}
    if rng.random() < 0.4:
        loose = {**keywords, "weight_column": None}
        keywords["max_radius"] = (
            1.3 * balclust.fit(points, k, objective="center", **loose).cost + 1e-9
        )
    result = balclust.fit(points, k, objective=objective, **keywords)
    oracles.check(result, points, 0, n, metric, weights)
    sums = np.bincount(result.labels, sizes, k)
    assert (sums >= lower).all() and (sums <= upper).all()
    assert result.distances.max() <= keywords.get("max_radius", np.inf)
    assert (result.lower_bound or 0) <= result.cost


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("each", [40, 9000])
def test_finds_planted_clusters_in_sorted_input(each, objective, medoids):
    points, groups = blobs([each] * 4, d=8)
    result = balclust.fit(
        points.astype(np.float32), 4, objective=objective, medoids=medoids, effort="fast"
    )
    assert same_partition(result.labels, groups)


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_each_bound_finds_its_own_cluster(objective, medoids):
    points, groups = blobs([20, 60, 10, 40])
    result = balclust.fit(points, objective=objective, medoids=medoids, max_size=[60, 10, 40, 20])
    assert same_partition(result.labels, groups)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize(("n", "k"), [(60_000, 5), (9000, 45)])
def test_labels_do_not_depend_on_threads(n, k, objective):
    points = np.random.default_rng(0).normal(size=(n, 24)).astype(np.float32)
    one, three = (
        balclust.fit(points, k, objective=objective, threads=t, effort="fast") for t in (1, 3)
    )
    assert np.array_equal(one.labels, three.labels)
    assert one.cost == three.cost


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_a_time_limit_still_gives_a_feasible_result(objective, medoids):
    points = np.random.default_rng(0).normal(size=(8000, 3))
    result = balclust.fit(points, 20, objective=objective, medoids=medoids, time_limit=0)
    oracles.check(result, points, 400, 400)
    assert result.stop_reason == "time_limit"


@pytest.mark.parametrize(
    ("limits", "k"),
    [
        ({"max_size": 30}, 4),
        ({"min_size": 30}, 3),
        ({"min_size": 10, "max_size": 30}, 5),
        ({"min_size": 34, "max_size": 50}, 2),
    ],
)
def test_k_follows_from_the_size_limits(limits, k):
    assert balclust.fit(np.arange(100), effort="fast", **limits).k == k


def test_size_limits_that_no_k_meets():
    with pytest.raises(balclust.InfeasibleError, match="no k splits"):
        balclust.fit(np.arange(100), min_size=34, max_size=49)


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_a_radius_alone_gives_the_fewest_clusters(objective, medoids):
    points, groups = blobs([30, 5, 12, 50, 8])
    result = balclust.fit(
        points, objective=objective, medoids=medoids, max_radius=6, min_size=1, effort="fast"
    )
    assert same_partition(result.labels, groups)


def test_a_radius_pulls_the_center_off_the_mean():
    result = balclust.fit([0] * 9 + [10], 1, max_radius=6)
    assert 4 <= result.centers[0, 0] < 4.05


@pytest.mark.parametrize("medoids", [False, True])
def test_weights_have_no_say_in_how_few_clusters_a_radius_needs(medoids):
    points, groups = blobs([30, 5, 12, 50, 8])
    weights = np.arange(len(points)) % 5 == 0
    result = balclust.fit(
        points, max_radius=6, min_size=2, weight_column=weights, medoids=medoids, effort="fast"
    )
    assert same_partition(result.labels, groups)


def test_a_radius_that_is_too_small_is_proved_so():
    with pytest.raises(balclust.InfeasibleError, match="Proved impossible") as refusal:
        balclust.fit([0, 10, 20], 2, max_radius=4)
    assert refusal.value.proven


def test_exchanges_find_what_lloyd_cannot():
    points = np.random.default_rng(1).normal(size=(48, 20))
    labels = balclust.fit(points, 8, effort="fast").labels

    def cost(labels):
        return sum(points[labels == j].var(axis=0).sum() * 6 for j in range(8))

    for first, second in np.random.default_rng(0).integers(48, size=(300, 2)):
        swapped = labels.copy()
        swapped[[first, second]] = labels[[second, first]]
        assert cost(swapped) >= cost(labels) - 1e-9
