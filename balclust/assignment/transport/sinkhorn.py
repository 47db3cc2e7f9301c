"""Approximate duals by Sinkhorn's matrix scaling on the candidate arcs (Cuturi, 2013).

A price change travels one neighbour in each step. That is enough in many dimensions, where any two
clusters are a few moves apart, and a step costs far less than a flow.
"""

import math

import numpy as np

from balclust._util.arrays import Array, least, middle
from balclust.assignment.transport.candidates import ArcLists
from balclust.model import Bounds

# A step changes a cluster's soft size by at most this factor. Larger ones overshoot at hubs.
LARGEST_STEP = 3.0
# A point whose second choice is this many temperatures behind does not take part.
DECIDED = 5.0


def scale_prices(
    listed: ArcLists, bounds: Bounds, prices: Array, softness: float, steps: int
) -> Array:
    """Prices that bring the sizes of short lists near their bounds. O(steps x arcs).

    The temperature is `softness` times the typical reduced cost of a point's second choice.
    """
    assert listed.clusters is not None
    reduced = listed.adjusted(prices)
    slots, best = least(reduced)
    reduced -= best
    seconds = np.sort(reduced[:, :: len(best) // 2000 + 1], axis=0)[1]
    if not len(seconds := seconds[(seconds > 0) & (seconds < np.inf)]):
        return prices
    temperature = softness * float(middle(seconds))
    open_ = (reduced < DECIDED * temperature).sum(axis=0, dtype=np.int16) > 1
    fixed = listed.unlisted + np.bincount(listed.labels(slots), listed.demands * ~open_, bounds.k)
    clusters, demands = listed.clusters.compress(open_, axis=1), listed.demands[open_]
    exponents = -np.minimum(reduced.compress(open_, axis=1) / temperature, 30)
    kernel = np.exp(exponents, dtype=np.float32)
    change = np.zeros(bounds.k)
    for _ in range(steps):
        shares = kernel * np.exp(change, dtype=np.float32).take(clusters)
        shares *= (demands / shares.sum(axis=0)).astype(np.float32)
        sizes = fixed + np.bincount(clusters.ravel(), shares.ravel(), bounds.k) + 1e-9
        # A price goes toward the marginal one as far as the cluster's bounds allow.
        now = prices / temperature + change
        down, up = (np.log(side / sizes + 1e-9) for side in (bounds.lower, bounds.upper))
        step = np.clip(bounds.cheapest_sizes(now)[1] - now, down, up)
        change += np.clip(step, -math.log(LARGEST_STEP), math.log(LARGEST_STEP))
    scaled: Array = prices + temperature * change
    return scaled - middle(scaled)
