import dataclasses

import numpy as np
import pytest

import balclust
from tests import oracles

POINTS = np.random.default_rng(0).normal(size=(60, 3))


def test_the_public_names():
    errors = ["BalclustError", "DataError", "InfeasibleError", "UsageError"]
    assert set(balclust.__all__) == {*errors, "Result", "assign", "fit", "score"}
    assert isinstance(balclust.fit(POINTS, 2), balclust.Result)


def test_the_result_is_frozen_and_the_input_untouched():
    points, centers = POINTS.copy(), POINTS[:2].copy()
    result = balclust.assign(points, centers, scale="standard")
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.cost = 0
    with pytest.raises(ValueError, match="read-only"):
        result.labels[0] = 1
    assert np.array_equal(points, POINTS) and centers.flags.writeable


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.uint8, np.int64, bool, object])
@pytest.mark.parametrize("order", "CF")
def test_any_real_array(dtype, order):
    points = np.array((np.abs(POINTS) * 3).astype(int), dtype, order=order)
    oracles.check(balclust.fit(points, 3, effort="fast"), points, 20, 20)


def test_standard_scaling_equals_scaling_by_hand():
    points = np.column_stack([POINTS * [1, 1e3, 1e-3] + 1e3, np.full(60, 0.7)])
    by_hand = (points - points.mean(axis=0))[:, :3] / points.std(axis=0)[:3]
    scaled = balclust.assign(points, points[:3], scale="standard")
    assert scaled.cost == pytest.approx(balclust.assign(by_hand, by_hand[:3]).cost)


def test_tolerance_rounds_outward_exactly():
    cluster = balclust.assign(np.arange(300), [0, 1, 2], tolerance="10%").clusters[0]
    assert (cluster.min_size, cluster.max_size, cluster.size) == (90, 110, 90)


def test_unbounded_is_the_nearest_center():
    result = balclust.assign(POINTS, [[0, 0, 0], [99, 0, 0]], unbounded=True)
    assert not result.labels.any()


def test_given_medoids_must_be_rows():
    assert list(balclust.assign(POINTS, POINTS[[7, 3]], medoids=True).center_rows) == [7, 3]
    with pytest.raises(balclust.DataError, match="Center 0 is not a row"):
        balclust.assign(POINTS, POINTS[:2] + 0.1, medoids=True)


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_score_agrees_with_fit(objective, medoids):
    keywords = {"objective": objective, "medoids": medoids}
    fitted = balclust.fit(POINTS, 3, **keywords)
    scored = balclust.score(POINTS, np.array(list("abc"))[fitted.labels], **keywords)
    assert scored.feasible
    assert scored.cost == pytest.approx(fitted.cost, rel=1e-4)


def test_score_shows_broken_bounds_and_savings():
    poor = balclust.score([0, 1, 10, 11], [0, 1, 0, 1])
    assert (poor.cost, poor.best_cost, poor.feasible) == (100, pytest.approx(82), True)
    assert not balclust.score([0, 1, 10, 11], [0, 0, 0, 1]).feasible
    assert not balclust.score([0, 1, 10, 11], [0, 0, 1, 1], max_radius=0.4).feasible


@pytest.mark.parametrize(
    "keywords",
    [
        {"objective": "mean"},
        {"tolerance": "10%", "min_size": 1},
        {"tolerance": 10},
        {"min_size": -1},
        {"min_size": 1.5},
        {"max_size": [30, 30, 30]},
        {"epsilon": 0.1},
        {"budget": 5},
        {"seed": -1},
        {"threads": 0},
        {"algorithm": "approx", "effort": "fast"},
        {"algorithm": "approx", "max_size": [30, 40]},
        {"algorithm": "approx", "max_radius": 9},
        {"algorithm": "ptas", "objective": "center"},
        {"partition": "rings", "objective": "center"},
        {"partition": "rings", "size_column": np.ones(60)},
        {"objective": "center", "weight_column": np.ones(60)},
        {"metric": "haversine", "scale": "standard"},
    ],
)
def test_options_that_do_not_go_together_are_refused(keywords):
    with pytest.raises(balclust.UsageError, match="--"):
        balclust.fit(POINTS, 2, **keywords)


@pytest.mark.parametrize("points", [[], [["a"]], [[1, 2], [3]], np.ones((2, 2, 2)), [1j]])
def test_what_is_not_a_table_of_numbers(points):
    with pytest.raises(balclust.DataError):
        balclust.fit(points, 1)


@pytest.mark.parametrize("seed", range(40))
def test_the_radius_that_was_reported_is_a_limit_that_can_be_kept(seed):
    rng = np.random.default_rng(seed)
    points, centers = rng.normal(size=(30, 3)), rng.normal(size=(3, 3))
    radius = balclust.assign(points, centers, objective="center").cost
    limited = balclust.assign(points, centers, max_radius=radius)
    assert limited.distances.max() == pytest.approx(radius, rel=1e-9)


def test_one_huge_distance_does_not_hide_an_asymmetry():
    matrix = np.random.default_rng(0).uniform(1, 2, (12, 12)).astype(np.float32)
    matrix[0] = matrix[:, 0] = 1e9
    np.fill_diagonal(matrix, 0)
    result = balclust.fit(matrix, 3, metric="precomputed", objective="center", effort="fast")
    assert "not symmetric" in result.warnings[0] and result.guarantee is None


def test_cosine_refuses_a_row_that_scaling_leaves_without_direction():
    with pytest.raises(balclust.DataError, match="Row 1 is the mean"):
        balclust.fit([[1, 5], [2, 4], [3, 3]], 2, metric="cosine", scale="standard")


@pytest.mark.parametrize("missing", [np.nan, None])
def test_score_refuses_a_missing_label(missing):
    with pytest.raises(balclust.DataError, match="Row 1 has no label"):
        balclust.score([0, 1, 2], [0, missing, 1])


def test_score_tells_of_a_medoid_outside_its_cluster():
    result = balclust.score([0, 1, 10, 11], [1, 0, 0, 1], [0, 1], medoids=True)
    assert "Center 0 is not in its own cluster" in result.warnings[0]
