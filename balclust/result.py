"""What a run found, in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from balclust._util.arrays import Array


@dataclass(frozen=True)
class Guarantee:
    """The cost is at most `factor` times the best possible, on this `condition` or "none".

    A factor that is found `after_run` is the cost over a lower bound, and not one of the paper's.
    """

    factor: float
    condition: str
    after_run: bool = False


@dataclass(frozen=True)
class Cluster:
    """`size` is what the bounds apply to: `count` rows, or the sum of their sizes.

    `price` is the dual of its bounds: one more unit of capacity would save at most that. It is
    negative where the lower bound holds the cluster up, and None where no prices were computed.
    `pieces` counts its connected parts, where there is a graph to count them in.
    `sizes` has every bounded sum by name, and `bounds` the least and the most of each. `strata`
    has, for each stratified column, the rows of each value.
    """

    size: float
    count: int
    min_size: float
    max_size: float
    cost: float
    radius: float
    price: float | None
    fixed: bool = False
    group: Any = None
    pieces: int | None = None
    sizes: Mapping[str, float] | None = field(default=None, hash=False)
    bounds: Mapping[str, tuple[float, float]] | None = field(default=None, hash=False)
    strata: Mapping[str, Mapping[str, int]] | None = field(default=None, hash=False)

    @property
    def within_bounds(self) -> bool:
        return self.min_size <= self.size <= self.max_size


@dataclass(frozen=True, eq=False)
class Result:
    """A clustering and the facts of its report. Its arrays are read-only.

    `labels` and `distances` are (n,), with -1 and NaN for the `unassigned_rows`. `centers` is
    (k, d) in input units; without coordinates it is the (k,) positions of the centers.
    `center_rows` is set where centers are rows of the points or of the candidates.
    `best_cost` is set by `score`: the cost of the best labels for the same centers, or of labels
    that are proven within the share `best_gap` of those.
    `rules` has, for each rule besides the bounds, by about how many rows it is broken.
    """

    labels: Array = field(repr=False)
    distances: Array = field(repr=False)
    centers: Array = field(repr=False)
    center_rows: Array | None = field(repr=False)
    clusters: tuple[Cluster, ...] = field(repr=False)
    objective: str
    metric: str
    algorithm: str
    seed: int
    n: int
    d: int
    k: int
    cost: float
    nearest_center_cost: float
    assignment_gap: float | None
    lower_bound: float | None
    guarantee: Guarantee | None
    stop_reason: str
    regions: int
    feasible: bool
    best_cost: float | None
    warnings: tuple[str, ...]
    seconds: Mapping[str, float] = field(repr=False)
    best_gap: float | None = None
    k_lower_bound: int | None = None
    tolerance: float | None = None
    optimal: bool = False
    unassigned_rows: int = 0
    rules: Mapping[str, int] = field(default_factory=dict)
    moved_rows: int | None = None

    def __post_init__(self) -> None:
        for array in (self.labels, self.distances, self.centers, self.center_rows):
            if array is not None:
                array.flags.writeable = False
