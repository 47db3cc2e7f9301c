"""Candidates, fixed centers, barred pairs and rows left out, against an integer program."""

import itertools
import os

import numpy as np
import pytest

import balclust
from tests import oracles

FEATURES = ["fixed", "barred", "radius", "sizes", "weights", "own", "leave", "lower"]
PAIRS = list(itertools.combinations(FEATURES, 2))
# BALCLUST_CASES=2000 checks many more.
CASES = range(int(os.environ.get("BALCLUST_CASES", len(PAIRS) + 2)))


class Case:
    """A small siting problem with some features, as coordinates, a matrix or pairs by turns."""

    def __init__(self, seed, features, n=22, m=7, k=3, objective=None, slack=1.15):
        rng, self.k = np.random.default_rng(seed), k
        self.objective = objective or oracles.OBJECTIVES[seed % (3 - ("weights" in features))]
        points, self.sites = rng.uniform(0, 100, (n, 2)), rng.uniform(0, 100, (m, 2))
        self.table = table = oracles.distances(points, self.sites)
        self.sizes = rng.integers(1, 9, n) if "sizes" in features else np.ones(n, int)
        self.weights = rng.uniform(0.2, 3, n) if "weights" in features else 1
        self.leave, self.fixed = "leave" in features, [m - 1] * ("fixed" in features)
        share = self.sizes.sum() / k * (0.9 if self.leave and seed % 2 else slack)
        spread = rng.uniform(0.75, 1.35, m) if "own" in features else np.ones(m)
        self.upper, self.lower = np.ceil(share * spread), int(0.6 * share) * ("lower" in features)
        self.options = {
            "objective": self.objective,
            "min_size": self.lower,
            "size_column": self.sizes if "sizes" in features else None,
            "weight_column": self.weights if "weights" in features else None,
            "allow_unassigned": self.leave,
            "max_radius": (42 if self.leave else 62) if "radius" in features else None,
        }
        if "barred" in features:
            barred = rng.random((n, m)) < (0.5 if self.leave else 0.2)
            barred[-1, -1] = False
            table[barred] = np.inf
        self.form = ["precomputed", "pairs", "euclidean"][seed // 3 % (3 - ("barred" in features))]
        rows, sites = np.nonzero(np.isfinite(table))
        pairs = np.column_stack([rows, sites, table[rows, sites]])
        self.input = {"precomputed": table.copy(), "pairs": pairs, "euclidean": points}[self.form]
        self.options["metric"] = self.form
        table[table > (self.options["max_radius"] or np.inf)] = np.inf

    def places(self, sites):
        return self.sites[sites] if self.form == "euclidean" else np.array(sites)

    def fit(self, **more):
        more["candidates"] = self.sites if self.form == "euclidean" else None
        more["fixed_centers"] = self.places(self.fixed) if self.fixed else None
        return balclust.fit(self.input, self.k, max_size=self.upper, **self.options, **more)

    def optimum(self, sites=slice(None), fixed=None):
        bounds = self.k, self.lower, self.upper[sites], self.objective, self.sizes, self.weights
        fixed = self.fixed if fixed is None else fixed
        return oracles.best_siting(self.table[:, sites], *bounds, fixed, self.leave)

    def check(self, result, sites):
        """The labels keep all limits and cost what is said. Returns the size that is left out."""
        served, labels = result.labels >= 0, result.labels[result.labels >= 0]
        own = self.table[served, sites[labels]]
        loads = np.bincount(labels, self.sizes[served], self.k)
        assert len(set(sites)) == self.k and np.isfinite(own).all()
        assert (loads >= self.lower).all() and (loads <= self.upper[sites]).all()
        assert [cluster.size for cluster in result.clusters] == loads.tolist()
        weights = (np.ones(len(served)) * self.weights)[served]
        assert result.cost == pytest.approx(oracles.cost_of(own, self.objective, weights))
        np.testing.assert_allclose(result.distances[served], own)
        assert np.isnan(result.distances[~served]).all()
        assert result.unassigned_rows == (~served).sum()
        return self.sizes[~served].sum()

    def chosen(self, result):
        return result.center_rows if self.form == "euclidean" else result.centers


def features_of(seed):
    if seed < len(PAIRS):
        return PAIRS[seed]
    return [
        name
        for name, on in zip(FEATURES, np.random.default_rng(seed).random(8), strict=True)
        if on < 0.5
    ]


@pytest.mark.parametrize("seed", CASES)
def test_fit_finds_the_optimum(seed):
    case = Case(seed, features_of(seed))
    if (best := case.optimum()) is None:
        with pytest.raises(balclust.InfeasibleError):
            case.fit()
        return
    result = case.fit()
    chosen = case.chosen(result)
    assert case.check(result, chosen) == best[0]
    assert best[1] * (1 - 1e-9) <= result.cost <= best[1] * 1.005
    assert chosen[: len(case.fixed)].tolist() == case.fixed
    assert (result.lower_bound or 0) <= best[1] * (1 + 1e-9)
    assert not result.optimal or result.cost <= best[1] * (1 + 1e-7)


@pytest.mark.parametrize("seed", CASES)
def test_assign_is_exact(seed):
    case, sites = Case(seed, features_of(seed), n=30), np.array([4, 0, 6])

    def assign():
        return balclust.assign(
            case.input, case.places(sites), max_size=case.upper[sites], **case.options
        )

    if (best := case.optimum(sites, ())) is None:
        with pytest.raises(balclust.InfeasibleError):
            assign()
        return
    result = assign()
    assert case.check(result, sites) == best[0]
    assert result.cost == pytest.approx(best[1], rel=1e-7)


@pytest.mark.parametrize(("seed", "features"), [(6, []), (19, ["barred", "sizes", "own"])])
def test_tight_capacities_on_150_points(seed, features):
    case = Case(seed, features, 150, 25, 6, "median", slack=1.03)
    result = case.fit()
    case.check(result, case.chosen(result))
    assert result.cost <= 1.005 * case.optimum()[1]


LINE = np.array([0, 1, 2, 3, 10, 11])
MATRIX = {"points": np.abs(LINE - LINE[:, None]), "metric": "precomputed", "k": 2, "effort": "fast"}


def test_a_lower_bound_of_a_site_does_not_give_way():
    options = {"candidates": [1, 10, 50], "max_radius": 3, "allow_unassigned": True}
    with pytest.raises(balclust.InfeasibleError):
        balclust.fit(LINE, 2, min_size=[3, 3, 3], effort="fast", **options)


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ({"max_size": [0, 8, 8]}, 0),
        ({"max_size": [4, 9, 2], "size_column": [1, 5, 1, 1, 1, 1]}, 0),
        ({"max_size": 4, "size_column": [1, 9, 1, 1, 1, 1], "allow_unassigned": True}, 1),
    ],
)
def test_a_medoid_that_cannot_hold_itself_stays_closed(options, left):
    result = balclust.fit(candidates=[1, 3, 4], **MATRIX, **options)
    assert result.centers.tolist() == [3, 4] and result.unassigned_rows == left


def test_rows_left_out_prove_nothing_and_score_accepts_them():
    options = {"max_radius": 3, "allow_unassigned": True}
    result = balclust.fit(LINE, 2, candidates=[1, 30, 40], effort="fast", **options)
    assert balclust.score(LINE, result.labels, result.centers, **options).feasible
    nobody = balclust.fit(LINE, 2, candidates=[100, 200, 300], effort="fast", **options)
    assert (nobody.unassigned_rows, nobody.optimal, nobody.lower_bound) == (6, False, None)
