"""Time and memory over the number of rows and the size of clusters, in search of cliffs."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import datasets
from benchmarks.harness import Check, command, workspace

PICTURE = Path(__file__).parent.parent / "build/sweep.png"
OBJECTIVES = ("means", "median", "center")
# None stands for two clusters.
SIZES = (2, 25, 500, None)
# In many dimensions the proof compares every row with every center. Larger runs are left out.
MOST_GLOVE_COSTS = 6e8


def sweep(_):
    if not datasets.present():
        return
    sets = {"Places": datasets.degrees(datasets.places()), "GloVe": datasets.glove()}
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    panels = figure.subplots(2, 3, sharex=True, sharey=True)
    for row, (name, points) in zip(panels, sets.items(), strict=True):
        for axes, objective in zip(row, OBJECTIVES, strict=True):
            curves = {size: dict(curve(name, points, objective, size)) for size in SIZES}
            for size, runs in curves.items():
                times = [seconds for seconds, _ in runs.values()]
                axes.loglog(list(runs), times, "o-", label=f"size {size or 'n / 2'}")
            axes.set_title(f"{name}, {objective}", loc="left")
            yield summary(name, objective, curves)
        row[0].set_ylabel("seconds, whole command")
    panels[0, 0].legend(frameon=False)
    panels[1, 1].set_xlabel("rows")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=100)


def curve(name, points, objective, size):
    """Rows, and the seconds and peak megabytes on a random sample of that many."""
    order = np.random.default_rng(0).permutation(len(points))
    metric = "haversine" if name == "Places" else "euclidean"
    for n in (1000, len(points) // 100, len(points) // 10, len(points)):
        k = n // size if size else 2
        if name == "Places" or n * k <= MOST_GLOVE_COSTS:
            with workspace() as folder:
                np.save(path := Path(folder, "points.npy"), points[np.sort(order[:n])])
                options = "-k", k, "--objective", objective, "--metric", metric
                yield n, command("fit", path, *options, "-o", Path(folder, "out.parquet"))


def summary(name, objective, curves):
    """The worst step to ten times the rows, in time and in memory."""
    steps = [
        (runs[more][0] / runs[n][0], runs[more][1] / runs[n][1], size, more)
        for size, runs in curves.items()
        for n, more in itertools.pairwise(list(runs)[1:])
    ]
    ratio, _, size, n = max(steps, key=lambda step: step[0])
    peak = max(megabytes for runs in curves.values() for _, megabytes in runs.values())
    detail = f"at size {size or 'n / 2'}, {n:,} rows; memory grows at most "
    detail += f"{max(step[1] for step in steps):.1f}x, to {peak:,.0f} MB"
    return Check(f"{name}, {objective}", detail, ratio, most=15 if name == "Places" else None)
