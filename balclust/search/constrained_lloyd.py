"""Lloyd's iteration under any rules, for any kind of centers, and an iterated local search on it.

Where every rule has prices, a step on a sample needs no more than those. Otherwise each step rounds
and repairs, as in Baumann and Hochbaum's PCCC.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, smallest_per_group
from balclust.assignment.lagrangian.prices import Duals
from balclust.assignment.lagrangian.solve import Assigned, assigned, priced
from balclust.assignment.lagrangian.tables import Scale, UnitCosts
from balclust.assignment.lagrangian.units import Units
from balclust.blocks import Rows, added
from balclust.geometry import Continuous
from balclust.model import Budget, Centers, Problem, Run
from balclust.model.budget import work_of
from balclust.search.best_sites import best_sites
from balclust.search.lloyd import OVERSHOOT
from balclust.search.recentering import medoids_at, recentered
from balclust.search.seeding import draw

# A descent ends after so many steps, or after two in a row that save less than this share.
MOST_STEPS, LEAST_GAIN = 40, 2e-4
# It is given up once it would not reach its rival in so many more steps like the last.
HOPE = 8
# The search ends after this many tries in a row without a gain, and so many more for each cluster.
PATIENCE, PATIENCE_PER_CLUSTER = 6, 3


@dataclass(frozen=True, eq=False)
class Trial:
    """Centers, each cluster's site, and what was `found` for them or for those of the step before.

    The next assignment starts from the `duals` and `labels`.
    """

    units: Units
    centers: Centers
    chosen: Array
    found: Assigned | None = None
    duals: Duals | None = None
    labels: Array | None = None

    @property
    def rank(self) -> tuple[float, float]:
        return self.found.rank if self.found else (math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Descent:
    """Unless it is `whole`, a step leaves the sums a little off, and has the relaxed cost."""

    scale: Scale
    whole: bool
    run: Run

    def assigned(self, trial: Trial, last: bool = False) -> Trial:
        costs = UnitCosts(trial.units, trial.centers, self.scale, self.run)
        if not (self.whole or last):
            found = priced(costs, trial.duals)
            return replace(trial, found=found, duals=found.duals, labels=None)
        found = assigned(costs, trial.duals, trial.labels, last)
        return _with_members_as_medoids(
            replace(trial, found=found, duals=found.duals, labels=found.labels)
        )

    def __call__(self, start: Trial, budget: Budget, rival: float = math.inf) -> Trial:
        """The best of the steps that the budget allows, and at least one."""
        best = trial = self.assigned(start)
        calm, steps = 0, min(budget.steps, MOST_STEPS)
        # Only medoids need a step however late it is, as they have to become members.
        least = 0 if start.centers.rows is None and self.run.overdue() else budget.least
        for step in Budget(self.run, budget.work_left, steps, least=least):
            stride = OVERSHOOT if step and not (calm or self.whole) else 1.0
            if (moved := with_moved_centers(trial, stride, self.run)) is trial:
                break
            before, trial = best.rank, self.assigned(moved)
            best = trial if trial.rank < before else best
            gain = before[1] - best.rank[1] if best.rank[0] == before[0] else math.inf
            calm = calm + 1 if gain <= LEAST_GAIN * _spread(best, self.scale) else 0
            if calm == 2 or (step > 1 and best.rank[1] - HOPE * gain > rival):
                break
        return best

    def iterated(self, best: Trial, work: float) -> Trial:
        """Descents from perturbations of the best so far."""
        k = best.units.problem.k
        budget = Budget(self.run, work, patience=PATIENCE + PATIENCE_PER_CLUSTER * k)
        for _ in budget:
            violation, cost = best.rank
            start = _perturbed(best, self.run)
            trial = self(start, Budget(self.run, budget.work_left), math.inf if violation else cost)
            budget.record(trial.rank < (violation, cost - LEAST_GAIN * _spread(best, self.scale)))
            best = trial if trial.rank < best.rank else best
        return best


def _spread(trial: Trial, scale: Scale) -> float:
    """About the cost without any penalties."""
    return scale.typical * trial.units.problem.n


def has_free_centers(problem: Problem) -> bool:
    """Whether the centers that move do so by a pass of weighted sums."""
    held_back = problem.objective.bottleneck or problem.max_radius < math.inf
    free = isinstance(problem.geometry, Continuous) and not (problem.medoids or problem.candidates)
    return free and not held_back


def with_moved_centers(trial: Trial, stride: float, run: Run) -> Trial:
    """With better centers for its labels; or the trial itself, if they stay."""
    assert trial.found is not None
    problem, old = trial.units.problem, trial.centers
    labels, fixed = trial.units.of_rows(trial.found.labels), problem.fixed
    run.work += work_of(3, problem.n * problem.points.d)
    if sites := problem.candidates:
        run.work += work_of(problem.k, 4 * problem.n * len(sites))
        chosen = best_sites(problem.in_memory(), sites, labels)
        return trial if np.array_equal(chosen, trial.chosen) else _at_sites(trial, chosen)
    if has_free_centers(problem):
        at = old.at + stride * (stepped(problem, old.at, labels) - old.at)
        centers = Centers(np.vstack([old.at[:fixed], problem.space.onto(at[fixed:])]))
    else:
        if old.rows is not None:
            labels[old.rows] = np.arange(problem.k)
            run.work += work_of(2 * problem.k, problem.n * min(problem.n / problem.k, 500))
        centers = recentered(problem.in_memory(), labels, old, fixed, run, rough=True)
    return trial if np.array_equal(centers.at, old.at) else replace(trial, centers=centers)


def stepped(problem: Problem, centers: Array, labels: Array) -> Array:
    """One pass: a step of free centers toward the best for these labels, which may be -1."""
    space, known = problem.space, labels.astype(np.min_scalar_type(-problem.k))
    task = partial(_pull, space, centers, problem.power, known)
    return space.move(centers, problem.points.run(task, added, rough=True), problem.power)


def _pull(
    space: Continuous, centers: Array, power: int, labels: Array, block: Rows
) -> tuple[Array, ...]:
    own = labels[block.start : block.start + len(block)].astype(np.intp)
    clustered = replace(block.clustered(np.maximum(own, 0)), weights=block.factors * (own >= 0))
    return space.pull(clustered, centers, power)


def _at_sites(trial: Trial, chosen: Array) -> Trial:
    units, sites = trial.units, trial.units.problem.listed_sites
    if sites.have_bounds:
        trial = replace(trial, units=Units.of(units.problem.at_sites(sites, chosen)), duals=None)
    return replace(trial, centers=sites.centers.subset(chosen), chosen=chosen)


def _with_members_as_medoids(trial: Trial) -> Trial:
    """A medoid that is not chosen, or not in its cluster, gives way to the member nearest to it."""
    problem, centers, found = trial.units.problem, trial.centers, trial.found
    if centers.rows is None or found is None:
        return trial
    labels, rows = trial.units.of_rows(found.labels), centers.rows.copy()
    astray = (rows < 0) | (labels[rows] != np.arange(problem.k))
    if astray.any() and not problem.candidates:
        distances = problem.geometry.paired(problem.points.whole().points, centers.at, labels)
        nearest = smallest_per_group(labels + 1, distances, 1)
        nearest = nearest[(labels[nearest] >= problem.fixed) & astray[labels[nearest]]]
        rows[labels[nearest]] = nearest
        empty = astray & (np.arange(problem.k) >= problem.fixed)
        empty[labels[nearest]] = False
        rows[empty] = np.setdiff1d(np.arange(problem.k), rows[~empty])[: np.count_nonzero(empty)]
        centers = medoids_at(problem, rows)
    # The cost is that of other centers, so this trial must not pass for the best.
    found = replace(found, violation=found.violation + astray.sum() / 2)
    return replace(trial, centers=centers, found=found)


def _perturbed(trial: Trial, run: Run) -> Trial:
    """Two centers change places if their clusters differ, or one moves to a costly row."""
    assert trial.found is not None
    problem, rng, centers = trial.units.problem.in_memory(), run.rng, trial.centers
    movable, order = np.arange(problem.fixed, problem.k), np.arange(problem.k)
    profiles = np.hstack([each.profiles(problem.k)[movable] for each in problem.constraints])
    if (profiles != profiles[0]).any() and rng.random() < 0.3:
        pair = rng.choice(movable, 2, replace=False)
        order[pair] = pair[::-1]
        if problem.candidates:
            return _at_sites(trial, trial.chosen[order])
        rows = None if centers.rows is None else np.where(np.isin(order, pair), -1, centers.rows)
        return replace(trial, centers=Centers(centers.at[order], rows))
    labels, points = trial.units.of_rows(trial.found.labels), problem.block.points
    odds = problem.geometry.paired(points, centers.at, labels) ** 2 * problem.block.factors
    row, moved = draw(odds, 1, rng), rng.choice(movable)
    if sites := problem.candidates:
        apart = problem.geometry.distances(points[row], sites.centers.at)[:, 0]
        apart = apart * rng.lognormal(0, 1, len(apart))
        apart[trial.chosen], chosen = np.inf, trial.chosen.copy()
        chosen[moved] = apart.argmin() if len(sites) > problem.k else chosen[moved]
        return _at_sites(trial, chosen)
    at, rows = centers.at.copy(), None if centers.rows is None else centers.rows.copy()
    at[moved] = points[row[0]]
    if rows is not None:
        rows[moved] = -1
    return replace(trial, centers=Centers(at, rows))
