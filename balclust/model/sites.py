"""Where centers may stand: fixed centers and candidates as one list, with their own bounds."""

from dataclasses import dataclass, replace

import numpy as np

from balclust._util.arrays import Array
from balclust.errors import UsageError
from balclust.geometry.lookup import as_points
from balclust.model.bounds import Bounds
from balclust.model.places import Places
from balclust.model.problem import Centers, Problem
from balclust.model.task import Task
from balclust.options import Limits

SIDES = ("min_size", "max_size")


@dataclass(frozen=True, eq=False)
class Sites:
    """m places, also as `centers` in working coordinates. The first `fixed` are always chosen.

    `bounds` has each site's, if they belong to sites and not to the clusters' numbers. Unless the
    sites are `given`, the others are rows that only stand in for centers that may lie elsewhere.
    """

    places: Places
    centers: Centers
    fixed: int
    bounds: Bounds | None
    given: bool

    def __len__(self) -> int:
        return len(self.places)

    def problem_of(self, problem: Problem, chosen: Array) -> Problem:
        """The problem with the bounds of the chosen sites."""
        if self.bounds is None:
            return problem
        bounds = self.bounds.of(chosen, problem.bounds.total)
        return replace(problem, bounds=replace(bounds, narrowed=self.bounds.narrowed))

    def usable(self, demands: Array, most: float) -> "Sites":
        """Without those that can keep no bounds. A medoid has to fit into its own cluster, which
        holds `most` unless it has a bound of its own.
        """
        rows, bounds = self.centers.rows, self.bounds
        least = np.maximum(0 if rows is None else demands[rows], bounds.lower if bounds else 0)
        fits = least <= (bounds.upper if bounds else most)
        kept = np.flatnonzero(fits | (np.arange(len(self)) < self.fixed))
        own = bounds and replace(bounds, lower=bounds.lower[kept], upper=bounds.upper[kept])
        places, centers = self.places.subset(kept), self.centers.subset(kept)
        return replace(self, places=places, centers=centers, bounds=own)

    def loosest(self, problem: Problem) -> Bounds:
        """For each site, bounds that hold whichever cluster it is the center of."""
        if self.bounds is not None:
            return self.bounds
        return problem.bounds.loosest(self.fixed, len(self))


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
        limits = replace(limits, **{name: None})  # type: ignore[arg-type]
    task = replace(
        task, candidates=candidates, fixed=fixed, options=replace(task.options, limits=limits)
    )
    if task.has_site_bounds and any(len(getattr(limits, name) or ()) > 1 for name in SIDES):
        raise UsageError("Bounds belong to the sites or to a list of clusters, not to both.")
    return task


def sites_of(task: Task, rows: Array) -> Sites:
    """The task's sites. Where it has no candidates, these ascending `rows` stand in for them."""
    fixed, offered = task.fixed, task.candidates
    if offered is None:
        offered = Places.of(task.points.at(rows, raw=True).astype(float))
        centers = Centers(task.points.at(rows), rows if task.medoids else None)
    else:
        centers = task.centers(offered.values, "candidate")
    places = offered
    if fixed is not None:
        first = task.centers(fixed.values, "fixed center")
        fixed, spare = _without_twins(fixed, offered)
        if first.rows is not None and centers.rows is not None:
            spare = np.flatnonzero(~np.isin(centers.rows, first.rows))
        elif task.candidates is None:
            spare = np.arange(len(offered))
        places, centers = fixed.joined(offered.subset(spare)), centers.subset(spare)
        pinned = None if first.rows is None else np.append(first.rows, centers.rows)  # type: ignore[arg-type]
        centers = Centers(np.vstack([first.at, centers.at]), pinned)
    bounds = _own_bounds(task, places) if task.has_site_bounds else None
    return Sites(places, centers, len(fixed or ()), bounds, task.candidates is not None)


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


def _own_bounds(task: Task, places: Places) -> Bounds:
    """A site without a bound of its own takes the option's, or else the default."""
    limits, units = task.options.limits, task.units
    most = np.nan_to_num(
        places.sizes[1], nan=(limits.max_size or [2 * units.amount(units.total)])[0]
    )
    usual = limits.min_size[0] if limits.min_size else np.minimum(most, 0 if units.sized else 1)
    least = np.where(np.isnan(places.sizes[0]), usual, places.sizes[0])
    own = Limits(tuple(least.tolist()), tuple(most.tolist()))
    return units.bounds(own, len(places), task.medoids, check=False)
