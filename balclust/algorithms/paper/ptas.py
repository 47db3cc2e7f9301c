"""The paper's section 3.3: tuples by recursive D^2-sampling (Bhattacharya, Jaiswal and Kumar).

A node of their tree holds some centers. It samples points by their cost to those, adds copies of
the centers, and branches on the centers of small subsets. Their proof needs every subset of a
huge sample. We branch on a few, the most promising nodes first, and stop when a lower bound shows
that the best tuple is within 1 + epsilon.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from balclust._util.arrays import Array
from balclust.algorithms.lower_bounds.best import (
    MOST_WHOLE,
    has_relaxation,
    quick_bound,
    relaxed_bound,
)
from balclust.algorithms.paper.approx import assign_to_tuple
from balclust.algorithms.paper.tuples import EvaluatedTuple, cost_table, evaluate_tuple
from balclust.geometry import Clustered, Continuous
from balclust.model import Centers, Problem, Run, Solution
from balclust.search.recentering import rough_centers
from balclust.search.relocation import as_written
from balclust.search.seeding import draw

DEFAULT_BUDGET = 300
# Subsets hold up to 2 / epsilon points, as in the proof, but no more than this.
LARGEST_SUBSET = 64
# The sample has this many subsets' worth of points for each cluster, and this many are formed.
SAMPLE_FACTOR, SUBSETS = 2, 8
# A node that has been expanded goes back in line, this much worse for each time.
AGEING = 1.2
# Steps from a subset's mean toward its best center.
CENTER_STEPS = 4
# After this many visits, the semidefinite bound is tried if the quick ones have not been enough.
FIRST_VISITS = 30


def fit_ptas(problem: Problem, run: Run) -> Solution:
    held, budget = problem.in_memory(), run.method.budget or DEFAULT_BUDGET
    with run.phase("prove"):
        bound, factor = quick_bound(held, run), 1 + run.method.accuracy
    solution, tried = None, None
    with run.phase("search"):
        for visit, best in enumerate(_best_tuples(held, run), 1):
            last = visit == budget or run.out_of_time()
            relaxes = visit == min(FIRST_VISITS, budget) and has_relaxation(held, MOST_WHOLE)
            # A tuple is assigned as it would be written only when that might end the search.
            if best is not tried and (last or relaxes or best.cost <= factor * bound):
                found, tried = _assigned(held, best, run), best
                solution = found if solution is None else solution.best_of(found)
            if solution and relaxes and solution.cost > factor * bound:
                with run.phase("prove"):
                    bound = max(bound, relaxed_bound(held, solution, solution.cost / factor, run))
            if solution and ((proven := solution.cost <= factor * bound) or last):
                break
    assert solution is not None
    return replace(solution, stop_reason="complete" if proven else "budget").bounded_by(bound)


def _assigned(problem: Problem, best: EvaluatedTuple, run: Run) -> Solution:
    return assign_to_tuple(problem, as_written(problem, Centers(best.centers)).at, run)


def _best_tuples(problem: Problem, run: Run) -> Iterator[EvaluatedTuple]:
    """The best tuple after each visit, which descends from the most promising node to a leaf."""
    k, tickets = problem.k, count()
    best = evaluate_tuple(problem, _descend(problem, problem.block.points[:0], None, run))
    line: list[tuple[float, int, Array, EvaluatedTuple | None]] = []
    leaf, seen = best, set[str]()
    for visit in count(1):
        yield best
        # Leaves of nearly the same cost are taken for one clustering, and enter the line once.
        if (key := f"{leaf.cost:.4g}") not in seen or leaf is best:
            seen.add(key)
            # The tree holds every order of a tuple, so any of its subsets is a node above it.
            for left_out in range(k):
                node = np.delete(leaf.centers, left_out, axis=0)
                heapq.heappush(line, (leaf.cost, next(tickets), node, leaf))
        rank, _, node, below = heapq.heappop(line)
        heapq.heappush(line, (rank * AGEING, next(tickets), node, below))
        if visit % 3 == 0:
            # Now and then a descent starts higher in the tree, and with no guide.
            node, below = node[run.rng.permutation(k - 1)[: run.rng.integers(k)]], None
        leaf = evaluate_tuple(problem, _descend(problem, node, below, run))
        best = leaf if leaf.cost < best.cost * (1 - 1e-9) else best


def _descend(problem: Problem, centers: Array, guide: EvaluatedTuple | None, run: Run) -> Array:
    """Add centers until there are k. A `guide` below the node says which branches promise most."""
    block, rng = problem.block, run.rng
    size = min(math.ceil(2 / run.method.accuracy), LARGEST_SUBSET)
    nearest = cost_table(problem, centers).min(axis=0) if len(centers) else np.ones(problem.n)
    while len(centers) < problem.k:
        rows = np.unique(draw(nearest, SAMPLE_FACTOR * size * problem.k, rng))
        sample = np.vstack([block.points[rows], centers])
        apart = problem.geometry.distances(sample, sample[rng.integers(len(sample), size=SUBSETS)])
        # Each subset guesses at one cluster: the points nearest to an anchor, or a guide's cluster.
        sizes = rng.integers(1, min(size, 2 * len(sample) // problem.k + 1) + 1, SUBSETS)
        subsets = [np.argsort(row)[:many] for row, many in zip(apart, sizes, strict=True)]
        if guide is not None:
            copies = cost_table(problem, centers).argmin(axis=1) if len(centers) else rows[:0]
            labels = guide.labels[np.append(rows, copies)]
            subsets += [
                rng.permutation(np.flatnonzero(labels == j))[:size] for j in np.unique(labels)
            ]
        branches = _centers_of(problem, sample, subsets)
        table = cost_table(problem, branches)
        if guide is None:
            greedy = rng.random() < 0.5
            chosen = int(np.minimum(table, nearest).sum(axis=1).argmin()) if greedy else 0
        else:
            # The branch that best serves the cluster whose center the node left out.
            kept = (guide.centers[:, None] == centers).all(axis=2).sum(axis=1)
            twins = (guide.centers[:, None] == guide.centers).all(axis=2).sum(axis=1)
            orphans = guide.labels == rng.choice(np.flatnonzero(kept < twins))
            chosen = int(table[:, orphans].sum(axis=1).argmin())
        nearest = np.minimum(nearest, table[chosen]) if len(centers) else table[chosen]
        centers = np.vstack([centers, branches[chosen]])
    return centers


def _centers_of(problem: Problem, sample: Array, subsets: list[Array]) -> Array:
    geometry = problem.geometry
    if isinstance(geometry, Continuous) and not problem.medoids:
        labels = np.repeat(np.arange(len(subsets)), [len(subset) for subset in subsets])
        clustered = Clustered(sample[np.concatenate(subsets)], labels)
        return rough_centers(problem, clustered, len(subsets), CENTER_STEPS)
    totals = [geometry.distances(sample[s], sample[s], problem.power).sum(axis=1) for s in subsets]
    return np.stack([sample[s[total.argmin()]] for s, total in zip(subsets, totals, strict=True)])
