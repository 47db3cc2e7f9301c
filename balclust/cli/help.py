"""The commands' help: examples first, and then the options by group."""

from collections.abc import Callable
from itertools import groupby

import click

from balclust.cli.flags import RARE, Flag
from balclust.io.request import Command

# The key of a context's `meta` that asks for every option; and the width of the options' column.
ALL, WIDTH = "balclust.help_all", 22
INPUTS = """
INPUT is a CSV, Parquet, Arrow, .npy, .jsonl or .xlsx file, plain or as gzip or zstd; several of
them; a folder; a URL such as s3://bucket/folder; or - for stdin. Wherever a table is read,
FILE.xlsx#SHEET is one sheet.
"""
HELP: dict[Command, tuple[str, str]] = {
    "fit": (
        "Choose centers and assign the rows.",
        """
balclust fit points.csv -k 8 > clusters.csv
balclust fit vectors.parquet -k 16 --tolerance 5% --split-dir shards
balclust fit shops.csv --metric haversine --min-size 50 --max-size 80
balclust fit homes.csv --candidates sites.csv -k 5 --max-size 400 --objective median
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
    """Lists its options under their groups. Rare ones are only named, unless all are asked for."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [parameter for parameter in self.params if isinstance(parameter, Flag)]
        named = []
        for group, members in groupby(flags, lambda flag: flag.group):
            if group in RARE and not ctx.meta.get(ALL):
                named.append((group, " ".join(flag.opts[-1] for flag in members)))
                continue
            records = [record for flag in members if (record := flag.get_help_record(ctx))]
            with formatter.section(group):
                formatter.write_dl([(usage.ljust(WIDTH), text) for usage, text in records], WIDTH)
        if named:
            with formatter.section("More, which --help-all explains"):
                for group, names in named:
                    formatter.write(f"  {group:<9}{names}\n")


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
