"""As few clusters as will keep a radius limit."""

from collections.abc import Callable
from dataclasses import replace

from balclust.algorithms.auto import fit_auto
from balclust.algorithms.radius import recenter_within
from balclust.algorithms.unlimited import fit_unlimited
from balclust.errors import InfeasibleError
from balclust.model import Problem, Run, Solution
from balclust.search.params import PLANS

# Each k that is tried gets this share of the work of a whole fit.
TRIAL_SHARE = 0.2
# It ends at this share of the limit: a sample's radius is a little below that of all points.
TRIAL_TARGET = 0.98


def fit_fewest(
    with_k: Callable[[int], Problem], least: int, most: int, run: Run
) -> tuple[Problem, Solution]:
    """Double k until a k-center fit keeps the radius, then bisect. A smaller k may exist."""
    plan = PLANS[run.method.effort]
    trial_plan = replace(plan, work=plan.work * TRIAL_SHARE)
    failed, found, k = least - 1, None, least
    while True:
        try:
            problem = with_k(k)
            balls = fit_unlimited(
                problem.of_radius(), trial_plan, run, TRIAL_TARGET * problem.max_radius
            )
            fits = balls.cost <= problem.max_radius
        except InfeasibleError:
            fits = False
        if fits:
            found = problem, balls
        else:
            failed = k
        if found is None and k >= most:
            raise InfeasibleError(
                f"No k from {least} to {most} that keeps --max-radius and the size bounds was "
                "found. Raise --max-radius, or lower --min-size.",
                proven=False,
            )
        if found and (found[0].k == failed + 1 or run.out_of_time()):
            break
        k = (failed + found[0].k) // 2 if found else min(2 * k, most)
    problem, balls = found
    if not problem.objective.bottleneck:
        balls = recenter_within(problem, balls, plan, run)
    try:
        full = fit_auto(problem, run)
    except InfeasibleError:
        return problem, balls
    return problem, full.bettered(balls)
