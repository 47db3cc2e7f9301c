"""Quick proofs that rules contradict each other, with the rules and the rows that do."""

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import (
    Apart,
    CannotLink,
    Capacity,
    Connectivity,
    Constraint,
    Infeasible,
    Pins,
    Together,
)
from balclust.model import Problem, Run, Task


def conflict(task: Task, problem: Problem, run: Run) -> Infeasible | None:
    """Those of the bounds alone are in `presolve.refuted`."""
    if not task.row_rules:
        return None
    pins = problem.pins
    together = next((rule for rule in problem.rules if isinstance(rule, Together)), None)
    if pins and len(rows := np.flatnonzero(pins.homes >= problem.k)):
        lacking = f"--pin names a cluster that is not among the k={problem.k:,}, counted from 0"
        return Infeasible(f"{lacking}: {run.name_rows(rows)}.", proven=True)
    if pins or together:
        bundles = _Bundles(problem, pins, together, run)
        proofs = (bundles.clash(task, each) for each in problem.constraints)
        if proof := bundles.torn() or next(filter(None, proofs), None):
            return proof
    for rule in problem.rules if not problem.may_leave else ():
        if (
            isinstance(rule, Apart)
            and (counts := np.bincount(rule.tally.values, minlength=1)).max() > problem.k
        ):
            rows = rule.tally.rows[rule.tally.values == counts.argmax()]
            needed = f"{rule.name} needs {len(rows):,} clusters, and k={problem.k:,}"
            return Infeasible(f"{needed}: {run.name_rows(rows)}.", proven=True)
    if (limit := problem.move_limit) and (fewest := problem.fewest_moves()) > limit.most:
        rules = "the bounds" + " and --pin" * bool(pins)
        return Infeasible(
            f"--max-moves lets {limit.most:,} rows move, but {rules} need "
            f"at least {fewest:,}. Raise it, or give --max-moves least.",
            proven=True,
        )
    return None


class _Bundles:
    """Rows that have to share a cluster: the first k bundles are those that are pinned to each.

    `labels` is -1 for a row that is in none, or that may be left out.
    """

    def __init__(
        self, problem: Problem, pins: Pins | None, together: Together | None, run: Run
    ) -> None:
        self.problem, self.pins, self.together, self.run = problem, pins, together, run
        none, k = np.full(problem.n, -1), problem.k
        self.homes, self.groups = (
            pins.homes if pins else none,
            together.groups if together else none,
        )
        of_group = np.append(k + np.arange(self.groups.max() + 1), -1)
        of_group[:-1] = -1 if problem.may_leave else of_group[:-1]
        both = (self.homes >= 0) & (self.groups >= 0)
        of_group[self.groups[both]] = self.homes[both]
        self.labels, self.count = (
            np.where(self.groups >= 0, of_group[self.groups], self.homes),
            k + len(of_group),
        )

    def torn(self) -> Infeasible | None:
        if not (self.together and (torn := (self.homes >= 0) & (self.homes != self.labels)).any()):
            return None
        rows = np.flatnonzero((self.groups == self.groups[torn.argmax()]) & (self.homes >= 0))
        reason = f"{self.together.name} joins rows that --pin sends to different clusters"
        return Infeasible(f"{reason}: {self.run.name_rows(rows)}.", proven=True, any_k=True)

    def clash(self, task: Task, rule: Constraint) -> Infeasible | None:
        """A rule that some bundle breaks, whatever else its cluster has."""
        labels = self.labels
        if isinstance(rule, Apart | CannotLink) and len(rows := rule.culprits(labels, self.count)):
            rows = rows[labels[rows] == labels[rows[0]]]
            return self._proof(rows, f"that {rule.name} keeps apart", any_k=True)
        if isinstance(rule, Connectivity):
            pairs = (
                np.unique((labels * self.problem.n + rule.components)[labels >= 0])
                // self.problem.n
            )
            if len(split := pairs[1:][pairs[1:] == pairs[:-1]]):
                return self._proof(
                    np.flatnonzero(labels == split[0]), "that no path connects", any_k=True
                )
        return self._overload(task, rule) if isinstance(rule, Capacity) else None

    def _overload(self, task: Task, rule: Capacity) -> Infeasible | None:
        bounds, sites = rule.bounds, self.problem.candidates
        rooms = np.full(self.count, bounds.upper.max())
        if not (sites and sites.bounds_on(rule.column)):
            rooms[: bounds.k] = bounds.upper
        loads = np.bincount(self.labels + 1, rule.demands, self.count + 1)[1:]
        if not len(over := np.flatnonzero(loads > rooms + bounds.narrowed)):
            return None
        units = task.row_rules.sums[rule.column].units if rule.column else task.units
        load, room = units.shown(loads[over[0]]), units.shown(rooms[over[0]])
        fault = f"whose size of {load} is above {room}, the most within {rule.name}"
        return self._proof(np.flatnonzero(self.labels == over[0]), fault, any_k=False)

    def _proof(self, rows: Array, fault: str, any_k: bool) -> Infeasible:
        pinned, grouped = self.labels[rows[0]] < self.problem.k, (self.groups[rows] >= 0).any()
        names = [
            rule.name
            for rule, used in ((self.pins, pinned), (self.together, grouped))
            if rule and used
        ]
        joining = f"{' with '.join(names)} puts rows in one cluster"
        reason = f"{joining} {fault}: {self.run.name_rows(rows)}."
        return Infeasible(reason, proven=True, any_k=any_k)
