"""Simulated annealing on connected clusters: a cold repair, then cycles from warm to cold."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.geometry.adjacency import Adjacency
from balclust.model import Centers, Problem, Run
from balclust.model.run import GRACE_SECONDS
from balclust.search.connected.recombination import ClusterPool
from balclust.search.connected.walk import SMALL, Districts, Walk
from balclust.search.params import SMALL_PROBLEM

# Copies are made up to this many points in all, and this many copies.
MOST_POINTS, MOST_COPIES = 4000, 48
# One in this many copies goes on from its best in the next cycle.
SURVIVING = 4
# A cycle's temperature falls, and its charges rise, between these, in the walk's unit of cost.
WARM, COLD, SOFT, FIRM = 0.3, 0.01, 1.0, 8.0
# A cycle has at most this many steps for each row in a cluster, and each cluster.
STEPS_PER_ROW, STEPS_PER_CLUSTER = 12, 40
# Centers move once in this many steps, if that takes no longer than the steps.
RECENTERING = 8
# Without any clusters within the bounds, the search goes on up to this much work, or so many steps.
MOST_REPAIR, MOST_REPAIR_STEPS = 25.0, 4000
# The search ends after this many cycles without a gain, or this close to the start's cost.
PATIENCE, CLOSE = 3, 5e-4


def anneal(
    problem: Problem,
    graph: Adjacency,
    start: Districts,
    fixed: int,
    prices: Array,
    target: float,
    work: float,
    run: Run,
) -> Districts:
    """For an in-memory problem. The start's clusters are connected, and may leave points at -1.

    `target` is a cost that is not likely to be beaten. The result's cost is infinite if no clusters
    within the limits were found.
    """
    copies = int(np.clip(MOST_POINTS * min(work, 1) // problem.n, 1, MOST_COPIES))
    walk, until = Walk(problem, graph, fixed, prices, [start] * copies, run), run.work + work
    bests, pool = [start] * copies, ClusterPool(walk, graph) if problem.n <= SMALL else None
    length = STEPS_PER_ROW * problem.n // problem.k + STEPS_PER_CLUSTER * problem.k
    repair = min(10 * length, MOST_REPAIR_STEPS) if pool is None else length
    bests = _cycle(walk, pool, bests, np.full(copies, COLD), 0, 0.0, repair)
    idle, cap = 0, run.work + _most_repair(walk)
    while idle < PATIENCE * max(work / 4, 1) ** 0.5:
        best = min(bests, key=lambda each: each.cost)
        found = best.cost < np.inf
        spent = run.work >= (until if found else cap)
        if best.cost <= target * (1 + CLOSE) or spent or _is_late(walk, found, 0):
            break
        walk.restart(_survivors(walk, bests, problem, graph, fixed, run))
        warmth = WARM * (
            4 ** run.rng.uniform(-1, 1, copies) if copies > 1 else np.ones(1) / 2**idle
        )
        allowed = (
            until - run.work
            if found
            else max(until - run.work, work, min(cap - run.work, 1.0), 1e-3)
        )
        bests = _cycle(walk, pool, bests, warmth, length, allowed, length // 4)
        if pool and not run.out_of_time() and (mixed := pool.recombined()):
            bests[int(np.argmax([each.cost for each in bests]))] = _costed(problem, mixed)
        idle = 0 if min(each.cost for each in bests) < best.cost * (1 - CLOSE) else idle + 1
    return min(bests, key=lambda each: each.cost)


def _is_late(walk: Walk, found: bool, grace: float) -> bool:
    """Until clusters are `found`, the time limit has some `grace`; and on a small graph, whose
    repair is brief in any case, it does not count.
    """
    if not found and (walk.n <= SMALL_PROBLEM or walk.run.seconds_left() > -grace):
        return False
    return walk.run.out_of_time()


def _most_repair(walk: Walk) -> float:
    """A small graph has few ways to be cut, and the general method has its turn after this."""
    return float(
        MOST_REPAIR * walk.run.share**0.5 * (1 if walk.n > SMALL_PROBLEM else walk.n / 1500)
    )


def _costed(problem: Problem, found: Districts) -> Districts:
    distances = problem.geometry.paired(problem.block.points, found.centers.at, found.labels)
    cost = problem.objective.of_table(distances[None], problem.block.factors)[0]
    return replace(found, cost=float(cost))


def _cycle(
    walk: Walk,
    pool: ClusterPool | None,
    bests: list[Districts],
    warmth: Array,
    steps: int,
    work: float,
    repair: int,
) -> list[Districts]:
    """Cool down over so many `steps` or so much `work`. Then `repair` for up to so many more steps,
    until some copy keeps the limits. Gives each copy's best so far.
    """
    run, bests, step, seen = walk.run, list(bests), 0, False
    begun = moved = run.work
    most_repair = _most_repair(walk)
    while True:
        costs = walk.costs()
        if pool:
            pool.note()
        for copy in np.flatnonzero(costs < [best.cost for best in bests]).tolist():
            bests[copy] = walk.districts(copy, float(costs[copy]))
        progress = min(max(step / steps, (run.work - begun) / work), 1) if steps else 1
        known = any(best.cost < np.inf for best in bests)
        seen, repair = seen or (progress > 0.9 and costs.min() < np.inf), repair - (progress == 1)
        spent = run.work - begun > work + (work / 4 if known else most_repair)
        late = _is_late(walk, known, GRACE_SECONDS * run.share**0.5)
        if (progress == 1 and seen) or repair < 0 or spent or late:
            return bests
        if (step := step + 1) % RECENTERING == 0 and run.work - moved >= walk.recenter_work():
            walk.recenter()
            moved = run.work = run.work + walk.recenter_work()
        walk.step(warmth * (COLD / warmth) ** progress, SOFT * (FIRM / SOFT) ** progress)


def _survivors(
    walk: Walk, bests: list[Districts], problem: Problem, graph: Adjacency, fixed: int, run: Run
) -> list[Districts]:
    """Where the copies start the next cycle: at their best, or for the worse ones, afresh."""
    starts = [
        best if best.cost < np.inf else walk.districts(copy, np.inf)
        for copy, best in enumerate(bests)
    ]
    costs = np.array([best.cost for best in bests])
    repeated = np.ones(len(bests), bool)
    repeated[np.unique(costs, return_index=True)[1]] = False
    for copy in np.lexsort((costs, repeated))[-(-len(bests) // SURVIVING) :].tolist():
        starts[copy] = _scattered(starts[copy], problem, graph, fixed, run)
    return starts


def _scattered(
    start: Districts, problem: Problem, graph: Adjacency, fixed: int, run: Run
) -> Districts:
    """Clusters of one point each, drawn at random within the component that each is in."""
    components, labels = graph.components(), np.full(problem.n, -1)
    clusters, firsts = np.unique(start.labels, return_index=True)
    at = start.centers.at.copy()
    rows = None if start.centers.rows is None else start.centers.rows.copy()
    for cluster, first in zip(clusters.tolist(), firsts.tolist(), strict=True):
        if cluster < fixed:
            own = np.flatnonzero(start.labels == cluster)
            labels[run.rng.choice(own) if rows is None else rows[cluster]] = cluster
            continue
        point = run.rng.choice(np.flatnonzero((components == components[first]) & (labels < 0)))
        labels[point], at[cluster] = cluster, problem.block.points[point]
        if rows is not None:
            rows[cluster] = point
    return Districts(labels, Centers(at, rows))
