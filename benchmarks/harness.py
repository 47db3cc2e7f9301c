"""Timing, memory, generated data, and the rows of a result table."""

import csv
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Check:
    """A figure to keep at most `most`, or at least `least`. `detail` says how it came about."""

    work: str
    detail: str
    figure: float
    unit: str = "x"
    most: float | None = None
    least: float | None = None

    @property
    def met(self):
        return (self.most is None or self.figure <= self.most) and (
            self.least is None or self.figure >= self.least
        )

    def cells(self):
        digits = f"{self.figure:+.3f}" if self.unit == "%" else f"{self.figure:.3g}"
        bounds = [
            f"{sign} {bound:g}{self.unit}"
            for sign, bound in (("≤", self.most), ("≥", self.least))
            if bound is not None
        ]
        target = "".join(bounds) + ("" if self.met else ", **missed**")
        figure = digits + self.unit
        return {"Work": self.work, "Measured": self.detail, "Figure": figure, "Target": target}


def timed(function: Callable):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def over_seeds(function: Callable):
    """The median time of `function(seed)` over three seeds, and the three results."""
    runs = [timed(lambda seed=seed: function(seed)) for seed in SEEDS]
    return statistics.median(seconds for seconds, _ in runs), [result for _, result in runs]


# A child's peak starts at its parent's size, so a fresh, small process launches and measures it.
_LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""


def process(*arguments, quiet=False):
    """Seconds and peak resident megabytes of a Python process with these arguments."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    errors = subprocess.DEVNULL if quiet else None
    seconds, peak = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=errors, check=True
    ).stdout.split()
    return float(seconds), int(peak) / 1e6


def command(*arguments):
    return process("-m", "balclust", *arguments, "-q")


def workspace():
    return tempfile.TemporaryDirectory(prefix="balclust-bench-")


def mixture(n, d, groups, seed=0):
    """A float32 Gaussian mixture with uneven weights."""
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(groups, 2.0))
    means = 3 * rng.normal(size=(groups, d))
    points = rng.standard_normal((n, d), dtype=np.float32)
    points += means.astype(np.float32)[rng.choice(groups, n, p=weights)]
    return points


def lumpy(n, seed=0):
    """Sixty towns of very different size and spread, on a 100 x 100 plane."""
    rng = np.random.default_rng(seed)
    weights, places = rng.dirichlet(np.ones(60)), rng.uniform(0, 100, (60, 2))
    spreads = np.exp(rng.uniform(-1.5, 1.5, 60))
    towns = rng.choice(60, n, p=weights)
    return (places[towns] + rng.normal(size=(n, 2)) * spreads[towns, None]).astype(np.float32)


def write_embeddings(path, points, **settings):
    column = pa.FixedSizeListArray.from_arrays(points.ravel(), points.shape[1])
    parquet.write_table(pa.table({"embedding": column}), path, **settings)


def load(path: Path):
    if path.suffix == ".csv":
        return np.loadtxt(path, delimiter=",", skiprows=1)
    table = parquet.read_table(path)
    (lists,) = (column for column in table.columns if "list" in str(column.type))
    return lists.combine_chunks().flatten().to_numpy().reshape(len(table), -1)


def references(folder: Path):
    with (folder / "reference.csv").open() as file:
        return list(csv.DictReader(file))


def means_cost(points, labels):
    """The k-means cost of anyone's labels, around their own means, in float64."""
    order = np.argsort(labels, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return sum(len(rows) * float(points[rows].var(axis=0, dtype=float).sum()) for rows in groups)


def percent_above(cost, reference):
    return 100 * (cost / reference - 1)


def above(cost, reference):
    """A table's cell with the percentage by which a cost is above another. Zero has no sign."""
    percent = round(percent_above(cost, reference), 2)
    return f"{percent:+.2f}%" if percent else "0.00%"


def duration(seconds):
    """A table's cell with a time, to two digits or whole seconds."""
    return f"{seconds:.{2 if seconds < 1 else 1 if seconds < 10 else 0}f} s"
