import subprocess
import sys

import numpy as np
import pytest
from sklearn.utils.estimator_checks import check_estimator, parametrize_with_checks

from balclust.sklearn import BalancedKMeans
from tests import oracles

POINTS = np.array([[1, 2], [1, 4], [1, 0], [4, 2], [4, 4], [4, 0]])


@parametrize_with_checks([BalancedKMeans(3, effort="fast")])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_bounds_rule_out_only_the_checks_that_the_docs_list():
    results = check_estimator(
        BalancedKMeans(2, size_min=2, effort="fast"), on_fail=None, on_skip=None
    )
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert failed <= {"check_methods_subset_invariance", "check_fit2d_1sample"}


def test_the_functions_never_import_scikit_learn():
    code = "import sys, balclust; balclust.fit([1, 2], 1); print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_example_of_k_means_constrained():
    model = BalancedKMeans(n_clusters=2, size_min=2, size_max=5, random_state=0)
    assert model.fit_predict(POINTS).tolist() == model.labels_.tolist() == [0, 0, 0, 1, 1, 1]
    assert model.cluster_centers_.tolist() == [[1, 2], [4, 2]] and model.inertia_ == 16


def test_predict_keeps_the_bounds_and_score_does_not():
    model, new = BalancedKMeans(2, 2, 5, random_state=0).fit(POINTS), POINTS[:4] - [2, 0]
    assert np.bincount(model.predict(new)).tolist() == [2, 2]
    assert np.bincount(model.predict(new, size_min=None, size_max=3)).tolist() == [3, 1]
    assert not model.predict(new, size_min=None, size_max=None).any()
    table = oracles.distances(new, model.cluster_centers_)
    np.testing.assert_allclose(model.transform(new), table)
    assert model.score(new) == pytest.approx(-(table.min(axis=1) ** 2).sum())


def test_every_argument_of_k_means_constrained_in_its_order(capsys):
    model = BalancedKMeans(2, 2, 5, "k-means++", 3, 300, 1e-4, True, 0, True, -1).fit(POINTS)
    assert model.inertia_ == 16 and model.n_iter_ == 1
    assert capsys.readouterr().out.count("Inertia 16") == 3


@pytest.mark.parametrize("init", [[[0, 0], [0, 5]], lambda X, k, random_state: [[0, 0], [0, 5]]])
def test_given_centers_start_lloyds_iteration(init):
    model = BalancedKMeans(2, size_min=2, init=init).fit(POINTS)
    assert model.cluster_centers_.tolist() == [[2.5, 1], [2.5, 4]] and model.n_iter_ == 2
    for early in ({"max_iter": 1}, {"tol": 100}):
        assert BalancedKMeans(2, init=init, **early).fit(POINTS).cluster_centers_[1, 1] == 5


def test_the_best_of_several_random_starts():
    assert BalancedKMeans(2, init="random", n_init=20, random_state=0).fit(POINTS).inertia_ == 16


@pytest.mark.parametrize("wrong", [{"init": "best"}, {"init": [[0]]}, {"n_init": 0}, {"tol": -1}])
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        BalancedKMeans(2, **wrong).fit(POINTS)
