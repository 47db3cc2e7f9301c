"""The rules that a user gives about rows, as data. `engine.rules` makes constraints of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Bounds, Tally
from balclust.geometry.adjacency import Adjacency
from balclust.model.units import MOST_CLUSTERS, SizeUnits
from balclust.options import Limits

#: The number that stands for a cluster which does not exist.
NO_SUCH_CLUSTER = MOST_CLUSTERS
#: The value that stands for a center which is not given. No column has it, as it is blank.
NO_CENTER = ""
# A label with more digits is a name, such as that of a map's cell.
MOST_DIGITS = 15


@dataclass(frozen=True, eq=False)
class Coded:
    """A column in which row i has the value `names[codes[i]]`, or none if its code is -1."""

    names: Sequence[str]
    codes: Array

    def subset(self, rows: Array) -> "Coded":
        """With only the values that these rows have."""
        present, codes = np.unique(np.append(-1, self.codes[rows]), return_inverse=True)
        return Coded([self.names[at] for at in present[1:].tolist()], codes[1:] - 1)

    def without(self, blanks: set[str]) -> "Coded":
        """With no value in the rows that have one of these."""
        kept = np.array([name not in blanks for name in self.names], bool)
        names = [name for name in self.names if name not in blanks]
        return Coded(names, self.recoded(np.where(kept, np.cumsum(kept) - 1, -1)))

    def tally(self) -> Tally:
        return Tally.of(self.codes, max(len(self.names), 1))

    def recoded(self, numbers: Sequence[int] | Array) -> Array:
        """For each row the number of its value, or -1."""
        return np.append(np.asarray(numbers, np.intp), -1)[self.codes]


@dataclass(frozen=True, eq=False)
class Sum:
    """A sum over a cluster's rows that has bounds, besides the problem's own."""

    units: SizeUnits
    demands: Array
    limits: Limits

    def of_sites(self, sizes: Array) -> Bounds:
        return self.units.site_bounds(self.limits, sizes, False)

    def subset(self, rows: Array) -> "Sum":
        return Sum(self.units.of_some(self.demands[rows]), self.demands[rows], self.limits)


@dataclass(frozen=True, eq=False)
class RowRules:
    """Each mapping is by the name of a sum or a column, which is empty for an unnamed array."""

    #: The name of the sum that the problem's own bounds are on, if it is not the count of rows.
    size_name: str | None = None
    sums: Mapping[str, Sum] = field(default_factory=dict)
    strata: Mapping[str, tuple[Coded, Fraction]] = field(default_factory=dict)
    apart: Mapping[str, Coded] = field(default_factory=dict)
    #: Each row's group or -1, and the options that made the groups.
    together: tuple[Array, str] | None = None
    cannot_links: Adjacency | None = None
    pins: Coded | None = None
    #: Whether a pin is a row of the given centers, and not a cluster's number.
    pins_centers: bool = False
    previous: Coded | None = None
    #: Likewise for the earlier labels; and those that no cluster here may take over.
    previous_centers: bool = False
    foreign: frozenset[str] = frozenset()
    #: What the clusters are called, or else the number of the first.
    cluster_names: Sequence[str] | None = None
    first_number: int = 0

    def __bool__(self) -> bool:
        columns = self.together, self.cannot_links, self.pins, self.previous
        return bool(self.sums or self.strata or self.apart or any(columns))

    def restricted_to(self, rows: Array) -> "RowRules":
        """For a group, within which each rule holds on its own."""
        return replace(
            self,
            sums={name: each.subset(rows) for name, each in self.sums.items()},
            strata={name: (c.subset(rows), share) for name, (c, share) in self.strata.items()},
            apart={name: column.subset(rows) for name, column in self.apart.items()},
            together=self.together and (self.together[0][rows], self.together[1]),
            cannot_links=self.cannot_links and self.cannot_links.among(rows),
            pins=self.pins and self.pins.subset(rows),
            previous=self.previous and self.previous.subset(rows),
        )

    def numbered(self, first: int, names: Sequence[str] | None, centers: Array) -> "RowRules":
        """For a group's clusters, the first of which have these rows of the given `centers`."""
        places = {str(row): str(at) for at, row in enumerate(centers.tolist())}

        def own(column: Coded | None, by_center: bool) -> Coded | None:
            if not (column and by_center):
                return column
            renamed = [
                places.get(name, NO_CENTER if is_number(name) else name) for name in column.names
            ]
            return Coded(renamed, column.codes)

        pins, previous = (
            own(self.pins, self.pins_centers),
            own(self.previous, self.previous_centers),
        )
        return replace(self, pins=pins, previous=previous, cluster_names=names, first_number=first)

    def called(self, names: Sequence[str], every: Iterable[str]) -> "RowRules":
        """For a group whose clusters have these names, of those that `every` cluster has."""
        foreign = frozenset(every).difference(names) if self.previous else self.foreign
        return replace(self, cluster_names=names, foreign=foreign)

    def _numbers(self, column: Coded, by_center: bool) -> Array:
        """The cluster that each value names."""
        first = 0 if by_center else self.first_number
        if self.cluster_names is not None and not by_center:
            known = {name: at for at, name in enumerate(self.cluster_names)}
            return np.array([known.get(name, NO_SUCH_CLUSTER) for name in column.names], np.intp)
        numbers = [number_of(name) - first for name in column.names]
        return np.array(
            [min(each, NO_SUCH_CLUSTER) if each >= 0 else NO_SUCH_CLUSTER for each in numbers],
            np.intp,
        )

    def homes(self) -> Array:
        """The cluster that each row is pinned to, or -1."""
        assert self.pins is not None
        return self.pins.recoded(self._numbers(self.pins, self.pins_centers))

    @property
    def earlier_count(self) -> int:
        return len(set(self.previous.names) - self.foreign - {NO_CENTER}) if self.previous else 0

    def earlier(self, k: int) -> Array | None:
        """Each row's earlier cluster, or -1; or k if that is gone."""
        return self.previous.recoded(self._earlier_numbers(k)) if self.previous else None

    def renumbered(self, k: int) -> list[tuple[str, int]]:
        """The earlier labels that are numbers, and whose clusters get other numbers."""
        if self.previous is None or self.cluster_names is not None or self.previous_centers:
            return []
        pairs = zip(self.previous.names, self._earlier_numbers(k).tolist(), strict=True)
        return [(old, new) for old, new in pairs if 0 <= number_of(old) != new < k]

    def _earlier_numbers(self, k: int) -> Array:
        """Labels that are no cluster's number take the numbers that no label has, largest first."""
        assert self.previous is not None
        numbers = np.minimum(self._numbers(self.previous, self.previous_centers), k)
        free = [name != NO_CENTER and name not in self.foreign for name in self.previous.names]
        others, codes = np.flatnonzero((numbers == k) & np.array(free, bool)), self.previous.codes
        unused = np.setdiff1d(np.arange(k), numbers)
        sizes = np.bincount(codes[codes >= 0], minlength=len(numbers))[others]
        kept = np.sort(others[np.argsort(-sizes, kind="stable")[: len(unused)]])
        numbers[kept] = unused[: len(kept)]
        return np.asarray(numbers)


def is_number(name: str) -> bool:
    return name.isascii() and name.isdecimal()


def number_of(name: str) -> int:
    """The cluster's number that a label spells, or -1. It has no leading zeros; see `unpadded`."""
    plain = is_number(name) and len(name) <= MOST_DIGITS and name == _without_zeros(name)
    return int(name) if plain else -1


def unpadded(names: Sequence[str], distinct: bool = True) -> list[str]:
    """Numbers without leading zeros. If names must stay `distinct`, "01" stays beside a "1"."""
    taken, result = set(names), []
    for name in names:
        plain = _without_zeros(name) if is_number(name) else name
        result.append(name if distinct and plain in taken else plain)
        taken.add(plain)
    return result


def _without_zeros(digits: str) -> str:
    return digits.lstrip("0") or "0"
