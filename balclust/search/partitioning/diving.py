"""A diving heuristic: fix the columns that the relaxation keeps choosing, and go on with the rest.

After Caprara, Fischetti and Toth, "A heuristic method for the set covering problem". It sees the
whole input at once, so it decides well how many clusters each area gets. A few rows are left over.
"""

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import NOBODY
from balclust.model import Run
from balclust.search.partitioning.columns import Columns
from balclust.search.partitioning.relaxation import Relaxation
from balclust.search.partitioning.windows import Window

# Before the dive: its steps, their first and last size, and how often lists are renewed.
FIRST_STEPS, FIRST_SIZES, RELIST = 240, (0.1, 0.004), 20
# Steps between two fixings, their size, and the share of the open clusters that each fixes.
STEPS, STEP_SIZE, FIXED_SHARE = 20, 0.01, 0.1
# A column that is chosen in this share of the steps is fixed in any case.
SETTLED = 0.95


def settled_relaxation(window: Window, duals: Array, run: Run) -> Relaxation | None:
    """The relaxation of a window of all rows, from these duals on. None if time runs out."""
    relaxation = Relaxation([window], np.array([window.problem.k]), duals)
    for sizes in np.geomspace(*FIRST_SIZES, FIRST_STEPS).reshape(-1, RELIST):
        if run.out_of_time():
            return None
        relaxation.relist()
        relaxation.ascend(RELIST, (sizes[0], sizes[-1]), RELIST)
    return relaxation


def dive(relaxation: Relaxation, run: Run) -> Array | None:
    """For one window whose duals have settled: each row's anchor, or NOBODY. None if cut short."""
    anchors, recent = np.full(relaxation.n, NOBODY), list[Columns]()
    while relaxation.live.any() and (open_ := int(relaxation.counts[0])):
        if run.out_of_time():
            return None
        relaxation.relist()
        recent = recent[-STEPS:] + relaxation.ascend(STEPS, (STEP_SIZE, STEP_SIZE), STEPS)
        seen = Columns.join(recent)
        seen = seen.subset(seen.sums(~relaxation.live) == 0)
        if not len(seen):
            seen = relaxation.runners_up(1)
        if not len(seen):
            break
        firsts, counts = seen.distinct(relaxation.n)
        order = np.argsort(-counts, kind="stable")
        wanted = max(int(FIXED_SHARE * open_), int((counts >= SETTLED * len(recent)).sum()), 1)
        fixed = _disjoint(seen.subset(firsts[order[: 3 * wanted]]), relaxation.n)
        fixed = fixed.subset(np.arange(min(len(fixed), wanted, open_)))
        which, rows = fixed.entries()
        anchors[rows] = fixed.anchors[which]
        relaxation.fix(fixed)
    return anchors


def _disjoint(columns: Columns, n: int) -> Columns:
    """The columns that share no row with an earlier one."""
    which, rows = columns.entries()
    first = np.full(n, len(columns))
    np.minimum.at(first, rows, which)
    return columns.subset(np.bincount(which, first[rows] != which) == 0)
