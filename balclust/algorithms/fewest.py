"""As few clusters as will keep a radius limit."""

from collections.abc import Callable
from dataclasses import replace

from balclust._util.arrays import smallest_per_group
from balclust.algorithms.alternation import as_written
from balclust.algorithms.auto import fit_auto
from balclust.algorithms.radius import recenter_within
from balclust.algorithms.unlimited import fit_unlimited
from balclust.errors import InfeasibleError
from balclust.geometry import Continuous
from balclust.model import Costs, Labelling, Problem, Run, Solution, measure
from balclust.search.members import medoids_at
from balclust.search.params import PLANS
from balclust.search.splitting import split_until_within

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
    failed, found, k = least - 1, _quick_cover(with_k, least, most, run), least
    doubling = True
    while not (found and (found[0].k <= failed + 1 or run.out_of_time())):
        try:
            problem = plan.with_gap(with_k(k))
            balls = fit_unlimited(
                problem.of_radius(), trial_plan, run, TRIAL_TARGET * problem.max_radius
            )
            fits = balls.cost <= problem.max_radius
        except InfeasibleError:
            fits = False
        if fits:
            found, doubling = (problem, balls), False
        else:
            failed = k
        if found is None and k >= most:
            raise InfeasibleError(
                f"No k from {least} to {most} that keeps --max-radius and the size bounds was "
                "found. Raise --max-radius, or lower --min-size.",
                proven=False,
            )
        halfway = (failed + found[0].k) // 2 if found else most
        k = min(2 * k, halfway) if doubling else halfway
    problem, balls = found
    if not problem.objective.bottleneck:
        balls = recenter_within(problem, balls, plan, run)
    if run.out_of_time():
        return problem, balls
    try:
        full = fit_auto(problem, run)
    except InfeasibleError:
        return problem, balls
    return problem, full.bettered(balls)


def _quick_cover(
    with_k: Callable[[int], Problem], least: int, most: int, run: Run
) -> tuple[Problem, Solution] | None:
    """An early answer, where clusters may be as small as they like and centers have coordinates."""
    try:
        first, last = with_k(least), with_k(most)
    except InfeasibleError:
        return None
    small = first.bounds.lower.max() <= 1 and first.bounds.upper[0] == last.bounds.upper[0]
    if first.points.has_sizes or not (small and isinstance(first.geometry, Continuous)):
        return None
    cover = split_until_within(replace(first.held().of_radius(), max_radius=first.max_radius), run)
    if len(cover.centers) > most:
        return None
    problem, labels = with_k(len(cover.centers)), cover.warm.labels
    centers = as_written(problem, cover.centers)
    if problem.medoids:
        distances = problem.geometry.paired(problem.points.whole().points, cover.centers, labels)
        centers = medoids_at(problem, smallest_per_group(labels, distances, 1))
    balls = problem.of_radius()
    solution = measure(balls, Labelling.explicit(Costs.of(balls, centers), labels))
    fits = solution.cost <= problem.max_radius
    return (problem, solution) if fits else None
