"""Iterated local search: descents from fresh starts, and from perturbations of the best so far.

With more than a few clusters, a fresh start seldom gets every area right at once. A perturbation
changes one area and keeps the rest, so gains add up on data with many local optima.
"""

from collections.abc import Callable, Sequence

import numpy as np

from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Budget, Problem, Run
from balclust.search.bisection import bisected
from balclust.search.lloyd import Iterate, Stop, from_labels, improve_part, lloyd
from balclust.search.seeding import draw, greedy_trials, match_bounds, sampled_rows

#: Improves a start to a local optimum; it may give up on one that cannot beat the given cost.
Descent = Callable[[Iterate, float], Iterate]

# The share of the work that goes to fresh starts alone.
FRESH_SHARE = 0.3
# How many neighbouring clusters are clustered anew together, at most.
NEIGHBOURHOOD = 7
# Iterates whose costs are within this share of each other are the same optimum.
SAME = 1e-4
NEIGHBOURHOOD_STOP = Stop(1e-3, 12)


def search(
    problem: Problem,
    descend: Descent,
    work: float,
    run: Run,
    target: float = 0.0,
    starts: Sequence[Iterate] = (),
) -> Iterate:
    """The best local optimum found.

    Ends early when the starts agree, when nothing has helped for long, or at the cost `target`.
    """
    # More work also buys more patience.
    k, patience = problem.k, max(work / 2, 1)
    budget = Budget(run, work, patience=int((10 + 5 * k) * patience) + 1)
    starts = [*starts, fresh_start(problem, 0, run.rng)]
    best = min((descend(start, np.inf) for start in starts), key=lambda found: found.cost)
    tries = agreeing = 1
    while best.cost > target and k > 1 and not budget.spent:
        if agreeing >= (1 + k) * patience and 2 * agreeing > tries:
            break
        early = budget.work_left > (1 - FRESH_SHARE) * work and tries < 4 * k
        fresh = early or tries % 4 == 0
        start = fresh_start(problem, tries, run.rng) if fresh else _perturb(problem, best, run)
        fit, tries = descend(start, best.cost), tries + 1
        budget.record(gained := fit.cost < best.cost * (1 - SAME))
        agreeing *= not gained
        # Starts for k-center agree on poor radii as readily as on good ones.
        if fresh and not problem.objective.bottleneck:
            agreeing += fit.cost <= best.cost * (1 + SAME)
        best = fit if fit.cost < best.cost else best
    return best


def fresh_start(problem: Problem, tries: int, rng: np.random.Generator) -> Iterate:
    """Bisection and k-means++ by turns."""
    k = problem.k
    if (tries % 2 == 1) != problem.bounds.free:
        rows = sampled_rows(problem, k, rng, greedy_trials(k))
        centers = problem.block.points[rows].astype(float)
        return Iterate.unpriced(centers[match_bounds(problem, centers)])
    return from_labels(problem, bisected(problem, rng))


def _perturb(problem: Problem, fit: Iterate, run: Run) -> Iterate:
    """Swap two bounds, move a center, or cluster a neighbourhood anew."""
    rng, k, labels = run.rng, problem.k, fit.warm.labels
    centers, prices, choice = fit.centers.copy(), fit.warm.prices.copy(), rng.random()
    if not problem.bounds.uniform and choice > 0.6:
        pair = rng.choice(k, 2, replace=False)
        centers[pair] = centers[pair[::-1]]
        return Iterate.unpriced(centers)
    distances = problem.geometry.paired(problem.block.points, fit.centers, labels)
    minimax = problem.objective.bottleneck
    farthest = minimax and rng.random() < 0.6
    row = int(distances.argmax() if farthest else draw(distances**2, 1, rng)[0])
    if k <= 3 or choice < 0.3:
        moved = int(rng.integers(k))
        centers[moved], prices[moved] = problem.block.points[row], prices[labels[row]]
        return Iterate(centers, WarmStart(prices, None if minimax else fit.warm.kept))
    around = problem.geometry.distances(problem.block.points[row : row + 1], centers)[:, 0]
    count = int(rng.integers(2, min(NEIGHBOURHOOD, k - 1) + 1))

    def anew(part: Problem, _: Iterate) -> Iterate:
        return lloyd(part, fresh_start(part, int(rng.integers(2)), rng), NEIGHBOURHOOD_STOP, run)

    return improve_part(problem, fit, np.argsort(around)[:count], anew)
