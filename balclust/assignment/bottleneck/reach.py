"""Whether given centers can keep the bounds at all, where not every point may go everywhere."""

from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import Rows, joined
from balclust.model import Costs, Problem, Run
from balclust.model.cheapest import cheapest, scan_width
from balclust.model.run import ROWS_NAMED


def out_of_reach(problem: Problem, costs: Costs, run: Run, what: str = "center") -> str | None:
    """One pass. If some rows are beyond the radius of every center, a sentence that names them."""
    width = scan_width(costs, problem.points.d)
    rows, (count,) = problem.points.run(partial(_unreachable, costs), _first_rows, width)
    if not count:
        return None
    return (
        f"{count:,} of {problem.n:,} rows are beyond {problem.reach} of every {what}: "
        f"{run.name_rows(rows, int(count))}."
    )


def _unreachable(costs: Costs, block: Rows) -> tuple[Array, ...]:
    best = costs.listed(block, cheapest(costs, block, np.zeros(costs.k), 1)[0])
    rows = block.start + np.flatnonzero(np.isinf(best[0]))
    return rows[:ROWS_NAMED], np.array([len(rows)])


def _first_rows(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    rows, counts = joined(parts)
    return rows[:ROWS_NAMED], counts.sum(keepdims=True)
