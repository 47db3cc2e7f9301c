"""Random jobs on 6 to 40 rows. A new option joins the tester with a `draw_` function here."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tests import oracles
from tests.differential.row_rules import draw_row_rules

METRICS = {
    "euclidean": 0.46,
    "manhattan": 0.12,
    "cosine": 0.06,
    "haversine": 0.08,
    "precomputed": 0.14,
    "graph": 0.07,
    "pairs": 0.07,
}


@dataclass
class Job:
    """A call of `fit`, `assign` or `score`. `data` is its first argument.

    `table` has the distances from rows to sites, where the metric has no coordinates.
    """

    seed: int
    command: str
    n: int
    k: int | str | None
    data: np.ndarray = None
    table: np.ndarray = None
    centers: np.ndarray = None
    labels: np.ndarray = None
    edges: np.ndarray = None
    options: dict = field(default_factory=dict)
    #: A second size column, called "other"; and the limits on other sums and on strata.
    second_size: np.ndarray = None
    by_name: dict = field(default_factory=dict)

    def __getitem__(self, name):
        return self.options.get(name)

    def keywords(self):
        """The bare limits of `options` are for the first size column alone."""
        given, first = dict(self.options), None
        if self.second_size is not None:
            given["size_column"], first = (
                {"size": self["size_column"], "other": self.second_size},
                "size",
            )
        for option in ("min_size", "max_size", "tolerance") if self.by_name else ():
            named = {name: own.get(option) for name, own in self.by_name.items()}
            given[option] = {first: self[option], **named}
        return given

    @property
    def has_own_sites(self):
        """Whether the table's columns are other things than its rows."""
        return self["metric"] == "pairs" or (
            self.table is not None and self.table.shape[1] != self.n
        )

    @property
    def medoids(self):
        return bool(self["medoids"]) or (self.table is not None and not self.has_own_sites)

    def __str__(self):
        def shown(name, value):
            if isinstance(value, dict):
                return f"{name}[{','.join(value)}]"
            if not isinstance(value, np.ndarray):
                return f"{name}={value}"
            return f"{name}[{len(value)}]"

        words = (shown(*option) for option in self.options.items())
        return f"{self.command} n={self.n} k={self.k} {' '.join(words)} {self.by_name or ''}"


def draw_job(seed):
    rng = np.random.default_rng([seed, 21])
    n = int(rng.integers(*[(6, 13), (13, 25), (25, 41)][rng.choice(3, p=[0.45, 0.38, 0.17])]))
    command = str(rng.choice(["fit", "assign", "score"], p=[0.8, 0.15, 0.05]))
    job = Job(seed, command, n, int(rng.integers(2, min(n // 2, 6) + 1)))
    for draw in DRAWS:
        draw(job, rng)
    return job


def draw_space(job, rng):
    n, metric = job.n, str(rng.choice(list(METRICS), p=list(METRICS.values())))
    job.options |= {"metric": metric, "objective": str(rng.choice(oracles.OBJECTIVES))}
    job.data = points = _points(rng, n, metric)
    job.edges = _edges(rng, points, cut=0 if metric == "graph" else rng.choice([0, 0, 0, 2]))
    if metric == "graph":
        lengths = np.rint(np.linalg.norm(np.subtract(*points[job.edges.T]), axis=1)) + 1
        job.data = np.column_stack([job.edges, lengths])
        graph = sparse.coo_array((lengths, job.edges.T.astype(np.int32)), (n, n))
        job.table = csgraph.shortest_path(graph.tocsr(), directed=False)
    elif metric in ("precomputed", "pairs"):
        square = metric == "precomputed" and rng.random() < 0.6
        count = int(rng.integers(job.k, 11))
        sites = points if square else _points(rng, count + (count == n), metric, points.shape[1])
        job.data = job.table = table = oracles.distances(points, sites)
        if not square and rng.random() < 0.6:
            barred = rng.random(table.shape) < 0.2
            # Every row and every site has a pair, or a table of pairs could not name it.
            barred[np.arange(n), table.argmin(axis=1)] = False
            barred[table.argmin(axis=0), np.arange(len(sites))] = False
            table[barred] = np.inf
        if metric == "pairs":
            pairs = np.argwhere(np.isfinite(table))
            job.data = np.column_stack([pairs, table[*pairs.T]])
    elif metric != "cosine" and metric != "haversine" and rng.random() < 0.05:
        job.options["scale"] = "standard"


def _points(rng, n, metric, d=None):
    """Whole numbers, which tie, or reals; spread evenly, in lumps, or with repeats."""
    d = d or (2 if metric in ("haversine", "cosine") or rng.random() < 0.85 else 1)
    points, shape = rng.uniform(0, 100, (n, d)), rng.integers(5)
    if shape == 0:
        points = points[rng.integers(3, size=n) % n] + rng.normal(0, 7, (n, d))
    elif shape == 1:
        points[rng.integers(n, size=n // 5)] = points[0]
    points = np.rint(points) if rng.random() < 0.6 else points
    return {"haversine": points / 4 + 20, "cosine": points + 40}.get(metric, points)


def _edges(rng, points, cut):
    """A spanning tree less `cut` of its edges, and some edges between near rows."""
    apart = oracles.distances(points, points) + rng.uniform(0.01, 0.02, (len(points),) * 2)
    tree = np.transpose(csgraph.minimum_spanning_tree(np.triu(apart, 1)).nonzero())
    near = np.argwhere(apart <= np.sort(apart, axis=1)[:, 3:4])
    edges = np.vstack([rng.permutation(tree)[cut:], near[rng.random(len(near)) < 0.7]])
    return np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1), axis=0)


def draw_columns(job, rng):
    n = job.n
    if rng.random() < 0.35:
        sizes = [
            rng.integers(0, 5, n),
            rng.integers(1, 20, n),
            np.rint(rng.lognormal(2, 1, n)),
            rng.integers(1, 40, n) / 10,
        ][rng.integers(4)].astype(float)
        sizes[0] += not sizes.any()
        job.options["size_column"] = sizes
    if job["objective"] != "center" and rng.random() < 0.25:
        job.options["weight_column"] = rng.integers(0, 5, n) + 0.0
    if n >= 8 and rng.random() < 0.1:
        groups = job.options["group_by"] = rng.permutation(np.arange(n) % 2)
        job.k = min(job.k, n // 4, 3)
        if job["size_column"] is not None and rng.random() < 0.2:
            job["size_column"][groups != groups[job["size_column"].argmax()]] = 0


def draw_centers(job, rng):
    def places(count):
        if job.table is not None:
            return rng.permutation(job.table.shape[1])[:count]
        if job.medoids:
            distinct = np.unique(job.data, axis=0)
            return rng.permutation(distinct)[:count]
        return _points(rng, count, job["metric"], job.data.shape[1]) + rng.random() / 2

    kind = rng.random()
    if job.table is None and kind < 0.3:
        job.options["medoids"] = True
    if job.medoids and job["group_by"] is not None:
        # A medoid lies in one group, so a table of them cannot serve all.
        job.command = "fit"
    elif job.command != "fit":
        job.centers = places(job.k)
        job.k = len(job.centers)
    else:
        if kind > 0.8:
            job.options["candidates"] = places(int(rng.integers(job.k, 11)))
        if rng.random() < 0.22:
            job.options["fixed_centers"] = places(int(rng.integers(1, job.k + 1)))


def draw_bounds(job, rng):
    sized, k = job["size_column"] is not None, job.k
    sizes = job["size_column"] if sized else np.ones(job.n)
    mean = sizes.sum() / k / (1 if job["group_by"] is None else 2)

    def least(count=None):
        return np.floor(mean * rng.uniform(0.2, 1.03, count)).tolist()

    def most(count=None):
        return np.ceil(mean * rng.uniform(0.95, 1.7, count)).tolist()

    kinds = [
        {},
        {"tolerance": f"{rng.choice([0, 5, 10, 30])}%"},
        {"min_size": int(not sized)},
        {"min_size": least()},
        {"max_size": most()},
        {"min_size": least(), "max_size": most()},
        {"min_size": least(k), "max_size": most(k)},
        {"max_size": most(k)},
    ]
    bounds = kinds[rng.choice(8, p=[0.2, 0.12, 0.08, 0.1, 0.17, 0.18, 0.09, 0.06])]
    offered = len(job["candidates"]) if job["candidates"] is not None else 0
    offered = offered or (job.table.shape[1] if job.has_own_sites else 0)
    listed = any(isinstance(bound, list) for bound in bounds.values())
    if job.command == "fit" and offered and listed:
        # A list as long as the sites belongs to the sites.
        if job["fixed_centers"] is not None:
            bounds = {"max_size": most()}
        elif rng.random() < 0.6:
            bounds = {side: (least if side == "min_size" else most)(offered) for side in bounds}
        elif job.has_own_sites and job.table.shape[1] == k:
            bounds = {}
    if job.command == "assign" and rng.random() < 0.05:
        bounds = {"unbounded": True}
    job.options |= bounds


def draw_radius(job, rng):
    if rng.random() < 0.3 and job["scale"] is None:
        table = job.table
        if table is None:
            table = oracles.distances(job.data, job.data, job["metric"])
        share = np.clip(rng.uniform(0.7, 2.2) / job.k, 0.05, 0.9)
        radius = np.quantile(table[np.isfinite(table) & (table > 1e-9)], share)
        # Off every distance, so that rounding decides nothing.
        job.options["max_radius"] = float(f"{radius:.3g}") * 1.00137


def draw_rules(job, rng):
    if (kind := rng.random()) < 0.2:
        job.options["allow_unassigned"] = True
    elif kind < 0.4 and job["metric"] == "graph":
        job.options["connected"] = True
    elif kind < 0.4 and job["group_by"] is None:
        job.options["adjacency"] = job.edges
    decided = job["max_radius"] or job["max_size"] or job["min_size"]
    if job.command == "fit" and decided and rng.random() < 0.25:
        job.k = None
    if job.command == "score":
        job.labels = rng.permutation(np.arange(job.n) % job.k)


def draw_method(job, rng):
    if job.command == "score":
        return
    job.options |= {"seed": int(rng.integers(100)), "threads": 1}
    if rng.random() < 0.12:
        job.options["time_limit"] = float(rng.choice([0, 0.01, 0.05, 0.3]))
    beyond_paper = ["size_column", "candidates", "fixed_centers", "adjacency", "connected"]
    beyond_paper += ["allow_unassigned", "max_radius"]
    plain = not job.has_own_sites and not any(name in job.options for name in beyond_paper)
    plain &= np.ndim(job["max_size"]) == 0
    kind, sums = rng.random(), job["objective"] != "center"
    if plain and sums and kind < 0.2:
        job.options["partition"] = "rings"
    elif job.command == "fit" and plain and kind < 0.4:
        job.options |= {"algorithm": "ptas" if sums and kind < 0.3 else "approx", "budget": 60}
    elif job.command == "fit" and kind > 0.85:
        job.options["effort"] = "fast" if kind < 0.97 else "thorough"


def draw_rare_pairs(job, rng):
    grouped, paper = job["group_by"] is not None, job["algorithm"] or job["partition"]
    if (
        grouped
        and not (paper or job["allow_unassigned"] or job["connected"])
        and rng.random() < 0.3
    ):
        job.options["adjacency"] = job.edges
    if job.command == "score" and job["allow_unassigned"] and not (grouped or job.medoids):
        job.labels[rng.integers(job.n)] = -1


def draw_best_k(job, rng):
    counted = job["size_column"] is None and np.ndim(job["min_size"]) == 0 and job["min_size"]
    if job.command == "fit" and counted and not job["algorithm"] and rng.random() < 0.2:
        job.k = "best"


DRAWS = (
    draw_space,
    draw_columns,
    draw_centers,
    draw_bounds,
    draw_radius,
    draw_rules,
    draw_method,
    draw_rare_pairs,
    draw_best_k,
    draw_row_rules,
)
