"""The state of the annealing: several copies of a problem side by side, each on its own walk.

A step costs about the same for one small graph as for dozens, so small ones are searched in many
copies. Point i of copy r is number r n + i, and its cluster j is number j R + r.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.constraints import Capacity, Connectivity, Exchanges
from balclust.geometry.adjacency import Adjacency
from balclust.model import Centers, Problem, Run
from balclust.model.budget import work_of
from balclust.model.objective import STEEPNESS
from balclust.search.connected.exchanges import Trader
from balclust.search.connected.forest import grown
from balclust.search.connected.loads import Load, pressed
from balclust.search.recentering import medoids_at, recentered

# A graph is small up to this many points.
SMALL = 200
# A point beyond the radius limit costs this many units, and more the further it is.
BEYOND = 50.0
# The share of a broken cluster's neighbours that trade with others while it is mended; and the
# share of a step's work that remains however few clusters trade.
MAKING_ROOM, LEAST_SHARE = 0.2, 0.2


@dataclass(frozen=True, eq=False)
class Districts:
    """Connected clusters of one copy. Their cost is infinite if they break a limit."""

    labels: Array
    centers: Centers
    cost: float = np.inf


class Walk:
    """Fixed centers and sites stay. `prices` are those of the bounds without connectivity.

    `single` and `graph` are those of one copy, and `problem` and `graphs` of all together.
    """

    def __init__(
        self, single: Problem, graph: Adjacency, prices: Array, starts: list[Districts], run: Run
    ) -> None:
        self.single, self.graph, self.run = single, graph, run
        self.fixed = single.k if single.candidates else single.fixed
        self.n, self.k, self.copies = single.n, single.k, len(starts)
        rows, clusters = np.tile(np.arange(self.n), self.copies), np.arange(self.k)
        bounds = single.bounds.of(clusters.repeat(self.copies), self.copies * single.bounds.total)
        self.problem = replace(single.on(single.block.subset(rows)), bounds=bounds)
        self.demands, self.weights = self.problem.block.demands, self.problem.block.factors
        others = [
            each.restricted_to(rows, clusters.repeat(self.copies), np.arange(len(rows)) // self.n)
            for each in single.rules
            if not isinstance(each, Connectivity)
        ]
        self.capacities = [each for each in others if isinstance(each, Capacity)]
        self.rules = [each for each in others if not isinstance(each, Capacity)]
        #: Whether one pair of bounds is all that clusters have to keep, besides being connected.
        self.plain = not others
        self.graphs = graph.repeated(self.copies)
        self.unit = self.reach = 1.0
        self.restart(starts)
        # About what it costs to move a point that is one step from a border.
        self.reach = float(self.distances[: self.n].max()) or 1.0
        own = float(self._curve(self.distances[: self.n], np.arange(self.n), np.inf).mean())
        self.unit = 4 * own / np.sqrt(self.n / self.k) or 1.0
        prices = prices - single.bounds.cheapest_sizes(prices)[1]
        self.prices = np.repeat(prices, self.copies) * (self.loads[0].mean / self.unit)
        self.trader = Trader(self.graphs, self.prices, run.rng)

    def restart(self, starts: list[Districts]) -> None:
        """Points of -1 join their neighbours."""
        copies = np.arange(self.copies)[:, None]
        labels = np.stack([start.labels for start in starts])
        labels = np.where(labels < 0, -1, labels * self.copies + copies).ravel()
        at = np.concatenate(np.stack([start.centers.at for start in starts], axis=1))
        rows = None
        if starts[0].centers.rows is not None:
            rows = (np.array([start.centers.rows for start in starts]) + self.n * copies).T.ravel()
        self.labels = grown(self.problem, self.graphs, labels, at)
        capacities = Capacity(self.problem.bounds, self.demands), *self.capacities
        self.loads = [Load(each, self.labels, self.k) for each in capacities]
        self.pressures, self.broken = np.ones((len(self.rules), len(at))), self._violations()
        self._place(Centers(at, rows))

    def _violations(self) -> Array:
        """By rule and cluster."""
        k = self.problem.k
        return np.reshape([rule.violations(self.labels, k) for rule in self.rules], (-1, k))

    def _place(self, centers: Centers) -> None:
        self.centers = centers
        self.distances = self._distances(np.arange(len(self.labels)), self.labels)
        nearest = smallest_per_group(self.labels, self.distances, 1)
        self.roots = nearest if centers.rows is None else centers.rows

    def recenter(self) -> None:
        problem, labels, rows = self.problem, self.labels, self.centers.rows
        fixed = self.fixed * self.copies
        if rows is None or self.n > SMALL:
            self._place(recentered(problem, labels, self.centers, fixed, self.run, rough=True))
            return
        # What each point would cost as the medoid of its cluster.
        own, points = labels.reshape(self.copies, self.n), np.arange(self.n)
        table = problem.geometry.distances(one := problem.block.points[points], one)
        table = self._curve(table, points, problem.max_radius)
        scores = np.einsum("cij,ij->ci", own[:, None] == own[:, :, None], table).ravel()
        best = smallest_per_group(labels, scores, 1)
        self._place(medoids_at(problem, np.append(rows[:fixed], best[fixed:])))

    def recenter_work(self) -> float:
        problem, clusters = self.problem, (self.k - self.fixed) * self.copies
        if not problem.medoids:
            return work_of(10, 40 * problem.n * problem.points.d**0.5)
        if self.n <= SMALL:
            return work_of(5, problem.n * self.n)
        sought = problem.geometry.column_work * (problem.geometry.most_columns < self.n)
        return work_of(clusters, 3 * problem.n * min(self.n / self.k, 500)) + clusters * sought

    def _curve(self, distances: Array, points: Array, radius: float) -> Array:
        if self.problem.objective.bottleneck:
            costs = np.minimum(distances / self.reach, 100) ** STEEPNESS
        else:
            costs = distances**self.problem.power * self.weights.take(points)
        costs /= self.unit
        if radius < np.inf:
            costs += np.where(distances > radius, BEYOND * distances / (radius or self.reach), 0)
        return np.asarray(costs)

    def _distances(self, points: Array, clusters: Array) -> Array:
        places = self.problem.block.points.take(points, axis=0)
        return self.problem.geometry.paired(places, self.centers.at, clusters)

    def step(self, heat: Array, firmness: float, mending: bool) -> None:
        """`heat` is each copy's temperature, and `firmness` the least charge for a row too many.

        While `mending`, only the clusters that break a limit trade, and some of their neighbours.
        """

        def costs(points: Array, clusters: Array) -> Array:
            own = self._curve(self._distances(points, clusters), points, self.problem.max_radius)
            return own + firmness * self._rule_charges(points, clusters) if self.rules else own

        ends = self.labels.take(self.graphs.tails), self.labels.take(self.graphs.heads)
        border, k = np.flatnonzero(ends[0] != ends[1]), self.problem.k
        tails, heads = (each.take(border) for each in ends)
        charges = [
            own.charges(firmness, self.prices * (own is self.loads[0]), tails, heads)
            for own in self.loads
        ]
        self.pressures = pressed(self.pressures, self.broken > 0)
        heat, share = np.tile(heat, self.k), 1.0
        if mending:
            trading = self._off() > 0
            trading[self.labels[self.distances > self.problem.max_radius]] = True
            trading[heads[trading[tails] & (self.run.rng.random(k) < MAKING_ROOM)[heads]]] = True
            border = border[trading.take(tails) | trading.take(heads)]
            share = min(LEAST_SHARE + 2 * float(trading.mean()), 1)
        points, heads, depth = self.trader.trade(
            self.labels, self.roots, border, costs, charges, heat
        )
        for own in self.loads:
            own.move(points, self.labels.take(points), heads)
        self.labels[points], self.distances[points] = heads, self._distances(points, heads)
        self.broken = self._violations()
        calls = 7 + len(self.loads) + 4 * len(self.rules) + depth / 3
        looked_at = 6 * len(self.graphs.tails) + 1500 * k * len(self.loads)
        self.run.work += work_of(calls, share * looked_at)

    def _rule_charges(self, points: Array, clusters: Array) -> Array:
        """What the rules charge if each point alone were to join a cluster."""
        shifts = Exchanges.shifts(points, self.labels.take(points), clusters)
        each = zip(self.rules, self.pressures, strict=True)
        charges = sum(
            own[shifts.clusters] * rule.price(self.labels, len(own), shifts) for rule, own in each
        )
        return np.asarray(np.sum(charges, axis=0) * (shifts.clusters[0] != clusters))

    def _off(self) -> Array:
        """By about how many rows each cluster breaks the bounds and the rules."""
        return np.asarray(
            sum(np.abs(own.excess) / own.mean for own in self.loads) + self.broken.sum(axis=0)
        )

    def costs_at(self, centers: Array) -> Array:
        """What each point of one copy costs at each center, or infinity beyond the radius."""
        points = np.arange(self.n)
        table = self.problem.geometry.distances(self.problem.block.points[points], centers)
        beyond = table > self.problem.max_radius
        return np.where(beyond, np.inf, self._curve(table, points, np.inf))

    def cluster_costs(self) -> Array:
        """Each cluster's cost in the walk's unit, or infinity if it breaks a limit."""
        problem, points = self.problem, np.arange(len(self.labels))
        costs = self._curve(self.distances, points, np.inf)
        costs[self.distances > problem.max_radius] = np.inf
        costs = np.bincount(self.labels, costs, problem.k)
        return np.where(self._off(), np.inf, costs)

    def costs(self) -> Array:
        """Each copy's cost, or infinity."""
        distances, problem = self.distances.reshape(self.copies, -1), self.problem
        holds = ~self._off().reshape(self.k, -1).any(axis=0)
        if not holds.any():
            return np.full(self.copies, np.inf)
        holds &= distances.max(axis=1) <= problem.max_radius
        costs = problem.objective.of_table(distances, self.weights[: self.n])
        return np.where(holds, costs, np.inf)

    def least_broken(self) -> Districts:
        """The copy that is nearest to its bounds."""
        off = self._off().reshape(self.k, -1).sum(axis=0)
        return self.districts(int(off.argmin()), np.inf)

    def districts(self, copy: int, cost: float) -> Districts:
        centers = self.centers.subset(np.arange(copy, self.problem.k, self.copies))
        centers = Centers(centers.at, None if centers.rows is None else centers.rows % self.n)
        return Districts(self.labels[copy * self.n :][: self.n] // self.copies, centers, cost)
