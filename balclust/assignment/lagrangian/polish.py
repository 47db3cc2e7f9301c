"""An integer program on the moves of least reduced cost, which finds chains that swaps cannot."""

import numpy as np

from balclust.assignment.lagrangian.repair import Arcs, Exchanger
from balclust.assignment.lagrangian.units import Units, merged
from balclust.assignment.program import AssignmentProgram
from balclust.model.budget import work_of

# The program has about so many terms if it is nearly a flow, and so many if rows have sizes.
TERMS, SIZED_TERMS = 12_000, 2500
NODES = 1


def polish(search: Exchanger, units: Units, arcs: Arcs) -> None:
    """Every unit has a cluster. The search takes the program's labels if they are better."""
    own, run, k, relaxation = search.own, search.run, search.k, units.relaxation
    sized = any(slot.amounts.dtype != bool for slot in relaxation.slots) and units.starts is None
    terms = sum(1 + np.count_nonzero(part.slopes) for part in relaxation.parts)
    arcs = arcs.subset(np.flatnonzero(arcs.heads != own.heads[arcs.units]))
    cheapest = np.argsort(arcs.reduced - own.reduced[arcs.units], kind="stable")
    arcs = arcs.subset(cheapest[: (SIZED_TERMS if sized else TERMS) // terms])
    if not len(moving := np.unique(arcs.units)):
        return
    arcs, count = Arcs(*map(np.append, arcs, own.subset(moving))), len(moving)
    # All other units make one row for each cluster.
    owners = count + np.append(own.heads, np.minimum(units.frozen, k - 1))
    owners[moving], each = np.arange(count), np.arange(k)
    ends = np.append(owners[arcs.units], count + each), np.append(arcs.heads, each)
    constraints, nobody = merged(units.constraints, owners, count + k), np.zeros(count + k, bool)
    program = AssignmentProgram(constraints, ends, nobody, each >= 0, "SCIP")
    costs = np.append(arcs.costs - own.costs[arcs.units], 0 * each) / search.unit
    known = None if search.broken.any() else np.append(own.heads[moving], each)
    labels = program.solve(costs, known, NODES, run.seconds_left()).values
    run.work += work_of(100, arcs=30 * len(costs) + 200 * program.simplex_steps)
    if labels is not None:
        search.adopt(arcs.subset(np.flatnonzero(labels[owners[arcs.units]] == arcs.heads)))
