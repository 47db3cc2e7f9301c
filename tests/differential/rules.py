"""What the manual says that a job asks for, for one group of rows and one k."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests import oracles
from tests.differential.row_rules import RowRules

#: Sizes have one decimal at most, so in tenths all sums are whole.
TENTHS = 10


@dataclass
class Rules:
    """k clusters with `lower` and `upper` bounds on their sums of `sizes`, which are in tenths.

    The first clusters keep the `fixed` centers. The others take one of the `sites`, each at most
    once, or any place if there are none. If `site_bounds` are given, they replace the clusters'.
    """

    k: int
    objective: str
    metric: str
    #: Coordinates, or else the distances from the rows to all sites.
    points: np.ndarray
    has_coordinates: bool
    sizes: np.ndarray
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    #: Whether the lower bounds are a default, which gives way if rows may be left out.
    default_lower: bool
    radius: float
    leaves: bool
    edges: np.ndarray | None
    fixed: np.ndarray
    sites: np.ndarray | None
    site_bounds: tuple | None
    #: For medoids: each row as a center. A center has to hold a row that is equal to it.
    rows: np.ndarray | None
    row_rules: RowRules

    @property
    def n(self):
        return len(self.points)

    def distances(self, centers):
        """(n, centers), with infinity where a pair is barred or beyond the radius."""
        if self.has_coordinates:
            table = oracles.distances(self.points, centers, self.metric)
        else:
            table = self.points[:, np.ravel(centers).astype(int)]
        return np.where(table <= self.radius * (1 + 1e-9), table, np.inf)

    def cost(self, distances):
        """Of rows at these distances, with 0 for those left out."""
        return float(oracles.cost_of(distances, self.objective, self.weights))

    def between(self, members):
        """What each of some sets of rows, (s, n), costs as an anticluster among all rows."""
        weights = members * self.weights
        centered = self.points - self.weights @ self.points / (self.weights.sum() or 1)
        return ((weights @ centered) ** 2).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)

    @property
    def losses(self):
        """What leaving each row out counts as. A row of size 0 is still better served."""
        return np.maximum(self.sizes * (self.n + 1), 1)


def groups_of(job):
    """Each group's name and rows."""
    if job["group_by"] is None:
        return {None: np.arange(job.n)}
    return {name: np.flatnonzero(job["group_by"] == name) for name in (0, 1)}


def working(job, places):
    """Places as distances are measured between them."""
    if job.table is not None:
        return np.reshape(places, (-1, 1))
    if job["scale"]:
        return (places - job.data.mean(axis=0)) / np.where(job.data.std(0), job.data.std(0), 1)
    return np.asarray(places, float)


def rules_of(job, rows, k):
    coordinates, sized = job.table is None, job["size_column"] is not None
    every = working(job, job.data if coordinates else np.arange(job.n))
    sizes = np.rint(job["size_column"][rows] * TENTHS) if sized else np.full(len(rows), TENTHS)
    fixed = job["fixed_centers"] if job.centers is None else job.centers
    sites = job["candidates"]
    if sites is None and job.has_own_sites:
        sites = np.arange(job.table.shape[1])
    sites = every[rows] if sites is None and job.medoids else sites
    sites = sites if sites is None or job["candidates"] is None else working(job, sites)
    lists = [len(bound) for side in ("min_size", "max_size") if np.ndim(bound := job[side])]
    of_sites = job.command == "fit" and (job["candidates"] is not None or job.has_own_sites)
    of_sites = of_sites and lists and lists[0] == len(sites)
    lower, upper = _bounds(job, sizes, len(sites) if of_sites else k)
    edges = None
    if job["adjacency"] is not None or job["connected"]:
        edges = np.searchsorted(rows, job.edges[np.isin(job.edges, rows).all(axis=1)])
    numbered_on = job["group_by"] is not None and job.command != "score"
    return Rules(
        k=k,
        objective=job["objective"],
        metric=job["metric"],
        points=every[rows] if coordinates else job.table[rows],
        has_coordinates=coordinates,
        sizes=sizes.astype(int),
        weights=np.ones(len(rows)) if job["weight_column"] is None else job["weight_column"][rows],
        lower=np.zeros(k) if of_sites else lower,
        upper=np.full(k, sizes.sum()) if of_sites else upper,
        default_lower=job["min_size"] is None and job["tolerance"] is None,
        radius=job["max_radius"] or math.inf,
        leaves=bool(job["allow_unassigned"]),
        edges=edges,
        fixed=every[:0] if fixed is None else working(job, fixed),
        sites=None if sites is None else np.reshape(sites, (len(sites), -1)),
        site_bounds=(lower, upper) if of_sites else None,
        rows=every[rows] if job.medoids else None,
        row_rules=RowRules.of(job, rows, k * job["group_by"][rows[0]] if numbered_on else 0),
    )


def has_default_sums(job):
    """Whether the product chooses the bounds, as near to equal sums as whole rows allow."""
    given = {"min_size", "max_size", "tolerance", "unbounded"} & set(job.options)
    return job["size_column"] is not None and not given


def possible_counts(job, rows):
    """Every k that the job allows."""
    if job.k not in (None, "best"):
        return [job.k]
    first = rules_of(job, rows, np.size(job["max_size"]))
    if np.ndim(job["max_size"]) and not first.site_bounds:
        return [first.k]
    most = len(rows) if first.sites is None else min(len(first.sites) + len(first.fixed), len(rows))
    return range(max(len(first.fixed), 1), most + 1)


def _bounds(job, sizes, k):
    """The first table of docs/bounds.md."""
    total, sized = int(sizes.sum()), job["size_column"] is not None
    if job["unbounded"]:
        lower, upper = 0, total
    elif job["min_size"] is not None or job["max_size"] is not None:
        upper = total if job["max_size"] is None else np.multiply(job["max_size"], TENTHS)
        usual = np.minimum(TENTHS * (not sized), upper)
        lower = usual if job["min_size"] is None else np.multiply(job["min_size"], TENTHS)
    elif has_default_sums(job):
        lower, upper = math.ceil(0.95 * total / k), math.floor(1.05 * total / k)
    else:
        unit = 1 if sized and (job["size_column"] % 1).any() else TENTHS
        share = Fraction((job["tolerance"] or "0%")[:-1]) / 100
        mean = Fraction(total, k * unit)
        lower, upper = unit * math.floor(mean * (1 - share)), unit * math.ceil(mean * (1 + share))
    return np.broadcast_to(lower, k), np.broadcast_to(upper, k)
