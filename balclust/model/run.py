"""What one run carries along: its random numbers, its clock, and what it has to tell."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from balclust._util.arrays import Array
from balclust._util.progress import Progress
from balclust.errors import redacted, shown
from balclust.options import Method

ROWS_NAMED = 10
# A search that has no labels within the limits yet may go on this long beyond a time limit.
GRACE_SECONDS = 1.0


class Run:
    """Passed down through a run. `announce` is told the name of each phase as it starts.

    The clock starts now, or at the `time.monotonic()` that is given.
    """

    def __init__(
        self,
        method: Method,
        announce: Callable[[str | None], None] | None = None,
        started: float | None = None,
    ) -> None:
        self.method = method
        self.rng = np.random.default_rng(method.seed)
        self.warnings: list[str] = []
        self.cut_short = False
        #: Search effort so far (see `work_of`).
        self.work = 0.0
        #: Seconds of the time limit that are kept for steps that cannot be skipped.
        self.reserved = 0.0
        #: Seconds for which a search with no answer yet may go on beyond the time limit.
        self.grace = GRACE_SECONDS
        #: The share of an effort's work that this run may spend.
        self.share = 1.0
        #: Turns positions among the points into the input's row numbers, or None if it cannot.
        self.input_rows: Callable[[Array], Array] | None = np.asarray
        #: Gives the identifiers of some input rows, where a message should have those too.
        self.row_names: Callable[[Array], list[str]] | None = None
        #: The methods that the engine has used, in order.
        self.route: list[str] = []
        self.progress = Progress()
        self._announce, self._seconds, self._phase = announce, dict[str, float](), "check"
        self._since = time.monotonic() if started is None else started
        limit = math.inf if method.time_limit is None else method.time_limit
        self._deadline = self._since + limit

    def part(self, rows: Array, share: float, time_share: float) -> "Run":
        """A run of its own for some rows, with a share of the work and of the time that is left."""
        part, outer = Run(self.method), self.input_rows
        part.share, part.row_names, part.route = share, self.row_names, self.route
        part.grace, part.progress = self.grace * share**0.5, self.progress
        part._deadline = part._since + time_share * self.seconds_left()
        part.input_rows = outer and (lambda own: outer(rows[own]))
        return part

    @property
    def seconds(self) -> dict[str, float]:
        """All time so far, by phase. What lies outside every phase counts as "check"."""
        self._enter(self._phase)
        return dict(self._seconds)

    @contextmanager
    def phase(self, name: str, quiet: bool = False) -> Iterator[None]:
        """Time a phase. A `quiet` one may write to the terminal, so it is announced as None."""
        if self._announce:
            self._announce(None if quiet else name)
        outer = self._enter(name)
        try:
            yield
        finally:
            self._enter(outer)

    def _enter(self, name: str) -> str:
        """Charge the time since the last change to the phase that ends, and return its name."""
        ended, now = self._phase, time.monotonic()
        self._seconds[ended] = self._seconds.get(ended, 0.0) + now - self._since
        self._phase, self._since = name, now
        return ended

    @contextmanager
    def within(self, share: float, optional: bool = False, work: float = 1) -> Iterator[None]:
        """A stage with this share of the time that is left, and this share of the usual `work`.

        An `optional` one gets no grace, because there will be an answer without it.
        """
        outer, left = (self._deadline, self.grace, self.share), self.seconds_left()
        self._deadline -= (1 - share) * left if 0 < left < math.inf else 0
        self.grace, self.share = self.grace * (not optional), self.share * work
        try:
            yield
        finally:
            self._deadline, self.grace, self.share = outer

    @property
    def optional(self) -> bool:
        """Whether there will be an answer even if this stage finds none."""
        return not self.grace

    def overdue(self) -> bool:
        """Whether even a search that has no answer yet has to end."""
        return self.seconds_left() + self.reserved <= -self.grace and self.out_of_time()

    def out_of_time(self) -> bool:
        """Whether to skip optional work. Ask only when there is some: a yes is reported."""
        late = self.seconds_left() <= 0
        self.progress.steps += 1
        self.cut_short |= late
        return late

    def seconds_left(self) -> float:
        return self._deadline - self.reserved - time.monotonic()

    def name_rows(self, rows: Array, count: int = 0) -> str:
        """The first of some points, of which there may be a larger `count`, for a message."""
        numbers = (self.input_rows or np.asarray)(rows[:ROWS_NAMED])
        words = [str(number) for number in numbers.tolist()]
        if self.row_names is not None:
            names = zip(words, self.row_names(numbers), strict=True)
            words = [f"{number} ({shown(name)})" for number, name in names]
        more = max(count, len(rows)) - len(words)
        named = "row " + ", ".join(words) + f" and {more:,} more" * (more > 0)
        return named + " (dropped rows are not counted)" * (self.input_rows is None)

    def note_route(self, name: str) -> None:
        self.progress.method = name
        if name not in self.route:
            self.route.append(name)

    def seconds_for_an_answer(self) -> float:
        """The time for a step without which there would be nothing to write."""
        return max(self.seconds_left(), self.grace)

    def warn(self, message: str) -> None:
        if (message := redacted(message)) not in self.warnings:
            self.warnings.append(message)
