"""Rules on more rows than the differential tester has, against integer programs and by counting."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import milp

import balclust
from balclust.assignment.lagrangian import units
from balclust.model import Run
from tests import oracles

FAST = {"effort": "fast"}


def cloud(seed, n=300, d=2):
    rng = np.random.default_rng(seed)
    return rng, rng.normal(size=(n, d))


def optimum(costs, rows):
    """The least cost, (n, k), where each of `rows` is (amounts of the n rows, lower, upper) for
    every cluster, or (factors on all costs, lower, upper) once.
    """
    n, k = costs.shape
    limits = [(sparse.kron(sparse.eye(n), np.ones((1, k))), 1, 1)]
    for factors, lower, upper in rows:
        each = sparse.kron(factors[None] * 1.0, sparse.eye(k)) if factors.ndim == 1 else None
        limits.append((factors.reshape(1, -1) * 1.0 if each is None else each, lower, upper))
    return milp(
        costs.ravel(),
        constraints=limits,
        integrality=1,
        bounds=(0, 1),
        options={"mip_rel_gap": 1e-7},
    ).fun


def shares_hold(labels, values, give=0.0):
    table = np.array(
        [np.bincount(labels[values == v], minlength=labels.max() + 1) for v in np.unique(values)]
    )
    due = np.outer(table.sum(axis=1), table.sum(axis=0)) / len(labels)
    return (np.abs(table - due) < 1 + give * due).all()


@pytest.fixture(params=[False, True], ids=["at once", "by active sets"])
def active_sets(request, monkeypatch):
    if request.param:
        monkeypatch.setattr(units, "MOST_HELD", 150)
        monkeypatch.setattr(units, "HELD_PER_CELL", 0)
    return request.param


@pytest.mark.parametrize("rule", ["pin", "apart", "stratify", "moves", "sums"])
@pytest.mark.parametrize("seed", range(2))
def test_an_assignment_is_near_the_optimum_and_its_gap_is_true(rule, seed, active_sets):
    (rng, points), k, ones = cloud(seed), 5, np.ones(300)
    centers, labels, rows = rng.normal(size=(k, 2)), np.arange(300) % k, [(ones, 60, 60)]
    by_side, sizes = np.argsort(np.argsort(points[:, 0])), rng.integers(1, 9, (2, 300))
    earlier = labels[:, None] == np.arange(k)
    options, more = {
        "pin": (
            {"pin": np.where(np.arange(300) < 20, labels, -1)},
            [(earlier * (np.arange(300) < 20)[:, None], 20, 20)],
        ),
        "apart": ({"apart": by_side // 4}, [(by_side // 4 == v, 0, 1) for v in range(75)]),
        "stratify": (
            {"stratify": by_side // 100},
            [(by_side // 100 == v, 20, 20) for v in range(3)],
        ),
        "moves": ({"previous": labels, "max_moves": 40}, [(earlier, 260, 300)]),
        "sums": (
            {"size_column": {"a": sizes[0], "b": sizes[1]}, "max_size": {None: 300, "rows": 60}},
            [(each, 0, 300) for each in sizes],
        ),
    }[rule]
    result = balclust.assign(points, centers, **options)
    chosen = result.labels[:, None] == np.arange(k)
    for factors, lower, upper in rows + more:
        sums = factors @ (1 * chosen) if factors.ndim == 1 else (factors * chosen).sum()
        assert np.all((lower <= sums) & (sums <= upper))
    best = optimum(oracles.distances(points, centers) ** 2, rows + more)
    assert result.cost * (1 - result.assignment_gap) <= best * (1 + 1e-7)
    assert result.cost <= best * (1.03 if active_sets else 1.003)


@pytest.mark.parametrize(("before", "k"), [(6, 6), (6, 7), (7, 6), (15, 16)])
@pytest.mark.parametrize("bounds", [{}, {"tolerance": "10%"}])
def test_the_fewest_moves_are_those_of_an_integer_program(before, k, bounds, active_sets):
    rng, points = cloud(k)
    previous = oracles.distances(points, points[:before]).argmin(axis=1)
    previous[before:][rng.random(300 - before) < 0.1] = -1
    result = balclust.fit(points, k, previous=previous, max_moves="least", **bounds, **FAST)
    moving = (previous[:, None] != np.arange(k)) & (previous >= 0)[:, None]
    rows = [(np.ones(300), result.clusters[0].min_size, result.clusters[0].max_size)]
    fewest = round(optimum(moving * 1.0, rows))
    assert result.moved_rows == moving[np.arange(300), result.labels].sum() == fewest
    best = optimum(oracles.distances(points, result.centers) ** 2, [*rows, (moving, 0, fewest)])
    assert result.cost * (1 - result.assignment_gap) <= best * (1 + 1e-7)
    assert result.cost <= best * (1.1 if active_sets else 1.003)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"medoids": True},
        {"objective": "center"},
        {"objective": "anticluster"},
        {"objective": "median", "metric": "manhattan", "max_radius": 6},
        {"candidates": np.random.default_rng(0).normal(size=(20, 2))},
        {"fixed_centers": [[0, 0]], "weight_column": np.arange(300) % 3},
    ],
)
def test_all_rules_at_once(options):
    rng, points = cloud(1)
    kinds, kg, rows = 1 * (points[:, 0] > 0), rng.integers(1, 9, 300), np.arange(300)
    together, apart = np.where(rows < 40, rows // 2, None), np.where(rows >= 270, rows // 5, None)
    rules = {"stratify": {"kind": kinds}, "together": together, "apart": apart}
    rules |= {"links": [(50, 51, "apart"), (51, 52, "ML")], "pin": np.where(rows < 2, 4, -1)}
    rules |= {"size_column": {"kg": kg}, "tolerance": {"kg": "5%", "rows": "10%", "kind": "10%"}}
    result = balclust.fit(points, 6, **rules, **options, **FAST)
    labels = result.labels
    assert shares_hold(labels, kinds, 0.1) and (labels[:40:2] == labels[1:40:2]).all()
    assert all(len(set(each)) == 5 for each in labels[270:].reshape(-1, 5))
    assert labels[50] != labels[51] == labels[52] and labels[0] == 4
    assert np.abs(np.bincount(labels, kg) - kg.sum() / 6).max() < kg.sum() / 120 + 1
    assert [c.sizes for c in result.clusters] == [
        {"kg": kg[labels == j].sum(), "rows": (labels == j).sum()} for j in range(6)
    ]
    assert len(result.rules) == 6 and not any(result.rules.values())
    assert balclust.score(points, labels, **rules).feasible
    assert balclust.score(points, (labels + 1) % 6, **rules).rules["--pin"]


def test_strata_hold_for_unequal_sizes_at_any_thread_count():
    rng, points = cloud(2, 3000, 8)
    points[:2000] += 3
    kinds = np.digitize(points[:, 1] + rng.normal(size=3000), [1, 3])
    one, two = (
        balclust.fit(points, 4, min_size=1, stratify=kinds, threads=t, **FAST) for t in (1, 2)
    )
    assert shares_hold(one.labels, kinds) and np.ptp(np.bincount(one.labels)) > 50
    assert (one.labels == two.labels).all() and one.assignment_gap < 0.005


def test_connected_clusters_keep_several_sums_and_other_rules():
    rng, (rows, columns) = np.random.default_rng(0), np.divmod(np.arange(225), 15)
    points = np.column_stack([rows, columns])
    edges = np.argwhere(oracles.distances(points, points) == 1)
    sums = {"people": rng.integers(5, 15, 225) + rows, "homes": rng.integers(5, 15, 225) + columns}
    rules = {
        "links": {"apart": [(0, 1)], "together": [(112, 113)]},
        "pin": np.where(rows + columns == 28, 2, -1),
    }
    labels = balclust.fit(
        points, 4, adjacency=edges, size_column=sums, tolerance="5%", **rules
    ).labels
    assert oracles.pieces(labels, edges).max() == 1
    assert labels[0] != labels[1] and labels[112] == labels[113] and labels[-1] == 2
    for each in sums.values():
        assert np.abs(np.bincount(labels, each) - each.sum() / 4).max() < each.sum() / 80 + 1


def test_a_site_has_its_own_bound_on_a_second_sum():
    _, points = cloud(3, 60)
    sites, sums = [[0, 0], [0.1, 0], [3, 3], [-3, 3]], {"a": np.ones(60), "b": np.full(60, 2)}
    result = balclust.fit(
        points, 2, candidates=sites, size_column=sums, max_size={"a": 60, "b": [10, 10, 112, 20]}
    )
    assert 2 in result.center_rows
    assert all(
        c.sizes["b"] <= [10, 10, 112, 20][row]
        for c, row in zip(result.clusters, result.center_rows, strict=True)
    )


def test_rows_that_no_rule_has_room_for_are_left_out():
    _, points = cloud(4, 100)
    family = np.where(np.arange(100) < 7, 0, None)
    result = balclust.fit(points, 4, apart=family, max_size=30, allow_unassigned=True, **FAST)
    assert sorted(result.labels[:7]) == [-1, -1, -1, 0, 1, 2, 3] and result.unassigned_rows == 3


@pytest.mark.parametrize("held", [1000, 400], ids=["at once", "by active sets"])
def test_strata_add_little_to_the_cost_of_a_flow_that_leaves_rows_out(held, monkeypatch):
    monkeypatch.setattr(units, "MOST_HELD", held)
    monkeypatch.setattr(units, "HELD_PER_CELL", 0)
    rng, points = cloud(0, 1000)
    centers, values = rng.normal(size=(5, 2)), rng.integers(3, size=1000)
    limits = {"max_size": 180, "allow_unassigned": True}
    found = balclust.assign(points, centers, stratify=values, **limits)
    placed = found.labels >= 0
    due = 180 * np.bincount(values) / 1000
    counts = np.bincount(found.labels[placed] * 3 + values[placed]).reshape(5, 3)
    assert found.unassigned_rows == 100 and (np.abs(counts - due) < 1).all()
    assert 1 <= found.cost / balclust.assign(points, centers, **limits).cost < 1.02


def test_a_sample_that_misses_the_sums_by_more_than_an_active_set_is_corrected(monkeypatch):
    monkeypatch.setattr(units, "MOST_HELD", 4000)
    rng, points = cloud(0, 60_000)
    values, centers = rng.integers(3, size=60_000), rng.normal(size=(5, 2))
    found = balclust.assign(points, centers, stratify=values)
    assert shares_hold(found.labels, values) and (np.bincount(found.labels) == 12_000).all()
    assert 1 <= found.cost / balclust.assign(points, centers).cost < 1.001


def test_earlier_labels_keep_their_numbers_and_one_limit_serves_all_groups():
    _, points = cloud(5, 200)
    previous = 3 - balclust.fit(points, 4, **FAST).labels
    assert balclust.fit(points, previous=previous).moved_rows <= 10
    # The first group needs ten moves, and the second none.
    previous = np.repeat([0, 1, 2, 3], [60, 40, 50, 50])
    options = {"group_by": np.arange(200) // 100, "previous": previous}
    assert (balclust.fit(points, 2, max_moves=10, **options).labels != previous).sum() == 10
    with pytest.raises(balclust.InfeasibleError, match="are 10"):
        balclust.fit(points, 2, max_moves=9, **options)
    assert balclust.score(points, np.arange(200) // 50, max_moves=9, **options).rules == {
        "--max-moves": 1
    }


@pytest.mark.parametrize(("n", "k"), [(600, 3), (603, 100)])
def test_anticlusters_are_far_more_alike_than_random_groups(n, k):
    rng, points = cloud(6, n, 3)
    result = balclust.fit(
        points, k, objective="anticluster", stratify=(kinds := rng.integers(3, size=n)), **FAST
    )
    means = np.array([points[result.labels == j].mean(axis=0) for j in range(k)])
    cost = np.bincount(result.labels) @ ((means - points.mean(axis=0)) ** 2).sum(axis=1)
    assert result.cost == pytest.approx(cost) and cost < 0.05 * 3 * (k - 1)
    assert shares_hold(result.labels, kinds) and result.assignment_gap is None
    assert balclust.score(points, result.labels, objective="anticluster").cost == pytest.approx(
        cost
    )


NONE = [None] * 57


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (
            {"together": [1, 1, None, *NONE], "apart": [1, 1, 1, *NONE]},
            "--together .*--apart.*row 0, 1\\.",
        ),
        (
            {"together": [1, None, 1, *NONE], "pin": [0, 0, 1, *NONE]},
            "--together .*--pin.*row 0, 2\\.",
        ),
        ({"links": [(1, 2, "CL")], "pin": [0, 1, 1, *NONE]}, "--pin .*--links.*row 1, 2\\."),
        ({"pin": [0, 3, 1, *NONE]}, "--pin .*k=3.*row 1\\."),
        ({"apart": np.arange(60) // 4}, "--apart needs 4 clusters.*row 0, 1, 2, 3\\."),
        ({"together": np.arange(60) // 21}, "--together .*21 is above 20.*row 0, 1"),
        ({"previous": np.arange(60) // 25, "max_moves": 9}, "--max-moves .*at least 10"),
        (
            {"size_column": {"a": np.ones(60), "b": np.ones(60)}, "max_size": {"b": 19}},
            "for b, .*3 short",
        ),
    ],
)
def test_a_conflict_names_its_rules_and_rows(rules, words):
    with pytest.raises(balclust.InfeasibleError, match=f"Proved impossible.*{words}"):
        balclust.fit(cloud(0, 60)[1], 3, **rules)


def test_many_strata_and_clusters_cost_what_a_flow_for_each_stratum_does():
    (rng, points), k = cloud(0, 960), 16
    centers, values = rng.normal(size=(k, 2)), np.argsort(np.argsort(points[:, 0])) // 240
    found = balclust.assign(points, centers, stratify=values)
    costs = ((points[:, None] - centers) ** 2).sum(axis=2)
    best = sum(optimum(costs[values == v], [(np.ones(240), 15, 15)]) for v in range(4))
    assert shares_hold(found.labels, values)
    assert (
        found.cost * (1 - found.assignment_gap) <= best * (1 + 1e-9) and found.cost < 1.002 * best
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_few_rows_with_much_of_the_size_fit_beside_a_bound_on_rows(seed):
    (rng, points), k = cloud(seed, 600), 6
    sizes = np.append(rng.integers(400, 600, 12), rng.integers(1, 9, 588))
    limits = {"size_column": sizes, "tolerance": {None: "3%", "rows": "10%"}}
    labels = balclust.fit(points, k, **limits, **FAST).labels
    assert np.abs(np.bincount(labels, sizes) - sizes.sum() / k).max() <= 0.03 * sizes.sum() / k + 1
    assert np.abs(np.bincount(labels) - 100).max() <= 10


@pytest.mark.parametrize("rule", ["pin", "moves"])
def test_rules_on_long_chains_of_clusters_start_from_a_flow(rule, monkeypatch):
    monkeypatch.setattr(units, "MOST_HELD", 1500)
    monkeypatch.setattr(units, "HELD_PER_CELL", 0)
    (_, points), k = cloud(0, 3000), 50
    plain, old = balclust.fit(points, k, **FAST), np.arange(3000) >= 60
    known = np.where(old if rule == "moves" else ~old, plain.labels, -1)
    options = {"pin": known} if rule == "pin" else {"previous": known, "max_moves": 30}
    found = balclust.assign(points, plain.centers, **options)
    assert (np.bincount(found.labels) == 60).all() and found.cost < 1.005 * plain.cost
    assert np.count_nonzero((known >= 0) & (found.labels != known)) <= 30 * (rule == "moves")


@pytest.mark.parametrize(
    "values", [["a", "a", *[np.nan] * 4], np.array(["2020-01-01"] * 2 + ["NaT"] * 4, "M8[D]")]
)
def test_a_missing_value_of_any_kind_leaves_its_row_free(values):
    labels = balclust.fit(np.arange(6.0)[:, None], 2, apart=values).labels
    assert labels[0] != labels[1]


def test_the_text_none_is_a_value():
    with pytest.raises(balclust.InfeasibleError):
        balclust.fit(np.arange(6.0)[:, None], 2, apart=np.array(["None"] * 6, object))


def test_a_pin_may_name_a_groups_new_cluster():
    points, rules = np.arange(12.0)[:, None], {"group_by": np.arange(12) // 6}
    rules["previous"], first = np.arange(12) // 3, np.arange(12) == 1
    labels = balclust.fit(points, 3, pin=np.where(first, 5, -1), **rules).labels
    assert labels[1] == 5 and set(labels[:6]) == {0, 1, 5}
    with pytest.raises(balclust.UsageError, match="cluster 9"):
        balclust.fit(points, 3, pin=np.where(first, 9, -1), **rules)


def test_only_rows_that_fit_no_cluster_are_left_out():
    (rng, points), sizes = cloud(0, 1000), np.where(np.arange(1000) < 3, 450, 1)
    limits = {"size_column": sizes, "max_size": 300, "allow_unassigned": True}
    found = balclust.fit(points, 4, stratify=rng.integers(2, size=1000), **limits, **FAST)
    assert np.flatnonzero(found.labels < 0).tolist() == [0, 1, 2]


def test_rows_of_many_earlier_clusters_come_together_with_few_moves():
    (_, points), rows = cloud(0), np.arange(300)
    rules = {"together": np.where(rows < 15, 1, np.nan), "previous": rows % 15, "min_size": 1}
    assert balclust.fit(points, 15, max_moves="least", **rules, **FAST).moved_rows == 14


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["1", "01", "3", "002"], [1, 0, 3, 2]),
        (["03", "02", "01", "00"], [3, 2, 1, 0]),
        ([f"61770016995829350{at}" for at in range(4)], [0, 1, 2, 3]),
    ],
)
@pytest.mark.parametrize("group_by", [None, np.arange(8) // 4])
def test_distinct_earlier_labels_are_distinct_clusters(names, numbers, group_by):
    rules = {"previous": np.repeat(names, 2), "max_moves": 0, "group_by": group_by}
    found = balclust.assign(np.arange(8), np.zeros(4 if group_by is None else 2), **rules)
    assert found.moved_rows == 0 and len(set(found.labels)) == 4
    assert group_by is not None or found.labels[::2].tolist() == numbers
    assert balclust.score(np.arange(8), rules["previous"], **rules).feasible


@pytest.mark.parametrize("k", [None, "best"])
@pytest.mark.parametrize("number", [10**6, "9" * 5000], ids=["large", "endless"])
def test_a_pin_beyond_any_k_is_named(k, number):
    with pytest.raises(balclust.InfeasibleError, match=r"--pin names a cluster .*row 0\."):
        balclust.fit(np.arange(8), k, min_size=4, pin=[number, *[-1] * 7])


def test_limits_by_name_find_their_columns():
    points, sums = np.arange(8), {"size_column": {0: np.ones(8), 1: np.ones(8)}}
    for name in (0, 1):
        found = balclust.assign(points, [0, 99], unbounded=True, max_size={name: 5}, **sums)
        assert [cluster.count for cluster in found.clusters] == [5, 3]
    with pytest.raises(balclust.InfeasibleError, match="Raise --max-size for 0 to 4"):
        balclust.fit(points, 2, max_size={0: 3, 1: 9}, **sums)


def test_a_share_of_moves_may_be_above_all_rows():
    found = balclust.assign(np.arange(60), [0, 59], previous=np.arange(60) % 2, max_moves="1e30%")
    assert found.moved_rows == 30


def test_a_missing_value_of_pandas_is_no_group_and_no_pin():
    pandas = pytest.importorskip("pandas")
    column = pandas.Series(["1", None, None, None], dtype="string")
    assert balclust.fit(np.arange(4), 2, pin=column).labels.tolist() == [1, 1, 0, 0]
    with pytest.raises(balclust.DataError, match="Row 1 has no group"):
        balclust.fit(np.arange(4), 2, group_by=column)


def test_a_limit_on_moves_for_all_groups_is_not_proven_group_by_group():
    # All four moves in the first group would cost 0, and it is given two.
    points, centers = np.tile([0, 0, 10, 10], 2), [0, 10]
    rules = {"group_by": np.arange(8) // 4, "previous": [1, 1, 0, 0, 2, 2, 3, 3], "max_moves": 4}
    found = balclust.fit(points, 2, fixed_centers=centers, **rules)
    assert found.cost * (1 - found.assignment_gap) == 0 and not found.lower_bound


def test_a_group_with_a_pinned_row_is_never_left_out():
    points = [0, 1, 2, 3, 0, 100, 200, 300]
    rules = {"group_by": np.arange(8) // 4, "pin": [*[-1] * 7, 2], "allow_unassigned": True}
    with pytest.raises(balclust.InfeasibleError, match="Group '1'"):
        balclust.assign(points, [0, 3], min_size=2, max_radius=2, **rules)
    scored = balclust.score(points, [0, 0, 1, 1, *[-1] * 4], **rules)
    assert not scored.feasible and scored.rules == {"--pin": 1}


def test_the_default_lower_bound_of_a_second_sum_gives_way():
    points, sums = [0, 1, 2, 3, 10, 11, 100, 200], {"a": np.ones(8), "b": np.ones(8)}
    options = {"size_column": sums, "max_radius": 3, "allow_unassigned": True}
    found = balclust.assign(points, [1, 10], **options)
    assert found.labels.tolist() == [0, 0, 0, 0, 1, 1, -1, -1]
    assert any("lower bound on b had to give way" in each for each in found.warnings)
    assert balclust.score(points, found.labels, [1, 10], **options).feasible


def test_moves_that_are_not_proven_fewest_have_a_warning():
    rules = {"previous": np.arange(8) // 4, "max_moves": "least"}
    assert not balclust.assign(np.arange(8), [1, 6], **rules).warnings
    found = balclust.assign(np.arange(8), [1, 6], links=[(0, 1, "apart")], **rules)
    assert found.warnings == ("2 rows move. Fewer might do, but no fewer than 0.",)


def test_an_earlier_cluster_of_a_group_may_have_been_empty():
    points, options = [0, 9, 9, 9], {"group_by": [0, 0, 1, 1], "unbounded": True}
    found = balclust.assign(points, [0, 9], previous=[0, 1, 3, 3], max_moves=0, **options)
    assert found.labels.tolist() == [0, 1, 3, 3]


@pytest.mark.parametrize(
    ("points", "previous", "moves", "labels"),
    [
        # The new row would have a place only if another moved.
        ([0, 2, 5, -1.5], [0, 0, 1, -1], 0, [0, 0, 1, -1]),
        # The far row is left out anyway, which is no reason to spare the moves.
        ([0, 5, 5, 99], [1, 0, 1, -1], 4, [0, 1, 1, -1]),
    ],
)
def test_groups_that_leave_a_row_out_still_use_their_share_of_moves(
    points, previous, moves, labels
):
    rules = {"previous": [*previous, 2, 3], "max_moves": moves, "group_by": [0, 0, 0, 0, 1, 1]}
    limits = {"max_size": 2, "max_radius": 6, "allow_unassigned": True}
    found = balclust.assign([*points, 0, 5], [0, 5], **rules, **limits)
    assert found.labels.tolist() == [*labels, 2, 3]


@pytest.mark.parametrize("values", [[(1, 2), (2, 1)], [b"\xff", b"a"]])
def test_any_objects_that_sort_are_values(values):
    points, column = np.arange(4), np.fromiter(values * 2, object)
    for found in (
        balclust.fit(points, 1, group_by=column),
        balclust.fit(points, 2, together=column),
        balclust.score(points, column),
    ):
        assert found.labels[0] == found.labels[2] != found.labels[1] == found.labels[3]


@pytest.mark.parametrize(("first", "kind"), [(8, str), (8, float), (2**62, np.uint64)])
def test_links_find_their_ids_in_another_type(first, kind):
    ids = first + np.arange(4)
    links = {"together": ids[None, [1, 3]].astype(kind)}
    found = balclust.fit(np.arange(4), 2, id_column=ids, links=links)
    assert found.labels.tolist() == [0, 1, 0, 1]


def test_one_stratified_column_is_kept_when_time_is_up(monkeypatch):
    monkeypatch.setattr(Run, "overdue", lambda run: True)
    rng = np.random.default_rng(0)
    points, values = rng.normal(size=(1500, 2)), rng.integers(20, size=1500)
    result = balclust.fit(points, 50, stratify=values, time_limit=1e-6)
    assert shares_hold(result.labels, values) and (np.bincount(result.labels) == 30).all()


def test_the_least_that_is_left_out_under_rules_is_what_the_totals_prove():
    rng = np.random.default_rng(0)
    points, sizes = rng.normal(size=(60, 2)), {"kg": np.full(60, 2), "litres": np.ones(60)}
    limits = {"max_size": {"kg": 21, "litres": 50}, "allow_unassigned": True}
    result = balclust.assign(points, points[:3], size_column=sizes, **limits)
    assert result.unassigned_rows == 30 and "at least 57 has" in result.warnings[-1]
