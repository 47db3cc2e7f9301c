"""The multiple knapsack problem: whole rows that leave as little size as possible without a place.

The problems here have an overflow as their last cluster (see `assignment.overflow`).
"""

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs, run_starts
from balclust.assignment.generalized.large_rows import place_large_rows
from balclust.assignment.generalized.rounding import STUCK_WORK, round_split_rows
from balclust.assignment.generalized.whole_rows import improve_labels, short_lists
from balclust.assignment.program import AssignmentProgram
from balclust.assignment.transport.candidates import ArcLists
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.warm_start import WarmStart
from balclust.constraints import Capacity
from balclust.model import Bounds, Costs, Problem, Run
from balclust.solvers.program import Answer

# The integer program takes up to this many choices of a row and a cluster.
MOST_CHOICES = 6000
# Up to this many rows, exchanges try to leave out no more than split rows would.
MOST_EXCHANGED = 4000


def most_rows(
    problem: Problem, costs: Costs, start: WarmStart | None, exactly: bool, run: Run
) -> Answer:
    """Labels that keep all bounds but the overflow's, which is what split rows would leave over.

    With `exactly`, an integer program improves them on small inputs.
    """
    bounds, split = problem.bounds, solve_transport(problem, costs, start, run)
    prices = split.labelling.prices
    listed = short_lists(problem, costs, prices, split.labels)
    # Among many rows, small ones fill what room is left, and no exchange is needed.
    if few := problem.n <= MOST_EXCHANGED or bounds.lower.any():
        labels = round_split_rows(problem, listed, prices, split.labels, run)
    else:
        labels = place_large_rows(problem, costs, WarmStart.of(split), run).labels
    if not bounds.hold(listed.sizes(labels)):
        if few:
            labels = improve_labels(problem, costs, prices, labels, run)
        listed = short_lists(problem, costs, prices, labels, np.full(problem.n, problem.k - 1))
        labels = _filled(listed, bounds, _evicted(listed, bounds, labels))
    sizes = listed.sizes(labels)
    if bounds.hold(sizes):
        return Answer(labels, True)
    known = None if bounds.excess(sizes)[:-1].any() else labels
    small = listed.clusters is None and np.isfinite(listed.costs[:-1]).sum() <= MOST_CHOICES
    if small and (known is None or (exactly and not run.out_of_time())):
        return _solve_exactly(listed, bounds, known, run.seconds_for_an_answer())
    return Answer(known, False)


def _evicted(listed: ArcLists, bounds: Bounds, labels: Array) -> Array:
    """Each cluster that is too full gives up its least row that is enough, or else its largest."""
    labels, demands, overflow = labels.copy(), listed.demands, bounds.k - 1
    own = np.full(len(labels), overflow)
    free = listed.labels(listed.slots(own, listed.costs)) == overflow
    while True:
        over = np.append((listed.sizes(labels) - bounds.upper)[:-1], 0)[labels]
        if not len(rows := np.flatnonzero((over > 0) & free & (demands > 0))):
            return labels
        missed = demands[rows] - over[rows]
        rows = rows[np.lexsort((np.abs(missed), missed < 0, labels[rows]))]
        labels[rows[run_starts(labels[rows])]] = overflow


def _filled(listed: ArcLists, bounds: Bounds, labels: Array) -> Array:
    """Again and again, each cluster takes the largest row of the overflow that it has room for."""
    labels, overflow = labels.copy(), bounds.k - 1
    slots, rows = np.nonzero(np.isfinite(listed.costs) & (labels == overflow))
    heads = slots if listed.clusters is None else listed.clusters[slots, rows]
    order = np.lexsort((-listed.demands[rows], heads))
    rows, heads = rows[order], heads[order]
    while True:
        fits = listed.demands[rows] <= (bounds.upper - listed.sizes(labels))[heads]
        fits &= (labels[rows] == overflow) & (heads != overflow)
        if not fits.any():
            return labels
        rows, heads = rows[fits], heads[fits]
        first = ranks_in_runs(heads) == 0
        labels[rows[first]] = heads[first]


def _solve_exactly(listed: ArcLists, bounds: Bounds, known: Array | None, seconds: float) -> Answer:
    # The overflow holds at least what it must if rows may be split, which shortens the proof.
    overflow, demands = bounds.k - 1, listed.demands
    lower = np.append(bounds.lower[:-1], bounds.upper[-1])
    capacity = Capacity(Bounds(lower, np.append(bounds.upper[:-1], bounds.total), 0), demands)
    heads, rows = np.nonzero(np.isfinite(listed.costs))
    nobody, every = np.zeros(len(demands), bool), np.ones(bounds.k, bool)
    program = AssignmentProgram([capacity], (rows, heads), nobody, every, "CP_SAT")
    answer = program.solve(demands[rows] * (heads == overflow), known, STUCK_WORK, seconds)
    if (labels := answer.values) is None:
        return Answer(known, answer.proven and known is None)
    worse = known is not None and listed.sizes(known)[-1] <= listed.sizes(labels)[-1]
    return Answer(known if worse else labels, answer.proven)
