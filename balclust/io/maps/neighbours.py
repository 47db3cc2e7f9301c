"""Which shapes are neighbours: polygons along a border, points by Delaunay, islands by distance."""

import numpy as np
import shapely

from balclust._util.arrays import Array, run_starts, smallest_per_group, spans
from balclust.geometry.adjacency import Adjacency
from balclust.io.maps.shapes import POLYGON, plane_centroids

# A gap is a hairline up to this share of a typical polygon's width. A border has to be so many
# hairlines long, or it is a corner.
HAIRLINE, LEAST_BORDER = 1e-3, 4
# Segments that look for their neighbours at one time.
BATCH = 100_000
# An island of more shapes than this looks for the nearest one only among Delaunay neighbours.
MOST_SEARCHING = 200
# Points are triangulated on a grid with so many steps across, as GEOS fails on near twins.
GRID = 2.0**30


def neighbours(shapes: Array, stretch: float) -> tuple[Array, Array]:
    """Edges, (2, e), among valid shapes; and those that were added to reach islands.

    A unit of x is as long as `stretch` units of y.
    """
    if (shapely.area(shapes) > 0).any():
        # Copies of a polygon, such as the flats on one parcel, would match each other's segments.
        places: dict[bytes, int] = {}
        texts = shapely.to_wkb(shapely.normalize(shapes))
        own = np.array([places.setdefault(text, len(places)) for text in texts])
        firsts = np.unique(own, return_index=True)[1]
        edges = _among_rows(rook(shapes[firsts]), firsts, own)
    else:
        edges = delaunay(plane_centroids(shapes) * [stretch, 1])
    return edges, _bridges(shapes, stretch, edges)


def rook(shapes: Array) -> Array:
    """Pairs of polygons that share a stretch of border, or overlap.

    In a clean map both have the same segments there. Only the other segments need geometry.
    """
    ends, owners = _segments(shapes)
    order = np.lexsort([*ends.T])
    ends, owners = ends[order], owners[order]
    twin = (ends[1:] == ends[:-1]).all(axis=1) & (owners[1:] != owners[:-1])
    shared = np.stack([owners[:-1][twin], owners[1:][twin]])
    lone = ~(np.append(twin, False) | np.append(False, twin))
    areas = shapely.area(shapes)
    hair = HAIRLINE * float(np.sqrt(np.median(areas[areas > 0])))
    edges = np.hstack([shared, _alongside(ends[lone], owners[lone], hair, len(shapes))])
    return np.hstack([edges, _overlapping(shapes, np.unique(owners[lone]), edges, hair)])


def rings_of(shapes: Array) -> tuple[Array, Array, Array]:
    """The vertices of all polygons' rings, (v, 2); and the ring and the shape of each."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    while (shapely.get_type_id(parts) > POLYGON).any():
        parts, inner = shapely.get_parts(parts, return_index=True)
        owners = owners[inner]
    rings, polygons = shapely.get_rings(parts, return_index=True)
    xy, numbers = shapely.get_coordinates(rings, return_index=True)
    return xy, numbers, owners[polygons[numbers]]


def _segments(shapes: Array) -> tuple[Array, Array]:
    """The two ends of each side as complex numbers, the lower first, (s, 2); and its shape."""
    xy, rings, owners = rings_of(shapes)
    vertices = xy[:, 0] + 1j * xy[:, 1]
    sides = np.flatnonzero((rings[1:] == rings[:-1]) & (vertices[1:] != vertices[:-1]))
    one, other = vertices[sides], vertices[sides + 1]
    return np.column_stack([np.minimum(one, other), np.maximum(one, other)]), owners[sides]


def _alongside(ends: Array, owners: Array, hair: float, n: int) -> Array:
    """Pairs of shapes whose segments run within a hair of each other."""
    x, y = ends.real, np.sort(ends.imag)
    boxes = shapely.box(
        x[:, 0] - hair / 2, y[:, 0] - hair / 2, x[:, 1] + hair / 2, y[:, 1] + hair / 2
    )
    tree, keys, lengths = shapely.STRtree(boxes), [np.zeros(0, np.intp)], [np.zeros(0)]
    for first in range(0, len(ends), BATCH):
        one, other = tree.query(boxes[first : first + BATCH])
        one, other = one[kept := owners[one + first] < owners[other]] + first, other[kept]
        # Turned so that the one runs from 0 along the real axis.
        side = ends[one, 1] - ends[one, 0]
        seen = np.sort((ends[other] - ends[one, :1]) * (np.abs(side) / side)[:, None])
        beside, run = np.clip(seen.real, 0, np.abs(side)[:, None]), np.diff(seen)
        slope = np.divide(run.imag, run.real, out=np.zeros(run.shape), where=run.real > 0)
        offsets = seen.imag[:, :1] + slope * (beside - seen.real[:, :1])
        close = (np.abs(offsets) <= hair).all(axis=1)
        keys.append(owners[one[close]] * n + owners[other[close]])
        lengths.append(np.diff(beside[close])[:, 0])
    pairs, places = np.unique(np.concatenate(keys), return_inverse=True)
    long = np.bincount(places, np.concatenate(lengths)) > LEAST_BORDER * hair
    return np.stack(np.divmod(pairs[long], n))


def _overlapping(shapes: Array, rows: Array, known: Array, hair: float) -> Array:
    """Pairs with one of these rows, beyond those that are known, that overlap by over a corner."""
    n, (one, other) = len(shapes), shapely.STRtree(shapes).query(shapes[rows])
    pairs, known = np.sort([rows[one], other], axis=0), np.sort(known, axis=0)
    pairs = np.stack(np.divmod(np.setdiff1d(pairs[0] * n + pairs[1], known[0] * n + known[1]), n))
    first, second = shapely.bounds(shapes)[pairs]
    common = np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])
    pairs = pairs[:, (pairs[0] != pairs[1]) & (common.max(axis=1) > LEAST_BORDER * hair)]
    pairs = pairs[:, shapely.relate_pattern(*shapes[pairs], "2********")]
    return pairs[:, shapely.length(shapely.intersection(*shapes[pairs])) > 4 * LEAST_BORDER * hair]


def delaunay(xy: Array) -> Array:
    """The edges of a Delaunay triangulation of these points, (n, 2)."""
    xy = np.rint((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1) * GRID)
    places, firsts, own = np.unique(xy @ [1, 1j], return_index=True, return_inverse=True)
    lines = shapely.delaunay_triangles(shapely.multipoints(xy[firsts]), only_edges=True)
    ends = np.searchsorted(places, shapely.get_coordinates(lines) @ [1, 1j]).reshape(-1, 2).T
    if ends.shape[1] < len(places) - 1:
        # All are on one line, and in order along it.
        ends = np.arange(len(places) - 1) + np.arange(2)[:, None]
    return _among_rows(ends, firsts, own)


def _among_rows(edges: Array, firsts: Array, own: Array) -> Array:
    """From edges among distinct places, given each place's first row and each row's `own` place.

    Rows at one place are neighbours in a chain, and each is joined to the first row of every
    neighbouring place. Joining all to all would take the square of their number.
    """
    graph, order = Adjacency.of(edges, len(firsts)), np.argsort(own, kind="stable")
    degrees = np.diff(graph.starts)[own]
    around = (
        np.repeat(np.arange(len(own)), degrees),
        firsts[graph.heads[spans(graph.starts[own], degrees)]],
    )
    twins = np.setdiff1d(np.arange(len(own)), run_starts(own[order]))
    return np.hstack([around, [order[twins - 1], order[twins]]])


def _bridges(shapes: Array, stretch: float, edges: Array) -> Array:
    """Borůvka's method: each component but the largest joins its nearest shape, in rounds."""
    n, bridges = len(shapes), np.zeros((2, 0), np.intp)
    if not (components := Adjacency.of(edges, n).components()).any():
        return bridges
    shapes = shapely.transform(shapes, lambda xy: xy * [stretch, 1])
    tree, near = shapely.STRtree(shapes), Adjacency.of(delaunay(plane_centroids(shapes)), n)

    def shortest(pairs: Array) -> tuple[Array, Array]:
        pairs = pairs[:, components[pairs[0]] != components[pairs[1]]]
        distances = shapely.distance(*shapes[pairs])
        best = smallest_per_group(components[pairs[0]], distances, 1)
        return pairs[:, best], distances[best]

    while len(sizes := np.bincount(components)) > 1:
        sizes[sizes.argmax()], reach = 0, np.zeros(len(sizes))
        pairs, distances = shortest(
            np.stack([near.tails, near.heads])[:, sizes[components[near.tails]] > 0]
        )
        reach[components[pairs[0]]] = distances
        rows = np.flatnonzero((sizes[components] > 0) & (sizes[components] <= MOST_SEARCHING))
        one, other = tree.query(shapes[rows], "dwithin", reach[components[rows]])
        bridges = np.hstack([bridges, shortest(np.hstack([pairs, [rows[one], other]]))[0]])
        components = Adjacency.of(np.hstack([edges, bridges]), n).components()
    # Two islands may have chosen each other.
    return bridges[:, np.sort(np.unique(np.sort(bridges, axis=0), axis=1, return_index=True)[1])]
