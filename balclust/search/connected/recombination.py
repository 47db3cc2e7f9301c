"""Set partitioning over the clusters that the copies of a small graph have come across.

Under tight bounds, a walk often has most of its clusters right and seldom all at once. Any that
are within their bounds and hold each point once make a result, whichever walks they came from.
Walks favour cheap moves, so the pool's clusters are also varied by any that keep their sums.
"""

from dataclasses import dataclass

import numpy as np

from balclust._util.arrays import Array, distinct_rows, ranks_in_runs, smallest_per_group
from balclust.model import Centers
from balclust.model.budget import work_of
from balclust.search.connected.walk import Districts, Walk
from balclust.solvers.program import choose_sets

# The pool keeps this many clusters. The integer program gets so many of them, and so many nodes.
MOST_KEPT, MOST_OFFERED, NODES = 8000, 1000, 30
# Steps toward the points' duals, and their temperatures as shares of a cluster's cost.
STEPS, FIRST_WARMTH, LAST_WARMTH = 150, 0.1, 0.01
# So many clusters try all changes to so many points, and so many results are kept.
VARIED, CHANGED, MOST_NEW = 2000, 8, 5000


@dataclass(frozen=True, eq=False)
class Clusters:
    """`holds` is (m, n): which points each has. A `number` of -1 may be any that is not taken."""

    holds: Array
    numbers: Array
    costs: Array
    centers: Array
    #: The medoid, or -1.
    rows: Array
    #: Whether a walk had it. Variations are many and alike, and must not crowd those out.
    walked: Array

    @classmethod
    def joined(cls, parts: list["Clusters"]) -> "Clusters":
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, fields))

    def subset(self, places: Array) -> "Clusters":
        return Clusters(*(part[places] for part in vars(self).values()))


class ClusterPool:
    """The first `numbered` clusters have bounds or centers of their own, and are each needed."""

    def __init__(self, walk: Walk) -> None:
        self.walk, self.parts = walk, list[Clusters]()
        self.numbered = walk.fixed if walk.problem.bounds.uniform else walk.k
        self.last = np.zeros(walk.problem.k)
        #: The best k so far, if there are any.
        self.chosen: list[Clusters] = []

    def note(self) -> None:
        """Add the walk's clusters that keep their limits, and have changed."""
        walk, costs = self.walk, self.walk.cluster_costs()
        fresh, self.last = np.flatnonzero((costs < np.inf) & (costs != self.last)), costs
        (numbers, copies), centers = np.divmod(fresh, walk.copies), walk.centers.subset(fresh)
        holds = walk.labels.reshape(walk.copies, -1)[copies] == fresh[:, None]
        rows = np.full(len(fresh), -1) if centers.rows is None else centers.rows % walk.n
        numbers[numbers >= self.numbered] = -1
        self.parts.append(Clusters(holds, numbers, costs[fresh], centers.at, rows, fresh >= 0))

    def recombined(self) -> Districts | None:
        """The cheapest connected clusters that the program finds."""
        if not any(len(part.costs) for part in self.parts):
            return None
        self.parts = [ranked := self._ranked()]
        self._choose(ranked.subset(np.flatnonzero(ranked.walked)[:MOST_OFFERED]))
        self.parts.append(self._varied(ranked))
        self.parts = [ranked := self._ranked()]
        self._choose(ranked.subset(np.arange(min(MOST_OFFERED, len(ranked.costs)))))
        if not self.chosen:
            return None
        chosen = self.chosen[0].subset(np.argsort(self.chosen[0].numbers % (self.walk.k + 1)))
        medoids = None if self.walk.centers.rows is None else chosen.rows
        labels, problem = chosen.holds.argmax(axis=0), self.walk.single
        distances = problem.geometry.paired(problem.block.points, chosen.centers, labels)
        cost = problem.objective.of_table(distances[None], problem.block.factors)[0]
        return Districts(labels, Centers(chosen.centers, medoids), float(cost))

    def _choose(self, offered: Clusters) -> None:
        walk, offered = self.walk, Clusters.joined([*self.chosen, offered])
        if not (table := self._table(offered)).any(axis=0).all():
            return
        costs, once = offered.costs / (offered.costs.mean() or 1), np.ones(table.shape[1], bool)
        (sets, rows), known = np.nonzero(table), np.arange(walk.k * len(self.chosen))
        seconds = walk.run.seconds_left()
        places, steps = choose_sets((sets, rows), costs, once, walk.k, known, NODES, seconds)
        walk.run.work += work_of(1000 + 2 * steps)
        self.chosen = [offered.subset(places)] if len(places) else []

    def _table(self, clusters: Clusters) -> Array:
        """What each cluster holds of all that must be held once: the points, then the numbers."""
        return np.hstack([clusters.holds, clusters.numbers[:, None] == np.arange(self.numbered)])

    def _ranked(self) -> Clusters:
        """The distinct clusters by their cost less their points' duals, each kind in turn."""
        every = Clusters.joined(self.parts)
        kinds = distinct_rows(np.packbits(self._table(every), axis=1))[1]
        every.walked[:] = np.bincount(kinds, every.walked)[kinds] > 0
        every = every.subset(smallest_per_group(kinds, every.costs, 1))
        table = self._table(every).astype(np.float32)
        duals = _row_duals(table, every.costs, self.walk.k)
        self.walk.run.work += work_of(STEPS, products=10 * STEPS * table.size)
        order = np.lexsort((every.costs - table @ duals, ~every.walked))
        turns = np.argsort(ranks_in_runs(every.walked[order]), kind="stable")
        return every.subset(order[turns[:MOST_KEPT]])

    def _varied(self, ranked: Clusters) -> Clusters:
        """Connected clusters within their limits, a few border points away from good ones."""
        walk, graph, rng = self.walk, self.walk.graph, self.walk.run.rng
        old = ranked.subset((len(ranked.costs) * rng.random(VARIED) ** 2).astype(np.intp))
        touching, count = np.eye(walk.n, dtype=np.float32), min(CHANGED, walk.n - 1)
        touching[graph.tails, graph.heads] = 1
        border = (old.holds @ touching > 0) & (~old.holds @ touching > 0)
        odds = border + rng.random(border.shape) - 3 * (np.arange(walk.n) == old.rows[:, None])
        points = np.argsort(-odds, axis=1)[:, :count]
        changes = (np.arange(1, 2**count) >> np.arange(count)[:, None]) & 1
        demands, bounds = walk.demands[: walk.n], walk.problem.bounds
        shifts = np.take_along_axis(np.where(old.holds, -demands, demands), points, axis=1)
        sizes, own = (old.holds @ demands)[:, None] + shifts @ changes, old.numbers * walk.copies
        fits = (sizes >= bounds.lower[own, None]) & (sizes <= bounds.upper[own, None])
        parents, subsets = rng.permutation(np.argwhere(fits))[:MOST_NEW].T
        new, rows = old.subset(parents), np.arange(len(parents))
        new.holds[rows[:, None], points[parents]] ^= changes.T[subsets] == 1
        new.costs[:] = np.where(new.holds, walk.costs_at(old.centers)[parents], 0).sum(axis=1)
        new.walked[:] = False
        labels = np.where(new.holds, rows[:, None], -1).ravel()
        walk.run.work += work_of(20, 4 * sizes.size + 10 * len(rows) * len(graph.tails))
        whole = graph.repeated(len(rows)).pieces(labels, len(rows)) == 1
        return new.subset(whole & (new.costs < np.inf))


def _row_duals(table: Array, costs: Array, k: int) -> Array:
    """Estimate the row duals of the set partitioning problem, by smoothed ascent."""
    unit, duals = float(np.median(costs)) or 1.0, np.zeros(table.shape[1], np.float32)
    direction, relative = duals.copy(), (costs / unit).astype(np.float32)
    for warmth in np.geomspace(FIRST_WARMTH, LAST_WARMTH, STEPS).tolist():
        reduced = relative - table @ duals
        shares = np.exp(np.maximum((reduced.min() - reduced) / warmth, -40))
        held = np.maximum(shares @ table * (k / shares.sum()), 0.1)
        direction = 0.8 * direction - np.log(held)
        duals += direction * (warmth * k / len(held))
    return duals * unit
