"""When a search stops. Work is counted and not clocked, so that it ends alike on every machine."""

from collections.abc import Iterator
from math import inf

from balclust.model.run import Run

# What each thing counts as, in operations. One unit of work is a billion: about a second of a core.
# A batch of numpy calls; a cost looked at; a multiply-add in a matrix product; a flow's arc.
STEP, COST, PRODUCT, ARC = 100_000, 4, 0.04, 1000


def work_of(steps: float = 0, costs: float = 0, products: float = 0, arcs: float = 0) -> float:
    return (STEP * steps + COST * costs + PRODUCT * products + ARC * arcs) / 1e9


class Budget:
    """Iterate over it for the steps of a search, and `record` whether each gained.

    The steps end when the `work` is spent, after so many `steps`, after `patience` in a row without
    a gain, or at the run's time limit. The first `least` are taken whatever the work and time.
    """

    def __init__(
        self, run: Run, work: float = inf, steps: float = inf, patience: float = inf, least: int = 0
    ) -> None:
        self.run, self.steps, self.patience, self.least = run, steps, patience, least
        #: The run's work at which this budget is spent.
        self.end = run.work + work
        self.taken = self.idle = 0

    @property
    def work_left(self) -> float:
        return self.end - self.run.work

    @property
    def spent(self) -> bool:
        if self.taken >= self.steps or self.idle >= self.patience:
            return True
        return self.taken >= self.least and (self.work_left <= 0 or self.run.out_of_time())

    def record(self, gained: bool) -> None:
        self.idle = 0 if gained else self.idle + 1

    def __iter__(self) -> Iterator[int]:
        while not self.spent:
            yield self.taken
            self.taken += 1
