"""The residual arcs of the transportation problem, and rings that bucket them by reduced cost.

A move takes a point from its current cluster to another candidate. Its reduced cost is the rise in
cost less price. Rings are the paper's geometric buckets (section 2.2), drawn on the reduced costs
between two clusters instead of the distance to one, so they are fine where the decision is made.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, least, pick
from balclust.assignment.transport.candidates import ArcLists

# Up to this many clusters a k x k table numbers the pairs faster than sorting does.
MOST_TABLED = 1500
# The last ring of a pair starts at 2^TOP_OCTAVE times its mean reduced cost.
TOP_OCTAVE = 1
# By default, prices may move by this many times the largest reduced cost, as in a chain of moves.
CHAIN = 8
# Reduced costs that all lie below this count as ties. A flow's unit would underflow.
LEAST_REACH = 1e-280
# Multiples of this, modulo 1, spread evenly: they choose a share of a ring without sorting it.
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Moves:
    """Move i takes point `points[i]` from `tails[i]` to `heads[i]` at the cost `reduced[i]`.

    `current` and `current_costs` are per listed point. Prices may change by up to `reach`.
    """

    current: Array
    current_costs: Array
    points: Array
    tails: Array
    heads: Array
    reduced: Array
    reach: float
    #: If set, each cluster's price may change by up to its own share of the reach.
    box: Array | None = None

    @classmethod
    def at(
        cls,
        listed: ArcLists,
        prices: Array,
        current: Array | None,
        reach: float,
        box: Array | None = None,
    ) -> "Moves":
        """The moves of reduced cost below `reach`; if that is infinite, all, and a finite reach.

        Without `current`, each point starts in its best cluster, so no move gains.
        """
        table = listed.adjusted(prices)
        slots = least(table)[0] if current is None else listed.slots(current, table)
        count, current = len(slots), listed.labels(slots)
        table -= pick(table, slots)
        table.put(slots * count + np.arange(count), np.inf)
        open_ = table < reach
        if box is not None and listed.clusters is not None:
            open_ &= table < reach * (box.take(current) + box.take(listed.clusters))
        if not listed.demands.all():
            open_ &= listed.demands > 0
        cells = np.flatnonzero(open_)
        heads = np.repeat(np.arange(len(table)), np.count_nonzero(open_, axis=1))
        points, reduced = cells - heads * count, table.take(cells)
        if listed.clusters is not None:
            heads = listed.clusters.take(cells)
        if reach == math.inf:
            widest = max(float(reduced.max(initial=0)), -float(reduced.min(initial=0)))
            reach = CHAIN * (widest + float(np.ptp(prices)))
            reach = reach if reach > LEAST_REACH else 1.0
        own_costs, tails = pick(listed.costs, slots), current.take(points)
        return cls(current, own_costs, points, tails, heads, reduced, reach, box)

    def subset(self, places: Array) -> "Moves":
        each = ("points", "tails", "heads", "reduced")
        return replace(self, **{name: getattr(self, name).take(places) for name in each})


@dataclass(frozen=True, eq=False)
class Rings:
    """Moves between the same two clusters at a similar reduced cost.

    `of_move` is per move, all else per ring. `least_costs` and `means` are over the ring's reduced
    costs. `before` counts the pair's moves in cheaper rings.
    """

    of_move: Array
    tails: Array
    heads: Array
    demands: Array
    least_costs: Array
    means: Array
    before: Array

    @classmethod
    def of(cls, moves: Moves, demands: Array, k: int) -> "Rings":
        """O(moves). Rings grow by about sqrt(2), so a float's leading bits name its ring."""
        pairs, pair = _number_pairs(moves.tails * k + moves.heads, k)
        counts = np.bincount(pair, minlength=len(pairs))
        lowest = np.full(len(pairs), np.inf, moves.reduced.dtype)
        np.minimum.at(lowest, pair, moves.reduced)
        above = moves.reduced - lowest.take(pair)
        spread = np.maximum(np.bincount(pair, above, len(pairs)) / counts, 1e-30)
        # Enough half-octaves that the first ring of the fullest pair holds about one move.
        depth = 2 * (int(counts.max(initial=1)).bit_length() + TOP_OCTAVE) - 2
        relative = (above * (1 / spread).astype(above.dtype).take(pair)).astype(np.float32)
        steps = (relative.view(np.int32) >> 22) - (2 * (127 + TOP_OCTAVE) - depth + 1)
        cells = pair * depth + np.clip(steps, 0, depth - 1)
        filled = np.bincount(cells, minlength=len(pairs) * depth)
        rings = np.flatnonzero(filled)
        numbers = np.empty(len(filled), np.intp)
        numbers[rings] = np.arange(len(rings))
        of_move, owner, filled = numbers.take(cells), rings // depth, filled[rings]
        least_costs = np.full(len(rings), np.inf, moves.reduced.dtype)
        np.minimum.at(least_costs, of_move, moves.reduced)
        tails, heads = np.divmod(pairs, k)
        single = demands.max(initial=1) == 1
        return cls(
            of_move,
            tails[owner],
            heads[owner],
            filled if single else np.bincount(of_move, demands.take(moves.points)).astype(np.int64),
            least_costs.astype(float),
            np.bincount(of_move, moves.reduced, len(rings)) / filled,
            np.cumsum(filled) - filled - (np.cumsum(counts) - counts)[owner],
        )

    def follow(self, moves: Moves, flows: Array, change: Array, labels: Array) -> None:
        """Move points in `labels`, about as many from each ring as its flow says.

        A point that two rings call on makes the move that is cheaper after the price `change`.
        """
        used = np.flatnonzero((flows > 0).take(self.of_move))
        shares = (flows / self.demands).take(self.of_move[used])
        taken = used[(used * GOLDEN) % 1 < shares]
        points, heads = moves.points[taken], moves.heads[taken]
        reduced, cheapest = moves.reduced[taken] - change[heads], np.full(len(labels), np.inf)
        np.minimum.at(cheapest, points, reduced)
        wins = reduced == cheapest[points]
        labels[points[wins]] = heads[wins]


def _number_pairs(keys: Array, k: int) -> tuple[Array, Array]:
    """The distinct keys, ascending, and each key's index among them."""
    if k > MOST_TABLED:
        return np.unique(keys, return_inverse=True)
    seen = np.zeros(k * k, bool)
    seen[keys] = True
    pairs = np.flatnonzero(seen)
    numbers = np.empty(k * k, np.intp)
    numbers[pairs] = np.arange(len(pairs))
    return pairs, numbers.take(keys)
