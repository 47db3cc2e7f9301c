"""The shift and swap neighbourhoods between two clusters, listed and applied many at a time."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, disjoint_pairs, ranks_in_runs, smallest_per_group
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

    def make(self, moves: Moves, good: Array, labels: Array) -> int:
        """Make the `good` exchanges that share no cluster with an earlier one. Returns how many."""
        ends = np.stack([moves.tails[self.out[good]], moves.heads[self.out[good]]])
        made = good[disjoint_pairs(ends, int(ends.max(initial=0)) + 1)]
        for chosen in (self.out[made], self.back[made][self.back[made] != NOBODY]):
            labels[moves.points[chosen]] = moves.heads[chosen]
        return len(made)
