"""Whether given centers can keep the bounds at all, where not every point may go everywhere."""

from functools import partial
from typing import NoReturn

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.bottleneck.coverage import coverage
from balclust.blocks import Rows, joined
from balclust.errors import InfeasibleError
from balclust.model import Costs, Problem, Run
from balclust.model.cheapest import cheapest, scan_width
from balclust.model.run import ROWS_NAMED


class OutOfReachError(InfeasibleError):
    """Some rows are beyond the radius of every center, and the message names them."""


def check_reach(problem: Problem, costs: Costs, run: Run) -> None:
    """Two passes. Raises InfeasibleError if no labelling will do, even with rows split."""
    _check_each_row(problem, costs, run)
    if coverage(problem.points, costs).cuts(problem.bounds):
        raise _too_crowded(problem)


def refuse_reach(problem: Problem, costs: Costs, run: Run) -> NoReturn:
    """Raise the error that says why no labelling keeps the radius, once that is proven."""
    _check_each_row(problem, costs, run)
    raise _too_crowded(problem)


def _check_each_row(problem: Problem, costs: Costs, run: Run) -> None:
    width = scan_width(costs, problem.points.d)
    rows, (count,) = problem.points.run(partial(_unreachable, costs), _first_rows, width)
    if count:
        raise OutOfReachError(
            f"{count:,} of {problem.n:,} rows are beyond {problem.reach} of every center: "
            f"{run.name_rows(rows, int(count))}."
        )


def _too_crowded(problem: Problem) -> InfeasibleError:
    tie = f"within {problem.reach}" if problem.reach else "with each in its own cluster"
    return InfeasibleError(
        f"Proved impossible for these centers: {tie}, no labels keep the bounds."
    )


def _unreachable(costs: Costs, block: Rows) -> tuple[Array, ...]:
    best = costs.listed(block, cheapest(costs, block, np.zeros(costs.k), 1)[0])
    rows = block.start + np.flatnonzero(np.isinf(best[0]))
    return rows[:ROWS_NAMED], np.array([len(rows)])


def _first_rows(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    rows, counts = joined(parts)
    return rows[:ROWS_NAMED], counts.sum(keepdims=True)
