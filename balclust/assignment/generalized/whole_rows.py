"""The generalized assignment problem on candidate lists, which grow until whole rows fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.generalized.rounding import finish, round_split_rows, swap_descent
from balclust.assignment.transport.candidates import Scan, list_candidates
from balclust.blocks import Rows, joined
from balclust.model import Costs, Problem, Run, Solution
from balclust.model.cheapest import cheapest
from balclust.model.work import work_of
from balclust.solvers.linear import Answer

# Rows list every cluster up to this many costs, and otherwise their best few.
MOST_COSTS, FIRST_LENGTH = 100_000, 6


def whole_rows(problem: Problem, split: Solution, run: Run) -> Answer:
    """Labels within the bounds, from a solution that may split rows between clusters."""
    costs, prices = split.labelling.costs, split.labelling.prices
    k, bounds = problem.k, problem.bounds
    length = k if problem.n * k <= MOST_COSTS else min(FIRST_LENGTH, k)
    while True:
        scan = Scan(prices, length, kept=split.labels[None])
        listed = list_candidates(problem.points, costs, scan)
        run.work += work_of(500)
        labels = round_split_rows(listed, bounds, prices, split.labels)
        sizes = listed.sizes(labels)
        if length < k and not bounds.hold(sizes):
            # The lists of a crowd may name no cluster outside it, where its surplus has to go.
            wanting = [np.flatnonzero(sizes < bound) for bound in (bounds.lower, bounds.upper)]
            exits = [_nearest_of(problem, costs, some) for some in wanting if len(some)]
            scan = replace(scan, kept=np.stack([labels, *exits]))
            listed = list_candidates(problem.points, costs, scan)
            labels = swap_descent(listed, bounds, prices, labels)
        seconds = 0 if run.out_of_time() else run.seconds_left()
        whole = finish(listed, bounds, prices, labels, seconds)
        longest = length == k or problem.n * length > 20 * MOST_COSTS
        if whole.values is not None or longest or run.out_of_time():
            return replace(whole, settled=whole.settled and length == k)
        length = min(4 * length, k)


def _nearest_of(problem: Problem, costs: Costs, clusters: Array) -> Array:
    """For each point, the nearest of these clusters."""
    (nearest,) = problem.points.run(partial(_nearest, costs.among(clusters)), joined, len(clusters))
    return clusters.take(nearest)


def _nearest(costs: Costs, block: Rows) -> tuple[Array, ...]:
    return (cheapest(costs, block, np.zeros(costs.k), 1)[0][0],)
