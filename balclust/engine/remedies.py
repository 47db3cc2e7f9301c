"""What to change when the size bounds cannot be met. Each remedy is tried before it is given."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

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
    if too_many or task.has_default_sums or task.has_site_bounds or _fits(task, limits, k):
        return ""
    found = [*_looser(task, k)]
    if fitting and k and limits.has_bounds and not listed_count(limits):
        fixed = len(task.fixed or ())
        most = len(task.candidates) + fixed if task.candidates else task.points.n
        counts = Counts(k, fixed, most).within(*task.units.cluster_range(limits))
        if other := count_that_packs(task, limits, counts, _budget()):
            found.append(f"set -k to {other}")
    advice = ", or ".join(found or ["loosen the bounds"])
    return f"{advice[0].upper()}{advice[1:]}."


def _budget() -> Budget:
    """Advice is worked out whatever the time limit."""
    return Budget(Run(Method()), steps=MOST_COUNTS)


def _fits(task: Task, limits: Limits, k: int | None) -> bool:
    if k is None and not limits.has_bounds:
        return True
    if (
        k is None
        and limits.max_radius is None
        and not (limits.max_size or any(limits.min_size or ()))
    ):
        return False
    counts = Counts(k, k, k) if k else counts_by_totals(task, limits)
    return count_that_packs(task, limits, counts, _budget()) is not None


def _looser(task: Task, k: int | None) -> Iterator[str]:
    limits, units = task.options.limits, task.units
    if limits.tolerance is not None:
        shares = (Fraction(percent, 100) for percent in (*range(1, 5), *PERCENTAGES))
        wider = (replace(limits, tolerance=share) for share in shares if share > limits.tolerance)
        if fitting := next((each for each in wider if _fits(task, each, k)), None):
            yield f"raise --tolerance to {float(fitting.tolerance or 0):.0%}"
        yield "drop --tolerance, which lets the bounds give way as far as they must"
        return

    def raised(given: Limits, floor: int) -> Limits:
        """No upper bound is below `floor`."""
        sizes = tuple(max(size, units.amount(floor)) for size in given.max_size or ())
        return replace(given, max_size=sizes or None)

    def lowered(given: Limits, cap: int) -> Limits:
        sizes = tuple(min(size, units.amount(cap)) for size in given.min_size or ())
        return replace(given, min_size=sizes or None)

    def ceiling(given: Limits) -> int | None:
        return _edge(lambda at: _fits(task, raised(given, at), k), 0, units.total, units.sized)

    def floor(given: Limits) -> int | None:
        return _edge(
            lambda at: _fits(task, lowered(given, at), k), units.total, int(k is None), units.sized
        )

    most, least = limits.max_size and ceiling(limits), limits.min_size and floor(limits)
    # If neither bound alone can mend it, both have to move.
    joined = not isinstance(most, int) and not isinstance(least, int)
    if joined and (most := ceiling(lowered(limits, 0))) is not None:
        least = floor(raised(limits, most))
    words = []
    if isinstance(most, int):
        words.append(f"raise {limits.named('max_size')} to {units.amount(most)}")
    if isinstance(least, int):
        words.append(f"lower {limits.named('min_size')} to {units.amount(least)}")
    yield from [" and ".join(words)] * bool(words) if joined else words


def _edge(fits: Callable[[int], bool], bad: int, good: int, roughly: bool) -> int | None:
    """By bisection, the value nearest to `bad` that fits, if `good` does."""
    if not fits(good):
        return None
    while abs(good - bad) > max(roughly * CLOSE_ENOUGH * good, 1):
        middle = (good + bad) // 2
        good, bad = (middle, bad) if fits(middle) else (good, middle)
    return good
