"""Data in distinct groups: weighing them, and packing them into clusters."""

import itertools

import numpy as np
import pytest

from balclust.search.groups import Groups, distinct_groups, in_true_shares
from balclust.search.mode_tabu import packed_start
from tests import oracles
from tests.problems import problem_on


def halvings(masses):
    """Every half that splits one group at most. The cost is concave, so one of them is best."""
    for inside in itertools.product([0, 1], repeat=len(masses)):
        half = masses * inside
        for split in np.flatnonzero(half == 0):
            if 0 <= (lacking := 0.5 - half.sum()) <= masses[split]:
                yield half + lacking * (np.arange(len(masses)) == split)


def spread(means, masses):
    center = np.average(means, axis=0, weights=masses)
    return masses @ ((means - center) ** 2).sum(axis=1)


@pytest.mark.parametrize("seed", range(6))
def test_packing_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    means, sizes = rng.normal(size=(9, 16)), 1 + rng.multinomial(91, rng.dirichlet(np.ones(9)))
    points, masses = np.repeat(means, sizes, axis=0), sizes / 100
    problem, run = problem_on(points, 2)
    centers = packed_start(problem, Groups(means, masses), 0.1, run).centers
    found = oracles.best_assignment(oracles.distances(points, centers), "means", 50, 50)
    best = min(spread(means, half) + spread(means, masses - half) for half in halvings(masses))
    assert found == pytest.approx(100 * best, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_sample_gets_each_groups_true_share(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1000, 6000, 7)
    points = rng.normal(size=(sizes.sum(), 32)) + np.repeat(40 * np.eye(7, 32), sizes, axis=0)
    problem, run = problem_on(points, 4)
    sample = problem.sample(1500, rng)
    groups = distinct_groups(sample, problem, run)
    shares = sizes / sizes.sum()
    assert np.sort(groups.masses) == pytest.approx(np.sort(shares))
    counts = np.bincount(in_true_shares(sample, groups).block.points.argmax(axis=1))
    assert np.abs(counts - 1500 * shares).max() <= 1


def test_one_blob_has_no_groups():
    rng = np.random.default_rng(0)
    problem, run = problem_on(rng.normal(size=(5000, 32)), 4)
    assert distinct_groups(problem.sample(1500, rng), problem, run) is None
