"""The numbers of the clusters of all groups, where earlier labels have a claim to some."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, members, smallest_per_group
from balclust.errors import UsageError
from balclust.model import Run, Task
from balclust.model.row_rules import Coded, RowRules, number_of


class GroupNumbers:
    """Numbers run on through the groups; but an earlier one stays with the group that has most of
    its rows, so that one group's growth does not renumber the others.
    """

    def __init__(self, task: Task, keeping: bool) -> None:
        assert task.groups is not None
        count, previous = len(task.groups.names), task.row_rules.previous
        self._owned: list[list[int]] = [[]] * count
        self._claimed, self._wanted = set[int](), list[int]()
        self._keeping, self._last_pin, rules = False, -1, task.row_rules
        if previous is None or rules.previous_centers or not keeping:
            return
        numbers, groups = _as_numbers(previous), task.groups.codes
        self._keeping = bool(numbers.max() >= 0)
        if not self._keeping:
            return
        if rules.pins and not rules.pins_centers:
            # A pin claims a new number for its group.
            pinned = _as_numbers(rules.pins)
            self._last_pin, new = int(pinned.max()), ~np.isin(pinned, numbers)
            numbers, groups = np.append(numbers, pinned[new]), np.append(groups, groups[new])
        claims = np.stack([numbers, groups])[:, numbers >= 0]
        pairs, rows = np.unique(claims, axis=1, return_counts=True)
        labels = np.unique(pairs[0], return_inverse=True)[1]
        numbers, owners = pairs[:, np.sort(smallest_per_group(labels, -rows, 1))]
        self._owned = [numbers[own].tolist() for own in members(owners, count)]
        self._claimed = set(numbers.tolist())

    def _own(self, group: int, k: int) -> list[int]:
        """The group's numbers. Which of k given centers has which is told by a full set of them,
        or by some of those that it would get anyway, as when an earlier cluster was empty.
        """
        owned, usual = self._owned[group], range(group * k, (group + 1) * k)
        if k in (0, len(owned)):
            return owned
        return list(usual) if owned and self._claimed.intersection(usual) == set(owned) else []

    def rules(self, rules: RowRules, group: int, given: int, centers: Array) -> RowRules:
        """Those of the next group, which has so many `given` centers; see `RowRules.numbered`."""
        if not (self._keeping and rules.previous):
            return rules.numbered(len(self._wanted), None, centers)
        names = list(map(str, self._own(group, given)))
        foreign = frozenset(name for name in rules.previous.names if number_of(name) >= 0) - {
            *names
        }
        return replace(rules.numbered(0, names, centers), foreign=foreign)

    def add(self, group: int, given: int, k: int) -> None:
        self._wanted += (self._own(group, given) + [-1] * k)[:k]

    def settled(self, run: Run) -> Array:
        """The number of each cluster that was added. The others take those that are left."""
        wanted, k = np.array(self._wanted), len(self._wanted)
        if self._last_pin >= k:
            raise UsageError(f"--pin names cluster {self._last_pin:,}, and all groups have {k:,}.")
        numbers, others = wanted.copy(), np.flatnonzero((wanted < 0) | (wanted >= k))
        numbers[others] = np.setdiff1d(np.arange(k), wanted)
        warn_of_renumbering(
            [(str(wanted[at]), numbers[at]) for at in np.flatnonzero(wanted >= k)], k, run
        )
        return numbers


def _as_numbers(column: Coded) -> Array:
    return column.recoded(list(map(number_of, column.names)))


def warn_of_renumbering(changes: list[tuple[str, int]], k: int, run: Run) -> None:
    for old, new in changes[:1]:
        run.warn(
            f"Clusters are numbered from 0 to {k - 1:,}, so the earlier cluster {old} is now {new}"
            + f", and {len(changes) - 1:,} more changed likewise" * (len(changes) > 1)
            + ". That counts as no move."
        )
