"""The best clustering under some rules, by brute force or by an integer program in HiGHS.

Whatever is returned is a clustering that keeps the rules, so every comparison with it is sound.
It is the optimum where centers come from a list. Free centers come from a large pool, and the
program has a limit, so now and then the product does better.
"""

import itertools
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import milp
from scipy.sparse import csgraph

from tests import oracles

MOST_ENUMERATED = 12
SECONDS = 4.0


@dataclass(frozen=True, order=True)
class Best:
    """`left` is the sum of `Rules.losses` of the rows that are left out."""

    left: float
    cost: float


class UnsettledError(Exception):
    """The program found neither a clustering nor a proof that there is none."""


def solve(rules, any_cost=False):
    """None if no clustering keeps the rules."""
    if not (rules.leaves and rules.default_lower):
        return _solve(rules, any_cost)
    sites = rules.site_bounds and (0 * rules.site_bounds[0], rules.site_bounds[1])
    loose = _solve(replace(rules, lower=0 * rules.lower, site_bounds=sites), any_cost)
    strict = loose and not any_cost and _solve(rules, any_cost)
    return strict if strict and strict.left == loose.left else loose


def _solve(rules, any_cost):
    if any(home >= rules.k for _, home in rules.row_rules.pins):
        return None
    total, free = rules.sizes.sum(), rules.sites is None and len(rules.fixed) < rules.k
    if rules.lower.sum() > total or (rules.upper.sum() < total and not rules.leaves):
        return None
    if free and rules.n <= MOST_ENUMERATED and rules.row_rules.most_moves is None:
        best = _enumerated(rules)
        return best and replace(
            best, cost=np.inf if best.left and rules.objective == "anticluster" else best.cost
        )
    if rules.objective == "anticluster":
        best = _solve(replace(rules, objective="means"), True)
        return best and replace(best, cost=np.inf)
    deadline = time.monotonic() + SECONDS
    if not free:
        return _Program(rules, rules.sites, deadline).best(any_cost)[0]
    best, labels = _Program(rules, rules.points, deadline).best(any_cost)
    if best is None or any_cost:
        return best
    # The rows stood in for the centers, which now move to the best places for their clusters.
    members = labels == np.unique(labels[labels >= 0])[:, None]
    pool = _pool(rules, members)
    places = pool[_cluster_costs(rules, members, pool).argmin(axis=1)]
    try:
        return min(best, _Program(rules, places, deadline + 1).best(False)[0] or best)
    except UnsettledError:
        return best


def _pool(rules, members):
    """Places among which each of some clusters, (s, n), finds about its best center."""
    points = rules.points
    sides = np.linspace(points.min(axis=0), points.max(axis=0), 25).T
    pool = [points, np.array(list(itertools.product(*sides)))]
    if rules.objective == "center" or rules.radius < np.inf:
        pool.append(oracles.ball_centers(points))
    if rules.metric == "manhattan":
        pool.append(np.array(list(itertools.product(*points.T))))
    if rules.objective != "center":
        pulls = members * (rules.weights + 1e-9) + 1e-30
        centers = pulls @ points / pulls.sum(axis=1, keepdims=True)
        for _ in range(30 * (rules.objective == "median")):
            steps = pulls / np.maximum(oracles.distances(centers, points), 1e-9)
            centers = steps @ points / steps.sum(axis=1, keepdims=True)
        pool.append(centers)
    pool = np.unique(np.vstack(pool), axis=0)
    valid = {"haversine": np.abs(pool).max(axis=1) < 90, "cosine": pool.any(axis=1)}
    return pool[valid.get(rules.metric, slice(None))]


def _cluster_costs(rules, members, centers):
    """What each of some clusters, (s, n), costs around each center."""
    table = rules.distances(centers)
    if rules.objective == "anticluster":
        return rules.between(members)[:, None]
    if rules.objective == "center":
        costs = np.zeros((len(members), len(centers)))
        for row, distances in enumerate(table):
            costs[members[:, row]] = np.maximum(costs[members[:, row]], distances)
        return costs
    barred, power = np.isinf(table), 2 if rules.objective == "means" else 1
    sums = (members * rules.weights) @ np.where(barred, 0, table) ** power
    return np.where(members @ barred.astype(np.float32), np.inf, sums) if barred.any() else sums


def _pieces(rules, inside):
    """The connected pieces of a cluster, each as its rows."""
    edges = rules.edges[inside[rules.edges].all(axis=1)]
    graph = sparse.coo_array((np.ones(len(edges)), edges.T), (rules.n,) * 2)
    parts = csgraph.connected_components(graph, directed=False)[1]
    return [np.flatnonzero(parts == part) for part in np.unique(parts[inside])]


def _enumerated(rules):
    """Every subset of the rows as every cluster, with free centers."""
    n, masks = rules.n, np.arange(2**rules.n)
    members = (masks[:, None] >> np.arange(n)) & 1 == 1
    sums = members @ rules.sizes
    usable = (sums >= rules.lower.min()) & (sums <= rules.upper.max())
    if rules.edges is not None:
        reached = masks & -masks
        for one, other in np.vstack([rules.edges, rules.edges[:, ::-1]]).tolist() * n:
            reached |= (((reached >> one) & 1) << other) & masks
        usable &= reached == masks
    free, pool = np.full(2**n, np.inf), _pool(rules, members[usable])
    for places in np.array_split(pool, len(pool) // 500 + 1):
        costs = _cluster_costs(rules, members[usable], places).min(axis=1)
        free[usable] = np.minimum(free[usable], costs)
    best = np.where(masks == 0, 0, np.inf)
    join = np.maximum if rules.objective == "center" else np.add
    for cluster in range(rules.k):
        costs = free
        if cluster < len(rules.fixed):
            costs = _cluster_costs(rules, members, rules.fixed[[cluster]])[:, 0]
        fits = usable & (sums >= rules.lower[cluster]) & (sums <= rules.upper[cluster])
        fits &= rules.row_rules.fits(members, cluster)
        before, best, taken = best, np.full(2**n, np.inf), np.flatnonzero(best < np.inf)
        for mask in np.flatnonzero(fits & (costs < np.inf)):
            rest = taken[taken & mask == 0]
            best[rest | mask] = np.minimum(best[rest | mask], join(before[rest], costs[mask]))
    served = np.flatnonzero((best < np.inf) & (rules.leaves | (masks == masks[-1])))
    left = ~members[served] @ rules.losses
    return min(map(Best, left.tolist(), best[served].tolist()), default=None)


class _Program:
    """An option is a center with bounds. x[i, o]: row i joins option o. y[o]: it is open."""

    def __init__(self, rules, sites, deadline):
        self.rules, self.deadline, n, fixed = rules, deadline, rules.n, len(rules.fixed)
        numbers = np.arange(rules.k) * rules.row_rules.numbered
        bounds = list(zip(rules.lower.tolist(), rules.upper.tolist(), numbers, strict=True))
        sites = rules.fixed[:0] if fixed == rules.k else sites
        if rules.sites is not None and rules.rows is None:
            # A fixed center that is also a candidate is that candidate.
            sites = sites[~(sites[:, None] == rules.fixed).all(axis=2).any(axis=1)]
        kinds = sorted(set(bounds[fixed:]))
        centers = np.vstack([rules.fixed, *[sites] * len(kinds)])
        lower, upper, numbers = np.transpose(
            bounds[:fixed] + [kind for kind in kinds for _ in sites]
        )
        if rules.site_bounds:
            lower, upper = (np.resize(side, len(centers)) for side in rules.site_bounds)
        self.table, self.count = rules.distances(centers), len(centers)
        self.x = x = np.arange(n * self.count).reshape(n, self.count)
        y = x.size + np.arange(self.count)
        self.rows = [(own, 1, 1 - rules.leaves, 1) for own in x]
        self.rows += [([own], 1, 1, 1) for own in y[:fixed]]
        self.rows += rules.row_rules.program_rows(x, y, numbers)
        chosen = y[fixed:].reshape(len(kinds), len(sites))
        for kind, own in zip(kinds, chosen, strict=True):
            self.rows.append((own, 1, *[bounds[fixed:].count(kind)] * 2))
        if rules.sites is not None:
            self.rows += [(own, 1, 0, 1) for own in chosen.T]
        for option, own in enumerate(np.vstack([x, y]).T):
            self.rows.append((own, [*rules.sizes, -lower[option]], 0, np.inf))
            self.rows.append((own, [*rules.sizes, -upper[option]], -np.inf, 0))
            self.rows += [([row, own[-1]], [1, -1], -1, 0) for row in own[:-1]]
            if rules.rows is not None:
                equal = np.flatnonzero((rules.rows == centers[option]).all(axis=1))
                # Among identical rows, a center is the first that no earlier one of its list is.
                first = 0 if option < fixed else option - (option - fixed) % len(sites)
                taken = (centers[first:option] == centers[option]).all(axis=1)
                self.rows.append(([own[equal[taken.sum()]], own[-1]], [1, -1], 0, 0))

    def best(self, any_cost):
        """The best found, and its labels."""
        rules, allowed = self.rules, np.isfinite(self.table)
        distances = np.where(allowed, self.table, 0)
        losses = rules.losses[:, None] * allowed
        if rules.leaves or any_cost:
            if (labels := self._labels(-losses * rules.leaves, allowed)) is None:
                return None, None
            if any_cost:
                return self._measured(labels), labels
            served = rules.losses[labels >= 0].sum()
            self.rows.append((self.x.ravel(), losses.ravel(), served - 0.5, np.inf))
        found = None, None
        while True:
            relative = distances * allowed / ((distances * allowed).max() or 1)
            power = {"means": 2, "median": 1, "center": 8}[rules.objective]
            try:
                labels = self._labels(1000 * relative**power * rules.weights[:, None], allowed)
            except UnsettledError:
                if found[0] is None:
                    raise
                return found
            if labels is None:
                return found
            found = self._measured(labels), labels
            if rules.objective != "center" or not found[0].cost:
                return found
            allowed = allowed & (distances < found[0].cost * (1 - 1e-9))

    def _measured(self, labels):
        own = np.where(labels < 0, 0, self.table[np.arange(len(labels)), labels])
        return Best(int(self.rules.losses[labels < 0].sum()), self.rules.cost(own))

    def _labels(self, costs, allowed):
        """Solve, and add a cut for each cluster in pieces until there is none."""
        rules, width = self.rules, self.x.size + self.count
        while True:
            columns, factors, lower, upper = zip(*self.rows, strict=True)
            factors = map(np.broadcast_to, factors, map(len, columns))
            starts = np.cumsum([0, *map(len, columns)])
            entries = np.concatenate(list(factors)), np.concatenate(columns).astype(int), starts
            found = milp(
                np.append(costs, np.zeros(self.count)),
                constraints=(sparse.csr_matrix(entries, (len(lower), width)), lower, upper),
                integrality=1,
                bounds=(0, np.append(allowed, np.ones(self.count))),
                options={"time_limit": max(self.deadline - time.monotonic(), 0.01)},
            )
            if found.status == 2:
                return None
            if found.x is None:
                raise UnsettledError
            joined = found.x[self.x] > 0.5
            labels = np.where(joined.any(axis=1), joined.argmax(axis=1), -1)
            if rules.edges is None or not self._cut(labels):
                return labels

    def _cut(self, labels):
        """Two rows of a cluster need a third from any set that separates them."""
        edges, before = self.rules.edges, len(self.rows)
        for option in np.unique(labels):
            pieces = _pieces(self.rules, labels == option)
            for piece, other in itertools.permutations(pieces, 2):
                border = np.setdiff1d(edges[np.isin(edges, piece).any(axis=1)], piece)
                factors = [1, 1, *[-1] * len(border)]
                for own in self.x[[piece[0], other[0], *border]].T:
                    self.rows.append((own, factors, -np.inf, 1))
        return len(self.rows) > before
