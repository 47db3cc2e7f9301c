"""Labels within the bounds, greedily and with no flow, for points of demand 1."""

import numpy as np

from balclust._util.arrays import Array, least, pick, ranks_in_runs, smallest_per_group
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
    room = _nearest_sizes(bounds, sizes) - sizes
    adjusted.put(slots * len(slots) + np.arange(len(slots)), np.inf)
    # Those leave that lose least by it.
    rows = np.flatnonzero(room.take(labels) < 0)
    rows = rows[smallest_per_group(labels[rows], (adjusted.min(axis=0) - best)[rows], problem.n)]
    rows = np.sort(rows[ranks_in_runs(labels[rows]) < -room[labels[rows]]])
    own = np.full((1, problem.n), np.inf, listed.costs.dtype)
    if len(rows):
        block = problem.points.take(rows)
        labels[rows] = _place(costs, Rows(block.points), guide, np.maximum(room, 0))
        own[:, rows] = costs.unpinned().listed(block, labels[None, rows])
    return listed.joined(labels[None], own), labels


def _place(costs: Costs, block: Rows, prices: Array, room: Array) -> Array:
    """In rounds, each point proposes to its cheapest cluster with room, which takes the best."""
    labels, waiting = np.empty(len(block), np.intp), np.arange(len(block))
    budget = PASSES * len(block) * np.count_nonzero(room) + FREE_CELLS
    while len(open_ := np.flatnonzero(room)) > 1 and budget > 0:
        budget -= len(waiting) * len(open_) + FREE_CELLS // MOST_ROUNDS
        wanted, values, _ = cheapest(costs.among(open_), block.subset(waiting), prices[open_], 1)
        order = smallest_per_group(open_[wanted[0]], values, len(waiting))
        heads = open_[wanted[0, order]]
        taken = ranks_in_runs(heads) < room[heads]
        labels[waiting[order[taken]]], waiting = heads[taken], waiting[order[~taken]]
        room = room - np.bincount(heads[taken], minlength=len(room))
    labels[waiting] = np.repeat(np.arange(len(room)), room)
    return labels


def _nearest_sizes(bounds: Bounds, sizes: Array) -> Array:
    """The sizes nearest to these that keep the bounds and add up to the total."""
    sizes = np.clip(sizes, bounds.lower, bounds.upper)
    short = bounds.total - int(sizes.sum())
    room = bounds.upper - sizes if short > 0 else sizes - bounds.lower
    shares = np.cumsum(room, dtype=float) * abs(short) / max(room.sum(), 1)
    fitted: Array = sizes + np.sign(short) * np.diff(np.floor(shares + 0.5), prepend=0).astype(int)
    return fitted
