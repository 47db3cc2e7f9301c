"""How much work each effort gets, and which problems suit an integer program or set partitioning.

All other tuning values stand beside the code that uses them.
"""

import math
from dataclasses import dataclass, replace

from balclust._util.arrays import FEW_CLUSTERS
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.annealing import is_large
from balclust.blocks import InMemory
from balclust.model import Problem, Run
from balclust.options import Effort

# Up to this many rows, one integer program can take a whole problem.
SMALL_PROBLEM = 48
# The share of an effort's work that the fast methods get on so many rows, and less on fewer; but at
# least this much work, which a Lagrangian bound needs.
SMALL_SHARE, LEAST_SMALL_WORK = 0.1, 0.12
# Up to this many points, people wait for a better result; beyond it they want speed, and restarts
# matter less because the clusters are large.
SMALL_INPUT = 20_000
# The largest inputs still get this share of the search, and more for each cluster, since there are
# more local optima to choose from.
LEAST_SHARE, SHARE_PER_CLUSTER = 0.035, 0.001
# Beyond this many features a pass is slow enough to hide a longer search.
WIDE = 64

# Above a plan's `exact_clusters`, the last assignment may stop at this proven gap; and so it may
# for many clusters above so many rows, or on a large problem in many dimensions.
ALLOWED_GAP, EXACT_ROWS = 1e-3, 1_000_000

# Set partitioning suits clusters of up to this many rows on average: with sizes, and without.
FEW_SIZED, FEW_UNSIZED = 64, 6
# It gets all of a plan's work from this many rows on, and this share of it without sizes.
FULL_PARTITIONING, UNSIZED_SHARE = 3000, 0.5
# Without sizes it ends at this many rows for the default effort, as it would reach too few of them.
MOST_UNSIZED = 60_000
# One of many groups gets none if its share is below this, as even one sweep would overrun it.
LEAST_PARTITIONING = 0.5
# A group with less than this share of the work skips what has a fixed cost and gains little.
HURRIED = 0.02
# A group needs this share of the work for an integer program, unless it has only a dozen rows.
LEAST_WINDOW_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Plan:
    """What an effort may spend. Work is in the unit of `Run.work`."""

    #: The search's work on a small input.
    work: float
    #: Rows for each cluster in the last sample: for few clusters, and for many in few dimensions.
    per_cluster: int
    #: With few clusters, a descent on a larger sample ends when a step gains less than this share.
    gain: float
    #: Steps over all rows after the last sample: for many clusters, k-center and rules.
    passes: int
    #: Rows for each cluster in the last sample, for many clusters in many dimensions.
    per_many: int
    #: With many clusters, the most rounds on a sample; and the share that a round has to gain.
    rounds: int
    round_gain: float
    #: Above this many clusters, the last assignment may stop at a gap.
    exact_clusters: int
    #: The most work for set partitioning or matching, where clusters have few rows.
    partitioning: float
    #: The work that a search may take to find any solution, whatever the effort.
    repair: float = 1.5

    def with_gap(self, problem: Problem) -> Problem:
        """The problem, with the gap at which its assignments may stop."""
        n, k = problem.n, problem.k
        many = is_large(problem) or k > self.exact_clusters or (k > FEW_CLUSTERS and n > EXACT_ROWS)
        return replace(problem, allowed_gap=ALLOWED_GAP * many)

    def least_work(self, problem: Problem) -> float:
        """The search's work on the largest inputs. Wide points make all else slow too."""
        share = LEAST_SHARE + SHARE_PER_CLUSTER * problem.k
        width = max(problem.points.d / WIDE, 1) ** 0.5
        return self.work * min(share * width, 1)

    def partition_work(self, problem: Problem) -> float:
        """Without sizes there is less to gain, and on large inputs people want speed."""
        work = self.partitioning * math.sqrt(min(problem.n / FULL_PARTITIONING, 1))
        if problem.points.has_sizes:
            return work
        most = MOST_UNSIZED * self.partitioning / PLANS["normal"].partitioning
        return work * UNSIZED_SHARE * min(SMALL_INPUT / problem.n, 1) * (problem.n <= most)

    def search_work(self, problem: Problem) -> float:
        """All of `work` on a small input, and from there down to the `least_work`."""
        return max(self.work * min((SMALL_INPUT / problem.n) ** 2, 1), self.least_work(problem))


PLANS: dict[Effort, Plan] = {
    "fast": Plan(
        work=0.05,
        per_cluster=500,
        gain=1e-3,
        passes=0,
        per_many=47,
        rounds=1,
        round_gain=2e-2,
        exact_clusters=500,
        partitioning=0,
    ),
    "normal": Plan(
        work=2.0,
        per_cluster=3000,
        gain=1e-4,
        passes=1,
        per_many=400,
        rounds=12,
        round_gain=6e-3,
        exact_clusters=5000,
        partitioning=16,
    ),
    "thorough": Plan(
        work=24.0,
        per_cluster=40_000,
        gain=1e-5,
        passes=3,
        per_many=4000,
        rounds=100,
        round_gain=2e-4,
        exact_clusters=5000,
        partitioning=48,
    ),
}


def plan_of(problem: Problem, run: Run) -> Plan:
    """The effort's plan, with the run's share of its work."""
    plan = PLANS[run.method.effort]
    # On a small problem the fast methods only make a start, which the general method finishes.
    starting = SMALL_SHARE * problem.n / SMALL_PROBLEM if problem.n <= SMALL_PROBLEM else 1
    share = run.share * (starting if gets_one_window(problem, run) else 1)
    partitioning = plan.partitioning * share * (plan.partitioning * run.share >= LEAST_PARTITIONING)
    repair = plan.repair * run.share * starting
    work = max(plan.work * share, min(plan.work * run.share, LEAST_SMALL_WORK))
    return replace(plan, work=work, partitioning=partitioning, repair=repair)


def gets_one_window(problem: Problem, run: Run) -> bool:
    """Whether an integer program will improve the whole problem. One of many groups has no time."""
    if is_tiny(problem.n, problem.k):
        return run.share >= HURRIED
    affordable = run.share >= LEAST_WINDOW_SHARE and run.method.effort != "fast"
    return problem.n <= SMALL_PROBLEM and affordable


def has_pairs(problem: Problem) -> bool:
    """Whether the problem is a matching in memory, give or take one row."""
    points, bounds = problem.points, problem.bounds
    pairs = bounds.upper.max() == 2 or bounds.lower.min() == 2
    held = isinstance(points, InMemory) and not points.has_sizes
    return bool(held and pairs and abs(problem.n - 2 * problem.k) < 2 <= problem.k)


def suits_partitioning(problem: Problem, run: Run) -> bool:
    """Whether the problem is a matching, or a sum in memory on few rows in each cluster."""
    points, bounds = problem.points, problem.bounds
    few = 1 < problem.k < problem.n <= (FEW_SIZED if points.has_sizes else FEW_UNSIZED) * problem.k
    anchored = problem.medoids or problem.max_radius == math.inf
    held = isinstance(points, InMemory) and not problem.objective.bottleneck
    bounded = bounds.uniform and (points.has_sizes or not bounds.free)
    suits = has_pairs(problem) or (few and anchored and held and bounded)
    worth_it = plan_of(problem, run).partition_work(problem) or points.has_sizes
    return bool(run.method.partition == "exact" and worth_it and suits)
