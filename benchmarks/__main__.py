"""Runs the benchmarks, prints their tables, and with --write puts them into the docs."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import (
    commands,
    datasets,
    deadlines,
    districts,
    hard,
    maps,
    planning,
    proofs,
    quality,
    real,
    rules,
    siting,
    speed,
    sweep,
    wide,
)

DOCS = Path(__file__).parent.parent / "docs"
SECTIONS = {
    section.__name__: section
    for section in (
        real.embeddings,
        wide.wide,
        real.yardsticks,
        real.time_limit,
        deadlines.hard_limits,
        deadlines.third_of_the_time,
        hard.heavy_tails,
        hard.tenfold,
        hard.small_groups,
        hard.slack,
        hard.mixtures,
        real.elsewhere,
        sweep.sweep,
        speed.unbounded,
        speed.bounded,
        speed.variants,
        speed.shapes,
        speed.geography,
        quality.kmeans,
        quality.effort,
        quality.optima,
        planning.capacitated,
        planning.capacitated_thorough,
        planning.least_sums,
        planning.pairs,
        planning.covers,
        siting.sites,
        siting.spopt,
        siting.groups,
        districts.districts,
        districts.tracts,
        districts.grids,
        rules.rules,
        maps.maps,
        districts.small_districts,
        proofs.semidefinite,
        proofs.parts,
        proofs.neighbours,
        commands.reading,
        commands.memory,
        commands.ceiling,
        commands.beyond_memory,
        wide.equal_bytes,
        wide.recall,
    )
}
HEADER = "| Work | Measured | Figure | Target |\n|---|---|---:|---|"


def chart(rows):
    figure = Figure(figsize=(7.5, 0.55 * len(rows) + 1), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh([row.work for row in rows], [row.figure for row in rows], 0.6, color="#1f77b4")
    axes.bar_label(bars, [f"{row.figure:.2f}x" for row in rows], padding=3)
    axes.axvline(1, color="#222222", linewidth=1)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_xlabel("time for equal sizes, over scikit-learn's KMeans without bounds (1)")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "speed.png", dpi=110)


def write_table(name, rows):
    start, end = f"<!-- {name} -->", "<!-- end -->"
    (page,) = (page for page in DOCS.glob("*.md") if start in page.read_text())
    before, rest = page.read_text().split(start)
    _, after = rest.split(end, 1)
    lines = [before + start, HEADER, *(row.markdown() for row in rows), end + after]
    page.write_text("\n".join(lines))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default all: {', '.join(SECTIONS)}")
    parser.add_argument("--data", type=Path, help="the folder of public sets")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no section {unknown.pop()}")
    if arguments.write and not arguments.data:
        parser.error("--write needs --data, or the tables would lose rows")
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}\n\n{HEADER}", flush=True)
        rows = []
        for row in SECTIONS[name](arguments.data):
            rows.append(row)
            print(row.markdown(), flush=True)
        if arguments.write:
            write_table(name, rows)
            if name == "unbounded":
                chart(rows)
    if not datasets.present():
        print(
            "\nRows on GloVe, Tokens, Fashion-MNIST and Places were skipped; run `make bench-data`."
        )
    if not arguments.data:
        print("\nRows on public sets were skipped; give --data DIR for those.")


main()
