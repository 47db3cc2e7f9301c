"""Jobs in which a first valid result is hard to find: heavy tails, small groups and graphs."""

import numpy as np
import pytest

import balclust
from balclust.geometry.adjacency import Adjacency
from balclust.search.connected.merge_split import merged_and_split
from tests import oracles
from tests.problems import problem_on


def textbook_mdav(points, size):
    """The cost of MDAV's groups."""
    left, cost = points, 0.0

    def farthest(place):
        return left[((left - place) ** 2).sum(axis=1).argmax()]

    def take(place):
        nonlocal left, cost
        group, left = np.split(left[np.argsort(((left - place) ** 2).sum(axis=1))], [size])
        cost += size * group.var(axis=0).sum()

    while len(left) >= 2 * size:
        take(first := farthest(left.mean(axis=0)))
        if len(left) >= 2 * size:
            take(farthest(first))
    return cost + len(left) * left.var(axis=0).sum()


@pytest.mark.parametrize("size", [3, 5, 10])
def test_small_groups_with_heavy_tails_beat_mdav(size):
    points = np.random.default_rng(size).standard_t(1.5, (203, 6))
    result = balclust.fit(points, min_size=size, effort="fast")
    oracles.check(result, points, size, len(points))
    assert result.cost <= textbook_mdav(points, size) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_k_is_the_least_cost_of_any(seed):
    points = oracles.random_points(np.random.default_rng(seed), 7, d=2)
    cost = oracles.free_cost(points, "means")
    best = min(oracles.best_clustering(7, k, 2, 7, cost, "means") for k in (1, 2, 3))
    result = balclust.fit(points, "best", min_size=2)
    assert result.cost == pytest.approx(best, abs=1e-9) and result.lower_bound <= best + 1e-9


def test_the_best_k_keeps_natural_groups_whole(shell):
    # Twenty crowds of five would have to be torn apart to make 33 groups of three.
    shell.write("t.csv", "x\n" + "".join(f"{100 * (x // 5) + x % 5}\n" for x in range(100)))
    ran = shell("fit t.csv -k best --min-size 3 --effort fast")
    assert len(set(ran.column("cluster"))) == 20


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "needs --min-size"),
        ({"min_size": 0}, "needs --min-size"),
        ({"min_size": 2, "size_column": np.ones(8)}, "no --size-column"),
        ({"min_size": [2, 3]}, "fixes k"),
        ({"min_size": 2, "algorithm": "approx"}, "for a given k"),
    ],
)
def test_the_best_k_is_refused_with_the_reason(options, reason):
    with pytest.raises(balclust.UsageError, match=reason):
        balclust.fit(np.arange(8.0), "best", **options)


def lumpy_grid(seed, side):
    rng, (points, edges) = np.random.default_rng(seed), oracles.grid(side, side)
    sizes = np.rint(rng.lognormal(2, 1.2, side**2)) * (rng.random(side**2) > 0.3)
    return rng, points, edges, sizes


@pytest.mark.parametrize("seed", range(8))
def test_merging_and_cutting_give_connected_clusters_above_a_least_sum(seed):
    rng, points, edges, sizes = lumpy_grid(seed, 12)
    problem = problem_on(points, 9, {"size": sizes}, min_size=(50,))[0]
    labels = merged_and_split(problem, Adjacency.of(edges.T, 144), rng.integers(9, size=144), rng)
    assert (oracles.pieces(labels, edges) == 1).all() and labels.max() == 8
    assert np.bincount(labels, sizes).min() >= 50


@pytest.mark.parametrize("k", [None, 12])
def test_connected_clusters_with_a_least_sum_need_no_time(k):
    _, points, edges, sizes = lumpy_grid(0, 10)
    options = {"size_column": sizes, "adjacency": edges, "min_size": 50, "time_limit": 1e-6}
    labels = balclust.fit(points, k, **options).labels
    assert (oracles.pieces(labels, edges) == 1).all() and labels.max() > 7
    assert np.bincount(labels, sizes).min() >= 50


@pytest.mark.parametrize("limit", [None, 1e-6])
def test_a_heavy_tail_with_many_clusters_keeps_its_bounds(limit):
    rng = np.random.default_rng(0)
    points, sizes = rng.random((9000, 2)), np.floor(20 * rng.pareto(1.1, 9000)).clip(0, 15_000)
    result = balclust.fit(points, 45, size_column=sizes, effort="fast", time_limit=limit)
    loads = np.bincount(result.labels, sizes)
    assert all(c.min_size <= x <= c.max_size for c, x in zip(result.clusters, loads, strict=True))
    table = oracles.check(result, points, 1, len(points))
    if limit is None:
        assert (table.argmin(axis=1) == result.labels)[sizes == 0].all()


def test_rows_too_large_for_any_cluster_take_no_room_from_the_others():
    points, sizes = np.arange(60.0), np.where(np.arange(60) % 20, 1, 1000)
    options = {"size_column": sizes, "max_size": 19, "allow_unassigned": True}
    result = balclust.assign(points, [10.0, 30.0, 50.0], **options)
    assert result.labels.tolist() == np.where(sizes > 1, -1, np.arange(60) // 20).tolist()


def test_clusters_that_cannot_hold_all_rows_go_where_rows_are_dense():
    rng = np.random.default_rng(0)
    crowds = 10 * np.arange(4).repeat(500)[:, None] + 0.1 * rng.normal(size=(2000, 2))
    points = np.vstack([crowds, rng.uniform(100, 9000, (2500, 2))])
    result = balclust.fit(points, 4, max_size=500, allow_unassigned=True, effort="fast")
    assert (result.labels[:2000] >= 0).all() and result.cost < 45


def test_with_slack_every_crowd_gets_a_center():
    rng = np.random.default_rng(0)
    places = 30 * rng.normal(size=(50, 8))
    truth = np.arange(50).repeat(rng.integers(6, 40, 50))
    points = places[truth] + rng.normal(size=(len(truth), 8))
    result = balclust.fit(points, 50, min_size=5, max_size=40)
    assert len(set(zip(truth.tolist(), result.labels.tolist(), strict=True))) == 50


def test_a_row_too_large_for_most_sites_does_not_upset_the_graph():
    sizes = [2, 4, 1, 5, 1, 2, 4, 1, 3, 1, 5, 2, 30, 2, 5, 1, 1, 2, 3, 1]
    edges = np.column_stack([np.arange(19), np.arange(1, 20)])
    sites = {"candidates": [9.5, 6.5, 8.5, 18.5, 0.5], "max_size": [57, 15, 17, 22, 10]}
    result = balclust.fit(
        np.arange(20.0), 2, size_column=sizes, adjacency=edges, effort="fast", **sites
    )
    assert (oracles.pieces(result.labels, edges) == 1).all()


def test_only_the_k_that_is_written_is_named(monkeypatch):
    # No search can find seven, so none need be long.
    monkeypatch.setattr("balclust.search.connected.annealing.MOST_REPAIR", 0)
    monkeypatch.setattr("balclust.algorithms.general.SMALL_PATIENCE", 0)
    # The totals allow five clusters, whole rows seven, and the two paths eight.
    edges = [(row, row + 1) for row in range(13) if row != 6]
    options = {"size_column": [7] * 14, "max_size": 20, "adjacency": edges, "effort": "fast"}
    result = balclust.fit(np.arange(14.0), **options)
    assert result.k == 8 and "there are 7" not in "".join(result.warnings)


def test_clusters_with_no_room_leave_all_rows_out():
    points = np.random.default_rng(0).random((4100, 2))
    result = balclust.fit(points, 2, max_size=0, allow_unassigned=True, effort="fast")
    assert (result.labels == -1).all()


def test_full_clusters_of_many_whole_rows_still_get_the_least_radius():
    rng = np.random.default_rng(2)
    points, sizes, centers = rng.random((3000, 2)), rng.integers(1, 8, 3000), rng.random((20, 2))
    options = {"size_column": sizes, "max_size": int(sizes.sum() / 20) + 1}
    assert balclust.assign(points, centers, objective="center", **options).assignment_gap < 0.01
