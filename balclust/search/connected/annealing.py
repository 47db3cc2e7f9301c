"""Simulated annealing on connected clusters: a cold repair, then cycles from warm to cold."""

import math

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints.connectivity import main_pieces
from balclust.geometry.adjacency import Adjacency
from balclust.model import Budget, Problem, Run
from balclust.search.connected.merge_split import merged_and_split
from balclust.search.connected.recombination import ClusterPool
from balclust.search.connected.walk import SMALL, Districts, Walk
from balclust.search.params import SMALL_PROBLEM
from balclust.search.recentering import centers_for

# Copies are made up to this many points in all, and this many copies.
MOST_POINTS, MOST_COPIES = 4000, 48
# One in this many copies goes on from its best in the next cycle.
SURVIVING = 4
# A cycle's temperature falls, and its charges rise, between these, in the walk's unit of cost.
WARM, COLD, SOFT, FIRM = 0.3, 0.01, 1.0, 8.0
# A melt has this temperature, which then falls by this factor a step; and charges of this many
# times its square root.
MOLTEN, SETTING, MOLTEN_FIRMNESS = 30.0, 0.994, 30.0
# A cycle has at most this many steps for each row in a cluster, and each cluster.
STEPS_PER_ROW, STEPS_PER_CLUSTER = 12, 40
# Under a time limit, a cycle is cold after this share of its time, and mends bounds in the rest.
COOLING_SHARE = 0.7
# The clock takes over from counted work only once this share of the cooling is due.
HURRIED = 0.1
# While bounds are mended, all charges grow by this factor in each step, up to the second.
HARDENING, MOST_HARDNESS = 1.015, 1e4
# Centers move once in this many steps, if that takes no longer than the steps.
RECENTERING = 8
# Without any clusters within the bounds, the search goes on up to this much work, or so many steps.
MOST_REPAIR, MOST_REPAIR_STEPS = 25.0, 1000
# It gets this share of that work where there will be an answer in any case.
OPTIONAL_SHARE = 0.05
# The search ends after this many cycles without a gain, or this close to the start's cost.
PATIENCE, CLOSE = 3, 5e-4


def anneal(
    problem: Problem,
    graph: Adjacency,
    start: Districts,
    prices: Array,
    target: float,
    work: float,
    run: Run,
) -> Districts:
    """For an in-memory problem. Each cluster starts from its largest piece, or that of its medoid.

    `target` is a cost that is not likely to be beaten. The result's cost is infinite if no clusters
    within the limits were found.
    """
    # Among pieces of the same demand, the one with more rows is kept.
    masses = problem.demands + 1e-3
    if problem.pins:
        masses += (problem.pins.homes >= 0) * masses.sum()
    if start.centers.rows is not None:
        masses[start.centers.rows] = np.inf
    start = Districts(main_pieces(graph, start.labels, masses), start.centers)
    most = MOST_COPIES if all(rule.separable for rule in problem.rules) else 1
    starts = [start] * int(np.clip(MOST_POINTS * min(work, 1) // problem.n, 1, most))
    patience, until = PATIENCE * max(work / 4, 1) ** 0.5, run.work + work
    search = Annealing(Walk(problem, graph, prices, starts, run), starts)
    # Under a bound on one side, merges and splits are all but sure to give an answer.
    one_sided = not problem.bounds.lower.any() or problem.bounds.upper.min() == problem.bounds.total
    with run.within(0.5 if one_sided else 1, optional=one_sided):
        search.repair()
    if search.best.cost == np.inf and problem.n > SMALL_PROBLEM:
        if search.walk.plain:
            search.merge_and_split()
        else:
            search.melt()
    # Cycles until some clusters keep the limits, and then cycles that lower their cost.
    small, cap = problem.n <= SMALL_PROBLEM, run.work + search.most_repair
    for idle in range(math.ceil(patience)):
        if search.best.cost < np.inf or run.work >= cap or (not small and run.out_of_time()):
            break
        left = cap - run.work
        search.cycle(max(work, min(left, 1.0)) if small else min(left, work), idle)
    budget = Budget(run, until - run.work, patience=patience)
    while target * (1 + CLOSE) < (before := search.best.cost) < np.inf and not budget.spent:
        search.cycle(budget.work_left, budget.idle)
        budget.record(search.best.cost < before * (1 - CLOSE))
    return search.best if search.best.cost < np.inf else search.walk.least_broken()


class Annealing:
    """A walk, with the best that each of its copies has had."""

    def __init__(self, walk: Walk, starts: list[Districts]) -> None:
        self.walk, self.bests = walk, list(starts)
        self.pool = ClusterPool(walk) if walk.n <= SMALL and walk.plain else None
        self.length = STEPS_PER_ROW * walk.n // walk.k + STEPS_PER_CLUSTER * walk.k
        # A small graph has few ways to be cut, and the general method has its turn after this.
        brief = 1 if walk.n > SMALL_PROBLEM else walk.n / 1500
        brief *= OPTIONAL_SHARE if walk.run.optional else 1
        self.most_repair = MOST_REPAIR * walk.run.share**0.5 * brief

    @property
    def best(self) -> Districts:
        return min(self.bests, key=lambda each: each.cost)

    def repair(self) -> None:
        """Walk at the lowest temperature until some copy keeps the limits."""
        steps = self.length if self.pool else min(10 * self.length, MOST_REPAIR_STEPS)
        self._cool(np.full(self.walk.copies, COLD), 0, 0.0, steps)

    def merge_and_split(self) -> None:
        """Go on from clusters that keep the bounds, if merges and splits find some."""
        walk, problem, bounds = self.walk, self.walk.single, self.walk.single.bounds
        if bounds.uniform and not walk.fixed:
            labels = merged_and_split(problem, walk.graph, walk.least_broken().labels, walk.run.rng)
            if labels.max() + 1 == walk.k and problem.holds(labels):
                start = Districts(labels, centers_for(problem, labels, walk.run))
                walk.restart([start] * walk.copies)
        self.repair()

    def melt(self) -> None:
        """Several rules may need clusters of odd shapes, which a cold walk never tries. So walk
        with no regard to cost until some copy keeps them, and cool down for as long as some does.
        """
        walk, run, heat, idle = self.walk, self.walk.run, MOLTEN, 0
        until = run.work + self.most_repair
        while heat > WARM and run.work < until and not self._must_stop(0, 0):
            walk.step(np.full(walk.copies, heat), MOLTEN_FIRMNESS * heat**0.5, mending=False)
            idle = 0 if self._note().min() < np.inf else idle + 1
            heat *= 1 if self.best.cost == np.inf or idle > walk.k else SETTING
            if idle > MOST_REPAIR_STEPS // 4 and self.best.cost < np.inf:
                break
            if run.rng.random() * RECENTERING < 1:
                walk.recenter()
                run.work += walk.recenter_work()

    def _note(self) -> Array:
        """Keep each copy's best, and give their present costs."""
        costs = self.walk.costs()
        for copy in np.flatnonzero(costs < [best.cost for best in self.bests]).tolist():
            self.bests[copy] = self.walk.districts(copy, float(costs[copy]))
        return costs

    def cycle(self, work: float, idle: int) -> None:
        """Warm up and cool down. A single copy starts cooler after each of the `idle` cycles."""
        walk = self.walk
        walk.restart(self._survivors())
        if walk.copies > 1:
            warmth = WARM * 4 ** walk.run.rng.uniform(-1, 1, walk.copies)
        else:
            warmth = np.array([WARM / 2**idle])
        self._cool(warmth, self.length, work, self.length // 4)
        if self.pool and not walk.run.out_of_time() and (mixed := self.pool.recombined()):
            self.bests[int(np.argmax([each.cost for each in self.bests]))] = mixed

    def _cool(self, warmth: Array, steps: int, work: float, repair: int) -> None:
        """Cool down over so many `steps` or so much `work`. Then `repair` for up to so many more
        steps, until some copy keeps the limits.
        """
        walk, run, step, seen = self.walk, self.walk.run, 0, False
        begun, moved, seconds, hardness = run.work, run.work, run.seconds_left(), 1.0
        while True:
            costs = self._note()
            if self.pool:
                self.pool.note()
            progress = min(max(step / steps, (run.work - begun) / work), 1) if steps else 1
            if 0 < seconds < math.inf:
                timed = min((1 - run.seconds_left() / seconds) / COOLING_SHARE, 1)
                if timed > max(progress, HURRIED):
                    progress, run.cut_short = timed, True
            seen |= progress > 0.9 and costs.min() < np.inf
            repair -= progress == 1
            if (progress == 1 and seen) or repair < 0 or self._must_stop(run.work - begun, work):
                return
            if (step := step + 1) % RECENTERING == 0 and run.work - moved >= walk.recenter_work():
                walk.recenter()
                moved = run.work = run.work + walk.recenter_work()
            heat, firmness = warmth * (COLD / warmth) ** progress, SOFT * (FIRM / SOFT) ** progress
            # Among many clusters, trades for cost alone would break bounds as fast as others mend.
            mending = progress == 1 and not self.pool
            hardness = min(hardness * HARDENING, MOST_HARDNESS) if mending else 1.0
            walk.step(heat, firmness * hardness, mending)

    def _must_stop(self, done: float, work: float) -> bool:
        """Until there are clusters within the limits, a cycle gets more work and some more time.

        On a small graph, whose repair is brief in any case, the time limit then does not count.
        """
        run = self.walk.run
        if any(best.cost < np.inf for best in self.bests):
            return run.out_of_time() or done > 1.25 * work
        return (self.walk.n > SMALL_PROBLEM and run.overdue()) or done > work + self.most_repair

    def _survivors(self) -> list[Districts]:
        """Where the copies start the next cycle: at their best, or for the worse ones, afresh."""
        starts = [
            best if best.cost < np.inf else self.walk.districts(copy, np.inf)
            for copy, best in enumerate(self.bests)
        ]
        costs, repeated = np.array([best.cost for best in starts]), np.ones(len(starts), bool)
        repeated[np.unique(costs, return_index=True)[1]] = False
        for copy in np.lexsort((costs, repeated))[math.ceil(len(starts) / SURVIVING) :].tolist():
            starts[copy] = self._scattered(starts[copy])
        return starts

    def _scattered(self, start: Districts) -> Districts:
        """Clusters of one point each, drawn at random within the component that each is in."""
        walk, rng = self.walk, self.walk.run.rng
        components, labels = walk.graph.components(), np.full(walk.n, -1)
        centers = start.centers.subset(np.arange(walk.k))
        for cluster in np.unique(start.labels).tolist():
            own = np.flatnonzero(start.labels == cluster)
            if cluster < walk.fixed:
                labels[rng.choice(own) if centers.rows is None else centers.rows[cluster]] = cluster
                continue
            point = rng.choice(np.flatnonzero((components == components[own[0]]) & (labels < 0)))
            labels[point], centers.at[cluster] = cluster, walk.single.block.points[point]
            if centers.rows is not None:
                centers.rows[cluster] = point
        return Districts(labels, centers)
