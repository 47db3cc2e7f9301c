"""The best labels for given centers, whatever the objective and the limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from balclust.arrays import Array, middle
from balclust.blocks import Block, joined
from balclust.errors import InfeasibleError
from balclust.partition.bottleneck import ROUNDING, least_radius
from balclust.partition.costs import Costs
from balclust.partition.duplicates import twins
from balclust.partition.exact import exact_partition
from balclust.partition.labelling import Labelling, Partition, measure
from balclust.partition.pricing import Quote
from balclust.partition.reach import check_reach
from balclust.partition.rings import rings_partition
from balclust.partition.shortlist import Scan, shortlist
from balclust.partition.table import tabulated
from balclust.partition.whole import Whole, whole_labels
from balclust.problem import Centers, Problem
from balclust.run import Run

# Rows with sizes list every cluster up to this many costs, and otherwise their best few.
MOST_COSTS, LIST_LENGTH = 100_000, 6
# Halvings of the interval in which the best radius for whole rows lies, if it is not hit exactly.
RADIUS_STEPS = 12
# The best radius gives way by this share, so that the point that sets it is sure to be within it.
LAST_DIGITS = 3e-14


@dataclass(frozen=True, eq=False)
class Assignment:
    """A partition within bounds, its cost, and what no labelling for its centers can beat."""

    partition: Partition
    cost: float
    floor: float

    @property
    def centers(self) -> Centers:
        return self.partition.labelling.costs.centers

    @property
    def gap(self) -> float:
        return min(max(1 - self.floor / self.cost, 0.0), 1.0) if self.cost > 0 else 0.0

    def quote(self) -> Quote:
        """A start for the next assignment, to centers nearby."""
        labels = self.partition.labels
        return Quote(self.partition.labelling.prices, labels[None] if len(labels) else None)


def assign(problem: Problem, centers: Centers, run: Run, start: Quote | None = None) -> Assignment:
    """Raises InfeasibleError if a radius limit or whole rows rule out every labelling."""
    costs = Costs.of(problem, centers)
    if problem.max_radius < math.inf or (centers.rows is not None and problem.points.has_sizes):
        check_reach(problem, costs)
    if run.method.partition == "exact" and (fewer := twins(problem, centers)):
        found = assign(fewer.problem, fewer.centers, run)
        labels = fewer.spread(found.partition.labels, problem.bounds)
        rule = found.partition.labelling
        costs = replace(rule.costs, centers=centers)
        rule = Labelling.explicit(costs, labels, rule.prices[fewer.kinds])
        partition = measure(problem.points, rule, found.partition.regions)
        return replace(found, partition=partition)
    if problem.objective == "center":
        return _least_radius(problem, costs, run)
    if run.method.partition == "rings":
        partition = rings_partition(problem, costs, run.method.accuracy)
        proven = partition.total / (1 + run.method.accuracy) ** problem.power
        dual = partition.total - partition.duality_gap(problem.bounds)
        return Assignment(partition, partition.total, max(proven, dual, partition.nearest[0]))
    return _least_sum(problem, costs, run, start)


def _least_sum(problem: Problem, costs: Costs, run: Run, start: Quote | None) -> Assignment:
    partition = exact_partition(problem, costs, start)
    proven = False
    if problem.points.has_sizes:
        prices = partition.labelling.prices
        whole = _whole(problem, partition, run)
        proven = whole.proven and not problem.bounds.narrowed
        if whole.labels is None:
            raise InfeasibleError(_no_whole_rows(problem, costs, proven), proven)
        partition = measure(problem.points, Labelling.explicit(costs, whole.labels, prices))
    gap = 0 if proven else partition.duality_gap(problem.bounds)
    return Assignment(partition, partition.total, partition.total - gap)


def _whole(problem: Problem, split: Partition, run: Run) -> Whole:
    costs, prices, k = split.labelling.costs, split.labelling.prices, problem.k
    length = k if problem.n * k <= MOST_COSTS else min(LIST_LENGTH, k)
    while True:
        listed = shortlist(problem.points, costs, Scan(prices, length, kept=split.labels[None]))
        run.work += 0.05
        seconds = 0 if run.out_of_time() else run.seconds_left()
        whole = whole_labels(listed, problem.bounds, prices, split.labels, seconds)
        if whole.labels is not None or length == k or problem.n * length > 20 * MOST_COSTS:
            return replace(whole, proven=whole.proven and length == k)
        length = min(4 * length, k)


def _no_whole_rows(problem: Problem, costs: Costs, proven: bool) -> str:
    flags = "-k, --min-size, --max-size or --tolerance"
    flags += ", or --max-radius" if problem.max_radius < math.inf else ""
    if not proven:
        return f"No way to fit whole rows within the bounds was found; loosen the bounds ({flags})."
    tied_to_centers = costs.radius < math.inf or costs.centers.rows is not None
    given = " for these centers" if tied_to_centers else ""
    return (
        f"Proved impossible{given}: whole rows cannot fill k={problem.k} clusters. Change {flags}."
    )


def _least_radius(problem: Problem, costs: Costs, run: Run) -> Assignment:
    """The best radius, and at that radius the least total distance."""
    table, places = tabulated(problem, costs.centers)
    floor = least_radius(table, places)

    def at(radius: float) -> Partition:
        limit = min(radius * (1 + LAST_DIGITS), problem.max_radius)
        return _least_sum(table, Costs(table.geometry, places, 1, limit), run, None).partition

    if not problem.points.has_sizes:
        partition = at(floor)
    else:
        partition, floor = _whole_radius(at, floor, table, places)
    if table is not problem:
        # The labels stand; their rule has to speak of the real centers again.
        real = replace(costs, radius=partition.labelling.costs.radius)
        rule = Labelling.explicit(real, partition.labels, partition.labelling.prices)
        partition = replace(partition, labelling=rule)
    return Assignment(partition, float(partition.radii.max()), floor)


def _whole_radius(
    at: Callable[[float], Partition], floor: float, problem: Problem, centers: Centers
) -> tuple[Partition, float]:
    """Bisect for the least radius that takes whole rows. Gives the partition and a proven floor."""
    best, low, radius, proven = at(math.inf), -1.0, floor, -1.0
    costs = Costs(problem.geometry, centers, 1)
    for _ in range(RADIUS_STEPS):
        try:
            best = at(radius)
        except InfeasibleError as error:
            low, proven = radius, radius if error.proven else proven
        top = float(best.radii.max())
        bottom = max(proven, floor * (1 - ROUNDING))
        between = partial(_distances_between, costs, bottom, top * (1 - ROUNDING))
        (open_,) = problem.points.run(between, joined, problem.k)
        if not (open_ > low).any():
            break
        radius = float(middle(open_[open_ > low]))
    return best, float(open_.min(initial=top))


def _distances_between(costs: Costs, low: float, high: float, block: Block) -> tuple[Array, ...]:
    table = costs.distances(block)
    return (table[(table > low) & (table < high)],)
