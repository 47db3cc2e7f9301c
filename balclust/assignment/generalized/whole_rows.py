"""The generalized assignment problem on candidate lists: round, repair, and improve."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.generalized.capacity_repair import Layout, repair_capacities
from balclust.assignment.generalized.exchanges import exchange_descent
from balclust.assignment.generalized.large_rows import place_large_rows
from balclust.assignment.generalized.rounding import finish, round_split_rows
from balclust.assignment.subsets import Subsets, is_tiny
from balclust.assignment.transport.candidates import ArcLists, Scan, list_candidates
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Infeasible
from balclust.model import Costs, Labelling, Problem, Run, Solution, measure
from balclust.model.budget import work_of
from balclust.solvers.program import Answer

# Rows list every cluster up to this many costs, and otherwise their best few.
MOST_COSTS, LENGTH = 100_000, 6
# With fewer rows than this in a cluster, rounding splits too many to beat labels that already fit.
# Above this many costs, the flow is then left out.
FEW_ROWS, LARGE = 8, 10_000_000


def whole_solution(
    problem: Problem, costs: Costs, start: WarmStart | None, run: Run
) -> Solution | Infeasible:
    """The least sum that is found for rows with sizes."""
    n, k, bound = problem.n, problem.k, 0.0
    known = None if start is None or start.kept is None else start.labels
    if known is not None and n < FEW_ROWS * k and n * k >= LARGE:
        listed = list_candidates(problem.points, costs, Scan(np.zeros(k), 0, kept=known[None]))
        if listed.admits(known, problem.bounds):
            labels = improve_labels(problem, costs, np.zeros(k), known, run)
            found = measure(problem, Labelling.explicit(costs, labels))
            return replace(found, priced=False).proven(problem)
    split = solve_transport(problem, costs, start, run)
    if is_tiny(n, k):
        block, subsets = problem.points.whole(), Subsets(problem.constraints, n, k)
        table = costs(block) * np.maximum(block.demands, 1)
        bound, chosen = subsets.best(subsets.totals(table), False)
        whole = Answer(subsets.labels(chosen) if bound < np.inf else None, True)
    else:
        whole = _rounded(problem, split, known, run)
    if whole.values is None:
        proven = whole.proven and not problem.bounds.narrowed
        return Infeasible(f"whole rows cannot fill k={k} clusters.", proven)
    rule = Labelling.explicit(costs, whole.values, split.labelling.prices)
    return measure(problem, rule).proven(problem, bound * (not problem.objective.bottleneck))


def _rounded(problem: Problem, split: Solution, known: Array | None, run: Run) -> Answer:
    """Labels within the bounds, from a solution that may split rows between clusters.

    They cost no more than the `known` ones, if those keep the bounds and the radius.
    """
    costs, prices, bounds = split.labelling.costs, split.labelling.prices, problem.bounds
    listed = short_lists(problem, costs, prices, split.labels, known)
    known = known if known is not None and listed.admits(known, bounds) else None
    run.work += work_of(500)
    if known is not None and problem.n < FEW_ROWS * problem.k:
        labels = known
    elif (rest := place_large_rows(problem, split, run)).part is problem:
        labels = round_split_rows(problem, listed, prices, split.labels, run)
    else:
        labels, prices, own = rest.labels, rest.prices, rest.labels[rest.rows]
        lists = short_lists(rest.part, rest.costs, prices, own)
        labels[rest.rows] = round_split_rows(rest.part, lists, prices, own, run)
        listed = short_lists(problem, costs, prices, labels, known)
    if known is None and not listed.admits(labels, bounds):
        labels = improve_labels(problem, costs, prices, labels, run)
        free = costs.radius == math.inf and costs.centers.rows is None
        stuck = free and not bounds.hold(listed.sizes(labels))
        if stuck and (packed := pack(listed.demands, bounds)) is not None:
            labels = improve_labels(problem, costs, prices, packed, run)
        listed = short_lists(problem, costs, prices, labels)
    elif known is not None:
        known = exchange_descent(problem, listed, prices, known, run)
        saving = (listed.own_costs(known) - listed.own_costs(labels)) @ listed.demands
        labels = labels if saving > 0 and listed.admits(labels, bounds) else known
    whole = finish(problem, listed, prices, labels, run)
    return replace(whole, proven=whole.proven and listed.clusters is None)


def improve_labels(problem: Problem, costs: Costs, prices: Array, labels: Array, run: Run) -> Array:
    """Exchanges with no flow: those that repair the constraints if they can, then any that save."""
    listed, bounds = short_lists(problem, costs, prices, labels), problem.bounds
    if not bounds.hold(listed.sizes(labels)):
        layout = Layout(problem.points.whole(), costs, listed.clusters)
        labels = repair_capacities(listed.demands, bounds, labels, layout)
        listed = short_lists(problem, costs, prices, labels)
    return exchange_descent(problem, listed, prices, labels, run)


def short_lists(
    problem: Problem, costs: Costs, prices: Array, labels: Array, known: Array | None = None
) -> ArcLists:
    """Each row's best few clusters, besides those that these labels give it."""
    length = problem.k if problem.n * problem.k <= MOST_COSTS else min(LENGTH, problem.k)
    kept = np.stack([labels] if known is None else [labels, known])
    return list_candidates(problem.points, costs, Scan(prices, length, kept=kept))
