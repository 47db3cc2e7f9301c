"""Slow, plain answers that share no code with the product."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, milp
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

OBJECTIVES = ["means", "median", "center"]
COORDINATE_METRICS = ["euclidean", "manhattan", "cosine", "haversine"]


def distances(points, centers, metric="euclidean"):
    points, centers = np.asarray(points, float), np.asarray(centers, float)
    if metric != "haversine":
        return np.maximum(cdist(points, centers, {"manhattan": "cityblock"}.get(metric, metric)), 0)
    here, there = np.radians(points)[:, None], np.radians(centers)[None]
    sines = np.sin((here - there) / 2) ** 2
    chord = sines[..., 0] + np.cos(here[..., 0]) * np.cos(there[..., 0]) * sines[..., 1]
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.minimum(chord, 1)))


def cost_of(own, objective, weights=1):
    """The cost of points at these distances from their centers, along the last axis."""
    if objective == "center":
        return own.max(axis=-1)
    return (own ** (2 if objective == "means" else 1) * weights).sum(axis=-1)


def transport(costs, lower, upper):
    """The full n x k LP; infinite costs are forbidden. None if it is infeasible."""
    n, k = costs.shape
    rows, columns = np.nonzero(np.isfinite(costs))
    scale = costs[rows, columns].max(initial=0) or 1
    ones, arcs = np.ones(len(rows)), np.arange(len(rows))
    sizes = sparse.csr_array((ones, (columns, arcs)), (k, len(rows)))
    found = linprog(
        costs[rows, columns] / scale * 1e4,
        A_ub=sparse.vstack([sizes, -sizes]),
        b_ub=np.concatenate([np.broadcast_to(upper, k), -np.broadcast_to(lower, k)]),
        A_eq=sparse.csr_array((ones, (rows, arcs)), (n, len(rows))),
        b_eq=np.ones(n),
        method="highs-ipm" if n > 1000 else "highs-ds",
        options={"presolve": False},
    )
    return float(np.rint(found.x) @ costs[rows, columns]) if found.success else None


def has_assignment(allowed, lower, upper):
    """Whether rows can join clusters by these (n, k) pairs: a circulation with lower bounds."""
    (n, k), (rows, clusters) = allowed.shape, np.nonzero(allowed)
    lower, upper = (
        np.minimum(np.broadcast_to(side, k), n + 1).astype(int) for side in (lower, upper)
    )
    if lower.sum() > n or (lower > upper).any():
        return False
    # What a cluster takes beyond its lower bound passes through the node `spare`.
    source, spare, sink, nodes = n + k, n + k + 1, n + k + 2, n + np.arange(k)
    tails = [np.full(n, source), rows, nodes, nodes, [spare]]
    heads = [np.arange(n), n + clusters, np.full(k, sink), np.full(k, spare), [sink]]
    rooms = [np.ones(n + len(rows)), lower, upper - lower, [n - lower.sum()]]
    arcs = np.concatenate(rooms).astype(np.int32), (np.concatenate(tails), np.concatenate(heads))
    graph = sparse.csr_matrix(arcs, (sink + 1,) * 2)
    return csgraph.maximum_flow(graph, source, sink).flow_value == n


def best_assignment(table, objective, lower, upper):
    """The least cost for these (n, k) distances."""
    if objective != "center":
        return transport(table ** (2 if objective == "means" else 1), lower, upper)
    radii = np.unique(table[np.isfinite(table)])
    low, high = np.searchsorted(radii, table.min(axis=1).max()), len(radii) - 1
    while low < high:
        middle = (low + high) // 2
        fits = has_assignment(table <= radii[middle], lower, upper)
        low, high = (low, middle) if fits else (middle + 1, high)
    return radii[low]


def labellings(n, k, lower, upper, sizes=None):
    """Every labelling within the bounds, (count, n)."""
    every = np.array(list(itertools.product(range(k), repeat=n)))
    totals = (every[:, None] == np.arange(k)[:, None]) @ (np.ones(n) if sizes is None else sizes)
    return every[((totals >= lower) & (totals <= upper)).all(axis=1)]


def best_clustering(n, k, lower, upper, cluster_cost, objective):
    """The optimum over all labellings, given the cost of one cluster's rows."""
    inside = labellings(n, k, lower, upper)[:, None] == np.arange(k)[:, None]
    subsets, which = np.unique(inside.reshape(-1, n), axis=0, return_inverse=True)
    costs = [cluster_cost(np.flatnonzero(own).tolist()) if own.any() else 0.0 for own in subsets]
    each = np.array(costs)[which.reshape(-1, k)]
    return (each.max(axis=1) if objective == "center" else each.sum(axis=1)).min()


def medoid_cost(matrix, objective):
    return lambda rows: cost_of(matrix[np.ix_(rows, rows)].T, objective).min()


def free_cost(points, objective, weights=None):
    """The cost of a cluster of points in the plane around its best center."""

    def cost(rows):
        own = points[rows]
        if objective == "center":
            return distances(ball_centers(own), own).max(axis=1).min()
        factors = np.ones(len(own)) if weights is None else weights[rows]
        center = own.mean(axis=0)
        for _ in range(100 if objective == "median" and factors.any() else 0):
            pulls = factors / np.maximum(np.linalg.norm(own - center, axis=1), 1e-12)
            center = pulls @ own / pulls.sum()
        return cost_of(distances([center, *own], own), objective, factors).min()

    return cost


def ball_centers(points):
    """On a line or in the plane, the smallest ball around any of the points has one of these."""
    centers = [(a + b) / 2 for a, b in itertools.combinations_with_replacement(points, 2)]
    for a, *others in itertools.combinations(points, 3) if points.shape[1] == 2 else ():
        sides = np.array(others) - a
        if abs(np.linalg.det(sides)) > 1e-12:
            centers.append(a + np.linalg.solve(2 * sides, (sides**2).sum(axis=1)))
    return centers


def random_points(rng, n, metric="euclidean", d=None):
    """Smooth, lumpy, tied or duplicated points, by the generator's choice."""
    if metric == "haversine":
        return np.column_stack([rng.uniform(-80, 80, n), rng.uniform(-180, 180, n)])
    d, shape = d or int(rng.integers(1 + (metric == "cosine"), 6)), rng.integers(4)
    if shape == 0:
        return rng.integers(1, 5, (n, d)).astype(float)
    points = rng.normal(size=(n, d))
    if shape == 1:
        return points[rng.integers(max(n // 5, 2), size=n) % n]
    return points + (shape == 2) * 8 * rng.normal(size=(4, d))[rng.integers(4, size=n)]


def random_bounds(rng, n, k):
    """Keywords for equal, slack or one-sided bounds, and the lower and upper bound they mean."""
    low = int(rng.integers(0, n // k + 1))
    high = int(rng.integers(-(-n // k), n // k * 3 // 2 + 2))
    return [
        ({}, n // k, -(-n // k)),
        ({"min_size": low, "max_size": high}, low, high),
        ({"min_size": low}, low, n),
        ({"max_size": high}, 1, high),
    ][rng.integers(4)]


def check(result, points, lower, upper, metric="euclidean", weights=1):
    """The result keeps its bounds, and its distances and cost are those of its labels."""
    counts = np.bincount(result.labels, minlength=result.k)
    assert (counts >= lower).all() and (counts <= upper).all()
    table = points[:, result.centers] if metric == "precomputed" else None
    table = distances(points, result.centers, metric) if table is None else table
    own = table[np.arange(len(points)), result.labels]
    np.testing.assert_allclose(
        result.distances, own, rtol=1e-7, atol=1e-9 * table.max() + 1e-15 * (metric == "cosine")
    )
    np.testing.assert_allclose(
        result.cost, cost_of(result.distances, result.objective, weights), rtol=1e-9
    )
    if result.center_rows is not None:
        assert (result.labels[result.center_rows] == np.arange(result.k)).all()
    return table


def _least(costs, constraints):
    found = milp(
        costs, constraints=constraints, integrality=1, bounds=(0, 1), options={"mip_rel_gap": 0}
    )
    return found.fun if found.success else None


def best_partition(n, groups, costs, k):
    """The least cost of k of these groups of rows that hold each row once."""
    holds = np.array([np.bincount(group, minlength=n) for group in groups]).T
    return _least(np.array(costs), [(holds, 1, 1), (np.ones(len(groups)), k, k)])


def fewest_balls(covers):
    """The fewest rows of a boolean (sets, points) table that cover all points."""
    return round(_least(np.ones(len(covers)), [(covers.T.astype(float), 1, np.inf)]))


def best_sites(costs, k, lower, upper, sizes, members=False):
    """The capacitated p-median's optimum for (points, sites) costs; infinite ones are barred.

    With `members`, site j is point j, and serves it. With no k, the fewest sites that will do.
    """
    (n, m), eye = costs.shape, sparse.eye_array
    loads = sparse.kron(np.array(sizes, float)[None], eye(m))
    rows = [
        (sparse.hstack([sparse.kron(eye(n), np.ones((1, m))), np.zeros((n, m))]), 1, 1),
        (sparse.hstack([loads, -upper * eye(m)]), -np.inf, 0),
        (sparse.hstack([loads, -lower * eye(m)]), 0, np.inf),
        (sparse.hstack([eye(n * m), -sparse.kron(np.ones((n, 1)), eye(m))]), -np.inf, 0),
        (np.append(np.isinf(costs), np.zeros(m)), 0, 0),
    ]
    if members:
        rows.append((sparse.hstack([eye(n * m).tocsr()[:: m + 1], -eye(m)]), 0, 0))
    opened = np.append(np.zeros(n * m), np.ones(m))
    if k is None:
        return _least(opened, rows)
    return _least(np.append(np.nan_to_num(costs, posinf=0), np.zeros(m)), [*rows, (opened, k, k)])


def best_siting(table, k, lower, upper, objective, sizes=None, weights=1, fixed=(), leave=False):
    """The least size left out and then the least cost, with k sites open; None if infeasible.

    `table` is (points, sites), with infinity for barred pairs. Bounds may be given for each site.
    """
    (n, m), (rows, sites) = table.shape, np.nonzero(np.isfinite(table))
    sizes, arcs = np.ones(n) if sizes is None else np.asarray(sizes, float), np.arange(len(rows))
    served = sparse.csr_array((np.ones(len(rows)), (rows, arcs)), (n, len(rows) + m))
    loads = sparse.csr_array((sizes[rows], (sites, arcs)), (m, len(rows)))
    links = sparse.csr_array((-np.ones(len(rows)), (arcs, sites)), (len(rows), m))
    opened, placed = np.append(0 * arcs, np.ones(m)), np.append(sizes[rows], np.zeros(m))

    def bound(values):
        return sparse.hstack([loads, sparse.diags_array(-np.ones(m) * values)])

    rules = [
        (served, 1 - leave, 1),
        (bound(upper), -np.inf, 0),
        (bound(lower), 0, np.inf),
        (sparse.hstack([sparse.eye_array(len(rows)), links]), -np.inf, 0),
        (opened, k, k),
        (np.append(0 * arcs, np.isin(np.arange(m), fixed)), len(fixed), np.inf),
    ]
    most = _least(-placed, rules) if leave else -sizes.sum()
    if most is None:
        return None
    rules, own = (
        [*rules, (placed, -most - 1e-6, np.inf)],
        np.append(table[rows, sites], np.zeros(m)),
    )
    if objective != "center":
        factors = np.append((np.ones(n) * weights)[rows], np.zeros(m))
        cost = _least(own ** (2 if objective == "means" else 1) * factors, rules)
        return None if cost is None else (round(sizes.sum() + most), cost)
    radii = np.append(np.unique(own), np.inf)
    low, high = 0, len(radii) - 1
    while low < high:
        middle = (low + high) // 2
        fits = _least(0 * own, [*rules, (1.0 * (own > radii[middle]), 0, 0)]) is not None
        low, high = (low, middle) if fits else (middle + 1, high)
    return None if radii[low] == np.inf else (round(sizes.sum() + most), radii[low])


def grid(height, width):
    """The points and the edges of a grid."""
    numbers = np.arange(height * width).reshape(height, width)
    ends = [(numbers[:-1], numbers[1:]), (numbers[:, :-1], numbers[:, 1:])]
    edges = np.vstack([np.stack(pair).reshape(2, -1).T for pair in ends])
    return np.column_stack(np.divmod(numbers.ravel(), width)).astype(float), edges


def pieces(labels, edges):
    """The number of connected pieces of each cluster."""
    inner = np.array([edge for edge in edges if labels[edge[0]] == labels[edge[1]]]).reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(inner)), inner.T.astype(int)), (len(labels),) * 2)
    parts = csgraph.connected_components(graph, directed=False)[1]
    return np.array([len(set(parts[labels == label])) for label in range(labels.max() + 1)])


def best_districts(costs, edges, k, lower, upper, sizes):
    """The least cost of connected clusters around medoids; None if there are none.

    Hess's model, with a cut for each stray piece until there is none (Validi, Buchanan, Lykhovyd).
    """
    n, eye = len(costs), sparse.eye_array
    opened = eye(n * n).tocsr()[:: n + 1]
    loads = sparse.kron(np.array(sizes, float)[None], eye(n))
    rules = [
        (sparse.kron(eye(n), np.ones((1, n))), 1, 1),
        (loads - upper * opened, -np.inf, 0),
        (loads - lower * opened, 0, np.inf),
        (eye(n * n) - sparse.kron(np.ones((n, 1)), opened), -np.inf, 0),
        (np.eye(n).ravel(), k, k),
    ]
    touching = np.zeros((n, n), bool)
    touching[tuple(np.transpose(edges))] = True
    touching |= touching.T
    cuts = [([point], site) for point in range(n) for site in range(n) if point != site]
    while cuts:
        # A point of a piece can join a medoid outside it only through one of its neighbours.
        rows = sparse.lil_array((len(cuts), n * n))
        for row, (piece, site) in enumerate(cuts):
            rows[
                row, np.setdiff1d(np.flatnonzero(touching[piece].any(axis=0)), piece) * n + site
            ] = 1
            rows[row, piece[0] * n + site] = -1
        rules.append((rows.tocsr(), 0, np.inf))
        found = milp(
            costs.ravel(),
            constraints=rules,
            integrality=1,
            bounds=(0, 1),
            options={"mip_rel_gap": 1e-6},
        )
        if not found.success:
            return None
        labels = found.x.reshape(n, n).argmax(axis=1)
        parts = csgraph.connected_components(
            touching & (labels[:, None] == labels), directed=False
        )[1]
        strays = [np.flatnonzero(parts == part) for part in set(parts) - set(parts[labels])]
        cuts = [(piece, site) for piece in strays for site in range(n) if site not in piece]
    return found.fun
