"""Regions: groups of interchangeable points that enter a flow as one supply (paper, section 2)."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, stable_order
from balclust.solvers.flow import Arcs


@dataclass(frozen=True, eq=False)
class RegionArcs:
    """Regions with a current cluster and a demand, and the moves that are open to them.

    Move i takes demand of region `regions[i]` to cluster `heads[i]`, at `costs[i]` a unit.
    """

    regions: Array
    heads: Array
    costs: Array
    current: Array
    demands: Array

    def arcs(self, first_node: int) -> tuple[Arcs, ...]:
        """An arc for each move, and arcs that feed new nodes, numbered from `first_node`.

        Only a region with several moves needs a node; a lone move leaves from its cluster's.
        """
        forks = np.flatnonzero(np.bincount(self.regions, minlength=len(self.current)) > 1)
        nodes = self.current.copy()
        nodes[forks] = first_node + np.arange(len(forks))
        return (
            Arcs.of(nodes[self.regions], self.heads, self.demands[self.regions], self.costs),
            Arcs.of(self.current[forks], nodes[forks], self.demands[forks]),
        )


@dataclass(frozen=True, eq=False)
class Dealer:
    """The flows on some moves. Point `points[i]` lies in region `regions[i]`."""

    moves: RegionArcs
    flows: Array
    points: Array
    regions: Array

    def deal(self, regions: Array, demands: Array) -> Array:
        """Labels for points in these regions, whose demands add up to the regions' own.

        The points of a region line up in row order, and each goes where its middle unit goes.
        """
        moves, count = self.moves, len(self.moves.current)
        staying = moves.demands - np.bincount(moves.regions, self.flows, count).astype(np.int64)
        by_region = stable_order(np.concatenate([np.arange(count), moves.regions]))
        ends = np.cumsum(np.concatenate([staying, self.flows])[by_region])
        clusters = np.concatenate([moves.current, moves.heads])[by_region]
        order = stable_order(regions)
        middles = np.cumsum(demands[order]) - (demands[order] + 1) // 2
        labels = np.empty(len(regions), np.intp)
        labels[order] = clusters[np.searchsorted(ends, middles, side="right")]
        return labels

    def spread(self, labels: Array, owners: Array) -> Array:
        """Labels for single units of demand, each of which is part of the point `owners[i]`."""
        regions = np.full(len(labels), -1)
        regions[self.points] = self.regions
        spread, inside = labels[owners], np.flatnonzero(regions[owners] >= 0)
        spread[inside] = self.deal(regions[owners[inside]], np.ones(len(inside), np.int64))
        return np.asarray(spread)
