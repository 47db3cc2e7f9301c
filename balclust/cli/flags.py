"""Every option, declared once."""

from typing import Any, NamedTuple, get_args

import click

from balclust import options
from balclust.errors import UsageError
from balclust.request import Command

PATH = click.Path(readable=False, allow_dash=True)
ALL, SOLVING = "fit assign score", "fit assign"
# Why a command refuses an option that another one has.
REFUSALS = {
    "fit": "fit chooses its own centers and labels, within bounds; for none, give --min-size 1",
    "assign": "assign keeps the centers that it is given, and searches for none",
    "score": "score measures the labels that it is given",
}


class Declared(NamedTuple):
    """An option's names, the commands that take it, and click's settings for it."""

    names: str
    commands: str
    settings: dict[str, Any]


def _choice(kind: object) -> click.Choice[str]:
    return click.Choice(get_args(kind))


def _flag(names: str, help_: str, commands: str = ALL, **settings: Any) -> Declared:
    return Declared(names, commands, {"help": help_, **settings})


FLAGS = {
    "Problem": [
        _flag(
            "-k --clusters",
            "Number of clusters. Without it, fit takes k from the size limits, or as few as "
            "keep --max-radius.",
            type=int,
            metavar="K",
        ),
        _flag(
            "--centers",
            "A table of centers, or a report from fit.",
            commands="assign score",
            type=PATH,
            metavar="FILE",
        ),
        _flag(
            "--labels", "The labels to score.", commands="score", type=PATH, metavar="COLUMN|FILE"
        ),
        _flag(
            "--objective",
            "Sum of squared distances, sum of distances, or largest distance.",
            type=_choice(options.Objective),
            default="means",
        ),
        _flag(
            "--min-size",
            "Least size of a cluster, or of each. With no bounds, sizes are equal.",
            metavar="L[,L...]",
        ),
        _flag("--max-size", "Largest size of a cluster, or of each.", metavar="U[,U...]"),
        _flag("--tolerance", "Sizes within this share of n/k, rounded outward.", metavar="10%"),
        _flag(
            "--unbounded",
            "No bounds: each row takes its nearest center.",
            commands="assign",
            is_flag=True,
        ),
        _flag(
            "--metric",
            "euclidean, manhattan, cosine, haversine (degrees in, km out), precomputed (a "
            "square matrix) or graph (edges u,v,weight).",
            type=_choice(options.Metric),
            default="euclidean",
            metavar="NAME",
        ),
        _flag("--medoids", "Each center is a member of its cluster.", is_flag=True),
        _flag(
            "--size-column",
            "Bounds apply to the sum of this column. Rows are never split.",
            metavar="COLUMN",
        ),
        _flag("--weight-column", "A factor on each row's cost.", metavar="COLUMN"),
        _flag(
            "--max-radius", "No row is farther than this from its center.", type=float, metavar="R"
        ),
    ],
    "Input": [
        _flag(
            "--columns",
            "The features. By default, all numeric columns but identifiers.",
            multiple=True,
            metavar="A,B",
        ),
        _flag("--exclude", "Columns to leave out.", multiple=True, metavar="A,B"),
        _flag("--keep", "Columns to copy to the assignments.", multiple=True, metavar="A,B|all"),
        _flag(
            "--scale",
            "standard: each feature less its mean, over its deviation.",
            type=_choice(options.Scale),
            default="none",
        ),
        _flag(
            "--missing",
            "drop: rows with empty, NA or infinite values get no cluster.",
            type=click.Choice(["error", "drop"]),
            default="error",
        ),
        _flag(
            "--delimiter",
            "A character, tab or whitespace. Detected by default, like the next four.",
            metavar="CHAR",
        ),
        _flag("--decimal", "The decimal mark.", type=click.Choice([".", ","])),
        _flag("--encoding", "Such as utf-16 or cp1252.", metavar="NAME"),
        _flag("--header/--no-header", "Whether the first row names the columns.", default=None),
        _flag("--skip-rows", "Lines above the table.", type=click.IntRange(0), metavar="N"),
    ],
    "Method": [
        _flag(
            "--algorithm",
            "approx: the paper's Algorithms 1 and 2. ptas: its section 3.3.",
            commands="fit",
            type=_choice(options.Algorithm),
            default="auto",
        ),
        _flag(
            "--partition",
            "rings: the paper's section 2.2.",
            commands=SOLVING,
            type=_choice(options.Partitioning),
            default="exact",
        ),
        _flag(
            "--epsilon",
            f"Accuracy of rings and ptas.  [default: {options.DEFAULT_EPSILON}]",
            commands=SOLVING,
            type=float,
            metavar="E",
        ),
        _flag(
            "--budget",
            "Most center tuples that approx or ptas tries.",
            commands="fit",
            type=int,
            metavar="N",
        ),
        _flag(
            "--effort",
            "How long auto searches.",
            commands="fit",
            type=_choice(options.Effort),
            default="normal",
        ),
        _flag(
            "--time-limit",
            "Stop searching after this long, and write the best feasible result.",
            commands=SOLVING,
            type=float,
            metavar="SECONDS",
        ),
        _flag(
            "--seed",
            "The same input, options and seed give the same labels.",
            type=int,
            default=0,
            metavar="N",
        ),
        _flag("--threads", "By default, as many as the process may use.", type=int, metavar="N"),
        _flag(
            "--memory-limit",
            "Stream the input, and stay within this much memory.",
            commands=SOLVING,
            metavar="2G",
        ),
        _flag("--scheduler", "Run the passes on Dask.", commands=SOLVING, metavar="ADDRESS|local"),
    ],
    "Output": [
        _flag(
            "-o --output",
            "Assignments: .csv, .tsv, .parquet or .arrow, or DIR/ for Parquet parts. fit and "
            "assign write CSV to stdout by default.",
            type=PATH,
            metavar="FILE",
        ),
        _flag("--report", "The JSON report; - for stdout.", type=PATH, metavar="FILE"),
        _flag("--centers-out", "The centers as a table.", type=PATH, metavar="FILE"),
        _flag(
            "--split-dir", "The input's rows, one file for each cluster.", type=PATH, metavar="DIR"
        ),
        _flag("--plot", "A picture: .png, .svg or .pdf.", type=PATH, metavar="FILE"),
        _flag("-q --quiet", "Print only warnings and errors.", is_flag=True),
        _flag(
            "-v --verbose", "Also print what was detected, timings and tracebacks.", is_flag=True
        ),
    ],
}


class Flag(click.Option):
    """An option that knows its group in the help, and whose variable is not split at spaces."""

    def __init__(self, names: list[str], group: str, **settings: Any) -> None:
        super().__init__(names, **settings)
        self.group = group

    def value_from_envvar(self, ctx: click.Context) -> Any:
        value = self.resolve_envvar_value(ctx)
        return [value] if self.multiple and value is not None else value


def parameters(command: Command) -> list[click.Parameter]:
    """The command's options, and hidden ones that say why it lacks the others'."""

    def refuse(context: click.Context, flag: click.Parameter, value: Any) -> None:
        if value:
            raise UsageError(f"{flag.opts[-1]} does not apply: {REFUSALS[command]}.")

    found: list[click.Parameter] = [
        click.Argument(["inputs"], nargs=-1, required=True, type=PATH, metavar="INPUT...")
    ]
    for group, (spelled, commands, settings) in ((g, f) for g in FLAGS for f in FLAGS[g]):
        names = spelled.split()
        if command in commands:
            words = [name.split("/")[0].lstrip("-").replace("-", "_").upper() for name in names]
            words = words[::-1] if names[0] == "-k" else words[-1:]
            variables = [
                f"BALCLUST_{command.upper()}_{words[0]}",
                *(f"BALCLUST_{word}" for word in words),
            ]
            required = (command, spelled) in (("assign", "--centers"), ("score", "--labels"))
            shown = settings.get("default") is not None
            found.append(
                Flag(
                    names,
                    group,
                    envvar=variables,
                    required=required,
                    show_default=shown,
                    **settings,
                )
            )
        else:
            flag = settings.get("is_flag")
            found.append(
                click.Option(
                    names,
                    hidden=True,
                    is_flag=flag,
                    expose_value=False,
                    callback=refuse,
                    is_eager=True,
                )
            )
    return found
