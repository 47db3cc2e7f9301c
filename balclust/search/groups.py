"""Distinct groups in the data, such as embeddings of a few topics, and their true masses.

A random sample misjudges each mass by a few percent. Under tight bounds the excess has to go to a
cluster far away, so centers that fit the sample can cost 1% more on all points.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust._util.arrays import Array, least, squared_norms, stable_order
from balclust.blocks import Rows, added
from balclust.geometry.base import FEW_COORDINATES, weighted_sums
from balclust.geometry.euclidean import squared_chords
from balclust.model import Problem, Run
from balclust.search.lloyd import float32_resolves
from balclust.search.seeding import sampled_rows

# The sample is first cut into this many pieces for each cluster, and this many more.
PIECES_PER_CLUSTER, MORE_PIECES = 3, 64
# Two pieces are one group if joining them costs less than this many points do, beyond what
# cutting a round group in two would save.
NOISE = 4.0
# Groups are distinct if their own spread is below this share of the whole. On word vectors and
# images, whose groups overlap, weighing them costs time and gains nothing.
DISTINCT = 0.25
# The pieces' seeds are chosen in so many random directions, which keep distances well enough.
PROJECTED = 64


@dataclass(frozen=True, eq=False)
class Groups:
    """Means, (g, d), and each group's share of all points."""

    means: Array
    masses: Array


def distinct_groups(sample: Problem, problem: Problem, run: Run) -> Groups | None:
    """Groups found on a sample, and weighed by a pass over the whole problem.

    None where the points have no distinct groups, or too few features.
    """
    if not sample.geometry.chordal or not sample.points.plain or sample.bounds.free:
        return None
    if sample.points.d <= FEW_COORDINATES or sample.k == 1:
        return None
    if run.out_of_time() or (means := _group_means(sample.typed(np.float64), run)) is None:
        return None
    task = partial(_weigh, means)
    sums, sizes = problem.points.run(task, added, len(means), float32_resolves(means))
    found = sizes[:, 0] > 0
    return Groups(sums[found] / sizes[found], sizes[found, 0] / problem.n)


def _weigh(means: Array, block: Rows) -> tuple[Array, ...]:
    nearest, _ = least(squared_chords(block.points, means))
    return weighted_sums(block.points, nearest, None, len(means))


def in_true_shares(sample: Problem, groups: Groups) -> Problem:
    """The sample with a few rows dropped or doubled, so that each group has its share of all."""
    points = sample.block.points
    points = points if float32_resolves(groups.means) else points.astype(float, copy=False)
    nearest, _ = least(squared_chords(points, groups.means))
    order = stable_order(nearest)
    ends = np.cumsum(groups.masses[nearest[order]] / np.bincount(nearest)[nearest[order]])
    marks = (np.arange(sample.n) + 0.5) * (ends[-1] / sample.n)
    return sample.on(sample.block.subset(order[np.searchsorted(ends, marks)]))


def _group_means(sample: Problem, run: Run) -> Array | None:
    points, d = sample.block.points, sample.points.d
    count = min(PIECES_PER_CLUSTER * sample.k + MORE_PIECES, sample.n // 4)
    if count < 3:
        return None
    seen = sample
    if d > 2 * PROJECTED:
        seen = sample.on(Rows(points @ run.rng.standard_normal((d, PROJECTED))))
    means = points[sampled_rows(seen, count, run.rng, 2)]
    labels, _ = least(squared_chords(points, means))
    sums, sizes = weighted_sums(points, labels, None, count)
    sums, sizes = sums[sizes[:, 0] > 0], sizes[sizes[:, 0] > 0, 0]
    total = float(squared_norms(points - points.mean(axis=0)).sum())
    own = float(squared_norms(points).sum() - (squared_norms(sums) / sizes).sum())
    if own > DISTINCT * total:
        return None
    means = _joined(sums / sizes[:, None], sizes, own / (sample.n - len(sizes)), d)
    return means if 2 < len(means) < 0.8 * count else None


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
            return np.asarray(means[alive])
        share = sizes[gone] / both[into, gone]
        row = (1 - share) * apart[into] + share * apart[gone]
        row -= share * (1 - share) * apart[into, gone]
        apart[into], apart[:, into] = row, row
        apart[gone], apart[:, gone], alive[gone] = np.inf, np.inf, False
        means[into] += share * (means[gone] - means[into])
        sizes[into] = both[into, gone]
