"""Tables of centers as the user gives them, and the groups that rows and centers belong to."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from balclust._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Places:
    """Centers or candidates: `values` is (m, d) in input units, or (m, 1) positions.

    `sizes`, (2, m), has their own least and largest size, or NaN. `numbers` are their rows in the
    table of candidates, or -1. `groups` is None if they serve every group.
    """

    values: Array
    sizes: Array
    numbers: Array
    groups: Array | None = None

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
        return Places(self.values[rows], self.sizes[:, rows], self.numbers[rows], groups)

    def joined(self, other: "Places") -> "Places":
        values, sizes = np.vstack([self.values, other.values]), np.hstack([self.sizes, other.sizes])
        return Places(values, sizes, np.append(self.numbers, other.numbers))


@dataclass(frozen=True, eq=False)
class Groups:
    """Row i is in the group `names[codes[i]]`."""

    names: list[Any]
    codes: Array
