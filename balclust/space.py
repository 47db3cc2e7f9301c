"""From a user's data to a space: checked points, their frame, and their geometry."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from balclust.arrays import Array, middle, sample_rows
from balclust.blocks import Block, Points, joined
from balclust.blocks.base import Pass
from balclust.errors import DataError, require_extra
from balclust.geometry import Frame, Geometry
from balclust.geometry.euclidean import Euclidean
from balclust.geometry.frame import Scaling
from balclust.geometry.lookup import Graph, Matrix
from balclust.geometry.manhattan import Manhattan
from balclust.geometry.sphere import Cosine, Haversine
from balclust.options import Goal, Metric
from balclust.run import Run

GEOMETRIES: dict[str, type[Geometry]] = {
    "euclidean": Euclidean,
    "manhattan": Manhattan,
    "cosine": Cosine,
    "haversine": Haversine,
}
# Sums of squares of larger numbers could overflow float64.
LARGEST_VALUE = 1e140
# Rows that are enough to place the origin, and to see a column's spread.
SURVEY_ROWS = 1001
# A matrix is checked this many cells at a time; the triangle inequality, among this many points.
MATRIX_CELLS, TRIANGLE_POINTS = 2**22, 250
# The two ways of a pair may differ by this many roundings, as when each is a sum of its own.
SKEW_ROUNDINGS = 16


class RowError(DataError):
    """A fault in one point. Callers that number rows differently can say it anew."""

    def __init__(self, row: int, fault: str) -> None:
        super().__init__(row, fault)
        self.row, self.fault = row, fault

    def __str__(self) -> str:
        return f"Row {self.row} {self.fault}"


@dataclass(frozen=True, eq=False)
class Space:
    """`sample` is the `sampled` rows in input units."""

    points: Points
    geometry: Geometry
    frame: Frame
    sampled: Array
    sample: Array


def coordinate_space(points: Points, goal: Goal, scaling: Scaling | None = None) -> Space:
    """Check the points in one pass and give them a frame. `scaling` replaces their own."""
    if goal.metric == "haversine" and points.d != 2:
        raise DataError(
            f"--metric haversine needs latitude and longitude, but there are {points.d} features. "
            "Name the two with --columns."
        )
    sampled = sample_rows(points.n, SURVEY_ROWS, np.random.default_rng(0))
    scale = goal.scale == "standard" and scaling is None
    survey = Pass(partial(_survey, goal.metric, sampled, scale), _surveyed, 0, None)
    sample, counts, means, squares = points.execute(survey)
    if scale:
        deviation = np.sqrt(squares[:, 0] / counts[0])
        constant = deviation <= 1e-14 * np.abs(means[:, 0])
        scaling = Scaling(means[:, 0], np.where(constant, 1.0, deviation))
    if scaling is not None and goal.metric == "cosine":
        points.execute(Pass(partial(_check_directions, scaling.mean), len, 0, None))
    points.frame = Frame.around(sample.T, goal.metric, scaling)
    return Space(points, GEOMETRIES[goal.metric](), points.frame, sampled, sample.T)


def check_points(points: Array, metric: Metric, start: int = 0) -> None:
    """Raise a RowError for the first point that has no place in the space."""

    def refuse(faulty: Array | np.bool, fault: str) -> None:
        if faulty.any():
            row = int(faulty.argmax())
            raise RowError(start + row, fault.format(*points[row, :2].tolist()))

    if not -LARGEST_VALUE <= float(points.min()) <= float(points.max()) <= LARGEST_VALUE:
        refuse(~np.isfinite(points).all(axis=1), "holds NaN or infinity. Remove or fill it.")
        too_large = np.abs(points).max(axis=1) > LARGEST_VALUE
        refuse(too_large, f"holds a number beyond {LARGEST_VALUE:g}. Rescale that column.")
    if metric == "cosine":
        refuse(~points.any(axis=1), "is a zero vector, which has no direction for --metric cosine.")
    if metric == "haversine":
        order = "--metric haversine takes degrees, latitude first; name the order with --columns."
        refuse(np.abs(points[:, 0]) > 90, "has latitude {0:g}, outside -90..90. " + order)
        outside = (points[:, 1] < -180) | (points[:, 1] > 360)
        refuse(outside, "has longitude {1:g}, outside -180..360. " + order)


def _check_directions(mean: Array, block: Block) -> None:
    if (lost := (block.points == mean).all(axis=1)).any():
        fault = "is the mean, which --scale standard leaves with no direction for --metric cosine."
        raise RowError(block.start + int(lost.argmax()), fault)


def _survey(metric: Metric, sampled: Array, scale: bool, block: Block) -> tuple[Array, ...]:
    check_points(block.points, metric, block.start)
    sample = block.points[sampled[block.span(sampled)] - block.start].T
    measured = block.points[:, : None if scale else 0].astype(float)
    means = measured.mean(axis=0)
    squares = ((measured - means) ** 2).sum(axis=0)
    return sample, np.array([len(block)]), means[:, None], squares[:, None]


def _surveyed(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Pool means and squared deviations block by block, which loses nothing to a large offset."""
    sample, counts, means, squares = joined(parts)
    mean = means[:, :1] + ((means - means[:, :1]) @ counts / counts.sum())[:, None]
    pooled = squares.sum(axis=1) + (means - mean) ** 2 @ counts
    return sample, counts.sum(keepdims=True), mean, pooled[:, None]


def matrix_geometry(table: Array, run: Run) -> Matrix:
    """Check a distance matrix a strip at a time, so that a mapped one is never held whole."""
    n = len(table)
    if table.ndim != 2 or table.shape[1] != n:
        raise DataError(
            f"--metric precomputed needs a square matrix, but this one is "
            f"{' x '.join(map(str, table.shape))}. Leave other columns out with --exclude."
        )
    step = max(MATRIX_CELLS // n, 1)
    for first in range(0, n, step):
        strip = np.asarray(table[first : first + step])

        if not 0 <= float(strip.min()) <= float(strip.max()) <= LARGEST_VALUE:
            row, column = np.argwhere(~((strip >= 0) & (strip.astype(float) <= LARGEST_VALUE)))[0]
            raise RowError(
                first + int(row),
                f"has distance {strip[row, column]:g} in column {column}; a distance must be "
                "a finite number, not missing or negative.",
            )
    rows = sample_rows(n, TRIANGLE_POINTS, np.random.default_rng(0))
    seen = np.asarray(table[np.ix_(rows, rows)], float)
    # A typical distance and not the largest, which may be a huge stand-in for "no way".
    typical = float(middle(seen[seen > 0])) if seen.any() else 0.0
    skew = _skew(table, typical)
    symmetric = (
        skew <= SKEW_ROUNDINGS * np.finfo(table.dtype if table.dtype.kind == "f" else float).eps
    )
    if not symmetric:
        run.warn(
            "The matrix is not symmetric. It is read from row (point) to column (center), "
            "and no metric guarantee holds."
        )
    hollow = float(np.diagonal(table).max()) <= 1e-6 * typical
    if not hollow:
        run.warn("The matrix's diagonal is not zero. It must hold distances, not similarities.")
    bent = any(
        (seen > (seen[:, via, None] + seen[via]) * (1 + 1e-10)).any() for via in range(len(seen))
    )
    return Matrix(table, symmetric, skew == 0, symmetric and hollow and not bent, len(rows) < n)


def _skew(table: Array, typical: float) -> float:
    """The largest relative difference between the two ways of one pair, tile by tile."""
    side, n, skew = 512, len(table), 0.0
    for top in range(0, n, side):
        for left in range(top, n, side):
            rows, columns = slice(top, top + side), slice(left, left + side)
            there, back = np.asarray(table[rows, columns], float), table[columns, rows].T
            if (there != back).any():
                scale = np.maximum(np.maximum(there, back), typical or np.finfo(float).tiny)
                skew = max(skew, float((np.abs(there - back) / scale).max()))
    return skew


def graph_geometry(ends: Array, lengths: Array, names: list[str]) -> Graph:
    """`ends`, (2, e), are positions among the vertices' `names`."""
    require_extra("scipy", "graph", "--metric graph")
    if (bad := np.flatnonzero(~((lengths >= 0) & (lengths <= LARGEST_VALUE)))).size:
        fault = f"has weight {lengths[bad[0]]:g}; an edge's weight must be finite and not negative."
        raise RowError(int(bad[0]), fault)
    graph = Graph(ends, lengths, len(names))
    components = graph.components()
    if components.any():
        raise DataError(
            f"The graph is disconnected, in {components.max() + 1} components: no path joins "
            f"{names[0]!r} and {names[int(components.argmax())]!r}. Add edges, or run each "
            "part alone."
        )
    return graph


def check_amounts(values: Array, flag: str, start: int = 0) -> Array:
    """Sizes or weights as float64, refusing the first that is negative or not a number."""
    amounts = values.astype(float)
    if (bad := np.flatnonzero(~((amounts >= 0) & (amounts <= 1e18)))).size:
        fault = f"has {amounts[bad[0]]:g} for {flag}; it must be a finite number, not negative."
        raise RowError(start + int(bad[0]), fault)
    return amounts
