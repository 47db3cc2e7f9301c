"""The search among local optima: fresh starts, and changes to the best fit so far."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from balclust.arrays import Array
from balclust.centers.lloyd import Fit, Stop, from_labels, lloyd
from balclust.centers.seeding import draw, greedy_trials, halved_labels, matched, sampled_rows
from balclust.partition.pricing import Quote
from balclust.problem import Problem
from balclust.run import Run

#: Improves a start to a local optimum; it may give up on one that cannot beat the given cost.
Descent = Callable[[Fit, float], Fit]

# The share of the work that goes to fresh starts alone.
FRESH_SHARE = 0.3
# Fits whose costs are within this share of each other are the same optimum.
SAME = 1e-4
# In k-center clusters up to this size, swapping the farthest point is change enough.
FEW_MEMBERS = 8
# How many neighbouring clusters are clustered anew together, at most.
NEIGHBOURHOOD = 7
# With more clusters than this, balancing a start that ignores the bounds takes too many scans.
MOST_SPREAD = 36
NEIGHBOURHOOD_STOP = Stop(1e-3, 12)


def search(
    problem: Problem,
    descend: Descent,
    work: float,
    run: Run,
    target: float = 0.0,
    starts: Sequence[Fit] = (),
) -> list[Fit]:
    """Distinct local optima, best first.

    Ends early when the starts agree, when nothing has helped for long, or at the cost `target`.
    """
    k, begun = problem.k, run.work
    starts = [*starts, fresh_start(problem, 0, run.rng)]
    fits = _distinct([descend(start, np.inf) for start in starts])
    # More work also buys more patience.
    patience = max(work / 2, 1)
    tries, agreeing, idle = 1, 1, 0
    while run.work - begun < work and fits[0].cost > target and k > 1 and not run.out_of_time():
        best = fits[0]
        agreed = agreeing >= (1 + k) * patience and 2 * agreeing > tries
        if agreed or idle > (10 + 5 * k) * patience:
            break
        early = run.work - begun < FRESH_SHARE * work and tries < 4 * k
        fresh = early or tries % 4 == 0
        start = fresh_start(problem, tries, run.rng) if fresh else _changed(problem, best, run)
        fit, tries, idle = descend(start, best.cost), tries + 1, idle + 1
        if fit.cost < best.cost * (1 - SAME):
            agreeing, idle = 0, 0
        # Starts for k-center agree on poor radii as readily as on good ones.
        agreeing += fresh and problem.objective != "center" and fit.cost <= best.cost * (1 + SAME)
        fits = _distinct([*fits, fit])
    return fits


def _distinct(fits: list[Fit]) -> list[Fit]:
    ranked = sorted(fits, key=lambda fit: fit.cost)
    later = pairwise(ranked)
    return [ranked[0], *(fit for ahead, fit in later if fit.cost > ahead.cost * (1 + SAME))][:4]


def spreads_well(problem: Problem) -> bool:
    """Whether centers spread by distance make a good start. Many of them are far from balance."""
    return problem.k <= MOST_SPREAD or problem.bounds.free


def fresh_start(problem: Problem, tries: int, rng: np.random.Generator) -> Fit:
    """Halving and k-means++ by turns."""
    k = problem.k
    if (tries % 2 == 1) != problem.bounds.free and spreads_well(problem):
        rows = sampled_rows(problem, k, rng, greedy_trials(k))
        centers = problem.block.points[rows].astype(float)
        return Fit.unpriced(centers[matched(problem, centers)])
    return from_labels(problem, halved_labels(problem.block, problem.bounds, rng))


def _changed(problem: Problem, fit: Fit, run: Run) -> Fit:
    """The fit with two bounds or two points swapped, a center moved, or a neighbourhood redone."""
    rng, k, labels = run.rng, problem.k, fit.quote.labels
    centers = fit.centers.copy()
    prices = fit.quote.prices.copy()
    choice = rng.random()
    if not problem.bounds.uniform and choice > 0.6:
        pair = rng.choice(k, 2, replace=False)
        centers[pair] = centers[pair[::-1]]
        return Fit.unpriced(centers)
    distances = problem.geometry.paired(problem.block.points, fit.centers, labels)
    minimax = problem.objective == "center"
    farthest = minimax and rng.random() < 0.6
    row = int(distances.argmax() if farthest else draw(distances**2, 1, rng)[0])
    if minimax and problem.n <= FEW_MEMBERS * k and rng.random() < 0.5:
        other = int(draw(labels != labels[row], 1, rng)[0])
        labels = labels.copy()
        labels[[row, other]] = labels[[other, row]]
        return Fit(centers, Quote(prices, labels[None]))
    if k <= 3 or choice < 0.3:
        moved = int(rng.integers(k))
        centers[moved], prices[moved] = problem.block.points[row], prices[labels[row]]
        return Fit(centers, Quote(prices, None if minimax else fit.quote.kept))
    around = problem.geometry.distances(problem.block.points[row : row + 1], centers)[:, 0]
    count = int(rng.integers(2, min(NEIGHBOURHOOD, k - 1) + 1))
    return _redone(problem, fit, np.argsort(around)[:count], run)


def _redone(problem: Problem, fit: Fit, clusters: Array, run: Run) -> Fit:
    """The fit with some of its clusters found anew."""
    labels, centers = fit.quote.labels.copy(), fit.centers.copy()
    if not (anew := clustered_anew(problem, labels, clusters, NEIGHBOURHOOD_STOP, run)):
        return fit
    rows, _, found = anew
    labels[rows], centers[clusters] = clusters[found.quote.labels], found.centers
    return Fit(centers, Quote(fit.quote.prices, labels[None]))


def clustered_anew(
    problem: Problem, labels: Array, clusters: Array, stop: Stop, run: Run
) -> tuple[Array, Problem, Fit] | None:
    """The rows of some clusters, their own problem, and a fresh fit to it. None if too few."""
    rows = np.flatnonzero(np.isin(labels, clusters))
    if len(rows) < len(clusters):
        return None
    part = problem.on(problem.block.subset(rows))
    part = replace(part, bounds=problem.bounds.of(clusters, part.bounds.total).widened())
    start = fresh_start(part, int(run.rng.integers(2)), run.rng)
    return rows, part, lloyd(part, start, stop, run)
