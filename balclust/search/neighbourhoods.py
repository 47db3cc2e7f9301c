"""Large neighbourhood search: clustering a few costly neighbours anew, many tries at a time.

A crowd seldom fills a whole number of clusters, so its remainder shares one with another crowd's.
With many clusters, those few bridges can hold most of the cost, and Lloyd's iteration never changes
which crowds they join. A try takes costly clusters that are near each other, and leaves the cheap
ones between them alone. All tries of a round are one problem, on copies of their rows.
"""

import numpy as np

from balclust._util.arrays import (
    Array,
    disjoint_pairs,
    group_max,
    ranks_in_runs,
    run_starts,
    spans,
    squared_norms,
    stable_order,
)
from balclust.assignment.transport.warm_start import WarmStart
from balclust.model import Budget, Problem, Run
from balclust.search.bisection import bisect, recut_pairs
from balclust.search.enclosing import enclose
from balclust.search.lloyd import Iterate, center_step, from_labels
from balclust.search.params import Plan
from balclust.search.seeding import draw

# How many clusters a try of the large neighbourhood search takes, at least and at most.
LEAST_TOGETHER, MOST_TOGETHER = 3, 16
# Rows in all tries of one round of the large neighbourhood search.
TRIED_ROWS = 60_000
# Rounds of cutting pairs anew within a try, and of center steps before it is judged.
PAIR_ROUNDS, CENTER_STEPS = 8, 2
# Tries in a round, at most. Each is compared with all centers.
MOST_TRIES = 256
# A try must save this share of its clusters' cost.
LEAST_SAVING = 1e-4
# If clusters have room for this many times their mean size, a group of so many may spare a center.
ROOMY, GIVERS = 1.1, 4


def recluster_while_gaining(problem: Problem, found: Iterate, plan: Plan, run: Run) -> Iterate:
    """Rounds of tries on an in-memory problem, for as long as each gains enough."""
    rows = min(TRIED_ROWS, 4 * problem.n)
    tries = int(np.clip(rows * problem.k / (MOST_TOGETHER / 2 * problem.n), 8, MOST_TRIES))
    costs = cluster_costs(problem, found.centers, found.warm.labels)
    cost = problem.objective.total(costs, costs)
    budget = Budget(run, steps=plan.rounds, patience=1)
    for _ in budget if cost > 0 else ():
        found = recluster_neighbourhoods(problem, found, tries, run)
        budget.record(cost - found.cost > plan.round_gain * found.cost > 0)
        cost = found.cost
    return found


def recluster_neighbourhoods(problem: Problem, found: Iterate, tries: int, run: Run) -> Iterate:
    """One round on an in-memory problem. The labels change only where that saves cost."""
    rng, pool, k = run.rng, problem.points.pool, problem.k
    labels, centers = found.warm.labels.copy(), found.centers.copy()
    costs = cluster_costs(problem, centers, labels)
    clusters, owners = _neighbourhoods(problem, centers, costs, tries, rng)
    counts, starts = np.bincount(labels, minlength=k), run_starts(owners)
    slots = np.repeat(np.arange(len(clusters)), counts[clusters])
    rows = stable_order(labels)[spans((np.cumsum(counts) - counts)[clusters], counts[clusters])]
    part = problem.restricted_to(clusters, rows)
    cut = bisect(part.block, part.bounds, pool, rng, starts[owners[slots]])
    for _ in range(PAIR_ROUNDS):
        pairs = _near_pairs(from_labels(part, cut).centers, owners, rng)
        recut_pairs(part.block, part.bounds, cut, pairs, pool, rng)
    moved = from_labels(part, cut).centers
    if problem.objective.bottleneck:
        moved, _ = enclose(part.space, part.block.clustered(cut), moved, False)
    for _ in range(0 if problem.objective.bottleneck else CENTER_STEPS):
        moved = center_step(part, moved, cut)
    total = np.maximum.reduceat if problem.objective.bottleneck else np.add.reduceat
    before = total(costs[clusters], starts)
    savings = before * (1 - LEAST_SAVING) - total(cluster_costs(part, moved, cut), starts)
    # A broken bound must not pass for a saving.
    sizes = (np.bincount(each, part.block.sizes, part.k) for each in (cut, slots))
    bounds = problem.bounds.of(clusters, 0)
    after, earlier = (np.add.reduceat(np.abs(bounds.excess(each)), starts) for each in sizes)
    taken, touched = np.zeros(tries, bool), np.zeros(k, bool)
    for best in np.argsort(-savings, kind="stable")[: np.count_nonzero(savings > 0)].tolist():
        own = clusters[owners == best]
        if after[best] <= earlier[best] and not touched[own].any():
            taken[best] = touched[own] = True
    new, changed = taken[owners], taken[owners[slots]]
    labels[rows[changed]], centers[clusters[new]] = clusters[cut[changed]], moved[new]
    costs[clusters[new]] = cluster_costs(part, moved, cut)[new]
    cost = problem.objective.total(costs, costs)
    return Iterate(centers, WarmStart(found.warm.prices, labels[None], cost))


def cluster_costs(problem: Problem, centers: Array, labels: Array) -> Array:
    block, k = problem.block, problem.k
    costs = problem.geometry.listed(block.points, centers, labels[None], problem.power)[0]
    if problem.objective.bottleneck:
        return group_max(labels, costs, k)
    return np.bincount(labels, costs if block.weights is None else costs * block.weights, k)


def _neighbourhoods(
    problem: Problem, centers: Array, costs: Array, tries: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each try's clusters, and whose they are: a costly one, and those near it for their cost."""
    relative = np.maximum(costs / (costs.max() or 1), 1e-12) ** (2 / problem.power)
    firsts = draw(relative ** (3 if problem.objective.bottleneck else 1), tries, rng)
    apart = problem.geometry.distances(centers, centers[firsts])
    apart *= rng.lognormal(sigma=0.5, size=apart.shape)
    apart /= relative ** rng.uniform(0, 0.75, (tries, 1))
    most = min(MOST_TOGETHER, problem.k - 1)
    counts = np.rint(np.exp(rng.uniform(np.log(LEAST_TOGETHER), np.log(most), (tries, 1))))
    if problem.bounds.upper.mean() >= ROOMY * problem.bounds.total / problem.k:
        # Cheap clusters elsewhere join half of the tries, and may give up a center to the others.
        givers = np.flatnonzero(rng.random(tries) < 0.5)
        seeds = draw(1 / (relative + 0.1 * np.median(relative)), len(givers), rng)
        around = problem.geometry.distances(centers, centers[seeds])
        apart[givers[:, None], np.argpartition(around, GIVERS, axis=1)[:, :GIVERS]] = -1
        counts[givers] = GIVERS + rng.integers(1, 4, (len(givers), 1))
    near = np.argpartition(apart, most, axis=1)[:, :most]
    near = np.take_along_axis(near, np.take_along_axis(apart, near, 1).argsort(axis=1), 1)
    inside = np.arange(most) < counts
    return near[inside], np.nonzero(inside)[0]


def _near_pairs(centers: Array, owners: Array, rng: np.random.Generator) -> Array:
    """Disjoint pairs of clusters of the same try, the nearer the likelier."""
    counts = np.bincount(owners)[owners]
    ones = np.repeat(np.arange(len(owners)), 4)
    others = ones - ranks_in_runs(owners)[ones] + rng.integers(counts[ones])
    apart = squared_norms(centers[ones] - centers[others]) * rng.lognormal(sigma=2, size=len(ones))
    pairs = np.stack([ones, others])[:, np.argsort(apart)]
    return pairs[:, disjoint_pairs(pairs, len(owners))]
