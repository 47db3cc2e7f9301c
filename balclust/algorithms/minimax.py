"""k-center with free centers: search on a sample, then fit the balls to the farthest points."""

import math
from dataclasses import replace

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS
from balclust.algorithms.sums import growing_samples
from balclust.assignment.transport.warm_start import WarmStart, is_spatial
from balclust.geometry import Clustered
from balclust.model import Budget, Problem, Run, Solution
from balclust.model.objective import MEANS
from balclust.search.enclosing import enclose, rims, tighten_balls
from balclust.search.iterated import search
from balclust.search.lloyd import Iterate, Stop, improve_part, in_least_precision, lloyd
from balclust.search.many_clusters import search_many
from balclust.search.neighbourhoods import cluster_costs, recluster_while_gaining
from balclust.search.params import Plan
from balclust.search.relocation import finished

# A few k-means steps even out a start before the balls are fitted. A ball answers only to its
# farthest points, so where density varies, as on maps, balls alone stall near a poor start.
EVENING_STOP = Stop(1e-3, 15)
# Only a sample's farthest points matter, and passes find those, so samples stay this much smaller.
SAMPLE_SHARE = 1 / 8
# Of many clusters, a round works on this many, the widest.
WIDEST = 256


def fit_minimax(problem: Problem, plan: Plan, run: Run, target: float = 0.0) -> Solution | None:
    """The search may end as soon as the radius is down to `target`."""
    many = problem.k > FEW_CLUSTERS
    fit = (_search_many if many else _search_few)(problem, plan, run, target)
    return finished(problem, fit.centers, fit.warm if many else None, plan, run)


def _search_few(problem: Problem, plan: Plan, run: Run, target: float) -> Iterate:
    with run.phase("search"):
        smaller = replace(plan, per_cluster=int(plan.per_cluster * SAMPLE_SHARE))
        samples = growing_samples(problem, smaller, run)
        fit = _search_sample(samples[0].typed(np.float64), plan.search_work(problem), target, run)
    with run.phase("refine"):
        for sample in samples[1:]:
            if not run.out_of_time():
                start = Iterate.unpriced(fit.centers)
                fit = tighten_balls(in_least_precision(sample, fit), start, run, target, plan.work)
        if samples[-1].n < problem.n:
            fit = _fit_to_rims(problem, fit, plan.passes + 1, run)
    return fit


def _search_many(problem: Problem, plan: Plan, run: Run, target: float) -> Iterate:
    """From k-means. Only the widest clusters matter, so rounds then work on those."""
    light = replace(plan, round_gain=4 * plan.round_gain, passes=0)
    found = search_many(replace(problem, objective=MEANS), light, run)

    def tighten(part: Problem, start: Iterate) -> Iterate:
        tightened = tighten_balls(part, start, run, target, steps=plan.rounds + 2)
        return recluster_while_gaining(part, tightened, plan, run)

    with run.phase("refine"):
        whole = found.warm.kept is not None
        count = problem.n if whole else min(plan.per_many * problem.k, problem.points.most_rows())
        sample, radius = problem.sample(count, run.rng), math.inf
        if not (whole and is_spatial(problem)) and not run.out_of_time():
            found = tighten_balls(sample, found, run, target, steps=plan.rounds + 2)
        for _ in range(0 if found.warm.kept is None else plan.rounds):
            radii = cluster_costs(sample, found.centers, found.warm.labels)
            before, radius = radius, float(radii.max())
            if radius <= target or radius >= before * (1 - plan.round_gain) or run.out_of_time():
                break
            widest = np.sort(np.argsort(-radii, kind="stable")[:WIDEST])
            found = improve_part(sample, found, widest, tighten)
        if sample.n < problem.n:
            unlabelled = Iterate(found.centers, WarmStart(found.warm.prices, None, radius))
            found = _fit_to_rims(problem, unlabelled, plan.passes + 1, run)
    return found


def _search_sample(problem: Problem, work: float, target: float, run: Run) -> Iterate:
    squares = replace(problem, objective=MEANS)

    def descend(start: Iterate, rival: float) -> Iterate:
        if rival == np.inf or run.rng.random() < 0.5:
            start = lloyd(squares, start, EVENING_STOP, run)
        return tighten_balls(problem, start, run, target)

    return search(problem, descend, work, run, target)


def _fit_to_rims(problem: Problem, fit: Iterate, passes: int, run: Run) -> Iterate:
    """Balls around the farthest points of all, gathered over a few passes."""
    geometry, seen = problem.space, None
    for _ in Budget(run, steps=passes):
        found = rims(problem, fit)
        if seen is not None:
            points = np.vstack([seen.points, found.points])
            found = Clustered(points, np.append(seen.labels, found.labels))
        seen = found
        fit = replace(fit, centers=enclose(geometry, seen, fit.centers, False)[0])
    return fit
