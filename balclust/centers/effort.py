"""How much search each `--effort` buys."""

from dataclasses import dataclass

from balclust.options import Effort
from balclust.problem import Problem

# Up to this many points, people wait for a better result; beyond it they want speed, and restarts
# matter less because the clusters are large.
SMALL_INPUT = 20_000
# The largest inputs still get this share of the search, and more for each cluster, since there are
# more local optima to choose from.
LEAST_SHARE, SHARE_PER_CLUSTER = 0.035, 0.001
# Beyond this many features a pass is slow enough to hide a longer search.
WIDE = 64


@dataclass(frozen=True, eq=False)
class Plan:
    """`work` is spent on search for a small input, in the unit of `Run.work`.

    Centers are refined on up to `per_cluster` points for each cluster, until a step gains less
    than the share `gain`, and then by `passes` steps over all points.
    """

    work: float
    per_cluster: int
    gain: float
    passes: int

    def least_work(self, problem: Problem) -> float:
        """The search's work on the largest inputs. Wide points make all else slow too."""
        share = LEAST_SHARE + SHARE_PER_CLUSTER * problem.k
        width = max(problem.points.d / WIDE, 1) ** 0.5
        return self.work * min(share * width, 1)

    def search_work(self, problem: Problem) -> float:
        return max(self.work * min((SMALL_INPUT / problem.n) ** 2, 1), self.least_work(problem))


PLANS: dict[Effort, Plan] = {
    "fast": Plan(0.05, 500, 1e-3, 0),
    "normal": Plan(2.0, 3000, 1e-4, 1),
    "thorough": Plan(24.0, 40_000, 1e-5, 3),
}
