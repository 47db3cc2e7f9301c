"""Prices for the linear constraints, at a temperature that rises or falls as they need."""

from typing import NamedTuple

import numpy as np

from balclust._util.arrays import Array, least, middle, pick, sample_rows
from balclust.assignment.lagrangian.ascent import BOX, DECIDED, ascend
from balclust.assignment.lagrangian.relaxation import Relaxation
from balclust.assignment.lagrangian.tables import Lists, UnitCosts
from balclust.blocks import joined
from balclust.model.budget import work_of

# Clusters on a list, and the steps of one ascent.
LENGTH, STEPS = 7, 20
# Long lists have up to so many clusters, and so many arcs in all, or so many units for a cell.
LONG_LENGTH, LONG_ARCS, LONG_PER_CELL = 256, 600_000, 10
# In typical leads: the first temperature, the least to start from for other centers, and the change
# of a price that calls for new lists.
FIRST_TEMPERATURE, LEAST_FIRST_TEMPERATURE, DRIFT = 0.15, 0.02, 0.7
HEATING, COOLING, MOST_STAGES = 2.5, 3.0, 24
# Stages for the way up to a penalty and back. Where few rows pay one, each cooling moves its price
# by several boxes, and heating would undo that. So a stage is first repeated, this many times.
MOST_PENALISED_STAGES, REPEATS = 60, 3
# Sums may be off by this share of the units, for a step of a search and for labels; and by this
# many rows for each price.
ROUGH, CLOSE, ROWS_PER_PRICE = 5e-3, 1e-4, 0.4


class Duals(NamedTuple):
    """Prices, and the temperature at which to go on from them."""

    prices: Array
    temperature: float

    @classmethod
    def first(cls, costs: UnitCosts) -> "Duals":
        """Prices of 0; or where moves cost a penalty, those at which the needed ones pay."""
        units, scale = costs.units, costs.scale
        prices, limit = np.zeros(len(units.relaxation.lower)), units.move_limit
        if scale.sticky and limit:
            earlier, own = limit.earlier, units.capacity
            bounds = own.bounds
            shares = earlier.amounts / np.bincount(earlier.rows, earlier.amounts)[earlier.rows]
            loads = np.bincount(earlier.values, own.demands[earlier.rows] * shares, bounds.k + 1)
            excess, free = bounds.excess(loads[:-1]), bounds.total - loads[:-1].sum()
            # Either full clusters push rows out, or empty ones pull more in than are free.
            pushing = excess.sum() + free >= 0
            prices[: bounds.k] = -scale.penalty * np.sign(excess) * ((excess > 0) == pushing)
        return cls(prices, FIRST_TEMPERATURE * scale.lead)


def _long_enough(
    costs: UnitCosts, clusters: Array, reduced: Array, prices: Array, temperature: float
) -> tuple[Relaxation, Array, Array, float]:
    """The relaxation, clusters and reduced costs for an ascent, and the share of units they have.

    When it is hot, all units list the same few clusters of the highest prices, and those would
    swing. A sample of the undecided units then gets long lists.
    """
    relaxation, rng = costs.units.relaxation, costs.run.rng
    if costs.width <= LENGTH or temperature <= FIRST_TEMPERATURE * costs.scale.lead:
        return relaxation, clusters, reduced, 1.0
    slots, best = least(reduced)
    open_ = np.flatnonzero(np.count_nonzero(reduced < best + DECIDED * temperature, axis=0) > 1)
    if not len(open_) or middle((reduced.max(axis=0) - best)[open_]) > BOX * temperature:
        return relaxation, clusters, reduced, 1.0
    length = min(costs.width, LONG_LENGTH)
    count = max(LONG_ARCS // length, LONG_PER_CELL * relaxation.widest)
    length = max(min(length, 4 * LONG_ARCS // min(count, len(open_))), LENGTH)
    some = sample_rows(len(open_), count, rng)
    tables = list[tuple[Array, ...]]()
    for strip in np.array_split(open_[some], len(some) * costs.width // LONG_ARCS + 1):
        relaxation.discount(table := costs.table(strip), relaxation.worth(prices), strip)
        heads = np.argpartition(table, length - 1, axis=1)[:, :length]
        tables.append((heads.T, np.take_along_axis(table, heads, axis=1).T))
    heads, values = joined(tables)
    relaxation = relaxation.beside(open_, pick(clusters, slots)).sampled(some)
    return relaxation, heads, values, len(some) / len(open_)


def converged(
    costs: UnitCosts, start: Duals, labels: Array | None, share: float, heatings: int = MOST_STAGES
) -> tuple[Duals, Lists, bool]:
    """Prices at which the units' best clusters nearly keep the bounds; lists that suit them; and
    whether the prices were still held back after so many `heatings`.

    A price that is held back by its box needs longer steps, so the temperature rises. Otherwise it
    falls, until smooth sums are true ones.
    """
    relaxation, run, lead = costs.units.relaxation, costs.run, costs.scale.lead
    prices, temperature = start.prices, max(start.temperature, LEAST_FIRST_TEMPERATURE * lead)
    lists, scanned, best, idle, held = costs.scan(prices, LENGTH, labels), prices, np.inf, 0, False
    repeats = 0
    for stage in range(MOST_PENALISED_STAGES if costs.scale.penalised else MOST_STAGES):
        reduced = lists.costs - relaxation.offers(prices, lists.clusters)
        sums = relaxation.sums(pick(lists.clusters, least(reduced)[0]))
        off = float(np.abs(relaxation.shortfalls(prices, sums)).sum())
        wanted = share * len(costs.units) + ROWS_PER_PRICE * float(np.count_nonzero(prices))
        # Prices climb to a penalty at a temperature far above all distances. True sums say nothing
        # of the progress until it has come down again.
        hot = costs.scale.penalised and temperature > FIRST_TEMPERATURE * lead
        if not (held or hot):
            idle, best = 0 if off < 0.85 * best or stage < 2 else idle + 1, min(best, off)
        heatings -= held and repeats <= 0
        if off <= wanted * bool(stage) or idle == 2 or heatings < 0 or (stage and run.overdue()):
            break
        if held:
            temperature, repeats = temperature * (1 if repeats > 0 else HEATING), repeats - 1
        elif stage:
            temperature, repeats = temperature * (1 / COOLING), REPEATS * hot
        if temperature > costs.scale.penalty * (1 + 10 * costs.scale.leaving):
            # No prices will do, so the bounds cannot be kept even by parts of rows.
            return start, costs.scan(start.prices, LENGTH, labels), True
        some, clusters, reduced, seen = _long_enough(
            costs, lists.clusters, reduced, prices, temperature
        )
        found = ascend(some, clusters, reduced, prices, temperature, STEPS, seen * wanted / 3)
        run.work += work_of(2 * STEPS, 2 * found.terms + 6 * reduced.size)
        prices, held = found.prices, found.held_back > seen * wanted + 1
        best = np.inf if held else best
        if costs.width > LENGTH and np.abs(prices - scanned).max() > DRIFT * lead:
            lists, scanned = costs.scan(prices, LENGTH, labels), prices
    temperature = min(temperature * COOLING**0.5, FIRST_TEMPERATURE * lead)
    return Duals(prices, temperature), lists, heatings < 0
