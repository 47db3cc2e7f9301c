"""Groups that are clustered each on its own, against each group solved alone."""

import numpy as np
import pytest

import balclust
from tests import oracles


def grouped(seed, counts=(8, 5, 6)):
    rng = np.random.default_rng(seed)
    groups = rng.permutation(np.repeat(["a", "b", "c"], counts))
    return rng, rng.uniform(0, 100, (len(groups), 2)), groups


@pytest.mark.parametrize("objective", oracles.OBJECTIVES)
def test_each_group_gets_its_own_k_and_its_optimum(objective):
    _, points, groups = grouped(0, (7, 3, 5))
    result = balclust.fit(points, max_size=4, group_by=groups, objective=objective, medoids=True)
    owners = np.array([cluster.group for cluster in result.clusters])
    assert owners.tolist() == list("aabcc") and (owners[result.labels] == groups).all()
    oracles.check(result, points, 1, 4)
    costs = []
    for name, k in zip("abc", (2, 1, 2), strict=True):
        own = points[groups == name]
        cost = oracles.medoid_cost(oracles.distances(own, own), objective)
        costs.append(oracles.best_clustering(len(own), k, 1, 4, cost, objective))
    assert result.cost == pytest.approx((max if objective == "center" else sum)(costs))
    assert result.optimal


@pytest.mark.parametrize("feature", ["plain", "fixed", "sizes", "leave", "barred"])
def test_every_group_chooses_among_the_sites(feature):
    rng, points, groups = grouped(1)
    table = oracles.distances(points, rng.uniform(0, 100, (5, 2)))
    table[rng.random(table.shape) < 0.2 * (feature == "barred")] = np.inf
    sizes = rng.integers(1, 3, len(points)) if feature == "sizes" else np.ones(len(points))
    upper, fixed = {"leave": 3, "sizes": 8}.get(feature, 5), [4] * (feature == "fixed")
    result = balclust.fit(
        table,
        2,
        metric="precomputed",
        objective="median",
        group_by=groups,
        min_size=0,
        max_size=upper,
        fixed_centers=fixed or None,
        size_column=sizes if feature == "sizes" else None,
        allow_unassigned=feature == "leave",
    )
    optima = [
        oracles.best_siting(
            table[rows], 2, 0, upper, "median", sizes[rows], 1, fixed, feature == "leave"
        )
        for rows in (groups == name for name in "abc")
    ]
    assert (result.unassigned_rows, result.cost) == pytest.approx(np.sum(optima, axis=0))
    assert (result.lower_bound or 0) <= result.cost * (1 + 1e-9)


def test_assign_and_score_follow_the_groups_of_the_centers():
    rng, points, groups = grouped(2, (8, 4, 6))
    centers, owners = rng.uniform(0, 100, (6, 2)), np.array(list("cabacb"))
    result = balclust.assign(points, centers, group_by=groups, center_groups=owners)
    table = np.where(groups[:, None] == owners, oracles.distances(points, centers) ** 2, np.inf)
    sizes = [3, 4, 2, 4, 3, 2]
    assert result.cost == pytest.approx(oracles.transport(table, sizes, sizes))
    scored = balclust.score(points, result.labels, centers, group_by=groups, center_groups=owners)
    assert scored.feasible and scored.best_cost == pytest.approx(result.cost)


def test_a_group_that_is_too_small_is_named_or_left_out():
    _, points, groups = grouped(3, (6, 2, 3))
    with pytest.raises(balclust.InfeasibleError, match="Group 'b'"):
        balclust.fit(points, min_size=3, group_by=groups)
    options = {"min_size": 3, "group_by": groups, "allow_unassigned": True}
    result = balclust.fit(points, effort="fast", **options)
    assert ((result.labels < 0) == (groups == "b")).all() and result.k == 3
    assert balclust.score(points, result.labels, **options).cost == pytest.approx(result.cost)
