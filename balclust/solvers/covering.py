"""Set covering and set partitioning programs, through SCIP in OR-Tools.

All factors are 0 or 1, so the solver's tolerances cannot make a wrong answer look right.
"""

import math
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, members

# These programs are solved by the hundred, and nearly all that they gain comes from the first few
# rounds of cuts and from rounding. Restarts, probing and strong branching only take time.
SCIP = """
misc/catchctrlc = FALSE
presolving/maxrestarts = 0
propagating/probing/maxprerounds = 0
separating/aggregation/freq = -1
branching/pscost/priority = 100000
separating/maxroundsroot = {rounds}
limits/nodes = {nodes}
"""


@dataclass(frozen=True, eq=False)
class SetProgram:
    """Choose sets at the least total of `costs`, so that each of the `n` rows is in one or more.

    Set `sets[i]` holds row `rows[i]`. With a `count`, that many sets are chosen. Where `once`,
    (n,), is true, a row is in exactly one.
    """

    n: int
    sets: Array
    rows: Array
    costs: Array
    count: int | None = None
    once: Array | None = None

    def solve(self, known: Array, nodes: int, seconds: float) -> tuple[Array, int]:
        """Sets that cost no more than any `known` ones, and the simplex steps that this took.

        The search ends after `nodes` of its tree, so it repeats unless the `seconds` run out.
        """
        from ortools.linear_solver import linear_solver_pb2, pywraplp

        model = linear_solver_pb2.MPModelProto()
        for cost in self.costs.tolist():
            model.variable.add(
                lower_bound=0, upper_bound=1, objective_coefficient=cost, is_integer=True
            )
        for row, places in enumerate(members(self.rows, self.n)):
            model.constraint.add(
                lower_bound=1,
                upper_bound=1 if self.once is not None and self.once[row] else math.inf,
                var_index=self.sets[places].tolist(),
                coefficient=[1] * len(places),
            )
        if self.count is not None:
            model.constraint.add(
                lower_bound=self.count,
                upper_bound=self.count,
                var_index=range(len(self.costs)),
                coefficient=[1] * len(self.costs),
            )
        solver = pywraplp.Solver.CreateSolver("SCIP")
        solver.LoadModelFromProto(model)
        variables = solver.variables()
        if len(known):
            solver.SetHint(variables, np.bincount(known, minlength=len(variables)).tolist())
        solver.SetSolverSpecificParametersAsString(SCIP.format(rounds=4 + nodes, nodes=nodes))
        if seconds < math.inf:
            solver.SetTimeLimit(max(int(seconds * 1000), 1))
        if solver.Solve() not in (solver.OPTIMAL, solver.FEASIBLE):
            return known, 0
        chosen = np.flatnonzero([variable.solution_value() > 0.5 for variable in variables])
        better = not len(known) or self.costs[chosen].sum() < self.costs[known].sum()
        return chosen if better else known, int(solver.iterations())
