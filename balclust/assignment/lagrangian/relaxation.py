"""The Lagrangian relaxation of an assignment's linear constraints.

Each bounded sum has a price, which is positive where the lower bound holds it up and negative at
the upper. For any prices, the sum over rows of their least cost less offer, plus `dual_term`, is a
lower bound on the cost. Sums and prices are flat arrays over all constraints, in typical rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, ranks_in_runs
from balclust.constraints import Constraint
from balclust.constraints.linear import Linear

# A constraint gets no prices if some row holds more than this many of its values.
MOST_SLOTS = 12


class Slot(NamedTuple):
    """For one `part`, a value that each row holds and how much of it, (m,)."""

    part: int
    values: Array
    amounts: Array


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The `parts` have no rows of their own here; the `slots` stand for those.

    `lower` and `upper` bound the sums, and `aims`, (2, s), lie a little within them.
    """

    parts: Sequence[Linear]
    slots: Sequence[Slot]
    lower: Array
    upper: Array
    aims: Array
    #: The constraints that have no part.
    unpriced: tuple[Constraint, ...]
    #: For each part, the amount that counts as one row.
    units: Sequence[float]

    @classmethod
    def of(
        cls, constraints: Sequence[Constraint], k: int, most_slots: int = MOST_SLOTS
    ) -> "Relaxation":
        parts, slots, sides = list[Linear](), list[Slot](), list[Array]()
        unpriced, units = list[Constraint](), list[float]()
        for constraint in constraints:
            part = constraint.linear(k)
            if (
                part is None
                or (ranks := ranks_in_runs(part.tally.rows)).max(initial=0) >= most_slots
            ):
                unpriced.append(constraint)
                continue
            tally, unit = part.tally, float(part.tally.amounts.mean()) if len(ranks) else 1.0
            for rank in range(ranks.max(initial=-1) + 1):
                own = ranks == rank
                # Narrow types keep the slots small, as they are sent to every worker.
                values = np.zeros(tally.n, np.min_scalar_type(tally.count))
                amounts = np.zeros(tally.n, bool if (tally.amounts == 1).all() else float)
                values[tally.rows[own]] = tally.values[own]
                amounts[tally.rows[own]] = tally.amounts[own] / unit
                slots.append(Slot(len(parts), values, amounts))
            lower, upper = part.lower.ravel(), part.upper.ravel()
            margin = np.clip((upper - lower) / 2, 0, part.margin)
            sides.append(np.stack([lower, upper, lower + margin, upper - margin]) / unit)
            parts.append(replace(part, tally=tally.subset(ranks[:0])))
            units.append(unit)
        lower, upper, *aims = np.hstack(sides)
        return cls(parts, slots, lower, upper, np.array(aims), tuple(unpriced), units)

    @cached_property
    def spans(self) -> list[slice]:
        """Where each part's sums are."""
        ends = np.cumsum([0] + [part.lower.size for part in self.parts]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def widest(self) -> int:
        """The most cells that a part has. A sample needs some rows for each."""
        return max(part.width for part in self.parts)

    @property
    def price_range(self) -> Array:
        """The least and the most of each price, (2, s). An infinite bound has none."""
        return np.where(np.isinf([self.upper, self.lower]), 0, [[-np.inf], [np.inf]])

    @cached_property
    def bulk(self) -> Array:
        """For each row, the most typical rows that it counts as in any sum, and at least 1."""
        return np.asarray(np.max([np.maximum(slot.amounts, 1.0) for slot in self.slots], axis=0))

    def worth(self, prices: Array) -> list[Array]:
        return [part.worth(prices[span]) for part, span in zip(self.parts, self.spans, strict=True)]

    def cells(self, clusters: Array) -> Iterator[tuple[Slot, Array]]:
        """Each slot, with its cell on each arc, (c, m)."""
        return ((slot, self.parts[slot.part].cells(clusters, slot.values)) for slot in self.slots)

    def offers(self, prices: Array, clusters: Array) -> Array:
        """What each row is worth to some clusters, (c, m)."""
        worth, offers = self.worth(prices), np.zeros(clusters.shape)
        for slot, cells in self.cells(clusters):
            offers += worth[slot.part].take(cells) * slot.amounts
        return offers

    def discount(self, table: Array, worth: list[Array], rows: Array | slice) -> None:
        """Take the offers off the costs of some rows in all clusters, (m, k)."""
        for part, values, amounts in self.slots:
            if worth[part].any():
                self.parts[part].discount(table, worth[part], values[rows], amounts[rows])

    def no_loads(self) -> list[Array]:
        return [np.zeros(part.width) for part in self.parts]

    def of_loads(self, loads: Sequence[Array]) -> Array:
        return np.concatenate([p.sums(own) for p, own in zip(self.parts, loads, strict=True)])

    def sums(self, labels: Array, shares: Array | float = 1.0) -> Array:
        """For these labels, with each row counted to its share."""
        loads = self.no_loads()
        for slot, cells in self.cells(labels):
            loads[slot.part] += np.bincount(cells, slot.amounts * shares, len(loads[slot.part]))
        return self.of_loads(loads)

    def shortfalls(self, prices: Array, sums: Array) -> Array:
        """The dual's slope: from each sum to the aim that its price calls for."""
        aims = np.where(prices > 0, self.aims[0], np.clip(sums, *self.aims))
        return np.asarray(np.where(prices < 0, self.aims[1], aims) - sums)

    def dual_term(self, prices: Array, aimed: bool = False) -> float:
        lower, upper = self.aims if aimed else (self.lower, self.upper)
        return float(prices @ np.where(prices > 0, lower, np.where(prices < 0, upper, 0)))

    def of_rows(self, rows: Array) -> "Relaxation":
        """With the same bounds."""
        slots = [Slot(part, values[rows], amounts[rows]) for part, values, amounts in self.slots]
        return replace(self, slots=slots)

    def beside(self, rows: Array, labels: Array) -> "Relaxation":
        """For some rows, if all others keep these labels."""
        others = np.ones(len(labels), bool)
        others[rows] = False
        return self.of_rows(rows).less(self.sums(labels, others))

    def less(self, sums: Array) -> "Relaxation":
        """With these sums taken off the bounds."""
        return replace(
            self, lower=self.lower - sums, upper=self.upper - sums, aims=self.aims - sums
        )

    def sampled(self, rows: Array) -> "Relaxation":
        """For a sample, with each part's bounds in proportion to what the sample holds of it."""
        whole, some = np.full((2, len(self.parts)), 1e-30)
        for part, _, amounts in self.slots:
            whole[part], some[part] = whole[part] + amounts.sum(), some[part] + amounts[rows].sum()
        shares = np.repeat(some / whole, [part.lower.size for part in self.parts])
        sides = {side: getattr(self, side) * shares for side in ("lower", "upper", "aims")}
        return replace(self.of_rows(rows), **sides)
