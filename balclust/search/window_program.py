"""The neighbourhood of the general method: a few clusters solved anew as an integer program.

It is the capacitated p-median program on a short list of places for the centers, with every
constraint added. A small problem is one window. Where a window has many rows, its centers stay and
only the rows near a border may move.
"""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.assignment.program import AssignmentProgram
from balclust.constraints import Exchanges
from balclust.constraints.base import NOBODY
from balclust.model import Centers, Costs, Incumbent, Problem, Run
from balclust.model.budget import work_of
from balclust.model.solution import measure_labels
from balclust.search.params import SMALL_PROBLEM
from balclust.search.places import free_places
from balclust.search.relocation import reassigned
from balclust.search.seeding import draw

# A window has at least so many clusters, and more for as long as it has at most so many rows.
LEAST_CLUSTERS, MOST_ROWS = 3, SMALL_PROBLEM
# Of a window with more rows, so many may move.
MOST_MOVING = 150
# Rows of a cluster that show which clusters are its neighbours.
PROBES = 16
# The solver's limit on the nodes of its tree. For a first solution, this many over its variables.
NODES, REPAIR_EFFORT = 25, 80_000
# The largest distance is sought as a sum of this power of all distances.
STEEPNESS = 8


@dataclass(frozen=True, eq=False)
class Options:
    """Possible clusters. Option i has the center `centers[i]`, which is the site `sites[i]` if
    centers are sites, and may replace any cluster of the kind `kinds[i]`.
    """

    centers: Centers
    sites: Array
    kinds: Array


def resolved_window(best: Incumbent, run: Run) -> Incumbent | None:
    """A neighbourhood. A window starts where a constraint is broken, or else where cost is high."""
    problem, solution = best.problem, best.solution
    clusters, rows = _window(best, run)
    # Without a radius, where free centers stand has no bearing on whether constraints can be kept.
    indifferent = not (best.feasible or problem.medoids or problem.candidates or problem.reach)
    staying = (clusters < problem.fixed) | (len(rows) > MOST_ROWS) | indifferent
    kinds = _kinds(problem, clusters, staying)
    options = _options(best, clusters, rows, kinds, staying, run)
    opened, labels, exact = _solve(best, clusters, rows, kinds, options, run)
    exact &= len(rows) == problem.n <= MOST_ROWS
    exact &= bool(problem.medoids or problem.candidates or problem.fixed == problem.k)
    if labels is None:
        return replace(best, exact=exact)
    # The open options of each kind take the numbers of its clusters, in order.
    opened = opened[np.argsort(options.kinds[opened], kind="stable")]
    targets, numbers = (
        clusters[np.argsort(kinds, kind="stable")],
        np.full(len(options.kinds) + 1, -1),
    )
    numbers[opened], every, chosen = targets, solution.labels.copy(), best.chosen.copy()
    every[rows], order = numbers[labels], np.arange(problem.k)
    order[targets] = problem.k + opened
    centers = solution.centers.joined(options.centers).subset(order)
    if sites := problem.candidates:
        chosen[targets] = options.sites[opened]
        problem = problem.at_sites(sites, chosen)
    found = Incumbent(problem, measure_labels(problem, centers, every), chosen)
    if best.best_of(found) is best:
        return replace(best, exact=exact and not problem.objective.bottleneck)
    # A flow brings prices and a proof, and for k-center the least total distance.
    found = found.best_of(reassigned(found, problem, centers, chosen, run))
    return replace(found, exact=exact and not problem.objective.bottleneck)


def _window(best: Incumbent, run: Run) -> tuple[Array, Array]:
    """Some ascending clusters that lie near each other, and their rows with some that have none."""
    problem, solution, rng = best.problem, best.solution, run.rng
    if problem.n <= MOST_ROWS:
        return np.arange(problem.k), np.arange(problem.n)
    labels, points, at = solution.labels, problem.block.points, solution.centers.at
    left, broken = np.flatnonzero(labels < 0), best.by_cluster
    seeds = broken + (solution.sizes < problem.bounds.lower)
    if len(left) and (not broken.any() or rng.random() < 0.5):
        seed, probes = None, rng.choice(left, 1)
    else:
        costs = problem.objective.of_clusters(solution.sums, solution.radii**STEEPNESS)
        seed = int(draw(seeds if seeds.any() else costs, 1, rng)[0])
        own = np.flatnonzero(labels == seed)
        probes = rng.choice(own if len(own) else problem.n, PROBES)
    apart = problem.geometry.distances(points[probes], at).min(axis=1)
    apart = np.where(np.arange(problem.k) == seed, -1, apart * rng.lognormal(0, 0.3, problem.k))
    nearest = np.argsort(apart, kind="stable")
    count = np.searchsorted(np.cumsum(solution.counts[nearest]), MOST_ROWS * 3 // 4, "right")
    clusters = np.sort(nearest[: max(count, LEAST_CLUSTERS)])
    left = left[sample_rows(len(left), 1000, rng)]
    if len(left):
        left = left[np.argsort(problem.geometry.distances(points[left], at[clusters]).min(axis=0))]
    rows = np.flatnonzero(np.isin(labels, clusters))
    run.work += work_of(10, problem.n + PROBES * problem.k)
    return clusters, np.unique(
        np.concatenate([rows, probes[labels[probes] < 0], left[: PROBES // 2]])
    )


def _kinds(problem: Problem, clusters: Array, staying: Array) -> Array:
    """Clusters of one kind may change places. One whose center stays is a kind of its own."""
    by_site = problem.candidates and problem.candidates.bounds
    constraints = problem.rules if by_site else problem.constraints
    profiles = [each.profiles(problem.k)[clusters] for each in constraints]
    table = np.column_stack([np.where(staying, clusters, -1), *profiles])
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def _options(
    best: Incumbent, clusters: Array, rows: Array, kinds: Array, staying: Array, run: Run
) -> Options:
    """The present clusters, and then each other place for each kind whose centers may move."""
    problem, present = best.problem, best.solution.centers
    moving, places = clusters[~staying], present.subset(clusters[:0])
    numbers = np.zeros(0, np.intp)
    if len(moving) and (sites := problem.candidates):
        numbers = np.setdiff1d(np.arange(len(sites)), np.delete(best.chosen, moving))
        if sites.centers.rows is not None:
            numbers = numbers[np.isin(sites.centers.rows[numbers], rows)]
        table = problem.geometry.distances(problem.block.points[rows], sites.centers.at[numbers])
        apart = np.where(np.isin(numbers, best.chosen), -1, table.min(axis=1))
        numbers = numbers[np.argsort(apart, kind="stable")[:MOST_ROWS]]
        places = sites.centers.subset(numbers)
    elif len(moving) and problem.medoids:
        numbers = np.setdiff1d(rows, present.subset(clusters[staying]).rows)  # type: ignore[arg-type]
        places = Centers(problem.block.points[numbers], numbers)
    elif len(moving):
        places = Centers(free_places(best, moving, rows, run))
        numbers = np.arange(len(places.at))
    movable = np.unique(kinds[~staying])
    each = np.tile(np.arange(len(numbers)), len(movable))
    return Options(
        present.subset(clusters[staying]).joined(places.subset(each)),
        np.append(best.chosen[clusters[staying]], numbers[each]),
        np.append(kinds[staying], np.repeat(movable, len(numbers))),
    )


def _solve(
    best: Incumbent, clusters: Array, rows: Array, kinds: Array, options: Options, run: Run
) -> tuple[Array, Array | None, bool]:
    """The options that are opened, each row's option or -1, and whether nothing is better.

    First as few rows are left out as can be. Default lower bounds then hold if they can.
    """
    problem, solution = best.problem, best.solution
    window = _Window(best, clusters, rows, kinds, options, run)
    labels, losses, part = solution.labels[rows], np.maximum(window.part.demands, 1), window.part
    broken, whole = best.by_cluster[clusters].any(), len(rows) == problem.n
    leaving = (labels < 0).any() or (broken and problem.may_leave)
    leaving &= problem.may_leave or not whole
    giving_way = bool(part.soft_lower and (leaving or problem.may_leave))
    variants, served, exact = [part, *[part.without_default_lower()] * giving_way], None, True
    if leaving:
        most, exact = window.solve(variants[-1], np.tile(-losses / losses.mean(), (part.k, 1)), 0)
        if most is None:
            return window.opened, None, exact
        served = int(losses[most >= 0].sum())
    # The present clusters are the ones to beat, unless any others would have fewer violations.
    rivals = (
        not broken and (losses.sum() if served is None else served) <= losses[labels >= 0].sum()
    )
    underfilled = (solution.sizes < problem.bounds.lower)[clusters].any()
    for variant in variants:
        costs = window.costs
        if rivals and (variant is not part or not underfilled):
            own = problem.objective.total(solution.sums[clusters], solution.radii[clusters])
            margin = -1e-9 if problem.objective.bottleneck else 1e-9
            costs = np.where(costs > own * (1 + margin), np.inf, costs)
        costs = costs / (costs.max(initial=0, where=costs < np.inf) or 1)
        found, finished = window.solve(
            variant, costs**STEEPNESS if problem.objective.bottleneck else costs, served
        )
        exact &= finished
        if found is not None or (rivals and not underfilled):
            break
    return window.opened, found, exact


class _Window:
    """The `part` of a problem that has a cluster for each option, and its `costs`, (options, m)."""

    def __init__(
        self,
        best: Incumbent,
        clusters: Array,
        rows: Array,
        kinds: Array,
        options: Options,
        run: Run,
    ) -> None:
        problem, centers, self.options, self.run = best.problem, options.centers, options, run
        alike = clusters[np.unique(kinds, return_index=True)[1]][options.kinds]
        part = problem.on(problem.block.subset(rows))
        rules = tuple(rule.restricted_to(rows, alike, 0 * rows) for rule in problem.rules)
        part = replace(part, bounds=problem.bounds.of(alike, part.bounds.total), rules=rules)
        self.part = part.at_sites(problem.candidates, options.sites) if problem.candidates else part
        self.counts, self.opened = np.bincount(kinds), np.zeros(0, np.intp)
        self.medoids = None if centers.rows is None else np.searchsorted(rows, centers.rows)
        self.costs = Costs.of(part, Centers(centers.at))(part.block) * np.maximum(part.demands, 1)
        self.effort = 0 if best.feasible else REPAIR_EFFORT
        # A small problem has this one window for an answer, which its own limits keep brief.
        last_chance = (lambda: np.inf) if problem.n <= MOST_ROWS else run.seconds_for_an_answer
        self.seconds = run.seconds_left if best.feasible else last_chance
        if len(rows) > MOST_ROWS:
            labels = best.solution.labels[rows]
            self._hold_inner_rows(np.where(labels < 0, -1, np.searchsorted(clusters, labels)))

    def _hold_inner_rows(self, labels: Array) -> None:
        """Rows may move if they have no cluster, if that helps a rule, or if it costs little."""
        costs, k = self.costs, self.part.k
        heads, movers = np.nonzero(np.isfinite(costs) & (labels != np.arange(k)[:, None]))
        heads, movers = heads[labels[movers] >= 0], movers[labels[movers] >= 0]
        shifts = Exchanges(
            np.stack([movers, 0 * movers + NOBODY]), np.stack([labels[movers], heads])
        )
        worse = sum((rule.price(labels, k, shifts) for rule in self.part.rules), 0 * heads)
        extra = costs[heads, movers] - costs[labels[movers], movers]
        moving = movers[np.lexsort((extra, np.sign(worse)))[:MOST_MOVING]]
        held = (labels >= 0) & ~np.isin(np.arange(len(labels)), moving)
        costs[held & (labels != np.arange(k)[:, None])] = np.inf

    def solve(self, part: Problem, costs: Array, served: int | None) -> tuple[Array | None, bool]:
        """Labels, and whether the search was complete. Rows may be left out if `served` is given,
        but a demand of that much has to be placed.
        """
        kinds, allowed = self.options.kinds, np.isfinite(costs) & np.isfinite(self.costs)
        (options, rows), each = np.nonzero(allowed), np.arange(part.k)
        required = np.bincount(kinds)[kinds] == self.counts[kinds]
        optional = np.full(part.n, served is not None)
        model = AssignmentProgram(
            part.constraints, (rows, options), optional, required, "SCIP", self.medoids
        )
        model.program.require_each(kinds, each, 1, self.counts, self.counts)
        if part.candidates:
            sites = np.unique(self.options.sites, return_inverse=True)[1]
            model.program.require_each(sites, each, upper=1)
        if served:
            losses = np.maximum(part.demands, 1)[rows]
            model.program.require(model.choices.variables, losses, lower=served)
        nodes = max(NODES, self.effort // model.width)
        answer = model.solve(
            1000 * costs[allowed], None, nodes, self.seconds(), 1 + 5 * bool(self.effort)
        )
        self.run.work += work_of(100, arcs=30 * len(rows) + 200 * model.simplex_steps)
        if answer.values is not None:
            self.opened = np.flatnonzero(model.opened)
        return answer.values, answer.proven
