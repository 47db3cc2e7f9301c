"""Makes the sample tables that are made up, or derive from the airports. `make docs` runs it."""

import csv
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

FOLDER = Path(__file__).parent.parent / "sample_data"
DEPOTS = "ABI AMA AUS CLL CRP DFW ELP GGG IAH LBB LRD MAF MFE SAT SJT SPS"
# Made-up roads: a speed in km/h, the range of detours, and the longest trip that is listed.
SPEED, DETOURS, MOST_MINUTES = 90, (1.1, 1.4), 300
# Neighbours that are further apart than this face each other across a sea or a foreign country.
LONGEST_EDGE_KM = 320


def kilometres(here, there):
    sines = np.sin((here - there) / 2) ** 2
    chords = sines[..., 0] + np.cos(here[..., 0]) * np.cos(there[..., 0]) * sines[..., 1]
    return 2 * 6371 * np.arcsin(np.sqrt(chords))


def write(name, header, rows):
    with (FOLDER / name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


def main():
    with (FOLDER / "airports.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    names = np.array([row["airport_id"] for row in rows])
    places = np.radians([[float(row["lat"]), float(row["lon"])] for row in rows])

    corners = Delaunay(places * [1, np.cos(places[:, 0].mean())]).simplices
    edges = np.unique(np.sort(corners[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    edges = edges[kilometres(*places[edges.T]) <= LONGEST_EDGE_KM]
    write("airport_edges.csv", "from to", names[edges])

    rng = np.random.default_rng(0)
    points = np.flatnonzero([row["state"] == "Texas" for row in rows])
    sites = np.flatnonzero(np.isin(names, DEPOTS.split()))
    direct = kilometres(places[points, None], places[sites])
    minutes = np.rint(60 * direct * rng.uniform(*DETOURS, direct.shape) / SPEED).astype(int)
    pallets = rng.integers(1, 10, len(points))
    trips = [
        (names[points[point]], names[sites[site]], minutes[point, site], pallets[point])
        for point, site in np.argwhere(minutes <= MOST_MINUTES)
    ]
    write("travel_times.csv", "airport depot minutes pallets", trips)

    kg = np.ceil(rng.lognormal(4, 0.7, len(points))).astype(int)
    litres = np.ceil(kg * rng.lognormal(1.2, 0.6, len(points))).astype(int)
    stops = [(names[at], rows[at]["lat"], rows[at]["lon"]) for at in points]
    write("stops.csv", "stop_id lat lon kg litres", np.column_stack([stops, kg, litres]))

    roles = rng.permutation(np.repeat(["nurse", "driver", "medic"], [10, 16, 22]))
    years, score = rng.integers(0, 25, len(roles)), rng.integers(40, 100, len(roles))
    cars, families, teams = np.full((3, len(roles)), "", object)
    cars[[3, 17, 8, 30, 41]], families[[5, 6, 7, 20, 21]] = [*"aabbb"], [*"xxxyy"]
    teams[[0, 1]] = 0, 1
    staff = (
        [f"S{at + 1:02d}" for at in range(len(roles))],
        years,
        score,
        roles,
        cars,
        families,
        teams,
    )
    write("staff.csv", "id years score role car family leads", zip(*staff, strict=True))


if __name__ == "__main__":
    main()
