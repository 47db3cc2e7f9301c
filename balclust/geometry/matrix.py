"""Distances that are given as a matrix, and the checks of such a matrix."""

import math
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
    """Read from row (point) to column (center). It may be memory-mapped, and infinity bars a pair.

    Its columns are sites of their own until `matrix_geometry` finds them to be the points.
    """

    metric_power: int | None = None
    #: The first holds up to rounding, and the second exactly.
    symmetric = mirrored = False

    def __init__(self, table: Array, longest: float) -> None:
        self.table, self.longest = table, longest
        self.n, self.sites = table.shape

    def between(self, rows: Array, columns: Array) -> Array:
        if self.mirrored and len(columns) < len(rows):
            # A center's row is contiguous on disk; its column touches a page for every point.
            return self.finite(self.table[np.ix_(columns, rows)])
        return self.finite(self.table[np.ix_(rows, columns)]).T

    def pairwise(self, rows: Array, columns: Array) -> Array:
        return self.finite(self.table[(columns, rows) if self.mirrored else (rows, columns)])

    def finite(self, cells: Array) -> Array:
        """Cells of the table, as distances."""
        cells = np.asarray(cells)
        return cells if self.longest == math.inf else np.minimum(cells.astype(float), self.barred)

    def least_shared_radius(self, points: Array, apart: float) -> float:
        """Looks up the best center of each pair, which needs no triangle inequality."""
        if len(points) ** 2 * self.n > PAIR_OPERATIONS:
            return super().least_shared_radius(points, apart)
        table = self.between(positions(points), np.arange(self.n)).T
        return float(min(np.maximum(table[at], table[:at]).min() for at in range(1, len(points))))


def matrix_geometry(table: Array, warn: Callable[[str], None], sites: bool = False) -> Matrix:
    """The columns are `sites` if the caller knows so, or if there are not as many as points."""
    if sites or len(table) != table.shape[1]:
        return Matrix(table, _longest(table))
    _refuse_similarities(table)
    table, n = _both_triangles(table, warn), len(table)
    matrix = Matrix(table, _longest(table))
    rows = sample_rows(n, TRIANGLE_POINTS, np.random.default_rng(0))
    seen = matrix.between(rows, rows).astype(float)
    # A typical distance and not the largest, which may be a huge stand-in for "no way".
    typical = float(middle(seen[seen > 0])) if seen.any() else 0.0
    skew = _skew(matrix, typical)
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
    metric = symmetric and hollow and not bent and matrix.longest == math.inf
    matrix.sites, matrix.metric_power, matrix.assumed = None, 1 if metric else None, len(rows) < n
    matrix.symmetric, matrix.mirrored = symmetric, skew == 0
    return matrix


def _longest(table: Array) -> float:
    """Check a matrix a strip at a time, so that a mapped one is never held whole."""
    step, longest, barred = max(MATRIX_CELLS // table.shape[1], 1), 0.0, False
    for first in range(0, len(table), step):
        strip = np.asarray(table[first : first + step])
        if (largest := float(strip.max())) == math.inf:
            strip, barred = np.where(strip == np.inf, 0, strip), True
            largest = float(strip.max())
        if not 0 <= float(strip.min()) <= largest <= LARGEST_VALUE:
            row, column = np.argwhere(~((strip >= 0) & (strip.astype(float) <= LARGEST_VALUE)))[0]
            raise RowError(
                first + int(row),
                f"has distance {strip[row, column]:g} in column {column}; a distance must be a "
                "number, not missing or negative. Correct it, or fill it in; inf bars a pair.",
            )
        longest = max(longest, largest)
    return longest if barred else math.inf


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


def _skew(matrix: Matrix, typical: float) -> float:
    """The largest relative difference between the two ways of one pair, tile by tile."""
    side, table, n, skew = 512, matrix.table, matrix.n, 0.0
    for top in range(0, n, side):
        for left in range(top, n, side):
            rows, columns = slice(top, top + side), slice(left, left + side)
            there = np.asarray(matrix.finite(table[rows, columns]), float)
            back = matrix.finite(table[columns, rows]).T
            if (there != back).any():
                scale = np.maximum(np.maximum(there, back), typical or np.finfo(float).tiny)
                skew = max(skew, float((np.abs(there - back) / scale).max()))
    return skew
