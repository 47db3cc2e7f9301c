"""What is to be solved: points in a space, an objective and the limits on clusters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.blocks import InMemory, Points, Rows
from balclust.constraints import Bounds, Capacity, Connectivity, Constraint, MoveLimit, Pins
from balclust.geometry import Continuous, Frame, Geometry
from balclust.model.objective import CENTER, Objective
from balclust.model.places import Sites


@dataclass(frozen=True, eq=False)
class Problem:
    """A task for one k, in working coordinates (see `geometry.frame`): all that solvers see."""

    points: Points
    geometry: Geometry
    frame: Frame
    objective: Objective
    bounds: Bounds
    medoids: bool = False
    max_radius: float = math.inf
    #: An assignment may stop at this proven gap, as a share of its cost.
    allowed_gap: float = 0.0
    #: Whether the lower bounds are a default, which gives way where rows are left out.
    soft_lower: bool = False
    #: Whether a result may leave rows out, as few as it can.
    may_leave: bool = False
    #: Fixed centers and candidates. Centers that they do not account for are free, or medoids.
    sites: Sites | None = None
    #: The constraints besides the bounds. A subproblem has to drop them, or restrict them itself.
    rules: tuple[Constraint, ...] = ()
    #: Each row's earlier cluster, -1 for none, or k for one that is gone. Subproblems ignore it.
    previous: Array | None = None
    #: In Lloyd's iteration, rows of a larger size keep their labels.
    placed_above: float = math.inf
    #: If this is not 0, a search may rank centers by so many of their principal components.
    scan_rank: int = 0

    @property
    def n(self) -> int:
        return self.points.n

    @property
    def k(self) -> int:
        return self.bounds.k

    @property
    def fixed(self) -> int:
        """So many of the first clusters have a center that stays."""
        return self.sites.fixed if self.sites else 0

    @property
    def candidates(self) -> Sites | None:
        """The sites, if the centers that are not fixed have to be among them."""
        return self.sites if self.sites is not None and self.sites.complete else None

    @property
    def listed_sites(self) -> Sites:
        """The `candidates` of a problem that has some."""
        assert self.candidates is not None
        return self.candidates

    @property
    def demands(self) -> Array:
        return self.points.demands

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        return Capacity(self.bounds, self.demands), *self.rules

    @property
    def power(self) -> int:
        """The power of distance that is summed."""
        return self.objective.power

    @property
    def has_reach_limit(self) -> bool:
        """Whether a radius or barred pairs keep some points from some centers."""
        return bool(self.max_radius < math.inf or self.geometry.longest < math.inf)

    @property
    def reach(self) -> str:
        """The options behind `has_reach_limit`, for a message."""
        radius = bool(self.max_radius < self.geometry.longest)
        barred = math.isfinite(self.geometry.longest)
        return " and ".join(["--max-radius"] * radius + ["the allowed pairs"] * barred)

    @property
    def limits(self) -> str:
        """The bounds and the reach, for a message."""
        return " and ".join(filter(None, ["the bounds", self.reach]))

    @property
    def clusters(self) -> str:
        """What a message calls clusters that keep the rules."""
        names = [rule.name for rule in self.unconnected().rules]
        kind = "connected clusters" if self.connected else "clusters"
        return f"{kind} under {', '.join(names)}" if names else kind

    @property
    def connected(self) -> bool:
        return any(isinstance(rule, Connectivity) for rule in self.rules)

    @property
    def move_limit(self) -> MoveLimit | None:
        return next((rule for rule in self.rules if isinstance(rule, MoveLimit)), None)

    @property
    def pins(self) -> Pins | None:
        return next((rule for rule in self.rules if isinstance(rule, Pins)), None)

    def with_most_moves(self, most: int) -> "Problem":
        rules = (replace(r, most=most) if isinstance(r, MoveLimit) else r for r in self.rules)
        return replace(self, rules=tuple(rules))

    def fewest_moves(self) -> int:
        """A lower bound on the rows that leave their earlier cluster, for a `move_limit`."""
        limit = self.move_limit
        assert limit is not None and self.previous is not None
        kept = self.without_default_lower() if self.may_leave else self
        homes = self.pins.homes if self.pins else -1
        pinned_away = (homes >= 0) & (self.previous >= 0) & (homes != self.previous)
        counts = [int(np.count_nonzero(pinned_away | (self.previous == self.k)))]
        by_site = self.candidates is not None and self.candidates.have_bounds
        for each in kept.constraints:
            if isinstance(each, Capacity):
                bounds = each.bounds.loosest(0, self.k) if by_site else each.bounds
                give = each.bounds.narrowed
                counts.append(limit.fewest(each.demands, bounds.lower - give, bounds.upper + give))
        return max(counts)

    @property
    def block(self) -> Rows:
        """The points of a problem that `on` or `sample` made."""
        assert isinstance(self.points, InMemory) and self.points.frame is None
        return self.points.block

    @property
    def has_room(self) -> bool:
        """Whether the bounds suit the total demand, and the largest row."""
        return self.bounds.leave_room(int(self.demands.max()))

    def holds(self, labels: Array) -> bool:
        """Whether labels for all rows keep the bounds."""
        return self.bounds.hold(np.bincount(labels, self.demands, self.k))

    def on(self, sample: Rows) -> "Problem":
        """The same problem on some of its rows, with bounds in proportion."""
        total = len(sample) if sample.sizes is None else int(sample.sizes.sum())
        points = InMemory(sample, self.points.pool)
        return replace(self, points=points, bounds=self.bounds.scaled(total))

    def restricted_to(self, clusters: Array, rows: Array) -> "Problem":
        """The subproblem of some clusters of an in-memory problem, which have these rows.

        If the rows do not quite fit the clusters' bounds, the bounds give way.
        """
        part = self.on(self.block.subset(rows))
        return replace(part, bounds=self.bounds.of(clusters, part.bounds.total).widened())

    def relaxed(self) -> "Problem":
        """As a fast method sees it: every row has a cluster, and only the bounds constrain them."""
        return replace(self, rules=(), may_leave=False, previous=None)

    def unconnected(self) -> "Problem":
        """With every rule but connectivity."""
        return replace(self, rules=tuple(r for r in self.rules if not isinstance(r, Connectivity)))

    def without_default_lower(self) -> "Problem":
        """With only the lower bounds that the user gave."""
        lower = self.bounds.lower * (not self.soft_lower)
        return replace(self, bounds=replace(self.bounds, lower=lower))

    def at_sites(self, sites: Sites, chosen: Array) -> "Problem":
        """With the bounds of the chosen sites, if they have their own."""
        bounds = sites.bounds.of(chosen, self.bounds.total) if sites.bounds else self.bounds
        rules = tuple(
            replace(rule, bounds=sites.by_name[rule.column].of(chosen, rule.bounds.total))
            if isinstance(rule, Capacity) and rule.column and rule.column in sites.by_name
            else rule
            for rule in self.rules
        )
        return replace(self, bounds=bounds, rules=rules)

    def profiles(self) -> Array:
        """(k, w). Clusters with equal profiles may change places, taking their centers along."""
        sites, columns = self.candidates, [np.zeros((self.k, 1))]
        for each in self.constraints:
            if not (sites and isinstance(each, Capacity) and sites.bounds_on(each.column)):
                columns.append(each.profiles(self.k))
        return np.hstack(columns)

    def bounds_of(self, sites: Sites) -> Bounds:
        """For each site, bounds that hold whichever cluster it is the center of."""
        return sites.bounds or self.bounds.loosest(sites.fixed, len(sites))

    @property
    def space(self) -> Continuous:
        """The geometry of a problem whose centers may lie anywhere."""
        assert isinstance(self.geometry, Continuous)
        return self.geometry

    def typed(self, dtype: type) -> "Problem":
        """An in-memory problem with its points in this precision."""
        return self.on(replace(self.block, points=self.block.points.astype(dtype, copy=False)))

    def in_memory(self) -> "Problem":
        """The whole problem, in memory in working coordinates."""
        return self.on(self.points.whole())

    def of_radius(self) -> "Problem":
        """k-center on these points and bounds, to which weights and a radius limit mean nothing."""
        problem = replace(self, objective=CENTER, max_radius=math.inf)
        if "weight" not in self.points.columns:
            return problem
        block = self.points.whole()
        columns = {role: values for role, values in block.columns.items() if role != "weight"}
        return problem.on(replace(block, columns=columns))

    def with_medoids(self) -> "Problem":
        """The same problem with centers that are members, so that no cluster is empty."""
        lower = np.maximum(self.bounds.lower, 0 if self.points.has_sizes else 1)
        return replace(self, medoids=True, bounds=replace(self.bounds, lower=lower))

    def sample(self, count: int, rng: np.random.Generator, rough: bool = False) -> "Problem":
        """The problem on `count` random rows, or on all if there are no more, held in memory."""
        return self.on(self.points.sample(count, rng, rough))
