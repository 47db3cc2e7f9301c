"""The three commands and their help."""

import gc
import os
import re
from itertools import groupby
from typing import Any

import click
from click.core import ParameterSource

from balclust._util.version import __version__
from balclust.cli.flags import Flag, parameters
from balclust.cli.process import CLOSED_PIPE, Process, prepare_libraries
from balclust.cli.values import request_of
from balclust.errors import InfeasibleError, UsageError
from balclust.io.request import Command
from balclust.options import NO_K, whole_number

INPUTS = """
INPUT is a CSV, Parquet, Arrow, .npy, .jsonl or .xlsx file, plain or as gzip or zstd; several of
them; a folder; a URL such as s3://bucket/folder; or - for stdin.
"""
HELP: dict[Command, tuple[str, str]] = {
    "fit": (
        "Choose centers and assign the rows.",
        """
balclust fit points.csv -k 8 > clusters.csv
balclust fit vectors.parquet -k 16 --tolerance 5% --split-dir shards
balclust fit shops.csv --metric haversine --min-size 50 --max-size 80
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
    """Lists its options under their groups."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        flags = [parameter for parameter in self.params if isinstance(parameter, Flag)]
        for group, members in groupby(flags, lambda flag: flag.group):
            with formatter.section(group):
                formatter.write_dl(
                    [record for flag in members if (record := flag.get_help_record(ctx))],
                    col_max=26,
                )


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="balclust %(version)s")
def balclust() -> None:
    """\b
    Examples:
      balclust fit points.csv -k 8 -o clusters.csv --report fit.json
      balclust assign new.csv --centers fit.json --tolerance 10%
      balclust score points.csv --labels clusters.csv

    Split points into k clusters whose sizes stay within bounds: k-means, k-median or k-center.

    Exit codes: 0 done, 1 bad data or I/O, 2 bad usage, 3 the bounds cannot be met. An option can
    also come from a variable, such as BALCLUST_MAX_SIZE.
    """


def _naming_variables(command: Command, context: click.Context) -> int:
    """Run. If an option that was not typed is refused, say where it came from."""
    try:
        return _run(command, context)
    except UsageError as error:
        words = set(re.findall(r"-[-a-z]+", str(error)))
        sources = [
            f" {flag.opts[0]} is set by {next(filter(os.environ.get, flag.envvar or ()))}."
            for flag in context.command.params
            if context.get_parameter_source(flag.name or "") == ParameterSource.ENVIRONMENT
            and words.intersection(flag.opts)
        ]
        raise UsageError(str(error) + "".join(sources)) from error


def _run(command: Command, context: click.Context) -> int:
    request, process = request_of(command, context), context.ensure_object(Process)
    process.verbose = context.params["verbose"]
    if request.k is not None:
        whole_number("-k", request.k, 1)
    limits = request.options.limits
    decided = request.k is not None or limits.has_bounds or limits.max_radius is not None
    if command == "fit" and not decided:
        raise UsageError(NO_K)
    piped = [name for name in (*request.inputs, request.centers, request.labels) if name == "-"]
    if len(piped) > 1:
        raise UsageError("stdin can be read only once. Give - once.")
    if (piped or "/dev/stdin" in request.inputs) and os.isatty(0):
        raise UsageError("stdin is a terminal. Pipe a table in, or name a file.")

    prepare_libraries()
    # Imports make many objects and no garbage, so the collector would only slow them.
    gc.disable()
    # On macOS and Windows, OR-Tools' libraries are reported to fail to load after pyarrow's.
    import balclust.solvers.flow  # noqa: F401
    from balclust.cli.job import execute
    from balclust.cli.terminal import Terminal
    from balclust.model import Run

    gc.freeze()
    gc.enable()
    terminal = Terminal(process, context.params["quiet"])
    run = Run(request.options.method, terminal.phase, process.started)
    try:
        with terminal:
            report = execute(request, process.scratch, run)
        terminal.conclude(report)
    except BrokenPipeError:
        # Python would complain at exit of what it could not flush.
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        return CLOSED_PIPE
    if not report["feasible"]:
        raise _broken_bounds(report)
    return 0


def _broken_bounds(report: dict[str, Any]) -> InfeasibleError:
    broken = [cluster["label"] for cluster in report["clusters"] if not cluster["within_bounds"]]
    if not broken:
        return InfeasibleError("The bounds are not met: a row lies beyond --max-radius.")
    return InfeasibleError(
        f"The bounds are not met: {len(broken)} of {report['k']} clusters break their size bounds, "
        f"first {broken[0]!r}. Set them with --min-size and --max-size, or --tolerance."
    )


def _command(name: Command) -> click.Command:
    purpose, examples = HELP[name]
    return GroupedCommand(
        name,
        params=parameters(name),
        callback=lambda **_: _naming_variables(name, click.get_current_context()),
        help="\b\nExamples:" + examples.replace("\n", "\n  ").rstrip() + f"\n\n{purpose}\n{INPUTS}",
        short_help=purpose,
    )


for _name in HELP:
    balclust.add_command(_command(_name))
