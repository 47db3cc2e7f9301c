"""Size bounds, and their part in the dual. A cluster's price is the dual of its bounds."""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and most demand of each cluster, and the demand of all points together.

    A point's demand is 1, or its size in whole units where rows have sizes. Sizes that had to
    be rounded have bounds that are `narrowed` by so many units, so a failure to meet those proves
    nothing.
    """

    lower: Array
    upper: Array
    total: int
    narrowed: int = 0
    #: How far from equal they let sums be, where that was chosen for the user.
    tolerance: float | None = None

    @property
    def k(self) -> int:
        return len(self.lower)

    @property
    def uniform(self) -> bool:
        """Whether all clusters have the same bounds, so that their order does not matter."""
        return bool((self.lower == self.lower[0]).all() and (self.upper == self.upper[0]).all())

    @property
    def free(self) -> bool:
        """Whether any labels will do that leave no cluster empty."""
        return bool((self.lower <= 1).all() and (self.upper > self.total - self.k).all())

    def least_size(self) -> int:
        """No cluster has less: by its own bound, or because the others cannot take the rest."""
        left = self.total - (sum(self.upper.tolist()) - self.upper.astype(object))
        return int(np.maximum(self.lower, left).min())

    def of(self, clusters: Array, total: int) -> "Bounds":
        """The bounds of some clusters, which share a demand of `total`."""
        return replace(self, lower=self.lower[clusters], upper=self.upper[clusters], total=total)

    def loosest(self, fixed: int, count: int) -> "Bounds":
        """`count` bounds: the first `fixed` ones, then the widest of the others again and again."""
        lower = np.full(count, self.lower[fixed:].min(initial=self.total))
        upper = np.full(count, self.upper[fixed:].max(initial=0))
        lower[:fixed], upper[:fixed] = self.lower[:fixed], self.upper[:fixed]
        return Bounds(lower, upper, self.total)

    def best(self, fixed: int, k: int) -> "Bounds":
        """Of sites' bounds: no k sites, with the first `fixed`, need less or hold more."""
        lower = np.append(self.lower[:fixed], np.sort(self.lower[fixed:])[: k - fixed])
        upper = np.append(self.upper[:fixed], np.sort(self.upper[fixed:])[self.k - k :])
        return Bounds(lower, upper, self.total, self.narrowed)

    def widened(self) -> "Bounds":
        """The bounds, evenly widened if that is needed to take the total."""
        over = max(int(self.lower.sum()) - self.total, 0)
        short = max(self.total - int(self.upper.sum()), 0)
        lower = self.lower * self.total // (self.total + over) if over else self.lower
        return Bounds(lower, self.upper - (-short // self.k), self.total)

    def middles(self) -> Array:
        """Sizes that take the total, each the same share of the way from lower to upper bound."""
        room = self.upper - self.lower
        sizes: Array = self.lower + room * ((self.total - self.lower.sum()) / max(room.sum(), 1))
        return sizes

    def excess(self, sizes: Array) -> Array:
        """The demand by which each cluster is over (positive) or under (negative) its bounds."""
        # No size keeps a lower bound that is above the upper one.
        return np.where(sizes < self.lower, sizes - self.lower, np.maximum(sizes - self.upper, 0))

    def added_violation(self, clusters: Array, sizes: Array, changes: Array) -> Array:
        """How much further from their bounds these clusters get if their sizes change so."""
        own, before = self.of(clusters, 0), sizes[clusters]
        return np.asarray(np.abs(own.excess(before + changes)) - np.abs(own.excess(before)))

    def leave_room(self, largest: int) -> bool:
        """Whether the total, and a row of size `largest`, can be placed at all."""
        ordered = (self.lower <= self.upper).all() and largest <= self.upper.max()
        return bool(ordered and self.lower.sum() <= self.total <= sum(self.upper.tolist()))

    def hold(self, sizes: Array) -> bool:
        return not self.excess(sizes).any()

    def scaled(self, total: int) -> "Bounds":
        """The bounds for a sample whose demand is `total`, in whole units."""
        if total == self.total:
            return self
        share = total / self.total
        lower, upper = np.rint(self.lower * share), np.rint(self.upper * share)
        return Bounds(lower.astype(np.int64), upper.astype(np.int64), total).widened()

    def cheapest_sizes(self, prices: Array) -> tuple[Array, float]:
        """The sizes within bounds that cost least at these prices, and the marginal price.

        Only differences between prices matter. Clusters priced above the marginal one are held
        at their lower bound, those below it at their upper bound.
        """
        order = np.argsort(prices, kind="stable")
        room = (self.upper - self.lower)[order]
        spare = self.total - int(self.lower.sum())
        filled = np.cumsum(room)
        sizes = self.lower.copy()
        sizes[order] += np.clip(spare - (filled - room), 0, room)
        marginal = min(int(np.searchsorted(filled, spare)), self.k - 1)
        return sizes, float(prices[order[marginal]])

    def dual_term(self, prices: Array) -> float:
        """The bounds' term of the dual: sum_i min_j (c_ij - p_j) plus this is a lower bound."""
        return float(prices @ self.cheapest_sizes(prices)[0])

    def slack_value(self, prices: Array, sizes: Array) -> float:
        """What these sizes cost beyond the cheapest ones: 0 at an optimum."""
        cheapest, marginal = self.cheapest_sizes(prices)
        return float((prices - marginal) @ (sizes - cheapest))
