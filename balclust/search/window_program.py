"""The neighbourhood of the general method: a few clusters solved anew as an integer program.

It is the capacitated p-median program on a short list of places for the centers, with every
constraint added. A small problem is one window. Where a window has many rows, its centers stay and
only the rows near a border may move.
"""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.assignment.generalized.exchanges import by_urgency
from balclust.assignment.program import AssignmentProgram
from balclust.model import Centers, Costs, Incumbent, Problem, Run
from balclust.model.budget import work_of
from balclust.model.objective import STEEPNESS
from balclust.model.solution import measure_labels
from balclust.search.driver import PROBES, clusters_around
from balclust.search.params import SMALL_PROBLEM
from balclust.search.places import free_places
from balclust.search.relocation import reassigned
from balclust.search.seeding import draw

# A window has at least so many clusters, and more for as long as it has at most so many rows.
LEAST_CLUSTERS, MOST_ROWS = 3, SMALL_PROBLEM
# Of a window with more rows, so many may move.
MOST_MOVING = 150
# A window takes up to this many of the rows that have no cluster.
MOST_LEFT = 8
# The solver's limit on the nodes of its tree. For a first solution, this many over its variables.
NODES, REPAIR_EFFORT = 25, 80_000
# For a first solution, cuts are added for this many times as long as usual.
REPAIR_CUTTING = 6


def resolved_window(best: Incumbent, run: Run) -> Incumbent | None:
    """A neighbourhood. A window starts where a constraint is broken, or else where cost is high."""
    problem, solution = best.problem, best.solution
    clusters, rows = _window(best, run)
    window = _Window(best, clusters, rows, run)
    labels = window.best_labels()
    # Only a list of all possible centers proves anything, and for k-center only that none will do.
    offered = problem.candidates
    listed = len(offered) <= MOST_ROWS if offered else problem.medoids or problem.fixed == problem.k
    exact = bool(window.proven and listed and len(rows) == problem.n <= MOST_ROWS)
    if labels is None:
        return replace(best, exact=exact)
    exact &= not problem.objective.bottleneck
    # The open options of each kind take the numbers of its clusters, in order.
    opened = window.opened[np.argsort(window.kinds[window.opened], kind="stable")]
    targets = clusters[np.argsort(window.present_kinds, kind="stable")]
    numbers, order = np.full(len(window.kinds) + 1, -1), np.arange(problem.k)
    numbers[opened], order[targets] = targets, problem.k + opened
    every, chosen = solution.labels.copy(), best.chosen.copy()
    every[rows], centers = numbers[labels], solution.centers.joined(window.centers).subset(order)
    if sites := problem.candidates:
        chosen[targets] = window.sites[opened]
        problem = problem.at_sites(sites, chosen)
    found = Incumbent(problem, measure_labels(problem, centers, every), chosen)
    if best.best_of(found) is best:
        return replace(best, exact=exact)
    # A flow brings prices and a proof, and for k-center the least total distance.
    found = found.best_of(reassigned(found, problem, centers, chosen, run))
    return replace(found, exact=exact)


def _window(best: Incumbent, run: Run) -> tuple[Array, Array]:
    """Some ascending clusters that lie near each other, and their rows with some that have none."""
    problem, solution, rng = best.problem, best.solution, run.rng
    if problem.n <= MOST_ROWS:
        return np.arange(problem.k), np.arange(problem.n)
    labels, points, at = solution.labels, problem.block.points, solution.centers.at
    left, broken = np.flatnonzero(labels < 0), best.by_cluster
    seeds = broken + (solution.sizes < problem.bounds.lower)
    if len(left) and (not broken.any() or rng.random() < 0.5):
        seed, own = -1, rng.choice(left, 1)
    else:
        costs = problem.objective.of_clusters(solution.sums, solution.radii**STEEPNESS)
        seed = int(draw(seeds if seeds.any() else costs, 1, rng)[0])
        own = np.flatnonzero(labels == seed)
    nearest = clusters_around(best, seed, own, rng)
    count = np.searchsorted(np.cumsum(solution.counts[nearest]), MOST_ROWS * 3 // 4, "right")
    clusters = np.sort(nearest[: max(count, LEAST_CLUSTERS)])
    left = left[sample_rows(len(left), 1000, rng)]
    if len(left):
        left = left[np.argsort(problem.geometry.distances(points[left], at[clusters]).min(axis=0))]
    rows = np.flatnonzero(np.isin(labels, clusters))
    run.work += work_of(10, problem.n + PROBES * problem.k)
    return clusters, np.unique(np.concatenate([rows, own, left[:MOST_LEFT]]))


def _kinds(problem: Problem, clusters: Array, staying: Array) -> Array:
    """Clusters of one kind may change places. One whose center stays is a kind of its own."""
    table = np.column_stack([np.where(staying, clusters, -1), problem.profiles()[clusters]])
    return np.unique(table, axis=0, return_inverse=True)[1].ravel()


def _places(best: Incumbent, moving: Array, rows: Array, run: Run) -> tuple[Centers, Array]:
    """Where the centers of the `moving` clusters may go, and the number of each site or row."""
    problem, present = best.problem, best.solution.centers
    if not len(moving):
        return present.subset(moving), moving
    if sites := problem.candidates:
        numbers = np.setdiff1d(np.arange(len(sites)), np.delete(best.chosen, moving))
        if sites.centers.rows is not None:
            numbers = numbers[np.isin(sites.centers.rows[numbers], rows)]
        table = problem.geometry.distances(problem.block.points[rows], sites.centers.at[numbers])
        apart = np.where(np.isin(numbers, best.chosen), -1, table.min(axis=1))
        numbers = numbers[np.argsort(apart, kind="stable")[:MOST_ROWS]]
        return sites.centers.subset(numbers), numbers
    if present.rows is not None:
        numbers = np.setdiff1d(rows, np.delete(present.rows, moving))
        return Centers(problem.block.points[numbers], numbers), numbers
    places = free_places(best, moving, rows, run)
    return Centers(places), np.arange(len(places))


class _Window:
    """Some `clusters` and their `rows`, with the options that may take their place.

    Option i has the center `centers[i]`, which is the site `sites[i]` if centers are sites, and may
    replace any cluster of the kind `kinds[i]`. The problem `part` has a cluster for each option.
    """

    def __init__(self, best: Incumbent, clusters: Array, rows: Array, run: Run) -> None:
        problem, self.best, self.clusters, self.rows = best.problem, best, clusters, rows
        # Without a radius, where free centers stand has no bearing on whether rules can be kept.
        indifferent = not (
            best.feasible or problem.medoids or problem.candidates or problem.has_reach_limit
        )
        staying = (clusters < problem.fixed) | (len(rows) > MOST_ROWS) | indifferent
        self.present_kinds = kinds = _kinds(problem, clusters, staying)
        places, numbers = _places(best, clusters[~staying], rows, run)
        movable = np.unique(kinds[~staying])
        each = np.tile(np.arange(len(numbers)), len(movable))
        self.centers = best.solution.centers.subset(clusters[staying]).joined(places.subset(each))
        self.sites = np.append(best.chosen[clusters[staying]], numbers[each])
        self.kinds = np.append(kinds[staying], np.repeat(movable, len(numbers)))
        alike = clusters[np.unique(kinds, return_index=True)[1]][self.kinds]
        part = problem.on(problem.block.subset(rows))
        whole = (rule.given(best.solution.labels, rows) for rule in problem.rules)
        rules = tuple(rule.restricted_to(rows, alike, 0 * rows) for rule in whole)
        part = replace(part, bounds=problem.bounds.of(alike, part.bounds.total), rules=rules)
        self.part = part.at_sites(problem.candidates, self.sites) if problem.candidates else part
        self.run, self.losses = run, np.maximum(part.demands, 1)
        self.costs = Costs.of(part, Centers(self.centers.at))(part.block) * self.losses
        #: The options that the last answer opened, and whether every search so far was complete.
        self.opened, self.proven = clusters[:0], True
        if len(rows) > MOST_ROWS:
            labels = best.solution.labels[rows]
            self._hold_inner_rows(np.where(labels < 0, -1, np.searchsorted(clusters, labels)))

    def _hold_inner_rows(self, labels: Array) -> None:
        """Rows may move if they have no cluster, if that helps a rule, or if it costs little."""
        costs, k = self.costs, self.part.k
        elsewhere = (labels >= 0) & (labels != np.arange(k)[:, None])
        heads, movers = np.nonzero(np.isfinite(costs) & elsewhere)
        extra = costs[heads, movers] - costs[labels[movers], movers]
        moving = movers[by_urgency(self.part, labels, movers, heads, extra)[:MOST_MOVING]]
        costs[elsewhere & ~np.isin(np.arange(len(labels)), moving)] = np.inf

    def best_labels(self) -> Array | None:
        """Each row's option or -1; or None if no labels were found.

        A first program finds the most demand that can be placed. A second places that much at the
        least cost, and is tried again without the default lower bounds if those cannot hold.
        """
        problem, solution, clusters = self.best.problem, self.best.solution, self.clusters
        part, losses, placed = self.part, self.losses, solution.labels[self.rows] >= 0
        broken, whole = self.best.by_cluster[clusters].any(), part.n == problem.n
        leaving = (broken or not placed.all()) if problem.may_leave else not (placed.all() or whole)
        giving_way = bool(part.soft_lower and (leaving or problem.may_leave))
        variants, served = [part, *[part.without_default_lower()] * giving_way], None
        if leaving:
            most = self._solve(variants[-1], np.tile(-losses / losses.mean(), (part.k, 1)), 0)
            if most is None:
                return None
            served = int(losses[most >= 0].sum())
        # The present clusters are the ones to beat, unless any others would have fewer violations.
        rivals = not broken and (losses.sum() if served is None else served) <= losses[placed].sum()
        underfilled = (solution.sizes < problem.bounds.lower)[clusters].any()
        own = problem.objective.total(solution.sums[clusters], solution.radii[clusters])
        power, margin = (STEEPNESS, -1e-9) if problem.objective.bottleneck else (1, 1e-9)
        for variant in variants:
            # An arc that alone costs more than the present clusters cannot help to beat them.
            beating = rivals and (variant is not part or not underfilled)
            costs = np.where(beating & (self.costs > own * (1 + margin)), np.inf, self.costs)
            costs /= costs.max(initial=0, where=costs < np.inf) or 1
            found = self._solve(variant, costs**power, served)
            if found is not None or (rivals and not underfilled):
                break
        return found

    def _solve(self, part: Problem, costs: Array, served: int | None) -> Array | None:
        """Rows may be left out if `served` is given, but a demand of that much has to be placed."""
        kinds, counts, run = self.kinds, np.bincount(self.present_kinds), self.run
        allowed = np.isfinite(costs) & np.isfinite(self.costs)
        arcs, each = np.nonzero(allowed)[::-1], np.arange(part.k)
        required = np.bincount(kinds)[kinds] == counts[kinds]
        optional, pinned = np.full(part.n, served is not None), self.centers.rows
        medoids = None if pinned is None else np.searchsorted(self.rows, pinned)
        model = AssignmentProgram(part.constraints, arcs, optional, required, "SCIP", medoids)
        model.program.require_each(kinds, each, 1, counts, counts)
        if part.candidates:
            model.program.require_each(np.unique(self.sites, return_inverse=True)[1], each, upper=1)
        if served:
            model.program.require(model.choices.variables, self.losses[arcs[0]], lower=served)
        nodes, seconds, cutting = NODES, run.seconds_left(), 1
        if not self.best.feasible:
            nodes, cutting = max(NODES, REPAIR_EFFORT // model.width), REPAIR_CUTTING
            # A small problem has this one window for an answer, which its own limits keep brief.
            seconds = np.inf if self.best.problem.n <= MOST_ROWS else run.seconds_for_an_answer()
        answer = model.solve(1000 * costs[allowed], None, nodes, seconds, cutting)
        run.work += work_of(100, arcs=30 * len(arcs[0]) + 200 * model.simplex_steps)
        self.opened, self.proven = np.flatnonzero(model.opened), self.proven and answer.proven
        return answer.values
