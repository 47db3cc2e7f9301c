"""Prints the tables of docs/benchmarks.md, or the checks that guard speed and cost."""

import argparse
from pathlib import Path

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

PAGE = Path(__file__).parent.parent / "docs/benchmarks.md"
# Beside peers and records. Each yields the rows of its table on the page, as cells by column.
TABLES = (
    real.embeddings,
    real.places,
    speed.generated,
    wide.recall,
    speed.bounded,
    siting.spopt,
    maps.zones,
    quality.kmeans,
    quality.medians,
    hard.small_groups,
    districts.tracts,
    rules.rules,
    hard.large_jobs,
    deadlines.time_limits,
    commands.beyond_memory,
)
# For whoever changes a solver. Each yields `Check`s, which mostly compare our runs with each other.
CHECKS = (
    real.small_clusters,
    real.elsewhere,
    wide.wide_memory,
    wide.equal_bytes,
    deadlines.third_of_the_time,
    hard.tenfold,
    hard.slack,
    sweep.sweep,
    speed.variants,
    speed.geography,
    quality.effort,
    quality.capacitated_thorough,
    planning.least_sums,
    planning.pairs,
    planning.covers,
    siting.sites,
    siting.groups,
    districts.districts,
    districts.grids,
    districts.small_districts,
    rules.large_rules,
    maps.maps,
    proofs.semidefinite,
    proofs.parts,
    proofs.neighbours,
    commands.reading,
    commands.memory,
    commands.ceiling,
)
SECTIONS = {section.__name__: [section] for section in TABLES + CHECKS}
SECTIONS |= {"tables": TABLES, "checks": CHECKS}


def markdown(rows):
    """The lines of a table, each as soon as its row is measured."""
    for number, cells in enumerate(rows):
        if number == 0:
            yield f"| {' | '.join(cells)} |"
            yield "|---|" + "--:|" * (len(cells) - 1)
        yield f"| {' | '.join(cells.values())} |"


def write_table(name, lines):
    start, end = f"<!-- {name} -->", "<!-- end -->"
    before, rest = PAGE.read_text().split(start)
    PAGE.write_text("\n".join([before + start, *lines, end + rest.split(end, 1)[1]]))


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", default=["tables"], help=", ".join(SECTIONS))
    parser.add_argument("--data", type=Path, help="the folder of public sets")
    parser.add_argument("--write", action="store_true", help="update docs/benchmarks.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"no section {unknown.pop()}")
    if arguments.write and not (arguments.data and datasets.present()):
        parser.error("--write needs --data and `make bench-data`, or the tables would lose rows")
    for section in (section for name in arguments.sections for section in SECTIONS[name]):
        print(f"\n{section.__name__}\n", flush=True)
        rows, lines = section(arguments.data), []
        for line in markdown(rows if section in TABLES else (check.cells() for check in rows)):
            lines.append(line)
            print(line, flush=True)
        if arguments.write and section in TABLES:
            write_table(section.__name__, lines)
    if not datasets.present():
        print(
            "\nRows on GloVe, Tokens, Fashion-MNIST and Places were skipped; run `make bench-data`."
        )
    if not arguments.data:
        print("\nRows on public sets were skipped; give --data DIR for those.")


main()
