"""Clustering by cuts across a direction, many groups at a time, always within the bounds.

Recursive bisection makes a start. Cutting two neighbouring clusters anew improves one: for two
clusters, one sort along the line between their centers gives the best labels.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, principal_axes, squared_norms
from balclust._util.batches import Padded, batches
from balclust.blocks import Pool, Rows
from balclust.model import Bounds, Problem

# Steps of power iteration, and points, that find a group's widest direction well enough.
POWER_STEPS, DIRECTION_SAMPLE = 3, 256
# A cut leaves at least this share of a group's clusters on each side, which bounds the depth.
LEAST_SHARE = 1 / 16
# A pair's cut is moved to the line between the new centers this many times.
PAIR_STEPS = 2
# Wide rows are cut in so many principal components. Finding those pays from this many rows for
# each coordinate, and up to this many coordinates.
COMPONENTS, LEAST_REDUCED, MOST_REDUCED = 128, 32, 2048


def bisected(problem: Problem, rng: np.random.Generator) -> Array:
    """Labels for an in-memory problem. Where bounds differ, chance says which go where."""
    bounds = problem.bounds
    order = np.arange(bounds.k) if bounds.uniform else rng.permutation(bounds.k)
    labels = bisect(_reduced(problem), bounds.of(order, bounds.total), problem.points.pool, rng)
    return np.asarray(order[labels])


def _reduced(problem: Problem) -> Rows:
    """Many wide rows in their leading principal components, along which most cuts run anyway."""
    block, d = problem.block, problem.points.d
    if not 2 * COMPONENTS < d <= MOST_REDUCED or problem.n < LEAST_REDUCED * d:
        return block
    basis = principal_axes(block.points[:: problem.n // (4 * d)], COMPONENTS)
    strips = np.array_split(block.points, problem.n // 1000)
    return replace(block, points=np.vstack(problem.points.pool.map(lambda s: s @ basis, strips)))


def bisect(
    block: Rows, bounds: Bounds, pool: Pool, rng: np.random.Generator, groups: Array | None = None
) -> Array:
    """Labels that keep the bounds, or nearly if rows have sizes. O(n d log k).

    Clusters with close numbers lie close together. With `groups`, each row starts in the group
    of clusters that runs from its number there up to the next number in use.
    """
    k, d, each = bounds.k, block.points.shape[1], np.arange(bounds.k)
    labels = np.zeros(len(block), np.intp) if groups is None else groups.copy()
    firsts, ends = np.flatnonzero(np.bincount(labels)), np.zeros(k, np.intp)
    ends[firsts] = np.append(firsts[1:], k)
    sums = [np.append(0, np.cumsum(side, dtype=float)) for side in (bounds.lower, bounds.upper)]
    while work := batches(np.where((ends > each + 1)[labels], labels, k), k, d + 8):
        jobs = list(zip(work, rng.integers(2**63, size=len(work)), strict=True))
        pool.map(partial(_bisect_batch, block, sums, labels, ends, groups is not None), jobs)
    return labels


def _bisect_batch(
    block: Rows, sums: list[Array], labels: Array, ends: Array, vary: bool, job: tuple[Padded, int]
) -> None:
    """Cut each group in two, in `labels` and `ends`. With `vary`, chance has more of a say."""
    batch, rng = job[0], np.random.default_rng(job[1])
    points, weights = _centered(block, batch)
    step = points.shape[1] // DIRECTION_SAMPLE + 1
    sample = points[:, ::step] * np.sqrt(weights[:, ::step, None])
    direction = rng.standard_normal((len(points), points.shape[2], 1)).astype(points.dtype)
    for _ in range(int(rng.integers(1, POWER_STEPS + 1)) if vary else POWER_STEPS):
        direction = sample.transpose(0, 2, 1) @ (sample @ direction)
        direction /= np.abs(direction).max(axis=1, keepdims=True) + 1e-30
    line = _Line.along(block, batch, points, weights, direction[..., 0])
    first, end, each = batch.groups[:, None], ends[batch.groups, None], np.arange(len(points))
    span, counts = end - first, batch.real.sum(axis=1, keepdims=True)
    least = np.ceil(LEAST_SHARE * span).astype(np.intp)
    # Each way to share out the clusters gets the cut nearest to the best that its bounds allow.
    middles = np.minimum(first + least + np.arange((span - 2 * least).max() + 1), end - least)
    left, right = ([s[b] - s[a] for s in sums] for a, b in ((first, middles), (middles, end)))
    low, high = line.range(left, right)
    low, high = np.maximum(low, middles - first), np.minimum(high, counts - (end - middles))
    best = line.scores.argmax(axis=1)[:, None]
    cuts = np.clip(np.where(low <= high, np.clip(best, low, high), (low + high) // 2), 0, counts)
    scores = np.take_along_axis(line.scores, cuts, axis=1) + 1e-30
    # Among equal cuts, each side's share of the clusters is to follow its scatter (Zador).
    scatter = np.cumsum(np.take_along_axis(squared_norms(points) * weights, line.order, 1), axis=1)
    near = np.take_along_axis(scatter, np.maximum(best - 1, 0), 1)
    between, share = line.scores.max(axis=1, keepdims=True), best / counts
    sides = np.maximum([near - between * (1 - share), scatter[:, -1:] - near - between * share], 0)
    sides = sides ** (points.shape[2] / (points.shape[2] + 2)) + 1e-30
    scores *= 1 - 1e-3 * np.abs((middles - first) / span - sides[0] / sides.sum(axis=0))
    if vary:
        scores *= rng.lognormal(sigma=0.2, size=scores.shape)
    chosen = scores.argmax(axis=1)
    middle, cut = middles[each, chosen], cuts[each, chosen]
    moving = (np.arange(points.shape[1]) >= cut[:, None]) & batch.real
    rows = np.take_along_axis(batch.rows, line.order, axis=1)
    labels[rows[moving]] = np.repeat(middle, moving.sum(axis=1))
    ends[middle], ends[batch.groups] = end[:, 0], middle


def recut_pairs(
    block: Rows, bounds: Bounds, labels: Array, pairs: Array, pool: Pool, rng: np.random.Generator
) -> float:
    """Cut each of the disjoint `pairs` of clusters, (2, p), anew where that lowers their scatter.

    Changes `labels` in place, and returns the scatter saved. Half the cuts start at random.
    """
    numbers = np.full(bounds.k, pairs.shape[1])
    numbers[pairs] = np.arange(pairs.shape[1])
    work = batches(numbers[labels], pairs.shape[1], block.points.shape[1] + 8)
    jobs = list(zip(work, rng.integers(2**63, size=len(work)), strict=True))
    return sum(pool.map(partial(_recut_batch, block, bounds, labels, pairs), jobs))


def _recut_batch(
    block: Rows, bounds: Bounds, labels: Array, pairs: Array, job: tuple[Padded, int]
) -> float:
    batch, rng = job[0], np.random.default_rng(job[1])
    (points, weights), (ones, others) = _centered(block, batch), pairs[:, batch.groups, None]
    each, counts = np.arange(len(points)), batch.real.sum(axis=1)
    places = np.arange(points.shape[1] + 1)

    def apart(second: Array) -> tuple[Array, Array]:
        """The direction toward the `second` rows, and the scatter between them and the rest."""
        toward, mass = ((second * weights)[:, None] @ points)[:, 0], (second * weights).sum(axis=1)
        return toward, _between(squared_norms(toward), mass, weights.sum(axis=1))

    direction, before = apart(labels[batch.rows] == others)
    fresh = points[each, rng.integers(counts)] - points[each, rng.integers(counts)]
    direction = np.where(rng.random((len(each), 1)) < 0.5, fresh, direction)
    limits = [[side[pair] for side in (bounds.lower, bounds.upper)] for pair in (ones, others)]
    for _ in range(PAIR_STEPS):
        line = _Line.along(block, batch, points, weights, direction)
        low, high = line.range(*limits)
        allowed = (places >= np.maximum(low, 1)) & (places <= np.minimum(high, counts[:, None] - 1))
        cuts = np.where(allowed, line.scores, -1).argmax(axis=1)
        second = np.empty_like(batch.real)
        np.put_along_axis(second, line.order, places[:-1] >= cuts[:, None], axis=1)
        direction, after = apart(second)
    better = allowed.any(axis=1) & (after > before * (1 + 1e-5))
    changed = batch.real & better[:, None]
    labels[batch.rows[changed]] = np.where(second, others, ones)[changed]
    return float((after - before)[better].sum())


@dataclass(frozen=True, eq=False)
class _Line:
    """Each group's rows in `order` along a direction, (g, m). The rest is (g, m + 1), for a cut
    after 0 to m rows: the demand before it, and the scatter between its sides along the line.
    """

    order: Array
    filled: Array
    scores: Array
    unit_demands: bool

    @classmethod
    def along(
        cls, block: Rows, batch: Padded, points: Array, weights: Array, direction: Array
    ) -> "_Line":
        direction = direction / (np.sqrt(squared_norms(direction))[:, None] + 1e-30)
        places = (points @ direction[..., None])[..., 0]
        order = np.where(batch.real, places, np.inf).argsort(axis=1)
        flat = order + (np.arange(len(order)) * order.shape[1])[:, None]

        def running(values: Array) -> Array:
            sums = np.zeros((len(order), order.shape[1] + 1))
            np.cumsum(values.take(flat), axis=1, out=sums[:, 1:])
            return sums

        mass = running(weights)
        scores = _between(running(places * weights) ** 2, mass, mass[:, -1:])
        filled = running(batch.real * block.demands[batch.rows]) if block.columns else mass
        return cls(order, filled, scores, block.sizes is None)

    def range(self, left: Sequence[Array], right: Sequence[Array]) -> tuple[Array, Array]:
        """The first and last cut that suit the lower and upper bounds of both sides, (g, c)."""
        total = self.filled[:, -1:]
        low, high = np.maximum(left[0], total - right[1]), np.minimum(left[1], total - right[0])
        if self.unit_demands:
            return low.astype(np.intp), high.astype(np.intp)
        # One search for all groups, with each group's demands set above those of the last.
        lifts = np.cumsum(total + 1, axis=0) - (total + 1)
        starts = np.arange(len(total))[:, None] * self.filled.shape[1]
        flat = (self.filled + lifts).ravel()
        first = np.searchsorted(flat, np.clip(low, 0, total) + lifts) - starts
        return first, np.searchsorted(flat, np.clip(high, 0, total) + lifts, "right") - 1 - starts


def _centered(block: Rows, batch: Padded) -> tuple[Array, Array]:
    """Each group's points less their mean, (g, m, d), and their weights, which are 0 in padding."""
    points = block.points.take(batch.rows, axis=0)
    weights = batch.real.astype(points.dtype)
    if block.weights is not None:
        factors = block.weights[batch.rows]
        weights *= factors + 1e-9 * (factors.max(initial=0) or 1)
    points -= weights[:, None] @ points / weights.sum(axis=1)[:, None, None]
    return points, weights


def _between(squared: Array, mass: Array, total: Array) -> Array:
    """The scatter between two sides, from the squared sum and the mass of one, and their total."""
    spread = mass * (total - mass)
    return np.asarray(np.where(spread > 1e-12 * total**2, squared * total / (spread + 1e-30), 0))
