"""Whether given centers can keep the bounds at all, where not every point may go everywhere."""

import math
from functools import partial
from typing import NoReturn

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.bottleneck.coverage import coverage
from balclust.blocks import Rows, joined
from balclust.errors import InfeasibleError
from balclust.model import Costs, Problem
from balclust.model.cheapest import cheapest, scan_width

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
    _check_each_row(problem, costs)
    if coverage(problem.points, costs).cuts(problem.bounds):
        raise _too_crowded(costs)


def refuse_reach(problem: Problem, costs: Costs) -> NoReturn:
    """Raise the error that says why no labelling keeps the radius, once that is proven."""
    _check_each_row(problem, costs)
    raise _too_crowded(costs)


def _check_each_row(problem: Problem, costs: Costs) -> None:
    width = scan_width(costs, problem.points.d)
    rows, count = problem.points.run(partial(_unreachable, costs), _first_rows, width)
    if count[0]:
        raise OutOfReachError(rows, int(count[0]), problem.n)


def _too_crowded(costs: Costs) -> InfeasibleError:
    if costs.radius == math.inf:
        return InfeasibleError(
            "Proved impossible for these centers: with each in its own cluster, the sizes cannot "
            "meet the bounds. Loosen --min-size and --max-size."
        )
    return InfeasibleError(
        "Proved impossible for these centers: the rows within reach of each cannot meet the "
        "size bounds. Raise --max-radius, or loosen --min-size and --max-size."
    )


def _unreachable(costs: Costs, block: Rows) -> tuple[Array, ...]:
    best = costs.listed(block, cheapest(costs, block, np.zeros(costs.k), 1)[0])
    rows = block.start + np.flatnonzero(np.isinf(best[0]))
    return rows[:ROWS_NAMED], np.array([len(rows)])


def _first_rows(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    rows, counts = joined(parts)
    return rows[:ROWS_NAMED], counts.sum(keepdims=True)
