"""A task's rules as the constraints of its problem for one k, and as facts about a result."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import (
    Apart,
    CannotLink,
    Capacity,
    Constraint,
    MoveLimit,
    Pins,
    Strata,
    Together,
)
from balclust.engine.default_bounds import PERCENTAGES, default_bounds
from balclust.errors import UsageError, shown
from balclust.model import Problem, Run, Task
from balclust.model.row_rules import Sum

# Each cluster has a count for each stratum, up to so many in all. A result lists up to the second.
MOST_CELLS, MOST_LISTED = 5_000_000, 200_000


def with_row_rules(task: Task, problem: Problem) -> Problem:
    """The problem with a constraint for each of the task's `row_rules`."""
    given, k = task.row_rules, problem.k
    if not given:
        return problem
    rules: list[Constraint] = [_capacity(name, own, problem) for name, own in given.sums.items()]
    for name, (column, tolerance) in given.strata.items():
        if k * len(column.names) > MOST_CELLS:
            raise UsageError(
                f"--stratify {shown(name)} has {len(column.names):,} values, too many for k={k:,}. "
                "Put them in fewer classes, or use --apart."
            )
        rules.append(Strata.of(f"--stratify {name}".strip(), column.tally(), tolerance))
    rules += [Apart(f"--apart {name}".strip(), each.tally()) for name, each in given.apart.items()]
    if given.together:
        rules.append(Together.of(given.together[1], given.together[0]))
    if given.cannot_links:
        rules.append(CannotLink("--links (apart)", given.cannot_links))
    if given.pins:
        rules.append(Pins.of("--pin", given.homes(), k))
    previous, cap = given.earlier(k), task.options.limits.max_moves
    if previous is not None and cap is not None:
        limit = MoveLimit.of("--max-moves", previous, k, most_moves(task))
        rules.append(replace(limit, at_any_cost=cap == "least"))
    return replace(problem, rules=(*problem.rules, *rules), previous=previous)


def most_moves(task: Task) -> int:
    cap, previous = task.options.limits.max_moves, task.row_rules.previous
    count = 0 if previous is None else int(np.count_nonzero(previous.codes >= 0))
    cap = math.floor(cap * count) if isinstance(cap, Fraction) else cap
    return min(cap, count) if isinstance(cap, int) else count


def _capacity(name: str, own: Sum, problem: Problem) -> Capacity:
    k, sites, demands, limits = problem.k, problem.sites, own.demands, own.limits
    if sites and name in sites.by_name:
        bounds = sites.by_name[name].best(sites.fixed, min(k, len(sites)))
    elif sites and name in sites.places.by_name:
        sizes = np.hstack([sites.places.by_name[name], [[np.nan], [np.nan]]])
        bounds = own.of_sites(sizes).loosest(sites.fixed, k)
    elif limits.are_default and own.units.total:
        demands, bounds = default_bounds(demands, k, strict=False)
    else:
        bounds = own.units.bounds(limits, k, members=False)
    return Capacity(bounds, demands, f"the bounds on {name}", name)


def default_sums(problem: Problem) -> list[Capacity]:
    """The further size columns whose bounds were chosen for the user."""
    sums = (rule for rule in problem.rules if isinstance(rule, Capacity))
    return [rule for rule in sums if rule.bounds.tolerance is not None]


def without_default_lower_sums(problem: Problem) -> Problem:
    """Where rows may be left out, the `default_sums` with no lower bound. Else the same object."""
    if not (problem.may_leave and (defaults := default_sums(problem))):
        return problem
    looser: dict[Constraint, Constraint] = {
        rule: replace(rule, bounds=replace(rule.bounds, lower=0 * rule.bounds.lower))
        for rule in defaults
    }
    return replace(problem, rules=tuple(looser.get(rule, rule) for rule in problem.rules))


def underfilled_sums(problem: Problem, labels: Array) -> list[Capacity]:
    """The `default_sums` in which some cluster is below its lower bound."""
    return [
        each for each in default_sums(problem) if (each.loads(labels) < each.bounds.lower).any()
    ]


def warn_of_wider_defaults(problem: Problem, run: Run) -> None:
    for rule in default_sums(problem):
        if (rule.bounds.tolerance or 0) > PERCENTAGES[0] / 100:
            run.warn(
                f"Whole rows were not found to fit within {PERCENTAGES[0]}% of equal sums of "
                f"{rule.column}, so the bounds allow {rule.bounds.tolerance:.0%}."
            )


def violations_by_rule(problem: Problem, labels: Array) -> dict[str, int]:
    each = {rule.name: rule.violations(labels, problem.k).sum() for rule in problem.rules}
    if pins := problem.pins:
        # A row that is astray counts once, and not in both clusters.
        each[pins.name] = len(pins.culprits(labels, problem.k))
    return {name: math.ceil(amount * (1 - 1e-9)) for name, amount in each.items()}


def moved_rows(problem: Problem, labels: Array) -> int | None:
    if (previous := problem.previous) is None:
        return None
    return int(np.count_nonzero((previous >= 0) & (previous != labels)))


def cluster_facts(task: Task, problem: Problem, labels: Array) -> list[dict[str, Any]]:
    """For each cluster, the `sizes` and `bounds` of the other sums, and its `strata`."""
    given, k = task.row_rules, problem.k
    facts: list[dict[str, Any]] = [{"sizes": {}, "bounds": {}, "strata": {}} for _ in range(k)]
    for rule in problem.rules:
        if isinstance(rule, Capacity) and rule.column is not None:
            own = given.sums[rule.column]
            loads = replace(rule, demands=own.demands).loads(labels)
            # A row that is larger than a default bound counts as no more than that.
            sides = np.stack(
                [loads, rule.bounds.lower, rule.bounds.upper + loads - rule.loads(labels)]
            )
            for cluster, amounts in zip(facts, sides.T.tolist(), strict=True):
                load, lower, upper = map(own.units.amount, amounts)
                cluster["sizes"][rule.column], cluster["bounds"][rule.column] = load, (lower, upper)
    for name, (column, _) in given.strata.items():
        if k * len(column.names) <= MOST_LISTED:
            for cluster, counts in zip(
                facts, column.tally().loads(labels, k).tolist(), strict=True
            ):
                cluster["strata"][name] = dict(zip(column.names, counts, strict=False))
    return facts
