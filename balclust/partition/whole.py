"""Labels for rows that have sizes and may not be split: the generalized assignment problem.

It is NP-hard. The flow splits fewer than k rows; we pin those and let smaller rows make up the
difference, then repair and improve by moves and swaps. An integer program takes over on small
inputs, and on what stays broken.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust.arrays import Array, members, pick
from balclust.bounds import Bounds
from balclust.linear import Model
from balclust.partition.band import settle
from balclust.partition.gaps import Gaps
from balclust.partition.shortlist import Shortlist
from balclust.partition.trades import Trades

PINNING_ROUNDS = 6
# Moves of each pair of clusters that may take part in a swap, and a cap on rounds of trades.
TRADE_DEPTH, MOST_TRADE_ROUNDS = 10, 300
# Sizes of the integer program in row-cluster choices: for polish, and at most, when stuck.
FEW_CHOICES, MOST_CHOICES = 1200, 20_000
# The solver's work in each case.
POLISH_WORK, STUCK_WORK = 0.3, 1.5


@dataclass(frozen=True, eq=False)
class Whole:
    """Labels of the listed rows, or None. `proven`: they are the best, or there are none."""

    labels: Array | None
    proven: bool


def rounded(listed: Shortlist, bounds: Bounds, prices: Array, labels: Array) -> Array:
    """From the flow's prices and labels to labels that are within bounds if heuristics can."""
    pinned = replace(listed, costs=listed.costs.copy())
    for _ in range(PINNING_ROUNDS):
        off = np.abs(bounds.excess(listed.sizes(labels)))
        if not off.any():
            break
        moves = Gaps.at(pinned, prices, labels, math.inf)
        split = np.unique(moves.points[moves.gaps <= 1e-8 * np.abs(prices).max()])
        own, slots = pinned.own_costs(labels), pinned.slots(labels, pinned.costs)
        pinned.costs[:, split] = np.inf
        pinned.costs[slots[split], split] = own[split]
        # A margin of a typical row or two lets the next rounding fall inside the bounds.
        margin = 2 * int(np.median(listed.seats))
        found = settle(pinned, _narrowed(bounds, margin), prices, labels)
        if not found.feasible:
            break
        prices, labels = found.prices, found.labels
    return traded(listed, bounds, prices, labels)


def _narrowed(bounds: Bounds, margin: int) -> Bounds:
    """Bounds with a margin, if that takes only a small part of their slack."""
    slack = min(bounds.upper.sum() - bounds.total, bounds.total - bounds.lower.sum()) // bounds.k
    if 8 * margin > min(slack, (bounds.upper - bounds.lower).min()):
        return bounds
    return Bounds(bounds.lower + margin * (bounds.lower > 1), bounds.upper - margin, bounds.total)


def traded(listed: Shortlist, bounds: Bounds, prices: Array, labels: Array) -> Array:
    """Moves and swaps: while bounds are broken the cheapest that mend them, then any that save."""
    labels = labels.copy()
    for _ in range(MOST_TRADE_ROUNDS):
        moves = Gaps.at(listed, prices, labels, math.inf)
        seats, sizes = listed.seats[moves.points], listed.sizes(labels)
        regrets = moves.gaps * seats
        trades = Trades.among(moves, regrets, bounds.k, TRADE_DEPTH)
        tails, heads = moves.tails[trades.out], moves.heads[trades.out]
        shift = seats[trades.out] - trades.of_back(seats)
        regret = regrets[trades.out] + trades.of_back(regrets)
        off = np.abs(bounds.excess(sizes))
        worse = -off[tails] - off[heads]
        for clusters, change in ((tails, -shift), (heads, shift)):
            worse += np.abs(bounds.of(clusters, 0).excess(sizes[clusters] + change))
        if (worse < 0).any():
            scores = np.where(worse < 0, worse / (np.maximum(regret, 0) + 1e-12 * moves.reach), 0)
        else:
            extra = regret + shift * (prices[heads] - prices[tails])
            rounding = 1e-10 * moves.reach * np.abs(seats).max(initial=0)
            scores = np.where(worse == 0, extra + rounding, 0)
        if not trades.make(moves, scores, labels):
            break
    return labels


def programmed(
    listed: Shortlist, bounds: Bounds, prices: Array, labels: Array, choices: int, seconds: float
) -> Whole:
    """An integer program over the `choices` moves of least regret; all other rows stay."""
    moves = Gaps.at(listed, prices, labels, math.inf)
    seats, sizes = listed.seats[moves.points], listed.sizes(labels)
    regrets = moves.gaps * seats
    useful = np.arange(len(regrets))
    feasible = bounds.hold(sizes)
    if feasible:
        # No better labelling can hold a move whose regret exceeds the whole duality gap.
        adjusted = listed.adjusted(prices)
        own_costs = pick(adjusted, listed.slots(labels, adjusted))
        lags = (own_costs - adjusted.min(axis=0)) * listed.seats
        gap = float(lags.sum()) + bounds.slack_value(prices, sizes)
        useful = np.flatnonzero(regrets + lags[moves.points] <= gap * (1 + 1e-9))
    chosen = useful[np.argsort(regrets[useful], kind="stable")[:choices]]
    complete = len(chosen) == len(useful)
    if not len(chosen):
        return Whole(labels if feasible else None, complete)
    points, tails, heads = moves.points[chosen], moves.tails[chosen], moves.heads[chosen]
    extra, seats = regrets[chosen] + seats[chosen] * (prices[heads] - prices[tails]), seats[chosen]
    model = Model(extra / (np.abs(extra).mean() or 1), np.ones(len(chosen)), integral=True)
    for own in members(np.unique(points, return_inverse=True)[1], 0):
        if len(own) > 1:
            model.require(own, np.ones(len(own)), upper=1)
    for cluster in range(bounds.k):
        change = seats * ((heads == cluster).astype(int) - (tails == cluster))
        involved = np.flatnonzero(change)
        room = bounds.lower[cluster] - sizes[cluster], bounds.upper[cluster] - sizes[cluster]
        model.require(involved, change[involved], *room)
    if feasible:
        model.hint(np.zeros(len(chosen)))
    answer = model.solve(POLISH_WORK if feasible else STUCK_WORK, seconds)
    if answer.values is None:
        return Whole(labels if feasible else None, complete and answer.settled and not feasible)
    better = labels.copy()
    better[points[answer.values > 0]] = heads[answer.values > 0]

    if not bounds.hold(listed.sizes(better)) or (feasible and extra @ answer.values > 0):
        return Whole(labels if feasible else None, False)
    return Whole(better, complete and answer.settled)


def whole_labels(
    listed: Shortlist, bounds: Bounds, prices: Array, labels: Array, seconds: float
) -> Whole:
    """Round, then polish a small problem, or search ever more widely while bounds are broken."""
    labels = rounded(listed, bounds, prices, labels)
    if bounds.hold(listed.sizes(labels)):
        small = len(labels) <= FEW_CHOICES and seconds > 0
        if not small:
            return Whole(labels, False)
        return programmed(listed, bounds, prices, labels, FEW_CHOICES, seconds)
    choices = FEW_CHOICES
    while True:
        # A time limit cannot cut this short: there is no result to write yet.
        found = programmed(listed, bounds, prices, labels, choices, math.inf)
        exhausted = choices >= min(MOST_CHOICES, listed.costs.size)
        if found.labels is not None or found.proven or exhausted:
            return found
        choices *= 4
