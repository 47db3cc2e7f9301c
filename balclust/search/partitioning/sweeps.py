"""Large neighbourhood search: sweeps that solve each window anew as a set partitioning program."""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, members, smallest_per_group
from balclust.model import Budget, Centers, Problem, Run
from balclust.model.budget import work_of
from balclust.search.lloyd import center_step, from_labels
from balclust.search.partitioning.columns import Columns
from balclust.search.partitioning.relaxation import Relaxation
from balclust.search.partitioning.windows import FAR, Window, cut_windows, limits_of
from balclust.search.recentering import best_members
from balclust.solvers.program import choose_sets

# Rows and clusters in the first windows, at least, and rows in the largest.
FIRST_ROWS, FIRST_CLUSTERS, MOST_ROWS = 60, 5, 1200
# Windows grow by this factor when a sweep gains less than this share of the cost, for as long as
# the work would pay for so many sweeps. So many in a row that gain nothing end the search.
GROWTH, LEAST_GAIN, SWEEPS, PATIENCE = 1.3, 1e-3, 8, 12
# Rows in the windows that are relaxed together, between two looks at the clock.
BATCH_ROWS = 2000
# A window's relaxation: its steps, their first and last size, and how often lists are renewed.
STEPS, STEP_SIZES, RELIST = 80, (0.08, 0.01), 10
# Columns that each anchor offers, and that a program gets for each row.
RUNNERS_UP, COLUMNS_PER_ROW = 8, 5
# Larger clusters are more alike, so a program gets at most this many for each.
# This many times as many have their true cost worked out.
MOST_PER_CLUSTER, LOOKED_AT = 40, 2
# A window that its relaxation leaves less than this share to gain is not solved.
LEAST_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Partition:
    """Labels with no empty cluster, and each cluster's cost and best member.

    `row_duals` are those of the last relaxation, from which the next relaxation starts.
    """

    labels: Array
    costs: Array
    medoids: Array
    row_duals: Array

    @classmethod
    def of(cls, problem: Problem, labels: Array, centers: Centers, run: Run) -> "Partition":
        """For rows in memory. A row's first dual is its cost, and a share of its cluster's."""
        block, k = problem.block, problem.k
        if problem.medoids:
            centers = best_members(problem, labels, centers, run)
        else:
            centers = Centers(center_step(problem, from_labels(problem, labels).centers, labels))
        apart = problem.geometry.paired(block.points, centers.at, labels)
        medoids = smallest_per_group(labels, apart, 1) if centers.rows is None else centers.rows
        own = problem.geometry.paired(block.points, block.points[medoids], labels) ** problem.power
        own, costs = own * block.factors, apart**problem.power * block.factors
        means = np.bincount(labels, own) / np.bincount(labels)
        duals = (own + 3 * means[labels]) / 2 + 1e-3 * means.mean()
        return cls(labels.copy(), np.bincount(labels, costs, k), medoids, duals)


def improve_windows(problem: Problem, found: Partition, work: float, run: Run) -> None:
    """Sweep a partition in place, until `work` is spent or sweeps stop gaining."""
    budget = Budget(run, work, patience=PATIENCE)
    rows = max(FIRST_ROWS, FIRST_CLUSTERS * problem.n / problem.k)
    while (cost := float(found.costs.sum())) > 0 and not budget.spent:
        begun, gain = run.work, _sweep(problem, found, int(rows), budget)
        if run.work == begun:
            break
        dear = (run.work - begun) / work * SWEEPS
        # A sweep in vain counts for more once a window is the whole problem.
        for _ in range(PATIENCE // 3 if rows >= problem.n else 1):
            budget.record(gain > 1e-6 * cost)
        if dear > 2 and rows > FIRST_ROWS:
            rows /= GROWTH
        elif dear < 1 and gain < LEAST_GAIN * cost:
            rows = min(GROWTH * rows, MOST_ROWS)


def _sweep(problem: Problem, found: Partition, rows: int, budget: Budget) -> float:
    """Windows of about so many rows, the costliest first, as work may run out. Returns the gain."""
    run, counts = budget.run, np.bincount(found.labels)
    centers = problem.block.points[found.medoids]
    windows = cut_windows(problem.geometry, centers, counts, rows, run.rng)
    sizes, costs = np.bincount(windows, counts), np.bincount(windows, found.costs)
    order = np.argsort(-costs, kind="stable")
    # A window of far less than the mean cost has little to give, and gets its turn less often.
    wanted = costs > run.rng.random(len(costs)) * costs.mean() / 2
    order = order[(wanted & (sizes <= min(4 * rows, 2 * MOST_ROWS)))[order]]
    of_window, gain = members(windows[found.labels], len(sizes)), 0.0
    for batch in members(np.cumsum(sizes[order]).astype(np.intp) // BATCH_ROWS, 0):
        if budget.spent:
            break
        if len(batch):
            gain += _improve_batch(problem, found, [of_window[at] for at in order[batch]], run)
    return gain


def _improve_batch(problem: Problem, found: Partition, parts: list[Array], run: Run) -> float:
    windows, rows = [Window.of(problem, part) for part in parts], np.concatenate(parts)
    counts = np.array([len(np.unique(found.labels[part])) for part in parts])
    # With free centers, duals stay on the scale of the medoids' costs, which stand in for theirs.
    units = np.repeat([window.unit for window in windows], [len(part) for part in parts])
    relaxation = Relaxation(windows, counts, found.row_duals[rows] / units)
    chosen = relaxation.ascend(STEPS, STEP_SIZES, RELIST)[STEPS // 2 :]
    columns = Columns.join([*chosen, relaxation.runners_up(RUNNERS_UP)])
    columns = columns.subset(columns.distinct(len(rows))[0])
    owners = members(relaxation.windows[columns.anchors], len(windows))

    def solve(at: int) -> tuple[float, float]:
        own, start = columns.members[owners[at]], relaxation.starts[at]
        duals = relaxation.duals[start : start + len(parts[at])]
        offered = Columns(np.where(own < 0, own, own - start))
        bound = float(relaxation.estimates[at])
        return _solve_window(windows[at], found, offered, duals, bound, run.seconds_left())

    gains, works = zip(*problem.points.pool.map(solve, range(len(windows))), strict=True)
    run.work += relaxation.work + sum(works)
    return float(sum(gains))


def _solve_window(
    window: Window, found: Partition, offered: Columns, duals: Array, bound: float, seconds: float
) -> tuple[float, float]:
    """Choose among the window's clusters and the `offered` columns. Returns the gain and work."""
    problem, m = window.problem, len(window.rows)
    clusters, labels = np.unique(found.labels[window.rows], return_inverse=True)
    k, demands, limits = len(clusters), problem.block.demands[window.rows], limits_of(problem)
    present = Columns.of_labels(labels, k)
    before, medoids = window.costs(present)
    total, stand_in = before.sum(), window.table[medoids[labels], np.arange(m)].sum(dtype=float)
    closed = problem.medoids and stand_in * (1 - LEAST_GAP) <= bound
    if seconds <= 0 or closed or not 0 < total < FAR:
        return 0.0, 0.0
    offered = offered.subset((loads := offered.sums(demands)) == np.clip(loads, *limits))
    count = min(COLUMNS_PER_ROW * m, MOST_PER_CLUSTER * k)
    # Their costs at their anchors are quick to find, and say which are worth a closer look.
    which, rows = offered.entries()
    rough = np.bincount(which, window.table[offered.anchors[which], rows] - duals[rows])
    columns = Columns.join([present, offered.subset(np.argsort(rough)[: LOOKED_AT * count])])
    costs = window.costs(columns)[0]
    reduced = costs - columns.sums(duals) * total / stand_in
    kept = k + np.argsort(reduced[k:], kind="stable")[:count]
    kept = np.append(np.arange(k), kept[costs[kept] < total])
    columns = columns.subset(kept)
    # With no least size, a row that is covered twice can leave one of its clusters.
    once, scaled = np.full(m, limits[0] > 0), costs[kept] * m / total
    chosen, steps = choose_sets(columns.entries(), scaled, once, k, np.arange(k), 1, seconds)
    entries = len(columns.entries()[0])
    looked_at = 6 * entries * (columns.members.shape[1] + 2 * problem.points.d)
    work = work_of(100, looked_at, arcs=3 * entries + steps * (100 + entries / 200))
    labels = _labels_of(window, columns.subset(chosen))
    if len(np.unique(labels)) < k:
        return 0.0, work
    after, medoids = window.costs(Columns.of_labels(labels, k))
    if after.sum() < total:
        found.labels[window.rows], found.medoids[clusters] = clusters[labels], window.rows[medoids]
        found.costs[clusters] = after * window.unit
    return max(total - after.sum(), 0.0) * window.unit, work


def _labels_of(window: Window, chosen: Columns) -> Array:
    """Each row goes to the nearest medoid among the columns that cover it."""
    (which, rows), medoids = chosen.entries(), window.costs(chosen)[1]
    order = np.argsort(-window.table[medoids[which], rows], kind="stable")
    labels = np.empty(len(window.rows), np.intp)
    labels[rows[order]] = which[order]
    return labels
