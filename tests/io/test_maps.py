"""Maps in and out, against GeoPandas and libpysal."""

import json
import pickle
import zipfile

import geopandas
import numpy as np
import pytest
import shapely
from libpysal.weights import Rook
from scipy.sparse.csgraph import minimum_spanning_tree

from balclust import errors
from balclust.geometry.adjacency import Adjacency
from balclust.io.formats.opening import open_sources
from balclust.io.maps.neighbours import neighbours
from balclust.io.reading import Reading
from balclust.io.scratch import Scratch
from tests.conftest import ROOT

GEORGIA = ROOT / "sample_data" / "georgia.geojson"


def squares(width=4, height=2, west=10.0, side=0.1):
    x, y = np.divmod(np.arange(width * height), height)
    return shapely.box(west + side * x, 50 + side * y, west + side * (x + 1), 50 + side * (y + 1))


def frame(shapes=None, crs=4326, **columns):
    shapes = squares() if shapes is None else shapes
    codes = [f"{at:03d}" for at in range(len(shapes))]
    return geopandas.GeoDataFrame({"GEOID": codes, **columns}, geometry=list(shapes), crs=crs)


def save(shell, table, name, **settings):
    path = shell.folder / name
    if name.endswith(".parquet"):
        table.to_parquet(path)
    elif name.endswith(".csv"):
        table.to_wkt(rounding_precision=-1).to_csv(path, index=False)
    elif name.endswith(".zip"):
        (shell.folder / "parts").mkdir()
        table.to_file(shell.folder / "parts/inner.shp")
        with zipfile.ZipFile(path, "w") as archive:
            for part in (shell.folder / "parts").iterdir():
                archive.write(part, f"folder/{part.name}")
    else:
        table.to_file(path, **settings)


def load(shell, name):
    read = geopandas.read_parquet if name.endswith(".parquet") else geopandas.read_file
    return read(shell.folder / name)


def halves(labels):
    labels = list(map(str, labels))
    return len(set(labels[:4])) == len(set(labels[4:8])) == 1 and labels[0] != labels[4]


def pairs(edges, n):
    graph = Adjacency.of(edges, n)
    return {
        pair
        for pair in zip(graph.tails.tolist(), graph.heads.tolist(), strict=True)
        if pair[0] < pair[1]
    }


@pytest.mark.parametrize("output", ["geojson", "gpkg", "parquet"])
@pytest.mark.parametrize("given", ["geojson", "gpkg", "shp", "zip", "parquet", "csv"])
def test_shapes_and_codes_come_out_as_they_went_in(shell, given, output):
    shapes = squares()
    shapes[0] = shapes[0].difference(shapely.box(10.02, 50.02, 10.04, 50.04))
    shapes[7] = shapely.multipolygons([shapes[7], shapely.box(10.5, 50.1, 10.51, 50.11)])
    table = frame(shapely.force_3d(shapes, 7.5))
    table = table if given in ("geojson", "csv") else table.to_crs(25832)
    save(shell, table, f"in.{given}")
    table = load(shell, "in.gpkg") if given == "gpkg" else table
    more = "--metric haversine" * (given == "csv")
    ran = shell(f"fit in.{given} -k 2 --connected -o out.{output} --outlines o.{output} {more}")
    assert ran.code == 0 and "Warning" not in ran.err, ran.err
    found, outlines = load(shell, f"out.{output}"), load(shell, f"o.{output}")
    wanted = table.to_crs(4326) if output == "geojson" else table
    slack = 1e-13 * (output == "geojson")
    assert list(found.columns) == ["row", "GEOID", "cluster", "distance", "geometry"]
    assert found.crs.to_2d().equals(wanted.crs, ignore_axis_order=True) and found.has_z.all()
    assert (found.hausdorff_distance(wanted) <= slack).all()
    assert found.count_coordinates().equals(wanted.count_coordinates())
    assert list(found.GEOID) == list(table.GEOID) and halves(found.cluster)
    assert found["distance"].between(4, 9).all()
    merged = shapely.force_2d(found.dissolve("cluster").geometry.to_numpy())
    assert (shapely.hausdorff_distance(outlines.geometry.to_numpy(), merged) < 1e-9).all()
    assert list(outlines["count"]) == [4, 4] and list(outlines.pieces) == [1, 1]


def test_neighbours_are_libpysals_on_a_real_map():
    table = geopandas.read_file(GEORGIA)
    theirs = Rook.from_dataframe(table, use_index=False).neighbors
    edges, bridges = neighbours(table.geometry.to_numpy(), 1.0)
    assert pairs(edges, len(table)) == {(a, b) for a in theirs for b in theirs[a] if a < b}
    assert not bridges.size


@pytest.mark.parametrize("flaw", [0, -1e-6, 1e-6, 1e-4])
def test_gaps_and_slivers_change_no_neighbours(flaw):
    bricks = [
        shapely.box(x + y % 2 / 2, y, x + 1 + y % 2 / 2, y + 1) for x in range(4) for y in range(3)
    ]
    for shapes in (np.array(bricks), squares(4, 3, side=1.0)):
        touching = shapely.length(shapely.intersection(shapes[:, None].copy(), shapes)) > 0
        turned = [shapely.affinity.rotate(each, 20, (0, 0)) for each in shapes]
        edges, bridges = neighbours(shapely.buffer(turned, flaw, join_style="mitre"), 1.0)
        assert pairs(edges, 12) == pairs(np.array(np.nonzero(touching)), 12) and not bridges.size


def test_scattered_shapes_are_joined_by_a_minimum_spanning_tree():
    rng = np.random.default_rng(0)
    shapes = shapely.buffer(
        shapely.points(rng.uniform(0, 100, (60, 2))), rng.uniform(0.05, 0.3, 60)
    )
    edges, bridges = neighbours(shapes, 1.0)
    tree = minimum_spanning_tree(shapely.distance(shapes[:, None].copy(), shapes))
    assert not edges.size and bridges.shape == (2, 59)
    assert shapely.distance(*shapes[bridges]).sum() == pytest.approx(tree.sum())


def test_an_island_joins_the_shape_that_is_nearest_by_its_border(shell):
    shapes = [
        shapely.box(0, 0, 9, 1),
        shapely.box(9, 0, 10, 1),
        shapely.box(8, 1.5, 8.9, 2),
        shapely.box(8, 2, 8.9, 3),
    ]
    save(shell, frame(shapes), "in.gpkg")
    ran = shell("fit in.gpkg -k 1 --connected")
    assert ran.code == 0 and "row 2 ('002') to row 0 ('000')." in " ".join(ran.err.split())


@pytest.mark.parametrize(
    "places", ["0,0 0,1 0,2 0,3", "0,0 0,0 5,5 5,5", "0,0 1,0 0,9 1,9", "1,1 1,1 1,1 1,1"]
)
def test_points_are_connected_by_delaunay_and_written_as_a_map(shell, places):
    shell.write("in.csv", "\n".join(["lat,lon", *places.split()]))
    ran = shell("fit in.csv -k 2 --metric haversine --connected -o o.geojson --outlines h.gpkg")
    assert ran.code == 0 and "island" not in ran.err, ran.err
    found, hulls = load(shell, "o.geojson"), load(shell, "h.gpkg")
    assert [f"{p.y:g},{p.x:g}" for p in found.geometry] == places.split()
    assert shapely.covers(hulls.geometry[found.cluster].to_numpy(), found.geometry.to_numpy()).all()


@pytest.mark.parametrize("split", [False, True])
def test_shapes_across_the_date_line_lie_together(shell, split):
    whole = squares(west=179.85)
    shapes = shapely.transform(whole, lambda xy: xy - (xy[:, :1] > 180) * [360, 0])
    for at in (2, 3) if split else ():
        south = whole[at].bounds[1]
        sides = shapely.box([179.95, -180], south, [180, -179.95], whole[at].bounds[3])
        shapes[at] = shapely.multipolygons(sides)
    save(shell, frame(shapes), "in.gpkg")
    ran = shell("fit in.gpkg -k 2 --connected --outlines o.gpkg --plot p.png")
    assert halves(ran.column("cluster")) and max(map(float, ran.column("distance"))) < 7
    outlines = load(shell, "o.gpkg").geometry.to_numpy()
    assert shapely.area(outlines) == pytest.approx([0.04, 0.04]) and "Warning" not in ran.err
    assert np.abs(shapely.total_bounds(outlines)).max() <= 180


def test_an_invalid_ring_is_measured_as_mended_and_written_as_it_is(shell):
    shapes = squares()
    shapes[1] = shapely.Polygon([(10, 50.1), (10.1, 50.1), (10, 50.2), (10.1, 50.2)])
    save(shell, frame(shapes), "in.gpkg")
    ran = shell("fit in.gpkg -k 2 --connected -o o.gpkg")
    assert "row 1: the shape is not valid" in ran.err and halves(load(shell, "o.gpkg").cluster)
    assert load(shell, "o.gpkg").geometry[1].equals_exact(shapes[1], 0)


@pytest.mark.parametrize("blank", [None, shapely.Polygon()])
def test_an_empty_shape_is_a_missing_value(shell, blank):
    save(shell, frame([*squares(), blank]), "in.gpkg")
    assert shell("fit in.gpkg -k 2").refused(1, "row 8", "shape is empty", "--missing drop")
    assert shell("fit in.gpkg -k 2 --missing drop --connected -o o.geojson --plot p.png").code == 0
    found = load(shell, "o.geojson").cluster
    assert halves(found) and np.isnan(found[8])


def test_a_map_without_a_reference_system_is_a_plane(shell):
    save(shell, frame(crs=None), "in.shp")
    ran = shell("fit in.shp -k 2 -o o.gpkg --report r.json")
    assert "no reference system" in ran.err and load(shell, "o.gpkg").crs is None
    assert (shell.json("r.json")["metric"], shell.json("r.json")["columns"]) == (
        "euclidean",
        ["x", "y"],
    )
    assert shell("fit in.shp -k 2 -o o.geojson").code == 2 and "o.geojson" not in shell.files()
    assert shell("fit in.shp -k 2 -o o.geojson --metric haversine").code == 0


@pytest.mark.parametrize(
    ("place", "cause"), [((40, 120), "latitude first"), ((5e5, 5e6), "wrong or missing")]
)
def test_coordinates_that_are_no_degrees_are_refused(shell, place, cause):
    save(shell, frame(shapely.points([(1, 1), place])), "in.geojson")
    assert shell("fit in.geojson -k 2").refused(1, "row 1", cause)
    assert shell("fit in.geojson -k 2 --metric euclidean").column("distance") == ["0", "0"]


def test_a_layer_is_named_after_a_hash(shell):
    save(shell, frame(), "in.gpkg", layer="areas")
    save(
        shell, frame(shapely.points([(10, 50), (10.4, 50)])).to_crs(3857), "in.gpkg", layer="depots"
    )
    assert shell("fit in.gpkg -k 2").refused(2, "areas, depots", "in.gpkg#areas")
    assert shell("fit in.gpkg#roads -k 2").refused(2, "no layer 'roads'")
    assert shell("assign in.gpkg#areas --centers in.gpkg#depots").column("cluster") == [*"00001111"]
    assert halves(shell("fit in.gpkg#areas -k 2 --candidates in.gpkg#depots").column("cluster"))


@pytest.mark.parametrize("centers", ["r.json", "c.csv", "c.geojson", "c.gpkg", "c.parquet"])
def test_a_maps_centers_serve_maps_and_tables(shell, centers):
    save(shell, frame(lat=np.zeros(8)), "in.geojson")
    flag = "--report" if centers == "r.json" else "--centers-out"
    labels = shell(f"fit in.geojson -k 2 {flag} {centers}").column("cluster")
    assert shell(f"assign in.geojson --centers {centers}").column("cluster") == labels
    shell.write("new.csv", "latitude,longitude\n50.1,10.0\n50.1,10.4\n")
    ran = shell(f"assign new.csv --centers {centers} --metric haversine")
    assert ran.column("cluster") == [labels[0], labels[-1]]


@pytest.mark.parametrize("name", ["in.parquet", "in.csv"])
def test_a_table_with_numbers_keeps_them_as_features(shell, name):
    save(shell, frame(value=np.arange(8) % 2).drop(columns="GEOID"), name)
    ran = shell(f"fit {name} -k 2 -o o.parquet")
    assert (
        "--columns geometry" in ran.err and "geometry" not in shell.table("o.parquet").column_names
    )
    assert not halves(shell.table("o.parquet")["cluster"])
    assert halves(shell(f"fit {name} -k 2 --columns geometry").column("cluster"))
    rows = shell(f"fit {name} -k 2 --columns value --connected --plot p.png").column("cluster")
    assert rows == rows[:2] * 4


def test_centroids_are_streamed_and_split_with_their_shapes(shell):
    save(shell, frame(), "in.parquet")
    assert halves(shell("fit in.parquet -k 2 --memory-limit 1G").column("cluster"))
    assert shell.in_process(
        ["fit", "in.parquet", "-k", "2", "--memory-limit", "1G", "--connected"]
    ).refused(2, "shapes")
    save(shell, frame(), "in.gpkg")
    assert shell("fit in.gpkg -k 2 --split-dir parts").code == 0
    assert load(shell, str(min((shell.folder / "parts").glob("*.parquet")))).geometry.equals(
        frame().geometry[:4]
    )


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_name_its_encoding(shell, encoding):
    save(shell, frame(town=["Zürich"] * 8), "in.shp", encoding=encoding)
    (shell.folder / "in.cpg").unlink()
    assert shell("fit in.shp -k 2 --keep town").column("town") == ["Zürich"] * 8
    (shell.folder / "in.shx").unlink()
    assert shell("fit in.shp -k 2").refused(1, ".shx")


@pytest.mark.parametrize("ids", [[17, 4], ["007", "b"]])
def test_geojson_keeps_its_features_ids_and_dates(shell, ids):
    point = {"type": "Point", "coordinates": [1, 2]}
    features = [
        {"geometry": point, "id": each, "properties": {"on": "2020-01-02T03:04"}, "type": "Feature"}
        for each in ids
    ]
    text = json.dumps({"features": features, "type": "FeatureCollection"})
    ran = shell("fit - -k 1 --keep on", text.encode())
    assert ran.column("id") == list(map(str, ids)) and ran.column("on") == ["2020-01-02T03:04"] * 2


def test_every_column_can_be_kept_in_a_map(shell):
    save(shell, frame(fid=list("aabbccdd"), geom=range(8), cluster=range(8)), "in.parquet")
    assert shell("fit in.parquet -k 2 --columns geometry --keep all -o o.gpkg").code == 0
    found = load(shell, "o.gpkg")
    assert list(found.fid) == list("aabbccdd") and list(found.geom) == list(found.cluster_input)


@pytest.mark.parametrize("as_hex", [False, True])
def test_postgis_says_which_system_its_shapes_are_in(shell, as_hex):
    def write(srids):
        shapes = shapely.set_srid(squares(), srids)
        texts = [f"SRID={shapely.get_srid(each)};{each.wkt}" for each in shapes]
        texts = shapely.to_wkb(shapes, hex=True, include_srid=True) if as_hex else texts
        shell.write("in.csv", "id,geom\n" + "".join(f'a,"{text}"\n' for text in texts))

    write(4326)
    assert 4 < float(shell("fit in.csv -k 2").column("distance")[0]) < 9
    write([4326] * 7 + [3857])
    assert shell("fit in.csv -k 2").refused(1, "line 9", "3857")


@pytest.mark.parametrize("output", ["o.geojson", "o.parquet"])
def test_measures_are_left_out_with_a_warning(shell, output):
    shell.write("in.csv", "id,wkt\na,POINT ZM (1 2 3 4)\nb,POINT ZM (5 6 7 8)\n")
    assert "M values" in shell(f"fit in.csv -k 1 --metric haversine -o {output}").err
    assert [each.wkt for each in load(shell, output).geometry] == [
        "POINT Z (1 2 3)",
        "POINT Z (5 6 7)",
    ]


def test_coordinates_of_two_systems_are_never_mixed(shell):
    save(shell, frame(), "a.gpkg")
    save(shell, frame(value=np.arange(8)).to_crs(25832), "b.gpkg")
    assert shell("fit a.gpkg b.gpkg -k 2").refused(1, "another reference system")
    labels = shell("fit b.gpkg -k 2 --columns geometry,value --report r.json").column("cluster")
    assert shell("assign b.gpkg --centers r.json").column("cluster") == labels
    shell("fit b.gpkg -k 2 --metric euclidean --report r.json --centers-out c.csv")
    assert shell("assign a.gpkg --centers r.json").refused(1, "UTM zone 32N")
    assert shell("assign b.gpkg --centers c.csv").refused(1, "--metric euclidean")
    assert halves(shell("assign b.gpkg --centers c.csv --metric euclidean").column("cluster"))


def test_tables_that_only_look_like_maps_are_read_as_tables(shell):
    shell.write("in.csv", "lat,lon\n50,10\n")
    shell.write("c.csv", "latitude,longitude,geometry\n50,10,POINT (3 4)\n")
    assert shell("assign in.csv --metric haversine --centers c.csv").column("distance") == ["0"]
    shell.write("in.jsonl", '{"type": "Topology", "x": 1}\n{"type": "Algebra", "x": 3}\n')
    assert shell("fit in.jsonl -k 1").column("distance") == ["1", "1"]


def test_regions_by_attributes_keep_their_shapes(shell):
    save(shell, frame(value=np.arange(8)), "in.parquet")
    assert shell("fit in.parquet -k 2 --columns value --connected -o o.parquet").code == 0
    assert load(shell, "o.parquet")[["GEOID", "geometry"]].equals(frame())


def test_faults_name_their_cause(shell, monkeypatch):
    shell.write("in.csv", 'wkt\nPOINT (1 2)\n"POLYGON ((1 2, x))"\n')
    assert (
        shell("fit in.csv -k 1").code == 1
        and "line 3: the shape cannot" in shell("fit in.csv -k 1").err
    )
    shell.write("three.csv", "a,b,c\n1,2,3\n4,5,7\n")
    assert shell("fit three.csv -k 1 --connected").refused(2, "needs a map", "--adjacency")
    for output in ("-o o.shp", "-o o.kml", "--outlines o.csv", "--outlines geojson"):
        assert shell(f"fit p.csv -k 1 {output}").refused(2, ".gpkg")
    shell.write("cut.geojson", GEORGIA.read_bytes()[:5000])
    assert shell("fit cut.geojson -k 1").refused(1, "Cannot read cut.geojson")
    monkeypatch.setattr(errors, "find_spec", lambda module: None)
    assert shell(f"fit {GEORGIA} -k 2").refused(2, "balclust[geo]")


def feature(x, **members):
    point = {"type": "Point", "coordinates": [x, 2]}
    return {"type": "Feature", "properties": {}, "geometry": point, **members}


def collection(*features, **settings):
    return json.dumps({"type": "FeatureCollection", "features": features}, **settings)


@pytest.mark.parametrize("ids", [[7, 7, 9], [5, None, 0], [0, "a", None]])
def test_no_feature_gets_an_id_that_it_did_not_have(shell, ids):
    features = [feature(1, id=each) for each in ids]
    for text in (collection(*features), "\n".join(map(json.dumps, features))):
        found = shell("fit - -k 1", text.encode()).column("id")
        assert found == ["" if each is None else str(each) for each in ids]


def test_a_broken_line_of_features_is_not_passed_over(shell):
    line = json.dumps(feature(1))
    shell.write("in.jsonl", f"{line}\n\n{line[:-9]}\n{line}\n")
    assert shell("fit in.jsonl -k 1").refused(1, "line 3")


def test_a_folder_of_maps_includes_those_called_json(shell):
    shell.write("maps/a.geojson", collection(feature(1)))
    shell.write("maps/b.json", collection(feature(3), indent=1))
    assert len(shell("fit maps -k 1").rows) == 2


@pytest.mark.parametrize("zipped", [False, True])
def test_a_shapefile_that_lacks_rows_is_refused(shell, zipped):
    save(shell, frame(), "in.shp")
    save(shell, frame()[:5], "few.shp")
    files = shell.files()
    whole = {name: data for name, data in files.items() if name.startswith("in.")}
    assert shell("fit in.shp -k 1 -o in.dbf").refused(2, "also an input")
    for name, data, fault in (
        ("in.dbf", whole["in.dbf"][:-200], ".dbf file is cut short"),
        ("in.shp", whole["in.shp"][:-200], ".shp file is cut short"),
        ("in.dbf", files["few.dbf"], "8 shapes, and its .dbf file has 5 rows"),
    ):
        with zipfile.ZipFile(shell.folder / "all.zip", "w") as archive:
            for part, content in (whole | {name: data}).items():
                archive.write(shell.write(part, content), part)
        assert shell(f"fit {'all.zip' if zipped else 'in.shp'} -k 1").refused(1, fault)


@pytest.mark.parametrize(("header", "crs"), [("lat,lon", 25832), ("y,x", 4326)])
def test_a_reports_coordinates_meet_centroids_by_name(shell, header, crs):
    save(shell, frame().to_crs(crs), "in.gpkg")
    shell.write("two.csv", f"{header}\n50.1,10.1\n50.1,10.3\n")
    assert shell("fit two.csv -k 2 --report r.json -o two.gpkg").code == 0
    assert load(shell, "two.gpkg").geometry[0] == shapely.Point(10.1, 50.1)
    ran = shell("assign in.gpkg --centers r.json --centers-out c.gpkg")
    assert list(map(float, ran.column("distance"))) == pytest.approx([0.005**0.5] * 8, 1e-3)
    assert sorted(load(shell, "c.gpkg").to_crs(4326).geometry.x) == pytest.approx([10.1, 10.3])


def test_centroids_do_not_stand_in_for_other_features(shell):
    save(shell, frame(), "in.gpkg")
    shell.write("two.csv", "income,age\n1,2\n3,4\n")
    shell("fit two.csv -k 2 --report r.json")
    assert shell("assign in.gpkg --centers r.json").refused(1, "'income'", "lacks")
    shell("fit in.gpkg -k 2 --metric euclidean --report r.json")
    assert shell("assign in.gpkg --centers r.json --metric haversine").refused(2, "'x' and 'y'")


def test_the_order_of_a_systems_axes_makes_no_other_system(shell):
    save(shell, frame(), "a.gpkg")
    save(shell, frame(crs="OGC:CRS84"), "b.parquet")
    assert len(shell("fit a.gpkg b.parquet -k 2 --metric euclidean --report r.json").rows) == 16
    assert halves(shell("assign b.parquet --centers r.json").column("cluster"))


def test_the_column_of_shapes_is_the_one_that_is_named(shell):
    shell.write("in.csv", "a_geom,b_geom\nPOINT (1 2),NA\n,POINT (1 2)\n,POINT (3 2)\n,NULL\n")
    ran = shell("fit in.csv -k 1 --columns b_geom --missing drop")
    assert ran.column("distance") == ["", "1", "1", ""]
    table = frame(shapely.points([(0, 0), (0, 0)]))
    table["other"] = geopandas.GeoSeries(shapely.points([(1, 2), (3, 2)]))
    save(shell, table, "in.parquet")
    assert shell("fit in.parquet -k 1 --columns other").column("distance") == ["1", "1"]


@pytest.mark.parametrize("output", ["o.gpkg", "o.geojson"])
def test_gdal_loses_no_copied_value(shell, output):
    texts = {"name": ["a"], "NAME": ["b"], "shape_id": ["0012345678901234567890"]}
    times = np.array([1234567], "datetime64[us]")
    shell.write("in.parquet", {"lat": [1.0], "lon": [2.0], "OGC_FID": [7], "at": times, **texts})
    assert shell(f"fit in.parquet -k 1 --metric haversine --keep all -o {output}").code == 0
    assert {"a", "b", 7} <= set(load(shell, output).iloc[0])
    assert b"00:00:01.234567" in shell.files()[output]


def test_copies_of_a_polygon_have_its_neighbours():
    left, right = shapely.box(0, 0, 1, 1), shapely.box(1 + 1e-6, 0, 2, 1)
    edges, bridges = neighbours(np.array([left, left.reverse(), right]), 1.0)
    assert pairs(edges, 3) == {(0, 1), (0, 2), (1, 2)} and not bridges.size


def test_wkb_of_nothing_but_digits_is_no_number(shell):
    texts = shapely.to_wkb(shapely.points([(10, 50), (20, 50)]), hex=True)
    shell.write("in.csv", "id,geom\n" + "".join(f"a,{text}\n" for text in texts))
    assert all(map(str.isdigit, texts)) and shell("fit in.csv -k 1").column("distance") == ["5"] * 2


def test_a_layer_can_be_sent_to_workers():
    (source,) = open_sources([str(GEORGIA)], Reading(), Scratch())
    assert pickle.loads(pickle.dumps(source)).rows == 159


def test_a_refusal_says_that_haversine_is_a_maps_default(shell):
    shell.write("in.geojson", collection(feature(1), feature(2)))
    assert shell("fit in.geojson -k 2 --objective anticluster").refused(2, "--metric euclidean")


def test_shapes_of_centers_do_not_replace_columns_that_match_by_position(shell):
    shell.write("in.csv", "0,0\n9,1\n")
    shell.write("c.csv", "x,y,geometry\n0,0,POINT (5 5)\n9,1,POINT (7 7)\n")
    assert shell("assign in.csv --centers c.csv").column("distance") == ["0", "0"]
    shell.write("c.csv", "max_size,geometry\n1,POINT (0 3)\n1,POINT (9 3)\n")
    assert shell("assign in.csv --centers c.csv").column("distance") == ["3", "2"]


def test_a_name_without_a_suffix_is_no_map(shell):
    shell.write("in.csv", "a,b,c\n1,2,3\n4,5,7\n")
    assert shell("fit in.csv -k 1 -o gpkg").code == 0
    assert shell.files()["gpkg"].startswith(b"row,cluster")
