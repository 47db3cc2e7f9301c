"""No gap, bound or factor is false, on inputs that mix scales from 1e-9 to 1e12.

BALCLUST_CASES sets the number of cases. Every other case runs without the method for tiny inputs,
so that the bounds which larger inputs get are checked too.
"""

import os
from fractions import Fraction

import numpy as np
import pytest

import balclust
from balclust.assignment import subsets
from tests import oracles

CASES = int(os.environ.get("BALCLUST_CASES", 400))
BATCH = 20
ROUNDING = 1e-7


def mixed(rng, shape):
    """Small whole numbers, so that there are ties, with a few rows scaled or moved far away."""
    values = rng.integers(0, 20, shape) + rng.integers(2) * rng.random(shape)
    scales = rng.choice(10.0 ** rng.integers(-9, 12, 3), (shape[0], 1), p=[0.6, 0.2, 0.2])
    values = values * [scales, scales[0], 1][rng.integers(3)]
    values += rng.integers(2) * 10.0 ** rng.integers(3, 13) * (rng.random((shape[0], 1)) < 0.4)
    return values[rng.integers(shape[0], size=shape[0])] if rng.random() < 0.3 else values


def case(rng):
    """Points, k, keywords, and every labelling that keeps the bounds."""
    n, k = int(rng.integers(3, 8)), int(rng.integers(1, 4))
    keywords = {"objective": str(rng.choice(oracles.OBJECTIVES)), "threads": 1}
    if keywords["objective"] != "center" and rng.random() < 0.3:
        keywords["weight_column"] = rng.choice([0, 1e-6, 0.5, 1, 3, 1e6], n)
    if rng.random() < 0.6:
        bounds, lower, upper = oracles.random_bounds(rng, n, k)
        return (
            mixed(rng, (n, int(rng.integers(1, 3)))),
            k,
            keywords | bounds,
            oracles.labellings(n, k, lower, upper),
        )
    sizes = rng.choice([0, 0.25, 0.5, 1, 2, 5, 6], n) + (np.arange(n) == 0)
    sums = np.bincount(rng.permutation(n) % k, sizes)
    lower, upper = sums.min() * rng.integers(2), sums.max()
    keywords |= {"size_column": sizes, "min_size": lower, "max_size": upper}
    return (
        mixed(rng, (n, int(rng.integers(1, 3)))),
        k,
        keywords,
        oracles.labellings(n, k, lower, upper, sizes),
    )


def cluster_cost(points, weights, objective, medoids):
    """The cost of some rows around a center that exists, and is the best to about nine digits."""

    def cost(rows):
        own, factors = points[rows], weights[rows]
        if medoids:
            return oracles.cost_of(oracles.distances(own, own), objective, factors).min()
        if objective == "means":
            total = sum(map(Fraction, factors))
            pairs = oracles.distances(own, own) ** 2 * np.outer(factors, factors)
            return float(pairs.sum() / (2 * total)) if total else 0.0
        own = own - own[factors.argmax()]
        unit = np.abs(own).max() or 1.0
        own = np.pad(own, ((0, 0), (0, 2 - own.shape[1]))) / unit
        return unit * oracles.free_cost(own, objective, factors)(np.arange(len(own)))

    return cost


def optimum(labellings, k, cost, objective):
    known = {(): 0.0}
    clusters = [
        [tuple(np.flatnonzero(labels == j).tolist()) for j in range(k)] for labels in labellings
    ]
    known |= {
        rows: cost(list(rows)) for rows in {rows for each in clusters for rows in each if rows}
    }
    return min((max if objective == "center" else sum)(map(known.get, each)) for each in clusters)


def check_gap(result, points, allowed, weights):
    """Returns the least cost of any labels for the result's centers."""
    if result.center_rows is not None:
        allowed = allowed[(allowed[:, result.center_rows] == np.arange(result.k)).all(axis=1)]
    table = oracles.distances(points, result.centers)
    costs = oracles.cost_of(table[np.arange(len(points)), allowed], result.objective, weights)
    assert result.cost == pytest.approx(
        costs[(allowed == result.labels).all(axis=1)][0], rel=ROUNDING, abs=0
    )
    assert (
        result.cost * (1 - result.assignment_gap)
        <= costs.min() * (1 + ROUNDING) + 1e-15 * result.cost
    )
    return costs.min()


def check_case(seed, tiny):
    rng = np.random.default_rng(seed)
    points, k, keywords, allowed = case(rng)
    objective, sized = keywords["objective"], "size_column" in keywords
    weights = keywords.get("weight_column", np.ones(len(points)))
    if rings := not sized and objective != "center" and rng.random() < 0.25:
        keywords |= {"partition": "rings"}
    if rng.random() < 0.5:
        centers = np.vstack([points, mixed(rng, points.shape)])[rng.choice(2 * len(points), k)]
        result = balclust.assign(points, centers, **keywords)
        best = check_gap(result, points, allowed, weights)
        if tiny or not sized:
            assert result.cost <= best * (1 + ROUNDING) * (1.1**2 if rings else 1)
        return
    medoids = bool(rng.random() < 0.4)
    algorithm = (
        "auto" if sized else rng.choice(["auto", "approx", "ptas"][: 3 - (objective == "center")])
    )
    effort = (
        {"effort": str(rng.choice(["fast", "thorough"][: 1 + tiny]))}
        if algorithm == "auto"
        else {"budget": 35}
    )
    if medoids:
        allowed = allowed[[len(set(labels)) == k for labels in allowed]]
    result = balclust.fit(
        points, k, medoids=medoids, algorithm=str(algorithm), **effort, **keywords
    )
    check_gap(result, points, allowed, weights)
    best = optimum(allowed, k, cluster_cost(points, weights, objective, medoids), objective)
    assert (result.lower_bound or 0) <= best * (1 + ROUNDING)
    factor = 1 if result.optimal else result.guarantee and result.guarantee.factor
    assert not factor or result.cost <= factor * best * (1 + ROUNDING)
    if tiny and algorithm == "auto" and not rings:
        # A center can only be written to so many digits.
        digits = 1e-15 * np.abs(points).max() * (not medoids) * np.ones(len(points))
        assert result.cost <= best * (1 + 1e-5) + oracles.cost_of(digits, objective, weights)


@pytest.mark.parametrize("first", range(0, CASES, BATCH))
def test_no_claim_is_false(first, monkeypatch):
    for seed in range(first, first + BATCH):
        monkeypatch.setattr(subsets, "MOST_ROWS", 12 * (seed % 2))
        print("seed", seed)
        check_case(seed, seed % 2)


def test_costs_that_nearly_underflow(monkeypatch):
    monkeypatch.setattr(subsets, "MOST_ROWS", 0)
    check_case(14408, False)
