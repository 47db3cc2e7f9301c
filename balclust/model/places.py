"""Centers as the user gives them and in working coordinates, their sites, and their groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Bounds


@dataclass(frozen=True, eq=False)
class Places:
    """Centers or candidates: `values` is (m, d) in input units, or (m, 1) positions.

    `sizes`, (2, m), has their own least and largest size, or NaN. `numbers` are their rows in the
    table of candidates, or -1. `groups` is None if they serve every group. `by_name` is like
    `sizes`, for other sums.
    """

    values: Array
    sizes: Array
    numbers: Array
    groups: Array | None = None
    by_name: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Array, numbered: bool = False, groups: Array | None = None) -> "Places":
        numbers = np.arange(len(values)) if numbered else np.full(len(values), -1)
        return cls(values, np.full((2, len(values)), np.nan), numbers, groups)

    def __len__(self) -> int:
        return len(self.values)

    def has_sizes(self, side: int | slice = slice(None)) -> bool:
        return not np.isnan(self.sizes[side]).all()

    def with_sizes(self, side: int, sizes: Array) -> "Places":
        both = self.sizes.copy()
        both[side] = sizes
        return replace(self, sizes=both)

    def subset(self, rows: Array) -> "Places":
        groups = None if self.groups is None else self.groups[rows]
        by_name = {name: sizes[:, rows] for name, sizes in self.by_name.items()}
        return Places(self.values[rows], self.sizes[:, rows], self.numbers[rows], groups, by_name)

    def sizes_of(self, name: str) -> Array:
        return self.by_name.get(name, np.full(self.sizes.shape, np.nan))

    def joined(self, other: "Places") -> "Places":
        values, sizes = np.vstack([self.values, other.values]), np.hstack([self.sizes, other.sizes])
        names = {**self.by_name, **other.by_name}
        by_name = {name: np.hstack([self.sizes_of(name), other.sizes_of(name)]) for name in names}
        return Places(values, sizes, np.append(self.numbers, other.numbers), None, by_name)


@dataclass(frozen=True, eq=False)
class Centers:
    """k centers, (k, d). `rows` names the points they are, where each must join its own cluster."""

    at: Array
    rows: Array | None = None

    def subset(self, places: Array) -> "Centers":
        return Centers(self.at[places], None if self.rows is None else self.rows[places])

    def joined(self, other: "Centers") -> "Centers":
        rows = None if self.rows is None or other.rows is None else np.append(self.rows, other.rows)
        return Centers(np.vstack([self.at, other.at]), rows)


@dataclass(frozen=True, eq=False)
class Sites:
    """m `places` as the user gave them, and as `centers`. The first `fixed` are always chosen.

    If the list is `complete`, every center is one of these. Otherwise the centers that are not
    fixed are free, or medoids. `bounds` has each site's, if they belong to sites and not to the
    clusters' numbers, and `by_name` has those on other sums.
    """

    places: Places
    centers: Centers
    fixed: int
    complete: bool
    bounds: Bounds | None = None
    by_name: Mapping[str, Bounds] = field(default_factory=dict)

    @classmethod
    def of(cls, centers: Centers, fixed: int = 0) -> "Sites":
        """A list that a search makes for itself."""
        return cls(Places.of(centers.at), centers, fixed, complete=True)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def have_bounds(self) -> bool:
        return self.bounds is not None or bool(self.by_name)

    def bounds_on(self, name: str | None) -> Bounds | None:
        """Their own bounds on a sum, or on the problem's own if it has no name."""
        return self.bounds if name is None else self.by_name.get(name)

    def usable(self, demands: Array, most: float) -> "Sites":
        """Without those that can keep no bounds. A medoid has to fit into its own cluster, which
        holds `most` unless it has a bound of its own.
        """
        rows, bounds = self.centers.rows, self.bounds
        least = np.maximum(0 if rows is None else demands[rows], bounds.lower if bounds else 0)
        fits = least <= (bounds.upper if bounds else most)
        kept = np.flatnonzero(fits | (np.arange(len(self)) < self.fixed))
        places, centers = self.places.subset(kept), self.centers.subset(kept)
        own = bounds and bounds.of(kept, bounds.total)
        by_name = {name: each.of(kept, each.total) for name, each in self.by_name.items()}
        return replace(self, places=places, centers=centers, bounds=own, by_name=by_name)


@dataclass(frozen=True, eq=False)
class Groups:
    """Row i is in the group `names[codes[i]]`."""

    names: list[Any]
    codes: Array
