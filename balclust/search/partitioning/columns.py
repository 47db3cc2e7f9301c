"""Columns: possible clusters, as rows of a padded table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs, scramble, stable_order
from balclust.constraints import NOBODY


@dataclass(frozen=True, eq=False)
class Columns:
    """`members` is (c, w), and NOBODY where a column has fewer. The first is its anchor."""

    members: Array

    def __len__(self) -> int:
        return len(self.members)

    @classmethod
    def of(cls, anchors: Array, lists: Array, taken: Array) -> "Columns":
        """Each anchor with those of its list, (c, m), that are `taken`."""
        which, slots = np.nonzero(taken)
        ranks = ranks_in_runs(which) + 1
        members = np.full((len(anchors), ranks.max(initial=0) + 1), NOBODY)
        members[:, 0], members[which, ranks] = anchors, lists[which, slots]
        return cls(members)

    @classmethod
    def of_labels(cls, labels: Array, k: int) -> "Columns":
        """The clusters of some labels, none of which may be empty."""
        order = stable_order(labels)
        ranks = ranks_in_runs(labels[order])
        members = np.full((k, ranks.max() + 1), NOBODY)
        members[labels[order], ranks] = order
        return cls(members)

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        members = np.full((sum(map(len, parts)), max(p.members.shape[1] for p in parts)), NOBODY)
        for part, end in zip(parts, np.cumsum([len(part) for part in parts]), strict=True):
            members[end - len(part) : end, : part.members.shape[1]] = part.members
        return cls(members)

    @property
    def anchors(self) -> Array:
        return np.asarray(self.members[:, 0])

    def subset(self, which: Array) -> "Columns":
        return Columns(self.members[which])

    def entries(self) -> tuple[Array, Array]:
        """For each member of each column: that column, and the row."""
        which, slots = np.nonzero(self.members != NOBODY)
        return which, self.members[which, slots]

    def sums(self, values: Array) -> Array:
        """Each column's sum of a value for each row."""
        return np.asarray(np.append(values, values.dtype.type(0)).take(self.members).sum(axis=1))

    def distinct(self, n: int) -> tuple[Array, Array]:
        """The first of each set of the n rows that occurs, and how often it does."""
        keys = self.sums(scramble(np.arange(n)))
        _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        return firsts, counts
