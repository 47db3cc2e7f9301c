"""Small jobs on which options once failed together, each with its right answer."""

from dataclasses import replace

import numpy as np
import pytest

import balclust
from balclust.algorithms import objectives
from balclust.assignment import subsets
from balclust.engine import fitting
from balclust.engine.conclusion import FalseBoundWarning
from balclust.engine.routes import REPAIRS, ROUTES
from balclust.search.params import PLANS
from balclust.solvers.program import Program
from tests import oracles
from tests.conftest import ROOT
from tests.problems import problem_on


@pytest.fixture(params=["subsets", "searches"])
def either_way(request, monkeypatch):
    """The subset program would take most of these jobs, so they are also run without it."""
    if request.param == "searches":
        monkeypatch.setattr(subsets, "MOST_ROWS", 0)


def test_medoids_under_a_radius_and_an_upper_bound():
    points = np.array([[2, 6, 7, 9, 16, 18, 22, 28, 30, 31, 34, 35, 37, 39.0]]).T
    result = balclust.fit(points, 3, medoids=True, max_size=6, max_radius=8)
    table = oracles.distances(points, points)
    costs = np.where(table <= 8, table**2, np.inf)
    assert result.cost == pytest.approx(
        oracles.best_sites(costs, 3, 1, 6, np.ones(14), members=True)
    )


@pytest.mark.parametrize("least", [2, None])
def test_a_row_that_may_be_left_out_proves_nothing(least, either_way):
    options = {"min_size": least, "max_size": 2, "max_radius": 6, "allow_unassigned": True}
    result = balclust.fit([0, 10, 100, 110, 500], 2, **options)
    assert result.centers.ravel() == pytest.approx([5, 105])
    assert result.labels.tolist() == [0, 0, 1, 1, -1]


@pytest.mark.parametrize("limit", [0, 0.3, None])
def test_a_proof_for_one_k_says_nothing_of_the_others(limit, either_way):
    x, y = [72, 97, 0, 5, 55, 48, 61, 78, 20, 50, 82], [54, 50, 74, 9, 37, 37, 20, 54, 78, 16, 38]
    options = {"size_column": [3, 0, 3, 0, 2, 4, 1, 4, 4, 4, 1], "min_size": 3, "max_size": 8}
    result = balclust.fit(np.column_stack([x, y]), max_radius=34.8, time_limit=limit, **options)
    assert result.distances.max() <= 34.8 and result.k_lower_bound <= 4
    assert result.k == 4 or result.stop_reason == "time_limit"


def test_a_free_center_stays_free_beside_a_fixed_one(either_way):
    result = balclust.fit([0, 100, 110, 111, 112], 2, fixed_centers=[0], max_radius=6.5, min_size=1)
    assert result.centers.ravel() == pytest.approx([0, 106.5], abs=1e-3)


def test_a_center_slides_along_the_radius_limit(either_way):
    points = np.column_stack([[19, 35, 79, 6, 3, 66, 25, 72], [74, 94, 87, 18, 59, 40, 14, 65]])
    options = {"max_size": [4, 4], "min_size": [1, 2], "max_radius": 40.3}
    assert balclust.fit(points, 2, weight_column=[4, 2, 0, 0, 1, 0, 2, 0], **options).cost <= 4218.5


def test_k_center_with_a_fixed_center_and_a_list_of_bounds(either_way):
    points = np.column_stack([[48, 30, 63, 31, 13, 34, 35, 28], [43, 5, 43, -3, -5, 56, 57, 42]])
    options = {"max_size": [3, 3, 3, 4], "min_size": [1, 1, 0, 0], "fixed_centers": [[23.5, 4.5]]}
    result = balclust.fit(points, 4, objective="center", metric="manhattan", **options)
    assert result.cost == pytest.approx(11)


@pytest.mark.parametrize("count", [3, 30, 400])
@pytest.mark.parametrize("options", [{"k": 2}, {"max_size": 9}, {"k": 2, "tolerance": "50%"}])
def test_a_group_whose_sizes_are_all_zero_is_clustered(count, options):
    points = np.append(np.arange(count) % 2 * 100.0, [0, 1, 2, 3])
    groups, sizes = np.repeat(["a", "b"], [count, 4]), np.repeat([0, 2], [count, 4])
    result = balclust.fit(points, group_by=groups, size_column=sizes, **options)
    own = [cluster for cluster in result.clusters if cluster.group == "a"]
    assert [cluster.size for cluster in own] == [0] * options.get("k", 1)
    assert sum(cluster.count for cluster in own) == count
    assert "k" not in options or not result.distances[:count].any()


def test_the_row_that_sets_the_radius_keeps_a_center(airports):
    # With many clusters, short lists compute distances in another way than the radius was found.
    sizes = np.random.default_rng(0).integers(1, 9, len(airports))
    options = {"objective": "center", "metric": "haversine", "size_column": sizes, "max_size": 400}
    result = balclust.assign(airports, airports[::30] + 0.1, **options)
    assert np.bincount(result.labels, sizes).max() <= 400


def test_default_sums_are_truly_within_their_share():
    result = balclust.fit([0, 1, 9, 10], 2, size_column=[3, 3, 1, 1])
    assert [cluster.size for cluster in result.clusters] == [4, 4]


def test_the_summary_claims_a_share_only_where_it_holds(shell):
    shell.write("t.csv", "x,b\n0,3\n1,3\n9,1\n10,1\n")
    assert "4 to 4, within 5% of equal" in shell("fit t.csv -k 2 --size-column b").err
    rounded = shell("fit t.csv -k 2 --size-column b --tolerance 5% -v").err
    assert "3 to 5; the aim was 5% of equal" in rounded and "Route     subsets" in rounded


def test_score_passes_what_the_first_release_passed(shell):
    shell.write("t.csv", "x,s,l\n0,10,0\n1,5,0\n9,4,1\n10,3,1\n11,2,1\n")
    ran = shell("score t.csv --labels l --size-column s --report -")
    assert ran.code == 0 and ran.report["feasible"] and "--tolerance" in ran.report["warnings"][0]
    assert shell("score t.csv --labels l --size-column s --tolerance 5%").code == 3
    sizes, labels = [1] * 10, [0] * 7 + [1] * 3
    assert not balclust.score(np.arange(10), labels, size_column=sizes).feasible


def test_no_size_keeps_a_lower_bound_above_the_total():
    assert not balclust.score([0, 1], [0, 0], min_size=3).feasible


def test_a_huge_time_limit_and_a_huge_size():
    points, sizes = np.arange(60.0), np.arange(60) % 7 + 1
    assert balclust.fit(points, 3, size_column=sizes, time_limit=1e17, effort="fast").k == 3
    result = balclust.fit([0, 1, 2], 2, size_column=[5e18, 2e18, 3e18])
    assert [cluster.size for cluster in result.clusters] == pytest.approx([5e18, 5e18])


def test_a_bound_above_the_cost_is_a_fault_and_is_left_out(monkeypatch):
    monkeypatch.setattr(fitting, "with_bounds", lambda _, found, run: replace(found, lower_bound=9))
    with pytest.raises(FalseBoundWarning):
        balclust.fit([0, 1, 9, 10], 2)
    with pytest.warns(FalseBoundWarning):
        result = balclust.fit([0, 1, 9, 10], 2)
    assert (result.cost, result.lower_bound, result.optimal) == (1, None, False)
    assert "fault in balclust" in result.warnings[0]


def test_a_search_takes_the_effort_that_it_is_given():
    points, spent = np.random.default_rng(0).normal(size=(300, 2)), []
    for plan in (PLANS["fast"], PLANS["normal"]):
        problem, run = problem_on(points, 7)
        objectives.fit_objective(problem, plan, run)
        spent.append(run.work)
    assert 4 * spent[0] < spent[1]


@pytest.mark.parametrize("solver", ["GLOP", "CP_SAT", "SCIP"])
def test_a_program_that_cannot_be_loaded_is_an_exception(solver):
    program = Program(np.zeros(2), np.ones(2), solver)
    program.require(np.array([0, 0, 1]), 1, 2, 2)
    assert program.solve(np.array([1.0, 3]), 1, hint=np.ones(2)).values.tolist() == [1, 0]
    program.require(np.array([0]), np.nan, 1)
    with pytest.raises(RuntimeError, match="refused"):
        program.solve(np.ones(2), 1, hint=np.ones(2))


def test_groups_of_several_columns_and_named_rows():
    groups = {"region": ["n", "n", "n", "n", "s", "s"], "day": [1, 1, 2, 2, 1, 1]}
    result = balclust.fit(np.arange(6), 1, group_by=groups)
    assert [cluster.group for cluster in result.clusters] == [("n", 1), ("n", 2), ("s", 1)]
    served = {"day": [1, 2, 1], "region": ["s", "n", "n"]}
    again = balclust.assign(np.arange(6), [0, 1, 2], group_by=groups, center_groups=served)
    assert again.labels.tolist() == [2, 2, 1, 1, 0, 0]
    options = {"id_column": list("dcba"), "adjacency": [["d", "b"], ["c", "a"]]}
    assert balclust.fit([0, 1, 10, 11], 2, **options).labels.tolist() == [0, 1, 0, 1]
    with pytest.raises(balclust.DataError, match="'e'"):
        balclust.fit([0, 1, 10, 11], 2, **options | {"adjacency": [["d", "e"]]})
    with pytest.raises(balclust.UsageError, match="takes one"):
        balclust.fit([0, 1], 1, weight_column={"a": [1, 1], "b": [1, 1]})


def test_the_design_page_shows_the_routes():
    page = (ROOT / "docs" / "design.md").read_text()
    places = [page.index(f"| {each.name} | {each.when} |") for each in (*ROUTES, *REPAIRS)]
    assert places == sorted(places)


@pytest.mark.parametrize("bounds", [{"min_size": 5}, {"tolerance": "10%"}])
def test_a_group_for_which_nothing_is_found_may_be_left_out(bounds):
    points, groups = np.append(np.arange(20) * 0.01, np.arange(20) * 100.0), np.arange(40) // 20
    result = balclust.fit(points, 2, group_by=groups, max_radius=1, allow_unassigned=True, **bounds)
    assert ((result.labels < 0) == groups).all()


def test_score_warns_of_labels_that_a_fit_would_not_have_made():
    points, sizes = [0, 1, 2, 3, 4, 100, 101, 102], [1] * 8
    scored = balclust.score(points, [0] * 5 + [1] * 3, size_column=sizes)
    assert scored.feasible and "rounded outward" in scored.warnings[0]
    assert not balclust.score(points, np.arange(8) // 4, size_column=sizes).warnings


@pytest.mark.parametrize("objective", ["means", "center"])
def test_narrowed_bounds_prove_nothing_of_the_users_own(objective):
    points, thirds = np.repeat([0.0, 10, 20], [300, 200, 100]), np.full(600, 1 / 3)
    options = {"max_size": 100, "candidates": [0, 10, 20, 30], "objective": objective}
    result = balclust.fit(points, 3, size_column=thirds, effort="fast", **options)
    assert (result.lower_bound or 0) < 1e-5 and result.cost * (1 - result.assignment_gap) < 1e-5


def test_rows_beyond_every_site_are_named_once():
    with pytest.raises(balclust.InfeasibleError, match="Proved impossible") as caught:
        balclust.fit(np.append(np.arange(60), 999), candidates=[9, 30, 50], max_radius=20)
    assert str(caught.value).count("row 60") == 1


def test_fixed_centers_alone_have_a_lower_bound():
    assert balclust.fit(np.arange(20), 2, fixed_centers=[3, 12]).optimal


def test_counts_that_are_refuted_use_up_no_tries():
    edges = [(at, at + 1) for at in range(99) if at != 22]
    assert balclust.fit(np.arange(100), max_radius=60, adjacency=edges, effort="fast").k == 13


def test_weighted_pairs_may_lie_far_apart():
    rng = np.random.default_rng(1)
    points, weights = rng.normal(size=(40, 2)), rng.lognormal(0, 2, 40)
    pairs = np.transpose(np.triu_indices(40, 1))
    costs = oracles.distances(points, points)[*pairs.T] * weights[pairs].min(axis=1)
    result = balclust.fit(points, 20, weight_column=weights, objective="median")
    assert result.cost == pytest.approx(oracles.best_partition(40, pairs.tolist(), costs, 20), 1e-6)


@pytest.mark.parametrize("k", [2, None])
def test_candidates_that_are_all_too_large_for_their_own_clusters(k):
    points = np.arange(20.0)[:, None]
    options = {"candidates": [0, 1, 2], "size_column": [50] * 3 + [1] * 17, "max_size": 6}
    with pytest.raises(balclust.InfeasibleError, match="Proved impossible"):
        balclust.fit(
            abs(points - points.T), k, metric="precomputed", allow_unassigned=True, **options
        )
