"""Many small knapsack problems at once, by the core method of Balas and Zemel.

In order of profit per unit of weight, the items well before the knapsack is full are nearly always
taken, and those well after it are not. Only the few between, the core, are tried in every way.
"""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array

CORE = 7
#: Every subset of the core, (2^CORE, CORE).
SUBSETS = ((np.arange(2**CORE)[:, None] >> np.arange(CORE)) & 1).astype(np.float32)
# The value of a subset that breaks a bound. It is finite, so that sums of values stay numbers.
BARRED = np.float32(-1e30)


@dataclass(frozen=True, eq=False)
class Knapsacks:
    """c knapsacks over m >= CORE items each. `profits` and `weights` are (c, m), in float32.

    A knapsack's load is to lie between `least` and `most`, both (c,).
    """

    profits: Array
    weights: Array
    least: Array
    most: Array

    def by_ratio(self) -> tuple[Array, Array, Array]:
        """Each knapsack's items from the best ratio down, where its core starts, and its price.

        The price is the ratio of the item that fills it, or 0 if no bound binds.
        """
        ratios = self.profits / np.maximum(self.weights, np.float32(1e-6))
        order = np.argsort(-ratios, axis=1) + self._offsets
        filled = np.cumsum(self.weights.take(order), axis=1)
        gaining = (self.profits > 0).sum(axis=1)
        fitting, short = (filled <= self.most[:, None]).sum(axis=1), 0
        if self.least.max(initial=0) > 0:
            short = (filled < self.least[:, None]).sum(axis=1) + (self.least > 0)
        taken, m = np.minimum(np.maximum(gaining, short), fitting), order.shape[1]
        last = np.clip(taken - (taken > gaining), 0, m - 1)
        prices = np.where(taken == gaining, 0, ratios.take(order[np.arange(len(order)), last]))
        start = np.minimum(taken - CORE // 2, np.maximum(gaining, short + 1) + 2 - CORE)
        return order, np.clip(start, 0, m - CORE), prices

    def best(self, order: Array, start: Array, count: int = 1) -> tuple[Array, Array]:
        """The `count` best subsets of each: their values, (count, c), and items, (count, c, m).

        All items before `start` in the `order` are taken, and none after the core.
        """
        each, m = np.arange(len(order)), order.shape[1]
        before = np.zeros(order.shape, bool)
        before.put(order, np.arange(m) < start[:, None])
        core = order.take(start[:, None] + np.arange(CORE) + self._offsets)
        values, loads = self.profits.take(core) @ SUBSETS.T, self.weights.take(core) @ SUBSETS.T
        load = np.einsum("cm,cm->c", self.weights, before)
        broken = loads > (self.most - load)[:, None]
        if self.least.max(initial=0) > 0:
            broken |= loads < (self.least - load)[:, None]
        values += broken * BARRED
        totals, items = np.empty((count, len(order)), np.float32), np.stack([before] * count)
        for rank in range(count):
            subsets = values.argmax(axis=1)
            totals[rank], values[each, subsets] = values[each, subsets], BARRED
            items[rank].put(core, SUBSETS[subsets] > 0)
        return totals + np.einsum("cm,cm->c", self.profits, before), items

    @property
    def _offsets(self) -> Array:
        """Orders hold flat positions, which `take` follows faster than pairs of indices."""
        return np.arange(0, self.profits.size, self.profits.shape[1])[:, None]
