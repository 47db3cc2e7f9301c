"""Set covering on a table: k balls of ever smaller radius, or ever fewer balls of one radius.

Each step swaps in a ball that covers an uncovered point. Points that stay uncovered grow heavier,
which drives the search out of local optima (vertex weighting, after Zhang, Lu and others).
"""

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Budget, Run
from balclust.model.budget import work_of

# Balls weighed against each other in one step, at most.
MOST_ENTERING = 60


def covering_medoids(distances: Array, k: int, target: float, work: float, run: Run) -> Array:
    """k candidates of a small radius, as far as `work` allows or down to `target`.

    `distances` is (candidates, points). The start is a farthest-first traversal.
    """
    medoids, budget = np.empty(k, np.intp), Budget(run, work)
    nearest, unused = np.full(distances.shape[1], np.inf), np.ones(len(distances), bool)
    for slot in range(k):
        medoids[slot] = np.where(unused, distances[:, nearest.argmax()], np.inf).argmin()
        nearest, unused[medoids[slot]] = np.minimum(nearest, distances[medoids[slot]]), False
    while (radius := distances[medoids].min(axis=0).max()) > target:
        covers = distances < radius
        found = _cover(covers, medoids, budget) if covers.any(axis=0).all() else None
        if found is None:
            break
        medoids = found
    return medoids


def fewest_sets(covers: Array, known: Array, least: int, work: float, run: Run) -> Array:
    """A cover by no more sets than the `known` one, or by `least`. `covers` is (sets, points)."""
    best, budget = min(known, _greedy(covers), key=len), Budget(run, work)
    run.work += work_of(len(best) / 4, covers.size)
    while len(best) > max(least, 1):
        # The set goes that leaves the fewest points bare, which may be none.
        losses = (covers[best] & (covers[best].sum(axis=0) == 1)).sum(axis=1)
        fewer = np.delete(best, losses.argmin())
        found = _cover(covers, fewer, budget) if losses.min() else fewer
        if found is None:
            break
        best = found
    return np.unique(best)


def _greedy(covers: Array) -> Array:
    """Again and again, the set that covers the most points that are still bare."""
    bare, gains, chosen = np.ones(covers.shape[1], bool), covers.sum(axis=1), []
    while gains.any():
        chosen.append(int(gains.argmax()))
        fresh = np.flatnonzero(covers[chosen[-1]] & bare)
        bare[fresh], gains = False, gains - covers[:, fresh].sum(axis=1)
    return np.array(chosen, np.intp)


def _cover(covers: Array, medoids: Array, budget: Budget) -> Array | None:
    medoids, k, m, run = medoids.copy(), len(medoids), covers.shape[1], budget.run
    counts = covers[medoids].sum(axis=0)
    # Where one ball covers a point, this sum of slots names it.
    slots = np.arange(k) @ covers[medoids]
    weights, last_slot, last_left = np.ones(m), -1, -1
    # On a tiny table every set has been seen long before the work is spent.
    for _ in range(min(len(covers) ** min(k, 3), 200 * m)):
        bare = np.flatnonzero(counts == 0)
        if not len(bare):
            return medoids
        if budget.spent:
            break
        entering = np.flatnonzero(covers[:, bare[run.rng.integers(len(bare))]])
        entering = entering[entering != last_left] if len(entering) > 1 else entering
        if len(entering) > MOST_ENTERING:
            entering = run.rng.choice(entering, MOST_ENTERING, replace=False)
        run.work += work_of(0.7, 0.75 * len(entering) * m)
        balls, alone = covers[entering], np.flatnonzero(counts == 1)
        which, rescued = np.nonzero(balls[:, alone])
        rescued = alone[rescued]
        kept = np.bincount(which * k + slots[rescued], weights[rescued], len(entering) * k)
        changes = np.bincount(slots[alone], weights[alone], k) - kept.reshape(-1, k).astype(float)
        changes -= (balls[:, bare] @ weights[bare])[:, None]
        if k > 1 and last_slot >= 0:
            changes[:, last_slot] = np.inf
        ties = np.flatnonzero(changes == changes.min())
        ball, last_slot = divmod(int(ties[run.rng.integers(len(ties))]), k)
        last_left, medoids[last_slot] = int(medoids[last_slot]), entering[ball]
        change = balls[ball].astype(np.intp) - covers[last_left]
        counts += change
        slots += last_slot * change
        weights[counts == 0] += 1
    return None
