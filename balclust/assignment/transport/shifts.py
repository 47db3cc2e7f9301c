"""Exact line searches in the dual: the prices of a group of clusters, all shifted by one amount.

Smooth steps are short. A group that lies far from all else may need a far longer one, and nearly
all its points may then come or go at once.
"""

import numpy as np

from balclust._util.arrays import Array, least, members, pick
from balclust.assignment.transport.candidates import ArcLists
from balclust.model import Bounds


def shifted(listed: ArcLists, bounds: Bounds, prices: Array, groups: Array) -> Array:
    """The prices, with each group's shifted so that it keeps the sum of its bounds if no other is.

    `groups` numbers each cluster's group from 1, or is 0. The lists are short, and have all points.
    """
    if not groups.any() or listed.clusters is None:
        return prices
    adjusted, owners, m = listed.adjusted(prices), groups.take(listed.clusters), len(listed.rows)
    slots, best = least(adjusted)
    own = owners == pick(owners, slots)
    # The shift above which a point is in a group: its own, and those of its other arcs.
    leaving = best - np.where(own, np.inf, adjusted).min(axis=0)
    arcs = np.flatnonzero((owners > 0) & (adjusted < np.inf))
    rows = arcs % m
    thresholds = np.where(own.take(arcs), leaving[rows], adjusted.take(arcs) - best[rows])
    order, count = np.argsort(thresholds), int(groups.max()) + 1
    lower, upper = (np.bincount(groups, side, count) for side in (bounds.lower, bounds.upper))
    # With room between its bounds, a group's mean price goes toward the marginal one.
    means = np.bincount(groups, prices, count) / np.maximum(np.bincount(groups), 1)
    wanted, shifts = bounds.cheapest_sizes(prices)[1] - means, np.zeros(count)
    for group, places in enumerate(members(owners.take(arcs[order]), count)):
        # A point counts once, for its best arc into the group.
        firsts = order[places[np.sort(np.unique(rows[order[places]], return_index=True)[1])]]
        if len(firsts):
            filled = np.cumsum(listed.demands[rows[firsts]])
            ends = np.minimum(
                np.searchsorted(filled, [lower[group], upper[group]]), len(firsts) - 1
            )
            shifts[group] = np.clip(wanted[group], *thresholds[firsts[ends]])
    return np.asarray(prices + np.where(np.isfinite(shifts), shifts, 0)[groups])
