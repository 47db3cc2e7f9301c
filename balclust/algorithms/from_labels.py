"""From labels within the bounds to a solution, for rows in memory."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.assignment.assign import assign
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Centers, Costs, Labelling, Problem, Run, Solution, measure
from balclust.search.recentering import centers_for
from balclust.search.relocation import as_written


def solution_of(
    problem: Problem, start: WarmStart, run: Run, medoids: Centers | None = None
) -> Solution | None:
    """An assignment to the best centers for the start's labels, or to known `medoids`."""
    with run.phase("assign"):
        known = medoids if problem.medoids else None
        centers = known or as_written(problem, centers_for(problem.in_memory(), start.labels, run))
        return assign(problem, centers, run, start)


def one_cluster(problem: Problem, run: Run) -> Solution:
    """For k = 1 and rows in memory, which takes no search and no flow."""
    labels = np.zeros(problem.n, np.intp)
    centers = as_written(problem, centers_for(problem.in_memory(), labels, run))
    return measure(problem, Labelling.explicit(Costs.of(problem, centers), labels)).proven(problem)


def as_labelled(problem: Problem, centers: Centers, start: WarmStart) -> Solution:
    """These centers and labels as they are, with no flow to improve or prove them."""
    rule = Labelling.explicit(Costs.of(problem, centers), start.labels, start.prices)
    return replace(measure(problem, replace(rule, nearest=start.labels)), nearest=0.0, priced=False)


def filled(problem: Problem, solution: Solution) -> Solution:
    """Each empty cluster moves to a row of its own, which never costs more."""
    wanted = problem.points.has_sizes or is_tiny(problem.n, problem.k)
    if solution.counts.all() or not (wanted and len(solution.labels)):
        return solution
    labels = with_no_empty_cluster(problem, solution.labels, solution.distances)
    moved, at = np.flatnonzero(labels != solution.labels), solution.centers.at.copy()
    if not len(moved) or not problem.holds(labels):
        return solution
    at[labels[moved]] = problem.points.at(moved)
    rule = Labelling.explicit(Costs.of(problem, Centers(at)), labels, solution.labelling.prices)
    found = replace(measure(problem, rule).proven(problem), priced=solution.priced)
    return solution.replaced_by(found)


def with_no_empty_cluster(problem: Problem, labels: Array, distances: Array) -> Array:
    """Each empty cluster takes a row that fits it, far from its center and not its nearest."""
    counts, labels = np.bincount(labels, minlength=problem.k), labels.copy()
    empty, spare = np.flatnonzero(counts == 0), np.ones(len(labels), bool)
    spare[smallest_per_group(labels, distances, 1)] = False
    for cluster in empty.tolist():
        fitting = np.flatnonzero(spare & (problem.demands <= problem.bounds.upper[cluster]))
        if fitting.size:
            row = fitting[distances[fitting].argmax()]
            labels[row], spare[row] = cluster, False
    return labels
