"""The fast method for a problem's objective and kind of centers, with no regard to a radius."""

from balclust.model import Problem, Run, Solution
from balclust.search.params import Plan


def fit_objective(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution | None:
    """A search for k-center may stop at the radius `target`. None if whole rows did not fit."""
    if problem.medoids:
        from balclust.algorithms.medoids import fit_medoids

        return fit_medoids(problem, plan, run, target)
    if problem.objective.bottleneck:
        from balclust.algorithms.minimax import fit_minimax

        return fit_minimax(problem, plan, run, target)
    from balclust.algorithms.sums import fit_sums

    return fit_sums(problem, plan, run)
