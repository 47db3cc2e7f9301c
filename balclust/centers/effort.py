"""How much search each `--effort` buys."""

from dataclasses import dataclass

from balclust.options import Effort

# Up to this many points, people wait for a better result; beyond it they want speed, and restarts
# matter less because the clusters are large.
SMALL_INPUT = 20_000


@dataclass(frozen=True)
class Plan:
    """`work` is spent on search for a small input, in the unit of `lloyd.step_work`.

    Centers are refined on up to `per_cluster` points for each cluster, until a step gains less
    than the share `gain`, and then by `passes` steps over all points.
    """

    work: float
    per_cluster: int
    gain: float
    passes: int

    def search_work(self, n: int, k: int) -> float:
        floor = 0.05 + 0.001 * k
        return self.work * min(max((SMALL_INPUT / n) ** 2, floor), 1)


PLANS: dict[Effort, Plan] = {
    "fast": Plan(0.05, 500, 1e-3, 0),
    "normal": Plan(2.0, 4000, 1e-4, 1),
    "thorough": Plan(24.0, 40_000, 1e-5, 3),
}
