"""The picture of a map of polygons."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from balclust._util.arrays import Array, members
from balclust.geometry.adjacency import Adjacency
from balclust.io.maps import shapes as geo
from balclust.io.maps.atlas import Atlas, union
from balclust.io.maps.neighbours import HAIRLINE, rings_of

# Beyond so many polygons, their own borders would hide the colours.
MOST_BORDERED = 10_000
LEFT_OUT = "#e8e8e8"


@dataclass(frozen=True, eq=False)
class Zones:
    """Each point's shape, and each cluster's; the last is that of the rows that are left out."""

    atlas: Atlas
    west: float
    shapes: Array
    wholes: Array

    @classmethod
    def of(cls, atlas: Atlas, labels: Array, k: int) -> "Zones":
        west = geo.western_edge(atlas.valid) if atlas.in_degrees else -180
        shapes = geo.uncut(atlas.valid, west)
        groups = members(np.where(labels < 0, k, labels), k + 1)
        return cls(atlas, west, shapes, np.array([union(shapes[own]) for own in groups], object))

    def places(self, centers: Array) -> Array:
        """Where centers are drawn. If the features are no places, that is within each cluster."""
        if self.atlas.axes is None:
            return geo.plane_centroids(shapely.point_on_surface(self.wholes[:-1]))
        xy = self.atlas.placed(centers)
        if self.atlas.in_degrees:
            xy[:, 0] += 360 * (xy[:, 0] < shapely.total_bounds(self.shapes)[0] - 10)
        return xy

    def colouring(self, count: int) -> Array:
        """One of so many colours for each cluster: the least used that no neighbour has."""
        wholes, k = self.wholes[:-1], len(self.wholes) - 1
        gap = HAIRLINE * float(np.sqrt(shapely.area(wholes).mean()))
        graph = Adjacency.of(shapely.STRtree(wholes).query(wholes, "dwithin", gap), k)
        colours, used = np.full(k, count), np.zeros(count)
        for cluster in np.argsort(-np.diff(graph.starts), kind="stable") if k > count else ():
            beside = colours[graph.heads[graph.starts[cluster] : graph.starts[cluster + 1]]]
            colours[cluster] = (used + k * np.bincount(beside, minlength=count + 1)[:-1]).argmin()
            used[colours[cluster]] += 1
        return colours if k > count else np.arange(k)

    def draw(self, axes: Any, colours: Array, ink: str) -> None:
        for at, colour in enumerate([*colours, LEFT_OUT]):
            _add(axes, self.wholes[[at]], facecolor=colour, edgecolor=ink, linewidth=0.7)
        if len(self.shapes) <= MOST_BORDERED:
            _add(axes, self.shapes, facecolor="none", edgecolor="white", linewidth=0.2, alpha=0.6)
            _add(axes, self.wholes, facecolor="none", edgecolor=ink, linewidth=0.7)
        axes.update_datalim(shapely.total_bounds(self.shapes).reshape(2, 2))
        axes.autoscale_view()


def _add(axes: Any, shapes: Array, **looks: Any) -> None:
    """A hole stays empty because it runs the other way round."""
    xy, rings, _ = rings_of(shapely.orient_polygons(shapes))
    if len(xy):
        codes = np.where(np.diff(rings, prepend=-1), Path.MOVETO, Path.LINETO)
        axes.add_artist(PathPatch(Path(xy, codes), joinstyle="round", zorder=0.5, **looks))
