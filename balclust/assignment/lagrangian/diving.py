"""Large units are placed first. Prices split them among clusters, which rounding cannot undo."""

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.lagrangian.prices import Duals, converged
from balclust.assignment.lagrangian.tables import Lists, UnitCosts
from balclust.constraints import Capacity

# A unit is large if it has this share of a cluster's mean load, and counts as so many typical rows.
LARGE_SHARE, LEAST_BULK = 0.1, 8
# So many for each cluster are placed, at most. The prices are renewed for each such factor in size.
MOST_PER_CLUSTER, FACTOR = 3, 4.0


def dived(
    costs: UnitCosts, duals: Duals, labels: Array | None, share: float
) -> tuple[Duals, Lists, bool]:
    """As `converged`, with the large units held in their best clusters that have room for them."""
    units, found = costs.units, converged(costs, duals, labels, share)
    relaxation, k = units.relaxation, units.problem.k
    capacities = [each for each in units.constraints if isinstance(each, Capacity)]
    demands = np.array([each.demands[: len(units)] for each in capacities])
    totals = np.array([[max(each.bounds.total, 1)] for each in capacities])
    shares = (
        (demands * (k / totals)).max(axis=0) * (relaxation.bulk > LEAST_BULK) * (costs.homes < 0)
    )
    large = np.argsort(-shares, kind="stable")[: MOST_PER_CLUSTER * k]
    large, homes = large[shares[large] > LARGE_SHARE], costs.homes.astype(np.intp)
    while len(large) and not costs.run.overdue():
        batch, large = np.split(
            large, [np.count_nonzero(shares[large] * FACTOR > shares[large[0]])]
        )
        table, every = costs.table(ascending := np.sort(batch)), np.append(homes, units.frozen)
        relaxation.discount(table, relaxation.worth(found[0].prices), ascending)
        rooms = np.array(
            [c.bounds.upper - c.loads(np.where(every < k, every, -1)) for c in capacities]
        )
        for unit in batch.tolist():
            over = np.maximum(demands[:, [unit]] - rooms, 0) / totals
            home = np.lexsort((table[ascending.searchsorted(unit), :k], over.sum(axis=0)))[0]
            homes[unit], rooms[:, home] = home, rooms[:, home] - demands[:, unit]
        found = converged(costs.holding(homes), found[0], labels, share)
    return found
