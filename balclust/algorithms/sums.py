"""k-means and k-median with free centers: search on a sample, refine on larger ones, assign."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS
from balclust.assignment.transport.warm_start import WarmStart
from balclust.blocks.sized import without_large_rows
from balclust.model import Problem, Run, Solution
from balclust.search.groups import distinct_groups, in_true_shares
from balclust.search.hartigan import hartigan_descent
from balclust.search.iterated import fresh_start, search
from balclust.search.levels import levels
from balclust.search.lloyd import Iterate, Stop, from_labels, in_least_precision, lloyd, step_work
from balclust.search.many_clusters import search_many
from balclust.search.mdav import mdav
from balclust.search.mode_tabu import packed_start
from balclust.search.params import SMALL_INPUT, WIDE, Plan
from balclust.search.relocation import closing_steps, finished

# The search's sample: points per unit of work, up to a limit, and at least this many per cluster.
SEARCH_POINTS, MOST_SEARCH, SEARCH_PER_CLUSTER = 2500, 5000, 16
# Hartigan's swaps pay in clusters of up to this many points, for results within this share of the
# best.
SMALL_CLUSTER, PROMISING = 300, 0.01
SEARCH_STOP = Stop(1e-4, 60)
MOST_STEPS = 100
# With sizes, restarts pay for many clusters too, up to this n times k. Uneven demand makes many
# local optima, which differ in how many clusters each area gets.
SMALL_SIZED = 400_000
# A step that takes more work than this is slow.
SLOW_STEP = 0.02
# Above this many features the search gains from float32.
NARROW_ABOVE = 16
# So many closing steps make up for a search that has spread full rows over many clusters.
MENDING_STEPS = 3
# Clusters of up to this many rows are small groups. MDAV and swaps compare every row with every
# center, for so many products at most. Each pair takes as long as so many more coordinates would.
GROUP_ROWS, MOST_PRODUCTS, PASS_COORDINATES = 32, 3e9, 50


def fit_sums(problem: Problem, plan: Plan, run: Run) -> Solution | None:
    fit = centers_for_sums(problem, plan, run)
    return finished(problem, fit.centers, fit.warm, plan, run)


def has_full_rows(problem: Problem) -> bool:
    """Whether some rows each fill a cluster, and the others have clusters left to share."""
    if not (problem.points.has_sizes and problem.bounds.uniform and problem.k < problem.n):
        return False
    full = problem.demands >= problem.bounds.upper[0]
    return bool(0 < np.count_nonzero(full) < problem.k and problem.demands[~full].any())


def centers_for_sums(problem: Problem, plan: Plan, run: Run) -> Iterate:
    """Good centers, and a warm start whose labels, if any, are those of all points."""
    # Among few clusters, the closing steps find full rows their places just as well.
    mended = problem.k <= FEW_CLUSTERS and closing_steps(problem, plan) >= MENDING_STEPS
    if has_full_rows(problem) and not (mended and problem.points.keeps_labels):
        return _beside_full_rows(problem, plan, run)
    return (_microaggregated if _has_small_groups(problem) else _search)(problem, plan, run)


def _has_small_groups(problem: Problem) -> bool:
    n, k, points, bounds = problem.n, problem.k, problem.points, problem.bounds
    small = 2 * k <= n <= GROUP_ROWS * k and n * k * (points.d + PASS_COORDINATES) <= MOST_PRODUCTS
    plain = points.plain and points.allowance is None and bounds.uniform and not bounds.free
    return small and plain and k > 1 and problem.objective.is_variance(problem.geometry)


def _microaggregated(problem: Problem, plan: Plan, run: Run) -> Iterate:
    """The better of MDAV and the usual search, each after Hartigan's swaps."""
    held = problem.in_memory()
    labels = mdav(held, run)
    found = [] if labels is None else [hartigan_descent(held, from_labels(held, labels), run)]
    if not (found and run.out_of_time()):
        found.append(hartigan_descent(held, _search(problem, plan, run), run))
    return min(found, key=lambda each: each.cost)


def _search(problem: Problem, plan: Plan, run: Run) -> Iterate:
    small = problem.points.has_sizes and problem.n * problem.k <= SMALL_SIZED
    if problem.k > FEW_CLUSTERS and not small:
        return search_many(problem, plan, run)
    work = plan.search_work(problem)
    with run.phase("search"):
        samples, until, packed = growing_samples(problem, plan, run), run.work + work, []
        if groups := distinct_groups(samples[0], problem, run):
            samples = [s if s.n == problem.n else in_true_shares(s, groups) for s in samples]
            packing_work = max(work / 4, plan.least_work(problem) * max(problem.k / 10, 1))
            packed = [packed_start(problem, groups, packing_work, run)]
        best = _search_sample(samples[0], len(samples) == 1, packed, until - run.work, run)
    with run.phase("refine"):
        for sample in samples[1:]:
            if run.out_of_time():
                return best.unlabelled()
            # A packing is for the larger sample's masses, so the first may have misjudged it.
            best, packed = _refine(sample, [best.unlabelled(), *packed], plan, run), []
    return best if samples[-1].n == problem.n else best.unlabelled()


def _beside_full_rows(problem: Problem, plan: Plan, run: Run) -> Iterate:
    """A row that fills a cluster is its center. A flow would spread it over many, and free one."""
    full = problem.demands >= problem.bounds.upper[0]
    others, own = np.split(np.arange(problem.k), [problem.k - np.count_nonzero(full)])
    if problem.points.most_rows() == problem.n:
        rest = problem.in_memory().restricted_to(others, np.flatnonzero(~full))
    else:
        points = without_large_rows(problem.points, problem.bounds.upper[0] - 1)
        bounds = problem.bounds.of(others, int(points.demands.sum())).widened()
        rest = replace(problem, points=points, bounds=bounds)
    fit, kept = _search(rest, plan, run), None
    if fit.warm.kept is not None:
        kept = np.empty((1, problem.n), np.intp)
        kept[0, full], kept[0, ~full] = own, fit.warm.labels
    # A low price keeps the other rows out.
    prices = np.append(fit.warm.prices, np.full(len(own), fit.warm.prices.min()))
    warm = WarmStart(prices, kept, placed=fit.warm.placed)
    return Iterate(np.vstack([fit.centers, problem.points.take(np.flatnonzero(full)).points]), warm)


def growing_samples(problem: Problem, plan: Plan, run: Run) -> list[Problem]:
    """The problem's `levels`, as far up as the plan goes."""
    smallest = min(SEARCH_POINTS * plan.search_work(problem), MOST_SEARCH)
    smallest = int(max(smallest, SEARCH_PER_CLUSTER * problem.k))
    # A small input's worth of rows costs next to nothing, unless they are wide.
    least = int(SMALL_INPUT * min(4 * WIDE / problem.points.d, 1))
    return levels(problem, smallest, max(plan.per_cluster * problem.k, least), run.rng).samples


def _search_sample(
    sample: Problem, whole: bool, starts: list[Iterate], work: float, run: Run
) -> Iterate:
    """The best local optimum found on the smallest sample. `whole`: there is no larger one."""
    precise = quick = sample.typed(np.float64)
    if sample.points.d > NARROW_ABOVE:
        quick = in_least_precision(sample, fresh_start(sample, 0, run.rng))
    plain = quick.points.plain and quick.objective.is_variance(quick.geometry)
    swapping = whole and plain and sample.n <= SMALL_CLUSTER * sample.k

    def descend(start: Iterate, rival: float) -> Iterate:
        rival *= 1 + PROMISING * swapping
        fit = lloyd(quick, start, replace(SEARCH_STOP, rival=rival), run)
        promising = swapping and fit.cost <= rival and not run.out_of_time()
        return hartigan_descent(precise, fit, run) if promising else fit

    return search(quick, descend, work, run, starts=starts)


def _refine(sample: Problem, starts: list[Iterate], plan: Plan, run: Run) -> Iterate:
    """The best descent on a larger sample. The longer a step takes, the more it has to gain."""
    slowness = math.sqrt(max(step_work(sample) / SLOW_STEP, 1))
    stop = Stop(plan.gain * slowness, MOST_STEPS, patience=1 if slowness > 1 else 2)
    quick = in_least_precision(sample, starts[0])
    best = lloyd(quick, starts[0], stop, run)
    for start in starts[1:]:
        other = lloyd(quick, start, replace(stop, rival=best.cost), run)
        best = other if other.cost < best.cost else best
    return best
