"""From the user's limits to k and to bounds in whole units of capacity."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Bounds
from balclust.errors import DataError, UsageError
from balclust.options import NO_K, Limits

# Sums of units stay exact in a float64, and far inside the flow solver's range.
MOST_UNITS = 2**48
# So do the bounds of all clusters together, each of which may be the total.
MOST_ROOM = 2**61
# Flows and lists grow with k; far beyond this they would take hours.
MOST_CLUSTERS = 200_000
MOST_DECIMALS = 9
# An error of this many units is about 1e-12 of the total. Bounds give way by so
# little, which lets 1/3 + 2/3 fill 1. A larger error they leave room for instead.
FORGIVEN_ERROR = 256


@dataclass(frozen=True, eq=False)
class SizeUnits:
    """The demand of `n` rows: one unit each, or `per_unit` for each 1 in a size column.

    Sizes with few decimals are whole units exactly. Others are rounded, and a sum of them may
    then be off by `error` units.
    """

    n: int
    total: int
    largest: int = 1
    per_unit: Fraction = Fraction(1)
    error: int = 0
    sized: bool = False

    @classmethod
    def of_sizes(cls, sizes: Array) -> tuple["SizeUnits", Array]:
        """The units, and each row's demand in them."""
        total = float(sizes.sum())
        if not total > 0:
            raise DataError("Every size is 0, so there is nothing to balance. Check --size-column.")
        most = min(MOST_UNITS, MOST_ROOM // min(len(sizes), MOST_CLUSTERS))
        for decimals in range(MOST_DECIMALS + 1):
            scaled = sizes * 10**decimals
            exact = np.allclose(scaled, np.rint(scaled), rtol=1e-15, atol=0)
            if exact and total * 10**decimals <= most:
                per_unit, error = Fraction(10**decimals), 0
                break
        else:
            per_unit = Fraction(2) ** (math.frexp(most / total)[1] - 1)
            error = -(-int(np.count_nonzero(sizes * float(per_unit) % 1)) // 2)
        units = np.rint(sizes * float(per_unit)).astype(np.int64)
        return cls(len(units), int(units.sum()), int(units.max()), per_unit, error, True), units

    def amount(self, units: float) -> float:
        """Whole units in the user's terms."""
        if self.per_unit == 1 and not self.error:
            return int(units)
        value = Fraction(int(units)) / self.per_unit
        if self.error:
            return float(f"{float(value):.10g}")
        return int(value) if value.denominator == 1 else float(value)

    def shown(self, units: float) -> str:
        return f"{self.amount(units):,.12g}"

    def cluster_range(self, limits: Limits, sizes: Array | None = None) -> tuple[int, int]:
        """The least and the most clusters that the totals allow, for one pair of bounds.

        The least is the larger of the two if no k will do.
        """
        lower, upper = (int(side[0]) for side in self._given(limits, 1, self.error))
        least = max(-(-self.total // max(upper, 1)), 1)
        # However large one of the `sizes` is, it fills only one cluster.
        useful = self.total if sizes is None else int(np.minimum(sizes, lower).sum())
        most = min(useful // lower, self.n) if lower else self.n
        return (least, most) if limits.has_bounds else (1, self.n)

    def cluster_count(self, limits: Limits) -> int:
        """k, where only the size limits are given."""
        if listed := listed_count(limits):
            return listed
        if not limits.has_bounds:
            raise UsageError(NO_K)
        least, most = self.cluster_range(limits)
        most = max(most, 1)
        lower = int(self._given(limits, 1, 0)[0][0])
        if limits.max_size is None and not lower:
            raise UsageError("--min-size 0 alone does not decide k. Give -k or --max-size.")
        if limits.min_size is None or not lower:
            return least
        if limits.max_size is None:
            return most
        middle = (limits.min_size[0] + limits.max_size[0]) / 2 * float(self.per_unit)
        near = {min(max(int(self.total / (middle or 1)) + more, least), most) for more in (0, 1)}
        return min(sorted(near), key=lambda k: abs(self.total / k - middle))

    def bounds(self, limits: Limits, k: int, members: bool) -> Bounds:
        """With `members`, a center belongs to its cluster, which is thus never empty.

        Sizes for which the user gave no bounds get none here.
        """
        if limits.unbounded or (self.sized and limits.are_default):
            lower, upper = np.zeros(k, np.int64), np.full(k, self.total)
        elif limits.has_bounds:
            lower, upper = self._given(limits, k, self.error)
        else:
            tolerance = limits.tolerance or Fraction(0)
            mean = Fraction(self.total, k)
            least = max(math.floor(mean * (1 - tolerance)), 0)
            lower = np.full(k, least)
            upper = np.full(k, math.ceil(mean * (1 + tolerance)))
        if members and not self.sized:
            lower = np.maximum(lower, 1)
        narrowed = 2 * self.error * (limits.has_bounds and self.error > FORGIVEN_ERROR)
        if narrowed:
            lower, upper = self._given(limits, k, -self.error)
        return Bounds(lower, np.minimum(upper, self.total), self.total, narrowed)

    def site_bounds(self, limits: Limits, sizes: Array, members: bool) -> Bounds:
        """From some sites' least and largest sizes, (2, m). NaN is the option's, or the default."""
        most = np.nan_to_num(sizes[1], nan=(limits.max_size or [2 * self.amount(self.total)])[0])
        usual = limits.min_size[0] if limits.min_size else np.minimum(most, 0 if self.sized else 1)
        least = np.where(np.isnan(sizes[0]), usual, sizes[0])
        own = Limits(tuple(least.tolist()), tuple(most.tolist()))
        return self.bounds(own, sizes.shape[1], members)

    def of_some(self, demands: Array) -> "SizeUnits":
        """The same units, for the rows that have these demands."""
        return replace(self, n=len(demands), total=int(demands.sum()), largest=int(demands.max()))

    def _given(self, limits: Limits, k: int, give: int) -> tuple[Array, Array]:
        """The user's bounds in whole units, each widened by `give`."""
        sides = []
        for flag, values, free, rounding, margin in (
            ("--min-size", limits.min_size, 0 if self.sized else 1, math.ceil, -give),
            ("--max-size", limits.max_size, self.total, math.floor, give),
        ):
            if values is not None and len(values) not in (1, k):
                raise UsageError(f"{flag} lists {len(values)} bounds, but k={k}. Give 1 or {k}.")
            if not self.sized and any(value != int(value) for value in values or ()):
                raise UsageError(f"{flag} counts rows, so it must be whole; or use --size-column.")
            exact = (Fraction(repr(float(value))) * self.per_unit for value in values or ())
            units = [min(max(rounding(v) + margin * (v > 0), 0), 4 * MOST_UNITS) for v in exact]
            sides.append(np.array(np.broadcast_to(units or free, k), np.int64))
        if limits.min_size is None:
            sides[0] = np.minimum(sides[0], sides[1])
        return sides[0], sides[1]


def listed_count(limits: Limits) -> int | None:
    """The k that a list of bounds implies, if there is such a list."""
    longest = max(len(limits.min_size or ()), len(limits.max_size or ()))
    return longest if longest > 1 else None
