"""Connected clusters around sites, which were chosen without a thought for the graph."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.components import Components
from balclust.algorithms.connected import connected
from balclust.errors import InfeasibleError
from balclust.model import Costs, Labelling, Problem, Run, Task, measure
from balclust.model.sites import Sites
from balclust.search.siting.serving import best_sites
from balclust.search.siting.siting import Siting

# Sets of sites for which clusters are connected, at most.
ROUNDS = 3


def connected_at_sites(task: Task, sites: Sites, first: Siting, run: Run) -> Siting:
    """Alternate connected clusters for the open sites, and the best sites for those clusters."""
    assert task.adjacency is not None
    loosest, k = sites.loosest(first.problem), first.problem.k
    components = Components.of(task.adjacency.components(), task.sizes)
    components.ranges(task, int(loosest.lower.min()), int(loosest.upper.max()), run)
    found, failures, last = list[Siting](), [], first
    for _ in range(ROUNDS):
        labels = None
        try:
            found.append(
                replace(last, solution=connected(task, last.problem, last.solution, k, run))
            )
            labels = found[-1].solution.labels
        except InfeasibleError as error:
            failures.append(error)
            # Clusters that these sites do not reach may still show where better ones are.
            with suppress(InfeasibleError):
                if last.problem.reach and len(sites) > k:
                    unlimited = replace(last.problem, max_radius=math.inf)
                    labels = connected(task, unlimited, last.solution, k, run).labels
        if labels is None or np.array_equal(labels, first.solution.labels):
            break
        chosen = best_sites(last.problem.held(), sites, labels)
        found += _as_labelled(sites.problem_of(last.problem, chosen), sites, chosen, labels)
        if set(chosen) == set(last.chosen) or run.out_of_time():
            break
        if any((last := Siting.of(last.problem, sites, chosen, run)).faults):
            break
    if found:
        best = min(found, key=lambda each: each.solution.cost)
        return replace(best, solution=first.solution.replaced_by(best.solution))
    if len(sites) == k or not (sites.bounds or task.medoids or first.problem.reach):
        raise failures[0]
    reason = str(failures[0]).removeprefix("Proved impossible: ")
    raise InfeasibleError(f"No sites were found that work. With the first: {reason}", proven=False)


def _as_labelled(problem: Problem, sites: Sites, chosen: Array, labels: Array) -> list[Siting]:
    """These labels at these sites, if they keep every limit."""
    centers = sites.centers.subset(chosen)
    distances = problem.geometry.paired(problem.points.whole().points, centers.at, labels)
    members = centers.rows is None or np.array_equal(labels[centers.rows], np.arange(problem.k))
    if distances.max() > problem.max_radius or not members:
        return []
    found = measure(problem, Labelling.explicit(Costs.of(problem, centers), labels))
    found = replace(found, priced=False, assignment_bound=found.nearest)
    return [Siting(chosen, problem, found)] if problem.bounds.hold(found.sizes) else []
