"""Least-cost matchings, by Edmonds' blossom algorithm in rustworkx. OR-Tools has none."""

import numpy as np

from balclust._util.arrays import Array

# Costs are rounded to this many steps.
STEPS = 2**50


def least_matching(ends: Array, costs: Array, n: int) -> Array:
    """The cheapest of the largest matchings in a graph whose edges are `ends`, (2, e). (2, p)."""
    import rustworkx

    gains = STEPS + 1 - np.rint(costs * (STEPS / (costs.max(initial=0) or 1))).astype(np.int64)
    graph: rustworkx.PyGraph[None, int] = rustworkx.PyGraph()
    graph.add_nodes_from([None] * n)
    graph.add_edges_from(list(zip(*ends.tolist(), gains.tolist(), strict=True)))
    pairs = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    return np.array(sorted(map(sorted, pairs)), np.intp).reshape(-1, 2).T
