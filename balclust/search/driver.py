"""Variable neighbourhood descent: the loop that improves an incumbent."""

from collections.abc import Callable, Sequence

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Budget, Incumbent, Run
from balclust.model.incumbent import NONE_VIOLATED, Violations

#: Proposes another solution of an in-memory problem, or none. It need not be better.
Neighbourhood = Callable[[Incumbent, Run], Incumbent | None]
Turn = Sequence[Neighbourhood]
# Rows of a cluster that show which clusters are its neighbours.
PROBES = 16


def improve(
    best: Incumbent, turn: Turn, budget: Budget, gain: float = 0, enough: Violations | None = None
) -> Incumbent:
    """Ask each neighbourhood in turn, and keep what has fewer violations or else costs less.

    A step that saves less than the share `gain` counts as idle. With `enough`, the search is for
    so few violations at any cost.
    """

    def is_done() -> bool:
        if enough is not None and best.violations <= enough:
            return True
        return best.exact or best.rank == (NONE_VIOLATED, 0)

    for step in () if is_done() else budget:
        before = best
        best = best.best_of(turn[step % len(turn)](best, budget.run))
        cheaper = enough is None and best.cost < before.cost * (1 - max(gain, 1e-9))
        budget.record(cheaper or best.violations < before.violations)
        if is_done():
            break
    return best


def clusters_around(best: Incumbent, seed: int, rows: Array, rng: np.random.Generator) -> Array:
    """For a window: the `seed`, and then all clusters by about how near they are to its `rows`."""
    problem, each = best.problem, np.arange(best.problem.k)
    probes = problem.block.points[rng.choice(rows if len(rows) else problem.n, PROBES)]
    apart = problem.geometry.distances(probes, best.solution.centers.at).min(axis=1)
    return np.lexsort((apart * rng.lognormal(0, 0.3, problem.k), each != seed))
