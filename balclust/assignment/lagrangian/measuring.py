"""From the labels of units to a solution, with the bound that their prices prove."""

from dataclasses import replace

from balclust.assignment.lagrangian.solve import Assigned
from balclust.assignment.lagrangian.tables import Scale
from balclust.assignment.lagrangian.units import Units
from balclust.model import Centers, Costs, Labelling, Solution, measure
from balclust.model.solution import measure_labels


def solution_of(units: Units, centers: Centers, found: Assigned, scale: Scale) -> Solution:
    """One pass. The labels need not keep the constraints."""
    problem, labels = units.problem, units.of_rows(found.labels)
    if found.nearest is None or (labels < 0).any():
        solution = measure_labels(problem, centers, labels)
    else:
        rule = Labelling.explicit(Costs.of(problem, centers), labels)
        solution = measure(problem, replace(rule, nearest=found.nearest))
        solution = replace(solution, priced=False, assignment_bound=solution.nearest)
    if scale.leaving or problem.objective.bottleneck or found.violation:
        return solution
    bound, limit = found.bound, problem.move_limit
    if limit and scale.sticky:
        # The bound is on the cost less a penalty for each row that stays.
        allowed = limit.moved(labels) if limit.at_any_cost else limit.most
        bound += scale.penalty * (len(limit.earlier.rows) - allowed) * (1 - 1e-14)
    return replace(solution, assignment_bound=max(solution.assignment_bound, bound))
