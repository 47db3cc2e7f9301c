"""Small linear and integer programs, through OR-Tools."""

import math
from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array

# One thread, so that runs repeat. No floating-point presolve and no tolerance, so that constraints
# with whole factors hold exactly however large those are, and "infeasible" is a proof.
CP_SAT = (
    "num_workers: 1 catch_sigint_signal: false mip_presolve_level: 0 mip_wanted_precision: 1e-17 "
    "absolute_gap_limit: 1e-9"
)


@dataclass(frozen=True, eq=False)
class Answer:
    """The best values found, if any. `settled` says that none are better, or that none exist."""

    values: Array | None
    settled: bool


class Model:
    """Minimize costs . x over 0 <= x <= most, with constraints added one at a time."""

    def __init__(self, costs: Array, most: Array, integral: bool) -> None:
        # This wrapper, unlike cp_model and model_builder, does not import pandas.
        from ortools.linear_solver import pywraplp

        self._integral = integral
        self._solver = pywraplp.Solver.CreateSolver("CP_SAT" if integral else "GLOP")
        self._parameters = pywraplp.MPSolverParameters()
        self._parameters.SetDoubleParam(self._parameters.RELATIVE_MIP_GAP, 0)
        self._variables = [self._solver.Var(0, top, integral, "") for top in most.tolist()]
        objective = self._solver.Objective()
        for variable, cost in zip(self._variables, costs.tolist(), strict=True):
            objective.SetCoefficient(variable, cost)

    def require(
        self, variables: Array, factors: Array, lower: float = -math.inf, upper: float = math.inf
    ) -> None:
        """lower <= factors . x[variables] <= upper."""
        row = self._solver.Constraint(float(lower), float(upper))
        for index, factor in zip(variables.tolist(), factors.tolist(), strict=True):
            row.SetCoefficient(self._variables[index], float(factor))

    def hint(self, values: Array) -> None:
        self._solver.SetHint(self._variables, values.astype(float).tolist())

    def solve(self, work: float = math.inf, seconds: float = math.inf) -> Answer:
        """An integer program stops after `work`: about seconds too, but counted, so it repeats."""
        solver = self._solver
        if self._integral:
            solver.SetSolverSpecificParametersAsString(f"{CP_SAT} max_deterministic_time: {work}")
        if seconds < math.inf:
            solver.SetTimeLimit(max(int(seconds * 1000), 1))
        status = solver.Solve(self._parameters)
        if status not in (solver.OPTIMAL, solver.FEASIBLE):
            return Answer(None, status == solver.INFEASIBLE)
        values = np.array([variable.solution_value() for variable in self._variables])
        return Answer(np.rint(values) if self._integral else values, status == solver.OPTIMAL)
