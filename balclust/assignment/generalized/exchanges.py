"""The shift and swap neighbourhoods between two clusters, listed and applied many at a time."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs, smallest_per_group
from balclust.assignment.transport.moves import Moves

NOBODY = -1


@dataclass(frozen=True, eq=False)
class Exchanges:
    """Exchange i makes move `out[i]` and, unless that is NOBODY, the opposite move `back[i]`."""

    out: Array
    back: Array

    @classmethod
    def among(cls, moves: Moves, keys: Array, k: int, depth: int) -> "Exchanges":
        """The `depth` moves of least key from each cluster to each other, alone and in pairs."""
        pairs = moves.tails * k + moves.heads
        chosen = smallest_per_group(pairs, keys, depth)
        forth = chosen[moves.tails[chosen] < moves.heads[chosen]]
        wanted = moves.heads[forth] * k + moves.tails[forth]
        first = np.searchsorted(pairs[chosen], wanted)
        counts = np.searchsorted(pairs[chosen], wanted, side="right") - first
        owners = np.repeat(np.arange(len(forth)), counts)
        back = chosen[first[owners] + ranks_in_runs(owners)]
        return cls(np.append(chosen, forth[owners]), np.append(np.full(len(chosen), NOBODY), back))

    def of_back(self, values: Array) -> Array:
        """A value per move, for each exchange's move back; 0 where it has none."""
        return np.where(self.back == NOBODY, 0, values[self.back])

    def make(self, moves: Moves, scores: Array, labels: Array) -> int:
        """Make the exchanges of lowest score, below 0, that share no cluster. Returns how many."""
        good = np.flatnonzero(scores < 0)
        tails, heads = moves.tails[self.out[good]], moves.heads[self.out[good]]
        pairs = np.minimum(tails, heads) * len(labels) + np.maximum(tails, heads)
        best = good[smallest_per_group(pairs, scores[good], 1)]
        best = best[np.argsort(scores[best], kind="stable")]
        touched: set[int] = set()
        for out, back in zip(self.out[best].tolist(), self.back[best].tolist(), strict=True):
            tail, head = int(moves.tails[out]), int(moves.heads[out])
            if not touched & {tail, head}:
                touched |= {tail, head}
                labels[moves.points[out]] = head
                if back != NOBODY:
                    labels[moves.points[back]] = tail
        return len(touched) // 2
