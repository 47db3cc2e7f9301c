"""Small inputs with known answers, each standing for a kind of fault."""

import numpy as np
import pytest

import balclust
from tests import oracles

FIGURE_4 = [2, 0, 3.9, 5.9, 7.8, 7.8]
FIGURE_5 = [(0, 0), (0, 0), (0, 1), (0, 1), (100, 1.5), (100, -0.5)]


def sizes(result):
    return sorted(np.bincount(result.labels, minlength=result.k))


@pytest.mark.parametrize(("objective", "cost"), [("means", 50), ("median", 8.94427), ("center", 5)])
def test_each_objective_assigns_by_its_own_power(objective, cost):
    result = balclust.assign([(0, 0), (-3, 4)], [(0, 0), (5, 0)], objective=objective)
    assert result.cost == pytest.approx(cost, rel=1e-6)


def test_filling_is_not_greedy():
    result = balclust.fit([-2, 2.9, 3, 3.1], 2)
    assert result.labels[0] == result.labels[1]
    assert result.cost == pytest.approx(12.01)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize(
    ("factor", "offset"), [(1e-9, 0), (1e12, 0), (1, 1.7e9), (1e-100, 0), (1e100, 0)]
)
def test_units_change_only_the_cost(factor, offset, objective):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(60, 3)) + 6 * np.eye(3)[np.arange(60) % 3]
    plain = balclust.fit(points, 3, objective=objective)
    moved = balclust.fit(points * factor + offset, 3, objective=objective)
    power = 2 if objective == "means" else 1
    assert moved.cost == pytest.approx(plain.cost * factor**power, rel=1e-5, abs=0)


@pytest.mark.parametrize("n", [30, 31, 3000])
@pytest.mark.parametrize("seed", range(4))
def test_an_outlier_does_not_swamp_the_rest(seed, n):
    values = np.random.default_rng(seed).random(n)
    values[7] = 1e9
    result = balclust.fit(np.column_stack([np.full(n, 5), np.full(n, -2), values]), 3)
    low, high = sorted(
        (values[result.labels == j] for j in {0, 1, 2} - {result.labels[7]}), key=min
    )
    assert low.max() < high.min()


def test_fewer_distinct_points_than_the_split_needs():
    result = balclust.fit([(0, 0)] * 200 + [(3, 4)] * 49, 2)
    assert sizes(result) == [124, 125]
    assert result.cost == pytest.approx(740.927, rel=1e-6)


@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_identical_rows(objective, medoids):
    result = balclust.fit(np.full((10, 2), 0.1), 4, objective=objective, medoids=medoids)
    assert sizes(result) == [2, 2, 3, 3]
    assert result.cost == 0
    assert (result.centers == 0.1).all()
    assert "identical" in result.warnings[0]


@pytest.mark.parametrize("k", [4, 60])
def test_many_identical_rows(k):
    points = np.zeros((60_000, 2))
    points[::2] = np.random.default_rng(0).normal(size=(30_000, 2))
    result = balclust.fit(points, k, effort="fast")
    assert sizes(result) == [60_000 // k] * k
    assert result.assignment_gap < 1e-8


def test_ties_everywhere():
    assert balclust.fit(np.indices((6, 6)).reshape(2, -1).T, 9).cost == pytest.approx(18)


@pytest.mark.parametrize("algorithm", ["auto", "approx"])
@pytest.mark.parametrize("medoids", [False, True])
@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize(("n", "k"), [(3, 2), (5, 5), (15, 15), (4, 1), (1, 1)])
def test_tiny_inputs(n, k, objective, medoids, algorithm):
    points = np.random.default_rng(n).normal(size=(n, 2))
    result = balclust.fit(points, k, objective=objective, medoids=medoids, algorithm=algorithm)
    oracles.check(result, points, n // k, -(-n // k))
    assert n > k or algorithm == "approx" or result.cost < 1e-15


def test_a_harmless_bound_is_accepted():
    assert sizes(balclust.fit([1, 2], 1, max_size=3)) == [2]


@pytest.mark.parametrize(
    ("n", "k", "bound", "remedy"),
    [
        (1050, 5, {"max_size": 200}, "210, or set -k to 6"),
        (500, 30, {"min_size": 50}, "16, or set -k to 10"),
    ],
)
def test_impossible_bounds_name_what_would_work(n, k, bound, remedy):
    with pytest.raises(balclust.InfeasibleError, match=f"k={k}.*n={n:,}.*{remedy}"):
        balclust.fit(np.arange(n), k, **bound)


def test_a_distance_matrix_read_as_features_is_noticed():
    points = np.arange(6.0)
    assert "--metric precomputed" in balclust.fit(abs(points - points[:, None]), 2).warnings[0]


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_the_date_line(objective):
    points = [(0, 179.5), (0, -179.5), (0, 1), (0, 2)]
    result = balclust.fit(points, 2, metric="haversine", objective=objective)
    assert result.labels[0] == result.labels[1]
    reach = 0.5 if objective == "median" else 1e-6
    assert abs(result.centers[result.labels[0], 1]) == pytest.approx(180, abs=reach)


@pytest.mark.parametrize(("points", "approx"), [(FIGURE_4, 3.9), (FIGURE_5, 2)])
def test_the_papers_figures(points, approx):
    result = balclust.fit(points, 3, objective="center", algorithm="approx")
    assert result.cost == pytest.approx(approx)
    assert result.guarantee.factor == 4
    assert balclust.fit(points, 3, objective="center").cost == pytest.approx(1)


@pytest.mark.parametrize("partition", ["exact", "rings"])
def test_a_far_value_does_not_hide_the_small_costs(partition):
    result = balclust.assign([19, 1e7, 19, 12], [19, 1e7, 12], partition=partition)
    assert result.cost == result.assignment_gap == 0


def test_a_far_value_gives_approx_no_false_bound():
    assert not balclust.fit([19, 1e7, 19, 12], 3, algorithm="approx").lower_bound


@pytest.mark.parametrize(
    ("points", "centers", "keywords", "cost"),
    [
        ([1, 11, 15, 1002], [1002, 15], {"max_size": 5, "size_column": [1, 5, 0, 1]}, 1_002_017),
        (
            [18, 4, 1_000_000_009, 3, 1_000_000_011, 17],
            [1_000_000_009, 17, 18],
            {"min_size": 3, "size_column": [1, 5, 2, 6, 4, 6]},
            370,
        ),
    ],
)
def test_whole_rows_beside_far_values(points, centers, keywords, cost):
    result = balclust.assign(points, centers, **keywords)
    assert result.cost == pytest.approx(cost, rel=1e-12) and result.assignment_gap < 1e-9


@pytest.mark.parametrize("copies", [1, 7])
def test_a_median_is_not_stuck_on_a_point(copies):
    result = balclust.fit([[17, 14], [13, 18], [19, 9]] * copies, 1, objective="median")
    assert result.cost / copies == pytest.approx(11.0420, abs=5e-5)


@pytest.mark.parametrize(
    ("points", "k", "objective", "cost"),
    [
        ([[19, 2], [14, 6], [11, 14], [7, 18], [2, 3], [13, 18], [0, 6]], 4, "center", 3.202),
        ([[9, 3], [1, 5], [2, 11], [10, 0], [14, 5], [14, 18]], 2, "median", 28.31),
    ],
)
def test_tiny_inputs_get_the_optimum_and_say_so(points, k, objective, cost):
    result = balclust.fit(points, k, objective=objective)
    assert result.cost == pytest.approx(cost, rel=2e-4) and result.optimal


def test_a_price_is_only_a_limit_on_what_more_room_saves():
    points, centers = [0, 1, 2, 4, 7, 10], [1, 9]
    tight = balclust.assign(points, centers, max_size=[3, 6])
    saving = tight.cost - balclust.assign(points, centers, max_size=[4, 6]).cost
    assert 0 < saving <= tight.clusters[0].price * (1 + 1e-9)
