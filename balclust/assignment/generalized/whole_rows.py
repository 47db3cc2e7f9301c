"""The generalized assignment problem on candidate lists: round, repair, and improve."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.bin_packing import pack
from balclust.assignment.generalized.capacity_repair import Layout, repair_capacities
from balclust.assignment.generalized.exchanges import exchange_descent
from balclust.assignment.generalized.large_rows import place_large_rows
from balclust.assignment.generalized.rounding import FEW_ROWS, finish, round_split_rows
from balclust.assignment.subsets import Subsets, is_tiny
from balclust.assignment.transport.candidates import ArcLists, Scan, list_candidates
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.warm_start import WarmStart, scan_work
from balclust.constraints import Infeasible
from balclust.model import Costs, Labelling, Problem, Run, Solution, measure
from balclust.model.budget import work_of
from balclust.solvers.program import Answer

# Rows list every cluster up to this many costs, and otherwise their best few.
MOST_COSTS, LENGTH = 100_000, 6
# With fewer rows than this in a cluster, rounding splits too many to beat labels that already fit.
# Above this many costs, the flow is then left out.
FEW_PER_CLUSTER, LARGE = 8, 10_000_000
# Clusters are as good as full if they have less than this share of the total to spare.
TIGHT = 1e-3
# The last steps of a rounding cannot be cut short, so a time limit keeps back the time of this many
# scans for them. A unit of work counts as a second there.
LAST_SCANS = 20
# A flow that is only a lower bound may stop at this gap. Whole rows cost far more beyond it.
PROOF_GAP = 2e-3


def whole_solution(
    problem: Problem, costs: Costs, start: WarmStart | None, run: Run
) -> Solution | Infeasible:
    """The least sum that is found for rows with sizes."""
    n, k, bound = problem.n, problem.k, 0.0
    known = None if start is None or start.kept is None else start.labels
    if (
        known is not None
        and n < FEW_PER_CLUSTER * k
        and n * k >= LARGE
        and _admits(problem, costs, known)
    ):
        labels = improve_labels(problem, costs, np.zeros(k), known, run)
        found = measure(problem, Labelling.explicit(costs, labels))
        return replace(found, priced=False).proven(problem)
    if start and start.placed and (rounded := _from_search(problem, costs, start, run)):
        return rounded
    split = solve_transport(problem, costs, start, run)
    if is_tiny(n, k):
        block, subsets = problem.points.whole(), Subsets(problem.constraints, n, k)
        table = costs(block) * np.maximum(block.demands, 1)
        bound, chosen = subsets.best(subsets.totals(table), False)
        whole = Answer(subsets.labels(chosen) if bound < np.inf else None, True)
    else:
        whole = _rounded(problem, costs, WarmStart.of(split), known, run)
    if whole.values is None:
        proven = whole.proven and not problem.bounds.narrowed
        return Infeasible(f"whole rows cannot fill k={k} clusters.", proven)
    rule = Labelling.explicit(costs, whole.values, split.labelling.prices)
    return measure(problem, rule).proven(problem, bound * (not problem.objective.bottleneck))


def _from_search(problem: Problem, costs: Costs, start: WarmStart, run: Run) -> Solution | None:
    """Round a search's own labels. The flow over all rows then serves only as the proof."""
    if is_tiny(problem.n, problem.k) or not costs.forbids_nothing:
        return None
    run.reserved = LAST_SCANS * scan_work(problem)
    labels = _rounded(problem, costs, start, None, run).values
    priced, run.reserved = not run.out_of_time(), 0
    if labels is None:
        return None
    prices = start.prices
    if priced:
        flow = replace(problem, allowed_gap=max(problem.allowed_gap, PROOF_GAP))
        prices = solve_transport(flow, costs, WarmStart(prices, labels[None]), run).labelling.prices
    found = measure(problem, Labelling.explicit(costs, labels, prices))
    return replace(found, priced=priced).proven(problem)


def _rounded(
    problem: Problem, costs: Costs, split: WarmStart, known: Array | None, run: Run
) -> Answer:
    """Labels within the bounds, from those of a flow that may split rows between clusters.

    They cost no more than the `known` ones, if those keep the bounds and the radius.
    """
    prices, bounds = split.prices, problem.bounds
    known = known if known is not None and _admits(problem, costs, known) else None
    run.work += work_of(500)
    # With few rows in a cluster, or no room to spare, rounding seldom beats labels that fit.
    hopeless = problem.n < FEW_PER_CLUSTER * problem.k or (
        problem.n > FEW_ROWS and _is_full(problem)
    )
    listed: ArcLists | None = None
    if known is not None and (hopeless or run.out_of_time()):
        labels = known
        listed = short_lists(problem, costs, prices, split.labels, known)
    else:
        rest = place_large_rows(problem, costs, split, run)
        labels, prices, own = rest.labels.copy(), rest.prices, rest.labels[rest.rows]
        if not run.out_of_time():
            whole_part = rest.part is problem
            lists = short_lists(rest.part, rest.costs, prices, own, known if whole_part else None)
            labels[rest.rows] = round_split_rows(rest.part, lists, prices, own, run)
            listed = lists if whole_part else None
    if known is None and not _admits(problem, costs, labels):
        labels, listed = improve_labels(problem, costs, prices, labels, run), None
        for homes in (labels, None) if costs.forbids_nothing and not problem.holds(labels) else ():
            if (packed := pack(problem.demands, bounds, homes)) is not None:
                late = run.out_of_time()
                labels = packed if late else improve_labels(problem, costs, prices, packed, run)
                break
    if known is None and problem.n > FEW_ROWS and problem.holds(labels):
        return Answer(labels)
    listed = listed or short_lists(problem, costs, prices, labels, known)
    if known is not None:
        known = exchange_descent(problem, listed, prices, known, run)
        saving = (listed.own_costs(known) - listed.own_costs(labels)) @ listed.demands
        labels = labels if saving > 0 and listed.admits(labels, bounds) else known
    whole = finish(problem, listed, prices, labels, run)
    return replace(whole, proven=whole.proven and listed.clusters is None)


def _is_full(problem: Problem) -> bool:
    """Whether the clusters have next to no room to spare."""
    return sum(problem.bounds.upper.tolist()) < (1 + TIGHT) * problem.bounds.total


def _admits(problem: Problem, costs: Costs, labels: Array) -> bool:
    """Whether labels keep the bounds, and use no forbidden pair."""
    listed = list_candidates(problem.points, costs, Scan(np.zeros(problem.k), 0, kept=labels[None]))
    return listed.admits(labels, problem.bounds)


def improve_labels(problem: Problem, costs: Costs, prices: Array, labels: Array, run: Run) -> Array:
    """Exchanges with no flow: those that repair the constraints if they can, then any that save."""
    listed, bounds = short_lists(problem, costs, prices, labels), problem.bounds
    if not bounds.hold(listed.sizes(labels)):
        layout = Layout(problem.points.whole(), costs, listed.clusters)
        labels = repair_capacities(listed.demands, bounds, labels, layout, stop=run.overdue)
        if listed.clusters is not None:
            again = Scan(prices, 0, kept=np.vstack([labels, listed.clusters[1:]]))
            listed = list_candidates(problem.points, costs, again)
    return exchange_descent(problem, listed, prices, labels, run)


def short_lists(
    problem: Problem, costs: Costs, prices: Array, labels: Array, known: Array | None = None
) -> ArcLists:
    """Each row's best few clusters, besides those that these labels give it."""
    length = problem.k if problem.n * problem.k <= MOST_COSTS else min(LENGTH, problem.k)
    kept = np.stack([labels] if known is None else [labels, known])
    return list_candidates(problem.points, costs, Scan(prices, length, kept=kept))
