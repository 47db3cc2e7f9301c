"""The commands' help: examples first, and then the options by group."""

import textwrap
from collections.abc import Callable
from itertools import groupby

import click

from balclust.cli.flags import COMMON, Flag
from balclust.io.request import Command

# The key of a context's `meta` that asks for every option; and the width of the options' column.
ALL, WIDTH = "balclust.help_all", 22
INPUTS = """
INPUT is a table (CSV, Parquet, Arrow, .npy, .jsonl, .xlsx) or a map (GeoJSON, GeoPackage,
shapefile); several of them; a folder; a URL such as s3://bucket/folder; or - for stdin.
"""
HELP: dict[Command, tuple[str, str]] = {
    "fit": (
        "Choose centers and assign the rows.",
        """
balclust fit points.csv -k 8 > clusters.csv
balclust fit vectors.parquet -k 16 --tolerance 5% --split-dir shards
balclust fit shops.csv --metric haversine --min-size 50 --max-size 80
balclust fit tracts.shp -k 6 --size-column people --connected -o zones.gpkg
""",
    ),
    "assign": (
        "Assign the rows to given centers, at least cost within the bounds.",
        """
balclust assign pupils.csv --centers schools.csv -o seats.csv
balclust assign today.parquet --centers fit.json --tolerance 10%
""",
    ),
    "score": (
        "Measure anyone's labels: cost, sizes and broken bounds.",
        """
balclust score points.csv --labels team
balclust score points.csv --labels theirs.csv --max-size 500 --report -
""",
    ),
}


class GroupedCommand(click.Command):
    """Lists its options by group. Less common ones are only named, unless all are asked for."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [parameter for parameter in self.params if isinstance(parameter, Flag)]
        explained = [flag for flag in flags if ctx.meta.get(ALL) or flag.opts[-1] in COMMON.split()]
        for group, members in groupby(explained, lambda flag: flag.group):
            records = [record for flag in members if (record := flag.get_help_record(ctx))]
            with formatter.section(group):
                formatter.write_dl([(usage.ljust(WIDTH), text) for usage, text in records], WIDTH)
        if named := [flag for flag in flags if flag not in explained]:
            with formatter.section("More, which --help-all explains"):
                for group, members in groupby(named, lambda flag: flag.group):
                    # click's own wrapping would break a name at its hyphens.
                    names, title = " ".join(flag.opts[-1] for flag in members), f"  {group:<9}"
                    lines = textwrap.wrap(
                        title + names,
                        formatter.width,
                        subsequent_indent=" " * len(title),
                        break_on_hyphens=False,
                    )
                    formatter.write("\n".join(lines) + "\n")


def grouped_command(
    name: Command, params: list[click.Parameter], run: Callable[..., int]
) -> click.Command:
    def show_all(context: click.Context, _: click.Parameter, wanted: bool) -> None:
        if wanted and not context.resilient_parsing:
            context.meta[ALL] = True
            click.echo(context.get_help())
            context.exit()

    purpose, examples = HELP[name]
    everything = click.Option(
        ["--help-all"], is_flag=True, is_eager=True, expose_value=False, callback=show_all
    )
    return GroupedCommand(
        name,
        params=[*params, everything],
        callback=run,
        help="\b\nExamples:" + examples.replace("\n", "\n  ").rstrip() + f"\n\n{purpose}\n{INPUTS}",
        short_help=purpose,
    )
