"""Medoids for given labels: the member that serves each cluster best."""

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, members, smallest_per_group
from balclust.geometry import Continuous
from balclust.model import Centers, Problem, Run
from balclust.search.enclosing import enclose

# Candidates times members for one cluster, and the fewest candidates tried in any case.
MOST_CELLS, LEAST_CANDIDATES = 250_000, 8
# A space that cannot afford this many centers' distances, a large graph, must ration candidates.
CHEAP_COLUMNS = 1000


def is_rationed(problem: Problem) -> bool:
    return problem.geometry.most_columns < min(problem.n, CHEAP_COLUMNS)


def medoids_at(problem: Problem, rows: Array) -> Centers:
    return Centers(problem.points.at(rows), rows)


def best_members(problem: Problem, labels: Array, centers: Centers, run: Run) -> Centers:
    """For rows in memory. Small clusters try every member, large ones those near their middle.

    A cluster's present medoid stays unless another is better and keeps the radius limit.
    """
    block, geometry, k = problem.block, problem.geometry, problem.k
    middles = centers.at
    if isinstance(geometry, Continuous):
        clustered = block.clustered(labels)
        if problem.objective.bottleneck:
            middles = enclose(geometry, clustered, centers.at, False)[0]
        else:
            middles = geometry.step(clustered, middles, problem.power)
    nearness = geometry.paired(block.points, middles, labels)
    affordable = problem.n
    if is_rationed(problem):
        # The paths of one candidate in every cluster cross the graph about four times.
        affordable = geometry.most_columns // (2 * min(k, 4))
    chosen, weights = np.empty(k, np.intp), block.factors
    nearest = smallest_per_group(labels, nearness, 1)
    chosen[labels[nearest]] = nearest
    chosen = chosen if centers.rows is None else centers.rows.copy()
    for cluster, rows in enumerate(members(labels, k)):
        if k > FEW_CLUSTERS and run.out_of_time():
            break
        count = min(max(MOST_CELLS // len(rows), LEAST_CANDIDATES), max(affordable, 1), len(rows))
        # Without coordinates the middle is unknown, so look around the medoid at random.
        wide = count if isinstance(geometry, Continuous) else max(count, len(rows) // 12)
        near = rows[np.argpartition(nearness[rows], wide - 1)[:wide]]
        tried = np.sort(near if wide == count else run.rng.choice(near, count, replace=False))
        if centers.rows is not None:
            tried = np.append(centers.rows[cluster], tried)
        table = geometry.around(middles[cluster], block.points[rows], block.points[tried])
        radii, scores = table.max(axis=1), problem.objective.of_table(table, weights[rows])
        chosen[cluster] = tried[np.lexsort((scores, radii > problem.max_radius))[0]]
    return medoids_at(problem, chosen)
