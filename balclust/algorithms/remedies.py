"""What to change when the size bounds cannot be met. Each remedy is tried before it is given."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice

from balclust.algorithms.even import PERCENTAGES
from balclust.algorithms.packing import counts_to_try
from balclust.assignment.generalized.packing import pack
from balclust.errors import BalclustError, InfeasibleError
from balclust.model import Task
from balclust.model.units import listed_count
from balclust.options import Limits

# With sizes, a bound that is advised is within this share of the tightest that is found to work.
CLOSE_ENOUGH = 0.005
# Other k that are tried, at most.
MOST_COUNTS = 12


def with_remedies(
    error: InfeasibleError, task: Task, k: int | None, fitting: bool
) -> InfeasibleError:
    """The error with remedies, if the size bounds are its cause. Only a fit can change k."""
    k = k or listed_count(task.options.limits)
    too_many = fitting and (k or 0) > task.points.n
    if (
        too_many
        or task.has_default_sums
        or task.has_site_bounds
        or _fits(task, task.options.limits, k)
    ):
        return error
    remedies = [*_looser(task, k), *(_other_counts(task, k) if fitting and k else ())]
    advice = ", or ".join(remedies or ["loosen the bounds"])
    return InfeasibleError(f"{error} {advice[0].upper()}{advice[1:]}.", error.proven)


def _fits(task: Task, limits: Limits, k: int | None) -> bool:
    try:
        if k is None:
            counts = islice(counts_to_try(task, limits), MOST_COUNTS) if limits.has_bounds else [1]
            return any(_fits(task, limits, count) for count in counts)
        bounds = task.units.bounds(limits, k, task.medoids)
    except BalclustError:
        return False
    return not task.units.sized or pack(task.sizes, bounds) is not None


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


def _other_counts(task: Task, k: int) -> Iterator[str]:
    limits = task.options.limits
    if not limits.has_bounds or listed_count(limits):
        return
    try:
        least, most = task.units.cluster_range(limits)
    except InfeasibleError:
        return
    first = min(max(k, least), most)
    steps = [
        0,
        *(sign * max(int(first * 0.01), 1) * 2**power for power in range(6) for sign in (1, -1)),
    ]
    counts = dict.fromkeys(min(max(first + step, least), most) for step in steps)
    counts = {count: None for count in counts if task.allows_count(count)}
    if other := next((count for count in counts if _fits(task, limits, count)), None):
        yield f"set -k to {other}"
