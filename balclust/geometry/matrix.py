"""Distances that are given as a square matrix, and the checks of such a matrix."""

from collections.abc import Callable

import numpy as np

from balclust._util.arrays import Array, middle, sample_rows
from balclust.errors import DataError
from balclust.geometry.checks import LARGEST_VALUE, RowError
from balclust.geometry.lookup import Lookup, positions

# A matrix is checked this many cells at a time; the triangle inequality, among this many points.
MATRIX_CELLS, TRIANGLE_POINTS = 2**22, 250
# The two ways of a pair may differ by this many roundings, as when each is a sum of its own.
SKEW_ROUNDINGS = 16
# Pairs of points are compared against all centers if that is at most this many operations.
PAIR_OPERATIONS = 3e8


class Matrix(Lookup):
    """A square matrix, read from row (point) to column (center). It may be memory-mapped.

    It is `symmetric` up to rounding, and `mirrored` if exactly so.
    """

    def __init__(
        self, table: Array, symmetric: bool, mirrored: bool, metric: bool, assumed: bool
    ) -> None:
        self.table, self.n = table, len(table)
        self.symmetric, self.mirrored = symmetric, mirrored
        self.metric_power, self.assumed = 1 if metric else None, assumed

    def between(self, rows: Array, columns: Array) -> Array:
        if self.mirrored and len(columns) < len(rows):
            # A center's row is contiguous on disk; its column touches a page for every point.
            return np.asarray(self.table[np.ix_(columns, rows)])
        return np.asarray(self.table[np.ix_(rows, columns)]).T

    def least_shared_radius(self, points: Array, apart: float) -> float:
        """Looks up the best center of each pair, which needs no triangle inequality."""
        if len(points) ** 2 * self.n > PAIR_OPERATIONS:
            return super().least_shared_radius(points, apart)
        table = self.between(positions(points), np.arange(self.n)).T
        return float(min(np.maximum(table[at], table[:at]).min() for at in range(1, len(points))))


def matrix_geometry(table: Array, warn: Callable[[str], None]) -> Matrix:
    """Check a distance matrix a strip at a time, so that a mapped one is never held whole."""
    n = len(table)
    if table.ndim != 2 or table.shape[1] != n:
        raise DataError(
            f"--metric precomputed needs a square matrix, but this one is "
            f"{' x '.join(map(str, table.shape))}. Leave other columns out with --exclude."
        )
    _refuse_similarities(table)
    table, step = _both_triangles(table, warn), max(MATRIX_CELLS // n, 1)
    for first in range(0, n, step):
        strip = np.asarray(table[first : first + step])

        if not 0 <= float(strip.min()) <= float(strip.max()) <= LARGEST_VALUE:
            row, column = np.argwhere(~((strip >= 0) & (strip.astype(float) <= LARGEST_VALUE)))[0]
            raise RowError(
                first + int(row),
                f"has distance {strip[row, column]:g} in column {column}; a distance must be "
                "a finite number, not missing or negative. Correct it, or fill it in.",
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
        warn(
            "The matrix is not symmetric. It is read from row (point) to column (center), "
            "and no metric guarantee holds."
        )
    hollow = float(np.diagonal(table).max()) <= 1e-6 * typical
    if not hollow:
        warn("The matrix's diagonal is not zero. It must hold distances, not similarities.")
    bent = any(
        (seen > (seen[:, via, None] + seen[via]) * (1 + 1e-10)).any() for via in range(len(seen))
    )
    return Matrix(table, symmetric, skew == 0, symmetric and hollow and not bent, len(rows) < n)


def _refuse_similarities(table: Array) -> None:
    rows = sample_rows(len(table), TRIANGLE_POINTS, np.random.default_rng(0))
    seen = np.asarray(table[np.ix_(rows, rows)], float)
    own = seen.diagonal()[:, None]
    if (
        (own > 0).all()
        and np.isfinite(own).all()
        and (seen < own).any()
        and not (seen > own * (1 + 1e-6)).any()
    ):
        raise DataError(
            "Each row's largest value is on the diagonal, so the matrix holds similarities. "
            "Give distances, such as its largest value less each. Their diagonal is 0."
        )


def _both_triangles(table: Array, warn: Callable[[str], None]) -> Array:
    """The matrix; or a mirrored copy, if just one triangle is all zeros or empty."""
    step, filled = max(MATRIX_CELLS // len(table) // 16, 1), np.zeros(2, bool)
    for first in range(0, len(table), step):
        given = np.abs(table[first : first + step]) > 0
        filled |= [np.triu(given, first + 1).any(), np.tril(given, first - 1).any()]
        if filled.all():
            return table
    if not filled.any() or len(table) < 3:
        return table
    side = "upper" if filled[0] else "lower"
    warn(f"Only the {side} triangle of the matrix is filled, so it was mirrored.")
    half = np.triu(table if filled[0] else table.T, 1)
    whole: Array = half + half.T
    np.fill_diagonal(whole, np.nan_to_num(np.diagonal(table)))
    return whole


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
