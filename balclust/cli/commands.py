"""The three commands."""

import gc
import os
import re
from typing import Any

import click
from click.core import ParameterSource

from balclust._util.version import __version__
from balclust.cli.flags import parameters
from balclust.cli.help import HELP, grouped_command
from balclust.cli.process import CLOSED_PIPE, Process, prepare_libraries
from balclust.cli.values import overridden, request_of
from balclust.errors import DataError, InfeasibleError, UsageError
from balclust.io.request import Command
from balclust.options import NO_K, check_count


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
    if request.k == "best" and command != "fit":
        raise UsageError(f"-k best is for fit. {command} takes k from what it is given.")
    check_count(request.k, request.options, bool(request.choosing.size_column))
    limits = request.options.limits
    decided = request.k is not None or limits.has_bounds or limits.max_radius is not None
    decided |= request.previous is not None or any(
        own.has_bounds for own in limits.by_name.values()
    )
    if command == "fit" and not (decided or request.candidates or request.fixed_centers):
        raise UsageError(NO_K)
    piped = [name for name in request.locations if name == "-"]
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
    run.progress = terminal.progress
    for warning in overridden(context):
        run.warn(warning)
    try:
        with terminal:
            report = execute(request, process.scratch, run)
        terminal.conclude(report)
    except (DataError, InfeasibleError):
        terminal.warn_before_error(run.warnings)
        raise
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
    split = [cluster["label"] for cluster in report["clusters"] if cluster.get("pieces", 1) > 1]
    if split and not broken:
        return InfeasibleError(
            f"{len(split)} of {report['k']} clusters are not connected, first {split[0]!r}."
        )
    if rules := [each["rule"] for each in report["rules"] if not each["kept"]] * (not broken):
        return InfeasibleError(f"The labels break {'; '.join(rules)}.")
    if not broken:
        return InfeasibleError("The bounds are not met: a row lies beyond --max-radius.")
    return InfeasibleError(
        f"The bounds are not met: {len(broken)} of {report['k']} clusters break their size bounds, "
        f"first {broken[0]!r}. Set them with --min-size and --max-size, or --tolerance."
    )


def _command(name: Command) -> click.Command:
    def run(**_: Any) -> int:
        return _naming_variables(name, click.get_current_context())

    return grouped_command(name, parameters(name), run)


for _name in HELP:
    balclust.add_command(_command(_name))
