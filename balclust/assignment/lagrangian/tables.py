"""What units cost in each cluster, and the scan that lists each one's best few at some prices.

What would be forbidden costs a large penalty here, so that every unit has a place to start from.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, middle
from balclust.assignment.lagrangian.relaxation import Relaxation
from balclust.assignment.lagrangian.units import Units
from balclust.blocks import InMemory, Rows, joined
from balclust.constraints import Capacity
from balclust.geometry import Geometry
from balclust.geometry.base import FEW_COORDINATES
from balclust.model import Centers, Costs, Problem, Run
from balclust.model.budget import work_of
from balclust.model.objective import STEEPNESS
from balclust.model.screening import TABLE_CELLS, least_few, nearest_centers

# A penalty is this many times the largest cost, for each of up to so many clusters along a chain.
PENALTY, LONGEST_CHAIN = 4, 16
# Tables of wide rows are in float32 from this many costs on. Their prices then round by this share.
NARROW_CELLS, NARROW_ROUNDING = 2_000_000, 2.0**-20
# The scale is judged from so many rows. A typical lead is at least this share of the mean one.
SEEN_ROWS, LEAST_LEAD = 500, 0.05


@dataclass(frozen=True, eq=False)
class Scale:
    """The costs of one search, which stay comparable while its centers move.

    `reach` is a long distance, `typical` a row's mean cost, and `lead` what a typical row saves
    over its second choice.
    """

    reach: float
    typical: float
    lead: float
    penalty: float
    #: Leaving out a row of this demand costs one penalty. Samples have to use the same, as a slight
    #: change in a penalty outweighs all distances.
    mean_size: float
    #: Whether rows may join cluster k, which stands for none.
    leaving: bool = False
    #: Whether each move from an earlier cluster costs a penalty.
    sticky: bool = False

    @classmethod
    def of(cls, problem: Problem, centers: Centers) -> "Scale":
        seen = problem.points.sample(SEEN_ROWS, np.random.default_rng(0))
        distances = np.sort(problem.geometry.distances(seen.points, centers.at), axis=0)
        reach = float(distances[0].max()) or float(distances.max()) or 1.0
        scale = cls(reach, 0.0, 0.0, 0.0, max(problem.bounds.total / problem.n, 1))
        costs = scale.curve(problem, distances**problem.power) * seen.factors
        leads = costs[min(1, problem.k - 1)] - costs[0]
        lead = float(max(middle(leads), LEAST_LEAD * leads.mean())) or 1.0
        # No row is much farther from any center than twice the farthest is from the first.
        task = partial(_extremes, problem.geometry, centers.at)
        far, heaviest = np.max(problem.points.run(task, joined, rough=True)[0], axis=1)
        largest = scale.curve(problem, np.array([max(2 * far, distances.max()) ** problem.power]))
        penalty = PENALTY * min(problem.k, LONGEST_CHAIN) * float(largest[0] * heaviest)
        typical = float(costs[0].mean()) or lead
        return replace(scale, typical=typical, lead=lead, penalty=max(penalty, PENALTY * lead))

    @property
    def penalised(self) -> bool:
        """Whether some rows are expected to pay a penalty, so that prices rise to its size."""
        return self.leaving or self.sticky

    def curve(self, problem: Problem, table: Array) -> Array:
        """From distances to the problem's power to costs. Far beyond the reach they rise gently."""
        if not problem.objective.bottleneck:
            return table
        relative = table / self.reach
        return np.asarray(np.minimum(relative, 2) ** (STEEPNESS - 1) * relative)


def _extremes(geometry: Geometry, centers: Array, block: Rows) -> tuple[Array, ...]:
    distances = geometry.distances(block.points, centers[:1])
    return (np.array([[distances.max()], [block.factors.max()]]),)


class Lists(NamedTuple):
    """For m units: some `clusters` and their `costs`, (c, m), which are infinite if barred.

    `floors` are lower bounds on each unit's least cost less offer, at the prices of the scan.
    `nearest` has each row's nearest center, if the scan was `proving` and each unit is a row.
    """

    clusters: Array
    costs: Array
    floors: Array
    nearest: Array


@dataclass(frozen=True, eq=False)
class _Tabulator:
    """All that a worker needs to work out the table of a block. `problem` has no points."""

    problem: Problem
    costs: Costs
    scale: Scale
    homes: Array
    #: Each unit's earlier clusters, if moves cost a penalty.
    earlier: Relaxation | None
    narrow: bool

    def __call__(
        self, block: Rows, starts: Array | None, units: Array | slice, proving: bool = False
    ) -> tuple[Array, Array, Array]:
        """The table of some units, (m, k or k + 1); its error; and the rows' nearest centers."""
        problem, scale, limit = self.problem, self.scale, self.problem.max_radius
        table, error = self.costs.screening_table(block, self.narrow, proving or not self.narrow)
        nearest = np.zeros(0, np.intp)
        if proving and starts is None:
            nearest = nearest_centers(self.costs, block, table, error)
        beyond = None if limit == math.inf else table / (limit**problem.power or 1e-300)
        table = scale.curve(problem, table)
        if block.weights is not None:
            table *= block.weights[:, None].astype(table.dtype)
        if beyond is not None:
            table += np.where(
                beyond > 1, (PENALTY + 1 - 1 / np.maximum(beyond, 1)), 0
            ) * self._gravest(block)
        if scale.leaving:
            table = np.hstack([table, self._gravest(block).astype(table.dtype)])
        error = error * block.factors
        if starts is not None:
            table, error = (np.add.reduceat(each, starts[:-1]) for each in (table, error))
        if self.earlier is not None:
            self.earlier.discount(table, [np.array([0, scale.penalty])], units)
        if len(pinned := np.flatnonzero((homes := self.homes[units]) >= 0)):
            own = table[pinned, homes[pinned]]
            table[pinned], table[pinned, homes[pinned]] = np.inf, own
        return table, error, nearest

    def _gravest(self, block: Rows) -> Array:
        """The penalty for leaving each row out, (m, 1). It outweighs one for a move."""
        losses = np.maximum(block.demands / self.scale.mean_size, 0.25)[:, None]
        return np.asarray(losses * self.scale.penalty * (1 + 2 * PENALTY * self.scale.sticky))


class UnitCosts:
    """A unit that holds a medoid is pinned to its cluster. A medoid of -1 is not chosen yet."""

    def __init__(self, units: Units, centers: Centers, scale: Scale, run: Run) -> None:
        problem, homes = units.problem, units.homes
        self.units, self.centers, self.scale, self.run = units, centers, scale, run
        if centers.rows is not None:
            homes, known = homes.astype(np.intp), np.flatnonzero(centers.rows >= 0)
            rows = centers.rows[known]
            own = rows if units.owners is None else units.owners[rows]
            homes[own] = np.where(homes[own] < 0, known, homes[own])
        if scale.leaving:
            # Prices would fill clusters with parts of a unit that fits none.
            for each in (rule for rule in units.constraints if isinstance(rule, Capacity)):
                too_large = (each.demands[: len(units)] > each.bounds.upper.max()) & (homes < 0)
                homes = np.where(too_large, np.intp(problem.k), homes)
        self.homes, limit = homes, units.move_limit
        earlier = (
            Relaxation.of([limit], problem.k, problem.k + 1) if scale.sticky and limit else None
        )
        if earlier is not None:
            slots = [s._replace(amounts=s.amounts * earlier.units[0]) for s in earlier.slots]
            earlier = replace(earlier, slots=slots)
        narrow = problem.points.d > FEW_COORDINATES and problem.n * problem.k > NARROW_CELLS
        narrow &= problem.max_radius == math.inf and not problem.objective.bottleneck
        costs = Costs(problem.geometry.toward(centers.at), Centers(centers.at), problem.power)
        bare = replace(problem, points=None, rules=(), previous=None)  # type: ignore[arg-type]
        self._table = _Tabulator(bare, costs, scale, homes, earlier, narrow)

    def holding(self, homes: Array) -> "UnitCosts":
        """With these units pinned."""
        units = replace(self.units, homes=homes)
        return UnitCosts(units, Centers(self.centers.at), self.scale, self.run)

    def beside(self, units: Array, labels: Array) -> "UnitCosts":
        """See `Units.beside`."""
        some = replace(self.units, homes=self.homes).beside(units, labels)
        return UnitCosts(some, Centers(self.centers.at), self.scale, self.run)

    @property
    def width(self) -> int:
        return self.units.problem.k + self.scale.leaving

    @property
    def spread(self) -> float:
        """About the cost of all rows without any penalties."""
        return self.scale.typical * self.units.problem.n

    def table(self, units: Array) -> Array:
        """The costs of some ascending units in memory, (u, k or k + 1)."""
        rows, starts = self.units.rows_of(units)
        self.run.work += work_of(2, 2 * len(rows) * self.width)
        return self._table(self.units.points.take(rows, rough=True), starts, units)[0].astype(float)

    def scan(
        self, prices: Array, length: int, labels: Array | None, proving: bool = False
    ) -> Lists:
        """One pass. A list has a unit's label, if there are `labels`, and then its best others."""
        units, relaxation = self.units, replace(self.units.relaxation, unpriced=())
        length = min(length, self.width) - (labels is not None)
        known = None if labels is None else labels.astype(np.min_scalar_type(self.width))
        task = partial(
            _listed, self._table, relaxation, relaxation.worth(prices), length, known, proving
        )
        points, cells = units.points, units.points.n * self.width
        self.run.work += work_of(3, cells / 2 + 20 * len(units), cells * points.d)
        if (starts := units.starts) is None:
            found = points.run(partial(task, None), joined, self.width, self._table.narrow)
        else:
            assert isinstance(points, InMemory)

            def strip(own: Array) -> tuple[Array, ...]:
                edges = starts[own[0] : own[-1] + 2]
                return task(edges - edges[0], points.block.subset(slice(*edges[[0, -1]]), own[0]))

            count = min(cells // TABLE_CELLS + 1, len(units))
            found = joined(points.pool.map(strip, np.array_split(np.arange(len(units)), count)))
        clusters, reduced, floors, nearest = found
        return Lists(clusters, reduced + relaxation.offers(prices, clusters), floors, nearest)


def _listed(
    tabulator: _Tabulator,
    relaxation: Relaxation,
    worth: list[Array],
    length: int,
    labels: Array | None,
    proving: bool,
    starts: Array | None,
    block: Rows,
) -> tuple[Array, ...]:
    """The fields of `Lists` for the units from `block.start` on, but with costs less offers."""
    count = len(block) if starts is None else len(starts) - 1
    span, each, lists = slice(block.start, block.start + count), np.arange(count), []
    table, error, nearest = tabulator(block, starts, span, proving)
    relaxation.discount(table, worth, span)
    if labels is not None:
        lists.append((labels[None, span].astype(np.intp), table[each, labels[span]][None]))
        table[each, labels[span]] = np.inf
    lists.append(least_few(table, length))
    clusters, values = (np.vstack(side) for side in zip(*lists, strict=True))
    floors = values.min(axis=0).astype(float)
    if table.dtype != np.float64:
        offers = sum(np.abs(worth[s.part]).max() * s.amounts[span] for s in relaxation.slots)
        floors -= error + NARROW_ROUNDING * (
            np.abs(floors) + offers + tabulator.scale.sticky * tabulator.scale.penalty
        )
    return clusters, values, floors, nearest
