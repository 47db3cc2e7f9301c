"""Clusters of two rows are a matching, which is solved exactly on the near pairs of a window."""

import numpy as np

from balclust._util.arrays import Array, members, stable_order
from balclust.model import Budget, Problem, Run
from balclust.model.budget import work_of
from balclust.model.objective import STEEPNESS
from balclust.search.params import SMALL_PROBLEM
from balclust.search.partitioning.windows import cut_windows
from balclust.solvers.matching import least_matching

# Rows in a window; and for each row, its nearest others and its bridges to rows beyond those.
WINDOW_ROWS, NEAREST, BRIDGES = 1000, 10, 6
# Sweeps end when one gains less than this share.
LEAST_GAIN = 2e-4


def rematch(problem: Problem, labels: Array, work: float, run: Run) -> Array:
    """Labels for an in-memory problem with its pairs, and at most one single row, matched anew."""
    labels, budget, points = labels.copy(), Budget(run, work, patience=1), problem.block.points
    for _ in budget:
        counts, order = np.bincount(labels, minlength=problem.k), stable_order(labels)
        clusters = np.append(np.flatnonzero(counts == 2), np.flatnonzero(counts == 1)[:1])
        ends = np.cumsum(counts)[clusters]
        pairs = np.stack([order[ends - counts[clusters]], order[ends - 1]])
        firsts = points[pairs[0]]
        windows = cut_windows(problem.geometry, firsts, counts[clusters], WINDOW_ROWS, run.rng)
        lengths = problem.geometry.paired(firsts, points[pairs[1]], np.arange(len(ends)))
        costs = np.bincount(windows, (lengths / (lengths.max() or 1)) ** _power(problem))
        groups, gain = members(windows, len(costs)), 0.0
        for at in np.argsort(-costs, kind="stable")[: np.count_nonzero(costs)].tolist():
            if budget.spent:
                break
            better, share = _match_window(problem, pairs[:, groups[at]], run)
            labels[better], gain = clusters[groups[at]], gain + share * costs[at]
        budget.record(gain > LEAST_GAIN * costs.sum())
    return labels


def _power(problem: Problem) -> int:
    return STEEPNESS if problem.objective.bottleneck else problem.power


def _match_window(problem: Problem, pairs: Array, run: Run) -> tuple[Array, float]:
    """Better `pairs`, (2, p), and the share that they save. A single row is paired with itself."""
    rows, present = np.unique(pairs, return_inverse=True)
    block, m, present = problem.block.subset(rows), len(rows), present.reshape(2, -1)
    apart = problem.geometry.distances(block.points, block.points)
    np.fill_diagonal(apart, 0)
    near = np.minimum(apart, apart.T)
    ends = _edges(near, present[:, present[0] != present[1]])
    if problem.objective.bottleneck:
        ends = ends[:, near[*ends] <= near[*present].max()]

    def costs(ones: Array, others: Array) -> Array:
        """The lighter row goes to the other; or for free means, they meet between."""
        there, back = (apart[a, b] / (near.max() or 1) for a, b in ((ones, others), (others, ones)))
        first, second = block.factors[ones], block.factors[others]
        if problem.power == 2 and not problem.medoids:
            return np.asarray(there**2 * first * second / (first + second + 1e-300))
        return np.minimum(there ** _power(problem) * second, back ** _power(problem) * first)

    matched = least_matching(ends, costs(*ends), m)
    single = np.setdiff1d(np.arange(m), matched)
    matched = np.hstack([matched, [single, single]])
    run.work += work_of(20, BRIDGES * m * m, arcs=m * ends.shape[1] / 20)
    before, after = costs(*present).sum(), costs(*matched).sum()
    return (rows[matched], 1 - after / before) if after < before else (pairs, 0.0)


def _edges(apart: Array, present: Array) -> Array:
    """Pairs worth a look: the near ones, the bridges between crowds, and those beside the present.

    A bridge leads to the nearest row that no earlier bridge's end is nearer to. These edges hold a
    least spanning tree, so an odd crowd has a short way out. A few rows get all their pairs.
    """
    m, each = len(apart), np.arange(len(apart))
    count = m - 1 if m <= SMALL_PROBLEM else NEAREST
    nearest = np.argpartition(apart, np.arange(count + 1), axis=1)[:, : count + 1]
    parts, open_ = [np.stack([np.repeat(each, count + 1), nearest.ravel()]), present], apart.copy()
    np.fill_diagonal(open_, np.inf)
    for _ in range(BRIDGES):
        ends = open_.argmin(axis=1)
        parts.append(np.stack([each, ends])[:, open_[each, ends] < np.inf])
        open_[apart[ends] < apart] = np.inf
        open_[each, ends] = np.inf
    longest = present[:, np.argsort(-apart[*present], kind="stable")[: m // 20 + 1]]
    ones, others = np.broadcast_arrays(nearest[longest[0], :, None], nearest[longest[1], None])
    edges = np.sort(np.hstack([*parts, np.stack([ones.ravel(), others.ravel()])]), axis=0)
    return np.stack(np.divmod(np.unique((edges[0] * m + edges[1])[edges[0] != edges[1]]), m))
