"""Faults in single rows, for the checks that each geometry makes of its input."""

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import DataError

# Sums of squares of larger numbers could overflow float64.
LARGEST_VALUE = 1e140


class RowError(DataError):
    """A fault in one point. Callers that number rows differently can say it anew."""

    def __init__(self, row: int, fault: str) -> None:
        super().__init__(row, fault)
        self.row, self.fault = row, fault

    def __str__(self) -> str:
        return f"Row {self.row} {self.fault}"


def refuse(faulty: Array | np.bool, points: Array, start: int, fault: str) -> None:
    """Raise for the first `faulty` point. `fault` may show its first two values as {0} and {1}."""
    if faulty.any():
        row = int(faulty.argmax())
        raise RowError(start + row, fault.format(*points[row, :2].tolist()))
