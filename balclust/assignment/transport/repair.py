"""Labels within the bounds, greedily and with no flow. Rows with sizes only come near."""

import numpy as np

from balclust._util.arrays import Array, least, pick, run_starts, smallest_per_group, stable_order
from balclust.assignment.transport.candidates import ArcLists
from balclust.blocks import Rows
from balclust.model import Bounds, Costs, Problem
from balclust.model.cheapest import cheapest

# Placing the points that had to leave may take this many times the costs of its first round, and
# a few more costs or rounds. Any that are left then go wherever there is room.
PASSES, FREE_CELLS, MOST_ROUNDS = 3, 2_000_000, 20


def repaired(
    problem: Problem, costs: Costs, listed: ArcLists, prices: Array, labels: Array | None = None
) -> tuple[ArcLists, Array]:
    """Short lists of all points with the arcs of some labels within the bounds, and those labels.

    They are the best at these prices, with as few changed as the bounds need. A radius is not kept.
    """
    bounds, adjusted = problem.bounds, listed.adjusted(prices)
    # Across a plane prices are no guide to distance, and would send points far away.
    guide = prices if labels is None else np.zeros(len(prices))
    slots = least(adjusted)[0] if labels is None else listed.slots(labels, adjusted)
    labels, best = listed.labels(slots), pick(adjusted, slots)
    sizes = listed.sizes(labels)
    room = nearest_sizes(bounds, sizes) - sizes
    adjusted.put(slots * len(slots) + np.arange(len(slots)), np.inf)
    # Those leave that lose least by it.
    rows = np.flatnonzero((room.take(labels) < 0) & (listed.demands > 0))
    rows = rows[smallest_per_group(labels[rows], (adjusted.min(axis=0) - best)[rows], problem.n)]
    rows = np.sort(those_that_fit(rows, labels, listed.demands, -room))
    own = np.full((1, problem.n), np.inf, listed.costs.dtype)
    if len(rows):
        block = problem.points.take(rows)
        placed = block if problem.points.has_sizes else Rows(block.points)
        labels[rows] = _place(costs, placed, guide, np.maximum(room, 0), labels[rows])
        own[:, rows] = costs.unpinned().listed(block, labels[None, rows])
    return listed.joined(labels[None], own), labels


def _place(costs: Costs, block: Rows, prices: Array, room: Array, labels: Array) -> Array:
    """In rounds, each point proposes to its cheapest cluster with room, which takes the best.

    A row with a size that finds no room keeps its label.
    """
    waiting, demands = np.arange(len(block)), block.demands
    budget = PASSES * len(block) * np.count_nonzero(room) + FREE_CELLS
    # Rows without sizes fill the last cluster exactly, so it needs no round.
    fewest = 2 if block.sizes is None else 1
    while len(open_ := np.flatnonzero(room)) >= fewest and budget > 0 and len(waiting):
        budget -= len(waiting) * len(open_) + FREE_CELLS // MOST_ROUNDS
        wanted, values, _ = cheapest(costs.among(open_), block.subset(waiting), prices[open_], 1)
        heads, order = open_[wanted[0]], smallest_per_group(open_[wanted[0]], values, len(waiting))
        taken = those_that_fit(order, heads, demands[waiting], room)
        labels[waiting[taken]] = heads[taken]
        room = room - np.bincount(heads[taken], demands[waiting[taken]], len(room)).astype(int)
        if block.sizes is not None:
            # A cluster that has turned a row away has little room left.
            room[np.delete(heads, taken)] = 0
        waiting = waiting[order[~np.isin(order, taken)]]
    if block.sizes is None:
        labels[waiting] = np.repeat(np.arange(len(room)), room)
    return labels


def those_that_fit(rows: Array, labels: Array, demands: Array, room: Array) -> Array:
    """In each cluster, as many of the `rows`, in their order, as it has `room` for."""
    rows = rows[stable_order(labels[rows])]
    filled, starts = np.cumsum(demands[rows]), run_starts(labels[rows])
    filled -= np.repeat((filled - demands[rows])[starts], np.diff(starts, append=len(rows)))
    return np.asarray(rows[filled <= room[labels[rows]]])


def nearest_sizes(bounds: Bounds, sizes: Array) -> Array:
    """The sizes nearest to these that keep the bounds and add up to the total."""
    sizes = np.clip(sizes, bounds.lower, bounds.upper)
    short = bounds.total - int(sizes.sum())
    room = bounds.upper - sizes if short > 0 else sizes - bounds.lower
    shares = np.cumsum(room, dtype=float) * abs(short) / max(room.sum(), 1)
    fitted: Array = sizes + np.sign(short) * np.diff(np.floor(shares + 0.5), prepend=0).astype(int)
    return fitted
