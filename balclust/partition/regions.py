"""Regions: groups of interchangeable points that enter a flow as one supply (paper, section 2)."""

from dataclasses import dataclass

import numpy as np

from balclust.arrays import Array, stable_order
from balclust.partition.flow import Arcs


@dataclass(frozen=True, eq=False)
class Moves:
    """Regions with a home cluster and a number of seats, and the moves that are open to them.

    Move i takes seats of region `regions[i]` to cluster `heads[i]`, at `costs[i]` each.
    """

    regions: Array
    heads: Array
    costs: Array
    homes: Array
    seats: Array

    def arcs(self, first_node: int) -> tuple[Arcs, ...]:
        """An arc for each move, and arcs that feed new nodes, numbered from `first_node`.

        Only a region with several moves needs a node; a lone move leaves straight from its home.
        """
        forks = np.flatnonzero(np.bincount(self.regions, minlength=len(self.homes)) > 1)
        nodes = self.homes.copy()
        nodes[forks] = first_node + np.arange(len(forks))
        return (
            Arcs.of(nodes[self.regions], self.heads, self.seats[self.regions], self.costs),
            Arcs.of(self.homes[forks], nodes[forks], self.seats[forks]),
        )


@dataclass(frozen=True, eq=False)
class Dealer:
    """The flows on some moves. Point `points[i]` lies in region `regions[i]`."""

    moves: Moves
    flows: Array
    points: Array
    regions: Array

    def deal(self, regions: Array, seats: Array) -> Array:
        """Labels for points in these regions, whose seats add up to the regions' own.

        The points of a region line up in row order, and each goes where its middle seat goes.
        """
        moves, count = self.moves, len(self.moves.homes)
        staying = moves.seats - np.bincount(moves.regions, self.flows, count).astype(np.int64)
        by_region = stable_order(np.concatenate([np.arange(count), moves.regions]))
        ends = np.cumsum(np.concatenate([staying, self.flows])[by_region])
        clusters = np.concatenate([moves.homes, moves.heads])[by_region]
        order = stable_order(regions)
        middles = np.cumsum(seats[order]) - (seats[order] + 1) // 2
        labels = np.empty(len(regions), np.intp)
        labels[order] = clusters[np.searchsorted(ends, middles, side="right")]
        return labels

    def spread(self, labels: Array, owners: Array) -> Array:
        """Labels for single seats, each of which is part of the point `owners[i]`."""
        regions = np.full(len(labels), -1)
        regions[self.points] = self.regions
        spread, inside = labels[owners], np.flatnonzero(regions[owners] >= 0)
        spread[inside] = self.deal(regions[owners[inside]], np.ones(len(inside), np.int64))
        return np.asarray(spread)
