"""The sum of absolute differences."""

import numpy as np

from balclust._util.arrays import FEW_CLUSTERS, Array, members, pick
from balclust.geometry.base import Clustered, Continuous, summed_offsets, weighted_sums
from balclust.geometry.euclidean import NEAREST_PULL
from balclust.solvers.program import Program

# Sweeps of exact coordinate descent on the sum of squared distances, and the gain that ends them.
MOST_SWEEPS = 30
CONVERGED = 1e-10
SUBGRADIENT_STEPS = 60
# Cutting planes find the exact minimax center quickly up to about this many coordinates.
MOST_EXACT_COORDINATES = 12
MOST_CUTS = 300


class Manhattan(Continuous):
    def distances(self, points: Array, centers: Array, power: int = 1) -> Array:
        columns = np.ascontiguousarray(points.T)
        centers = centers.astype(points.dtype, copy=False)
        total = np.zeros((len(centers), len(points)), points.dtype)
        if len(centers) > FEW_CLUSTERS:
            total = np.asfortranarray(total)
        step = np.empty_like(total)
        for column, values in zip(columns, centers.T, strict=True):
            total += np.abs(np.subtract(column, values[:, None], out=step), out=step)
        return total if power == 1 else np.square(total, out=total)

    def paired(self, points: Array, centers: Array, labels: Array) -> Array:
        distances: Array = np.abs(points - centers[labels]).sum(axis=1)
        return distances

    def to_lists(self, points: Array, places: Array, owners: Array, power: int) -> Array:
        return np.asarray(summed_offsets(points, places, owners, np.abs) ** power)

    def pull(self, clustered: Clustered, centers: Array, power: int) -> tuple[Array, ...]:
        """Reweighted least squares for each coordinate."""
        points, labels = clustered.points, clustered.labels
        offsets = np.abs(points - centers.astype(points.dtype)[labels])
        distances = offsets.sum(axis=1)
        pulls = 1 / np.maximum(offsets, NEAREST_PULL * float(offsets.mean()) or 1.0)
        amounts = clustered.weighted(distances if power == 2 else None)
        sums, _ = weighted_sums(np.hstack([pulls * points, pulls]), labels, amounts, len(centers))
        return tuple(np.hsplit(sums, 2))

    def best_centers(self, clustered: Clustered, centers: Array, power: int) -> Array:
        best, block = centers.copy(), clustered.points
        for cluster, rows in enumerate(members(clustered.labels, len(centers))):
            weights = np.ones(len(rows)) if clustered.weights is None else clustered.weights[rows]
            if weights.sum() > 0:
                best[cluster] = (
                    _medians(block[rows], weights)
                    if power == 1
                    else _least_squares(block[rows], weights, centers[cluster])
                )
        return best

    def least_sums(self, points: Array, weights: Array, centers: Array) -> Array:
        """Exact, as some point is a median of each coordinate."""
        sums: Array = (
            np.tensordot(weights, np.abs(points[:, None] - points), 1).min(axis=1).sum(axis=1)
        )
        return sums

    def least_radii(self, groups: Array) -> Array:
        """Half the diameter, which is exact in a plane."""
        radii: Array = np.abs(groups[:, :, None] - groups[:, None]).sum(axis=3).max(axis=(1, 2)) / 2
        return radii

    def enclosing_centers(self, groups: Array, precise: bool) -> Array:
        if groups.shape[2] <= 2:
            # A ball in the plane is a square that stands on its corner.
            turn = np.array([[1.0, 1], [1, -1]])[: groups.shape[2], : groups.shape[2]]
            turned = groups @ turn
            return np.asarray((turned.min(axis=1) + turned.max(axis=1)) @ turn / (2 * len(turn)))
        if precise and groups.shape[2] <= MOST_EXACT_COORDINATES:
            return np.stack([_minimax(group) for group in groups])
        each = np.arange(len(groups))
        best = centers = (groups.min(axis=1) + groups.max(axis=1)) / 2
        lowest = np.full(len(groups), np.inf)
        for step in range(SUBGRADIENT_STEPS * (8 if precise else 1)):
            distances = np.abs(groups - centers[:, None]).sum(axis=2)
            radii = distances.max(axis=1)
            best = np.where((radii < lowest)[:, None], centers, best)
            lowest = np.minimum(radii, lowest)
            toward = np.sign(groups[each, distances.argmax(axis=1)] - centers)
            centers = centers + toward * (radii / (groups.shape[2] * (step + 4)))[:, None]
        found: Array = best
        return found


def _medians(points: Array, weights: Array) -> Array:
    """The weighted median of each coordinate; the midpoint where a whole interval is one."""
    order = np.argsort(points, axis=0)
    ordered = np.take_along_axis(points, order, axis=0)
    mass = np.cumsum(weights[order], axis=0)
    half = mass[-1] / 2
    ends = pick(ordered, (mass < half).sum(axis=0)), pick(ordered, (mass <= half).sum(axis=0))
    medians: Array = (ends[0] + ends[1]) / 2
    return medians


def _least_squares(points: Array, weights: Array, start: Array) -> Array:
    """Minimize the sum of squared distances, one coordinate at a time, each exactly."""
    center, orders = start.copy(), np.argsort(points, axis=0).T
    distances = np.abs(points - center).sum(axis=1)
    for _ in range(MOST_SWEEPS):
        before = weights @ distances**2
        for axis, order in enumerate(orders):
            values = points[:, axis]
            rest = distances - np.abs(values - center[axis])
            # Between two neighbouring values the cost is a parabola; the best point is the first
            # vertex that does not lie beyond its interval.
            passed = np.concatenate([[0], np.cumsum((weights * rest)[order])])
            vertices = (weights @ values + passed[-1] - 2 * passed) / weights.sum()
            edges = np.concatenate([[-np.inf], values[order], [np.inf]])
            first = int(np.argmax(vertices <= edges[1:]))
            center[axis] = max(vertices[first], edges[first])
            distances = rest + np.abs(values - center[axis])
        if before - weights @ distances**2 <= CONVERGED * before:
            break
    return center


def _minimax(points: Array) -> Array:
    """The exact center of least radius: an LP that gains a facet for each farthest point."""
    low, high = points.min(axis=0), points.max(axis=0)
    span = float((high - low).sum()) or 1.0
    scaled, d = (points - low) / span, points.shape[1]
    program = Program(np.zeros(d + 1), np.append((high - low) / span, 1), "GLOP")
    center, radius = (high - low) / (2 * span), -1.0
    for _ in range(MOST_CUTS):
        distances = np.abs(scaled - center).sum(axis=1)
        if distances.max() <= radius + 1e-9:
            break
        far = scaled[distances.argmax()]
        signs = np.where(far >= center, 1.0, -1.0)
        program.require(np.arange(d + 1), np.append(signs, 1), lower=float(signs @ far))
        if (values := program.solve(np.append(np.zeros(d), 1)).values) is None:
            break
        center, radius = values[:d], float(values[d])
    found: Array = low + center * span
    return found
