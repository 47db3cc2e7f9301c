"""The units of an assignment: rows that have to stay together count as one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, sample_rows, spans, stable_order
from balclust.assignment.lagrangian.relaxation import Relaxation
from balclust.blocks import InMemory, Points
from balclust.constraints import Bounds, Capacity, Constraint, MoveLimit, Pins, Together
from balclust.model import Problem

# Up to this many units, or so many for each cluster and value, are assigned all at once.
MOST_HELD, HELD_PER_CELL = 60_000, 150


@dataclass(frozen=True, eq=False)
class Units:
    """m units, whose rows are the `points` from `starts[u]` on. None: each is one row.

    The `constraints` begin with the problem's own bounds. They may have further rows after the m,
    one for each cluster, that stand for what is not to move: those have the labels `frozen`.
    """

    problem: Problem
    points: Points
    starts: Array | None
    #: The unit of each of the problem's rows; None as for `starts`.
    owners: Array | None
    #: The cluster that each is pinned to, or -1.
    homes: Array
    constraints: tuple[Constraint, ...]
    relaxation: Relaxation
    frozen: Array

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        """Without the rules that cannot be stated on units, if rows are merged."""
        n, k, points, starts, owners = problem.n, problem.k, problem.points, None, None
        constraints = list(problem.constraints)
        if problem.medoids and not problem.bounds.lower.all():
            constraints.insert(
                1, Capacity(Bounds(np.ones(k, int), np.full(k, n), n), np.ones(n, int))
            )
        if together := next((each for each in constraints if isinstance(each, Together)), None):
            keys = np.where(
                together.groups < 0, len(together.sizes) + np.arange(n), together.groups
            )
            owners = np.unique(keys, return_inverse=True)[1]
            starts = np.append(0, np.cumsum(np.bincount(owners)))
            points = InMemory(points.whole().subset(stable_order(owners)), points.pool)
            constraints = merged(constraints, owners, len(starts) - 1)
        homes = np.full(n if starts is None else len(starts) - 1, -1, np.int8)
        homes = next((each.homes for each in constraints if isinstance(each, Pins)), homes)
        kept = tuple(each for each in constraints if not isinstance(each, Pins))
        return cls(
            problem, points, starts, owners, homes, kept, Relaxation.of(kept, k), np.arange(0)
        )

    def __len__(self) -> int:
        return len(self.homes)

    @property
    def most_held(self) -> int:
        """So many can be assigned at once."""
        count, points = max(MOST_HELD, HELD_PER_CELL * self.relaxation.widest), self.points
        return count if points.allowance is None else min(count, points.most_rows() // 2)

    @property
    def are_held(self) -> bool:
        return self.points.allowance is None and len(self) <= 1.5 * self.most_held

    @property
    def need_flows(self) -> bool:
        """Whether a surplus passes along chains of clusters too long for a sample's prices."""
        problem = self.problem
        chains = problem.k > FEW_CLUSTERS and problem.geometry.has_chains(problem.points.d)
        return chains and not (self.are_held or problem.points.has_sizes)

    @property
    def capacity(self) -> Capacity:
        assert isinstance(self.constraints[0], Capacity)
        return self.constraints[0]

    @property
    def move_limit(self) -> MoveLimit | None:
        return next((each for each in self.constraints if isinstance(each, MoveLimit)), None)

    def of_rows(self, labels: Array) -> Array:
        """From labels of the units, where k is no cluster, to those of the problem's rows."""
        labels = np.where(labels == self.problem.k, -1, labels)
        return labels if self.owners is None else labels[self.owners]

    def rows_of(self, units: Array) -> tuple[Array, Array | None]:
        """Where some units are among the `points`, and where each starts among those rows."""
        if self.starts is None:
            return units, None
        lengths = self.starts[units + 1] - self.starts[units]
        return spans(self.starts[units], lengths), np.append(0, np.cumsum(lengths))

    def _subset(self, units: Array) -> "Units":
        rows, starts = self.rows_of(units)
        points = InMemory(replace(self.points.take(rows, rough=True), start=0), self.points.pool)
        return replace(self, points=points, starts=starts, homes=self.homes[units], owners=None)

    def beside(self, units: Array, labels: Array) -> "Units":
        """Some ascending units in memory, while all others keep these labels."""
        owners, count = len(units) + labels, self.problem.k + 1
        owners[units] = np.arange(len(units))
        constraints = merged(self.constraints, owners, len(units) + count)
        unpriced = merged(self.relaxation.unpriced, owners, len(units) + count)
        return replace(
            self._subset(units),
            constraints=tuple(constraints),
            relaxation=replace(self.relaxation.beside(units, labels), unpriced=tuple(unpriced)),
            frozen=np.arange(count),
        )

    def sampled(self, count: int, rng: np.random.Generator) -> "Units":
        """A sample in memory, which has only the relaxation, and is a problem of its own.

        It takes its share of each stratum and of each earlier cluster.
        """
        if len(self) <= count and self.points.allowance is None:
            return self
        slots, bulk = self.relaxation.slots, self.relaxation.bulk
        order = np.lexsort([np.log2(bulk).astype(np.int8), self.homes, *(s.values for s in slots)])
        units = np.sort(order[sample_rows(len(self), count, rng)])
        some = self._subset(units)
        assert isinstance(some.points, InMemory)
        lengths = None if some.starts is None else np.diff(some.starts)
        return replace(
            some,
            problem=self.problem.on(some.points.block),
            owners=None if lengths is None else np.repeat(np.arange(len(units)), lengths),
            constraints=(),
            relaxation=replace(self.relaxation.sampled(units), unpriced=()),
        )


def merged(constraints: Sequence[Constraint], owners: Array, count: int) -> list[Constraint]:
    return list(filter(None, (each.merged(owners, count) for each in constraints)))
