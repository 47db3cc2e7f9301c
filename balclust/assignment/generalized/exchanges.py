"""Penalised shifts and swaps: local search on the labels for given centers, under any constraints.

A shift moves one row, and a swap trades two. Each round makes many at once, on disjoint pairs of
clusters: first the cheapest that lower the violations, and when there are none, any that save.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, ranks_in_runs, smallest_per_group
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.moves import Moves
from balclust.constraints import NOBODY, Capacity, Exchanges
from balclust.model import Budget, Problem, Run

# Moves of each pair of clusters that may take part in a swap, and a cap on the rounds.
SWAP_DEPTH, MOST_ROUNDS = 10, 300
# Among more arcs than this, a repair looks only at broken clusters, and a round has to save this
# share of the cost.
MANY_ARCS, LEAST_SAVING = 200_000, 1e-4
# There, a repair of the bounds also ends when a round leaves this share of the violation.
SLOW_REPAIR = 0.98


def exchange_descent(
    problem: Problem, listed: ArcLists, prices: Array, labels: Array, run: Run
) -> Array:
    """For lists of all rows. `prices` are the bounds', and say which moves are worth a look."""
    capacity, rules, k = Capacity(problem.bounds, listed.demands), problem.rules, problem.k
    constraints = capacity, *rules

    def violations(of_labels: Array) -> Array:
        return np.asarray(sum(each.violations(of_labels, k) for each in constraints))

    # A row of size 0 is in its cheapest cluster, and has a reason to move only under a rule.
    movable = replace(listed, demands=np.maximum(listed.demands, 1)) if rules else listed
    broken, changing, many = violations(labels), np.ones(k, bool), listed.costs.size > MANY_ARCS
    least_saving = LEAST_SAVING * float(listed.own_costs(labels) @ listed.demands) if many else 0
    repairing = many and broken.any()
    for _ in Budget(run, steps=MOST_ROUNDS):
        moves = Moves.at(movable, prices, labels, math.inf)
        if repairing:
            moves = moves.subset(np.flatnonzero(broken[moves.tails] + broken[moves.heads]))
        elif not broken.any():
            moves = moves.subset(np.flatnonzero(changing[moves.tails] | changing[moves.heads]))
        keys = regrets = moves.reduced * movable.demands[moves.points]
        if rules:
            keys = np.argsort(by_urgency(problem, labels, moves.points, moves.heads, regrets))
        exchanges, places = promising(moves, keys, k, SWAP_DEPTH)
        regret = np.where(places == NOBODY, 0, regrets[places]).sum(axis=0)
        worse = np.asarray(sum(each.price(labels, k, exchanges).sum(0) for each in constraints))
        if len(good := np.flatnonzero(worse < 0)):
            # Savings have to wait, as they would use up the room that these need.
            good = good[np.lexsort((worse[good], np.maximum(regret[good], 0) / -worse[good]))]
            changing[:] = True
        elif repairing:
            repairing = False
            continue
        else:
            tails, heads = exchanges.clusters
            extra = regret + capacity.shifts(exchanges) * (prices[heads] - prices[tails])
            rounding = 1e-12 * (np.abs(regret) + np.abs(regret - extra))
            good = np.flatnonzero((worse == 0) & (extra < -rounding))
            good = good[np.argsort(extra[good])]
            changing = np.bincount(exchanges.clusters[:, good].ravel(), minlength=k) > 0
        made = good[disjoint_pairs(exchanges.clusters[:, good], k)]
        # Prices may be estimates, so each pair of clusters is checked.
        changes = violations(exchanged(labels, exchanges, made)) - broken
        made = made[changes[exchanges.clusters[:, made]].sum(axis=0) <= 1e-9]
        before, broken = broken.sum(), violations(labels := exchanged(labels, exchanges, made))
        if many and broken.sum() > SLOW_REPAIR * before > 0 and not rules:
            break
        if not len(made) or (many and worse[made].min() == 0 and -extra[made].sum() < least_saving):
            break
    return labels


def by_urgency(problem: Problem, labels: Array, rows: Array, heads: Array, costs: Array) -> Array:
    """Shifts in order: first those that help a rule, last those that harm one, and else by cost."""
    shifts = Exchanges.shifts(rows, labels[rows], heads)
    worse = sum((rule.price(labels, problem.k, shifts).sum(0) for rule in problem.rules), 0 * heads)
    return np.lexsort((costs, np.sign(worse)))


def promising(moves: Moves, keys: Array, k: int, depth: int) -> tuple[Exchanges, Array]:
    """The `depth` moves of least key from each cluster to each other, alone and in pairs; and
    which of the moves each exchange is made of, (2, e).
    """
    pairs = moves.tails * k + moves.heads
    chosen = smallest_per_group(pairs, keys, depth)
    forth = chosen[moves.tails[chosen] < moves.heads[chosen]]
    wanted = moves.heads[forth] * k + moves.tails[forth]
    first = np.searchsorted(pairs[chosen], wanted)
    counts = np.searchsorted(pairs[chosen], wanted, side="right") - first
    owners = np.repeat(np.arange(len(forth)), counts)
    swaps = np.stack([forth[owners], chosen[first[owners] + ranks_in_runs(owners)]])
    places = np.hstack([[chosen, np.full(len(chosen), NOBODY)], swaps])
    rows = np.where(places == NOBODY, NOBODY, moves.points[places])
    return Exchanges(rows, np.stack([moves.tails[places[0]], moves.heads[places[0]]])), places


def exchanged(labels: Array, exchanges: Exchanges, made: Array) -> Array:
    labels, rows = labels.copy(), exchanges.rows[:, made]
    labels[rows[rows != NOBODY]] = exchanges.clusters[::-1, made][rows != NOBODY]
    return labels
