"""Smallest enclosing balls of many small groups at once."""

import numpy as np

from balclust._util.arrays import Array, squared_norms

# (most steps, relative duality gap) for a search that will go on, and for a final answer.
ROUGH = (40, 1e-3)
PRECISE = (600, 1e-12)


def enclosing_balls(groups: Array, precise: bool) -> Array:
    """Centers, (k, t, d) -> (k, d)."""
    offsets = groups - (anchors := groups[:, 0].astype(float))[:, None]
    centers: Array = anchors + np.einsum("kt,ktd->kd", _dual_weights(offsets, precise), offsets)
    return centers


def least_squared_radii(groups: Array) -> Array:
    """Lower bounds, (k,): no ball's squared radius is below the variance under any weights."""
    weights = _dual_weights(offsets := groups - groups[:, :1], True)
    offsets -= np.einsum("kt,ktd->kd", weights, offsets)[:, None]
    variances: Array = (weights * squared_norms(offsets)).sum(axis=1)
    return variances


def _dual_weights(offsets: Array, precise: bool) -> Array:
    """The weights, (k, t), under which each group's mean is its center, by pairwise Frank-Wolfe.

    Each step shifts weight from the nearest point that has some to the farthest point.
    """
    steps, tolerance = PRECISE if precise else ROUGH
    products = offsets @ offsets.transpose(0, 2, 1)
    squared = squared_norms(offsets)
    apart = squared[:, :, None] + squared[:, None, :] - 2 * products
    each = np.arange(len(offsets))
    weights = np.zeros(offsets.shape[:2])
    weights[:, 0] = 1
    enough = tolerance * squared.max(axis=1)
    # `squared` holds squared distances to the current center, less a constant per group.
    for _ in range(steps):
        far = squared.argmax(axis=1)
        near = np.where(weights > 0, squared, np.inf).argmin(axis=1)
        excess = squared[each, far] - squared[each, near]
        if (excess <= enough).all():
            break
        span = np.maximum(2 * apart[each, far, near], np.maximum(excess, 1e-300))
        shift = np.minimum(excess / span, weights[each, near])
        weights[each, far] += shift
        weights[each, near] -= shift
        squared -= 2 * shift[:, None] * (products[each, far] - products[each, near])
    return weights
