"""Solving a complete table again where a far value has hidden the small costs.

Flows work on whole numbers, scaled to the largest cost. No better labels can use an arc that costs
more than all of the present ones together, so those arcs go, and the scale gets finer.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.assignment.transport.active_set import ListedLabels, solve_listed
from balclust.assignment.transport.candidates import ArcLists
from balclust.model import Bounds

# Each round gains about ten digits.
MOST_ROUNDS = 8


def solve_complete(
    listed: ArcLists, bounds: Bounds, prices: Array, labels: Array | None
) -> ListedLabels:
    """The cheapest labels on lists that are sure to have some within the bounds."""
    reach_factor = 1.0
    while not (found := solve_listed(listed, bounds, prices, labels, reach_factor)).feasible:
        reach_factor *= 8
    return found


def is_coarse(listed: ArcLists, found: ListedLabels) -> bool:
    """Whether some cost is so far above the labels' total that it may have hidden a gain."""
    largest = listed.costs.max(initial=0, where=listed.costs < np.inf)
    return bool(largest > 10 * listed.own_costs(found.labels).sum())


def rescaled(listed: ArcLists, bounds: Bounds, found: ListedLabels) -> ListedLabels:
    """For demands of 1 and every cluster listed. Prices end up about as large as the total cost."""
    ceiling, zeros = np.inf, np.zeros(bounds.k)
    for _ in range(MOST_ROUNDS):
        total = float(listed.own_costs(found.labels).sum())
        if total == 0:
            return replace(found, prices=zeros)
        if total > ceiling / 100:
            break
        # An arc that is capped, and not barred, keeps the prices true for it.
        ceiling = 2 * total
        capped = np.where(listed.costs < np.inf, np.minimum(listed.costs, ceiling), np.inf)
        found = solve_complete(replace(listed, costs=capped), bounds, zeros, found.labels)
    return found
