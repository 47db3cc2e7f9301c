"""From a solution that ignores the graph to one whose clusters are connected.

Connectivity only adds a limit, so the first solution's lower bounds hold for the second.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, least, smallest_per_group
from balclust.assignment.program import AssignmentProgram
from balclust.assignment.transport.ties import untied
from balclust.constraints import Capacity, Connectivity
from balclust.model import Bounds, Budget, Centers, Incumbent, Problem, Run, Solution
from balclust.model.solution import measure_labels
from balclust.search.best_sites import best_sites
from balclust.search.connected.annealing import anneal
from balclust.search.connected.walk import SMALL, Districts
from balclust.search.driver import improve
from balclust.search.params import SMALL_PROBLEM, Plan
from balclust.search.recentering import recentered
from balclust.search.relocation import as_written
from balclust.search.siting.opening import at_sites

# The annealing gets this many times a plan's work: on a small graph, and on any other.
SMALL_WORK, WORK = 4, 2
# Further sets of sites for which clusters are connected, at most. The first set was chosen without
# the graph. Under tight bounds, connecting the clusters moves them, and other sites then suit them.
SITE_ROUNDS = 2
# The work of the integer program that gives each cluster a component.
HOSTS_WORK = 3.0


def connect(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    """If no connected clusters within the bounds are found, those that come nearest."""
    first = replace(first, solution=untied(first.problem, first.solution)).in_memory()
    best, sites = _annealed(first, plan, run), first.problem.candidates
    if sites is None or len(sites) == first.problem.k or (best is first and first.feasible):
        return best

    def at_better_sites(last: Incumbent, run: Run) -> Incumbent | None:
        guide = last
        if not last.feasible and last.problem.has_reach_limit:
            # Clusters that these sites do not reach may still show where better ones are.
            unlimited = replace(last, problem=replace(last.problem, max_radius=np.inf))
            guide = _annealed(unlimited, plan, run)
        chosen = best_sites(last.problem, sites, guide.solution.labels)
        problem, centers = last.problem.at_sites(sites, chosen), sites.centers.subset(chosen)
        moved = Incumbent(problem, measure_labels(problem, centers, guide.solution.labels), chosen)
        if set(chosen) == set(last.chosen):
            return None
        anew = _annealed(at_sites(last.problem, chosen, run), plan, run)
        return anew.best_of(moved)

    return improve(best, [at_better_sites], Budget(run, steps=SITE_ROUNDS, patience=1))


def _annealed(first: Incumbent, plan: Plan, run: Run) -> Incumbent:
    problem, solution = first.problem, first.solution
    (rule,) = (rule for rule in problem.rules if isinstance(rule, Connectivity))
    fixed = problem.k if problem.candidates else problem.fixed
    # The annealing also improves labels that no flow has, and sums on a small graph.
    improvable = problem.points.has_sizes and problem.n <= SMALL and fixed < problem.k
    improvable = (improvable or not solution.priced) and not solution.optimal
    if first.feasible and not improvable:
        return first
    if not (start := _start(problem, rule, solution, fixed, run)):
        return first
    prices = solution.labelling.prices * (solution.priced and not problem.objective.bottleneck)
    target = solution.lower_bound if improvable or run.cut_short else solution.cost
    work = plan.work * (SMALL_WORK if problem.n <= SMALL else WORK)
    found = anneal(problem, rule.graph, start, prices, target, work, run)
    if found.cost == np.inf and problem.n <= SMALL_PROBLEM:
        return first
    best = first
    for centers in (found.centers, recentered(problem, found.labels, found.centers, fixed, run)):
        written = centers if problem.candidates else as_written(problem, centers)
        trial = Incumbent(problem, measure_labels(problem, written, found.labels), first.chosen)
        best = best.best_of(trial) if trial.rank < best.rank else best
    return best


def _start(
    problem: Problem, rule: Connectivity, first: Solution, fixed: int, run: Run
) -> Districts | None:
    """Each cluster within one component of the graph, whose demand its clusters can take."""
    labels, distances = first.labels.copy(), first.distances.copy()
    centers, block, k, components = first.centers, problem.block, problem.k, rule.components
    if len(left := np.flatnonzero(labels < 0)):
        table = problem.geometry.distances(block.points[left], centers.at)
        labels[left], distances[left] = least(table)
        if centers.rows is not None:
            labels[centers.rows] = np.arange(k)
    if not components.any():
        return Districts(labels, centers)
    pinned = labels[:0] if centers.rows is None else centers.rows[:fixed]
    if (hosts := _hosts(problem, rule, labels, components[pinned], run)) is None:
        return None
    labels = np.where(hosts[labels] == components, labels, -1)
    at, rows = centers.at.copy(), None if centers.rows is None else centers.rows.copy()
    homeless = np.bincount(labels[labels >= 0], minlength=k) == 0
    homeless |= False if rows is None else labels[rows] < 0
    labels[homeless[labels]] = -1
    # A cluster that moves starts at a point that has none, or else at one far from its center.
    spare = np.where(labels < 0, 2, 1) * (distances.max() + 1) + distances
    kept = np.flatnonzero(labels >= 0)
    cores = kept[smallest_per_group(labels[kept], distances[kept], 1)]
    spare[cores if rows is None else rows[~homeless]] = 0
    for cluster in np.flatnonzero(homeless).tolist():
        there = spare * (components == hosts[cluster])
        if there.any():
            point = int(there.argmax())
            labels[point], spare[point] = cluster, 0
            at[cluster] = at[cluster] if cluster < fixed else block.points[point]
            if rows is not None:
                rows[cluster] = point
    return Districts(labels, Centers(at, rows))


def _hosts(
    problem: Problem, rule: Connectivity, labels: Array, pinned: Array, run: Run
) -> Array | None:
    """A component for each cluster, such that as many points as can stay in their clusters.

    The first clusters stay in their `pinned` components. It is an assignment in its own right:
    clusters are the rows, and each component has to get enough of their bounds and not too much.
    """
    bounds, totals, sizes = problem.bounds, rule.totals(problem.demands), rule.totals(None)
    k, count = problem.k, len(totals)
    pairs, shared = np.unique(labels * count + rule.components, return_counts=True)
    hosts, ascending = np.zeros(k, np.intp), pairs[np.argsort(shared, kind="stable")]
    hosts[ascending // count], hosts[: len(pinned)] = ascending % count, pinned
    none, plenty = np.zeros(count, np.int64), np.full(count, k * bounds.total + k)
    needs = [
        Capacity(Bounds(none, totals, 0), bounds.lower),
        Capacity(Bounds(totals, plenty, 0), bounds.upper),
        Capacity(Bounds(none + 1, plenty, 0), np.ones(k, np.int64)),
        Capacity(Bounds(none, sizes, 0), (bounds.lower > 0) | problem.medoids),
    ]
    if not any(need.violations(hosts, count).any() for need in needs):
        return hosts
    fits, staying = bounds.lower[:, None] <= totals, np.zeros(k * count)
    fits[: len(pinned)] &= pinned[:, None] == np.arange(count)
    clusters, components = np.nonzero(fits)
    staying[pairs], nobody = shared, np.zeros(k, bool)
    program = AssignmentProgram(needs, (clusters, components), nobody, none == 0, "CP_SAT")
    costs = -staying[fits.ravel()]
    return program.solve(costs, None, HOSTS_WORK, run.seconds_for_an_answer()).values
