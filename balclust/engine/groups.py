"""Groups of rows that are clustered each on its own, and the one result that they make."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from balclust._util.arrays import Array, members
from balclust.engine.conclusion import ResultAndRule
from balclust.engine.group_numbers import GroupNumbers
from balclust.engine.rules import most_moves
from balclust.errors import BalclustError, InfeasibleError, shown
from balclust.geometry.lookup import positions
from balclust.model import Run, Task
from balclust.model.places import Places
from balclust.model.sites import SIDES
from balclust.model.solution import OPTIMAL
from balclust.options import Limits
from balclust.result import Cluster, Guarantee, Result

# All groups together get this many times the work of one fit, as small searches end early.
WORK = 2
# A kind of warning is given for this many groups, and then only counted.
MOST_WARNED = 3
# Of the groups' reasons to stop, the first of these is the whole run's.
STOP_REASONS = ("time_limit", "budget", "step_limit", "converged", "complete")


@dataclass(frozen=True, eq=False)
class Group:
    """`rows` are the group's among all points, and `centers` its own among any that were given."""

    name: Any
    rows: Array
    centers: Array


#: Solves one group, given its own task and run.
Solver = Callable[[Group, Task, Run], ResultAndRule]


def by_group(task: Task, given: Places | None, run: Run, solve: Solver) -> ResultAndRule:
    """Each group gets its share of a limit on moves. If that fails or leaves rows out, each makes
    as few moves as it can, and the better result within the limit is taken.
    """
    assert task.groups is not None
    most, previous = most_moves(task), task.row_rules.previous
    movable = 0 if previous is None else int(np.count_nonzero(previous.codes >= 0))
    if most == movable or len(task.groups.names) == 1:
        return each_group(task, given, run, solve)
    found, before = list[Result](), list(run.warnings)
    with suppress(InfeasibleError), run.within(1 / 2):
        by_share = task.with_limits(max_moves=Fraction(most, movable))
        first = each_group(by_share, given, run, solve)[0]
        # The rows of a group that is left out have moved too, which its share does not count.
        found += [first] * ((first.moved_rows or 0) <= most)
    if not found or found[0].unassigned_rows:
        run.warnings[:] = before
        with suppress(InfeasibleError) if found else nullcontext():
            found.append(_by_fewest_moves(task, given, run, solve))
    best = min(found, key=lambda each: (task.sizes[each.labels < 0].clip(1).sum(), each.cost))
    run.warnings[:] = best.warnings
    best = replace(best, seconds=run.seconds)
    return _with_shared_limit(task, best), None


def _by_fewest_moves(task: Task, given: Places | None, run: Run, solve: Solver) -> Result:
    found = each_group(task.with_limits(max_moves="least"), given, run, solve)[0]
    if (moved := found.moved_rows or 0) > (most := most_moves(task)):
        raise InfeasibleError(
            f"--max-moves lets {most:,} rows move, and the fewest that were found to do in all "
            f"groups together are {moved:,}. Raise it, or give --max-moves least.",
            proven=False,
        )
    return found


def _with_shared_limit(task: Task, result: Result) -> Result:
    """With only the proofs that hold however the groups share the moves.

    A group's assignment bound is for its own limit, and so is its lower bound if its centers are
    all fixed.
    """
    if result.cost == 0:
        return result
    if task.fixed:
        result = replace(result, lower_bound=None, optimal=False, guarantee=None)
    if result.assignment_gap is None:
        return result
    bound = max(result.nearest_center_cost, result.lower_bound or 0.0)
    return replace(result, assignment_gap=max(result.assignment_gap, 1 - bound / result.cost))


def each_group(
    task: Task, given: Places | None, run: Run, solve: Solver, scoring: bool = False
) -> ResultAndRule:
    """Clusters get `GroupNumbers`, unless the `given` centers have groups and so keep theirs."""
    assert task.groups is not None
    names, waiting = task.groups.names, task.points.n
    tables = [_with_groups(task, places) for places in (given, task.candidates, task.fixed)]
    centers, candidates, fixed = serving = [_members(places, names) for places in tables]
    leaving, failure = task.options.limits.allow_unassigned, None
    if idle := set(map(str, _groups_of(tables[2]))) - set(map(str, names)):
        run.warn(f"Group {shown(min(idle))} has fixed centers but no rows, so they are not used.")
    _warn_of_links_across(task, run)
    parts, warnings, own_numbers = [], dict[str, list[str]](), bool(_groups_of(tables[0]))
    numbering = GroupNumbers(task, keeping=not (scoring or own_numbers))
    pins, astray = task.row_rules.pins, 0
    for at, rows in enumerate(members(task.groups.codes, len(names))):
        own = run.part(rows, min(WORK * len(rows) / task.points.n, 1), len(rows) / waiting)
        waiting, name = waiting - len(rows), f"Group {shown(names[at])}"
        run.progress.group = f"group {at + 1:,} of {len(names):,}"
        try:
            if (given or task.candidates) and not any(len(each[at]) for each in serving):
                remedy = " Add --allow-unassigned to leave them out." * (not leaving)
                raise InfeasibleError(f"It has no center for {run.name_rows(rows)}.{remedy}")
            part = _part(task, rows, len(given or ()), centers[at], candidates[at], fixed[at])
            group = Group(names[at], rows, centers[at])
            rules = numbering.rules(
                part.row_rules, at, len(centers[at]), centers[at] if given else fixed[at]
            )
            if own_numbers:
                rules = rules.called(list(map(str, centers[at])), map(str, range(len(given or ()))))
            parts.append((group, solve(group, replace(part, row_rules=rules), own)[0]))
            numbering.add(at, len(centers[at]), parts[-1][1].k)
        except BalclustError as error:
            own.warn(f"{error} Its {len(rows):,} rows have no cluster.")
            error.args, failure = (f"{name}: {error}",), failure or error
            # A pinned row is never left out. `score` counts it as a broken rule instead.
            pinned = 0 if pins is None else int(np.count_nonzero(pins.codes[rows] >= 0))
            if not (leaving and isinstance(error, InfeasibleError)) or (pinned and not scoring):
                raise
            astray += pinned
        run.cut_short |= own.cut_short
        for warning in own.warnings:
            warnings.setdefault(re.sub(r"[\d\W]", "", warning), []).append(f"{name}: {warning}")
    for alike in warnings.values():
        if (more := len(alike) - MOST_WARNED) > 0:
            alike[MOST_WARNED - 1] += f" Likewise {more:,} more groups."
        for warning in alike[:MOST_WARNED]:
            run.warn(warning)
    if failure and not parts:
        raise failure
    result = _joined(task, parts, tables[0], numbering.settled(run), run)
    return with_broken_rule(result, "--pin", astray) if astray else result, None


def with_broken_rule(result: Result, name: str, rows: int) -> Result:
    """With so many more rows that break a rule, which no single group has counted."""
    rules = {**result.rules, name: result.rules.get(name, 0) + rows}
    return replace(result, rules=rules, feasible=result.feasible and not rows)


def _warn_of_links_across(task: Task, run: Run) -> None:
    if task.groups and (together := task.row_rules.together):
        (bundles, name), count = together, len(task.groups.names)
        pairs = np.unique((bundles * count + task.groups.codes)[bundles >= 0]) // count
        if len(split := pairs[1:][pairs[1:] == pairs[:-1]]):
            rows = run.name_rows(np.flatnonzero(bundles == split[0]))
            run.warn(f"{name} holds only within each group, and these are in several: {rows}.")


def _with_groups(task: Task, places: Places | None) -> Places | None:
    """A vertex is in one group, so as a center it serves that one alone."""
    vertices = task.medoids and not task.options.goal.has_coordinates
    if places is None or places.groups is not None or not vertices:
        return places
    assert task.groups is not None
    rows = positions(task.centers(places.values).at)
    return replace(places, groups=np.fromiter(task.groups.names, object)[task.groups.codes[rows]])


def _groups_of(places: Places | None) -> list[Any]:
    return [] if places is None or places.groups is None else list(places.groups.tolist())


def _members(places: Places | None, names: list[Any]) -> list[Array]:
    """For each group, the places that serve it."""
    if places is None or places.groups is None:
        return [np.arange(len(places or ()))] * len(names)
    numbers = {name: at for at, name in enumerate(names)}
    codes = np.array([numbers.get(name, len(names)) for name in _groups_of(places)])
    return members(codes, len(names) + 1)[:-1]


def _part(task: Task, rows: Array, k: int, centers: Array, candidates: Array, fixed: Array) -> Task:
    """A group's task. Of a list with a bound for each of the k given centers, it gets its own."""

    def own(limits: Limits) -> dict[str, Any]:
        return {
            side: tuple(listed[at] for at in centers.tolist())
            for side in SIDES
            if len(listed := getattr(limits, side) or ()) == k > 1
        }

    staying = task.fixed.subset(fixed) if task.fixed and len(fixed) else None
    part = task.restricted_to(rows).with_limits(**own(task.options.limits))
    sums = {
        name: replace(each, limits=replace(each.limits, **own(each.limits)))
        for name, each in part.row_rules.sums.items()
    }
    return replace(
        part,
        row_rules=replace(part.row_rules, sums=sums),
        # A group without candidates has its fixed centers to choose from, and no others.
        candidates=task.candidates and (task.candidates.subset(candidates) or staying),
        fixed=staying,
    )


def _joined(
    task: Task, parts: Sequence[tuple[Group, Result]], given: Places | None, order: Array, run: Run
) -> Result:
    """`given` centers that have groups keep their numbers, and stay empty if theirs has no rows."""
    results, n = [result for _, result in parts], task.points.n
    centers = np.concatenate([result.centers for result in results])
    clusters = [Cluster(0, 0, 0, 0, 0.0, 0.0, None)] * len(centers)
    numbers = np.split(order, np.cumsum([result.k for result in results])[:-1])
    if given is not None and given.groups is not None:
        numbers = [group.centers for group, _ in parts]
        centers = given.values.reshape(len(given), *centers.shape[1:]).astype(centers.dtype)
        clusters = [replace(clusters[0], group=name) for name in given.groups.tolist()]
    labels, distances, center_rows = np.full(n, -1), np.full(n, np.nan), np.full(len(centers), -1)
    for (group, result), own in zip(parts, numbers, strict=True):
        labels[group.rows] = np.append(own, -1)[result.labels]
        distances[group.rows], centers[own] = result.distances, result.centers
        if (rows := result.center_rows) is not None:
            center_rows[own] = rows if task.has_table_rows else group.rows[rows]
        for number, cluster in zip(own.tolist(), result.clusters, strict=True):
            clusters[number] = replace(cluster, group=group.name)
    left = int(np.count_nonzero(labels < 0))
    return replace(
        _with_totals(results, task.objective.bottleneck, served=not left),
        labels=labels,
        distances=distances,
        centers=centers,
        center_rows=center_rows if center_rows.max() >= 0 else None,
        clusters=tuple(clusters),
        n=n,
        k=len(centers),
        unassigned_rows=left,
        moved_rows=_moved(task, parts),
        warnings=tuple(run.warnings),
        seconds=run.seconds,
    )


def _moved(task: Task, parts: Sequence[tuple[Group, Result]]) -> int | None:
    """The rows of a group that is left out have moved too."""
    if (previous := task.row_rules.previous) is None:
        return None
    known = previous.codes >= 0
    staying = (int(known[group.rows].sum()) - (result.moved_rows or 0) for group, result in parts)
    return int(known.sum()) - sum(staying)


def _with_totals(results: Sequence[Result], bottleneck: bool, served: bool) -> Result:
    """The first result with the costs and proofs of all. They hold for each group's own k."""

    def total(values: Iterable[float]) -> float:
        return float(max(values) if bottleneck else sum(values))

    def gap(costs: list[Any], gaps: list[Any]) -> float | None:
        if None in gaps or None in costs:
            return None
        bound = total(cost * (1 - share) for cost, share in zip(costs, gaps, strict=True))
        return 1 - bound / total(costs) if total(costs) > 0 else 0.0

    def each(name: str) -> list[Any]:
        return [getattr(result, name) for result in results]

    cost, bounds, best = total(each("cost")), each("lower_bound"), each("best_cost")
    bound = total(each or 0.0 for each in bounds)
    proven = served and any(each is not None for each in bounds) and (bound > 0 or cost == 0)
    tolerances = [share for share in each("tolerance") if share is not None]
    return replace(
        results[0],
        cost=cost,
        nearest_center_cost=total(each("nearest_center_cost")),
        assignment_gap=gap(each("cost"), each("assignment_gap")),
        lower_bound=bound if proven else None,
        optimal=proven and cost <= bound * (1 + OPTIMAL),
        guarantee=_weakest(each("guarantee")) if served else None,
        stop_reason=min(each("stop_reason"), key=STOP_REASONS.index),
        regions=sum(each("regions")),
        feasible=all(each("feasible")),
        best_cost=None if None in best else total(best),
        best_gap=gap(best, each("best_gap")),
        k_lower_bound=None if None in each("k_lower_bound") else sum(each("k_lower_bound")),
        tolerance=max(tolerances, default=None),
        rules={name: sum(own[name] for own in each("rules")) for name in results[0].rules},
    )


def _weakest(guarantees: list[Guarantee]) -> Guarantee | None:
    if None in guarantees:
        return None
    condition = next((each.condition for each in guarantees if each.condition != "none"), "none")
    after_run = any(each.after_run for each in guarantees)
    return Guarantee(max(each.factor for each in guarantees), condition, after_run)
