"""What to change when the size bounds cannot be met. Each remedy is tried before it is given."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import inf

from balclust.algorithms.counts import Counts
from balclust.engine.count_range import count_that_packs, counts_by_totals
from balclust.engine.default_bounds import PERCENTAGES
from balclust.model import Budget, Run, Task
from balclust.model.units import listed_count
from balclust.options import Limits, Method

# With sizes, a bound that is advised is within this share of the tightest that is found to work.
CLOSE_ENOUGH = 0.005
# Other k that are tried, at most.
MOST_COUNTS = 12


def remedies(task: Task, k: int | None, fitting: bool) -> str:
    """A sentence of advice, if the size bounds are what cannot be met. Only a fit can change k."""
    limits, too_many = task.options.limits, fitting and (k or 0) > task.points.n
    crossed = max(limits.min_size or [0]) > min(limits.max_size or [inf])
    if limits.allow_unassigned and not crossed:
        # An upper bound is then not at fault.
        limits = replace(limits, max_size=None)
        if not (limits.min_size or limits.tolerance is not None):
            return ""
    if too_many or task.has_default_sums or task.has_site_bounds or _fits(task, limits, k):
        return ""
    found = [*_looser(task, limits, k)]
    if fitting and k and limits.has_bounds and not listed_count(limits):
        fixed = len(task.fixed or ())
        most = len(task.candidates) + fixed if task.candidates else task.points.n
        counts = Counts(k, fixed, most).within(*task.units.cluster_range(limits))
        if other := _count_that_packs(task, limits, counts):
            found.append(f"set -k to {other}")
    advice = ", or ".join(found or ["loosen the bounds"])
    return f"{advice[0].upper()}{advice[1:]}."


def _count_that_packs(task: Task, limits: Limits, counts: Counts) -> int | None:
    """Advice is worked out whatever the time limit, so this search has a run of its own."""
    return count_that_packs(task, limits, counts, Budget(Run(Method()), steps=MOST_COUNTS))


def _fits(task: Task, limits: Limits, k: int | None) -> bool:
    """Whether whole rows are found to keep these bounds, in k clusters or else in any number."""
    decides_k = limits.max_radius is not None or limits.max_size or any(limits.min_size or ())
    if k is None and not (limits.has_bounds and decides_k):
        return not limits.has_bounds
    counts = Counts(k, k, k) if k else counts_by_totals(task, limits)
    return _count_that_packs(task, limits, counts) is not None


def _looser(task: Task, limits: Limits, k: int | None) -> Iterator[str]:
    units = task.units
    if limits.tolerance is not None:
        shares = (Fraction(percent, 100) for percent in (*range(1, 5), *PERCENTAGES))
        wider = (replace(limits, tolerance=share) for share in shares if share > limits.tolerance)
        if fitting := next((each for each in wider if _fits(task, each, k)), None):
            yield f"raise --tolerance to {float(fitting.tolerance or 0):.0%}"
        yield "drop --tolerance, which lets the bounds give way as far as they must"
        return
    most, least = (_least_change(task, limits, side, k) for side in ("max_size", "min_size"))
    # If neither bound alone can mend it, both have to move.
    if both := most is None and least is None:
        most = _least_change(task, _loosened(task, limits, "min_size", 0), "max_size", k)
        if most is not None:
            least = _least_change(task, _loosened(task, limits, "max_size", most), "min_size", k)
    rules = task.row_rules
    which = f" for {rules.size_name}" if rules.sums and rules.size_name else ""
    words = [
        f"{verb} {limits.named(side)}{which} to {units.amount(size)}"
        for verb, side, size in (("raise", "max_size", most), ("lower", "min_size", least))
        if size is not None
    ]
    yield from [" and ".join(words)] if both and words else words


def _loosened(task: Task, limits: Limits, side: str, size: int) -> Limits:
    """With no "max_size" below `size`, or no "min_size" above it."""
    looser = max if side == "max_size" else min
    sizes = tuple(looser(each, task.units.amount(size)) for each in getattr(limits, side) or ())
    return replace(limits, **{side: sizes or None})  # type: ignore[arg-type]


def _least_change(task: Task, limits: Limits, side: str, k: int | None) -> int | None:
    """By bisection, the tightest size to which one side can be loosened so that the rows fit."""
    units = task.units
    bad, good = (0, units.total) if side == "max_size" else (units.total, int(k is None))
    if not (getattr(limits, side) and _fits(task, _loosened(task, limits, side, good), k)):
        return None
    while abs(good - bad) > max(units.sized * CLOSE_ENOUGH * good, 1):
        middle = (good + bad) // 2
        fits = _fits(task, _loosened(task, limits, side, middle), k)
        good, bad = (middle, bad) if fits else (good, middle)
    return good
