"""Each constraint's answers agree with each other, and a new one needs no change to any solver."""

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest

from balclust.assignment.program import AssignmentProgram
from balclust.blocks import Pool
from balclust.constraints import (
    Apart,
    Bounds,
    CannotLink,
    Capacity,
    Connectivity,
    Constraint,
    Exchanges,
    MoveLimit,
    Pins,
    Strata,
    Tally,
    Together,
)
from balclust.engine import assign_task, fit_task, score_task
from balclust.errors import InfeasibleError
from balclust.geometry.adjacency import Adjacency
from balclust.model import Run
from balclust.model.places import Places
from balclust.model.survey import memory_task
from balclust.options import Options
from tests import oracles

N, K = 7, 3
EXACTLY_PRICED = "capacity", "strata", "together", "apart", "links", "pins", "moves"


@dataclass(frozen=True, eq=False)
class AtMostOneMarked(Constraint):
    """A rule that the product does not know: no cluster has two marked rows."""

    marked: np.ndarray
    name = "one marked row at most"

    def counts_of(self, labels, k):
        return np.bincount(labels[self.marked & (labels >= 0)], minlength=k)

    def violations(self, labels, k):
        return np.maximum(self.counts_of(labels, k) - 1, 0)

    def restricted_to(self, rows, clusters, windows):
        return AtMostOneMarked(self.marked[rows])

    def price(self, labels, k, exchanges):
        moving = self.marked[exchanges.rows] & (exchanges.rows >= 0)
        before = self.counts_of(labels, k)[exchanges.clusters]
        after = before - moving + moving[::-1]
        return np.maximum(after - 1, 0) - np.maximum(before - 1, 0)

    def add_to(self, program, choices):
        own = self.marked[choices.rows]
        program.require_each(choices.clusters[own], choices.variables[own], upper=1)


def drawn(kind, rng):
    """A constraint on N rows, and a plain test of whether labels keep it."""
    if kind == "capacity":
        sizes, lower, upper = rng.integers(0, 6, N), rng.integers(0, 5, K), rng.integers(6, 12, K)
        return Capacity(Bounds(lower, upper, int(sizes.sum())), sizes), lambda labels: all(
            lower[j] <= sizes[labels == j].sum() <= upper[j] for j in range(K)
        )
    if kind == "connectivity":
        edges = rng.integers(N, size=(8, 2))
        rule = Connectivity(Adjacency.of(edges.T, N))
        return rule, lambda labels: oracles.pieces(labels, edges).max() <= 1
    codes, pairs = (
        rng.integers(-1, K, N),
        rng.permuted(np.tile(np.arange(N), (4, 1)), axis=1)[:, :2],
    )
    alike = [
        pair
        for pair in itertools.combinations(range(N), 2)
        if codes[pair[0]] == codes[pair[1]] >= 0
    ]
    if kind == "strata":
        give, known = Fraction(int(rng.integers(3)), 4), codes >= 0
        return Strata.of("", Tally.of(codes, K), give), lambda labels: all(
            math.floor(
                (
                    due := Fraction(
                        int((codes == v).sum() * (known & (labels == j)).sum()), int(known.sum())
                    )
                )
                * (1 - give)
            )
            <= ((codes == v) & (labels == j)).sum()
            <= math.ceil(due * (1 + give))
            for v, j in itertools.product(range(K), repeat=2)
        )
    if kind == "together":
        return Together.of("", codes), lambda labels: all(labels[a] == labels[b] for a, b in alike)
    if kind == "apart":
        return Apart("", Tally.of(codes, K)), lambda labels: all(
            labels[a] != labels[b] for a, b in alike
        )
    if kind == "links":
        return CannotLink("", Adjacency.of(pairs.T, N)), lambda labels: np.diff(labels[pairs]).all()
    if kind == "pins":
        return Pins.of("", codes, K), lambda labels: (labels == codes)[codes >= 0].all()
    if kind == "moves":
        return MoveLimit.of(
            "", codes, K, 2
        ), lambda labels: (labels != codes)[codes >= 0].sum() <= 2
    marked = rng.permutation(N) < K
    return AtMostOneMarked(marked), lambda labels: len(set(labels[marked])) == K


@pytest.mark.parametrize("kind", [*EXACTLY_PRICED, "connectivity", "marked"])
@pytest.mark.parametrize("seed", range(4))
def test_violations_windows_and_the_program_agree(kind, seed):
    rng = np.random.default_rng(seed)
    (rule, keeps), costs = drawn(kind, rng), rng.random((N, K))
    every = np.array(list(itertools.product(range(K), repeat=N)))
    windows = np.repeat(np.arange(len(every)), N)
    copies = rule.restricted_to(
        np.tile(np.arange(N), len(every)), np.tile(range(K), len(every)), windows
    )
    broken = (
        copies.violations(every.ravel() + K * windows, K * len(every)).reshape(-1, K).any(axis=1)
    )
    if not rule.separable:
        broken = np.array([not keeps(labels) for labels in every])
    for at in (*rng.integers(len(every), size=40), *np.flatnonzero(~broken)[:10]):
        assert broken[at] == rule.violations(every[at], K).any() == (not keeps(every[at]))
    arcs = np.nonzero(costs >= 0)
    program = AssignmentProgram([rule], arcs, np.zeros(N, bool), np.ones(K, bool), "SCIP")
    labels = program.solve(costs.ravel(), None, 1000, np.inf).values
    best = costs[np.arange(N), every[~broken]].sum(axis=1).min(initial=np.inf)
    assert (np.inf if labels is None else costs[np.arange(N), labels].sum()) == pytest.approx(best)


@pytest.mark.parametrize("kind", EXACTLY_PRICED)
@pytest.mark.parametrize("seed", range(4))
def test_prices_are_exact(kind, seed):
    rng = np.random.default_rng(seed)
    rule, labels, n = drawn(kind, rng)[0], np.arange(N) % K, N
    # In odd seeds, the last two rows move as one.
    if seed % 2 and kind not in ("together", "pins"):
        rule, labels, n = rule.merged(np.minimum(np.arange(N), N - 2), N - 1), labels[:-1], N - 1
    for row, other in itertools.product(range(n), range(-1, n)):
        if (head := labels[other]) != labels[row]:
            after = labels.copy()
            after[row] = head
            after[[other] * (other >= 0)] = labels[row]
            exchange = Exchanges(np.array([[row], [other]]), np.array([[labels[row]], [head]]))
            change = (rule.violations(after, K) - rule.violations(labels, K)).sum()
            assert rule.price(labels, K, exchange).sum() == pytest.approx(change)


def task_with_rule(points, marked, columns=None, **options):
    options = Options.of(options)
    run = Run(options.method)
    task = memory_task(points, columns or {}, options, Pool(), run)
    return replace(task, rules=(AtMostOneMarked(marked),)), run


@pytest.mark.parametrize(
    ("n", "k", "options"),
    [
        (10, 3, {}),
        (30, 4, {"medoids": True}),
        (30, 4, {"objective": "center"}),
        (600, 8, {}),
        (600, 60, {"objective": "median", "max_size": (12,)}),
        (300, 5, {"columns": {"size": np.arange(300) % 5}}),
    ],
)
def test_a_new_rule_holds_on_every_route(n, k, options):
    points = np.random.default_rng(0).normal(size=(n, 2))
    # The marked rows lie side by side, so that no fast method keeps the rule by chance.
    marked = np.argsort(np.argsort(np.linalg.norm(points - 1, axis=1))) < k
    task, run = task_with_rule(points, marked, effort="fast", **options)
    result = fit_task(task, k, run)[0]
    assert sorted(result.labels[marked]) == list(range(k))
    assert all(cluster.within_bounds for cluster in result.clusters)
    again = assign_task(task, Places.of(result.centers), run)[0]
    assert sorted(again.labels[marked]) == list(range(k))
    assert score_task(task, result.labels, k, None, run)[0].feasible


def test_a_new_rule_is_scored_and_can_be_proven_impossible():
    task, run = task_with_rule(np.arange(6.0)[:, None], np.arange(6) < 2)
    assert not score_task(task, np.arange(6) // 3, 2, None, run)[0].feasible
    with pytest.raises(InfeasibleError, match=r"Proved impossible.*one marked row"):
        fit_task(task, 1, run)


@dataclass(frozen=True, eq=False)
class NoMarkedRowIn(Constraint):
    """A rule that differs from cluster to cluster."""

    marked: np.ndarray
    closed: np.ndarray
    name = "closures"

    def violations(self, labels, k):
        return np.bincount(labels[self.marked & (labels >= 0)], minlength=k) * self.closed

    def restricted_to(self, rows, clusters, windows):
        return NoMarkedRowIn(self.marked[rows], self.closed[... if clusters is None else clusters])

    def price(self, labels, k, exchanges):
        moving = 1 * (self.marked[exchanges.rows] & (exchanges.rows >= 0))
        return (moving[::-1] - moving) * self.closed[exchanges.clusters]

    def add_to(self, program, choices):
        own = self.marked[choices.rows] & self.closed[choices.clusters]
        program.require_each(choices.clusters[own], choices.variables[own], upper=0)

    def profiles(self, k):
        return self.closed[:, None]


def test_clusters_keep_the_numbers_that_a_rule_names():
    options = Options.of({})
    task = memory_task(np.arange(10.0)[:, None], {}, options, Pool(), run := Run(options.method))
    rule = NoMarkedRowIn(np.arange(10) == 0, np.array([True, False]))
    assert fit_task(replace(task, rules=(rule,)), 2, run)[0].labels.tolist() == [1] * 5 + [0] * 5
