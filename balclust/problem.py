"""What is to be solved: points in a space, an objective and the limits on clusters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust.arrays import Array
from balclust.blocks import Block, InMemory, Points
from balclust.bounds import Bounds
from balclust.geometry import Frame, Geometry
from balclust.options import Objective


@dataclass(frozen=True, eq=False)
class Problem:
    """A clustering problem in working coordinates (see `geometry.frame`)."""

    points: Points
    geometry: Geometry
    frame: Frame
    objective: Objective
    bounds: Bounds
    medoids: bool = False
    max_radius: float = math.inf

    @property
    def n(self) -> int:
        return self.points.n

    @property
    def k(self) -> int:
        return self.bounds.k

    @property
    def power(self) -> int:
        """The power of distance that is summed. k-center sums plain distance to break ties."""
        return 2 if self.objective == "means" else 1

    @property
    def block(self) -> Block:
        """The points of a problem that `on` or `sample` made."""
        assert isinstance(self.points, InMemory) and self.points.frame is None
        return self.points.block

    def on(self, sample: Block) -> "Problem":
        """The same problem on some of its rows, with bounds in proportion."""
        total = len(sample) if sample.sizes is None else int(sample.sizes.sum())
        points = InMemory(sample, self.points.pool)
        return replace(self, points=points, bounds=self.bounds.scaled(total))

    def typed(self, dtype: type) -> "Problem":
        """A held problem with its points in this precision."""
        return self.on(replace(self.block, points=self.block.points.astype(dtype, copy=False)))

    def held(self) -> "Problem":
        """The whole problem, in memory in working coordinates."""
        return self.on(self.points.whole())

    def of_radius(self) -> "Problem":
        """k-center on these points and bounds, to which weights and a radius limit mean nothing."""
        problem = replace(self, objective="center", max_radius=math.inf)
        if not self.points.has_weights:
            return problem
        return problem.on(replace(self.points.whole(), weights=None))

    def sample(self, count: int, rng: np.random.Generator, rough: bool = False) -> "Problem":
        """The problem on `count` random rows, or on all if there are no more, held in memory."""
        return self.on(self.points.sample(count, rng, rough))


@dataclass(frozen=True, eq=False)
class Centers:
    """k centers, (k, d). `rows` names the points they are, where each must join its own cluster."""

    at: Array
    rows: Array | None = None
