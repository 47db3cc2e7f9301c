"""The search for many clusters: bisection, pairs, neighbourhoods, and whole fits."""

import itertools

import numpy as np
import pytest

import balclust
from balclust._util.arrays import disjoint_pairs
from balclust.search.bisection import bisected, recut_pairs
from balclust.search.lloyd import from_labels
from balclust.search.neighbourhoods import cluster_costs, recluster_neighbourhoods
from tests import oracles
from tests.problems import problem_on


def scatter(points, labels):
    return sum(points[labels == j].var(axis=0).sum() * (labels == j).sum() for j in set(labels))


@pytest.mark.parametrize("seed", range(30))
def test_bisection_and_pairs_keep_the_bounds(seed):
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, 90))
    points = oracles.random_points(rng, n := int(rng.integers(k, 12 * k)))
    sizes, slack = 1 + rng.multinomial(n - k, np.full(k, 1 / k)), rng.choice([0, 1, n])
    lower, upper = np.maximum(sizes - slack, 1), sizes + slack
    problem = problem_on(points, k, min_size=tuple(lower), max_size=tuple(upper))[0].in_memory()
    labels = bisected(problem, rng)
    before, pairs = scatter(points, labels), rng.integers(k, size=(2, 3 * k))
    pairs = pairs[:, disjoint_pairs(pairs, k)]
    assert problem.bounds.hold(np.bincount(labels, minlength=k))
    saved = recut_pairs(problem.block, problem.bounds, labels, pairs, problem.points.pool, rng)
    assert problem.bounds.hold(np.bincount(labels, minlength=k))
    assert scatter(points, labels) == pytest.approx(before - saved, abs=1e-9) and saved >= 0


@pytest.mark.parametrize("seed", range(5))
def test_cutting_a_pair_again_and_again_finds_its_best_split(seed):
    rng = np.random.default_rng(seed)
    problem, labels = (
        problem_on(points := rng.normal(size=(10, 2)), 2)[0].in_memory(),
        np.arange(10) % 2,
    )
    for _ in range(60):
        recut_pairs(
            problem.block, problem.bounds, labels, np.array([[0], [1]]), problem.points.pool, rng
        )
    halves = (np.isin(np.arange(10), half) for half in itertools.combinations(range(10), 5))
    assert scatter(points, labels) == pytest.approx(min(scatter(points, half) for half in halves))


@pytest.mark.parametrize("seed", range(3))
def test_bridges_between_four_towns_move_to_the_short_sides(seed):
    # Each town fills 6.5 clusters, so two clusters must each span a side of the rectangle.
    corners = np.repeat([[0, 0], [30, 0], [0, 20], [30, 20]], 130, axis=0)
    points = corners + np.random.default_rng(seed).normal(scale=0.01, size=corners.shape)
    problem, run = problem_on(points, 26, seed=seed)
    problem = problem.in_memory()
    stuck = found = from_labels(problem, np.arange(520) // 20)
    for _ in range(3):
        found = recluster_neighbourhoods(problem, found, 50, run)
    before = cluster_costs(problem, stuck.centers, stuck.warm.labels).sum()
    assert found.cost / before == pytest.approx((20 / 30) ** 2, rel=0.01)


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
@pytest.mark.parametrize("d", [2, 16])
def test_planted_clusters_are_found(d, objective):
    rng, groups = np.random.default_rng(0), np.arange(80 * 12) % 80
    points = 1000 * rng.normal(size=(80, d))[groups] + rng.normal(size=(len(groups), d))
    labels = balclust.fit(points, 80, objective=objective).labels
    assert len(set(zip(labels, groups, strict=True))) == 80


@pytest.mark.parametrize("seed", range(48))
def test_options_combine(seed):
    rng = np.random.default_rng(seed)
    objective, metric = oracles.OBJECTIVES[seed % 3], oracles.COORDINATE_METRICS[seed // 3 % 4]
    k = int(rng.integers(65, 150))
    n = k * int(rng.choice([1, 2, 5, 12])) + int(rng.integers(k))
    points = oracles.random_points(rng, n, metric, d=int(rng.choice([2, 3, 10])))
    keywords, lower, upper = oracles.random_bounds(rng, n, k)
    weights, sizes = 1, np.ones(n)
    if rng.random() < 0.25 and n > 5 * k:
        sizes = rng.integers(0, 4, n)
        lower, upper = int(0.5 * sizes.sum() / k), int(1.5 * sizes.sum() / k) + 3
        keywords = {"size_column": sizes, "min_size": lower, "max_size": upper}
    if rng.random() < 0.25:
        upper = upper + rng.integers(0, 5, k)
        keywords |= {"min_size": lower, "max_size": upper}
    if rng.random() < 0.3 and objective != "center":
        weights = keywords["weight_column"] = rng.integers(0, 5, n)
    keywords |= {"medoids": rng.random() < 0.25, "time_limit": [None, None, 0][rng.integers(3)]}
    result = balclust.fit(points, k, objective=objective, metric=metric, effort="fast", **keywords)
    oracles.check(result, points, 0, n, metric, weights)
    sums = np.bincount(result.labels, sizes, k)
    assert (sums >= lower).all() and (sums <= upper).all()


@pytest.mark.parametrize(("n", "d"), [(12_000, 2), (12_000, 24)])
def test_labels_do_not_depend_on_threads(n, d):
    points = np.random.default_rng(0).normal(size=(n, d))
    one, three = (balclust.fit(points, 150, threads=t, effort="fast") for t in (1, 3))
    assert np.array_equal(one.labels, three.labels) and one.cost == three.cost


@pytest.mark.parametrize("d", [2, 12])
def test_only_fast_effort_stops_at_a_gap_below_5000_clusters(d):
    points = np.random.default_rng(0).normal(size=(4200, d))
    assert balclust.fit(points, 600, effort="fast").assignment_gap <= 1e-3
    assert balclust.fit(points, 600).assignment_gap <= 1e-8


@pytest.mark.parametrize("medoids", [False, True])
def test_the_search_for_k_has_an_answer_at_once(medoids):
    points = np.random.default_rng(0).normal(size=(4000, 2))
    result = balclust.fit(points, max_radius=0.3, max_size=50, time_limit=0, medoids=medoids)
    oracles.check(result, points, 1, 50)
    assert result.distances.max() <= 0.3 and result.k < 500 and result.stop_reason == "time_limit"


@pytest.mark.parametrize(
    ("objective", "column"), [("means", "size_column"), ("median", "weight_column")]
)
def test_crowds_with_weights_or_sizes(objective, column):
    rng, n, k = np.random.default_rng(0), 40_000, 74
    points = rng.uniform(0, 100, (12, 2))[rng.integers(12, size=n)] + rng.normal(size=(n, 2))
    values = rng.integers(1, 4, n)
    keywords = {"objective": objective, "tolerance": "1%", "effort": "fast", column: values}
    loads = np.bincount(
        balclust.fit(points, k, **keywords).labels, values if "size" in column else None
    )
    assert np.abs(loads - loads.mean()).max() <= 0.01 * loads.mean() + 1
