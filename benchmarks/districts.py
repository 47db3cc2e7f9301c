"""Connected clusters: census block groups, grids, and small graphs beside their optimum."""

from itertools import product

import numpy as np

import balclust
from benchmarks import datasets
from benchmarks.harness import Check, above, duration, percent_above, references, timed
from benchmarks.planning import kilometres
from benchmarks.real import yardstick
from tests import oracles

# Vertices and k. With more clusters, the integer program takes many minutes.
SMALL = ((30, 2), (40, 3), (50, 4), (60, 3), (80, 2))
GRIDS = ((30, 40, 15), (300, 400, 150))


def with_edges(folder, state):
    """Degrees, populations, and the pairs of rows that touch."""
    table, ends = (
        np.loadtxt(folder / name, str, delimiter=",", skiprows=1)
        for name in (f"{state}.csv", f"{state}_edges.csv")
    )
    order = np.argsort(table[:, 0])
    edges = order[np.searchsorted(table[order, 0], ends)]
    return table[:, 1:3].astype(float), table[:, 3].astype(int), edges


def checked(result, edges, sizes):
    loads = np.bincount(result.labels, sizes)
    assert all(c.min_size <= x <= c.max_size for c, x in zip(result.clusters, loads, strict=True))
    assert (oracles.pieces(result.labels, edges) == 1).all()
    return result


def by_population(degrees, people, k, tolerance, **more):
    columns = {"size_column": people, "weight_column": people}
    return balclust.fit(degrees, k, metric="haversine", tolerance=tolerance, **columns, **more)


def districts(data):
    if not (data and datasets.present()):
        return
    (degrees, people, edges), slowest = with_edges(data / "districts", "arkansas"), 0
    for k, tolerance in product((4, 35, 100), ("0.5%", "2%", "5%")):
        job = degrees, people, k, tolerance
        free = by_population(*job)
        seconds, result = timed(lambda job=job: by_population(*job, adjacency=edges))
        split, slowest = (oracles.pieces(free.labels, edges) > 1).sum(), max(slowest, seconds)
        detail = f"{seconds:.1f} s; cost {result.cost:.4g}; {split} in pieces without the graph"
        excess = percent_above(checked(result, edges, people).cost, free.cost)
        yield Check(f"k = {k}, within {tolerance}", detail, excess, "%", 5)
    yield Check("The slowest", f"yardstick {yardstick():.1f} s", slowest / yardstick(), most=0.5)


def tracts(data):
    for known in references(data / "tracts") if data else ():
        state, k = known["file"].removesuffix(".csv"), int(known["k"])
        degrees, people, edges = with_edges(data / "tracts", state)
        more = {side: int(known[side]) for side in ("min_size", "max_size")}
        job, more = (degrees, people, k, None), more | {"adjacency": edges, "medoids": True}
        seconds, result = timed(lambda job=job, more=more: by_population(*job, **more))
        cost = checked(result, edges, people).cost / 1e6
        yield {
            "State": state.replace("_", " ").title(),
            "Tracts": str(len(people)),
            "k": str(k),
            "Time": duration(seconds),
            "Cost above the optimum": above(cost, float(known["optimum"])),
        }


def grids(_):
    for height, width, k in GRIDS if datasets.present() else ():
        points, edges = oracles.grid(height, width)
        graph = np.column_stack([edges, np.ones(len(edges))])
        for name, data, options in (
            ("`--adjacency`", points, {"adjacency": edges}),
            ("`--metric graph --connected`", graph, {"metric": "graph", "connected": True}),
        ):
            seconds, result = timed(lambda d=data, k=k, o=options: balclust.fit(d, k, **o))
            detail = f"{seconds:.1f} s; cost {checked(result, edges, None).cost:.4g}"
            yield Check(
                f"{height} x {width}, k = {k}, {name}", detail, seconds / yardstick(), most=3
            )


def neighbourhood(edges, n, rng):
    """n vertices around a random one, and the edges among them, numbered anew."""
    chosen = rng.choice(edges.ravel(), 1)
    while len(chosen) < n:
        touching = np.setdiff1d(edges[np.isin(edges, chosen).any(axis=1)], chosen)
        chosen = np.append(chosen, rng.permutation(touching))[:n]
    chosen.sort()
    return chosen, np.searchsorted(chosen, edges[np.isin(edges, chosen).all(axis=1)])


def small_districts(data):
    if not data:
        return
    degrees, people, every = with_edges(data / "districts", "arkansas")
    for n, k in SMALL:
        rows, edges = neighbourhood(every, n, np.random.default_rng(n + k))
        job, sizes = (degrees[rows], people[rows], k, "0.5%"), people[rows]
        seconds, result = timed(lambda j=job, e=edges: by_population(*j, adjacency=e, medoids=True))
        bounds = result.clusters[0].min_size, result.clusters[0].max_size
        program = kilometres(degrees[rows]) ** 2 * sizes[:, None], edges, k, *bounds, sizes
        theirs, best = timed(lambda program=program: oracles.best_districts(*program))
        excess = percent_above(checked(result, edges, sizes).cost, best)
        yield Check(
            f"{n} vertices, k = {k}", f"{seconds:.1f} s; HiGHS {theirs:.0f} s", excess, "%", 1
        )
