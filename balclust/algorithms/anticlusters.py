"""Anticlustering: clusters whose means are all as near to the overall mean as can be.

Any labels that keep the rules are a start. Swaps then do the rest; see `search.diversity`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs, squared_norms, stable_order
from balclust.assignment.lagrangian.repair import Arcs, Exchanger
from balclust.assignment.lagrangian.solve import LAST_PATIENCE, MOST_ARCS
from balclust.assignment.lagrangian.units import Units
from balclust.assignment.subsets import Subsets, is_tiny
from balclust.constraints import Infeasible
from balclust.geometry.base import weighted_sums
from balclust.model import Centers, Incumbent, Problem, Run, Solution
from balclust.model.objective import MEANS
from balclust.model.solution import measure_labels
from balclust.search.diversity import diversified
from balclust.search.params import Plan

Outcome = Incumbent | Infeasible


def measure_anticlusters(problem: Problem, labels: Array) -> Solution:
    """Around the clusters' means. Rows that are left out have no part in the overall mean."""
    block, k = problem.points.whole(), problem.k
    sums, weights = weighted_sums(
        block.points, np.maximum(labels, 0), block.factors * (labels >= 0), k
    )
    overall = sums.sum(axis=0) / (weights.sum() or 1)
    means = np.divide(sums, weights, out=np.tile(overall, (k, 1)), where=weights > 0)
    costs = weights[:, 0] * squared_norms(means - overall)
    found = measure_labels(problem, Centers(means), labels)
    return replace(found, sums=costs, cost=float(costs.sum()), nearest=0.0, assignment_bound=0.0)


def fit_anticlusters(
    problem: Problem, plan: Plan, run: Run, by_means: Callable[[Problem], Outcome]
) -> Outcome:
    """If dealing the rows out does not keep the rules, k-means under them is the start."""
    held = problem.in_memory()
    if is_tiny(problem.n, problem.k) and not problem.move_limit and (exact := _optimum(held)):
        return exact
    connected = problem.connected
    best = None if connected else _incumbent(held, _dealt(Units.of(held), run))
    if best is None or any(best.violations):
        first = by_means(replace(problem, objective=MEANS))
        if isinstance(first, Infeasible):
            return first
        if not (best := _incumbent(held, first.solution.labels)).feasible:
            return best
    kept = held.without_default_lower() if best.violations.underfilled else held
    with run.phase("refine"):
        return best.best_of(
            _incumbent(held, diversified(kept, best.solution.labels, plan.work, run))
        )


def _incumbent(problem: Problem, labels: Array) -> Incumbent:
    return Incumbent.of(problem, measure_anticlusters(problem, labels))


def _optimum(problem: Problem) -> Incumbent | None:
    """For a dozen rows, if they can all be placed."""
    subsets, block = Subsets(problem.constraints, problem.n, problem.k), problem.block
    weights = subsets.members * block.factors
    centered = block.points - block.factors @ block.points / (block.factors.sum() or 1)
    costs = squared_norms(weights @ centered) / np.maximum(weights.sum(axis=1), 1e-300)
    cost, parts = subsets.best(costs, False)
    if cost == np.inf:
        return None
    found = measure_anticlusters(problem, subsets.labels(parts))
    found = replace(found, stop_reason="complete").bounded_by(found.cost * (1 - 1e-12))
    return replace(Incumbent.of(problem, found), exact=True)


def _dealt(units: Units, run: Run) -> Array:
    """Each unit keeps its pin or its earlier cluster. The others are dealt like cards, sorted by
    what the rules count, and exchanges then repair the result.
    """
    problem, m, k, rng = units.problem, len(units), units.problem.k, run.rng
    labels = units.homes.astype(np.intp)
    if problem.previous is not None:
        earlier = np.full(m, k)
        earlier[slice(None) if units.owners is None else units.owners] = problem.previous
        labels = np.where((labels < 0) & (earlier < k), earlier, labels)
    keys = [each for slot in units.relaxation.slots for each in (-1.0 * slot.amounts, slot.values)]
    order = np.lexsort([rng.random(m), *keys])
    order = order[labels[order] < 0]
    held = np.bincount(labels[labels >= 0], minlength=k)
    wanted = np.maximum(problem.bounds.middles() * (m / problem.bounds.total) - held, 1e-9)
    # Each cluster's turns come at even steps, which are the shorter the more it has to take.
    ends = np.rint(np.cumsum(wanted) * (len(order) / wanted.sum())).astype(np.intp)
    turns = np.repeat(np.arange(k), np.diff(ends, prepend=0))
    labels[order] = turns[np.argsort((ranks_in_runs(turns) + 0.5) / wanted[turns], kind="stable")]

    def costs(some: Array, heads: Array) -> Array:
        moving = heads != labels[some]
        return np.where(
            moving & (units.homes[some] >= 0), np.inf, moving * (1 + rng.random(moving.shape))
        )

    def tables(some: Array) -> tuple[Array, Array]:
        return (table := costs(some[:, None], np.arange(k))), table

    some = np.flatnonzero(units.homes < 0)
    some = some[stable_order(rng.integers(256, size=len(some)))][:MOST_ARCS]
    some = np.tile(some, min(MOST_ARCS // max(len(some), 1), 2 * k))
    heads = rng.integers(k, size=len(some))
    own = Arcs(np.arange(m), labels.copy(), np.zeros(m), np.zeros(m))
    search = Exchanger(units.constraints, k, own, units.frozen, 1.0, run)
    search.repair(Arcs(some, heads, extra := costs(some, heads), extra), tables, LAST_PATIENCE, 4.0)
    return units.of_rows(search.own.heads)
