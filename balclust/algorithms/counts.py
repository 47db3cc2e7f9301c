"""The search for a number of clusters: gallop away from the one that is wanted, then close in."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from balclust.model import Budget
from balclust.model.incumbent import NONE_VIOLATED, Violations

#: What a k counts as for which nothing at all was found.
FAILED = Violations(math.inf)
# Up to this many clusters every k is tried, since one can fail although a smaller one does not.
FEW_COUNTS = 8
# From a k that is known to work, the first step toward the wanted one is at least this long.
FIRST_STEP = 3
# The search has closed in when what is left is this share of k, and this of k's distance.
CLOSE, CLOSE_TO_FIRST = 0.025, 0.3


@dataclass(frozen=True)
class Counts:
    """The k that is wanted `first`, and the range of those that are not ruled out."""

    first: int
    least: int
    most: int

    def within(self, least: int, most: float = math.inf) -> "Counts":
        least, most = max(self.least, least), int(min(self.most, most))
        return Counts(max(min(self.first, most), least), least, most)

    def outward(self, stride: float) -> Iterator[int]:
        """On both sides by turns, in steps that double from the share `stride` of the first.

        With a stride of 0 no k is passed over.
        """
        step, seen = 0, set[int]()
        while not {self.least, self.most} <= seen:
            for k in (min(self.first + step, self.most), max(self.first - step, self.least)):
                if k not in seen:
                    seen.add(k)
                    yield k
            doubling = stride and self.first + step >= FEW_COUNTS
            step += max(step, int(stride * self.first), 1) if doubling else 1


def nearest_count(
    counts: Counts,
    trial: Callable[[int], Violations],
    budget: Budget,
    stride: float,
    known: Mapping[int, Violations] | None = None,
    enough: Violations = NONE_VIOLATED,
    is_refuted: Callable[[int], bool] = lambda _: False,
) -> int:
    """The k with the fewest violations, or with few `enough`, that is nearest to the first.

    A k that `is_refuted` once it has been tried took no search, and so takes no step of the budget.
    """
    tried, first = dict(known or {}), counts.first

    def best() -> int:
        return min(tried, key=lambda k: (max(tried[k], enough), abs(k - first)))

    def attempt(k: int) -> None:
        tried[k] = trial(k)
        budget.taken += not is_refuted(k)

    for k in counts.outward(stride):
        works = tried and tried[best()] <= enough
        if works and (best() > FEW_COUNTS or abs(k - first) >= abs(best() - first) or budget.spent):
            break
        if budget.taken >= budget.steps:
            break
        # Out of time and without an answer, only a k with far more room is worth a try.
        bold = not tried or k in (counts.least, counts.most) or abs(k - first) >= first / 4
        if k not in tried and (bold or not budget.spent):
            attempt(k)
    step = None if known and best() in known else math.inf
    while (k := best()) != first and tried[k] < FAILED:
        toward = 1 if k < first else -1
        failed = [abs(each - k) for each in tried if 0 < (each - k) * toward <= abs(k - first)]
        gap = min(failed, default=abs(k - first) + 1)
        close = min(CLOSE * k, CLOSE_TO_FIRST * abs(k - first)) if failed else 0
        if gap <= max(close, 1) or budget.spent:
            break
        # From a k that was known, the steps start short, as the next one may well fail.
        step = max(k // 50 + 1, FIRST_STEP) if step is None else 2 * step
        attempt(k + toward * int(min(step, (gap + 1) // 2)))
    return best()
