"""Which of several labellings of the same cost is given out."""

from dataclasses import replace

import numpy as np

from balclust.assignment.transport.ties import untied
from balclust.geometry.adjacency import Adjacency
from balclust.model import Incumbent, Labelling, Problem, Run, Sites, Solution, measure

# On a graph of up to this many vertices, a search tries to mend what the squares leave in pieces.
MOST_VERTICES = 2000
# That search's work, and the share of a run's that its repair may take.
TIE_WORK, TIE_SHARE = 0.15, 1e-4


def with_ties_broken(found: Incumbent, run: Run) -> Incumbent:
    """The least squared distance decides. That keeps most clusters of a graph whole, but not all:
    it can send every neighbour of a center to another one.
    """
    problem, graph = found.problem, found.problem.geometry.adjacency()
    solution = untied(problem, found.solution)
    if problem.rules:
        return found.best_of(replace(found, solution=solution))
    sums = problem.power == 1 and not problem.objective.bottleneck and not problem.points.has_sizes
    if graph and sums and solution.priced and problem.n == graph.n <= MOST_VERTICES:
        solution = _whole_at_no_cost(problem, graph, solution, run)
    return replace(found, solution=solution)


def _whole_at_no_cost(problem: Problem, graph: Adjacency, first: Solution, run: Run) -> Solution:
    """Connected labels for the same centers, if a short search finds some that cost no more."""
    if graph.pieces(first.labels, problem.k).max() <= 1 or run.out_of_time():
        return first
    from balclust.search.connected.annealing import anneal
    from balclust.search.connected.walk import Districts

    start, prices = Districts(first.labels, first.centers), first.labelling.prices
    own = run.part(np.arange(problem.n), TIE_SHARE, 1.0)
    fixed = replace(problem.in_memory(), sites=Sites.of(first.centers, problem.k))
    best = anneal(fixed, graph, start, prices, first.cost, TIE_WORK, own)
    run.cut_short |= own.cut_short
    if best.cost > first.cost * (1 + 1e-12):
        return first
    found = measure(problem, Labelling.explicit(first.labelling.costs, best.labels, prices))
    return first.replaced_by(replace(found, assignment_bound=first.assignment_bound))
