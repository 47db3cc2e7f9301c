"""Search effort, counted and not clocked, so that a search ends alike on every machine."""

# What each thing counts as, in operations. One unit of work is a billion: about a second of a core.
# A batch of numpy calls; a cost looked at; a multiply-add in a matrix product; a flow's arc.
STEP, COST, PRODUCT, ARC = 100_000, 4, 0.04, 1000


def work_of(steps: float = 0, costs: float = 0, products: float = 0, arcs: float = 0) -> float:
    return (STEP * steps + COST * costs + PRODUCT * products + ARC * arcs) / 1e9
