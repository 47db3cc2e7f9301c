"""As few clusters as will keep a radius limit.

A set cover comes first, and its clusters are split and merged to suit the size bounds. Fits for
k-center then try smaller k. All of that is done for medoids, and then again from their result for
free centers, which so never need more.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from balclust._util.arrays import FEW_CLUSTERS, Array
from balclust.algorithms.alternation import as_written
from balclust.algorithms.auto import fit_auto
from balclust.algorithms.lower_bounds.count import least_count
from balclust.algorithms.radius import beyond_radius, fit_directly, recenter_within
from balclust.algorithms.unlimited import fit_unlimited
from balclust.assignment.assign import assign
from balclust.assignment.subsets import is_tiny
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.errors import InfeasibleError
from balclust.geometry import Continuous
from balclust.model import Centers, Costs, Labelling, Problem, Run, Solution, measure
from balclust.search.balls import fewer_balls, first_cover, nearest_labels
from balclust.search.closing import close_clusters
from balclust.search.params import Plan, plan_of
from balclust.search.splitting import split_until_within

# Each k that is tried gets this share of the work of a whole fit, and a cover this multiple.
TRIAL_SHARE, COVER_SHARE = 0.2, 1.5
# A trial ends at this share of the limit: a sample's radius is a little below that of all points.
TRIAL_TARGET = 0.98
# Up to this many clusters every k is tried, from the bottom up. Above, the steps double.
FEW_COUNTS = 8
# With this many times the clusters of a cover, the radius leaves room for an ordinary fit.
# With up to the second, no k-center fit would need fewer.
ROOMY, CLOSE = 1.3, 1.1

#: A problem for some k, and a k-center solution of it that keeps its radius.
Found = tuple[Problem, Solution]


@dataclass(frozen=True, eq=False)
class Counts:
    """The problem for any k, and the range of k that is not ruled out."""

    problem: Callable[[int], Problem]
    least: int
    most: int

    def above(self, least: int) -> "Counts":
        return replace(self, least=max(self.least, least))

    def of_medoids(self) -> "Counts":
        return replace(self, problem=lambda k: self.problem(k).with_medoids())


def fit_fewest(counts: Counts, run: Run) -> tuple[Problem, Solution]:
    """The fewest clusters that are found. The solution's `least_count` is what is proven."""
    plan, held = plan_of(run), counts.problem(counts.most).held()
    held = replace(held.of_radius(), max_radius=held.max_radius)
    members, cover, found = held.with_medoids(), first_cover(held, run), None
    steps = [(members, counts.of_medoids().above(least_count(members)))]
    steps += [] if held.medoids else [(held, counts.above(least_count(held)))]
    counts = replace(counts, least=steps[-1][1].least)
    for problem, own in (step for step in steps if step[1].least <= counts.most):
        if not problem.medoids:
            cover = Centers(cover.at)
            found = found and _checked(own, Centers(found[1].centers.at), found[1].labels)
        found = found or _bounded(problem, own, cover, 0, run)
        cover = fewer_balls(problem, cover, own.least, COVER_SHARE * plan.work, run)
        if found is None or len(cover.at) < found[0].k:
            found = _fewer(found, _bounded(problem, own, cover, plan.work, run))
        # Only free centers beat the cover, if they are few or have many dimensions.
        beaten = not problem.medoids and (len(cover.at) <= FEW_CLUSTERS or not is_spatial(problem))
        floor = max(own.least, 0 if beaten else len(cover.at))
        if found and not beaten and FEW_CLUSTERS < found[0].k < CLOSE * len(cover.at):
            continue
        found = _tried(replace(own, least=min(floor, own.most)), found, plan, run)
    if found is None:
        raise _no_count(counts, plan, run)
    problem, balls = found
    if not problem.objective.bottleneck:
        balls = recenter_within(problem, balls, plan, run)
    if (problem.k <= FEW_CLUSTERS or problem.k > ROOMY * len(cover.at)) and not run.out_of_time():
        with suppress(InfeasibleError):
            whole = problem.objective.bottleneck or is_tiny(problem.n, problem.k)
            fitted = fit_auto(problem, run) if whole else fit_directly(problem, plan, run)
            balls = fitted.bettered(balls)
    return problem, replace(balls, least_count=min(counts.least, problem.k))


def _fewer(*some: Found | None) -> Found | None:
    return min(filter(None, some), key=lambda found: found[0].k, default=None)


def _bounded(held: Problem, counts: Counts, cover: Centers, work: float, run: Run) -> Found | None:
    """From a cover to clusters within the size bounds. With no `work`, only the quick ways."""
    labels = nearest_labels(held, cover)
    if (found := _checked(counts, cover, labels, run if work else None)) is not None:
        return found
    upper = held.bounds.upper[0]
    # Splitting needs coordinates, and one upper bound that holds for any k.
    fixed = counts.problem(counts.least).bounds.upper[0] == upper >= held.block.demands.max()
    if not (fixed and isinstance(held.geometry, Continuous)):
        return None
    centers, labels = split_until_within(held, labels, run, cover)
    if not held.points.has_sizes:
        floor = max(counts.least, len(cover.at) + len(cover.at) // 100)
        centers, labels = close_clusters(held, centers, labels, floor, work, run)
    return _checked(counts, centers, labels, run if work else None)


def _checked(
    counts: Counts, centers: Centers, labels: Array, run: Run | None = None
) -> Found | None:
    """These labels if they keep all limits; or else, with a `run`, any for these centers."""
    if not counts.least <= len(centers.at) <= counts.most:
        return None
    with suppress(InfeasibleError):
        problem = counts.problem(len(centers.at))
        balls = problem.of_radius()
        # A radius of 0 may not survive the round trip through input units.
        for places in (centers,) if problem.medoids else (as_written(problem, centers.at), centers):
            solution = measure(balls, Labelling.explicit(Costs.of(balls, places), labels))
            if solution.cost <= problem.max_radius and problem.bounds.hold(solution.sizes):
                return problem, solution
        if run and not run.out_of_time():
            start = WarmStart.of_labels(labels, problem.k)
            return problem, assign(
                replace(balls, max_radius=problem.max_radius), centers, run, start
            )
    return None


def _tried(counts: Counts, found: Found | None, plan: Plan, run: Run) -> Found | None:
    """Fits for k-center: upward until one keeps the radius if none is `found`, and then downward.

    With equal sizes, a k can fail although a smaller one does not, so the first steps are short.
    """
    failed, light = counts.least - 1, replace(plan, work=plan.work * TRIAL_SHARE)
    if found is None or found[0].k <= FEW_COUNTS:
        for k in _strides(counts.least, found[0].k - 1 if found else counts.most):
            if run.out_of_time():
                return found or _trial(counts, counts.most, light, run)
            if fewer := _trial(counts, k, light, run):
                found = fewer
                break
            failed = k
    step = 1 if found is None else found[0].k // 50 + 1
    while found and found[0].k > failed + 1 and not run.out_of_time():
        k = max(found[0].k - step, (failed + found[0].k) // 2)
        if fewer := _trial(counts, k, light, run):
            found, step = fewer, 2 * step
        elif (failed := k) >= 0.97 * found[0].k:
            break
    return found


def _strides(least: int, most: int) -> Iterator[int]:
    k = least
    while k < most:
        yield k
        k += 1 if k < FEW_COUNTS else max(k - least, least // 8, 1)
    yield from [most] * (least <= most)


def _trial(counts: Counts, k: int, plan: Plan, run: Run) -> Found | None:
    with suppress(InfeasibleError):
        problem = plan.with_gap(counts.problem(k))
        balls = fit_unlimited(problem.of_radius(), plan, run, TRIAL_TARGET * problem.max_radius)
        if balls.cost <= problem.max_radius:
            return problem, balls
    return None


def _no_count(counts: Counts, plan: Plan, run: Run) -> InfeasibleError:
    """The most clusters that the bounds allow show how large a radius will do."""
    problem = counts.problem(counts.most)
    balls = fit_unlimited(problem.of_radius(), plan, run)
    proven = counts.least > counts.most
    start = "Proved impossible: no k keeps" if proven else "No k was found that keeps"
    shortfall = beyond_radius(problem, balls, run)
    return InfeasibleError(f"{start} the size bounds and --max-radius. {shortfall}", proven)
