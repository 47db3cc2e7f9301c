"""The transportation problem on short lists, by the boxstep method of Marsten and others.

In many dimensions each pair of clusters has a move or two, so rings would save nothing. Instead,
each price may change only within a box around the last one, and a flow needs only the moves that
such a change could make cheapest. Demand that it leaves stranded shows that a box was too small.
Most clusters keep a small box; the few among near-duplicates or hubs get ever larger ones.
"""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import middle
from balclust.assignment.transport.active_set import ListedLabels, solve_moves
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.moves import Moves
from balclust.model import Bounds, Run

# The least box admits this many moves for each cluster, and for each point.
MOVES_PER_CLUSTER, MOVES_PER_POINT = 12, 0.04
# A box whose edge a price has reached grows by this factor; any other shrinks by as much.
GROWTH = 3.0
# Steps on the same lists. After more, prices would have outrun the arcs that could hold them back.
BOX_STEPS = 3


def box_steps(
    listed: ArcLists, bounds: Bounds, start: ListedLabels, run: Run | None
) -> ListedLabels:
    """The best labels on short lists, from nearly right prices and the box that came with them.

    If a few steps are not enough, or the `run` is out of time, the prices are still better ones.
    """
    found, rows = replace(start, feasible=False), len(listed.rows)
    sample = listed.subset(np.arange(0, rows, rows // 4000 + 1))
    reduced = sample.adjusted(start.prices)
    reduced = np.sort(reduced - reduced.min(axis=0), axis=None)
    reduced = reduced[(reduced > 0) & (reduced < np.inf)]
    count = int((MOVES_PER_CLUSTER * bounds.k / rows + MOVES_PER_POINT) * len(sample.rows))
    least_box = float(reduced[min(count, len(reduced) - 1)]) / 2 if len(reduced) else 1.0
    # Past a typical list's depth only unlisted arcs could hold a price back, so it is time to look.
    depth = float(middle(reduced)) if len(reduced) else math.inf
    box = np.full(bounds.k, least_box) if start.box is None else start.box
    for _ in range(BOX_STEPS):
        if found.feasible or (run and run.out_of_time()):
            break
        prices, reach = found.prices, 2 * float(np.abs(box).max())
        moves = Moves.at(listed, prices, None, reach, np.abs(box) / reach)
        found, *_ = solve_moves(listed, bounds, prices, moves, math.inf)
        # A box has the sign of its price's last change, so that one that swings back shrinks.
        change, size = found.prices - prices, np.abs(box)
        stuck = (np.abs(change) > 0.9 * size) & ((change * box > 0) | (size <= 2 * least_box))
        size = np.where(stuck, GROWTH * size, np.maximum(size / GROWTH, least_box))
        box = np.copysign(size, change)
        if np.abs(found.prices - start.prices).max() > depth:
            break
    box = np.minimum(np.abs(box), least_box * GROWTH) if found.feasible else box
    return replace(found, box=box)
