"""From a user's data to a task: one pass that checks the points and places their frame."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from balclust._util.arrays import Array, sample_rows
from balclust.blocks import InMemory, Points, Pool, Rows, joined
from balclust.blocks.base import Pass
from balclust.blocks.rows import rows_of
from balclust.blocks.sized import Sized, Sizing
from balclust.constraints import Connectivity
from balclust.errors import DataError, UsageError
from balclust.geometry import GEOMETRIES, Continuous, Frame
from balclust.geometry.adjacency import Adjacency
from balclust.geometry.checks import refuse
from balclust.geometry.frame import Scaling
from balclust.geometry.lookup import Lookup, as_points
from balclust.model.run import Run
from balclust.model.task import Task
from balclust.model.units import SizeUnits
from balclust.options import Options

# Rows that are enough to place the origin, and to see a column's spread.
SURVEY_ROWS = 1001
# Times the square of the largest coordinate, a weight has to stay far inside the range of a float.
LARGEST_AMOUNT = 1e20


def memory_task(
    data: Array | Lookup,
    columns: Mapping[str, Array],
    options: Options,
    pool: Pool,
    run: Run,
    scaling: Scaling | None = None,
) -> Task:
    """For points in memory, (n, d), or a space of n positions, with their (n,) per-row columns."""
    points = as_points(np.arange(data.n)) if isinstance(data, Lookup) else data
    for role, values in columns.items():
        if len(values) != len(points):
            raise DataError(f"{role}_column has {len(values):,} values for {len(points):,} points.")
    units, columns = SizeUnits(len(points), len(points)), checked_columns(columns)
    if "size" in columns:
        units, columns["size"] = SizeUnits.of_sizes(columns["size"])
    held = InMemory(Rows(points, 0, columns), pool)
    if isinstance(data, Lookup):
        task = Task(held, data, Frame(), units, options, points[:0])
        graph = data.adjacency() if options.limits.connected else None
        return with_adjacency(task, graph) if graph else task
    if _is_distance_matrix(points):
        run.warn(
            "The features form a square, symmetric matrix with a zero diagonal. "
            "If they are distances, use --metric precomputed."
        )
    return surveyed_task(held, units, options, scaling)


def with_adjacency(task: Task, adjacency: Adjacency) -> Task:
    if task.adjacency is not None:
        raise UsageError("--connected and --adjacency each name a graph. Drop one.")
    return replace(task, rules=(*task.rules, Connectivity(adjacency)))


def surveyed_task(
    points: Points, units: SizeUnits, options: Options, scaling: Scaling | None = None
) -> Task:
    """For points with coordinates, wherever they are. `scaling` replaces their own.

    Beyond memory, the same pass gathers the size column, whose `units` are not known before.
    """
    geometry = GEOMETRIES[options.goal.metric]
    scale = options.goal.scale == "standard" and scaling is None
    sizing = points.has_sizes and not units.sized
    task = partial(_survey, geometry, survey_rows(points.n), scale, sizing)
    sample, sizes, counts, means, squares = points.execute(Pass(task, _surveyed, 0, None))
    if scale:
        deviation = np.sqrt(squares[:, 0] / counts[0])
        constant = deviation <= 1e-14 * np.abs(means[:, 0])
        scaling = Scaling(means[:, 0], np.where(constant, 1.0, deviation))
    points.frame = geometry.frame(sample.T, scaling)
    if scaling is not None and points.frame.directional:
        points.execute(Pass(partial(_check_directions, scaling.mean), len, 0, None))
    frame = points.frame
    if sizing:
        units, sizes = SizeUnits.of_sizes(sizes)
        points = Sized(points, sizes, Sizing(float(units.per_unit)))
    return Task(points, geometry, frame, units, options, sample.T)


def survey_rows(n: int) -> Array:
    """The rows of `Task.sample`."""
    return sample_rows(n, SURVEY_ROWS, np.random.default_rng(0))


def checked_columns(columns: Mapping[str, Array], start: int = 0) -> dict[str, Array]:
    """Per-row columns as float64, refusing the first value that is negative or not a number."""
    checked = {role: values.astype(float) for role, values in columns.items()}
    for name, values in checked.items():
        role = name.split()[0]
        fault = f"has {{0:g}} for --{role}-column; it must be a finite number, not negative."
        refuse(~((values >= 0) & (values < np.inf)), values[:, None], start, fault)
        fault = (
            f"has {{0:g}} for --{role}-column, above the limit of {LARGEST_AMOUNT:g}. Rescale it."
        )
        refuse(values > LARGEST_AMOUNT, values[:, None], start, fault)
    return checked


def _is_distance_matrix(points: Array) -> bool:
    (n, d), corner = points.shape, points[:200, :200]
    hollow = n == d > 2 and corner.any() and not points.diagonal().any()
    return bool(hollow and np.isfinite(corner).all() and np.allclose(corner, corner.T))


def _check_directions(mean: Array, block: Rows) -> None:
    fault = "is the mean, which --scale standard leaves with no direction for --metric cosine."
    refuse((block.points == mean).all(axis=1), block.points, block.start, fault)


def _survey(
    geometry: Continuous, sampled: Array, scale: bool, sizing: bool, block: Rows
) -> tuple[Array, ...]:
    geometry.check(block.points, block.start)
    measured = block.points[:, : None if scale else 0].astype(float)
    means = measured.mean(axis=0)
    squares = ((measured - means) ** 2).sum(axis=0)
    sample = rows_of(sampled, block).points.T
    sizes = block.columns["size"] if sizing else np.empty(0)
    return sample, sizes, np.array([len(block)]), means[:, None], squares[:, None]


def _surveyed(parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    """Pool means and squared deviations block by block, which loses nothing to a large offset."""
    sample, sizes, counts, means, squares = joined(parts)
    mean = means[:, :1] + ((means - means[:, :1]) @ counts / counts.sum())[:, None]
    pooled = squares.sum(axis=1) + (means - mean) ** 2 @ counts
    return sample, sizes, counts.sum(keepdims=True), mean, pooled[:, None]
