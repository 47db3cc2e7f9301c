"""Maps: a proven optimum, neighbours, a national map, growth, and two other tools."""

import json
import random
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import balclust
from benchmarks import datasets
from benchmarks.harness import Check, above, duration, percent_above, timed
from benchmarks.real import yardstick

NEW_HAMPSHIRE_OPTIMUM = 2688.28e6
FILES = {"New Hampshire": "new_hampshire.parquet", "Rhode Island": "rhode_island.shp"}
ZONES, TOLERANCE = 8, 0.05


def _command(folder, line):
    """The seconds of a whole command, and its report."""
    words = [sys.executable, "-m", "balclust", *line.split(), "--report", "-", "-q"]
    seconds, ran = timed(lambda: subprocess.run(words, cwd=folder, capture_output=True, check=True))
    return seconds, json.loads(ran.stdout)


def _read(path):
    import geopandas

    return (geopandas.read_parquet if path.suffix == ".parquet" else geopandas.read_file)(path)


def _graph(table):
    """Our edges, and those to islands, as sets of pairs."""
    from balclust.io.maps.neighbours import neighbours

    found = neighbours(table.geometry.to_numpy(), 1.0)
    return [set(map(tuple, np.sort(each, axis=0).T.tolist())) for each in found]


def _real(data, folder):
    from libpysal.weights import Rook

    job = "-k 2 --medoids --min-size 654944 --max-size 661526 --connected -o o.parquet"
    job += " --size-column population --weight-column population"
    seconds, report = _command(folder, f"fit {data / FILES['New Hampshire']} {job}")
    excess = percent_above(report["cost"], NEW_HAMPSHIRE_OPTIMUM)
    yield Check("New Hampshire, k = 2: cost over the optimum", f"{seconds:.1f} s", excess, "%", 0.5)
    for name, file in FILES.items():
        (ours, bridges), near = (
            _graph(table := _read(data / file)),
            Rook.from_dataframe(table).neighbors,
        )
        theirs = {(one, other) for one in near for other in near[one] if one < other}
        detail = f"{len(ours)} pairs, and {len(bridges)} to islands"
        yield Check(
            f"{name}: neighbours that differ from libpysal's", detail, len(ours ^ theirs), "", 0
        )
    line = f"fit {datasets.COUNTIES} -k 50 --connected -o o.gpkg"
    seconds, report = _command(folder, line)
    split = sum(each["pieces"] > 1 for each in report["clusters"])
    detail = f"{report['n']:,} counties, as many in each; {seconds:.1f} s"
    yield Check("US counties, k = 50: zones in several pieces", detail, split, "", 0)


def _growth(folder):
    import geopandas
    import shapely

    beyond = []
    for count in (20_000, 200_000):
        sites = shapely.multipoints(np.random.default_rng(0).uniform(0, 5e5, (count, 2)))
        cells = shapely.clip_by_rect(
            shapely.get_parts(shapely.voronoi_polygons(sites)), 0, 0, 5e5, 5e5
        )
        geopandas.GeoDataFrame(geometry=cells, crs=5070).to_file(folder / f"{count}.gpkg")
        line = f"fit {count}.gpkg -k 20 --connected --effort fast -o o.gpkg --outlines l.geojson"
        seconds, report = _command(folder, line)
        fitting = sum(
            t
            for phase, t in report["seconds"].items()
            if phase in ("search", "refine", "assign", "prove")
        )
        beyond.append(seconds - fitting)
    detail = f"{beyond[1]:.1f} s, and the fit {fitting:.1f} s"
    yield Check(
        "200,000 Voronoi cells: all but the fit, in yardsticks",
        detail,
        beyond[1] / yardstick(),
        most=1,
    )
    yield Check("The same, over 20,000 cells", f"{beyond[0]:.1f} s", beyond[1] / beyond[0], most=15)


def _by_gerrychain(points, people, edges):
    import networkx
    from gerrychain import Graph, Partition

    graph = networkx.Graph(edges.tolist())
    networkx.set_node_attributes(graph, dict(enumerate(people.tolist())), "people")
    random.seed(0)
    found = Partition.from_random_assignment(Graph.from_networkx(graph), ZONES, TOLERANCE, "people")
    original = getattr(found.graph, "original_nx_node_id_for_internal_node_id", int)
    labels = {original(node): zone for node, zone in found.assignment.items()}
    return np.array([labels[row] for row in range(len(people))])


def _by_max_p(points, people, edges):
    """It has a floor and no k: as many regions as can each have 95% of an eighth."""
    import pandas
    from libpysal.weights import W
    from spopt.region import MaxPHeuristic

    both = np.vstack([edges, edges[:, ::-1]])
    near = W({row: both[both[:, 0] == row, 1].tolist() for row in range(len(people))})
    table = pandas.DataFrame(datasets.on_sphere(points), columns=[*"xyz"]).assign(people=people)
    np.random.seed(0)  # noqa: NPY002
    model = MaxPHeuristic(
        table, near, [*"xyz"], "people", (1 - TOLERANCE) * people.sum() / ZONES, 2
    )
    model.solve()
    return np.unique(model.labels_, return_inverse=True)[1]


def _by_balclust(points, people, edges):
    options = {"size_column": people, "tolerance": TOLERANCE, "adjacency": edges}
    return balclust.fit(points, ZONES, metric="haversine", **options).labels


def zones(data):
    for name, file in FILES.items() if data else ():
        table, ours = _read(data / "maps" / file), None
        middles, people = table.centroid.to_crs(4326), table["population"].to_numpy()
        job = (
            np.column_stack([middles.y, middles.x]),
            people,
            np.array(sorted(set.union(*_graph(table)))),
        )
        for tool, method in (
            ("balclust", _by_balclust),
            ("GerryChain", _by_gerrychain),
            ("spopt's max-p", _by_max_p),
        ):
            with warnings.catch_warnings(action="ignore"):
                seconds, labels = timed(partial(method, *job))
            cost, sums = (
                balclust.score(job[0], labels, metric="haversine").cost,
                np.bincount(labels, people),
            )
            ours, off = ours or cost, np.abs(sums / sums.mean() - 1).max()
            yield {
                "State": name,
                "Tool": tool,
                "Time": duration(seconds),
                "Zones": f"{len(sums)}, within {off:.1%} of their mean",
                "Cost above ours": above(cost, ours) * (method is not _by_balclust),
            }


def maps(data):
    if data and datasets.present():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield from _real(data.resolve() / "maps", Path(folder))
            yield from _growth(Path(folder))
