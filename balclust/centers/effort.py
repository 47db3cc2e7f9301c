"""How much search each `--effort` buys."""

from dataclasses import dataclass

from balclust.options import Effort
from balclust.problem import Problem

# Up to this many points, people wait for a better result; beyond it they want speed, and restarts
# matter less because the clusters are large.
SMALL_INPUT = 20_000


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
        return self.work * min(
            (0.035 + 0.001 * problem.k) * max(problem.points.d / 64, 1) ** 0.5, 1
        )

    def search_work(self, problem: Problem) -> float:
        return max(self.work * min((SMALL_INPUT / problem.n) ** 2, 1), self.least_work(problem))


PLANS: dict[Effort, Plan] = {
    "fast": Plan(0.05, 500, 1e-3, 0),
    "normal": Plan(2.0, 3000, 1e-4, 1),
    "thorough": Plan(24.0, 40_000, 1e-5, 3),
}
