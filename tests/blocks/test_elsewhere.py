"""The same runs in memory, streamed, and on a real cluster of two worker processes."""

import os
import resource
import signal
import socket
import threading
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster
from pyarrow import parquet

from balclust import DataError
from balclust._util import machine
from balclust.blocks import base, cluster
from balclust.cli import job
from balclust.io.input import loading
from balclust.io.reading import Choosing, Reading
from balclust.io.request import Placement, Request, Targets
from balclust.io.scratch import Scratch
from balclust.model import Run
from balclust.options import Goal, Limits, Method, Options

N = 120_000


@pytest.fixture
def data(shell, embeddings):
    """Four files, each a different blob of a different size."""
    rng, first = np.random.default_rng(0), 0
    (shell.folder / "in").mkdir()
    for number, count in enumerate([N // 10, N * 2 // 10, N * 3 // 10, N * 4 // 10]):
        values = (rng.normal(size=(count, 4)) + 3 * rng.normal(size=4)).astype(np.float32)
        table = pa.table({"id": np.arange(first, first + count), "e": embeddings(values)})
        parquet.write_table(table, shell.folder / f"in/{number}.parquet", row_group_size=20_000)
        first += count
    return shell


@pytest.fixture
def two_workers():
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **settings) as local, Client(local) as client:
        yield client


def outcome(shell, options):
    ran = shell(f"{options} -o out.parquet --report -")
    assert ran.code == 0, ran.err
    table = shell.table("out.parquet")
    assert not list(shell.temporary.iterdir())
    return table["cluster"].to_pylist(), table["distance"].to_numpy(), ran.report


def execute(shell, placement, progress=None, **targets):
    """Run `fit` in this process, where a test can step in between phases."""
    options, scratch = Options(Goal(), Limits(), Method()), Scratch()
    targets = Targets(str(shell.folder / "out.parquet"), **targets)
    request = Request(
        "fit", (str(shell.folder / "in"),), options, Reading(), Choosing(), targets, placement, 5
    )
    try:
        return job.execute(request, scratch, Run(options.method, progress))
    finally:
        scratch.clear()


@pytest.mark.parametrize(
    "problem",
    [
        "--objective means --scale standard",
        "--objective median --metric cosine --tolerance 5%",
        "--objective center --metric manhattan",
    ],
)
def test_all_three_places_agree(data, two_workers, problem):
    fit = f"fit in -k 5 {problem}"
    labels, distances, report = outcome(data, fit)
    for place, mode in (
        ("--memory-limit 1G", "stream"),
        (f"--scheduler {two_workers.scheduler.address}", "dask"),
    ):
        other_labels, other_distances, other = outcome(data, f"{fit} {place}")
        assert (other["mode"], other["assignment_gap"] < 1e-9) == (mode, True)
        assert other["cost"] == pytest.approx(report["cost"], rel=1e-3)
        assert np.bincount(other_labels).tolist() == [c["size"] for c in other["clusters"]]
        assert np.mean(np.equal(labels, other_labels)) > 0.99
        assert other_distances.sum() == pytest.approx(distances.sum(), rel=1e-3)


@pytest.mark.parametrize("place", ["--memory-limit 1M", "--scheduler local --threads 2"])
def test_assignments_and_parts_are_those_of_a_run_in_memory(data, place):
    data("fit in -k 5 --effort fast -o /dev/null --report fit.json")
    for name, options in (("here", ""), ("there", place)):
        ran = data(f"assign in --centers fit.json {options} -o {name}/ --split-dir {name}-parts")
        assert ran.code == 0, ran.err
    columns = ["row", "id", "cluster"]
    assert data.table("here").select(columns) == data.table("there").select(columns)
    assert data.table("here-parts") == data.table("there-parts")
    assert not list(data.temporary.iterdir())


def test_text_on_stdin_is_spilled_with_its_dropped_rows_and_weights(shell):
    values = np.random.default_rng(0).uniform(1, 9, size=(N, 3)).round(4)
    text = "id,x,y,w\n" + "".join(
        f"0{at},{'' if at % 9 == 0 else x},{y},{w}\n" for at, (x, y, w) in enumerate(values)
    )
    shell.write("c.csv", "x,y\n2,2\n3,3\n8,8\n")
    line = "assign - --centers c.csv --missing drop --weight-column w"
    here, there = (shell(line + place, text.encode()) for place in ("", " --memory-limit 300M"))
    assert here.column("cluster") == there.column("cluster") and there.column("id")[7] == "07"
    full = shell(
        line + " --memory-limit 300M",
        text.encode(),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
    )
    assert full.refused(1, "Cannot spill", "TMPDIR")
    assert not list(shell.temporary.iterdir())


@pytest.fixture
def sized(shell, embeddings):
    """Rows with a long tail of sizes, some 0; and columns in which a few rows have most size."""
    rng = np.random.default_rng(0)
    values = (rng.normal(size=(50_000, 8)) + 3 * rng.integers(2, size=(50_000, 1))).astype("f4")
    sizes = np.floor(rng.lognormal(1, 1.2, 50_000) * 10) / 10
    heavy = np.where(np.arange(50_000) % 17_000, sizes, [90_000.0, 9000] * 25_000)
    heavy[17_000] = 9000
    rare = rng.integers(1, 50, 50_000) * (rng.random(50_000) < 0.002)
    lumpy = np.where(rare, 1e5, rng.integers(1, 10, 50_000))
    columns = {"bytes": sizes, "heavy": heavy, "rare": rare, "lumpy": lumpy}
    table = pa.table({"e": embeddings(values), **columns})
    parquet.write_table(table, shell.folder / "in.parquet", row_group_size=20_000)
    return values.astype(float), table


@pytest.mark.parametrize(
    ("column", "options"),
    [
        ("bytes", "-k 5 --tolerance 0.001% --memory-limit 1M"),
        ("bytes", "--max-size 6000 --memory-limit 1M"),
        ("rare", "-k 12 --tolerance 30% --memory-limit 1M"),
        ("lumpy", "-k 10 --tolerance 30% --memory-limit 1M"),
        ("heavy", "-k 9 --memory-limit 1M --scheduler local --threads 2"),
    ],
)
def test_sums_keep_their_bounds_beyond_memory(shell, sized, column, options, monkeypatch):
    monkeypatch.setattr(base, "RESERVE_ROWS", 20_000)
    fit, (points, table) = f"fit in.parquet --columns e --size-column {column} --effort fast", sized
    labels, distances, report = outcome(shell, f"{fit} {options}")
    sums, clusters = np.bincount(labels, table[column].to_numpy()), report["clusters"]
    assert sums == pytest.approx([cluster["size"] for cluster in clusters], rel=1e-12)
    assert all(each["min_size"] <= each["size"] <= each["max_size"] for each in clusters)
    offsets = points - np.array([cluster["center"] for cluster in clusters])[labels]
    assert (offsets**2).sum() == pytest.approx(report["cost"], rel=1e-9)
    assert (distances**2).sum() == pytest.approx(report["cost"], rel=1e-9)
    held = outcome(shell, f"{fit} {options.split('--memory')[0]}")[2]
    assert report["mode"] != "memory" and report["cost"] < 1.03 * held["cost"]
    assert [c["max_size"] for c in clusters].count(90_000) == 2 * (column == "heavy")


def test_rows_without_size_or_weight_keep_one_label_in_every_pass(shell):
    rng = np.random.default_rng(0)
    columns = dict(zip("xy", rng.normal(size=(2, 50_000)), strict=True))
    sizes, weights = rng.integers(3, size=(2, 50_000))
    parquet.write_table(
        pa.table({**columns, "s": sizes, "w": weights}), shell.folder / "in.parquet"
    )
    fit = "fit in.parquet -k 8 --size-column s --weight-column w --effort fast --memory-limit 1M"
    labels, _, report = outcome(shell, f"{fit} --tolerance 20%")
    assert np.bincount(labels, sizes).tolist() == [each["size"] for each in report["clusters"]]


def test_sizes_beyond_memory_say_what_they_cannot_do(shell, sized):
    fit = "fit in.parquet --columns e --size-column bytes -k 5 --memory-limit 1M"
    assert shell(f"{fit} --objective center").refused(2, "--size-column", "center")


def test_a_url_is_read_through_arrows_file_systems(data):
    url = (data.folder / "in").as_uri()
    assert outcome(data, f"fit {url} -k 2 --memory-limit 1G")[2]["n"] == N


def test_input_that_does_not_fit_is_streamed_unasked(data, monkeypatch):
    monkeypatch.setattr(loading, "free_memory", lambda: 100 * 2**20)
    report = execute(data, Placement())
    assert report["mode"] == "stream" and any("streamed" in line for line in report["warnings"])


def test_cgroup_limits_count(tmp_path, monkeypatch):
    for name, text in {
        "memory.max": "5000000",
        "memory.stat": "anon 1000000\nanon_thp 7\n",
        "cpu.max": "50000 100000",
    }.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_cgroup_folders", lambda controller: [tmp_path])
    assert (machine.free_memory(), machine.usable_cpus()) == (4_000_000, 1)


def test_input_that_changes_between_passes(data):
    data.write("out.parquet", "old")

    def change(phase):
        if phase == "write":
            data.write("in/1.parquet", {"id": [1], "e": [[1.0, 2.0, 3.0, 4.0]]})

    with pytest.raises(DataError, match=r"1\.parquet changed"):
        execute(data, Placement(2**30), change)
    assert {path.name for path in data.folder.iterdir()} == {"in", "out.parquet", "p.csv"}
    assert (data.folder / "out.parquet").read_text() == "old"


def test_a_lost_worker_changes_nothing(data, two_workers):
    placement = Placement(scheduler=two_workers.scheduler.address)
    execute(data, placement)
    whole, killed = data.table("out.parquet"), []

    def kill(phase):
        if phase == "assign":
            held = two_workers.has_what()
            killed.append(
                two_workers.run(os.getpid)[max(held, key=lambda worker: len(held[worker]))]
            )
            os.kill(killed[0], signal.SIGKILL)

    execute(data, placement, kill)
    assert killed and data.table("out.parquet") == whole


def test_an_unreachable_scheduler(data, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(DataError, match="Cannot reach"):
            execute(data, Placement(scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}"))


def test_a_scheduler_that_goes_away(data, two_workers):
    def close(phase):
        if phase == "assign":
            two_workers.cluster.close()

    with pytest.raises(DataError, match="Dask"):
        execute(data, Placement(scheduler=two_workers.scheduler.address), close)
    assert not (data.folder / "out.parquet").exists()


def test_a_result_may_take_longer_to_arrive_than_a_poll(monkeypatch):
    polled = threading.Event()

    class Slow:
        """Arrives only after the cluster has been polled, and only if it is left to."""

        def result(self, timeout=None):
            assert timeout is None
            return polled.wait()

    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.01)
    client = SimpleNamespace(status="running", nthreads=lambda: polled.set() or {"worker": 1})
    assert cluster.Workers(client, "nowhere").result(Slow())
