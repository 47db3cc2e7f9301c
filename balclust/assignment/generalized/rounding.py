"""The generalized assignment problem, by rounding the transportation problem's solution.

It is NP-hard. The flow splits fewer than k rows; we pin those and let smaller rows make up the
difference, then repair and improve by shifts and swaps. An integer program takes over on small
inputs, and on what stays broken.
"""

import math
import time
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, members, pick
from balclust.assignment.generalized.exchanges import Exchanges
from balclust.assignment.transport.active_set import solve_listed
from balclust.assignment.transport.candidates import Candidates
from balclust.assignment.transport.moves import Moves
from balclust.model import Bounds, Run
from balclust.model.run import GRACE_SECONDS
from balclust.solvers.linear import Answer, Model

PINNING_ROUNDS = 6
# Moves of each pair of clusters that may take part in a swap, and a cap on rounds of swaps.
SWAP_DEPTH, MOST_SWAP_ROUNDS = 10, 300
# Rounds that may only pass a fault on to another cluster.
MOST_RELAYS = 60
# Sizes of the integer program in row-cluster choices: for polish, and at most, when stuck.
FEW_CHOICES, MOST_CHOICES = 1200, 20_000
# The solver's work in each case.
POLISH_WORK, STUCK_WORK = 0.3, 1.5


def round_split_rows(
    listed: Candidates, bounds: Bounds, prices: Array, labels: Array, run: Run
) -> Array:
    """From the flow's prices and labels to labels that are within bounds if heuristics can."""
    pinned = replace(listed, costs=listed.costs.copy())
    for _ in range(PINNING_ROUNDS):
        off = np.abs(bounds.excess(listed.sizes(labels)))
        if not off.any() or run.out_of_time():
            break
        moves = Moves.at(pinned, prices, labels, math.inf)
        split = np.unique(moves.points[moves.reduced <= 1e-8 * np.abs(prices).max()])
        own, slots = pinned.own_costs(labels), pinned.slots(labels, pinned.costs)
        pinned.costs[:, split] = np.inf
        pinned.costs[slots[split], split] = own[split]
        # A margin of a typical row or two lets the next rounding fall inside the bounds.
        margin = 2 * int(np.median(listed.demands))
        found = solve_listed(pinned, _with_margin(bounds, margin), prices, labels)
        if not found.feasible:
            break
        prices, labels = found.prices, found.labels
    return swap_descent(listed, bounds, prices, labels, run)


def _with_margin(bounds: Bounds, margin: int) -> Bounds:
    """Bounds with a margin, if that takes only a small part of their slack."""
    slack = min(bounds.upper.sum() - bounds.total, bounds.total - bounds.lower.sum()) // bounds.k
    slack = int(min(slack, (bounds.upper - bounds.lower).min()))
    margin *= 8 * margin <= slack
    return Bounds(bounds.lower + margin * (bounds.lower > 1), bounds.upper - margin, bounds.total)


def swap_descent(
    listed: Candidates, bounds: Bounds, prices: Array, labels: Array, run: Run
) -> Array:
    """Shifts and swaps: first the cheapest that mend broken bounds, then any that save."""
    labels, unsettled, relays = labels.copy(), np.ones(bounds.k, bool), MOST_RELAYS
    for _ in range(MOST_SWAP_ROUNDS):
        if not unsettled.any() or run.out_of_time():
            break
        moves = Moves.at(listed, prices, labels, math.inf)
        if bounds.hold(sizes := listed.sizes(labels)):
            moves = moves.subset(np.flatnonzero(unsettled[moves.tails] | unsettled[moves.heads]))
        demands = listed.demands[moves.points]
        regrets = moves.reduced * demands
        exchanges = Exchanges.among(moves, regrets, bounds.k, SWAP_DEPTH)
        tails, heads = moves.tails[exchanges.out], moves.heads[exchanges.out]
        shift = demands[exchanges.out] - exchanges.of_back(demands)
        regret = regrets[exchanges.out] + exchanges.of_back(regrets)
        off = np.abs(bounds.excess(sizes))
        worse = -off[tails] - off[heads]
        for clusters, change in ((tails, -shift), (heads, shift)):
            worse += np.abs(bounds.of(clusters, 0).excess(sizes[clusters] + change))
        if off.any() and not (worse < 0).any() and (relays := relays - 1) >= 0:
            worse -= _passes_on(bounds, sizes, tails, heads, shift, worse == 0)
        extra = regret + shift * (prices[heads] - prices[tails])
        rounding = 1e-12 * (np.abs(regret) + np.abs(regret - extra))
        mending, saving = (
            np.flatnonzero(worse < 0),
            np.flatnonzero((worse == 0) & (extra < -rounding)),
        )
        # Savings would use up the room that mending needs.
        saving = saving[: 0 if len(mending) else None]
        rates = np.maximum(regret[mending], 0) / -worse[mending]
        good = np.append(
            mending[np.lexsort((worse[mending], rates))], saving[np.argsort(extra[saving])]
        )
        exchanges.make(moves, good, labels)
        touched = np.bincount(np.append(tails[good], heads[good]), minlength=bounds.k)
        unsettled = (touched > 0) | (len(mending) > 0)
    return labels


def _passes_on(
    bounds: Bounds, sizes: Array, tails: Array, heads: Array, shift: Array, harmless: Array
) -> Array:
    """The `harmless` exchanges that bring a surplus nearer to room, or a lack to spare rows."""
    givers, takers = np.where(shift > 0, tails, heads), np.where(shift > 0, heads, tails)
    excess = bounds.excess(sizes)
    usable = (shift != 0) & (harmless | (np.abs(shift) <= np.abs(excess[excess != 0]).min()))
    nearer = np.zeros(len(shift), bool)
    for broken, ends, sources, targets in (
        (excess > 0, sizes < bounds.upper, givers, takers),
        (excess < 0, sizes > bounds.lower, takers, givers),
    ):
        # Breadth-first search, backwards from the clusters that can end a chain.
        while (steps := usable & ends[targets] & ~ends[sources]).any():
            nearer |= steps & broken[sources]
            ends[sources[steps]] = True
    return nearer & harmless


def solve_exactly(
    listed: Candidates, bounds: Bounds, prices: Array, labels: Array, choices: int, seconds: float
) -> Answer:
    """An integer program over the `choices` moves of least regret; all other rows stay."""
    moves = Moves.at(listed, prices, labels, math.inf)
    demands, sizes = listed.demands[moves.points], listed.sizes(labels)
    regrets = moves.reduced * demands
    useful = np.arange(len(regrets))
    feasible = bounds.hold(sizes)
    if feasible:
        # No better labelling can hold a move whose regret exceeds the whole duality gap.
        adjusted = listed.adjusted(prices)
        own_costs = pick(adjusted, listed.slots(labels, adjusted))
        lags = (own_costs - adjusted.min(axis=0)) * listed.demands
        gap = float(lags.sum()) + bounds.slack_value(prices, sizes)
        useful = np.flatnonzero(regrets + lags[moves.points] <= gap * (1 + 1e-9))
    chosen = useful[np.argsort(regrets[useful], kind="stable")[:choices]]
    complete = len(chosen) == len(useful)
    if not len(chosen):
        return Answer(labels if feasible else None, complete)
    points, tails, heads = moves.points[chosen], moves.tails[chosen], moves.heads[chosen]
    extra, demands = (
        regrets[chosen] + demands[chosen] * (prices[heads] - prices[tails]),
        demands[chosen],
    )
    model = Model(extra / (np.abs(extra).mean() or 1), np.ones(len(chosen)), integral=True)
    for own in members(np.unique(points, return_inverse=True)[1], 0):
        if len(own) > 1:
            model.require(own, np.ones(len(own)), upper=1)
    for cluster in range(bounds.k):
        change = demands * ((heads == cluster).astype(int) - (tails == cluster))
        involved = np.flatnonzero(change)
        room = bounds.lower[cluster] - sizes[cluster], bounds.upper[cluster] - sizes[cluster]
        model.require(involved, change[involved], *room)
    if feasible:
        model.hint(np.zeros(len(chosen)))
    answer = model.solve(POLISH_WORK if feasible else STUCK_WORK, seconds)
    if answer.values is None:
        return Answer(labels if feasible else None, complete and answer.settled and not feasible)
    better = labels.copy()
    better[points[answer.values > 0]] = heads[answer.values > 0]

    if not bounds.hold(listed.sizes(better)) or (feasible and extra @ answer.values > 0):
        return Answer(labels if feasible else None, False)
    return Answer(better, False)


def finish(
    listed: Candidates, bounds: Bounds, prices: Array, labels: Array, seconds: float
) -> Answer:
    """Polish a small problem, or search ever more widely while bounds are broken."""
    deadline = time.monotonic() + seconds
    if bounds.hold(listed.sizes(labels)):
        small = len(labels) <= FEW_CHOICES and seconds > 0
        if not small:
            return Answer(labels, False)
        return solve_exactly(listed, bounds, prices, labels, FEW_CHOICES, seconds)
    choices = FEW_CHOICES
    while True:
        # There is no result to write yet, so even a run that is out of time gets a little more.
        left = max(deadline - time.monotonic(), GRACE_SECONDS)
        found = solve_exactly(listed, bounds, prices, labels, choices, left)
        exhausted = (
            choices >= min(MOST_CHOICES, listed.costs.size)
            or time.monotonic() > deadline + GRACE_SECONDS
        )
        if found.values is not None or found.settled or exhausted:
            return found
        choices *= 4
