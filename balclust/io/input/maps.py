"""Tables with shapes: when their centroids are the features, and the map that a run needs."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from balclust._util.arrays import Array, members
from balclust.errors import DataError, UsageError, shown
from balclust.geometry.adjacency import Adjacency
from balclust.io.formats.centroids import add_centroids, read_shapes, shape_column
from balclust.io.formats.implied import batches_of
from balclust.io.formats.layers import LayerSource
from balclust.io.formats.source import Field, ShapeColumn, Source
from balclust.io.input.chunks import CHUNK_BYTES
from balclust.io.input.dataset import Dataset
from balclust.io.input.layout import Layout, choose, geographic, is_identifier, lookup
from balclust.io.input.tables import Table
from balclust.io.maps import require_geo
from balclust.io.reading import possible_names
from balclust.io.request import Request
from balclust.model import Task
from balclust.options import Goal

if TYPE_CHECKING:
    from balclust.io.maps.atlas import Atlas

GEOMETRY = "geometry"
# What maps call the codes of their rows; and what will do if they have none.
CODE = re.compile(r"(.*_)?(geoid|fips|objectid|fid|gid|uid|zcta5?(ce)?|code)_?\d*|.*code", re.I)
NAME = re.compile(r"name(lsad)?\d*", re.I)
X, Y = (
    re.compile(rf"(.*[ _.])?({axis})([ _.].*)?", re.I) for axis in ("x|east(ing)?", "y|north(ing)?")
)
MOST_NAMED = 3


def with_centroid_features(
    request: Request, main: Table, reported: Sequence[Field] | None, sited: bool
) -> Request:
    """The request with the centroids as its columns, and their metric, where they are meant.

    `reported` are the features of a report that gives centers, and with them the metric. It is
    `sited` if a map gives centers.
    """
    choosing, first = request.choosing, main.sources[0]
    typed = [
        name
        for text in choosing.columns
        for name in ([text] if lookup(first.fields, text) else text.split(","))
    ]
    # Without any feature, a column of text may hold shapes whatever it is called.
    has_text = any(field.kind == "text" for field in first.fields)
    lacking = has_text and not typed and not _has_features(request, main)
    typed_fields = [field for name in typed if (field := lookup(first.fields, name))]
    if (column := shape_column(first, typed_fields, any_name=lacking)) is None:
        return request
    main.shapes, is_layer = column, isinstance(first, LayerSource)

    def means_shapes(name: str) -> bool:
        by_word = name.lower() == GEOMETRY and not lookup(first.fields, name)
        return by_word or lookup([column.field], name) is not None

    named = any(map(means_shapes, typed))
    left_out = any(map(means_shapes, possible_names(choosing.exclude)))
    if named and left_out:
        raise UsageError("--columns names the shapes, and so does --exclude. Drop one.")
    usual = is_layer or sited or request.options.limits.connected or lacking
    others = [name for name in typed if not means_shapes(name)]
    goal = request.options.goal
    absent = [field for field in reported or () if not lookup(first.fields, field.name)]
    # The centroids stand in for a report's features only if those are called like coordinates.
    degrees = geographic(absent)
    wanted = degrees or _x_and_y(absent) or []
    if reported is not None:
        usual = bool(wanted)
        others = others if typed else [field.name for field in reported if field not in wanted]
    if not (named or (usual and not (typed or left_out))):
        by_place = goal.metric == "haversine" and geographic(first.fields)
        if not (typed or left_out or reported or by_place):
            main.warnings.append(
                f"{main.name} has shapes, and was clustered on its numeric columns. To cluster by "
                "place, add --columns geometry."
            )
        if is_layer or (request.map_option and typed):
            _mark_codes(main.sources, typed)
        return request
    require_geo(f"The shapes of {main.name}")
    from balclust.io.maps.shapes import system

    if wanted and not degrees and goal.metric == "haversine":
        raise UsageError(
            f"The report has {shown(wanted[0].name)} and {shown(wanted[1].name)}, and --metric "
            f"haversine takes latitude and longitude from the shapes of {main.name}. Use --metric "
            "euclidean, or fit again."
        )
    if "metric" in request.defaulted and reported is None and not others:
        if system(column.crs):
            goal = _on_the_globe(goal)
        else:
            main.warnings.append(
                f"{main.name} has no reference system, so distances are in its own plane. If its "
                "shapes are in degrees, add --metric haversine."
            )
    on_globe = goal.metric == "haversine" or bool(degrees)
    names = _add_centroids(main, column, on_globe, [field.name for field in wanted])
    _mark_codes(main.sources, others)
    return replace(
        request,
        choosing=replace(choosing, columns=(*names, *others)),
        options=replace(request.options, goal=goal),
    )


def _on_the_globe(goal: Goal) -> Goal:
    try:
        return replace(goal, metric="haversine")
    except UsageError as error:
        # Its own remedy may be to drop a --metric that was never given.
        reason = str(error).partition(" Drop ")[0]
        raise UsageError(
            f"{reason} A map is measured by haversine unless you add --metric euclidean."
        ) from None


def plane_of(features: Sequence[Field]) -> str | None:
    """The name of the reference system, if the features are centroids in its plane."""
    for centroid in (f.centroid for f in features if f.centroid and not f.centroid.on_globe):
        from balclust.io.maps.shapes import system

        # OGC:CRS84 is EPSG:4326 with x first, as it is always read here.
        return (found := system(centroid.column.crs)) and str(found.name).removesuffix(" (CRS84)")
    return None


def _x_and_y(fields: Sequence[Field]) -> list[Field] | None:
    """The two axes of a plane, if exactly one column is named like each."""
    xs, ys = ([f for f in fields if f.kind == "number" and n.fullmatch(f.name)] for n in (X, Y))
    return xs + ys if len(xs) == len(ys) == 1 and xs != ys else None


def _has_features(request: Request, main: Table) -> bool:
    try:
        choose(main.sources[:1], request.choosing, request.options.goal.metric)
    except DataError:
        return False
    return True


def _add_centroids(
    table: Table,
    column: ShapeColumn,
    on_globe: bool,
    wanted: Sequence[str],
) -> Sequence[str]:
    """Returns their names: the `wanted` ones, or the plainest that no file has."""
    plain = ("lat", "lon") if on_globe else ("x", "y")
    choices = [
        wanted,
        *([f"{stem}{name}" for name in plain] for stem in ("", "centroid_", "balclust_centroid_")),
    ]
    fields = [field for source in table.sources for field in source.fields]
    taken = {field.name.lower() for field in fields}
    names = next(
        each for each in choices if len(each) == 2 and taken.isdisjoint(map(str.lower, each))
    )
    for source in table.sources:
        add_centroids(source, _shapes_of(source, table.sources[0], column), names, on_globe)
    return names


def _shapes_of(source: Source, first: Source, column: ShapeColumn) -> ShapeColumn:
    """A file's twin of the first one's `column`, which has to be in the same reference system."""
    from balclust.io.maps.shapes import same_system

    if source is first:
        return column
    own = shape_column(source, Layout((), (column.field,)).within(source, first).copied)
    if own is None:
        raise DataError(f"{source.name} has no shapes, as {first.name} has.")
    if not same_system(own.crs, column.crs):
        raise _other_system(source, first)
    return own


def _other_system(source: Source, first: Source) -> DataError:
    return DataError(
        f"{source.name} has another reference system than {first.name}. Save both in one."
    )


def _mark_codes(sources: Sequence[Source], features: Sequence[str] = ()) -> None:
    """Make identifiers of the columns that name a map's rows, unless they are `features`."""
    for source in sources:
        spare = [f for f in source.fields if f.real and not any(lookup([f], n) for n in features)]
        codes = [field for field in spare if CODE.fullmatch(field.name)]
        if not (codes or any(map(is_identifier, spare))):
            codes = [field for field in spare if NAME.fullmatch(field.name)]
        source.fields = [replace(f, code=True) if f in codes else f for f in source.fields]


def place_sites(request: Request, main: Table, table: Table) -> None:
    """Give a table of centers its centroids, if it has shapes and they are meant."""
    first = table.sources[0]
    # How the input's own centroids are taken, if they are its features.
    mapped = next((field.centroid for field in main.sources[0].fields if field.centroid), None)
    numeric = [field for field in table.fields if field.numeric and not is_identifier(field)]
    degrees = geographic(numeric) and geographic(main.sources[0].fields)
    shared = degrees or any(lookup(main.fields, field.name) for field in numeric)
    if not main.named:
        # The columns then match by position, if there are enough of them.
        wanted = sum(field.width for field in main.sources[0].fields if field.numeric)
        shared = sum(field.width for field in numeric) >= min(wanted, 2)
    placed = isinstance(first, LayerSource) and not request.choosing.columns
    column = shape_column(first) if mapped or placed or not shared else None
    if column is None or (degrees and column.crs is None):
        return
    require_geo(f"The shapes of {table.name}")
    from balclust.io.maps.shapes import same_system, system

    on_globe = request.options.goal.metric == "haversine" or bool(
        mapped.on_globe if mapped else geographic(main.sources[0].fields)
    )
    # Sites in any reference system can be put on the globe. Others must share the input's.
    convertible = on_globe and system(column.crs)
    if mapped and not (convertible or same_system(column.crs, mapped.column.crs)):
        raise _other_system(first, main.sources[0])
    _add_centroids(table, column, on_globe, [])
    _mark_codes(table.sources)


def is_map(dataset: Dataset) -> bool:
    """Whether the shapes are what the run is about, and not just a column."""
    centroids = any(field.centroid for field in dataset.layout.features)
    used = centroids or dataset.atlas or isinstance(dataset.sources[0], LayerSource)
    return bool(dataset.shapes and used)


def with_atlas(request: Request, dataset: Dataset) -> Dataset:
    """With the shapes of all rows, if an option needs them."""
    targets, option, layout = request.targets, request.map_option, dataset.layout
    if dataset.shapes and (option or is_map(dataset)):
        unused = tuple(field for field in layout.unused if field != dataset.shapes.field)
        dataset = replace(dataset, layout=replace(layout, unused=unused))
    if is_map(dataset) and not option:
        if targets.parquet_output:
            option = f"-o {targets.output}"
        elif targets.plot and dataset.mode == "memory":
            option = "--plot"
    if option is None:
        return dataset
    if dataset.mode != "memory":
        raise UsageError(
            f"{option} holds the shapes of all rows, and so cannot be streamed. Write CSV, or "
            "Parquet parts to DIR/, which have no shapes."
        )
    require_geo(option)
    centroids = [field.centroid for field in layout.features if field.centroid]
    on_globe = centroids[0].on_globe if centroids else request.options.goal.metric == "haversine"
    return replace(dataset, atlas=_atlas(dataset, option, on_globe))


def _atlas(dataset: Dataset, option: str, on_globe: bool) -> "Atlas":
    """With `on_globe`, the features are latitude and longitude, in that order."""
    from balclust.io.maps.atlas import Atlas
    from balclust.io.maps.shapes import DEGREES, system

    features, first = list(dataset.layout.features), dataset.sources[0]
    # `pair` has the columns of x and y, or one list column with both.
    if column := dataset.shapes:
        crs = column.crs if system(column.crs) else DEGREES if on_globe else None
        pair = [field for field in features if field.centroid]
        pair = (pair or features)[::-1] if on_globe else pair
        shapes = _stored_shapes(dataset.sources, column)
    else:
        numbers = [field for field in first.fields if field.kind == "number"]
        degrees = features if on_globe else geographic(numbers)
        pair, crs = degrees[::-1] if degrees else features, DEGREES if degrees else None
        if sum(field.width for field in pair) != 2 or dataset.names is not None:
            raise UsageError(
                f"{option} needs a map: shapes, columns lat and lon, or two features."
                + " Or give the edges with --adjacency." * (option == "--connected")
            )
        pair = pair if degrees else _x_and_y(pair) or pair
        shapes = _points_from(dataset.sources, pair, latitude_first=on_globe and len(pair) == 1)
    starts = dict(zip(features, accumulate((f.width for f in features), initial=0), strict=False))
    axes = None
    if len(pair) == 1 and pair == features:
        axes = (1, 0) if on_globe else (0, 1)
    elif len(pair) == 2 and all(field in starts for field in pair):
        axes = starts[pair[0]], starts[pair[1]]
    return Atlas(np.concatenate(list(shapes)), crs, dataset.point_rows, axes, on_globe)


def _stored_shapes(sources: Sequence[Source], column: ShapeColumn) -> Iterator[Array]:
    """A second reading: the first kept only centroids, so that it can be streamed."""
    for source in sources:
        own = _shapes_of(source, sources[0], column)
        for batch in batches_of(source, [], [own.field], CHUNK_BYTES):
            yield read_shapes(source, own, batch.copied[0], batch.place, np.asarray)


def _points_from(
    sources: Sequence[Source], pair: Sequence[Field], latitude_first: bool
) -> Iterator[Array]:
    """A point for each row, or None where a coordinate is missing."""
    import shapely

    for source in sources:
        twins = Layout(tuple(pair)).within(source, sources[0]).features
        for batch in batches_of(source, twins, [], CHUNK_BYTES):
            xy = np.column_stack(batch.numbers).astype(float)
            points = np.asarray(shapely.points(xy[:, ::-1] if latitude_first else xy))
            points[~np.isfinite(xy).all(axis=1)] = None
            yield points


def map_adjacency(task: Task, dataset: Dataset, warnings: list[str]) -> Adjacency:
    """The graph of `--connected`. Each group is a map of its own."""
    from balclust.io.maps.shapes import is_blank

    atlas, n, names = dataset.atlas, task.points.n, dataset.row_names()
    assert atlas is not None

    def called(point: int) -> str:
        row = atlas.rows[[point]]
        return f"row {row[0]}" + (f" ({shown(names(row)[0])})" if names else "")

    for point in np.flatnonzero(is_blank(atlas.shapes[atlas.rows]))[:1]:
        raise DataError(f"--connected needs a place for every row, and {called(point)} has none.")
    if not any(field.centroid for field in dataset.layout.features):
        for point in atlas.mended[1][:1]:
            warnings.append(
                f"Some shapes are not valid, first {called(point)}. They are measured as mended."
            )
    groups = members(task.groups.codes, len(task.groups.names)) if task.groups else [np.arange(n)]
    edges, bridges = map(np.hstack, zip(*map(atlas.edges, groups), strict=True))
    if count := bridges.shape[1]:
        some = ", ".join(
            f"{called(one)} to {called(other)}" for one, other in bridges.T[:MOST_NAMED]
        )
        more = f", and {count - MOST_NAMED:,} more" * (count > MOST_NAMED)
        warnings.append(f"An island counts as touching its nearest shape: {some}{more}.")
    return Adjacency.of(np.hstack([edges, bridges]), n)
