"""Assignment as an integer program, under any constraints, with clusters that may stay closed."""

import time
from collections.abc import Sequence

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import NOBODY, Choices, Constraint
from balclust.solvers.program import Answer, Program, Solver

# The program is solved again with new cuts at most this often, and for so many simplex steps.
MOST_CUT_ROUNDS, MOST_CUT_STEPS = 25, 5000


class AssignmentProgram:
    """Row `rows[i]` may join cluster `clusters[i]`. Only the `optional` rows, (n,), may join none.

    The `required` clusters, (k,), are open. An open cluster holds its row of `medoids`, if any.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        arcs: Sequence[Array],
        optional: Array,
        required: Array,
        solver: Solver,
        medoids: Array | None = None,
    ) -> None:
        (rows, clusters), n, k = arcs, len(optional), len(required)
        medoids = np.full(k, NOBODY) if medoids is None else medoids
        # A medoid, and a row that has no choice, need no variable but that of their cluster.
        staying = (np.bincount(rows, minlength=n)[rows] == 1) & ~optional[rows] & required[clusters]
        own = ~staying & (medoids[clusters] != rows)
        variables = np.where(own, k - 1 + np.cumsum(own), clusters)
        self.constraints, self.n, self.width = constraints, n, k + int(own.sum())
        self.choices = Choices(rows, clusters, variables, np.arange(k), medoids)
        self.program = Program(np.pad(required, (0, own.sum())) * 1, np.ones(self.width), solver)
        #: Which clusters the last answer opened, and the simplex steps of all answers.
        self.opened, self.simplex_steps = required, 0
        if (moving := np.bincount(rows[staying], minlength=n) == 0).any():
            sums = (np.cumsum(moving) - 1)[rows[~staying]]
            self.program.require_each(sums, variables[~staying], 1, 1 - optional[moving], 1)
        linked = np.flatnonzero(own & ~required[clusters])
        ends, each = np.append(variables[linked], clusters[linked]), np.arange(len(linked))
        self.program.require_each(np.tile(each, 2), ends, np.repeat([1, -1], len(each)), upper=0)
        for constraint in constraints:
            constraint.add_to(self.program, self.choices)

    def solve(
        self, costs: Array, known: Array | None, limit: float, seconds: float, effort: int = 1
    ) -> Answer:
        """Labels for the arcs' `costs`, with -1 for none. The `known` ones are a start.

        Cuts are added for `effort` times as long as usual.
        """
        choices, hint, deadline = self.choices, None, time.monotonic() + seconds
        if known is not None:
            hint = np.zeros(self.width)
            hint[choices.variables[known[choices.rows] == choices.clusters]] = 1
            hint[known[known >= 0]] = 1
        costs = np.bincount(choices.variables, costs, self.width)
        for _ in range(effort * MOST_CUT_ROUNDS):
            answer = self.program.solve(costs, limit, deadline - time.monotonic(), hint)
            self.simplex_steps += answer.simplex_steps
            if answer.values is None:
                return answer
            taken, labels = answer.values[choices.variables] > 0, np.full(self.n, -1)
            labels[choices.rows[taken]] = choices.clusters[taken]
            self.opened = answer.values[choices.opened] > 0
            cut = [each.add_cuts(self.program, choices, labels) for each in self.constraints]
            if not any(cut):
                return Answer(labels, answer.proven)
            if self.simplex_steps > effort * MOST_CUT_STEPS:
                break
        return Answer(None)
