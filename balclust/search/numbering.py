"""Which cluster gets which number, where pins or earlier labels give the numbers a meaning."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.model import Incumbent, Problem
from balclust.model.solution import all_labels
from balclust.solvers.flow import Arcs, cheapest_flow

# So many distances from pinned rows to centers are enough to show where their clusters belong.
MOST_DISTANCES = 2_000_000


def renumbering(first: Incumbent) -> Array:
    """An order of the clusters in which pinned rows are nearest to the centers of their numbers."""
    problem = first.problem
    if problem.move_limit:
        return like_previous(replace(problem, rules=()), all_labels(problem, first.solution))
    if (pins := problem.pins) is None or pins.homes.max() < problem.fixed:
        return np.arange(problem.k)
    rows, most = np.flatnonzero(pins.homes >= problem.fixed), max(MOST_DISTANCES // problem.k**2, 1)
    # Multiples of the golden ratio spread each cluster's sample evenly over its rows.
    rows = np.sort(rows[smallest_per_group(pins.homes[rows], rows * 0.618 % 1, most)])
    table = problem.geometry.distances(
        problem.points.take(rows).points, first.solution.centers.at, 2
    )
    numbers, places = np.unique(pins.homes[rows], return_inverse=True)
    sums = np.zeros((len(numbers), problem.k))
    np.add.at(sums, places, table.T / (table.max() or 1))
    gains = np.rint(1e6 * (sums.max() + 1 - sums)).astype(np.int64)
    wanted, clusters = np.indices((len(numbers), problem.k - problem.fixed)).reshape(2, -1)
    clusters += problem.fixed
    kinds = np.minimum(np.arange(problem.k), problem.fixed)
    return _matched(numbers[wanted], clusters, gains[wanted, clusters], kinds)


def like_previous(problem: Problem, labels: Array) -> Array:
    """An order of the clusters in which most rows keep their number, and every rule its meaning."""
    k, previous = problem.k, problem.previous
    assert previous is not None
    table = np.column_stack([np.minimum(np.arange(k), problem.fixed), problem.profiles()])
    kinds = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    known = (labels >= 0) & (previous >= 0) & (previous < k)
    pairs, counts = np.unique(previous[known] * k + labels[known], return_counts=True)
    alike = kinds[pairs // k] == kinds[pairs % k]
    return _matched(pairs[alike] // k, pairs[alike] % k, counts[alike], kinds)


def _matched(numbers: Array, clusters: Array, gains: Array, kinds: Array) -> Array:
    """The cluster for each number, by a matching of most gain. Those left over pair up by kind."""
    k, each = len(kinds), np.arange(len(kinds))
    spare = 2 * k + kinds
    arcs = Arcs.join(
        Arcs.of(numbers, k + clusters, 1, -2 * gains - (numbers == clusters)),
        Arcs.of(each, spare, 1),
        Arcs.of(spare, k + each, 1),
    )
    flows = cheapest_flow(arcs, np.repeat([1, -1, 0], k))
    assert flows is not None
    order, used = np.full(k, -1), flows[: len(numbers)] > 0
    order[numbers[used]] = clusters[used]
    open_, rest = np.flatnonzero(order < 0), np.setdiff1d(each, order)
    order[open_[np.argsort(kinds[open_], kind="stable")]] = rest[
        np.argsort(kinds[rest], kind="stable")
    ]
    return order
