"""From the user's limits to k and to bounds in whole units of capacity."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError, InfeasibleError, UsageError
from balclust.model.bounds import Bounds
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

    def cluster_range(self, limits: Limits) -> tuple[int, int]:
        """The least and the most clusters that the totals allow, for one pair of bounds."""
        lower, upper = (int(side[0]) for side in self._given(limits, 1, self.error))
        least = -(-self.total // max(upper, 1))
        most = min(self.total // lower, self.n) if lower else self.n
        if limits.has_bounds and (least > most or upper < max(lower, self.largest)):
            self._check_rows(np.array([lower]), np.array([upper]))
            sizes = f"{self._show(lower)} to {self._show(upper)}"
            sizes = sizes if limits.max_size else f"at least {self._show(lower)}"
            raise InfeasibleError(f"No k splits {self._what} into clusters of {sizes}.")
        return (least, most) if limits.has_bounds else (1, self.n)

    def cluster_count(self, limits: Limits) -> int:
        """k, where only the size limits are given."""
        if listed := listed_count(limits):
            return listed
        if not limits.has_bounds:
            raise UsageError(NO_K)
        least, most = self.cluster_range(limits)
        lower = int(self._given(limits, 1, 0)[0][0])
        if limits.min_size is None or (limits.max_size is not None and not lower):
            return least
        if limits.max_size is None:
            if not lower:
                raise UsageError("--min-size 0 alone does not decide k. Give -k or --max-size.")
            return most
        assert limits.max_size is not None
        middle = (limits.min_size[0] + limits.max_size[0]) / 2 * float(self.per_unit)
        near = {min(max(int(self.total / middle) + more, least), most) for more in (0, 1)}
        return min(sorted(near), key=lambda k: abs(self.total / k - middle))

    def bounds(self, limits: Limits, k: int, members: bool, check: bool = True) -> Bounds:
        """With `members`, a center belongs to its cluster, which is thus never empty.

        Sizes for which the user gave no bounds get none here.
        """
        if limits.unbounded or (self.sized and not limits.has_bounds and limits.tolerance is None):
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
        if check:
            self._check_rows(lower, upper)
            self._check_totals(lower, upper)
        narrowed = limits.has_bounds and self.error > FORGIVEN_ERROR
        if narrowed:
            lower, upper = self._given(limits, k, -self.error)
        bounds = Bounds(lower, np.minimum(upper, self.total), self.total, narrowed)
        if check and narrowed and not bounds.leave_room(self.largest):
            raise InfeasibleError(
                "The sizes meet these bounds only to within rounding.",
                proven=False,
            )
        return bounds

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

    @property
    def _what(self) -> str:
        return f"a total size of {self._show(self.total)}" if self.sized else f"n={self.n:,} rows"

    def _show(self, units: float) -> str:
        return f"{self.amount(units):,.12g}"

    def _check_order(self, lower: Array, upper: Array) -> None:
        if (lower > np.minimum(upper, self.total)).any() and (lower > upper).any():
            at = int((lower > upper).argmax())
            if upper[at] != self.total:
                raise InfeasibleError(
                    f"Proved impossible: the least size, {self._show(lower[at])}, is above "
                    f"{self._show(upper[at])}."
                )

    def _check_rows(self, lower: Array, upper: Array) -> None:
        self._check_order(lower, upper)
        if self.sized and self.largest > upper.max():
            raise InfeasibleError(
                f"Proved impossible: one row has size {self._show(self.largest)}, above the "
                f"largest bound, {self._show(upper.max())}."
            )

    def _check_totals(self, lower: Array, upper: Array) -> None:
        k, total = len(lower), self.total
        if (room := sum(np.minimum(upper, total).tolist())) < total:
            raise InfeasibleError(
                f"Proved impossible: k={k} clusters of at most {self._list(upper)} hold "
                f"{self._show(room)}, which is {self._show(total - room)} short of {self._what}."
            )
        self._check_need(lower)

    def check_lower(self, bounds: Bounds) -> None:
        """The checks that leaving rows out cannot help with."""
        self._check_order(bounds.lower, bounds.upper)
        self._check_need(bounds.lower)

    def _check_need(self, lower: Array) -> None:
        if (need := sum(lower.tolist())) > self.total:
            raise InfeasibleError(
                f"Proved impossible: k={len(lower)} clusters of at least {self._list(lower)} need "
                f"{self._show(need)}, which is {self._show(need - self.total)} more than "
                f"{self._what}."
            )

    def _list(self, units: Array) -> str:
        return self._show(units[0]) if (units == units[0]).all() else "their own bounds"


def listed_count(limits: Limits) -> int | None:
    """The k that a list of bounds implies, if there is such a list."""
    longest = max(len(limits.min_size or ()), len(limits.max_size or ()))
    return longest if longest > 1 else None
