"""A picture of a result: the clusters, their sizes against the bounds, and their distances."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from balclust._util.arrays import Array, members, sample_rows
from balclust.blocks import Rows, joined
from balclust.errors import printable
from balclust.geometry.euclidean import squared_chords
from balclust.model import Labelling, Task
from balclust.model.cheapest import scan_width
from balclust.result import Result

if TYPE_CHECKING:
    from balclust.io.maps.atlas import Atlas

# Points drawn at most, and numbers held for them.
MOST_POINTS, MOST_CELLS = 30_000, 4_000_000
# Up to this many clusters, centers carry their number and each has its own colour.
MOST_NUMBERED = 20
PALETTE = colormaps["tab20"](np.r_[0:20:2, 1:20:2])
INK, LEFT_OUT = "#222222", "#d00000"
# Closed candidates that are drawn, at most.
MOST_CLOSED = 3000


@dataclass(frozen=True, eq=False)
class View:
    """Points, and the centers followed by the closed candidates, on a plane, with axis titles."""

    points: Array
    centers: Array
    titles: tuple[str, str]
    aspect: float | str = "auto"


def draw_plot(
    file: IO[bytes],
    kind: str,
    task: Task,
    result: Result,
    rule: Labelling | None,
    names: list[str],
    atlas: "Atlas | None" = None,
) -> None:
    """`names` are the features'. One pass fetches a sample with its labels."""
    points = task.points
    count = min(MOST_POINTS, max(MOST_CELLS // max(points.d, result.k * (not result.d)), 1000))
    rows = sample_rows(points.n, count, np.random.default_rng(0))
    if len(result.labels) or rule is None:
        sample, labels, distances = (
            points.take(rows).points.T,
            result.labels[rows],
            result.distances[rows],
        )
    else:
        fetch = partial(_sampled, rule, rows)
        sample, labels, distances = points.run(fetch, joined, scan_width(rule.costs, points.d))
        distances = distances * task.frame.unit
    places, zones = _open_and_closed(task, result), None
    if atlas and atlas.has_polygons:
        from balclust.io.output.polygons import Zones

        zones = Zones.of(atlas, result.labels, result.k)
        titles = ("longitude", "latitude") if atlas.in_degrees else ("x", "y")
        view = View(np.zeros((0, 2)), zones.places(places), titles, 1 / atlas.stretch(zones.shapes))
        colours = PALETTE[zones.colouring(len(PALETTE))]
    else:
        view = _view(task, result, places, sample.T, names)
        colours = _colours(view.centers[: result.k])
    # The user's own settings, such as text.usetex, are for other pictures.
    # Column names are the user's text, not TeX; and a missing glyph is no reason for a warning.
    with (
        style.context(["default", {"text.parse_math": False, "font.size": 9, "svg.hashsalt": "0"}]),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure(figsize=(13, 6.5), layout="constrained")
        axes = figure.subplot_mosaic("MS;MD", width_ratios=[2, 1])
        if zones:
            zones.draw(axes["M"], colours, INK)
        _map(axes["M"], view, labels[: len(view.points)], colours, result)
        _sizes(axes["S"], result, colours)
        _distances(axes["D"], result, distances[labels >= 0], labels[labels >= 0], colours)
        for panel in axes.values():
            panel.spines[["top", "right"]].set_visible(False)
        figure.savefig(
            file, format=kind, dpi=110, metadata={"CreationDate" if kind == "pdf" else "Date": None}
        )


def _sampled(labelling: Labelling, rows: Array, block: Rows) -> tuple[Array, ...]:
    own = rows[block.span(rows)] - block.start
    labels, distances = labelling.apply(block)
    return block.points[own].T, labels[own], distances[own]


def _open_and_closed(task: Task, result: Result) -> Array:
    """The centers, then some of the candidates that were not chosen, in input units."""
    centers = result.centers.reshape(result.k, -1).astype(float)
    if task.candidates is None:
        return centers
    taken, sites = {center.tobytes() for center in centers}, task.candidates.values.astype(float)
    sites = sites[sample_rows(len(sites), MOST_CLOSED, np.random.default_rng(0))]
    return np.vstack([centers, sites[[site.tobytes() not in taken for site in sites]]])


def _view(task: Task, result: Result, places: Array, sample: Array, names: list[str]) -> View:
    frame = task.frame
    if result.metric == "haversine":
        return _world(frame.restore(sample), places)
    centers = frame.embed(places)
    if not result.d:
        distances, spots = task.geometry.distances, centers
        if task.geometry.sites:
            # A site has no distances to other sites, so it is drawn at its nearest point.
            some = sample[:: len(sample) * len(centers) // MOST_CELLS + 1]
            spots = some[distances(some, centers).argmin(axis=1)]
        profiles = (distances(each, centers[: result.k]).T for each in (sample, spots))
        return _principal(next(profiles), next(profiles), " of the distances to the centers")
    if result.d > 2:
        return _principal(sample, centers, "")
    points, centers = frame.restore(sample), frame.restore(centers)
    titles = [printable(name) for name in names] if len(names) == result.d else ["first", "second"]
    if result.d == 1:
        spread = np.random.default_rng(0).uniform(-1, 1, (len(points), 1))
        return View(
            np.hstack([points, spread]),
            np.hstack([centers, 0 * centers]),
            (titles[0], "(spread at random)"),
        )
    if titles[0].lower().startswith("lat"):
        return View(points[:, ::-1], centers[:, ::-1], (titles[1], titles[0]), "equal")
    spans = np.ptp(points, axis=0)
    aspect = "equal" if spans.max() < 5 * spans.min() else "auto"
    return View(points, centers, (titles[0], titles[1]), aspect)


def _world(points: Array, centers: Array) -> View:
    """Longitude across, cut at the date line unless a far wider stretch is empty."""
    longitudes = np.sort(points[:, 1])
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    west = longitudes[gaps.argmax()] - gaps.max() / 2 if gaps.max() > gaps[0] + 60 else -180
    flat = [
        np.column_stack([(some[:, 1] - west) % 360 + west, some[:, 0]])
        for some in (points, centers)
    ]
    aspect = 1 / max(np.cos(np.radians((points[:, 0].min() + points[:, 0].max()) / 2)), 0.2)
    return View(flat[0], flat[1], ("longitude", "latitude"), float(aspect))


def _principal(points: Array, centers: Array, of: str) -> View:
    mean = points.mean(axis=0)
    axes = np.linalg.svd(points[:: len(points) // 1000 + 1] - mean, full_matrices=False)[2][:2]
    axes = np.pad(axes, ((0, 2 - len(axes)), (0, 0)))
    titles = f"first principal component{of}", "second principal component"
    return View((points - mean) @ axes.T, (centers - mean) @ axes.T, titles)


def _colours(centers: Array) -> Array:
    """A colour for each cluster. Where they repeat, each is as far from its twins as it can be."""
    if len(centers) <= MOST_NUMBERED:
        first: Array = PALETTE[: len(centers)]
        return first
    chosen, nearest = [], np.full((len(PALETTE), len(centers)), np.inf)
    for cluster in range(len(centers)):
        chosen.append(colour := int(nearest[:, cluster].argmax()))
        apart = squared_chords(centers, centers[cluster, None])[0]
        np.minimum(nearest[colour], apart, out=nearest[colour])
    colours: Array = PALETTE[chosen]
    return colours


def _map(axes: Any, view: View, labels: Array, colours: Array, result: Result) -> None:
    order = np.random.default_rng(0).permutation(np.flatnonzero(labels >= 0))
    centers, fixed = view.centers[: result.k], [cluster.fixed for cluster in result.clusters]
    size = float(np.clip(40_000 / max(len(labels), 1), 2, 30))
    axes.scatter(
        *view.points[order].T, s=size, c=colours[labels[order]], linewidths=0, rasterized=True
    )
    frame = 330 if result.k <= MOST_NUMBERED else 70
    for places, label, marker, area, looks in (
        (view.centers[result.k :], "closed candidate", "^", 34, {"edgecolors": INK, "c": "w"}),
        (view.points[labels < 0], "left out", "x", 22, {"c": LEFT_OUT}),
        (centers[fixed], "fixed center", "s", frame, {"edgecolors": INK, "facecolors": "none"}),
    ):
        if len(places):
            axes.scatter(*places.T, s=area, marker=marker, label=label, linewidths=0.8, **looks)
            axes.legend(frameon=False, loc="lower left", labelspacing=1.1)
    if result.k <= MOST_NUMBERED:
        badge = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": INK}
        for cluster, center in enumerate(centers):
            axes.annotate(str(cluster), center, ha="center", va="center", fontsize=8, bbox=badge)
        axes.update_datalim(view.centers)
    else:
        axes.scatter(*centers.T, s=float(np.clip(1200 / result.k, 2, 24)), c=INK, linewidths=0)
    kind = result.objective if result.objective == "anticluster" else f"k-{result.objective}"
    shown = f"{len(labels):,} of " if 0 < len(labels) < result.n else ""
    shown += f"{result.n:,} {'points' if len(labels) else 'shapes'}"
    axes.set_title(
        f"{shown} in {result.k:,} clusters; {kind} cost {result.cost:.6g}",
        loc="left",
    )
    axes.set(xlabel=view.titles[0], ylabel=view.titles[1])
    # A map of the world keeps its limits, since there is no latitude beyond the poles.
    axes.set_aspect(view.aspect, adjustable="box" if result.metric == "haversine" else "datalim")


def _sizes(axes: Any, result: Result, colours: Array) -> None:
    amounts = [(cluster.size, cluster.min_size, cluster.max_size) for cluster in result.clusters]
    sizes, lower, upper = np.array(amounts, float).T
    axes.bar(np.arange(result.k), sizes, 0.8 if result.k <= 60 else 1, color=colours, linewidth=0)
    edges, top = np.arange(result.k + 1) - 0.5, 1.3 * max(sizes.max(), lower.max())
    # An upper bound far above every size would flatten the bars.
    if (upper < 2 * top).any():
        top = max(top, 1.25 * upper[upper < 2 * top].max())
        axes.stairs(upper, edges, baseline=None, color=INK, label="most")
    axes.stairs(lower, edges, baseline=None, color=INK, linestyle=":", label="least")
    axes.set_title("Sizes against their bounds", loc="left")
    axes.set(ylim=(0, top), xlim=edges[[0, -1]], ylabel="size")
    axes.legend(ncols=2, frameon=False, loc="upper right")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _distances(axes: Any, result: Result, distances: Array, labels: Array, colours: Array) -> None:
    clusters, radii = np.arange(result.k), [cluster.radius for cluster in result.clusters]
    groups = [distances[rows] if len(rows) else np.zeros(1) for rows in members(labels, result.k)]
    low, middle, high = np.array([np.percentile(group, [25, 50, 75]) for group in groups]).T
    few = result.k <= 60
    axes.vlines(clusters, high, radii, color=colours, linewidth=1 if few else 0.4)
    axes.bar(clusters, high - low, 0.8 if few else 1, low, color=colours, linewidth=0)
    axes.hlines(middle, clusters - 0.4, clusters + 0.4, color=INK, linewidth=1)
    axes.set_title("Distance to the center: quartiles and largest", loc="left")
    axes.set(
        xlabel="cluster",
        ylabel="km" if result.metric == "haversine" else "distance",
        xlim=(-0.5, result.k - 0.5),
    )
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
