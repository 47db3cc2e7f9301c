"""Linear and integer programs, through OR-Tools. Every load and every status is checked."""

from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from balclust._util.arrays import Array

#: GLOP solves linear programs. CP-SAT computes in whole numbers, so its "infeasible" is a proof.
#: SCIP is quicker where the linear relaxation is tight, but with large factors its tolerance lets
#: constraints give way. So check its answers, and report none of its proofs.
Solver = Literal["GLOP", "CP_SAT", "SCIP"]

# One thread, so that runs repeat. No floating-point presolve and no tolerance, so that constraints
# with whole factors hold exactly however large those are.
CP_SAT = (
    "num_workers: 1 catch_sigint_signal: false mip_presolve_level: 0 mip_wanted_precision: 1e-17 "
    "absolute_gap_limit: 1e-9 max_deterministic_time: {limit}"
)
# These programs are solved by the hundred, and nearly all that they gain comes from the first few
# rounds of cuts and from rounding. Restarts, probing and strong branching only take time.
SCIP = """
misc/catchctrlc = FALSE
presolving/maxrestarts = 0
propagating/probing/maxprerounds = 0
separating/aggregation/freq = -1
branching/pscost/priority = 100000
separating/maxroundsroot = {rounds}
limits/nodes = {limit}
"""
MOST_ROUNDS_OF_CUTS = 8
# OR-Tools takes a time limit as an int64 of milliseconds. One of over a year is as good as none.
LONGEST_LIMIT = 4e7


@dataclass(frozen=True, eq=False)
class Answer:
    """The best values found, if any. `proven` says that none are better, or that none exist."""

    values: Array | None
    proven: bool = False
    simplex_steps: int = 0


class Program:
    """Minimize costs . x over least <= x <= most, under constraints that are added in turn."""

    def __init__(self, least: Array, most: Array, solver: Solver) -> None:
        # This wrapper, unlike cp_model and model_builder, does not import pandas.
        from ortools.linear_solver import linear_solver_pb2

        self._solver, self._model = solver, linear_solver_pb2.MPModelProto()
        for low, high in zip(least.tolist(), most.tolist(), strict=True):
            self._model.variable.add(lower_bound=low, upper_bound=high, is_integer=solver != "GLOP")

    def require(
        self, variables: Array, factors: ArrayLike = 1, lower: float = -inf, upper: float = inf
    ) -> None:
        """lower <= factors . x[variables] <= upper."""
        self.require_each(np.zeros(len(variables), np.intp), variables, factors, [lower], upper)

    def require_each(
        self,
        sums: Array,
        variables: Array,
        factors: ArrayLike = 1,
        lower: ArrayLike = -inf,
        upper: ArrayLike = inf,
    ) -> None:
        """Many constraints at once. Term i adds factors[i] x[variables[i]] to the sum `sums[i]`.

        The bounds are numbers, or have one value for each sum.
        """
        width = len(self._model.variable)
        # OR-Tools refuses a sum that names a variable twice, so such terms are added up.
        keys, terms = np.unique(sums * width + variables, return_inverse=True)
        totals = np.bincount(terms, np.broadcast_to(factors, len(terms)), len(keys))
        sums, variables = np.divmod(keys[totals != 0], width)
        count = max(np.size(lower), np.size(upper), int(keys.max(initial=0)) // width + 1)
        starts = np.searchsorted(sums, np.arange(count + 1)).tolist()
        indices, values = variables.tolist(), totals[totals != 0].tolist()
        sides = (np.broadcast_to(side, count).tolist() for side in (lower, upper))
        for start, end, low, high in zip(starts, starts[1:], *sides, strict=False):
            self._model.constraint.add(
                lower_bound=low,
                upper_bound=high,
                var_index=indices[start:end],
                coefficient=values[start:end],
            )

    def solve(
        self, costs: Array, limit: float = 0, seconds: float = inf, hint: Array | None = None
    ) -> Answer:
        """The search ends at its `limit`, so it repeats unless the `seconds` run out.

        For SCIP that is a number of nodes. For CP-SAT it is about seconds too, but counted.
        """
        from ortools.linear_solver import pywraplp

        for variable, cost in zip(self._model.variable, costs.tolist(), strict=True):
            variable.objective_coefficient = cost
        solver = pywraplp.Solver.CreateSolver(self._solver)
        if solver is None:
            raise RuntimeError(f"this build of OR-Tools lacks {self._solver}")
        if fault := solver.LoadModelFromProto(self._model):
            raise RuntimeError(f"OR-Tools refused a program: {fault}")
        variables, parameters = solver.variables(), pywraplp.MPSolverParameters()
        if hint is not None:
            solver.SetHint(variables, hint.astype(float).tolist())
        settings = {"GLOP": "", "CP_SAT": CP_SAT, "SCIP": SCIP}[self._solver]
        settings = settings.format(limit=limit, rounds=min(4 + limit, MOST_ROUNDS_OF_CUTS))
        if not solver.SetSolverSpecificParametersAsString(settings):
            raise RuntimeError(f"{self._solver} refused its settings")
        if self._solver == "CP_SAT":
            parameters.SetDoubleParam(parameters.RELATIVE_MIP_GAP, 0)
        if seconds < LONGEST_LIMIT:
            solver.SetTimeLimit(max(int(seconds * 1000), 1))
        status = solver.Solve(parameters)
        # ABNORMAL is numerical trouble, which like a limit leaves the question open.
        if status in (solver.INFEASIBLE, solver.NOT_SOLVED, solver.ABNORMAL):
            return Answer(None, status == solver.INFEASIBLE)
        if status not in (solver.OPTIMAL, solver.FEASIBLE):
            raise RuntimeError(f"{self._solver} ended with the status {status}")
        values = np.array([variable.solution_value() for variable in variables])
        values = values if self._solver == "GLOP" else np.rint(values)
        steps = int(solver.iterations()) if self._solver == "SCIP" else 0
        return Answer(values, status == solver.OPTIMAL, steps)


def choose_sets(
    entries: tuple[Array, Array],
    costs: Array,
    once: Array,
    count: int,
    known: Array,
    nodes: int,
    seconds: float,
) -> tuple[Array, int]:
    """Set partitioning or covering: `count` sets of least cost, and the simplex steps taken.

    Set `entries[0][i]` holds row `entries[1][i]`. Each row is in one of the chosen sets or more;
    where `once`, (n,), is true, in exactly one. They cost no more than any `known` sets.
    """
    program = Program(np.zeros(len(costs)), np.ones(len(costs)), "SCIP")
    program.require_each(entries[1], entries[0], 1, 1, np.where(once, 1, inf))
    program.require(np.arange(len(costs)), 1, count, count)
    hint = np.bincount(known, minlength=len(costs)) if len(known) else None
    answer = program.solve(costs, nodes, seconds, hint)
    if answer.values is None:
        return known, 0
    chosen = np.flatnonzero(answer.values)
    better = not len(known) or costs[chosen].sum() < costs[known].sum()
    return chosen if better else known, answer.simplex_steps
