"""One step of the search: many pairs of neighbouring clusters each make their best trade.

Each cluster of a pair offers a few points on their border, each with its subtree in a spanning
tree. All subsets of those pieces are weighed at once, which finds sums that fit tight bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, ranks_in_runs, smallest_per_group
from balclust.geometry.adjacency import Adjacency
from balclust.search.connected.forest import Forest
from balclust.search.connected.loads import Charges

# Pieces that each cluster of a pair offers. The slot after all of theirs stands for what stays.
OFFERED = 5
SLOTS = CORE = 2 * OFFERED
# The offered points are the cheapest to move, after noise of the temperature, or at least this.
OFFER_NOISE = 1.0

#: The costs of some points in as many clusters.
CostsOf = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Trader:
    """`prices` are those of the clusters' first bounds."""

    graph: Adjacency
    prices: Array
    rng: np.random.Generator

    def trade(
        self,
        labels: Array,
        roots: Array,
        border: Array,
        costs: CostsOf,
        charges: Sequence[Charges],
        heat: Array,
    ) -> tuple[Array, Array, int]:
        """The points that move across some edges of the `border`, their new clusters, and the depth
        of the trees.

        Each cluster has a point of `roots` that never moves, and the temperature `heat`.
        """
        graph, prices, rng, k = self.graph, self.prices, self.rng, len(roots)
        border = rng.permutation(border)
        tails, heads = graph.tails.take(border), graph.heads.take(border)
        if not len(border):
            return tails, heads, 0
        pairs = _pairs(labels.take(tails[: 6 * k]), labels.take(heads[: 6 * k]), charges, rng)
        partners, firsts = np.full(k, -1), np.zeros(k, np.intp)
        partners[pairs] = pairs[::-1]
        firsts[pairs] = SLOTS * np.arange(pairs.shape[1]) + [[0], [OFFERED]]
        # A point that moves holds on to its anchor, a neighbour in the other cluster.
        facing = partners.take(labels.take(tails)) == labels.take(heads)
        anchors = np.full(graph.n, -1)
        anchors[tails[facing]], anchors[roots] = heads[facing], -1
        points = np.flatnonzero(anchors >= 0)
        own, other = labels.take(points), partners.take(labels.take(points))
        reduced = costs(points, other) - costs(points, own)
        reduced -= (prices[other] - prices[own]) * charges[0].demands[points]
        reduced += np.maximum(heat[own], OFFER_NOISE) * rng.logistic(size=len(points))
        offered = points[smallest_per_group(own, reduced, OFFERED)]
        # Parents that are not offered make the pieces small.
        marks, favour = np.full(graph.n, -1), rng.random(graph.n)
        marks[offered] = firsts[labels[offered]] + ranks_in_runs(labels[offered])
        favour[offered] -= 1
        forest = Forest.of(graph, labels, roots[pairs.ravel()], favour)
        pieces = forest.inherited(marks)
        needs = np.full((2, pairs.shape[1] * SLOTS), CORE)
        for row, links in zip(needs, (forest.parents, anchors), strict=True):
            linked = pieces[links[offered]]
            row[marks[offered]] = np.where(linked < 0, CORE, linked % SLOTS)
        points = np.flatnonzero(pieces >= 0)
        own, pieces = labels.take(points), pieces.take(points)
        added = costs(points, partners[own]) - costs(points, own)
        extras = np.bincount(pieces, added, needs.shape[1])
        extras = extras + np.repeat(heat[pairs[0]], SLOTS) * rng.logistic(size=len(extras))
        masses = [
            np.bincount(pieces, each.demands.take(points), needs.shape[1]) for each in charges
        ]
        chosen = _best_subsets(pairs, extras, masses, needs, charges)
        moving = (chosen[pieces // SLOTS] >> (pieces % SLOTS)) & 1 == 1
        return points[moving], partners[own[moving]], len(forest.levels)


def _pairs(
    ones: Array, others: Array, charges: Sequence[Charges], rng: np.random.Generator
) -> Array:
    """Disjoint pairs, (2, p). Those that can pass a violation to a cheaper place come first."""
    rooms, ends = np.vstack([each.rooms for each in charges]), np.stack([ones, others])
    broken, rates = rooms < 0, np.where(rooms > 0, 0, np.vstack([each.rates for each in charges]))
    helps = (broken[:, ones] & (rates[:, others] < rates[:, ones])).any(axis=0)
    ends = ends[:, np.argsort(~(helps & (rng.random(len(ones)) < 0.5)), kind="stable")]
    return ends[:, disjoint_pairs(ends, rooms.shape[1])]


def _best_subsets(
    pairs: Array, extras: Array, masses: list[Array], needs: Array, charges: Sequence[Charges]
) -> Array:
    """For each pair, the slots whose pieces move, as bits."""
    bits, allowed = _tables()
    totals = np.clip(extras, -1e30, 1e30).reshape(-1, SLOTS).astype(np.float32) @ bits
    for own, each in zip(masses, charges, strict=True):
        shifts = (own.reshape(-1, SLOTS) * np.repeat([1, -1], OFFERED)).astype(np.float32) @ bits
        totals += each.of(pairs[0], -shifts)
        totals += each.of(pairs[1], shifts)
    parents, anchors = needs.reshape(2, -1, SLOTS)
    valid = np.bitwise_and.reduce(allowed[np.arange(SLOTS), parents, anchors], axis=1)
    np.putmask(totals, np.unpackbits(~valid, axis=1).view(bool), np.inf)
    return np.asarray(totals.argmin(axis=1))


@cache
def _tables() -> tuple[Array, Array]:
    """Which slots move in each subset; and by a slot, its parent's and its anchor's, the subsets
    that leave it connected, as packed bits.

    A piece can stay if its parent stays. It can go if its parent goes too, or its anchor stays.
    """
    moves = (np.arange(2**SLOTS) >> np.arange(SLOTS + 1)[:, None]) & 1 == 1
    own, parent, anchor = moves[:SLOTS, None, None], moves[:, None], moves
    allowed = np.where(own, parent | ~anchor, ~parent)
    return moves[:SLOTS].astype(np.float32), np.packbits(allowed, axis=-1)
