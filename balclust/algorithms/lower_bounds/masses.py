"""How little and how much weight a cluster can have, given bounds on its size."""

import numpy as np

from balclust._util.arrays import Array
from balclust.model import Problem


def cluster_weights(problem: Problem) -> tuple[float, float]:
    """In memory: no cluster's rows weigh less than the first, or more than the second."""
    block, bounds = problem.block, problem.bounds
    least, most = bounds.least_size(), int(bounds.upper.max())
    if problem.points.plain:
        return least, most
    # The extremes are knapsacks, with items that may be split, in order of weight per size.
    sized = np.flatnonzero(block.demands > 0)
    order = sized[np.argsort(block.factors[sized] / block.demands[sized], kind="stable")]

    def filled(rows: Array, size: int) -> float:
        demands = block.demands[rows]
        shares = np.clip((size - (np.cumsum(demands) - demands)) / demands, 0, 1)
        return float(shares @ block.factors[rows])

    free = float(block.factors[block.demands == 0].sum())
    slack = 1e-6 if bounds.narrowed else 1e-12
    return filled(order, least) * (1 - slack), (filled(order[::-1], most) + free) * (1 + slack)
