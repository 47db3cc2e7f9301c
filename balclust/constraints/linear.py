"""A constraint as bounds on linear sums, so that Lagrangian relaxation can give it prices."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.tally import Tally


@dataclass(frozen=True, eq=False)
class Linear:
    """Each arc, from a row to a cluster, adds the row's amounts to the *loads* of some cells.

    Cluster j has a cell for each of the v values, and for each of the s rows of `slopes` a sum
    load[j, v] - slopes[s, v] x (all of j's loads), with `lower` and `upper` bounds, (k, s, v).
    Those may be infinite. Cluster k stands for none, and its cells count for nothing.
    """

    tally: Tally
    lower: Array
    upper: Array
    slopes: Array
    #: How far inside the bounds to aim, so that rounding to whole rows seldom breaks them.
    margin: float = 0.0

    @property
    def width(self) -> int:
        """The number of cells."""
        return (len(self.lower) + 1) * self.tally.count

    def cells(self, clusters: Array, values: Array) -> Array:
        return np.asarray(clusters * self.tally.count + values)

    def sums(self, loads: Array) -> Array:
        """From the cells' loads to the sums, flat."""
        loads = loads.reshape(-1, 1, self.tally.count)[:-1]
        return np.ravel(loads - self.slopes * loads.sum(axis=2, keepdims=True))

    def variances(self, of_loads: Array) -> Array:
        """About those of the sums, if the loads vary independently."""
        each = of_loads.reshape(-1, 1, self.tally.count)[:-1]
        others = each.sum(axis=2, keepdims=True) - each
        return np.ravel(each * (1 - self.slopes) ** 2 + others * self.slopes**2)

    def worth(self, prices: Array) -> Array:
        """From the sums' prices to those of the cells: the transpose of `sums`."""
        prices = prices.reshape(self.lower.shape)
        worth = prices.sum(axis=1) - (prices * self.slopes).sum(axis=(1, 2))[:, None]
        return np.append(worth, np.zeros(self.tally.count))

    def discount(self, table: Array, worth: Array, values: Array, amounts: Array) -> None:
        """Take what each of m rows is worth to each cluster off a table, (m, k or k + 1)."""
        by_value = worth.reshape(-1, self.tally.count).T[:, : table.shape[1]].astype(table.dtype)
        offers = by_value if len(by_value) == 1 else by_value[values]
        table -= offers if (amounts == 1).all() else offers * amounts[:, None].astype(table.dtype)
