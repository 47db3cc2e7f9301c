"""As few clusters as will keep a radius limit.

A set cover comes first, and its clusters are split and merged to suit the size bounds. Fits for
k-center then try smaller k. All of that is done for medoids, and then again from their result for
free centers, which so never need more.
"""

from collections.abc import Callable
from dataclasses import replace

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.algorithms.counts import FAILED, FEW_COUNTS, Counts, nearest_count
from balclust.algorithms.lower_bounds.count import least_count
from balclust.algorithms.objectives import fit_objective
from balclust.algorithms.radius import fit_directly, fit_within_radius, recenter_within
from balclust.assignment.assign import assign
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.geometry import Continuous
from balclust.model import Budget, Centers, Incumbent, Problem, Run
from balclust.model.incumbent import NONE_VIOLATED, Violations
from balclust.model.solution import measure_labels
from balclust.search.balls import fewer_balls, first_cover, nearest_labels
from balclust.search.params import Plan, plan_of
from balclust.search.relocation import as_written
from balclust.search.splitting import close_clusters, split_until_within

# Each k that is tried gets this share of the work of a whole fit, and a cover this multiple.
TRIAL_SHARE, COVER_SHARE = 0.2, 1.5
# A trial ends at this share of the limit: a sample's radius is a little below that of all points.
TRIAL_TARGET = 0.98
# Without any solution, the first step up from the lower bound on k is this share of it.
STRIDE = 1 / 8
# With this many times the clusters of a cover, the radius leaves room for an ordinary fit.
# With up to the second, no k-center fit would need fewer.
ROOMY, CLOSE = 1.3, 1.1

#: The problem for any k. The incumbents here have k-center solutions, which keep its radius.
Problems = Callable[[int], Problem]


def fewest_clusters(problems: Problems, counts: Counts, run: Run) -> Incumbent | None:
    """The fewest clusters that are found. The solution's `least_count` is what is proven."""
    held = problems(counts.most).in_memory()
    plan = plan_of(held, run)
    held = replace(held.of_radius(), max_radius=held.max_radius)
    cover, found, least = first_cover(held, run), None, counts.least
    for problem in [held.with_medoids()] + [held] * (not held.medoids):
        own = (lambda k: problems(k).with_medoids()) if problem.medoids else problems
        if (least := max(counts.least, least_count(problem))) > counts.most:
            continue
        allowed = Counts(least, least, counts.most)
        cover = cover if problem.medoids else Centers(cover.at)
        if found and not problem.medoids:
            last = found.solution
            found = _checked(own, allowed, Centers(last.centers.at), last.labels)
        found = found or _bounded(problem, own, allowed, cover, 0, run)
        cover = fewer_balls(problem, cover, least, COVER_SHARE * plan.work, run)
        if found is None or len(cover.at) < found.problem.k:
            both = filter(None, (found, _bounded(problem, own, allowed, cover, plan.work, run)))
            found = min(both, key=lambda each: each.problem.k, default=None)
        # Only free centers beat the cover, if they are few or have many dimensions.
        beaten = not problem.medoids and (len(cover.at) <= FEW_CLUSTERS or not is_spatial(problem))
        if not (found and not beaten and FEW_COUNTS < found.problem.k < CLOSE * len(cover.at)):
            floor = min(0 if beaten else len(cover.at), found.problem.k if found else counts.most)
            found = _by_minimax(own, allowed.within(floor), found, plan, run)
    if found is None:
        return None
    problem, balls = found.problem, found.solution
    if not problem.objective.bottleneck:
        balls = recenter_within(problem, balls, plan, run)
    if (problem.k <= FEW_CLUSTERS or problem.k > ROOMY * len(cover.at)) and not run.out_of_time():
        method = fit_within_radius if problem.objective.bottleneck else fit_directly
        fitted = method(problem, plan, run)
        balls = fitted.best_of(balls) if fitted else balls
    return Incumbent.of(problem, replace(balls, least_count=least))


def _bounded(
    held: Problem, problems: Problems, counts: Counts, cover: Centers, work: float, run: Run
) -> Incumbent | None:
    """From a cover to clusters within the size bounds. With no `work`, only the quick ways."""
    labels = nearest_labels(held, cover)
    if found := _checked(problems, counts, cover, labels, run if work else None):
        return found
    upper = held.bounds.upper[0]
    # Splitting needs coordinates, and one upper bound that holds for any k.
    fixed = problems(counts.least).bounds.upper[0] == upper >= held.demands.max()
    if not (fixed and isinstance(held.geometry, Continuous)):
        return None
    centers, labels = split_until_within(held, labels, run, cover)
    if not held.points.has_sizes:
        floor = max(counts.least, len(cover.at) + len(cover.at) // 100)
        centers, labels = close_clusters(held, centers, labels, floor, work, run)
    return _checked(problems, counts, centers, labels, run if work else None)


def _checked(
    problems: Problems, counts: Counts, centers: Centers, labels: Array, run: Run | None = None
) -> Incumbent | None:
    """These labels if they keep all limits; or else, with a `run`, any for these centers."""
    if not counts.least <= len(centers.at) <= counts.most:
        return None
    problem = problems(len(centers.at))
    balls = problem.of_radius()
    # A radius of 0 may not survive the round trip through input units.
    for places in (centers,) if problem.medoids else (as_written(problem, centers), centers):
        if (found := Incumbent.of(problem, measure_labels(balls, places, labels))).feasible:
            return found
    if not (run and problem.has_room) or run.out_of_time():
        return None
    start = WarmStart.of_labels(labels, problem.k)
    solution = assign(replace(balls, max_radius=problem.max_radius), centers, run, start)
    return Incumbent.of(problem, solution) if solution else None


def _by_minimax(
    problems: Problems, counts: Counts, known: Incumbent | None, plan: Plan, run: Run
) -> Incumbent | None:
    """The least k for which a fit for k-center keeps the radius."""
    light = replace(plan, work=plan.work * TRIAL_SHARE)
    found = {known.problem.k: known} if known else {}

    def trial(k: int) -> Violations:
        if not (problem := problems(k)).has_room:
            return FAILED
        balls = fit_objective(problem.of_radius(), light, run, TRIAL_TARGET * problem.max_radius)
        if balls and balls.cost <= problem.max_radius:
            found[k] = Incumbent.of(problem, balls)
        return NONE_VIOLATED if k in found else FAILED

    tried = dict.fromkeys(found, NONE_VIOLATED)
    return found.get(nearest_count(counts, trial, Budget(run), STRIDE, tried))
