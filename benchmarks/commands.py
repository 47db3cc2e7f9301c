"""Whole commands: start-up, reading, peak memory, streaming and Dask."""

import compileall
import json
import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

import balclust
from balclust.blocks import Pool
from balclust.io.formats.opening import open_sources
from balclust.io.input.chunks import pieces_of
from balclust.io.input.holding import hold
from balclust.io.input.layout import choose
from balclust.io.reading import Choosing, Reading
from balclust.io.scratch import Scratch
from benchmarks.harness import (
    Check,
    above,
    command,
    duration,
    lumpy,
    mixture,
    process,
    timed,
    workspace,
    write_embeddings,
)

IMPORTS = (
    "import numpy, click, rich.console, pyarrow.csv, pyarrow.parquet, "
    "ortools.graph.python.min_cost_flow"
)


def write_csv(path, points):
    csv.write_csv(pa.table({f"x{at}": column for at, column in enumerate(points.T)}), path)


def load_points(path):
    sources = open_sources([str(path)], Reading(), Scratch())
    with Pool.open(None) as pool:
        return hold(
            pieces_of(sources, choose(sources, Choosing(), "euclidean")[0]), pool
        ).points.shape


def alternating(first, second, times):
    """The median of each measurement, taken by turns so that both meet the same conditions."""
    pairs = [(first(), second()) for _ in range(times)]
    return [statistics.median(side) for side in zip(*pairs, strict=True)]


# The command, with a delay in each download of a result from the cluster.
SLOW_RESULTS = """
import asyncio
from distributed import Client
from balclust.cli import main

gather = Client._gather

async def slowly(*arguments, **keywords):
    await asyncio.sleep(1.5)
    return await gather(*arguments, **keywords)

Client._gather = slowly
if __name__ == "__main__":
    main()
"""


def reading(_):
    with workspace() as folder:
        path = Path(folder, "points.csv")
        write_csv(path, mixture(10**6, 32, 14))
        seconds, theirs = alternating(
            lambda: timed(lambda: load_points(path))[0],
            lambda: timed(lambda: len(csv.read_csv(path)))[0],
            5,
        )
        yield Check(
            "Loading a clean 1M x 32 CSV",
            f"{seconds:.2f} s; `read_csv` {theirs:.2f} s",
            seconds / theirs,
            most=1.3,
        )
        write_csv(path, mixture(150, 4, 3).round(1))
        # As pip does on installing, and did for the dependencies.
        compileall.compile_dir(Path(balclust.__file__).parent, quiet=1)
        whole = ("-m", "balclust", "fit", path, "-k", 3, "-o", Path(folder, "out.csv"))
        seconds, theirs = alternating(
            lambda: process(*whole, quiet=True)[0], lambda: process("-c", IMPORTS)[0], 15
        )
        yield Check(
            "A whole run on 150 rows",
            f"{seconds:.2f} s; the imports {theirs:.2f} s",
            seconds / theirs,
            most=1.5,
        )


def memory(_):
    with workspace() as folder:
        path = Path(folder, "points.parquet")
        out = ("-o", Path(folder, "out.parquet"))
        write_embeddings(path, mixture(100_000, 64, 14))
        _, small = command("fit", path, "-k", 10, *out)
        write_embeddings(path, mixture(10**6, 64, 14))
        peaks = {}
        for objective in ("means", "median", "center"):
            seconds, peaks[objective] = command(
                "fit", path, "-k", 10, "--objective", objective, *out
            )
            yield Check(
                f"1M x 64 Parquet (256 MB of points), {objective}",
                f"{seconds:.1f} s",
                peaks[objective],
                " MB",
                2 * 256 + 300,
            )
        yield Check(
            "1M over 100,000 points",
            f"{peaks['means']:.0f} MB against {small:.0f} MB",
            peaks["means"] / small,
            most=11,
        )
        write_embeddings(path, lumpy(350_000))
        seconds, peak = command("fit", path, "-k", 500, *out)
        yield Check("350,000 x 2, k = 500, lumpy", f"{seconds:.1f} s", peak, " MB", 1000)
        cells = np.arange(200_000).reshape(400, 500)
        pairs = [(cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:])]
        tails, heads = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        weights = np.random.default_rng(0).uniform(1, 10, len(tails))
        csv.write_csv(
            pa.table({"u": tails, "v": heads, "weight": weights}), Path(folder, "roads.csv")
        )
        seconds, peak = command(
            "fit",
            Path(folder, "roads.csv"),
            "-k",
            10,
            "--metric",
            "graph",
            "--objective",
            "median",
            *out,
        )
        yield Check("A grid of 200,000 vertices, k = 10", f"{seconds:.1f} s", peak, " MB", 1000)


def write_blobs(folder, n, files=12, separate=False):
    """Each file is a different blob, the worst case for a sample."""
    rng = np.random.default_rng(0)
    folder.mkdir()
    for number in range(files):
        points = rng.standard_normal((n // files, 128), np.float32) + rng.standard_normal(
            128, np.float32
        )
        path = folder / f"{number:02d}.parquet"
        if separate:
            columns = pa.table({f"x{at}": values for at, values in enumerate(points.T)})
            parquet.write_table(columns, path, row_group_size=100_000)
        else:
            write_embeddings(path, points, use_dictionary=False)


def ceiling(_):
    for name, separate in (("one list column", False), ("128 columns", True)):
        with workspace() as folder:
            write_blobs(files := Path(folder, "files"), 6_000_000, separate=separate)
            options = "-k", 8, "-o", Path(folder, "out.parquet"), "--memory-limit", "1G"
            seconds, peak = command("fit", files, *options)
            detail = f"{seconds:.1f} s; {peak:,.0f} MB"
            yield Check(
                f"Peak over `--memory-limit 1G`, {name}", detail, peak * 1e6 / 2**30, most=0.9
            )
    with workspace() as folder:
        write_blobs(files := Path(folder, "files"), 60_000, files=2)
        (script := Path(folder, "slow.py")).write_text(SLOW_RESULTS)
        outputs = "-o", Path(folder, "out.parquet"), "--scheduler", "local", "-q"
        seconds, _ = process(script, "fit", files, "-k", 8, *outputs)
        yield Check("Dask, where each result takes 1.5 s to arrive", "it finishes", seconds, " s")


def beyond_memory(_):
    with workspace() as folder:
        write_blobs(files := Path(folder, "files"), 6_000_000)
        report, in_memory = Path(folder, "report.json"), None
        for place in ("", "--memory-limit 1G", "--scheduler local"):
            outputs = "-o", f"{folder}/parts/", "--report", report
            seconds, peak = command("fit", files, "-k", 8, *outputs, *place.split())
            facts = json.loads(report.read_text())
            in_memory, on_dask = in_memory or facts["cost"], facts["mode"] == "dask"
            yield {
                "Run": f"`{place}`" if place else "In memory",
                "Time": duration(seconds),
                "Passes": str(facts["passes"] or ""),
                "Peak memory": "" if on_dask else f"{peak:,.0f} MB",
                "Sent by workers": f"{facts['driver_bytes'] / 1e6:.0f} MB" if on_dask else "",
                "Cost above the first": above(facts["cost"], in_memory) if place else "",
            }
