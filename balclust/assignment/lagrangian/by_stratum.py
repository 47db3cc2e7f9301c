"""The fast path for one stratified column and no sizes: a transportation problem for each value.

Once it is settled how many rows of each value a cluster gets, the values have nothing to do with
each other. Exact flows then solve each, however far its rows have to travel.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, members, middle
from balclust.assignment.lagrangian.tables import UnitCosts
from balclust.assignment.lagrangian.units import Units
from balclust.assignment.transport.exact import solve_transport
from balclust.assignment.transport.repair import nearest_sizes
from balclust.assignment.transport.warm_start import WarmStart, scales_prices, scan_work
from balclust.constraints import Bounds, Strata
from balclust.model import Costs
from balclust.model.budget import work_of
from balclust.solvers.flow import Arcs, cheapest_flow

# With fewer pairs of a cluster and a value, prices are as quick and can also change the sizes. With
# fewer rows for each pair, the counts that are settled beforehand would cost too much.
LEAST_CELLS, LEAST_ROWS, MOST_VALUES = 64, 4, 300
# The flows may stop at this gap; and each takes the work of about so many scans.
FLOW_GAP, FLOW_SCANS = 1e-3, 12


def lone_strata(units: Units, last_resort: bool = False) -> Strata | None:
    """The strata, if they are all that has to be kept besides the counts, and suit this method.

    It always keeps them, so as a `last_resort` it will do for any number of rows and values.
    """
    problem, rule = units.problem, units.constraints[-1] if len(units.constraints) == 2 else None
    if not isinstance(rule, Strata) or units.starts is not None or units.homes.max() >= 0:
        return None
    plain = not (
        problem.points.has_sizes
        or problem.medoids
        or problem.has_reach_limit
        or problem.objective.bottleneck
    )
    many = LEAST_CELLS <= problem.k * rule.tally.count <= problem.n / LEAST_ROWS
    suits = last_resort or (many and rule.tally.count <= MOST_VALUES)
    suits = suits and plain and problem.bounds.leave_room(1)
    return rule if suits and units.points.allowance is None else None


def by_stratum(
    costs: UnitCosts, rule: Strata, prices: Array, labels: Array | None
) -> tuple[Array, Array]:
    """Labels that keep both constraints, and prices for the relaxation; from earlier ones."""
    problem, run, relaxation = costs.units.problem.relaxed(), costs.run, costs.units.relaxation
    problem, k, count = replace(problem, allowed_gap=FLOW_GAP), problem.k, rule.tally.count
    plain, codes = Costs.of(problem, costs.centers), np.full(problem.n, count)
    if labels is None:
        found = solve_transport(problem, plain, None, run)
        labels, prices = found.labels, np.pad(found.labelling.prices, (0, len(prices) - k))
    # Rows without a value are a last stratum. A row's offer depends on its cluster and stratum.
    codes[rule.tally.rows] = rule.tally.values
    own, others = (each.reshape(k + 1, -1)[:k] for each in relaxation.worth(prices))
    offers, labels = own + np.pad(others, ((0, 0), (0, 1))), labels.copy()
    loads = np.bincount(labels * (count + 1) + codes, minlength=offers.size).reshape(offers.shape)
    targets = _targets(rule, problem.bounds, loads, offers)
    for value, rows in enumerate(members(codes, count + 1)):
        if len(rows):
            sizes, part = targets[:, value], problem.on(problem.points.take(rows))
            near = np.abs(sizes - loads[:, value]).sum() <= k
            warm = WarmStart(offers[:, value], labels[None, rows] if near else None)
            # In few dimensions, prices that are far off are worse than none.
            start = warm if near or scales_prices(part) else None
            found = solve_transport(
                replace(part, bounds=Bounds(sizes, sizes, len(rows))), plain, start, run
            )
            labels[rows], offers[:, value] = found.labels, found.labelling.prices
            run.work += FLOW_SCANS * scan_work(part) + work_of(100)
    return labels, _as_prices(costs, rule, offers[:, :count])


def _targets(rule: Strata, bounds: Bounds, loads: Array, offers: Array) -> Array:
    """The counts, (k, v + 1), that keep the strata and are nearest to these `loads`.

    Where a count may be rounded either way, a cluster that pays little for a value gets more of it.
    """
    targets = loads.copy()
    if not bounds.hold(sizes := loads.sum(axis=1)):
        wanted = nearest_sizes(bounds, sizes)
        blank = nearest_sizes(Bounds(0 * wanted, wanted, int(loads[:, -1].sum())), loads[:, -1])
        sizes, targets[:, -1] = wanted, blank
    sizes, known = sizes - targets[:, -1], loads[:, :-1]
    least, most = (side.astype(np.int64) for side in rule.range(sizes[:, None], slice(None)))
    kept, (k, count) = np.clip(known, least, most), known.shape
    extra = offers[:, :-1] - offers[:, :-1].mean(axis=0)
    ranks = np.argsort(np.argsort(extra - extra.mean(axis=1, keepdims=True), axis=None))
    clusters, values = np.divmod(np.arange(k * count), count)
    more = Arcs.of(clusters, k + values, (most - kept).ravel(), k * count + ranks)
    fewer = Arcs.of(k + values, clusters, (kept - least).ravel(), 2 * k * count - ranks)
    supplies = np.append(sizes - kept.sum(axis=1), kept.sum(axis=0) - known.sum(axis=0))
    flows = cheapest_flow(Arcs.join(more, fewer), supplies)
    assert flows is not None
    targets[:, :-1] = kept + np.subtract(*flows.reshape(2, k, count))
    return targets


def _as_prices(costs: UnitCosts, rule: Strata, offers: Array) -> Array:
    """A cluster's own price is its mean offer, and that of a stratum is the rest."""
    shares = np.bincount(rule.tally.values, minlength=rule.tally.count) / len(rule.tally.rows)
    offers = offers - [middle(column) for column in (offers - (offers @ shares)[:, None]).T]
    own, relaxation = offers @ shares, costs.units.relaxation
    rest = np.broadcast_to((offers - own[:, None])[:, None], relaxation.parts[1].lower.shape)
    own -= costs.units.problem.bounds.cheapest_sizes(own)[1]
    return np.asarray(np.clip(np.append(own, rest), *relaxation.price_range))
