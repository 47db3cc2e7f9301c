"""A short list of places for free centers, from which an integer program can choose."""

import numpy as np

from balclust._util.arrays import Array, distinct_rows
from balclust.model import Centers, Incumbent, Problem, Run
from balclust.model.budget import work_of
from balclust.search.recentering import centers_of_subsets
from balclust.search.relocation import as_written

# Variations of the present clusters that are drawn.
VARIATIONS = 10
# Sets of three rows whose balls are tried, and the most balls that are kept.
TRIPLES, MOST_BALLS = 3000, 60


def free_places(best: Incumbent, clusters: Array, rows: Array, run: Run) -> Array:
    """For some clusters and a few rows: their centers, and those of clusters that might be better.

    Those are the present ones with a few rows changed, and the rows nearest to each row. Where the
    radius decides, they are the balls that cover most.
    """
    whole, solution, rng = best.problem, best.solution, run.rng
    problem, present = whole.on(whole.block.subset(rows)), solution.centers.at[clusters]
    points = problem.block.points
    size = max(len(rows) // whole.k, *solution.counts[clusters] // 2, 1)
    varied = _variations(problem, present, solution.labels[rows] == clusters[:, None], rng)
    order = problem.geometry.distances(points, points).argsort(axis=1, kind="stable")
    around = order.argsort(axis=1) < rng.integers(size // 2 + 1, 3 * size // 2 + 2, (len(rows), 1))
    subsets = np.vstack([varied, around])
    subsets = subsets[distinct_rows(np.packbits(subsets, axis=1))[0]]
    places = centers_of_subsets(problem, subsets[subsets.any(axis=1)], None)
    reach = problem.max_radius
    if problem.objective.bottleneck and not any(best.violations):
        reach = float(solution.radii[clusters].max()) * (1 - 1e-8)
    if reach < np.inf and (problem.objective.bottleneck or any(best.violations)):
        triples = points[rng.integers(len(rows), size=(TRIPLES, 3))]
        balls = problem.space.enclosing_centers(triples, False)
        places = _widest_covers(problem, np.vstack([places, points, balls]), reach)
    run.work += work_of(200, 30 * TRIPLES * points.shape[1])
    written = as_written(whole, Centers(np.vstack([solution.centers.at, places]))).at
    return np.vstack([present, written[whole.k :]])


def _variations(problem: Problem, centers: Array, inside: Array, rng: np.random.Generator) -> Array:
    """The clusters that `inside`, (k, m), becomes when a few rows near a border change places."""
    table = problem.geometry.distances(problem.block.points, centers)
    margins = np.where(inside, np.inf, table).min(axis=0) - (table * inside).sum(axis=0)
    nearness, varied = np.argsort(np.argsort(margins)), []
    for _ in range(VARIATIONS):
        rows = np.argsort(nearness + rng.uniform(0, 12, len(nearness)))[: rng.integers(2, 5)]
        varied.append(inside.copy())
        varied[-1][:, rows] = inside[:, np.roll(rows, 1)]
    return np.vstack(varied)


def _widest_covers(problem: Problem, places: Array, reach: float) -> Array:
    """The places whose balls hold no subset of another's rows. If few, each serves twice."""
    covers = problem.geometry.distances(problem.block.points, places) <= reach * (1 - 1e-10)
    distinct = distinct_rows(np.packbits(covers, axis=1))[0]
    table = covers[distinct].astype(np.float32)
    maximal = np.count_nonzero(table @ (1 - table).T == 0, axis=1) == 1
    # A ball is worth more the fewer others cover its rows.
    worth = table[maximal] @ (1 / np.maximum(table[maximal].sum(axis=0), 1))
    kept = distinct[maximal][np.argsort(-worth, kind="stable")]
    return np.asarray(places[np.tile(kept, 2)[:MOST_BALLS]])
