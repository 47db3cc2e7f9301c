"""The stated limits, from both sides; matrices that are not what they seem; and safe writing."""

import os

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import feather
from scipy import io, sparse

import balclust
from balclust._util import machine
from balclust.errors import DataError
from balclust.io.formats import blob
from balclust.io.formats.opening import open_sources
from balclust.io.input.layout import choose
from balclust.io.output.publishing import Outputs
from balclust.io.output.splitting import PART_NAME
from balclust.io.reading import Choosing, Reading
from balclust.io.scratch import Scratch
from tests.problems import problem_on

TRIANGLE = np.array([[0, 9, 9, 1], [0, 0, 1, 9], [0, 0, 0, 9], [0, 0, 0, 0]])


def source_of(path):
    return open_sources([str(path)], Reading(), Scratch())[0]


def count_rows(source):
    return sum(batch.count for batch in source.batches(source.fields[:1], source.fields[1:], 2**24))


@pytest.mark.parametrize(("length", "before"), [(3 * 2**20, 20_000), (64 * 2**20, 1)])
def test_a_long_line_is_read_up_to_the_limit(shell, length, before):
    text = "x,note\n" + "1,a\n" * before + "2," + "b" * (length - 2) + "\n3,c\n"
    assert count_rows(source_of(shell.write("t.csv", text))) == before + 2
    if length == blob.LONGEST_LINE:
        with pytest.raises(DataError, match="over 64 MB"):
            count_rows(source_of(shell.write("t.csv", text.replace("2,", "2,b"))))


def test_the_most_features(shell):
    for width in (10**6, 10**6 + 1):
        np.save(shell.folder / f"{width}.npy", np.zeros((1, width), np.int8))
    assert choose([source_of(shell.folder / "1000000.npy")], Choosing(), "euclidean")[0].d == 10**6
    with pytest.raises(DataError, match="limit is 1,000,000"):
        choose([source_of(shell.folder / "1000001.npy")], Choosing(), "euclidean")


def test_the_largest_value():
    assert balclust.fit([-1e140, 0, 1e140, 5e139], 2).cost == pytest.approx(6.25e279)
    with pytest.raises(DataError, match="beyond 1e"):
        balclust.fit([0, 1.01e140], 2)


def test_the_most_clusters_leave_room_for_fractional_sizes():
    points, sizes = np.arange(200_001.0)[:, None], np.random.default_rng(0).random(200_001)
    bounds = problem_on(points, 200_000, {"size": sizes}, min_size=(0,))[0].bounds
    assert sum(bounds.upper.tolist()) < 2**62
    with pytest.raises(balclust.UsageError, match="limit of 200,000"):
        problem_on(points, 200_001)


def test_a_flow_over_many_clusters_with_fractional_sizes():
    from balclust.assignment.transport.network import rebalance
    from balclust.solvers.flow import Arcs, cost_limit

    k, sizes = 40_000, np.random.default_rng(0).random(40_000)
    problem = problem_on(np.arange(40_000.0)[:, None], k, {"size": sizes}, min_size=(0,))[0]
    arcs, loads = Arcs.of(np.arange(k - 1), np.arange(1, k), 1, 1), problem.points.block.demands
    assert not rebalance(
        arcs, loads, problem.bounds, np.zeros(k), 1.0, cost_limit(k + 2) // 2
    ).stranded


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("gap", ["0", ""])
def test_one_triangle_is_mirrored(shell, gap, lower):
    table = np.where((TRIANGLE > 0) | np.eye(4, dtype=bool), TRIANGLE.astype(str), gap)
    shell.write("m.csv", "".join(",".join(row) + "\n" for row in (table.T if lower else table)))
    ran = shell("fit m.csv -k 2 --metric precomputed --objective median --report r.json")
    labels = ran.column("cluster")
    assert labels[0] == labels[3] != labels[1] == labels[2] and shell.json("r.json")["cost"] == 2
    assert "mirrored" in ran.err


def test_similarities_are_refused_with_the_mend():
    with pytest.raises(DataError, match=r"similarities\. Give distances"):
        balclust.fit(
            np.corrcoef(np.random.default_rng(0).normal(size=(6, 9))), 2, metric="precomputed"
        )


def test_sparse_matrices_are_refused_as_such(shell):
    matrix = sparse.csr_array(TRIANGLE)
    io.mmwrite(shell.folder / "m.mtx", matrix)
    sparse.save_npz(shell.folder / "m.npz", matrix)
    for call in (
        lambda: source_of(shell.folder / "m.mtx"),
        lambda: source_of(shell.folder / "m.npz"),
        lambda: balclust.fit(matrix, 2),
    ):
        with pytest.raises(DataError, match=r"sparse matrix.*graph"):
            call()


def test_the_warning_of_a_postal_code_gives_flags_that_work(shell):
    shell.write("t.csv", "zip,lat,lon\n01234,40,-70\n99501,41,-71\n")
    flags = shell("fit t.csv -k 2").err.split("add: ")[1].splitlines()[0]
    ran = shell(f"fit t.csv -k 2 {flags}")
    assert ran.column("zip") == ["01234", "99501"] and "Warning" not in ran.err


def test_a_plot_does_without_the_users_settings(shell):
    shell.write("matplotlibrc", "text.usetex: True\n")
    assert shell("fit p.csv -k 2 --plot p.png", env={"MPLBACKEND": "none such"}).code == 0


def test_wide_row_groups_are_read_in_bands(shell):
    columns = {f"c{at}": np.arange(1000.0) + at for at in range(9)}
    source = source_of(shell.write("t.parquet", columns))
    source.reader_bytes = 50_000
    batches = list(source.batches(source.fields, [], 20_000))
    assert len(batches) > 1 and len(source._bands(list(columns))) > 2
    assert np.array_equal(np.hstack([batch.numbers for batch in batches]), list(columns.values()))


def test_a_large_arrow_batch_is_mapped_or_refused(shell):
    table = pa.table({"x": np.arange(5_000_000.0)})
    for packing in ("uncompressed", "lz4"):
        feather.write_feather(table, shell.folder / packing, packing, chunksize=len(table))
    source = source_of(shell.folder / "uncompressed")
    read = np.concatenate([batch.numbers[0] for batch in source.batches(source.fields, [], 2**20)])
    assert source.batch_bytes < 2**20 and np.array_equal(read, table["x"])
    assert shell("fit lz4 -k 2 --memory-limit 300M").refused(1, "smaller batches")


def test_a_cgroup_counts_its_soft_limit_and_shared_memory(tmp_path, monkeypatch):
    files = {
        "memory.max": "max",
        "memory.high": "1000",
        "memory.stat": "anon 100\nshmem 50\nfile 9",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_cgroup_folders", lambda _: [tmp_path])
    assert machine.free_memory() == 850


def test_a_replaced_output_keeps_its_owner_and_mode(shell):
    path, owner = (
        shell.write("o.csv", ""),
        (1234, 1234) if os.geteuid() == 0 else (os.getuid(), os.getgid()),
    )
    os.chown(path, *owner)
    path.chmod(0o640)
    assert shell("fit p.csv -k 2 -o o.csv").code == 0
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode & 0o777) == (*owner, 0o640)


def test_parts_are_synced_before_they_are_renamed(shell, monkeypatch):
    synced, outputs = [], Outputs(Scratch())
    monkeypatch.setattr(os, "fsync", lambda file: synced.append(os.fstat(file).st_ino))
    with outputs.filling(
        outputs.claim_folder("--split-dir", str(shell.folder / "s"), PART_NAME), print
    ) as folder:
        (folder / "cluster-00000.csv").write_text("x\n")
    assert (folder / "cluster-00000.csv").stat().st_ino in synced
