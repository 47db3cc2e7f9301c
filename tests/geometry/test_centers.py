"""Each metric's center of a set, against a general optimizer."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse.csgraph import floyd_warshall

import balclust
from tests import oracles


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("metric", oracles.COORDINATE_METRICS)
@pytest.mark.parametrize("seed", range(3))
def test_one_cluster_gets_its_best_center(seed, metric, objective):
    rng = np.random.default_rng(seed)
    points = 10 * rng.exponential(size=(25, 2 if metric == "haversine" else 3)) + 1
    weights = None if objective == "center" else rng.uniform(0.1, 3, 25)

    def cost(center):
        return oracles.cost_of(oracles.distances([center], points, metric)[0], objective, weights)

    result = balclust.fit(points, 1, objective=objective, metric=metric, weight_column=weights)
    starts = (points.mean(axis=0), result.centers[0])
    best = min(minimize(cost, start, method="Nelder-Mead", tol=1e-12).fun for start in starts)
    assert result.cost == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_a_graph_has_the_distances_of_its_shortest_paths(objective):
    rng = np.random.default_rng(0)
    ends = np.vstack(
        [np.column_stack([np.arange(29), np.arange(1, 30)]), rng.integers(30, size=(60, 2))]
    )
    lengths = rng.integers(0, 20, len(ends)) + 0.0
    direct = np.full((30, 30), np.inf)
    np.minimum.at(direct, tuple(ends.T), lengths + 1e-7)
    matrix = floyd_warshall(direct, directed=False).round()
    result = balclust.fit(
        np.column_stack([ends, lengths]), 3, metric="graph", objective=objective, effort="fast"
    )
    oracles.check(result, matrix, 10, 10, "precomputed")


def test_an_asymmetric_matrix_is_read_from_row_to_column():
    result = balclust.fit(
        [[0, 1, 9], [9, 0, 9], [9, 2, 0]], 1, metric="precomputed", objective="median"
    )
    assert (result.centers[0], result.cost) == (1, 3)


@pytest.mark.parametrize(
    ("points", "metric", "message"),
    [
        ([[1, 2], [np.nan, 1]], "euclidean", "Row 1 holds NaN"),
        ([[1, 2], [1e200, 1]], "euclidean", "Row 1 holds a number beyond"),
        ([[1, 2], [0, 0]], "cosine", "Row 1 is a zero vector"),
        ([[1, 2], [100, 1]], "haversine", "Row 1 has latitude 100"),
        ([[1, 2], [10, 400]], "haversine", "Row 1 has longitude 400"),
        ([[1, 2, 3]], "haversine", "latitude and longitude"),
        ([[0, 1, 2], [1, 0, -2]], "precomputed", "Row 1 has distance -2 in column 2"),
        ([[0, 1], [-1, 0]], "precomputed", "Row 1 has distance -1 in column 0"),
        ([[0, np.nan], [1, 0]], "precomputed", "Row 0 has distance nan"),
        ([[0, 1, 1], [2, 3, 1]], "graph", "disconnected.*'0' and '2'"),
        ([[0, 1, -1]], "graph", "Row 0 has weight -1"),
    ],
)
def test_points_that_have_no_place_in_the_space(points, metric, message):
    with pytest.raises(balclust.DataError, match=message):
        balclust.fit(points, 1, metric=metric)
