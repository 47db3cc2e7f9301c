"""From a solution that ignores the graph to one whose clusters are connected.

Connectivity only adds a limit, so the first solution's lower bounds hold for the second.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import smallest_per_group
from balclust.algorithms.alternation import as_written
from balclust.algorithms.components import Components
from balclust.assignment.subsets import Subsets, is_tiny
from balclust.errors import InfeasibleError
from balclust.geometry.adjacency import Adjacency
from balclust.model import Centers, Costs, Labelling, Problem, Run, Solution, Task, measure
from balclust.search.connected.annealing import anneal
from balclust.search.connected.forest import main_pieces
from balclust.search.connected.walk import SMALL, Districts
from balclust.search.labelled import recentered
from balclust.search.params import plan_of

# The annealing gets this many times a plan's work.
WORK = 4


def connected(task: Task, problem: Problem, first: Solution, fixed: int, run: Run) -> Solution:
    """The first `fixed` centers stay. Raises InfeasibleError if no such clusters are found."""
    graph, k = task.adjacency, problem.k
    assert graph is not None
    whole = graph.pieces(first.labels, k).max() <= 1
    # On a small graph with sizes, the annealing also finds sums that fit better.
    improvable = problem.points.has_sizes and problem.n <= SMALL and fixed < k
    improvable &= not first.optimal
    if whole and not improvable:
        return first
    held = problem.held()
    start = _start(task, held, graph, first, fixed, run)
    if is_tiny(problem.n, k):
        start = _any_connected(held, graph, start, fixed, run)
    prices = first.labelling.prices * (first.priced and not problem.objective.bottleneck)
    prices = prices - problem.bounds.cheapest_sizes(prices)[1]
    target = first.lower_bound if improvable else first.cost
    best = anneal(held, graph, start, fixed, prices, target, WORK * plan_of(run).work, run)
    if best.cost == np.inf and not whole:
        raise InfeasibleError(
            f"No k={k:,} connected clusters within the bounds were found"
            f"{' in time' * run.cut_short}. They may exist: loosen the bounds, or allow more "
            "time or --effort.",
            proven=False,
        )
    found = _measured(problem, best, fixed, run) if best.cost < np.inf else first
    if whole and found.cost >= first.cost:
        return first
    same = np.array_equal(found.centers.at, first.centers.at)
    found = replace(found, assignment_bound=max(found.nearest, first.assignment_bound * same))
    return first.replaced_by(found)


def _measured(problem: Problem, best: Districts, fixed: int, run: Run) -> Solution:
    def at(centers: Centers) -> Solution:
        if centers.rows is None:
            rounded = as_written(problem, centers.at).at
            centers = Centers(np.vstack([centers.at[:fixed], rounded[fixed:]]))
        rule = Labelling.explicit(Costs.of(problem, centers), best.labels)
        return replace(measure(problem, rule), priced=False)

    found = at(best.centers)
    moved = at(recentered(problem.held(), best.labels, best.centers, fixed, run))
    return found.bettered(moved) if moved.radii.max() <= problem.max_radius else found


def _start(
    task: Task, problem: Problem, graph: Adjacency, first: Solution, fixed: int, run: Run
) -> Districts:
    """Each cluster's main piece, in a component whose demand its clusters can take."""
    labels, centers, block, k = first.labels, first.centers, problem.block, problem.k
    components = Components.of(graph.components(), block.demands)
    if len(components.counts) == 1:
        return Districts(main_pieces(graph, labels, block.demands, centers.rows), centers)
    pinned = labels[:0] if centers.rows is None else centers.rows[:fixed]
    hosts = components.hosts(task, problem.bounds, labels, pinned, run)
    labels = np.where(hosts[labels] == components.codes, labels, -1)
    at, rows = centers.at.copy(), None if centers.rows is None else centers.rows.copy()
    homeless = np.bincount(labels[labels >= 0], minlength=k) == 0
    homeless |= False if rows is None else labels[rows] < 0
    labels[homeless[labels]] = -1
    # A cluster that moves starts at a point that has none, or else at one far from its center.
    spare = np.where(labels < 0, 2, 1) * (first.distances.max() + 1) + first.distances
    kept = np.flatnonzero(labels >= 0)
    cores = kept[smallest_per_group(labels[kept], first.distances[kept], 1)]
    spare[cores if rows is None else rows[~homeless]] = 0
    for cluster in np.flatnonzero(homeless).tolist():
        there = spare * (components.codes == hosts[cluster])
        if there.any():
            point = int(there.argmax())
            labels[point], spare[point] = cluster, 0
            at[cluster] = at[cluster] if cluster < fixed else block.points[point]
            if rows is not None:
                rows[cluster] = point
    return Districts(main_pieces(graph, labels + 1, block.demands, rows) - 1, Centers(at, rows))


def _any_connected(
    problem: Problem, graph: Adjacency, start: Districts, fixed: int, run: Run
) -> Districts:
    """For a dozen rows: the best connected clusters around these centers, or a proof of none."""
    block, centers, bounds = problem.block, start.centers, problem.bounds
    subsets = Subsets(block.demands, bounds)
    count, inside = len(subsets.members), subsets.members.ravel()
    labels = np.where(inside, np.arange(len(inside)) // problem.n, -1)
    split = np.where(graph.repeated(count).pieces(labels, count) > 1, np.inf, 0)
    # A medoid that is not fixed gives way to another, which its cluster must then have.
    loose = centers.rows is not None and fixed < problem.k
    staying, pinned = np.arange(problem.k) < fixed, centers.rows
    held = Centers(centers.at, None if pinned is None else np.where(staying, pinned, -1))
    costs = replace(Costs.of(problem, held), radius=problem.max_radius if staying.all() else np.inf)
    table = subsets.sums(costs(block) * np.maximum(block.demands, 1)) + split
    table[:, 0] += np.inf if loose else 0
    cost, chosen = subsets.best(table, False)
    if cost == np.inf:
        given = " around these centers" * bool(fixed and (problem.reach or pinned is not None))
        raise InfeasibleError(
            f"Proved impossible: the graph has no k={problem.k} connected clusters{given} "
            "within the limits.",
            not bounds.narrowed,
        )
    labels = subsets.labels(chosen)
    if loose and held.rows is not None:
        rows = np.where(held.rows < 0, subsets.members[chosen].argmax(axis=1), held.rows)
        centers = Centers(block.points[rows], rows)
    return Districts(labels, recentered(problem, labels, centers, fixed, run))
