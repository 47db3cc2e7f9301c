"""The only module that builds OR-Tools flows."""

from dataclasses import dataclass

import numpy as np
from ortools.graph.python import max_flow, min_cost_flow

from balclust._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Arcs:
    """Parallel arrays, one entry an arc. Capacities and costs are integers."""

    tails: Array
    heads: Array
    capacities: Array
    costs: Array

    @classmethod
    def of(
        cls, tails: Array | int, heads: Array | int, capacities: Array | int, costs: Array | int = 0
    ) -> "Arcs":
        """Arcs from arrays and from numbers that hold for all of them."""
        parts = (tails, heads, capacities, costs)
        table = np.empty((4, next(len(p) for p in parts if isinstance(p, np.ndarray))), np.int64)
        table[0], table[1], table[2], table[3] = parts
        return cls(*table)

    @classmethod
    def join(cls, *groups: "Arcs") -> "Arcs":
        columns = zip(*((g.tails, g.heads, g.capacities, g.costs) for g in groups), strict=True)
        return cls(*(np.concatenate(column) for column in columns))

    def __len__(self) -> int:
        return len(self.tails)


def cost_limit(nodes: int) -> int:
    """The largest cost to use on this many nodes.

    The solver multiplies costs by the node count and sums them along paths, in int64. Its time
    grows with the costs' logarithm, so there is no gain in going past 2^40.
    """
    return min(2**40, 2**61 // (nodes + 1) ** 2)


def cheapest_flow(arcs: Arcs, supplies: Array) -> Array | None:
    """The flow on each arc of a minimum-cost flow, or None if the supplies cannot be routed."""
    solver = min_cost_flow.SimpleMinCostFlow()
    ids = solver.add_arcs_with_capacity_and_unit_cost(
        arcs.tails.astype(np.int32), arcs.heads.astype(np.int32), arcs.capacities, arcs.costs
    )
    solver.set_nodes_supplies(np.arange(len(supplies), dtype=np.int32), supplies.astype(np.int64))
    status = solver.solve()
    if status == solver.INFEASIBLE:
        return None
    if status != solver.OPTIMAL:
        raise RuntimeError(f"the min-cost flow ended with {status}")
    return np.asarray(solver.flows(ids))


def potentials(arcs: Arcs, flows: Array, nodes: int) -> Array:
    """Node duals of an optimal flow, which the solver does not return.

    They lie midway between the largest valid ones up to 0 and the smallest from 0 up, so that a
    price moves only as far as it has to.
    """
    forward, backward = flows < arcs.capacities, flows > 0
    tails = np.concatenate([arcs.tails[forward], arcs.heads[backward]])
    heads = np.concatenate([arcs.heads[forward], arcs.tails[backward]])
    costs = np.concatenate([arcs.costs[forward], -arcs.costs[backward]])
    largest = _shortest(tails, heads, costs, nodes)
    smallest = -_shortest(heads, tails, costs, nodes)
    return np.asarray((largest + smallest) / 2)


def _shortest(tails: Array, heads: Array, costs: Array, nodes: int) -> Array:
    """Bellman-Ford from all nodes at once. An optimal flow leaves no negative cycle."""
    distances, live = np.zeros(nodes, np.int64), np.arange(len(tails))
    while len(live):
        before = distances.copy()
        np.minimum.at(distances, heads[live], distances[tails[live]] + costs[live])
        # Only the arcs out of the nodes that came nearer can gain in the next round.
        live = (distances < before)[tails].nonzero()[0]
    return distances


def largest_flow(arcs: Arcs, source: int, sink: int) -> tuple[int, Array, Array]:
    """A maximum flow's value and arc flows, and the nodes on the source side of a minimum cut."""
    solver = max_flow.SimpleMaxFlow()
    ids = solver.add_arcs_with_capacity(
        arcs.tails.astype(np.int32), arcs.heads.astype(np.int32), arcs.capacities
    )
    status = solver.solve(source, sink)
    if status != solver.OPTIMAL:
        raise RuntimeError(f"the maximum flow ended with {status}")
    reached = np.array(solver.get_source_side_min_cut(), np.intp)
    return int(solver.optimal_flow()), solver.flows(ids), reached
