"""The sums that the annealing has to keep within bounds, and what it charges for breaking those."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Capacity

# A bound's charges grow by this factor in each step that it is broken, and else fade so.
GROWTH, FADING, MOST_PRESSURE = 1.04, 0.99, 300.0
# A broken bound costs as much as this share of a mean row beyond it, besides what is beyond it.
BREAKING = 0.15


@dataclass(frozen=True, eq=False)
class Charges:
    """What bounds cost, (2, k): first the lower bounds, then the upper. Demand is in mean rows.

    `rooms` is how far each sum may fall and rise, which is negative where a bound is broken.
    `rates` is the cost of each unit beyond a bound, and `steps` that of breaking it at all.
    """

    demands: Array
    rooms: Array
    rates: Array
    steps: Array

    def of(self, clusters: Array, changes: Array) -> Array:
        """(p,), (p, s) -> (p, s)."""
        each = np.array([self.rooms, self.rates, BREAKING * self.steps], np.float32)
        rooms, rates, steps = each[:, :, clusters, None]
        under, over = -rooms[0] - changes, changes - rooms[1]
        for beyond, rate, step in zip((under, over), rates, steps, strict=True):
            broken = beyond > 0
            beyond *= rate
            beyond += step
            beyond *= broken
        return np.asarray(under + over)


def pressed(pressures: Array, broken: Array) -> Array:
    """The factors on some charges after one more step."""
    return np.asarray(np.clip(pressures * np.where(broken, GROWTH, FADING), 1, MOST_PRESSURE))


class Load:
    """One capacity's sums for these labels. No cluster is more than `longest` hops from another."""

    def __init__(self, capacity: Capacity, labels: Array, longest: int) -> None:
        self.bounds, self.demands, self.longest = capacity.bounds, capacity.demands, longest
        self.mean = self.bounds.total / len(labels) or 1.0
        self.relative, k = self.demands / self.mean, self.bounds.k
        self.pressures, self.hops = np.ones((2, k)), np.zeros((2, k))
        self.sizes = np.bincount(labels, self.demands, k)

    @property
    def excess(self) -> Array:
        return self.bounds.excess(self.sizes)

    def move(self, points: Array, tails: Array, heads: Array) -> None:
        moved, k = self.demands.take(points), self.bounds.k
        self.sizes += np.bincount(heads, moved, k) - np.bincount(tails, moved, k)

    def charges(self, firmness: float, prices: Array, tails: Array, heads: Array) -> Charges:
        """A violation costs more the longer it lasts, and the further it is from any room.

        The clusters `tails[i]` and `heads[i]` touch.
        """
        bounds = self.bounds
        rooms = (np.stack([self.sizes - bounds.lower, bounds.upper - self.sizes]) + 0.5) / self.mean
        self.pressures = pressed(self.pressures, broken := rooms < 0)
        if broken.any():
            outlets = (rooms >= np.minimum(rooms.sum(axis=0) / 2, 1)) & (rooms * self.mean > 1)
            for hops, outlet in zip(self.hops, outlets, strict=True):
                # Two rounds of Bellman and Ford, from the last step's distances.
                for _ in range(2):
                    nearest = np.full(len(hops), float(self.longest))
                    np.minimum.at(nearest, tails, hops.take(heads))
                    hops[:] = np.where(outlet, 0, nearest + 1)
        steps = firmness * self.pressures
        # At the prices of the bounds, it is all the same to cost where a surplus lies.
        worth = np.maximum([prices, -prices], -steps / 2)
        return Charges(self.relative, rooms, steps + firmness * self.hops / 2 + worth, steps)
