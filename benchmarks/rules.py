"""Rules on public data, beside the best published costs. Times are those of the Python call."""

import numpy as np
from pyarrow import csv, parquet

import balclust
from benchmarks import datasets
from benchmarks.harness import Check, above, duration, means_cost, over_seeds, percent_above, timed
from benchmarks.real import yardstick

FAIR_COSTS = {5: 3313, 10: 2603}
PCCC_COSTS = {20: 63.9, 100: 40.2}
ABA_COSTS = {1000: 881.2, 5: 0.02}


def _columns(table, names):
    return np.column_stack([table[name].to_numpy() for name in names])


def _in_yardsticks(work, seconds, detail, most):
    return Check(work, f"{seconds:.1f} s; {detail}", seconds / yardstick(), most=most)


def _beside(work, record, points, k, **options):
    seconds, result = timed(lambda: balclust.fit(points, k, **options))
    return {
        "Job": f"{work}, k = {k:,}",
        "Published cost": f"{record:,}",
        "Ours": f"{result.cost:,.4g}",
        "Above": above(result.cost, record),
        "Time": duration(seconds),
    }


def _fair(data):
    table = parquet.read_table(data / "rules/credit.parquet")
    points = _columns(table, [name for name in table.column_names if name != "sex"])
    rules = {
        "stratify": {"sex": np.array(table["sex"])},
        "tolerance": {"sex": "0.6%"},
        "min_size": 1,
    }
    for k, best in FAIR_COSTS.items():
        yield _beside("Credit, stratified", best, points, k, **rules)


def linked_blobs(n, k, count, clique, rng):
    """Links that agree with the blobs: among all pairs of a few rows, or between random ones."""
    truth = rng.integers(k, size=n)
    points = rng.uniform(-10, 10, (k, 2))[truth] + rng.normal(size=(n, 2))
    pairs = np.transpose(np.triu_indices(int((2 * count) ** 0.5) + 2, 1))[:count]
    pairs = pairs if clique else rng.integers(n, size=(count, 2))
    same = np.equal(*truth[pairs.T])
    return points, {"together": pairs[same], "apart": pairs[~same]}


def _links(data):
    for k, best in PCCC_COSTS.items():
        points = _columns(csv.read_csv(data / f"rules/blobs_{k}.csv"), "xy")
        links = [
            list(row.values())
            for row in csv.read_csv(data / f"rules/blobs_{k}_links.csv").to_pylist()
        ]
        yield _beside("Blobs with links", best, points, k, min_size=1, links=links)


def _many_links(_):
    for clique, kind in ((True, "among 246"), (False, "at random")):
        points, links = linked_blobs(5000, 100, 30_000, clique, np.random.default_rng(0))
        seconds, result = timed(
            lambda x=points, links=links: balclust.fit(x, 100, min_size=1, links=links)
        )
        yield _in_yardsticks(
            f"5,000 rows, 30,000 links {kind}, k = 100", seconds, f"cost {result.cost:.0f}", 2
        )


def _anticlusters(data):
    table = csv.read_csv(data / "rules/abalone.csv")
    points = _columns(table, table.column_names)
    for k, best in ABA_COSTS.items():
        yield _beside("Abalone, anticlusters", best, points, k, objective="anticluster")


def _folds(_):
    points = datasets.glove()
    for strata, name in ((None, ""), (points[:, :20].argmax(axis=1), ", with 20 strata")):
        seconds, result = timed(
            lambda s=strata: balclust.fit(points, 5, objective="anticluster", stratify=s)
        )
        yield _in_yardsticks(
            f"GloVe, 5 folds{name}", seconds, f"cost {result.cost:.2g}; about 4 at random", 1
        )


def _districts(data):
    for state in ("arkansas", "iowa", "new_mexico", "utah"):
        table, edges = (csv.read_csv(data / f"tracts/{state}{end}.csv") for end in ("", "_edges"))
        sums = {name: table[name].to_numpy() for name in ("population", "children")}
        options = {"metric": "haversine", "id_column": table["GEOID"].to_numpy()}
        options["adjacency"], points = _columns(edges, edges.column_names), datasets.degrees(table)
        alone = balclust.fit(points, 10, size_column=sums["population"], tolerance="5%", **options)
        options |= {"size_column": sums, "tolerance": {None: "5%", "rows": "5%"}}
        seconds, result = timed(lambda x=points, options=options: balclust.fit(x, 10, **options))
        detail = f"{percent_above(result.cost, alone.cost):+.0f}% in cost over population alone"
        yield _in_yardsticks(
            f"{state.replace('_', ' ').title()}, three sums, connected", seconds, detail, 1
        )


def _vans(data):
    points, rng = (
        datasets.degrees(csv.read_csv(data / "towns/towns_20000.csv")),
        np.random.default_rng(0),
    )
    kg = np.ceil(rng.lognormal(2.5, 0.8, len(points)))
    sums = {
        "kg": kg,
        "litres": np.ceil(kg * rng.lognormal(1, 0.7, len(kg))),
        "minutes": rng.integers(2, 15, len(kg)),
    }
    most = {name: np.ceil(each.sum() / 200 / 0.95) for name, each in sums.items()}
    alone = balclust.fit(points, 200, metric="haversine", size_column=kg, max_size=most["kg"])
    seconds, result = timed(
        lambda: balclust.fit(points, 200, metric="haversine", size_column=sums, max_size=most)
    )
    excess = percent_above(result.cost, alone.cost)
    detail = f"{excess:+.0f}% in cost over one; gap {result.assignment_gap:.1%}"
    yield _in_yardsticks("20,000 stops, three capacities 95% full, k = 200", seconds, detail, 2)


def _nightly(_):
    points = datasets.glove()
    fresh_seconds, (fresh, *_) = over_seeds(lambda seed: balclust.fit(points, 256, seed=seed))
    last = np.arange(len(points)) >= 0.95 * len(points)
    for kind, new in (
        ("at random", np.random.default_rng(0).permutation(last)),
        ("the rarest words", last),
    ):
        previous = np.full(len(points), -1)
        previous[~new] = balclust.fit(points[~new], 256).labels
        seconds, (result, *_) = over_seeds(
            lambda seed, old=previous: balclust.fit(
                points, 256, previous=old, max_moves="5%", seed=seed
            )
        )
        detail = (
            f"{seconds:.1f} s, and a fresh fit {fresh_seconds:.1f} s; {result.moved_rows:,} moved"
        )
        yield Check(
            f"GloVe, k = 256, 5% new rows ({kind}), 5% moves",
            detail,
            seconds / fresh_seconds,
            most=1,
        )
        excess = percent_above(*(means_cost(points, each.labels) for each in (result, fresh)))
        yield Check("The same: cost over the fresh fit's", "", excess, "%", 0.5)


def rules(data):
    for part in (_fair, _links, _anticlusters) if data else ():
        yield from part(data)


def large_rules(data):
    if data and datasets.present():
        for part in (_many_links, _folds, _districts, _vans, _nightly):
            yield from part(data)
