"""Where centers may stand: fixed centers and candidates as one list, with their own bounds."""

from dataclasses import replace

import numpy as np

from balclust._util.arrays import Array
from balclust.constraints import Bounds
from balclust.errors import UsageError
from balclust.geometry.lookup import as_points
from balclust.model.places import Places, Sites
from balclust.model.task import Task
from balclust.options import Limits

SIDES = ("min_size", "max_size")


def with_sites(task: Task, candidates: Places | None, fixed: Places | None) -> Task:
    """The task with these tables. A list with a bound for each site then belongs to the sites."""
    columns, limits = task.geometry.sites, task.options.limits
    if columns and candidates is None:
        candidates = Places.of(as_points(np.arange(columns)))
    # Their bounds are looked up below, so they are checked first.
    for places, what in ((candidates, "candidate"), (fixed, "fixed center")):
        if places and columns:
            task.centers(np.unique(places.values), what)
    for side, name in enumerate(SIDES):
        listed, flag = np.array(getattr(limits, name) or (), float), "--" + name.replace("_", "-")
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
    return Sites(places, centers, len(fixed or ()), True, bounds)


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
    spare = np.setdiff1d(np.arange(len(offered)), twins[own])
    return replace(fixed, sizes=sizes, numbers=numbers), spare


def own_bounds(task: Task, sizes: Array) -> Bounds:
    """From some sites' least and largest sizes, (2, m). NaN is the option's, or the default."""
    limits, units = task.options.limits, task.units
    most = np.nan_to_num(sizes[1], nan=(limits.max_size or [2 * units.amount(units.total)])[0])
    usual = limits.min_size[0] if limits.min_size else np.minimum(most, 0 if units.sized else 1)
    least = np.where(np.isnan(sizes[0]), usual, sizes[0])
    own = Limits(tuple(least.tolist()), tuple(most.tolist()))
    return units.bounds(own, sizes.shape[1], task.medoids)
