"""A start for data that falls into distinct groups, such as embeddings of a few topics.

There the hard part is which groups share a cluster. In many dimensions each group holds on to
its center, so Lloyd's iteration hardly changes the choice that it starts with. We find the groups,
and then search how to pack their masses, for a whole population of packings at once.
"""

from dataclasses import dataclass

import numpy as np

from balclust.arrays import FEW_CLUSTERS, Array, least, squared_norms
from balclust.blocks import Block, added
from balclust.bounds import Bounds
from balclust.centers.lloyd import Fit, continuous
from balclust.centers.seeding import sampled_rows
from balclust.geometry.base import FEW_COORDINATES, weighted_sums
from balclust.geometry.euclidean import Euclidean, squared_chords
from balclust.problem import Problem
from balclust.run import Run

# The sample is first cut into this many pieces for each cluster, and this many more.
PIECES_PER_CLUSTER, MORE_PIECES = 3, 24
# Two pieces are one group if joining them costs less than this many points do, beyond what
# cutting a round group in two would save.
NOISE = 4.0
# Groups are distinct if their own spread is below this share of the whole.
DISTINCT = 0.85
POPULATION = 16
# Random exchanges in a shake, and rounds of exchanges without a new best that end the search.
SHAKE, PATIENCE = 2, 150


@dataclass(frozen=True, eq=False)
class Groups:
    """Means, (g, d), and each group's share of all points."""

    means: Array
    masses: Array


def packed_start(sample: Problem, larger: Problem, work: float, run: Run) -> Fit | None:
    """None where the points have no distinct groups, or too few features or too many clusters."""
    if not isinstance(sample.geometry, Euclidean) or not sample.points.plain or sample.bounds.free:
        return None
    if sample.points.d <= FEW_COORDINATES or not 1 < sample.k <= FEW_CLUSTERS:
        return None
    if run.out_of_time() or (groups := _distinct_groups(sample, larger, run)) is None:
        return None
    centers = continuous(sample).onto(_packed_centers(groups, sample.bounds, work, run))
    return Fit.unpriced(centers)


def _distinct_groups(sample: Problem, larger: Problem, run: Run) -> Groups | None:
    """Groups found on a sample and weighed on a larger one; None if the data has none to tell."""
    points, d = sample.block.points, sample.points.d
    count = min(PIECES_PER_CLUSTER * sample.k + MORE_PIECES, sample.n // 4)
    if count < 3:
        return None
    means = points[sampled_rows(sample, count, run.rng, 2)]
    labels, _ = least(squared_chords(points, means))
    sums, sizes = weighted_sums(points, labels, None, count)
    sums, sizes = sums[sizes[:, 0] > 0], sizes[sizes[:, 0] > 0, 0]
    total = float(squared_norms(points - points.mean(axis=0)).sum())
    own = float(squared_norms(points).sum() - (squared_norms(sums) / sizes).sum())
    means = _joined(sums / sizes[:, None], sizes, own / (sample.n - len(sizes)), d)
    if not 2 < len(means) < 0.8 * count or own > DISTINCT * total:
        return None

    def weigh(block: Block) -> tuple[Array, ...]:
        nearest, _ = least(squared_chords(block.points, means))
        return weighted_sums(block.points, nearest, None, len(means))

    sums, sizes = larger.points.run(weigh, added, len(means))
    found = sizes[:, 0] > 0
    return Groups(sums[found] / sizes[found], sizes[found, 0] / larger.n)


def _joined(means: Array, sizes: Array, spread: float, d: int) -> Array:
    """Ward's agglomeration, for as long as a join costs no more than noise would."""
    apart = squared_chords(means, means)
    np.fill_diagonal(apart, np.inf)
    alive = np.ones(len(sizes), bool)
    while True:
        both = sizes + sizes[:, None]
        excess = apart * np.outer(sizes, sizes) / (both * (NOISE + both / d))
        into, gone = np.unravel_index(excess.argmin(), excess.shape)
        if not excess[into, gone] <= spread:
            kept: Array = means[alive]
            return kept
        share = sizes[gone] / both[into, gone]
        row = (1 - share) * apart[into] + share * apart[gone]
        row -= share * (1 - share) * apart[into, gone]
        apart[into], apart[:, into] = row, row
        apart[gone], apart[:, gone], alive[gone] = np.inf, np.inf, False
        means[into] += share * (means[gone] - means[into])
        sizes[into] = both[into, gone]


def _packed_centers(groups: Groups, bounds: Bounds, work: float, run: Run) -> Array:
    """The centers of the best packing found, (k, d), by iterated local search."""
    packings, until = _Packings(groups, bounds, run.rng), run.work + work
    costs, kept, idle = np.full(POPULATION, np.inf), packings.masses.copy(), 0
    shaking = np.zeros(POPULATION, int)
    while run.work < until and idle < PATIENCE * max(work, 1) and not run.out_of_time():
        run.work += 3e-4 + 1.5e-8 * POPULATION * packings.entries**2
        reached, stuck = packings.exchange(shaking > 0)
        shaking, idle = np.maximum(shaking - 1, 0), idle + 1
        if (stuck & (reached < costs.min() * (1 - 1e-6))).any():
            idle = 0
        better = stuck & (reached < costs)
        costs[better], kept[better] = reached[better], packings.masses[better]
        # A stuck packing starts again from the better of its own best and another's.
        rivals = run.rng.integers(POPULATION, size=POPULATION)
        copying = (costs[rivals] < costs) & (run.rng.random(POPULATION) < 0.25)
        packings.masses[stuck] = kept[np.where(copying, rivals, np.arange(POPULATION))[stuck]]
        shaking[stuck] = run.rng.integers(1, SHAKE + 2, int(stuck.sum()))
    best = kept[costs.argmin()] if np.isfinite(costs).any() else packings.masses[0]
    centers: Array = best @ groups.means / np.maximum(best.sum(axis=1, keepdims=True), 1e-12)
    return centers


class _Packings:
    """`masses`, (population, k, g), is how much of each group lies in each cluster."""

    def __init__(self, groups: Groups, bounds: Bounds, rng: np.random.Generator) -> None:
        self.rng, g, k = rng, len(groups.masses), bounds.k
        self.apart = squared_chords(groups.means, groups.means)
        self.apart = np.ascontiguousarray(self.apart / self.apart.mean(), np.float32)
        self.entries = min(g + k + 2, g * k)
        # The groups in a row, in random order, cut where each cluster is full.
        orders = rng.permuted(np.tile(np.arange(g), (POPULATION, 1)), axis=1)
        ends = np.cumsum(groups.masses[orders], axis=1)
        ends = np.take_along_axis(ends, orders.argsort(axis=1), 1)
        cuts = np.append(0, np.cumsum(bounds.middles())) / bounds.total
        filled = np.clip(cuts[:, None] - (ends - groups.masses)[:, None], 0, groups.masses)
        self.masses = np.diff(filled, axis=1)

    def exchange(self, random: Array) -> tuple[Array, Array]:
        """Each packing makes its best exchange, or a `random` one. Gives costs, and the stuck.

        Two parts in different clusters change places, by as much as the smaller one holds. The
        cost is concave in that amount, so nothing less needs trying.
        """
        masses, each = self.masses, np.arange(POPULATION)[:, None]
        sizes = np.maximum(masses.sum(axis=2), 1e-9)
        reach = masses @ self.apart / sizes[:, :, None]
        spreads = (reach * masses).sum(axis=2) / 2
        # Squared distance from each group to each cluster's mean.
        away = (reach - (spreads / sizes)[:, :, None]).astype(np.float32)
        flat = masses.reshape(POPULATION, -1)
        cells = np.argpartition(-flat, self.entries - 1, axis=1)[:, : self.entries]
        homes, kinds = np.divmod(cells, masses.shape[2])
        amounts = flat[each, cells].astype(np.float32)
        held = sizes[each, homes].astype(np.float32)
        gaps = away[each[:, :, None], homes[:, None], kinds[:, :, None]]
        gaps -= away[each, homes, kinds][:, :, None]
        moved = np.minimum(amounts[:, :, None], amounts[:, None])
        shrink = self.apart[kinds[:, :, None], kinds[:, None]]
        shrink *= 1 / held[:, :, None] + 1 / held[:, None]
        changes = moved * (gaps + gaps.transpose(0, 2, 1) - moved * shrink)
        useless = (homes[:, :, None] == homes[:, None]) | (shrink == 0) | (moved < 1e-7)
        changes[random] = -self.rng.random((int(random.sum()), *changes.shape[1:]), np.float32)
        changes[useless] = 0
        first, second = np.divmod(changes.reshape(POPULATION, -1).argmin(axis=1), self.entries)
        rows, costs = each[:, 0], spreads.sum(axis=1)
        gains = -changes[rows, first, second]
        step = np.minimum(flat[rows, cells[rows, first]], flat[rows, cells[rows, second]])
        step *= gains > 1e-7
        for one, other in ((first, second), (second, first)):
            masses[rows, homes[rows, one], kinds[rows, one]] -= step
            masses[rows, homes[rows, other], kinds[rows, one]] += step
        return costs, step == 0
