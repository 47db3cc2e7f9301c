"""Whether balls of a radius can hold the points within bounds (paper, section 2.1).

Points that the same balls cover form a region. Two maximum flows over the regions decide the
matter, one against the upper bounds and one against the lower, and a failing one yields a cut.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust._util.arrays import Array, distinct_rows
from balclust.blocks import Points, Rows, joined
from balclust.model import Bounds, Costs
from balclust.solvers.flow import Arcs, largest_flow

# Up to this many clusters, regions are counted in a table of all 2^k of them.
MOST_TABLED = 14


@dataclass(frozen=True, eq=False)
class Cut:
    """Clusters that are `crowded` by points that can go nowhere else, or else short of points."""

    clusters: Array
    crowded: bool


@dataclass(frozen=True, eq=False)
class Coverage:
    """Region r has `demands[r]` and lies in ball `balls[i]` for each i with `regions[i]` = r."""

    regions: Array
    balls: Array
    demands: Array

    def touching(self, clusters: Array) -> int:
        """The demand covered by any of the balls in the mask `clusters`."""
        hit = np.bincount(self.regions, clusters[self.balls], len(self.demands)) > 0
        return int(self.demands[hit].sum())

    def shortfall(self, cut: Cut, bounds: Bounds) -> int:
        """The demand by which the cut is broken; at most 0 if it holds."""
        if cut.crowded:
            trapped = bounds.total - self.touching(~cut.clusters)
            return trapped - int(bounds.upper[cut.clusters].sum())
        return int(bounds.lower[cut.clusters].sum()) - self.touching(cut.clusters)

    def cuts(self, bounds: Bounds) -> list[Cut]:
        """The worst broken cut of each kind. With none, some labelling keeps both bounds."""
        found = []
        for crowded, limits in ((True, bounds.upper), (False, bounds.lower)):
            value, full = self.most_held(limits)
            if value < (bounds.total if crowded else limits.sum()):
                found.append(Cut(full if crowded else ~full, crowded))
        return found

    def most_held(self, limits: Array) -> tuple[int, Array]:
        """The most demand that balls can hold within these limits, and those that are full."""
        k, nodes = len(limits), len(limits) + np.arange(len(self.demands))
        source, sink = k + len(nodes), k + len(nodes) + 1
        arcs = Arcs.join(
            Arcs.of(source, nodes, self.demands),
            Arcs.of(nodes[self.regions], self.balls, int(self.demands.sum()) + 1),
            Arcs.of(np.arange(k), sink, limits),
        )
        value, _, reached = largest_flow(arcs, source, sink)
        return value, np.isin(np.arange(k), reached)


def coverage(points: Points, costs: Costs) -> Coverage:
    """One pass. A ball covers the points that `costs` does not forbid it."""
    masks, demands = points.run(partial(_cover_block, costs), _merged, costs.k)
    # Only the words with a bit set are unpacked, so that many clusters stay sparse.
    words, regions = np.nonzero(masks)
    bits = np.unpackbits(masks[words, regions][:, None].view(np.uint8), axis=1, bitorder="little")
    entries, places = np.nonzero(bits)
    return Coverage(regions[entries], words[entries] * 64 + places, demands)


def _cover_block(costs: Costs, block: Rows) -> tuple[Array, ...]:
    covered, k = np.isfinite(costs(block)), costs.k
    if k <= MOST_TABLED:
        bits = 1 << np.arange(k, dtype=np.uint16)
        masks = (covered * bits[:, None]).sum(axis=0, dtype=np.uint16)
        demands = np.bincount(masks, block.sizes).astype(np.int64)
        present = np.flatnonzero(demands)
        return present.astype("<u8")[None], demands[present]
    packed = np.zeros((len(block), -(-k // 64) * 8), np.uint8)
    packed[:, : -(-k // 8)] = np.packbits(covered.T, axis=1, bitorder="little")
    return _merged([(packed.view("<u8").T, block.demands)])


def _merged(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    masks, demands = joined(parts)
    examples, index = distinct_rows(masks.T)
    return masks[:, examples], np.bincount(index, demands).astype(np.int64)
