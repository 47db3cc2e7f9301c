"""Whether given centers can keep the bounds at all, where not every point may go everywhere."""

import math
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.bottleneck.coverage import coverage
from balclust.blocks import Rows, joined
from balclust.errors import InfeasibleError
from balclust.model import Costs, Problem

ROWS_NAMED = 10


class OutOfReachError(InfeasibleError):
    """`count` of the n points are beyond the radius of every center; `rows` are the first."""

    def __init__(self, rows: Array, count: int, n: int) -> None:
        shown = ", ".join(map(str, rows.tolist())) + (", ..." if count > len(rows) else "")
        super().__init__(
            f"{count:,} of {n:,} rows are beyond --max-radius of every center: row {shown}. "
            "Raise --max-radius, or add centers."
        )
        self.rows, self.count, self.n = rows, count, n

    def __reduce__(self) -> tuple[type, tuple[Array, int, int]]:
        return type(self), (self.rows, self.count, self.n)


def check_reach(problem: Problem, costs: Costs) -> None:
    """Two passes. Raises InfeasibleError if no labelling will do, even with rows split."""
    rows, count = problem.points.run(partial(_unreachable, costs), _first_rows, costs.k)
    if count[0]:
        raise OutOfReachError(rows, int(count[0]), problem.n)
    if not coverage(problem.points, costs).cuts(problem.bounds):
        return
    if costs.radius == math.inf:
        raise InfeasibleError(
            "Proved impossible for these centers: with each in its own cluster, the sizes cannot "
            "meet the bounds. Loosen --min-size and --max-size."
        )
    raise InfeasibleError(
        "Proved impossible for these centers: the rows within reach of each cannot meet the "
        "size bounds. Raise --max-radius, or loosen --min-size and --max-size."
    )


def _unreachable(costs: Costs, block: Rows) -> tuple[Array, ...]:
    rows = block.start + np.flatnonzero(np.isinf(costs(block).min(axis=0)))
    return rows[:ROWS_NAMED], np.array([len(rows)])


def _first_rows(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    rows, counts = joined(parts)
    return rows[:ROWS_NAMED], counts.sum(keepdims=True)
