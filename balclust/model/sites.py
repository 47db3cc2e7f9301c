"""Where centers may stand: fixed centers and candidates as one list, with their own bounds."""

from dataclasses import replace
from itertools import product

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Bounds
from balclust.errors import UsageError
from balclust.geometry.lookup import as_points
from balclust.model.places import Places, Sites
from balclust.model.task import Task
from balclust.options import flag_of

SIDES = ("min_size", "max_size")


def with_sites(task: Task, candidates: Places | None, fixed: Places | None) -> Task:
    """The task with these tables. A list with a bound for each site then belongs to the sites."""
    columns, limits = task.geometry.sites, task.options.limits
    if columns and candidates is None:
        candidates = Places.of(as_points(np.arange(columns)))
    if task.objective.anti and (candidates or fixed):
        raise UsageError("An anticluster's center is its mean, so no sites can be given for it.")
    task, candidates = _with_listed_sums(task, candidates)
    # Their bounds are looked up below, so they are checked first.
    for places, what in ((candidates, "candidate"), (fixed, "fixed center")):
        if places and columns:
            task.centers(np.unique(places.values), what)
    for side, name in enumerate(SIDES):
        listed, flag = np.array(getattr(limits, name) or (), float), flag_of(name)
        tables = [places for places in (fixed, candidates) if places]
        own = [places.has_sizes(side) for places in tables]
        if any(own) and (limits.tolerance is not None or (len(listed) and all(own))):
            unused = "--tolerance" if limits.tolerance is not None else flag
            raise UsageError(f"The sites have a {name} of their own. Drop it, or {unused}.")
        if candidates is None or len(listed) < 2 or any(own):
            continue
        if len(listed) == len(candidates):
            candidates = candidates.with_sizes(side, listed)
        elif len(listed) == columns:
            candidates = candidates.with_sizes(side, listed[candidates.values[:, 0].astype(int)])
        elif fixed and len(listed) == len(fixed) + len(candidates):
            fixed = fixed.with_sizes(side, listed[: len(fixed)])
            candidates = candidates.with_sizes(side, listed[len(fixed) :])
        else:
            continue
        if fixed and len(listed) == columns and not fixed.has_sizes(side):
            fixed = fixed.with_sizes(side, listed[fixed.values[:, 0].astype(int)])
        task = task.with_limits(**{name: None})
    task, limits = replace(task, candidates=candidates, fixed=fixed), task.options.limits
    if task.has_site_bounds and any(len(getattr(limits, name) or ()) > 1 for name in SIDES):
        raise UsageError("Bounds belong to the sites or to a list of clusters, not to both.")
    return task


def _with_listed_sums(task: Task, candidates: Places | None) -> tuple[Task, Places | None]:
    """For the other sums too, a list with a bound for each candidate belongs to the candidates."""
    sums = dict(task.row_rules.sums)
    for (name, own), (side, option) in product(sums.items(), enumerate(SIDES)):
        if candidates and len(listed := getattr(own.limits, option) or ()) == len(candidates) > 1:
            sizes = candidates.sizes_of(name).copy()
            sizes[side], limits = listed, replace(sums[name].limits, **{option: None})  # type: ignore[arg-type]
            candidates = replace(candidates, by_name={**candidates.by_name, name: sizes})
            sums[name] = replace(own, limits=limits)
    return replace(task, row_rules=replace(task.row_rules, sums=sums)), candidates


def sites_of(task: Task) -> Sites | None:
    """The task's fixed centers and candidates as one list, if it has any."""
    fixed, offered = task.fixed, task.candidates
    first = fixed and Sites(fixed, task.centers(fixed.values, "fixed center"), len(fixed), False)
    if offered is None:
        return first or None
    places, centers = offered, task.centers(offered.values, "candidate")
    if first:
        twinned, spare = _without_twins(first.places, offered)
        places = twinned.joined(offered.subset(spare))
        centers = first.centers.joined(centers.subset(spare))
    bounds = own_bounds(task, places.sizes) if task.has_site_bounds else None
    by_name = {
        name: task.row_rules.sums[name].of_sites(own) for name, own in places.by_name.items()
    }
    return Sites(places, centers, len(fixed or ()), True, bounds, by_name)


def _without_twins(fixed: Places, offered: Places) -> tuple[Places, Array]:
    """A fixed center that is also a candidate is that candidate. Also gives the other ones."""
    both = np.vstack([offered.values, fixed.values]) + 0.0
    _, firsts, kinds = np.unique(both, axis=0, return_index=True, return_inverse=True)
    twins = firsts[kinds.ravel()[len(offered) :]]
    own = np.flatnonzero(twins < len(offered))
    own = own[np.unique(twins[own], return_index=True)[1]]
    sizes, numbers = fixed.sizes.copy(), fixed.numbers.copy()
    sizes[:, own] = np.where(np.isnan(sizes[:, own]), offered.sizes[:, twins[own]], sizes[:, own])
    numbers[own] = offered.numbers[twins[own]]
    by_name = {name: fixed.sizes_of(name).copy() for name in {**fixed.by_name, **offered.by_name}}
    for name, ours in by_name.items():
        theirs = offered.sizes_of(name)[:, twins[own]]
        ours[:, own] = np.where(np.isnan(ours[:, own]), theirs, ours[:, own])
    spare = np.setdiff1d(np.arange(len(offered)), twins[own])
    return replace(fixed, sizes=sizes, numbers=numbers, by_name=by_name), spare


def own_bounds(task: Task, sizes: Array) -> Bounds:
    return task.units.site_bounds(task.options.limits, sizes, task.medoids)
