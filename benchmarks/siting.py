"""Choosing among candidate sites, beside spopt's integer program; and groups."""

import json
from pathlib import Path

import numpy as np
import pulp
import pyarrow as pa
from pyarrow import parquet
from spopt.locate import PMedian

import balclust
from benchmarks import datasets
from benchmarks.harness import (
    SEEDS,
    Check,
    above,
    command,
    duration,
    percent_above,
    timed,
    workspace,
)
from benchmarks.planning import kilometres
from benchmarks.real import whole_command, yardstick

DEPOTS = "-k 50 --objective median --min-size 1 --max-size 500"
CANDIDATES, NEAREST = 1000, 100
# Places, candidates and k. On larger cases spopt seldom ends within its time limit.
SPOPT_CASES = ((200, 30, 8), (250, 40, 9), (300, 50, 10))
SPOPT_SECONDS = 300


def most_populous(table, count):
    return np.argsort(-table["population"].to_numpy(), kind="stable")[:count]


def at_moved_centers(degrees, candidates, seed):
    options = {"objective": "median", "metric": "haversine", "max_size": 500}
    free = balclust.fit(degrees, 50, seed=seed, **options).centers
    moved = candidates[kilometres(free, candidates).argmin(axis=1)]
    return balclust.assign(degrees, moved, **options).cost


def sites(_):
    if not datasets.present():
        return
    places = datasets.places("US")
    degrees, offered = datasets.degrees(places), most_populous(places, CANDIDATES)
    table = kilometres(degrees, degrees[offered])
    near = np.argsort(table, axis=1)[:, :NEAREST].ravel()
    rows = np.repeat(np.arange(len(table)), NEAREST)
    plain = min(at_moved_centers(degrees, degrees[offered], seed) for seed in SEEDS)
    with workspace() as folder:
        us, offers, pairs, out, report = (
            Path(folder, name) for name in ("us", "sites", "pairs", "out.parquet", "report.json")
        )
        parquet.write_table(places.select(["lat", "lon"]), us)
        parquet.write_table(places.select(["lat", "lon"]).take(offered), offers)
        parquet.write_table(pa.table({"point": rows, "site": near, "km": table[rows, near]}), pairs)
        for work, words in (
            ("From coordinates", (us, "--metric", "haversine", "--candidates", offers)),
            (f"From the pairs with the {NEAREST} nearest sites", (pairs, "--metric", "pairs")),
        ):
            seconds, peak = command("fit", *words, *DEPOTS.split(), "-o", out, "--report", report)
            facts, labels = json.loads(report.read_text()), parquet.read_table(out)["cluster"]
            key = "center" if "pairs" in words else "center_row"
            chosen = np.array([int(cluster[key]) for cluster in facts["clusters"]])
            assert len(set(chosen)) == 50 and np.bincount(labels).max() <= 500
            cost = table[np.arange(len(table)), chosen[labels]].sum()
            detail = f"{seconds:.1f} s; yardstick {yardstick():.1f} s; {peak:.0f} MB"
            yield Check(work, detail, seconds / yardstick(), most=1)
            proven = percent_above(cost, facts["lower_bound"])
            yield Check(
                "The same: cost over moved free centers",
                f"{cost:,.0f} km against {plain:,.0f}; proven within {proven:.1f}%",
                percent_above(cost, plain),
                "%",
                0,
            )


def groups(_):
    if not datasets.present():
        return
    with workspace() as folder:
        seconds, _, facts = whole_command(folder, "Places", "--group-by country --max-size 200")
        alone, _, _ = whole_command(folder, "Places", "--max-size 200")
    count = len({cluster["group"] for cluster in facts["clusters"]})
    detail = f"{seconds:.1f} s; {count} groups; k = {facts['k']:,}; {alone:.1f} s without groups"
    yield Check(
        "Places, `--group-by country --max-size 200`", detail, seconds / yardstick(), most=2
    )


def with_spopt(table, k, capacity):
    n, m = table.shape
    model = PMedian.from_cost_matrix(table, np.ones(n), k, facility_capacities=np.full(m, capacity))
    model.solve(pulp.PULP_CBC_CMD(msg=False, timeLimit=SPOPT_SECONDS), results=False)
    return model.problem.objective.value()


def spopt(_):
    for n, m, k in SPOPT_CASES if datasets.present() else ():
        every = datasets.places("US")
        places = every.take(np.random.default_rng(n).choice(len(every), n, replace=False))
        degrees, capacity = datasets.degrees(places), int(np.ceil(1.1 * n / k))
        table = kilometres(degrees, degrees[most_populous(places, m)])
        options = {"metric": "precomputed", "objective": "median", "max_size": capacity}
        seconds, result = timed(lambda t=table, k=k, o=options: balclust.fit(t, k, **o))
        theirs, best = timed(lambda t=table, k=k, c=capacity: with_spopt(t, k, c))
        assert theirs < SPOPT_SECONDS and np.bincount(result.labels).max() <= capacity
        cost = table[np.arange(n), result.centers[result.labels]].sum()
        yield {
            "Job": f"{k} of {m} sites for {n} places",
            "balclust": duration(seconds),
            "spopt": duration(theirs),
            "Cost above the optimum": above(cost, best),
        }
