"""The moves that are open at given prices, bucketed into rings of similar gap.

Each listed point has a home cluster, and a gap to each other candidate: what cost less price
would rise by. These are the paper's geometric rings (section 2.2), drawn on the gaps between two
clusters instead of the distance to one, so that they are fine where the decision is made.
"""

import math
from dataclasses import dataclass

import numpy as np

from balclust.arrays import Array, least, pick
from balclust.partition.shortlist import Shortlist

# Up to this many clusters a k x k table numbers the pairs faster than sorting does.
MOST_TABLED = 1500
# The last ring of a pair starts at 2^TOP_OCTAVE times its mean gap.
TOP_OCTAVE = 1
# By default, prices may move by this many times the widest gap: enough for a chain of moves.
CHAIN = 8
# Multiples of this, modulo 1, spread evenly: they choose a share of a ring without sorting it.
GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Gaps:
    """`homes` and `home_costs` are per listed point. The others are per move, but for `reach`."""

    homes: Array
    home_costs: Array
    points: Array
    tails: Array
    heads: Array
    gaps: Array
    reach: float

    @classmethod
    def at(cls, listed: Shortlist, prices: Array, homes: Array | None, reach: float) -> "Gaps":
        """The moves with a gap below `reach`; if that is infinite, all, and a reach beyond them.

        Without `homes`, each point is at home in its cheapest cluster, and no gap is negative.
        """
        table = listed.adjusted(prices)
        slots = least(table)[0] if homes is None else listed.slots(homes, table)
        count, homes = len(slots), listed.labels(slots)
        table -= pick(table, slots)
        table.put(slots * count + np.arange(count), np.inf)
        open_ = table < reach
        if not listed.seats.all():
            open_ &= listed.seats > 0
        cells = np.flatnonzero(open_)
        heads = np.repeat(np.arange(len(table)), np.count_nonzero(open_, axis=1))
        points, gaps = cells - heads * count, table.take(cells)
        if listed.clusters is not None:
            heads = listed.clusters.take(cells)
        if reach == math.inf:
            widest = max(float(gaps.max(initial=0)), -float(gaps.min(initial=0)))
            reach = CHAIN * (widest + float(np.ptp(prices))) or 1.0
        return cls(homes, pick(listed.costs, slots), points, homes.take(points), heads, gaps, reach)


@dataclass(frozen=True, eq=False)
class Rings:
    """Moves between the same two clusters at a similar gap.

    `of_move` is per move, all else per ring.

    `floors` is at most every gap in the ring. `before` counts the pair's moves in earlier rings,
    and `nearness` is its least gap over the mean of that among its home's pairs.
    """

    of_move: Array
    tails: Array
    heads: Array
    seats: Array
    floors: Array
    means: Array
    before: Array
    nearness: Array

    @classmethod
    def of(cls, moves: Gaps, seats: Array, k: int) -> "Rings":
        """O(moves), with no sorting: a float's leading bits are its half-octave."""
        pairs, pair = _number_pairs(moves.tails * k + moves.heads, k)
        counts = np.bincount(pair, minlength=len(pairs))
        lowest = np.full(len(pairs), np.inf, moves.gaps.dtype)
        np.minimum.at(lowest, pair, moves.gaps)
        above = moves.gaps - lowest.take(pair)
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
        floors = np.full(len(rings), np.inf, moves.gaps.dtype)
        np.minimum.at(floors, of_move, moves.gaps)
        tails, heads = np.divmod(pairs, k)
        lowest = np.maximum(lowest, 0)
        typical = np.bincount(tails, lowest, k)[tails] / np.bincount(tails, minlength=k)[tails]
        single = seats.max(initial=1) == 1
        return cls(
            of_move,
            tails[owner],
            heads[owner],
            filled if single else np.bincount(of_move, seats.take(moves.points)).astype(np.int64),
            floors.astype(float),
            np.bincount(of_move, moves.gaps, len(rings)) / filled,
            np.cumsum(filled) - filled - (np.cumsum(counts) - counts)[owner],
            (lowest / np.maximum(typical, 1e-300))[owner],
        )

    def follow(self, moves: Gaps, flows: Array, change: Array, labels: Array) -> None:
        """Move points in `labels`, about as many from each ring as its flow says.

        A point that two rings call on makes the move that is cheaper after the price `change`.
        """
        used = np.flatnonzero((flows > 0).take(self.of_move))
        shares = (flows / self.seats).take(self.of_move[used])
        taken = used[(used * GOLDEN) % 1 < shares]
        points, heads = moves.points[taken], moves.heads[taken]
        gaps, cheapest = moves.gaps[taken] - change[heads], np.full(len(labels), np.inf)
        np.minimum.at(cheapest, points, gaps)
        wins = gaps == cheapest[points]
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
