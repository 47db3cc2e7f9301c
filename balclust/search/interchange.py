"""Iterated local search on a table of costs: swap descents from many starts."""

import math

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Budget, Run
from balclust.search.lagrange import relax
from balclust.search.swaps import CostTable, MedoidSet, descend, perturb

# Perturbations without a gain before the search ends, for each cluster and unit of work.
PATIENCE = 6
# A perturbed set this much worse than the best is still walked on from.
TOLERATED = 2e-3
# Below this much work, the relaxation could not get far enough to suggest a start.
LEAST_RELAXED = 0.04


def least_sum(
    table: CostTable, work: float, enough: float, haste: float, run: Run
) -> tuple[list[MedoidSet], float]:
    """Local optima, best first, from the first k candidates on; and the relaxation's bound.

    The search ends at a cost that is low `enough`, and has the share `haste` of the usual patience.
    """
    k, zeros = table.bounds.k, np.zeros(table.bounds.k)
    start = table.evaluate(np.arange(k), zeros, run)
    budget = Budget(run, work, patience=PATIENCE * haste * (k + 3) * max(work, 1))
    best = current = descend(table, start, budget)
    seen, bound, starts = {best.medoids.tobytes(): best}, 0.0, list[Array]()
    if enough < best.cost < np.inf and work >= LEAST_RELAXED:
        bound, starts = relax(table, best, work / 3, run)
        # Whole costs add up to a whole optimum.
        bound = bound if table.bounds.narrowed or (table.costs % 1).any() else math.ceil(bound)
        starts = starts if table.unordered else []
    # With sizes, a set that is best when rows may split need not be best when they may not.
    enough = max(enough, bound * (1 + 1e-8) if (table.demands == 1).all() else 0)
    has_choice = table.fixed < k and (k < len(table.own) or not table.unordered)
    while best.cost > enough and has_choice and not budget.spent:
        first = table.evaluate(starts.pop(0), zeros, run) if starts else None
        fresh = first or perturb(table, current, run)
        trial = descend(table, fresh, budget)
        for choice in (fresh, trial):
            key = np.sort(choice.medoids) if table.unordered else choice.medoids
            seen[key.tobytes()] = choice
        current = trial if trial.cost <= best.cost * (1 + TOLERATED) else current
        budget.record(trial.cost < best.cost * (1 - 1e-9))
        best = min(best, trial, key=lambda choice: choice.cost)
    return sorted(seen.values(), key=lambda choice: choice.cost), bound
